"""The actor that all stations share. Its weights fit any number of devices and stations."""

from typing import Annotated, Any, Self

import torch
from pydantic import Field, model_validator
from torch import Tensor, nn

from dtmarl.config.settings import Settings
from dtmarl.env.actions import JointAction
from dtmarl.models.placement.actors.bids import BidNetwork
from dtmarl.models.placement.actors.hosts import HostNetwork
from dtmarl.models.placement.features import Features, tensors_of
from dtmarl.models.placement.layers import one_of
from dtmarl.models.placement.projection import hosts_from, joint_action, nearest_hosts, scores_for
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot

_OVERBOOKING_COST = 3.0  # about what moving a twin to its next best host adds


class ActorSettings(Settings):
    host_width: Annotated[int, Field(ge=1, le=1024)]
    host_rounds: Annotated[int, Field(ge=1, le=64)]
    bid_width: Annotated[int, Field(ge=1, le=1024)]
    bid_rounds: Annotated[int, Field(ge=1, le=64)]
    general: bool = False  # whether it is a `GeneralActor`, which other objectives need
    extra_rounds: Annotated[int, Field(ge=0, le=256)] = 0
    auction_steps: Annotated[int, Field(ge=0, le=64)] = 0
    candidates: Annotated[int, Field(ge=1, le=256)] | None = 1  # `None` lets the task decide

    @model_validator(mode="after")
    def _check_general(self) -> Self:
        if not self.general and (self.extra_rounds or self.auction_steps):
            raise ValueError("extra_rounds and auction_steps need general=true")
        return self


class Actor(nn.Module):
    """Stations first score themselves as hosts, and then bid knowing who will host.

    One pass over the shared state gives all stations' actions. Execution is decentralised only in
    that every station sees that state, and so could make the same pass.
    """

    features: type[Features] = Features

    def __init__(self, settings: ActorSettings) -> None:
        super().__init__()
        self.settings = settings
        self.hosts, self.bids = self._hosts_and_bids()

    def _hosts_and_bids(self) -> tuple[Any, Any]:
        settings = self.settings
        hosts = HostNetwork(settings.host_width, settings.host_rounds, general=False)
        return hosts, BidNetwork(settings.bid_width, settings.bid_rounds)

    def forward(self, x: Features) -> tuple[Tensor, Tensor, Tensor]:
        """Without noise: host scores (N, B), the hosts they open (N, B), and bids (N, 2, B, K)."""
        score = self.rank(x)[1][-1]
        hosts = hosts_from(score, x)
        return score, hosts, self.bid(x, hosts)

    def observe(self, scenario: Scenario, snapshot: Snapshot) -> Features:
        """The inputs of the actor and the critic in training."""
        return self.features.of(scenario, snapshot, next(self.parameters()).device)

    def rank(self, x: Features) -> tuple[Tensor, Tensor]:
        """Priorities and host scores after each ranking round, both (rounds, N, B)."""
        return self.hosts(x)

    def bid(self, x: Features, hosts: Tensor) -> Tensor:
        """Bids (N, 2, B, K) as log-probabilities over stations, given `hosts` (N, B) of 0 and 1."""
        return self.bids(x, hosts)

    def act(self, scenario: Scenario, snapshot: Snapshot) -> JointAction:
        device = next(self.parameters()).device
        return joint_action(*self.choose(scenario, tensors_of(snapshot, device)))

    def choose(self, scenario: Scenario, snapshot: Any) -> tuple[Tensor, Tensor]:
        """Scores and bids for `tensors_of` a snapshot, in operations that can be exported.

        It uses best-of-n selection among `candidates` sets of hosts, by the built-in cost.
        One slot's cost is short-sighted under rebuild=on_move, so there it keeps its first set.
        """
        x = Features.read(scenario, snapshot)
        count = 1 if x.carries_over else self.settings.candidates or 1
        priority, score = (each[-1] for each in self.rank(x))
        hosts = nearest_hosts(x, priority, score, count)
        if count == 1:
            return score, self.bid(x, hosts[:, 0])
        bids = by_state(self.bid(x.repeat(count), hosts.flatten(0, 1)), count)
        return cheapest(_slot_cost(x, hosts, bids), hosts, score, bids)


def by_state(bids: Tensor, count: int) -> Tensor:
    """From (N count, 2, B, K) to (N, count, 2, B, K)."""
    return bids.reshape(-1, count, 2, bids.shape[2], bids.shape[3])


def cheapest(cost: Tensor, hosts: Tensor, score: Tensor, bids: Tensor) -> tuple[Tensor, Tensor]:
    """The scores and bids of the alternative with the least `cost` (N, S)."""
    best = one_of(cost.argmin(1), cost.shape[1])[..., None]
    return scores_for((best * hosts).sum(1), score), (best[..., None, None] * bids).sum(1)


def _slot_cost(x: Features, hosts: Tensor, bids: Tensor) -> Tensor:
    """(N, S), of the highest bids, if twins are rebuilt in every slot."""
    choice = one_of(bids.max(3).indices, hosts.shape[2]).transpose(3, 4)
    load = (choice * torch.stack([x.radio, x.compute], 1)[:, None]).sum(4)
    access, twin = choice.unbind(2)
    backhaul = (twin * (x.hop_km[:, None] @ access) * x.backhaul_per_km[:, None]).sum(3)
    overbooked = (twin.sum(3) - x.capacity[:, None]).relu()
    of_stations = backhaul + x.host_cost[:, None] * hosts + _OVERBOOKING_COST * overbooked
    return (load * load).sum((2, 3)) + of_stations.sum(2)
