"""RLlib's episode callbacks, fed from the episodes that our runners play."""

from typing import Any

from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.callbacks.utils import make_callback
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.env.multi_agent_episode import MultiAgentEpisode
from ray.rllib.utils import force_list

from dtmarl.env.guarded import GuardedEnv

_EVENTS = (
    "on_environment_created",
    "on_episode_created",
    "on_episode_start",
    "on_episode_step",
    "on_episode_end",
    "on_sample_end",
)


def has_episode_callbacks(config: Any) -> bool:
    """Recording episodes in RLlib's form is slow, so it is done only for someone who listens."""
    return any(
        getattr(config, f"callbacks_{event}")
        or any(
            getattr(each, event, None) is not getattr(RLlibCallback, event)
            for each in force_list(config.callbacks_class)
        )
        for event in _EVENTS
    )


def call_back(owner: Any, objects: list[Any], event: str, **arguments: Any) -> None:
    """Call the callback `objects`, and the functions in the config of a runner or an algorithm."""
    make_callback(
        event,
        callbacks_objects=objects,
        callbacks_functions=getattr(owner.config, f"callbacks_{event}"),
        kwargs={"metrics_logger": owner.metrics, **arguments},
    )


class EpisodeCallbacks:
    """A `Listener` for one env runner."""

    def __init__(self, runner: Any) -> None:
        self._runner = runner
        self._objects = [each() for each in force_list(runner.config.callbacks_class)]
        self._playing: dict[GuardedEnv, tuple[int, MultiAgentEpisode]] = {}
        self._finished: list[MultiAgentEpisode] = []

    def on_created(self, env: Any, context: Any) -> None:
        self._call("on_environment_created", env=env, env_context=context)

    def on_reset(self, env: GuardedEnv) -> None:
        episode = MultiAgentEpisode(agent_to_module_mapping_fn=lambda *_: DEFAULT_MODULE_ID)
        self._playing[env] = len(self._playing), episode
        self._call_on_episode("on_episode_created", env)
        episode.add_env_reset(observations=dict(env.observations), infos=dict(env.infos))
        self._call_on_episode("on_episode_start", env)

    def on_step(self, env: GuardedEnv, actions: dict[Any, Any]) -> None:
        _, episode = self._playing[env]
        present = {*actions, *env.agents}
        terminated = {agent: bool(env.terminated.get(agent)) for agent in actions}
        truncated = {agent: agent not in env.agents and not terminated[agent] for agent in actions}
        is_truncated = env.is_over and any(truncated.values())
        episode.add_env_step(
            {agent: each for agent, each in env.observations.items() if agent in present},
            dict(actions),
            dict(env.rewards),
            {agent: each for agent, each in env.infos.items() if agent in present},
            terminateds=terminated | {"__all__": env.is_over and not is_truncated},
            truncateds=truncated | {"__all__": is_truncated},
        )
        self._call_on_episode("on_episode_step", env)
        if env.is_over:
            self._call_on_episode("on_episode_end", env, prev_episode_chunks=[])
            self._finished.append(self._playing.pop(env)[1])

    def on_sample_end(self) -> None:
        finished, self._finished = self._finished, []
        self._call("on_sample_end", samples=finished)

    def _call_on_episode(self, event: str, env: GuardedEnv, **more: Any) -> None:
        index, episode = self._playing[env]
        module = self._runner.module
        self._call(event, episode=episode, env=env.raw, env_index=index, rl_module=module, **more)

    def _call(self, event: str, **arguments: Any) -> None:
        call_back(self._runner, self._objects, event, env_runner=self._runner, **arguments)
