"""A user's PettingZoo environment, behind checks that name it if it raises, hangs or errs."""

import math
import random
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np
from pettingzoo import AECEnv

from dtmarl.env.multi_agent import as_pettingzoo
from dtmarl.env.observations import Vectors
from dtmarl.env.parallel import TwinPlacementEnv, our_env_in
from dtmarl.errors import UserError
from dtmarl.network.scenario import Scenario
from dtmarl.runtime.process_state import generators_restored
from dtmarl.runtime.watchdog import HangError, Watchdog

Result = TypeVar("Result")

_NEEDED = ("possible_agents", "reset", "step", "observation_space", "action_space")


@dataclass(frozen=True)
class EnvSource:
    """How to build an environment, in any process."""

    name: str  # as the user wrote it, for messages
    build: Callable[[Scenario | None], Any]  # with a scenario, the same on that network
    timeout_s: float | None  # for one call
    timeout_key: str = "env.timeout_s"


class Listener(Protocol):
    """Hears of the episodes that an environment plays."""

    def on_reset(self, env: "GuardedEnv") -> None: ...

    def on_step(self, env: "GuardedEnv", actions: dict[Any, Any]) -> None: ...


class GuardedEnv:
    """One environment and the episode that it is playing."""

    def __init__(self, source: EnvSource, watchdog: Watchdog, scenario: Scenario | None) -> None:
        self.name, self._watchdog = source.name, watchdog
        self.listener: Listener | None = None
        self.steps, self._limit = 0, math.inf
        self.raw = self._call("its construction", lambda: as_pettingzoo(source.build(scenario)))
        if isinstance(self.raw, AECEnv):
            raise UserError(
                f"{self.name} is a turn-based (AEC) environment; give its parallel_env, or convert "
                "it with pettingzoo.utils.aec_to_parallel"
            )
        if missing := [name for name in _NEEDED if not hasattr(self.raw, name)]:
            raise UserError(
                f"{self.name} gave {type(self.raw).__name__}, which has no {missing[0]} and so is "
                "no PettingZoo parallel environment"
            )
        self.numbered = our_env_in(self.raw)  # of placement or scheduling; else None
        self.ours = self.numbered if isinstance(self.numbered, TwinPlacementEnv) else None
        self.possible_agents = list(self.raw.possible_agents)
        self.agents: list[Any] = []  # those that act in the next step

    @property
    def is_over(self) -> bool:
        return not self.agents

    @property
    def mean_return(self) -> float:
        """The episode's reward so far, as a mean over the agents that have taken part."""
        return sum(self.returns.values()) / len(self.returns)

    def spaces_of(self, agent: Any) -> tuple[Any, Any]:
        """The observation space and the action space."""
        return (
            self._call("observation_space()", self.raw.observation_space, agent),
            self._call("action_space()", self.raw.action_space, agent),
        )

    def reset(self, seed: int, limit: float = math.inf) -> None:
        """After `limit` steps the episode is cut off, which counts as a truncation."""
        self.seed, self.steps, self._limit, self.was_cut = seed, 0, limit, False
        self._ended: set[Any] = set()
        random.seed(seed)  # for environments that draw from the global generators
        np.random.seed(seed)  # noqa: NPY002
        result = self._call("reset()", lambda: self.raw.reset(seed=seed))
        self.observations, self.infos = self._dicts(result, 2, "reset()")
        self._set_agents(self.raw.agents)
        if not self.agents:
            raise self.error("has no agents after reset()")
        self.returns = dict.fromkeys(self.agents, 0.0)
        if self.listener:
            self.listener.on_reset(self)

    def step(self, actions: dict[Any, Any]) -> None:
        result = self._dicts(self._call("step()", self.raw.step, actions), 5, "step()")
        self.observations, rewards, self.terminated, self.truncated, self.infos = result
        self.steps += 1
        self.rewards = {agent: self._reward(rewards, agent) for agent in self.agents}
        # What an agent is paid while out of play counts in its return, though no action earned it.
        idle = {
            a: self._reward(rewards, a) for a in rewards if a not in self.rewards and rewards[a]
        }
        for agent, reward in (self.rewards | idle).items():
            self.returns[agent] = self.returns.get(agent, 0.0) + reward
        # Not every environment takes the agents that have ended off its list.
        for agent in {*self.terminated, *self.truncated} & set(self.possible_agents):
            has_ended = self.terminated.get(agent) or self.truncated.get(agent)
            (self._ended.add if has_ended else self._ended.discard)(agent)
        self._set_agents([agent for agent in self.raw.agents if agent not in self._ended])
        if self.agents and self.steps >= self._limit:
            self.truncated = {**self.truncated, **dict.fromkeys(self.agents, True)}
            self.agents, self.was_cut = [], True
        if self.listener:
            self.listener.on_step(self, actions)

    def has_state(self) -> bool:
        """Many environments have none, and some use the name for an attribute of their own."""

        def works() -> bool:
            if not callable(getattr(_core(self.raw), "state", None)):
                return False
            with suppress(NotImplementedError, AttributeError):
                return self.raw.state() is not None
            return False

        return self._call("state()", works)

    def state(self) -> Vectors:
        state = self._call("state()", lambda: _flat(self.raw.state()))
        if not np.isfinite(state).all():
            raise self.error("gave a state() that holds NaN or infinity")
        return state

    def render(self) -> np.ndarray:
        with suppress(AttributeError):  # not every environment takes it as an argument
            (self.ours or _core(self.raw)).render_mode = "rgb_array"
        frame = np.asarray(self._call("render()", lambda: self.raw.render()))
        if frame.ndim != 3 or frame.shape[2] not in (3, 4):
            raise UserError(
                f'animate needs render_mode="rgb_array", but {self.name} gives no picture'
            )
        return frame[..., :3].astype(np.uint8)

    def close(self) -> None:
        with suppress(UserError):  # the results are in, and are none the worse for it
            self._call("close()", lambda: self.raw.close())

    def error(self, problem: str) -> UserError:
        return UserError(f"{self.name} {problem}, after {self.steps} steps of an episode")

    def _set_agents(self, agents: Sequence[Any]) -> None:
        self.agents = [each for each in self.possible_agents if each in agents]
        if len(self.agents) < len(agents):
            stranger = next(each for each in agents if each not in self.agents)
            raise self.error(f"has the agent {stranger}, who is not among its possible_agents")

    def _reward(self, rewards: Mapping[Any, Any], agent: Any) -> float:
        reward = rewards.get(agent)
        with suppress(TypeError, ValueError):
            number = reward.item() if isinstance(reward, np.ndarray) else reward
            if number is not None and math.isfinite(number):
                return float(number)
        shown = "NaN" if isinstance(reward, float | np.floating) and np.isnan(reward) else reward
        raise self.error(f"gave {agent} the reward {shown!s:.60}, which is no finite number")

    def _dicts(self, result: Any, count: int, call: str) -> Any:
        is_right = isinstance(result, tuple | list) and len(result) == count
        if not is_right or not all(isinstance(each, Mapping) for each in result):
            raise self.error(f"must return {count} dicts from {call}, as PettingZoo's do")
        return result

    def _call(self, call: str, function: Callable[..., Result], *arguments: Any) -> Result:
        self._watchdog.enter(call)
        try:
            return function(*arguments)
        except UserError as error:
            named = str(error).startswith(self.name)
            raise UserError(str(error) if named else f"{self.name}: {error}") from error
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            raise UserError(
                f"{self.name} raised {type(error).__name__} in {call}: {error} "
                f"({frame.filename}, line {frame.lineno})"
            ) from error
        finally:
            self._watchdog.leave()


