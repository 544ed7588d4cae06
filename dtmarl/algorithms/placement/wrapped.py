"""Rewards from a user's wrapper, for an actor that reads snapshots.

The batched simulator supplies the states. The wrapped environment is reset to the same episode,
replays the earlier slots and takes the action, so a wrapper need not survive being copied.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dtmarl.env.episodes import start_episode
from dtmarl.env.guarded import GuardedEnv
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import Deployment
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.players import changes_observations, what_wrapper_changes


class WrappedCost:
    """A `CostOf`: minus the mean of the agents' rewards, in the episodes at `addresses`."""

    def __init__(self, env: GuardedEnv, addresses: Sequence[tuple[Any, ...]]) -> None:
        self._env, self._addresses = env, addresses
        self.rewards_differ = False  # between agents
        if problem := what_wrapper_changes(env):
            raise self._misfit(problem)
        assert env.ours is not None
        self._ours = env.ours

    def __call__(
        self, earlier: Sequence[Deployment], snapshot: Snapshot | None, deployment: Deployment
    ) -> Floats:
        per_episode = len(deployment) // len(self._addresses)
        paths = [self._ours.joint_actions(each) for each in earlier]
        last = self._ours.joint_actions(deployment)
        costs = np.empty(len(deployment))
        for row, actions in enumerate(last):
            episode = row // per_episode
            start_episode(self._env, self._addresses[episode])
            for path in paths:
                self._step(path[episode])
            self._step(actions)
            self._check(deployment, row, len(earlier))
            if row % per_episode == 0:
                self._check_state(snapshot and snapshot[row])
            rewards = list(self._env.rewards.values())
            self.rewards_differ |= min(rewards) != max(rewards)
            costs[row] = -sum(rewards) / len(rewards)
        return costs

    def _step(self, actions: dict[str, Any]) -> None:
        if self._env.agents != self._ours.possible_agents:
            raise self._misfit("ends episodes or agents early")
        self._env.step(dict(actions))

    def _check(self, sent: Deployment, row: int, slot: int) -> None:
        env, ours, played = self._env, self._ours, self._ours.last_slot
        if played is None or played.number != slot:
            raise self._misfit("does not take one slot for each step")
        if any(
            (array[0] != getattr(sent, name)[row]).any()
            for name, array in vars(played.deployment).items()
        ):
            raise self._misfit("changes the actions")
        if len(env.agents) < len(ours.agents):
            raise self._misfit("ends episodes or agents early")

    def _check_state(self, expected: Snapshot | None) -> None:
        if changes_observations(self._env):
            raise self._misfit("changes the observations")
        played = self._ours.last_slot
        if expected and played and not _is_same(played.snapshot, expected):
            raise self._misfit("changes the network itself")

    def _misfit(self, problem: str) -> UserError:
        return UserError(
            f"{self._env.name} {problem}. The structured actor (model=shared) reads the network's "
            "state directly, and takes only the rewards from a wrapper; use model=mlp"
        )


def _is_same(one: Snapshot, other: Snapshot) -> bool:
    pairs = zip(one.arrays().values(), other.arrays().values(), strict=True)
    return all(a.shape == b.shape and np.allclose(a, b, rtol=1e-6) for a, b in pairs)
