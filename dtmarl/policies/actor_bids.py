"""The actor's second half: knowing the hosts, each station bids for devices and twins."""

import torch
from torch import Tensor, nn

from dtmarl.policies.features import Features
from dtmarl.policies.layers import Mlp, PairLinear

_CLOSED = 1e4  # taken off the twin bids of a station that does not host
_STATIC = 6
_DYNAMIC = 6
_STATION = 7


class BidNetwork(nn.Module):
    """Rounds of provisional bids. Each sees the loads that the round before would cause."""

    def __init__(self, width: int, rounds: int) -> None:
        super().__init__()
        self.embed = PairLinear(_STATIC, width)
        self.first = PairLinear(_STATIC, 2)
        self.rounds = nn.ModuleList(_Round(width) for _ in range(rounds))

    def forward(self, x: Features, hosts: Tensor) -> Tensor:
        """Access and twin bids (N, 2, B, K), as log-probabilities over stations.

        `hosts` is (N, B), of 0 and 1.
        """
        open_ = hosts[..., None].expand_as(x.radio)
        closed = torch.stack([torch.zeros_like(open_), _CLOSED * (1 - open_)], 1)
        excess = x.radio - x.radio.amin(1, keepdim=True)
        static = torch.stack(
            [
                excess.clamp(max=4),
                x.radio.log1p(),
                x.compute * open_,
                x.size.expand_as(open_),
                x.here,
                2 * x.distance_km.clamp(max=1.5),
            ],
            1,
        )
        pair = self.embed(static).relu()
        bids = 4 * self.first(static)
        station = pair.new_zeros((*hosts.shape, pair.shape[1]))
        context = _Context(x, hosts, closed)
        for refine in self.rounds:
            bids, pair, station = refine(context, bids, pair, station)
        return torch.log_softmax(bids - closed, 2)


class _Context:
    """What stays the same in every round."""

    def __init__(self, x: Features, hosts: Tensor, closed: Tensor) -> None:
        self.closed = closed
        self.hop_km = x.hop_km
        self.capacity = x.capacity[:, None]
        self.demand = torch.stack([x.radio, x.compute * x.kept], 1)
        self.backhaul = x.backhaul_per_km * x.kept.square()
        self.kept = x.kept if x.here.any() else None
        self.fixed = torch.stack([hosts, x.speed - 1], 1)

    def pressure(self, choice: Tensor) -> tuple[Tensor, Tensor]:
        """From soft choices (N, 2, B, K): how much dearer each option is than the device's
        cheapest, given where the other devices go (N, 2, B, K), and the stations' loads (N, 2, B)."""
        access, twin = choice.unbind(1)
        demand = self.demand
        if self.kept is not None:  # a twin that stays sends less over the radio too
            scale = (twin * self.kept).sum(1, keepdim=True)
            demand = demand * torch.stack([scale, torch.ones_like(scale)], 1)
        own = choice * demand
        load = own.sum(3, keepdim=True)
        others = 2 * (load - own)
        via_access = self.hop_km @ (twin * self.backhaul)
        via_twin = self.backhaul * (self.hop_km @ access)
        if self.kept is not None:
            radio = self.demand[:, 0]
            shared = (access * radio * others[:, 0]).sum(1, keepdim=True)
            alone = (access * radio.square()).sum(1, keepdim=True)
            via_twin = via_twin + self.kept * (shared + self.kept * alone)
        added = demand * (others + demand) + torch.stack([via_access, via_twin], 1) + self.closed
        return added - added.amin(2, keepdim=True), load[..., 0]


class _Round(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.station = Mlp(width + _STATION, 2 * width, width + 2)
        self.pair = PairLinear(width + _DYNAMIC, width)
        self.bid = PairLinear(width, 2)
        self.memory = nn.Parameter(torch.full((2, 1, 1), 0.5))
        self.response = nn.Parameter(torch.zeros(2, 1, 1))

    def forward(
        self, context: _Context, bids: Tensor, pair: Tensor, station: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        choice = torch.softmax(bids - context.closed, 2)
        excess, load = context.pressure(choice)
        excess = excess.clamp(max=_MAX_EXCESS)
        overflow = (choice[:, 1:].sum(3) - context.capacity).clamp(-3, 3)
        doubt = (choice * (1 - choice)).sum(3)
        seen = torch.cat([load.log1p(), doubt.log1p(), overflow, context.fixed], 1).transpose(1, 2)
        station, price = self.station(torch.cat([station, seen], 2)).split([station.shape[2], 2], 2)
        inputs = torch.cat([pair, choice, excess.log1p(), excess.clamp(max=1)], 1)
        pair = (self.pair(inputs) + station.transpose(1, 2)[..., None]).relu()
        change = self.bid(pair) + price.transpose(1, 2)[..., None] + self.response * excess
        return torch.add(self.memory * bids, change, alpha=4), pair, station


_MAX_EXCESS = 30.0
