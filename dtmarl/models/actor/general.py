"""The actor for an objective whose form is unknown."""

from typing import Annotated, Any

import torch
from pydantic import Field
from torch import Tensor, nn

from dtmarl.env.actions import JointAction
from dtmarl.models.actor.general_bids import GeneralBidNetwork
from dtmarl.models.actor.hosts import HostNetwork
from dtmarl.models.actor.network import Actor, ActorSettings
from dtmarl.models.actor.projection import hosts_from, joint_action, project, scores_for
from dtmarl.models.critic import Critic, one_hot
from dtmarl.models.features import Features, GeneralFeatures
from dtmarl.models.general_critic import GeneralSlotCost
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot

_RATED_ROUNDS = 4  # spread from the last that is trained to the last of all


class GeneralActorSettings(ActorSettings):
    critic_width: Annotated[int, Field(ge=1, le=1024)]
    knows_cost: bool  # whether the critic's first head is the built-in cost's formula
    labelled: tuple[int, int] | None  # K and B, if the objective tells devices or stations apart


class GeneralActor(Actor):
    """It decides with more care than it is trained with, in two ways.

    Its bidding rounds share their weights, so it runs `extra_rounds` more of them. And as in the
    Wolpertinger policy (Dulac-Arnold et al., 2015), a copy of the critic picks among the actor's
    action and its nearest neighbours: some rounds' bids under `candidates` sets of hosts.
    With one candidate the critic is not asked. The objective itself never is.
    """

    features = GeneralFeatures
    settings: GeneralActorSettings
    discount: Tensor  # of the critic's cost to come; 0 if no action affects a later slot

    def __init__(self, settings: GeneralActorSettings, discount: float = 0.0) -> None:
        super().__init__(settings)
        self.critic = Critic(
            settings.critic_width, not settings.knows_cost, True, settings.labelled
        )
        self.critic.requires_grad_(False)
        self.register_buffer("discount", torch.tensor(discount))

    def _halves(self) -> tuple[HostNetwork, Any]:
        settings = self.settings
        hosts = HostNetwork(settings.host_width, settings.host_rounds, True, settings.labelled)
        return hosts, GeneralBidNetwork(
            settings.bid_width, settings.bid_rounds, settings.auction_steps, settings.labelled
        )

    def bid(self, x: Features, hosts: Tensor) -> Tensor:
        return self._rounds(x, hosts, extra=0)[-1]

    def act(self, scenario: Scenario, snapshot: Snapshot) -> JointAction:
        settings = self.settings
        x = self.observe(scenario, snapshot)
        priority, score = (each[-1] for each in self.rank(x))
        hosts = _nearest_hosts(x, priority, score, settings.candidates)
        count = hosts.shape[1]
        rounds = self._rounds(x.repeat(count), hosts.flatten(0, 1), settings.extra_rounds)
        if settings.candidates == 1:
            return joint_action(score, rounds[-1])
        back = {
            round(n * settings.extra_rounds / (_RATED_ROUNDS - 1)) for n in range(_RATED_ROUNDS)
        }
        rated = [rounds[-1 - each] for each in sorted(back)]
        bids = torch.cat([each.unflatten(0, (-1, count)) for each in rated], 1)
        hosts = hosts.repeat(1, len(rated), 1)
        chosen = project(x, hosts, bids)
        choice = chosen if isinstance(self.critic.now, GeneralSlotCost) else one_hot(chosen, x)
        value = self.critic(x, hosts, choice, float(self.discount))
        best = torch.arange(len(value)), value.argmin(1)
        return joint_action(scores_for(hosts[best], score), bids[best])

    def _rounds(self, x: Any, hosts: Tensor, extra: int) -> list[Tensor]:
        later: Any = self.critic.later
        discount = float(self.discount)
        prospects = later.prospects(x, hosts).times(discount) if discount else None
        return self.bids(x, hosts, prospects, extra)

    def critic_pairs(self, critic: nn.Module) -> tuple[list[Tensor], list[Tensor]]:
        """The weights of its copy of the critic, and the same weights of `critic`."""
        theirs = dict(critic.named_parameters())
        ours = dict(self.critic.named_parameters())
        return list(ours.values()), [theirs[name] for name in ours]


def _nearest_hosts(x: Features, priority: Tensor, score: Tensor, count: int) -> Tensor:
    """Up to `count` feasible sets (N, count, B): the actor's own, then its closest calls among
    opening one station, closing one, and swapping two."""
    hosts = hosts_from(score, x)
    stations = hosts.shape[1]
    # [closed, opened]: how strongly the actor is against that change. Index B is no station.
    against = nn.functional.pad(priority[..., None] - priority[:, None], (0, 1, 0, 1))
    against[:, :-1, -1], against[:, -1, :-1], against[:, -1, -1] = score, -score, -torch.inf
    seats = nn.functional.pad(x.capacity, (0, 1))
    spare = (hosts * x.capacity).sum(1)[:, None, None] - x.devices
    is_possible = (
        nn.functional.pad(hosts > 0, (0, 1), value=True)[..., None]
        & nn.functional.pad((hosts == 0) & (x.capacity > 0), (0, 1), value=True)[:, None]
        & (seats[..., None] - seats[:, None] <= spare)
    )
    against, change = against.masked_fill(~is_possible, torch.inf).flatten(1).sort(stable=True)
    change = change.where(against < torch.inf, change[:, :1])[:, :count]
    closed, opened = (
        nn.functional.one_hot(each, stations + 1)[..., :-1]
        for each in (change // (stations + 1), change % (stations + 1))
    )
    return hosts[:, None] - closed + opened
