"""The RLlib env runner: it plays batches of whole episodes."""

from collections import Counter
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.env import INPUT_ENV_SPACES
from ray.rllib.env.env_runner import EnvRunner
from ray.rllib.utils.checkpoints import Checkpointable

from dtmarl.algorithms.common.loop import play_shards
from dtmarl.algorithms.common.method import Method, Shard
from dtmarl.algorithms.plain.method import PlainMethod
from dtmarl.algorithms.rllib.callbacks import EpisodeCallbacks, has_episode_callbacks
from dtmarl.env.episodes import LONGEST_EPISODE, cut_warnings, play_to_the_end, start_episode
from dtmarl.env.guarded import EnvPool
from dtmarl.errors import UserError
from dtmarl.network.seeding import Stream

ANY_SPACES = Box(-np.inf, np.inf, ()), Box(-np.inf, np.inf, ())
"""RLlib requires an observation and an action space, but each method works out its own."""

Played = tuple[dict[int, Shard], dict[str, Any]]
"""The shards by number, and the metrics that callbacks logged."""


class _NoEnvError(UserError, AttributeError):
    """Also an `AttributeError`, so that tools that inspect a runner pass over `env`."""


class ShardRunner(EnvRunner, Checkpointable):
    """A shard depends only on the weights, the seed, the round and the shard's number.

    A runner therefore keeps nothing between calls. Any runner can play any shard, so their number
    and their loss change no result, and a checkpoint needs no episodes or random state from them.
    """

    def __init__(self, *, config: Any, env_creator: Any = None, **kwargs: Any) -> None:
        super().__init__(config=config, **kwargs)
        self.method: Method = self.config._method
        self.module = self.config.get_default_rl_module_spec().build().eval()
        self._callbacks = EpisodeCallbacks(self) if has_episode_callbacks(config) else None
        self._creator = env_creator
        self.envs = self._new_pool()

    @property
    def env(self) -> Any:
        """As RLlib's vector environment: `envs` are all the copies that this runner plays."""
        self._require_an_env()
        count = getattr(self.method.settings, "parallel_envs", 1)
        copies = [each.raw for each in self.envs.watch(lambda: self.envs.copies(count))]
        view = SimpleNamespace(envs=copies, num_envs=len(copies))
        view.unwrapped = view
        return view

    @env.setter
    def env(self, unused: None) -> None:
        """RLlib's constructor sets it to `None`."""

    def make_env(self) -> None:
        """Build the environment anew from `self.config`, as a curriculum does."""
        self._require_an_env()
        self.envs.close()
        self.envs = self._new_pool()

    def _new_pool(self) -> EnvPool:
        on_created = self._callbacks.on_created if self._callbacks else None
        pool = EnvPool(self.config.env_source(self._creator, self.worker_index, on_created))
        pool.has_one_world = self.method.has_one_world
        return pool

    def _require_an_env(self) -> None:
        if self.method.plays_anywhere or not isinstance(self.method, PlainMethod):
            raise _NoEnvError(
                "this model samples from the batched simulator, so changing the runner's "
                "environment would do nothing. For a curriculum, build an algorithm for each "
                "stage, and hand on the weights with get_weights and set_weights"
            )

    def sample(self, *, round_: int, numbers: Sequence[int]) -> list[Shard]:
        """Play these shards of a round of training."""
        return self.module.sample(self.envs, round_, numbers, self._callbacks)

    def evaluate(self, *, numbers: Sequence[int]) -> list[Shard]:
        """Play these validation episodes without noise. They are the same at every call."""

        def play(episode: int) -> Shard:
            (env,) = self.envs.copies(1)
            env.listener, steps = self._callbacks, Counter[Any]()
            start_episode(env, (0, Stream.VALIDATION, episode), LONGEST_EPISODE)
            player = self.method.player(self.module.actor, env)
            play_to_the_end([env], player, lambda env: steps.update(env.rewards.keys()))
            return Shard({}, [env.steps], [env.returns], steps, cut_warnings([env]))

        return play_shards(self.envs, play, numbers)

    def play(
        self, *, job: Callable[..., list[Shard]], weights: list[Any], numbers: Sequence[int]
    ) -> Played | UserError:
        """What the algorithm calls. The `job` is `sample` or `evaluate`."""
        # The weights come with the call: RLlib's `sync_weights` may drop an update unannounced.
        self.module.load_flat(weights)
        try:
            played = dict(zip(numbers, job(self, numbers=numbers), strict=True))
        except UserError as error:  # raised, RLlib would restart the runner and drop the message
            return error
        if self._callbacks:
            self._callbacks.on_sample_end()
        return played, self.get_metrics()

    def get_metrics(self) -> Any:
        return self.metrics.reduce()

    def stop(self) -> None:
        self.envs.close()

    def assert_healthy(self) -> None:
        assert self.module is not None

    def get_spaces(self) -> dict[str, tuple[Box, Box]]:
        return {INPUT_ENV_SPACES: ANY_SPACES, DEFAULT_MODULE_ID: ANY_SPACES}

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return {}

    def set_state(self, state: dict[str, Any]) -> None:
        """RLlib pushes weights at the start and after a restart; there is nothing to keep."""

    def get_ctor_args_and_kwargs(self) -> tuple[tuple[()], dict[str, Any]]:
        return (), {"config": self.config}
