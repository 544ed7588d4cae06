"""Playing episodes with a noisy actor, sampling several actions in every state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.algorithms.common.replay import concatenate
from dtmarl.algorithms.placement.experience import Bids, Draws, Experience, SampledActions
from dtmarl.algorithms.placement.host_sets import neighbouring_hosts
from dtmarl.env.actions import to_deployment
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.projection import hosts_from, joint_action, scores_for
from dtmarl.network.batch import Bools, Floats
from dtmarl.network.deployment import Deployment
from dtmarl.network.simulator import Simulator
from dtmarl.network.snapshot import Snapshot
from dtmarl.objective.cost import Objective

_LINKS_AT_ONCE = 24_000  # bids are computed in chunks whose arrays fit the cache

CostOf = Callable[[Sequence[Deployment], Snapshot | None, Deployment], Floats]
"""The cost of S deployments for each of N episodes (N S,), after those of the earlier slots.

The snapshots, if given, are the states that the deployments were chosen for.
"""


@dataclass(frozen=True)
class Exploration:
    """Each state gets `host_draws` sets of hosts, and `bid_draws` sets of bids for each.

    The actions share the state and its future, so the differences between their costs are due to
    the actions alone. The episode goes on with the first, which the actor's own probabilities
    draw: a `noise` of 1 and an epsilon of 0.
    """

    host_draws: int
    bid_draws: int
    noise: float  # the scale of the logistic and Gumbel noise; 1 samples the actor's probabilities
    blind_share: float  # epsilon: the share of hosts and twins that are chosen uniformly
    keep_next: bool
    keep_draws: bool
    keep_bids: bool = False
    neighbours: bool = False  # whether the further sets of hosts are the first one's neighbours


@torch.no_grad()
def play(
    actor: Actor,
    simulator: Simulator,
    slots: int,
    exploration: Exploration,
    rng: np.random.Generator,
    wrapped_cost: CostOf | None = None,
) -> Experience:
    """The rows are slot by slot. `wrapped_cost` replaces the scenario's own cost."""
    taken: list[Deployment] = []
    objective = Objective(simulator.scenario)

    def cost_of(snapshot: Snapshot, deployment: Deployment) -> Floats:
        if wrapped_cost:
            return wrapped_cost(taken, snapshot, deployment)
        return objective.total(snapshot, deployment)

    steps = []
    for _ in range(slots):
        snapshot = simulator.snapshot
        actions, draws, bids = _sample_actions(actor, simulator, exploration, rng, cost_of)
        taken.append(Deployment(actions.hosts[:, 0], actions.access[:, 0], actions.twin[:, 0]))
        simulator.step(taken[-1])
        next_snapshot = simulator.snapshot if exploration.keep_next else None
        steps.append(Experience(snapshot, actions, next_snapshot, draws, bids).to_arrays())
    return Experience.from_arrays(concatenate(steps))


def willing_log_p(score: Tensor, willing: Tensor) -> Tensor:
    """Under logistic noise a score is positive with the probability sigmoid(score)."""
    return nn.functional.logsigmoid(torch.where(willing, score, -score))


def wanted_log_p(bids: Tensor, wanted: Tensor) -> Tensor:
    """Under Gumbel noise bids (M, 2, B, K) are the log-probabilities of `wanted` (M, D, 2, K)."""
    return bids.gather(2, wanted.transpose(1, 2)).transpose(1, 2)


def _sample_actions(
    actor: Actor,
    simulator: Simulator,
    exploration: Exploration,
    rng: np.random.Generator,
    cost_of: Callable[[Snapshot, Deployment], Floats],
) -> tuple[SampledActions, Draws | None, Bids | None]:
    scenario, snapshot = simulator.scenario, simulator.snapshot
    host_draws, bid_draws = exploration.host_draws, exploration.bid_draws
    actions = host_draws * bid_draws

    def noisy(
        values: Tensor, per_state: int, sample: Callable[..., Floats], blind: Bools
    ) -> Tensor:
        noise = exploration.noise * sample(size=values.shape)
        noise[::per_state] /= exploration.noise
        blind[::per_state] = False
        return values * torch.from_numpy(~blind) + torch.from_numpy(noise).to(values)

    def by_state(**arrays: Any) -> dict[str, Any]:
        return {
            name: np.asarray(each).reshape(len(snapshot), actions, *each.shape[1:])
            for name, each in arrays.items()
        }

    x = actor.observe(scenario, snapshot)
    priority, score = (each[-1] for each in actor.rank(x))
    blind = rng.random((len(score) * host_draws, snapshot.stations)) < exploration.blind_share
    noisy_score = noisy(score.repeat_interleave(host_draws, 0), host_draws, rng.logistic, blind)
    if exploration.neighbours and host_draws > 1:
        first = hosts_from(noisy_score[::host_draws], x)
        others = neighbouring_hosts(first, priority, score, host_draws - 1, rng, jumps=True)
        noisy_score.view(len(score), host_draws, -1)[:, 1:] = scores_for(others, score[:, None])
    x = x.repeat(host_draws)
    hosts, at_once = hosts_from(noisy_score, x), _LINKS_AT_ONCE // x.radio[0].numel() + 1
    chunks = torch.arange(len(hosts), device=hosts.device).split(at_once)
    bids = torch.cat([actor.bid(x.select(rows), hosts[rows]) for rows in chunks])
    noisy_score = noisy_score.repeat_interleave(bid_draws, 0)
    blind = rng.random((len(noisy_score), 2, 1, snapshot.devices)) < exploration.blind_share
    blind[:, 0] = False  # a random access station mostly finds a deep fade, which teaches nothing
    noisy_bids = noisy(bids.repeat_interleave(bid_draws, 0), actions, rng.gumbel, blind)

    repeated = snapshot.repeat(actions)
    deployment = to_deployment(joint_action(noisy_score, noisy_bids), repeated.capacity)
    cost = cost_of(repeated, deployment)
    draws = None
    if exploration.keep_draws:
        willing, wanted = noisy_score > 0, noisy_bids.max(2).indices
        draws = Draws(
            **by_state(
                willing=willing,
                wanted=wanted,
                willing_log_p=willing_log_p(score.repeat_interleave(actions, 0), willing),
                wanted_log_p=wanted_log_p(bids, wanted.unflatten(0, (-1, bid_draws))).flatten(0, 1),
            )
        )
    return (
        SampledActions(**by_state(cost=cost, **vars(deployment))),
        draws,
        Bids(bids.unflatten(0, (-1, host_draws)).numpy()) if exploration.keep_bids else None,
    )
