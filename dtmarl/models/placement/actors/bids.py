"""The actor's second half: knowing the hosts, each station bids for devices and twins.

It is an unrolled best-response iteration. Each bidding round computes every option's marginal cost
from the cost's formula, and learned layers decide how far the bids respond to it.
"""

import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh

from dtmarl.models.placement.features import Features
from dtmarl.models.placement.layers import PairLinear, PairMlp

_CLOSED = 1e4  # taken off the twin bids of a station that does not host
MAX_EXCESS = 30.0
_STATIC = 6
_DYNAMIC = 6
_STATION = 7


class BidNetwork(nn.Module):
    """Rounds of provisional bids. Each sees the loads that the round before would cause.

    Axis 0 of a (2, N, B, K) array is the access station, then the twin's host.
    """

    def __init__(self, width: int, rounds: int) -> None:
        super().__init__()
        self.embed = PairLinear(_STATIC, width)
        self.first = PairLinear(_STATIC, 2)
        self.foresight = nn.Parameter(torch.zeros(2))
        self.rounds = nn.ModuleList(_Round(width) for _ in range(rounds))

    def forward(self, x: Features, hosts: Tensor) -> Tensor:
        """Bids (N, 2, B, K) as log-probabilities over stations, given `hosts` (N, B) of 0 and 1."""
        static = torch.stack(static_inputs(x, hosts))
        pair = self.embed(static).relu_()
        bids = 4 * self.first(static)
        station = torch.zeros_like(pair[..., :1])
        loads = Loads(x, hosts, self.foresight)
        for refine in self.rounds:
            bids, pair, station = refine(loads, bids, pair, station)
        return torch.log_softmax((bids - loads.closed).transpose(0, 1), 2)


def static_inputs(x: Features, hosts: Tensor) -> list[Tensor]:
    """What no round changes, each (N, B, K).

    Inputs here and elsewhere are scaled to be of order 1, and clipped or taken on a log scale so
    that a deep fade or a far device cannot swamp the rest.
    """
    is_open = hosts[..., None].expand_as(x.radio)
    above_best_link = (x.radio - x.radio.amin(1, keepdim=True)).clamp(max=4)
    distance = 2 * x.distance_km.clamp(max=1.5)
    payload = x.size.expand_as(is_open)
    return [above_best_link, x.radio.log1p(), x.compute * is_open, payload, x.here, distance]


class Loads:
    """Turns provisional choices into the inputs of the next round."""

    def __init__(self, x: Features, hosts: Tensor, foresight: Tensor | None) -> None:
        self.x = x
        self.foresight = foresight
        self.closed = torch.stack([torch.zeros_like(hosts), _CLOSED * (1 - hosts)])[..., None]
        self.fixed = torch.stack([hosts, x.speed - 1])[..., None]
        self.capacity = x.capacity[..., None]
        self.demand = torch.stack([x.radio, x.compute * x.kept])
        self.hop_km = torch.cat([x.hop_km, x.hop_km])
        # The payload on the backhaul depends on the twin's host, whichever end is being chosen.
        self.backhaul = x.backhaul_per_km * x.kept.square()
        self.near_end = torch.stack([torch.ones_like(self.backhaul), self.backhaul])
        if x.carries_over and foresight is not None:
            self.steady_backhaul = x.update_backhaul_per_km * x.usual_hop_km()

    def under(self, choice: Tensor) -> tuple[Tensor, Tensor]:
        """Given the other devices' soft choices (2, N, B, K): how far each option's marginal cost
        exceeds that of the device's best option, and each station's load (2, N, B, 1)."""
        demand = self.demand_under(choice)
        own = choice * demand
        load = own.sum(3, keepdim=True)
        others = load - own
        added = torch.addcmul(self.closed, demand, demand.add(others, alpha=2))
        added = added.addcmul(self.near_end, self.hops_under(choice))
        return self.excess(added, choice, others), load

    def demand_under(self, choice: Tensor) -> Tensor:
        if not self.x.carries_over:
            return self.demand
        scale = (choice[1] * self.x.kept).sum(1, keepdim=True)  # a twin that stays sends less
        return self.demand * torch.stack([scale, torch.ones_like(scale)])

    def hops_under(self, choice: Tensor) -> Tensor:
        """Times `near_end`, this is the backhaul cost from each option to the route's other end."""
        access, twin = choice.unbind()
        return self.hop_km.bmm(torch.cat([twin * self.backhaul, access])).view_as(choice)

    def excess(self, added: Tensor, choice: Tensor, others: Tensor) -> Tensor:
        if self.x.carries_over:
            added[1] += self._of_moving(choice, others[0])
        return added - added.amin(2, keepdim=True)

    def _of_moving(self, choice: Tensor, others_on_air: Tensor) -> Tensor:
        """Two more costs (N, B, K) of a twin's host under rebuild=on_move: the airtime of the
        payload that it needs, and a learned multiple of its cost in each later slot."""
        x, (access, twin) = self.x, choice.unbind()
        shared = 2 * (access * x.radio * others_on_air).sum(1, keepdim=True)
        alone = (access * x.radio.square()).sum(1, keepdim=True)
        if self.foresight is None:
            return x.kept * (shared + x.kept * alone)
        steady = x.update_compute
        own = twin * steady
        compute = steady * (steady + 2 * (own.sum(2, keepdim=True) - own))
        lasting = 8 * (self.foresight[0] * compute + self.foresight[1] * self.steady_backhaul)
        return x.kept * (shared + x.kept * alone) + lasting


class _Round(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.station = PairMlp(width + _STATION, 2 * width, width + 2)
        self.pair = PairLinear(width + _DYNAMIC, width)
        self.bid = PairLinear(width, 2)
        self.memory = nn.Parameter(torch.full((2, 1, 1), 0.5))
        self.response = nn.Parameter(torch.zeros(2, 1, 1))

    def forward(
        self, loads: Loads, bids: Tensor, pair: Tensor, station: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """New bids, pair states (width, N, B, K) and station states (width, N, B, 1)."""
        choice = torch.softmax(bids - loads.closed, 2)
        excess, load = loads.under(choice)
        excess = hardtanh(excess, -1, MAX_EXCESS)  # a clamp, with a faster backward pass
        chosen_by = choice.sum(3, keepdim=True)
        variance = chosen_by - (choice * choice).sum(3, keepdim=True)
        overflow = (chosen_by[1:] - loads.capacity).clamp(-3, 3)
        seen = torch.cat([station, load.log1p(), variance.log1p(), overflow, loads.fixed])
        station, station_bid = self.station(seen).split_with_sizes([station.shape[0], 2])
        inputs = torch.cat([pair, choice, excess.log1p(), hardtanh(excess, -1, 1)])
        pair = (self.pair(inputs) + station).relu_()
        change = (self.bid(pair) + station_bid).addcmul(self.response.unsqueeze(3), excess)
        return torch.add(self.memory.unsqueeze(3) * bids, change, alpha=4), pair, station