class EnvPool:
    """Copies of one environment. They may be used only inside `watch`.

    Attributes:
        has_one_world: Whether copies would disturb each other. The whole process then has one.
    """

    has_one_world = False
    _holder: ClassVar["EnvPool | None"] = None  # of the process's one world

    def __init__(self, source: EnvSource) -> None:
        self.source = source
        self._watchdog = Watchdog(source.timeout_s)
        self._envs: list[GuardedEnv] = []

    def watch(self, work: Callable[[], Result]) -> Result:
        """Do `work`, and give up if one call to an environment does not return."""
        try:
            with generators_restored():
                return self._watchdog.run(work)
        except HangError as hang:
            self._envs = []
            raise UserError(
                f"{self.source.name} hangs: {hang} has not returned after "
                f"{self.source.timeout_s:g} s. If it is only slow, raise {self.source.timeout_key}"
            ) from None

    def copies(self, count: int) -> list[GuardedEnv]:
        """Up to `count` environments, which are kept from one use to the next."""
        if self.has_one_world:
            if EnvPool._holder not in (None, self):
                EnvPool._holder.close()
            EnvPool._holder, count = self, 1
        while len(self._envs) < count:
            new = self.fresh()
            if any(_core(new.raw) is _core(each.raw) for each in self._envs):
                raise UserError(
                    f"{new.name} gives the same object each time it is built. Build a new one in "
                    "each call, or step one at a time with algo.parallel_envs=1 (in RLlib, "
                    "num_envs_per_env_runner=1)"
                )
            self._envs.append(new)
        return self._envs[:count]

    def fresh(self, scenario: Scenario | None = None) -> GuardedEnv:
        """A new environment, which the caller closes."""
        return GuardedEnv(self.source, self._watchdog, scenario)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close_copies(self) -> None:
        while self._envs:
            self._envs.pop().close()

    def close(self) -> None:
        if self._envs:
            with suppress(UserError):
                self.watch(self.close_copies)
        self._watchdog.close()


def _core(env: Any) -> Any:
    return getattr(env, "unwrapped", env)


def _flat(state: Any) -> Vectors:
    if isinstance(state, Mapping):
        return np.concatenate([_flat(state[key]) for key in sorted(state, key=str)])
    return np.array(state, np.float32).ravel()
