"""The actor for an objective whose form is unknown."""

from typing import Annotated, Any

import torch
from pydantic import Field
from torch import Tensor

from dtmarl.models.placement.actors.general_bids import GeneralBidNetwork
from dtmarl.models.placement.actors.hosts import HostNetwork
from dtmarl.models.placement.actors.network import Actor, ActorSettings, by_state, cheapest
from dtmarl.models.placement.critics.action_value import Critic
from dtmarl.models.placement.features import Features, GeneralFeatures
from dtmarl.models.placement.projection import nearest_hosts, project
from dtmarl.network.scenario import Scenario

_RATED_ROUNDS = 4  # bidding rounds that the critic compares, spread evenly over the extra ones


class GeneralActorSettings(ActorSettings):
    critic_width: Annotated[int, Field(ge=1, le=1024)]
    knows_cost: bool  # whether the critic's first head is the built-in cost's formula
    labelled: tuple[int, int] | None  # K and B, if the objective tells devices or stations apart


class GeneralActor(Actor):
    """It spends more computation on a decision than on a training step, in two ways.

    Its bidding rounds share their weights, so it runs `extra_rounds` more of them. It also uses
    best-of-n selection, as the Wolpertinger policy does (Dulac-Arnold et al., 2015): a copy of the
    critic rates several rounds' bids under `candidates` sets of hosts. With one candidate there is
    no selection. A decision never evaluates the objective itself.
    """

    features = GeneralFeatures
    settings: GeneralActorSettings
    discount: Tensor  # of the critic's cost-to-go; 0 if no action affects a later slot

    def __init__(self, settings: GeneralActorSettings, discount: float = 0.0) -> None:
        super().__init__(settings)
        self.critic = Critic(
            settings.critic_width, not settings.knows_cost, True, settings.labelled
        )
        self.critic.requires_grad_(False)
        self.register_buffer("discount", torch.tensor(discount))

    def _hosts_and_bids(self) -> tuple[HostNetwork, Any]:
        settings = self.settings
        hosts = HostNetwork(settings.host_width, settings.host_rounds, True, settings.labelled)
        return hosts, GeneralBidNetwork(
            settings.bid_width, settings.bid_rounds, settings.auction_steps, settings.labelled
        )

    def bid(self, x: Features, hosts: Tensor) -> Tensor:
        return self._rounds(x, hosts, extra=0)[-1]

    def choose(self, scenario: Scenario, snapshot: Any) -> tuple[Tensor, Tensor]:
        settings, count = self.settings, self.settings.candidates or 1
        x = GeneralFeatures.read(scenario, snapshot)
        priority, score = (each[-1] for each in self.rank(x))
        hosts = nearest_hosts(x, priority, score, count)
        rounds = self._rounds(x.repeat(count), hosts.flatten(0, 1), settings.extra_rounds)
        if count == 1:
            return score, rounds[-1]
        back = {
            round(n * settings.extra_rounds / (_RATED_ROUNDS - 1)) for n in range(_RATED_ROUNDS)
        }
        rated = [by_state(rounds[-1 - each], count) for each in sorted(back)]
        bids, hosts = torch.cat(rated, 1), hosts.repeat(1, len(rated), 1)
        cost = self.critic(x, hosts, project(x, hosts, bids), float(self.discount))
        return cheapest(cost, hosts, score, bids)

    def _rounds(self, x: Any, hosts: Tensor, extra: int) -> list[Tensor]:
        head: Any = self.critic.later
        discount = float(self.discount)
        cost_to_go = head.given_hosts(x, hosts).times(discount) if discount else None
        return self.bids(x, hosts, cost_to_go, extra)
