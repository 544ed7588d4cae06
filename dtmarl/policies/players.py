"""Policies as players of a PettingZoo environment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dtmarl.env.episodes import Act
from dtmarl.env.guarded import GuardedEnv
from dtmarl.env.probe import random_play
from dtmarl.errors import UserError
from dtmarl.network.deployment import Deployment, check_feasible
from dtmarl.network.seeding import Stream
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.base import Policy


def what_wrapper_changes(env: GuardedEnv) -> str | None:
    """A phrase, unless `env` holds our environment with the same agents and shape of actions."""
    if (ours := env.ours) is None:
        return "does not hold dtmarl's environment"
    if env.possible_agents != ours.possible_agents:
        return "changes the agents"
    if any(env.spaces_of(a)[1].shape != ours.action_space(a).shape for a in ours.possible_agents):
        return "changes the actions"
    return None


def takes_placements(env: GuardedEnv) -> bool:
    """Whether `env` is ours on bids or prices, with the same agents and shape of actions."""
    ours = env.ours
    has_fitting_actions = ours is not None and (ours.takes_deployments or ours.actions != "bids")
    return has_fitting_actions and not what_wrapper_changes(env)


def changes_observations(env: GuardedEnv) -> bool:
    """Whether a wrapper has altered what our environment last showed the agents."""
    seen = env.ours.observe_all() if env.ours else {}
    return not all(np.array_equal(env.observations.get(a), each) for a, each in seen.items())


def passes_prices_through(env: GuardedEnv) -> bool:
    """Whether `env` is ours on prices, and in a few steps any wrapper changes only the rewards."""
    if (ours := env.ours) is None or ours.actions == "bids" or not takes_placements(env):
        return False
    expected: Any = None
    for actions in random_play(env, 0, stream=Stream.TRAINING):
        played = ours.last_slot and vars(ours.last_slot.deployment).values()
        if expected and not (played and all(map(np.array_equal, played, vars(expected).values()))):
            return False
        if actions and (env.agents != ours.agents or changes_observations(env)):
            return False
        expected = actions and ours.deployment_of(actions)
    return True


def placement_player(
    policy: Policy, env: GuardedEnv, on_decided: Callable[[Deployment], None] = lambda each: None
) -> Act:
    """A placement policy reads the snapshots of our environment, under any wrappers."""
    if not takes_placements(env):
        raise UserError(
            f"a placement policy cannot play {env.name}, whose actions are no deployments"
        )

    def act(envs: list[GuardedEnv]) -> list[dict[Any, Any]]:
        inner: list[Any] = [ours for each in envs if (ours := each.ours)]
        snapshot = Snapshot.concatenate([each.snapshot for each in inner])
        if inner[0].actions != "bids" and hasattr(policy, "prices"):
            joint = inner[0].actions_at(policy.prices(snapshot))
        else:
            deployment = policy.decide(snapshot)
            check_feasible(deployment, snapshot)
            on_decided(deployment)
            joint = inner[0].joint_actions(deployment)
        return [
            {agent: actions[agent] for agent in each.agents}
            for each, actions in zip(envs, joint, strict=True)
        ]

    return act
