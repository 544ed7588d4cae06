"""The RLlib algorithm behind every config of ours: the `Loop`, with runners and learners."""

import copy
import pickle
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from pyarrow.fs import FileSystem
from ray.rllib.core import ALL_MODULES, DEFAULT_MODULE_ID
from ray.rllib.policy.sample_batch import MultiAgentBatch, SampleBatch
from ray.rllib.utils import force_list
from ray.rllib.utils import metrics as names
from ray.rllib.utils.metrics.metrics_logger import MetricsLogger

from dtmarl.algorithms.common.loop import Loop
from dtmarl.algorithms.common.method import Shard
from dtmarl.algorithms.common.replay import rows
from dtmarl.algorithms.common.trainer import as_arrays
from dtmarl.algorithms.rllib.callbacks import call_back, has_episode_callbacks
from dtmarl.algorithms.rllib.episode_metrics import Episode, log_episodes
from dtmarl.algorithms.rllib.remote_learners import RemoteLearners
from dtmarl.algorithms.rllib.runner import ShardRunner
from dtmarl.algorithms.rllib.trainer import RllibTrainer
from dtmarl.config.migration import added_since
from dtmarl.env.guarded import EnvPool
from dtmarl.errors import UserError
from dtmarl.runtime.progress import warn
from dtmarl.runtime.session import require_ray
from dtmarl.storage.outputs import is_uri
from dtmarl.storage.paths import user_path
from dtmarl.storage.tensor_file import Arrays

_OWN_STATE = "training_state"


