"""Trained agents that act on an environment's own observations. It needs neither torch nor Ray."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from dtmarl.env.episodes import Act
from dtmarl.env.guarded import GuardedEnv
from dtmarl.env.observations import no_deployment, observations, snapshot_in
from dtmarl.env.rows import Rows
from dtmarl.env.spaces import GymSpaces, Spaces, gym_spaces, sizes_of
from dtmarl.errors import UserError
from dtmarl.network.seeding import Stream, generator
from dtmarl.runtime.progress import warn

Generators = Sequence[np.random.Generator]


@dataclass(frozen=True)
class Team:
    """All agents' networks, in torch or in ONNX Runtime."""

    # From rows of observations and memories, to rows of actions and the new memories. With a
    # generator for each row, the actions are drawn.
    step: Callable[[np.ndarray, np.ndarray, Generators | None], tuple[np.ndarray, np.ndarray]]
    spaces: Spaces
    environment: str  # what it was trained on, for messages
    memory_size: int = 0
    starts_in_bounds: bool = False
    masks_in_infos: bool = False
    on_bids: bool = False  # trained on our environment's bids, without a wrapper
    why_greedy: str = ""  # the reason, if it has no distribution to draw from

    def rows(self, spaces: GymSpaces, environment: str) -> Rows:
        if sizes_of(spaces, environment).agents != self.spaces.agents:
            raise UserError(
                f"the policy was trained on {self.environment}, and its agents or their spaces "
                f"differ from those of {environment} here"
            )
        return Rows(self.spaces, spaces, self.starts_in_bounds)

    def draws(self, sample: bool) -> bool:
        if sample and self.why_greedy:
            warn(f"sample has no effect on {self.why_greedy}")
        return sample and not self.why_greedy

    def player(self, env: GuardedEnv, sample: bool = False) -> Act:
        """Any draws follow from the episode's seed alone."""
        rows, sample = self.rows(gym_spaces(env), env.name), self.draws(sample)
        kept: dict[GuardedEnv, tuple[np.ndarray, np.random.Generator]] = {}

        def act(envs: list[GuardedEnv]) -> list[dict[Any, Any]]:
            for each in (each for each in envs if each.steps == 0):
                kept[each] = np.zeros(self.memory_size, np.float32), _generator(each.seed)
            seen = np.array([rows.of(each, each.agents) for each in envs])
            memory, rngs = zip(*(kept[each] for each in envs), strict=True)
            actions, after = self.step(seen, np.array(memory), rngs if sample else None)
            kept.update(zip(envs, zip(after, rngs, strict=True), strict=True))
            return rows.actions([each.agents for each in envs], actions)

        return act


class Agents:
    """What `load_agents` returns: the agents of one episode at a time."""

    def __init__(self, team: Team, spaces: GymSpaces, seed: int | None = None) -> None:
        named = {str(agent): own for agent, own in spaces.items()}
        self._team, self._rows = team, team.rows(named, "env")
        self._rng, self._draws = _generator(seed), cache(team.draws)  # so that it warns once
        self.reset()

    def reset(self, seed: int | None = None) -> None:
        """Begin an episode: recurrent agents forget the last one. A `seed` fixes the draws."""
        self._memory = np.zeros((1, self._team.memory_size), np.float32)
        if seed is not None:
            self._rng = _generator(seed)

    def act(
        self,
        observations: Mapping[Any, Any],
        infos: Mapping[Any, Any] | None = None,
        sample: bool = False,
    ) -> dict[Any, Any]:
        """An action for each agent in `observations`. Call it once in each step.

        Args:
            observations: By agent, as the environment's `reset` and `step` give them.
            infos: Likewise. They are read only for action masks.
            sample: Draw from the policy, instead of taking its most likely action.

        Raises:
            UserError: An agent is unknown, or its observation or mask does not fit.
        """
        team, known = self._team, self._rows.action_spaces
        if not isinstance(observations, Mapping):
            raise UserError("act() takes a dict by agent; reset() gives (observations, infos)")
        if unknown := [agent for agent in observations if str(agent) not in known]:
            raise UserError(f"{unknown[0]!r} is not among the agents: {', '.join(known):.200}")
        if infos is None and team.masks_in_infos:
            raise UserError(f"{team.environment} has action masks in its infos; give act() those")
        named, about = ({str(k): v for k, v in (x or {}).items()} for x in (observations, infos))
        row = self._rows.observation(named, about, named, lambda how: UserError(f"you {how}"))
        if team.on_bids and named:
            row = _as_in_training(row, list(known).index(next(iter(named))), len(known))
        rngs = [self._rng] if self._draws(sample) else None
        actions, self._memory = team.step(row[None], self._memory, rngs)
        (found,) = self._rows.actions([named], actions)
        return {agent: found[str(agent)] for agent in observations}


def _generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng() if seed is None else generator(seed, Stream.POLICY)


def _as_in_training(row: np.ndarray, station: int, stations: int) -> np.ndarray:
    """`parallel_env` shows the last slot's associations, which training on bids leaves out."""
    views = row.reshape(stations, -1)
    devices = (views.shape[1] - 7 * stations) // (stations + 9)
    size: Any = SimpleNamespace(devices=devices, stations=stations)
    snapshot = snapshot_in(views[station : station + 1], size)
    return observations(snapshot, no_deployment(snapshot)).ravel()
