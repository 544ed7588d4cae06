"""Policies as players of a PettingZoo environment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dtmarl.env.episodes import Act, random_player
from dtmarl.env.guarded import GuardedEnv
from dtmarl.errors import UserError
from dtmarl.network.deployment import Deployment, check_feasible
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.base import Policy

_PROBED_STEPS = 5


def takes_placements(env: GuardedEnv) -> bool:
    """Whether `env` is ours on bids or prices, with the same agents and shape of actions."""
    ours = env.ours
    return (
        ours is not None
        and (ours.takes_deployments or ours.actions != "bids")
        and env.possible_agents == ours.possible_agents
        and all(
            env.spaces_of(each)[1].shape == ours.action_space(each).shape
            for each in ours.possible_agents
        )
    )


def changes_observations(env: GuardedEnv) -> bool:
    """Whether a wrapper has altered what our environment last showed the agents."""
    seen = env.ours.observe_all() if env.ours else {}
    return not all(np.array_equal(env.observations.get(a), each) for a, each in seen.items())


def passes_prices_through(env: GuardedEnv) -> bool:
    """Whether `env` is ours on prices, and in a few steps any wrapper changes only the rewards."""
    if (ours := env.ours) is None or ours.actions == "bids" or not takes_placements(env):
        return False
    env.reset(0, _PROBED_STEPS)
    act = random_player(env)
    while not env.is_over:
        if env.agents != ours.agents or changes_observations(env):
            return False
        (actions,) = act([env])
        expected = ours.deployment_of(actions)
        env.step(actions)
        played = ours.last_slot and vars(ours.last_slot.deployment).values()
        if not played or not all(map(np.array_equal, played, vars(expected).values())):
            return False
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