class CentralisedAlgorithm(Loop, RllibTrainer):
    """Each `train()` samples one round and makes that round's updates."""

    config: Any
    _remote: RemoteLearners | None = None
    _until: int | None = None  # where a run wants the next step to end

    def __init__(self, config: Any = None, *args: Any, **kwargs: Any) -> None:
        require_ray()
        super().__init__(config, *args, **kwargs)

    def setup(self, config: Any) -> None:
        self.config = self.config.with_method(self.env_creator)
        self._begin(self.config._method)
        self._recent: deque[Episode] = deque(maxlen=self.config.metrics_num_episodes_for_smoothing)
        if (runners := self.config.num_env_runners) > (shards := self.method.settings.shards):
            self._warnings.append(
                f"only algo.shards={shards} of the {runners} runners will have work"
            )
        self._learners = max(1, self.config.num_learners)
        if runners and self._learners > runners and self._samples_anywhere():
            self._warnings.append(
                f"the {self._learners} learners also sample, so the runners have no work; "
                "runners=0 frees their CPUs"
            )
        # The learners start while the env runners do.
        self._remote = RemoteLearners(self.config) if self._learners > 1 else None
        try:
            super().setup(self.config)  # late, as it calls the user's `on_algorithm_init`
        except BaseException:
            self._close_remote()
            raise
        self._warnings[:0] = self.method.notes_on(self.module.networks)
        if self._remote:
            self._remote.wait()

    def cleanup(self) -> None:
        self._close_remote()
        super().cleanup()

    @classmethod
    def default_resource_request(cls, config: Any) -> Any:
        """For Tune. The first learner lives in the algorithm's own process."""
        if isinstance(config, dict):
            config = cls.get_default_config().update_from_dict(config)
        others = max(0, config.num_learners - 1)
        return super().default_resource_request(config.copy(False).learners(num_learners=others))

    def _close_remote(self) -> None:
        if self._remote:
            self._remote.close()

    def _create_local_replay_buffer_if_necessary(self, config: Any) -> None:
        """`replay_buffer_config` sizes our own replay."""

    def advance(self, until: int) -> dict[str, float]:
        self._until = min(until, self.updates + self.method.updates_per_step)
        self.train()
        return self._losses

    def training_step(self) -> None:
        per_round = self.method.settings.updates_per_round
        last, self._until = self._until or (self.updates // per_round + 1) * per_round, None
        trained = self._train_until(last)
        self._sync_local_runner()
        self.metrics.log_dict(
            self._losses, key=(names.LEARNER_RESULTS, DEFAULT_MODULE_ID), window=1
        )
        key = (names.LEARNER_RESULTS, ALL_MODULES)
        self.metrics.log_value((*key, names.NUM_ENV_STEPS_TRAINED), trained, reduce="sum")
        self.metrics.log_value(
            (*key, names.NUM_ENV_STEPS_TRAINED_LIFETIME), trained, reduce="lifetime_sum"
        )
        self.metrics.log_value((*key, "num_updates_lifetime"), self.updates, window=1)

    def evaluate(self, parallel_train_future: Any = None) -> dict[str, Any]:
        """Play `evaluation_duration` episodes without noise, the same ones at every call."""
        call_back(self, self.callbacks, "on_evaluate_start", algorithm=self)
        logger = MetricsLogger(root=True)  # its own, so that two evaluations never mix
        group = self.eval_env_runner_group or self.env_runner_group
        shards = self._on_runners(
            group, ShardRunner.evaluate, self.config.evaluation_duration, logger
        )
        log_episodes(logger, shards, deque(), self.method.policy_of)
        self._warnings += [each for shard in shards for each in shard.warnings]
        self._warn()
        results = logger.compile()
        call_back(
            self, self.callbacks, "on_evaluate_end", algorithm=self, evaluation_metrics=results
        )
        return dict(results)

    def get_module(self, module_id: str = DEFAULT_MODULE_ID) -> Any:
        """The module in training; with an agent's or a policy's name, that actor's view of it."""
        if (agent := self.method.agent_of(str(module_id))) is not None:
            return self.module.for_agent(agent)
        return self.module if module_id == DEFAULT_MODULE_ID else None

    def restore_arrays(self, updates: int, arrays: Arrays) -> None:
        super().restore_arrays(updates, arrays)
        self._sync_local_runner()

    def get_weights(self, policies: Any = None) -> dict[str, Any]:
        """By default all networks, as one module. For an agent's or a policy's name, its actor."""
        found: dict[str, Any] = {}
        for name in force_list(policies) or [DEFAULT_MODULE_ID]:
            is_all = name == DEFAULT_MODULE_ID
            found |= super().get_weights() if is_all else {name: as_arrays(self._actor_of(name))}
        return found

    def set_weights(self, weights: dict[str, Any]) -> None:
        for name, given in weights.items():
            if name == DEFAULT_MODULE_ID:
                self.learner_group.set_weights({name: given})
                continue
            own = self._actor_of(name)
            if {k: np.shape(v) for k, v in given.items()} != {k: v.shape for k, v in own.items()}:
                raise UserError(f"these weights do not fit the actor of {name}")
            for key, each in own.items():
                each.copy_(torch.as_tensor(given[key]))
        self._sync_local_runner()

    def _actor_of(self, name: Any) -> dict[str, torch.Tensor]:
        if (agent := self.method.agent_of(str(name))) is None:
            raise UserError(f"{name!r} is neither an agent, a policy nor {DEFAULT_MODULE_ID!r}")
        return self.method.agent_weights(self.module.actor, agent)

    def compute_single_action(self, *args: Any, **kwargs: Any) -> Any:
        raise UserError(
            "compute_single_action belongs to RLlib's old API. Use get_module(AGENT)"
            '.forward_inference({"obs": batch})["actions"], or dtmarl.load_agents'
        )

    def get_state(
        self, components: Any = None, *, not_components: Any = None, **kwargs: Any
    ) -> Any:
        """RLlib's state lacks the replay buffer and the position in the schedules."""
        state = super().get_state(components, not_components=not_components, **kwargs)
        if self._check_component(_OWN_STATE, components, not_components):
            state[_OWN_STATE] = self.updates, self.to_arrays(), list(self._recent)
        return state

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        if _OWN_STATE in state:
            updates, arrays, recent = state[_OWN_STATE]
            self.restore_arrays(updates, arrays)
            self._recent = deque(recent, self._recent.maxlen)

    def save_to_path(self, path: str | Path | None = None, **kwargs: Any) -> str:
        return str(super().save_to_path(_absolute(path, kwargs), **kwargs))

    def restore_from_path(self, path: str | Path, *args: Any, **kwargs: Any) -> None:
        path = _absolute(path, kwargs)
        if not args and not kwargs.get("component"):
            self._take_keys_added_since(path, kwargs.get("filesystem"))
        super().restore_from_path(path, *args, **kwargs)

    def _take_keys_added_since(self, path: Any, filesystem: Any) -> None:
        """A checkpoint from before a key existed needs the networks that it had then."""
        if not filesystem:
            filesystem, path = FileSystem.from_uri(str(path))
        with filesystem.open_input_stream(f"{path}/{self.CLASS_AND_CTOR_ARGS_FILE_NAME}") as file:
            (saved, *_), _ = pickle.load(file)["ctor_args_and_kwargs"]
        settings, config = saved["_method"].settings, self.config
        changes = {
            key: value
            for key, value in added_since(settings.model_dump(exclude_unset=True)).items()
            if key in config._own_keys() and getattr(config, key) is None
        }
        if changes:
            self.cleanup()
            self.config = config.copy(copy_frozen=False).training(**changes)
            self.setup(self.config)

    @classmethod
    def from_checkpoint(cls, path: Any, filesystem: Any = None, **kwargs: Any) -> Self:
        path = _absolute(path, {"filesystem": filesystem})
        return super().from_checkpoint(path, filesystem, **kwargs)

    def _learn_from(self, batch: Arrays, iteration: int) -> dict[str, float]:
        (losses,) = self.learner_group.update(
            batch=MultiAgentBatch({DEFAULT_MODULE_ID: SampleBatch(batch)}, rows(batch)),
            timesteps={"iteration": iteration},
            remote=self._remote,
            learners=self._learners,
        )
        return losses

    def _play_round(self, round_: int) -> list[Shard]:
        config, count = self.config, self.method.settings.shards
        runners, learners = config.num_env_runners, min(count, self._learners)
        if self._remote and self._samples_anywhere() and learners > runners:
            parts = np.array_split(range(count), learners)
            jobs = [partial(_sample_on_learner, round_, each.tolist()) for each in parts]
            shards = [*chain(*self._remote.share(self.module, jobs))]
        else:
            # While a single runner samples, this process would only wait.
            is_idle = runners == 1 and not (config.num_learners or config.num_gpus_per_learner)
            here_too = is_idle and count > 1 and self._samples_anywhere()
            job = partial(ShardRunner.sample, round_=round_)
            shards = self._on_runners(self.env_runner_group, job, count, self.metrics, here_too)
        log_episodes(self.metrics, shards, self._recent, self.method.policy_of)
        # A remote result is a view of Ray's object store, which the replay would soon fill.
        return [replace(shard, arrays=copy.deepcopy(shard.arrays)) for shard in shards]

    def _samples_anywhere(self) -> bool:
        return self.method.plays_anywhere and not has_episode_callbacks(self.config)

    def _on_runners(
        self, group: Any, job: Any, count: int, logger: Any, here_too: bool = False
    ) -> list[Shard]:
        """Spread `count` shards over the healthy runners, and with `here_too` this process.

        The shards that a runner loses are played here.
        """
        numbers, played = range(count), dict[int, Shard]()
        call = {"job": job, "weights": self.module.flat_weights()}
        runners = group.healthy_worker_ids()[:count]
        workers = len(runners) + here_too
        play_here = partial(group.local_env_runner.play, **call)
        play_there = partial(
            group.foreach_env_runner,
            ["play"] * len(runners),
            kwargs=[{**call, "numbers": numbers[i::workers]} for i in range(len(runners))],
            remote_worker_ids=runners,
            local_env_runner=False,
        )

        def keep(result: Any) -> None:
            if isinstance(result, UserError):
                raise result
            played.update(result[0])
            if result[1]:
                logger.aggregate([result[1]], key=names.ENV_RUNNER_RESULTS)

        if runners and here_too:
            with ThreadPoolExecutor(1) as thread:
                theirs = thread.submit(play_there)
                results = [play_here(numbers=numbers[len(runners) :: workers]), *theirs.result()]
        else:
            results = play_there() if runners else []
        for result in results:
            keep(result)
        if missing := [number for number in numbers if number not in played]:
            if runners:
                warn("an env runner failed; its episodes are played by the learner instead")
            keep(play_here(numbers=missing))
        return [played[number] for number in numbers]

    def _sync_local_runner(self) -> None:
        """Sampling needs no such thing, but users read `env_runner.module`."""
        self.env_runner.module.load_flat(self.module.flat_weights())


def _sample_on_learner(round_: int, numbers: list[int], module: Any) -> list[Shard]:
    with EnvPool(module.method.task.source) as envs:
        return module.sample(envs, round_, numbers)


def _absolute(path: Any, options: dict[str, Any]) -> Any:
    """RLlib takes a relative path for a malformed URI."""
    is_local = isinstance(path, str | Path) and not is_uri(str(path))
    return str(user_path(path)) if is_local and not options.get("filesystem") else path
