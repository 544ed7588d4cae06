"""The actor that all stations share. Its weights fit any number of devices and stations."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator
from torch import Tensor, nn

from dtmarl.config.settings import Settings
from dtmarl.env.actions import JointAction
from dtmarl.models.actor.bids import BidNetwork
from dtmarl.models.actor.hosts import HostNetwork
from dtmarl.models.actor.projection import hosts_from, joint_action
from dtmarl.models.features import Features
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot


class ActorSettings(Settings):
    host_width: Annotated[int, Field(ge=1, le=1024)]
    host_rounds: Annotated[int, Field(ge=1, le=64)]
    bid_width: Annotated[int, Field(ge=1, le=1024)]
    bid_rounds: Annotated[int, Field(ge=1, le=64)]
    general: bool = False  # whether it is a `GeneralActor`, which other objectives need
    extra_rounds: Annotated[int, Field(ge=0, le=256)] = 0
    auction_steps: Annotated[int, Field(ge=0, le=64)] = 0
    candidates: Annotated[int, Field(ge=1, le=256)] = 1

    @model_validator(mode="after")
    def _check_general(self) -> Self:
        if not self.general and (self.extra_rounds or self.auction_steps or self.candidates > 1):
            raise ValueError("extra_rounds, auction_steps and candidates need general=true")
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
        self.hosts, self.bids = self._halves()

    def _halves(self) -> tuple[Any, Any]:
        settings = self.settings
        hosts = HostNetwork(settings.host_width, settings.host_rounds, general=False)
        return hosts, BidNetwork(settings.bid_width, settings.bid_rounds)

    def forward(self, x: Features) -> tuple[Tensor, Tensor, Tensor]:
        """Without noise: host scores (N, B), the hosts they open (N, B), and bids (N, 2, B, K)."""
        score = self.rank(x)[1][-1]
        hosts = hosts_from(score, x)
        return score, hosts, self.bid(x, hosts)

    def observe(self, scenario: Scenario, snapshot: Snapshot) -> Features:
        """What it and its critic read in training."""
        return self.features.of(scenario, snapshot, next(self.parameters()).device)

    def rank(self, x: Features) -> tuple[Tensor, Tensor]:
        """Priorities and host scores after each round, both (rounds, N, B)."""
        return self.hosts(x)

    def bid(self, x: Features, hosts: Tensor) -> Tensor:
        """Bids (N, 2, B, K) as log-probabilities over stations, given `hosts` (N, B) of 0 and 1."""
        return self.bids(x, hosts)

    def act(self, scenario: Scenario, snapshot: Snapshot) -> JointAction:
        score, _, bids = self(Features.of(scenario, snapshot, self.bids.foresight.device))
        return joint_action(score, bids)
