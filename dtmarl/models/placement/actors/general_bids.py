"""Bidding for an objective whose form is unknown.

In `bids.py` the network sees marginal costs of the mean latency, and nothing in absolute units.
These bidding rounds also see each option's own latency in seconds and how many devices want it.
They learn how much each device's latency and energy count, and assume no particular objective.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from dtmarl.models.placement.actors.auction import seat_prices
from dtmarl.models.placement.actors.bids import MAX_EXCESS, Loads, static_inputs
from dtmarl.models.placement.critics.cost_to_go import QuadraticCost
from dtmarl.models.placement.features import GeneralFeatures
from dtmarl.models.placement.labels import Labels
from dtmarl.models.placement.layers import Mlp, PairLinear, channels, descending, log_count

_STATIC = 13
_DYNAMIC = 14
_STATION = 11
_URGENCY_WIDTH = 16
_MOST_COUNTED = 24
_COUNT_SCALE = 12.0  # lets that table grow as large as a step in the cost in some 100 updates
_JOULE = 0.1  # the cost of one, if `per_joule` is 1
_LARGEST_STATE = 20.0  # so that more rounds than in training cannot blow up


@dataclass(frozen=True)
class _Fixed:
    """What no round changes."""

    x: GeneralFeatures
    loads: Loads
    cost_to_go: QuadraticCost | None
    embedded: Tensor  # (width, N, B, K)
    extra_cost: Tensor  # (2, N, B, K), of an option, whoever else takes it
    urgency_label: Tensor | None
    energy_j: Tensor  # (2, N, B, K)
    energy_cost: Tensor  # (2, N, B, K)
    of_stations: Tensor  # (4, N, B, 1)


class GeneralBidNetwork(nn.Module):
    """Rounds that share their weights. Each passes on its bids, a state for each pair and each
    station, and the devices' weights.

    Axis 0 of a (2, N, B, K) array is the access station, then the twin's host.
    """

    def __init__(
        self, width: int, rounds: int, auction_steps: int, labelled: tuple[int, int] | None
    ) -> None:
        super().__init__()
        self.labels = Labels(width + _URGENCY_WIDTH, labelled) if labelled else None
        self.rounds, self.auction_steps = rounds, auction_steps
        self.embed = PairLinear(_STATIC, width)
        self.first = PairLinear(_STATIC, 2)
        self.extra_cost = PairLinear(width, 2)
        self.per_joule = nn.Parameter(torch.zeros(()))
        # The cost of joining a radio or a server, by the number of others there, or of higher bids.
        self.by_count = nn.Parameter(torch.zeros(4, _MOST_COUNTED + 1))
        self.urgency = Mlp(9, _URGENCY_WIDTH, 2)
        self.station = Mlp(3 * width + _STATION, 2 * width, width + 2)
        self.pair = nn.Linear(width + _DYNAMIC, width, bias=False)
        self.bid = PairLinear(width, 2)
        self.memory = nn.Parameter(torch.full((2, 1, 1), 1.4))  # a logit: the share that is kept
        self.response = nn.Parameter(torch.full((2, 1, 1), -0.15))

    def forward(
        self, x: GeneralFeatures, hosts: Tensor, cost_to_go: QuadraticCost | None, extra_rounds: int
    ) -> list[Tensor]:
        """After each bidding round, bids (N, 2, B, K) as log-probabilities over stations.

        `hosts` (N, B) is 0 or 1. `cost_to_go` is the critic's, if actions affect later slots.
        """
        fixed, bids = self._start(x, hosts, cost_to_go)
        pair = fixed.embedded.relu()
        station = torch.zeros_like(pair[..., :1])
        log_weight = torch.zeros_like(bids[:, :, 0])
        price = torch.zeros_like(station[0])
        memory, response = self.memory.sigmoid()[..., None], self.response[..., None]
        found = [torch.log_softmax(bids - fixed.loads.closed, 2)]
        for _ in range(self.rounds + extra_rounds):
            choice = found[-1].exp()
            chosen_by = choice.sum(3, keepdim=True)
            counts = torch.cat([chosen_by - choice, _place_in_queue(found[-1], choice)])
            excess, load, latency, log_weight = self._marginal_costs(
                fixed, choice, counts, log_weight
            )
            station, station_bid = self._update_stations(
                fixed, station, pair, choice, chosen_by, load
            )
            seen = [pair, choice, excess.log1p(), excess.clamp(max=1), *latency, log_count(counts)]
            bias = (fixed.embedded + station).flatten(1)
            pair = torch.addmm(bias, self.pair.weight, torch.cat(seen).flatten(1))
            pair = nn.functional.hardtanh(pair, 0, _LARGEST_STATE).view_as(fixed.embedded)
            change = (self.bid(pair) + station_bid).addcmul(response, excess)
            bids = torch.add(memory * bids, change, alpha=4)
            net = bids - fixed.loads.closed
            if self.auction_steps:
                price = seat_prices(net[1], price, x.capacity, self.auction_steps)
                net = net - torch.stack([torch.zeros_like(price), price])
            found.append(torch.log_softmax(net, 2))
        return [each.transpose(0, 1) for each in found[1:]]

    def _start(
        self, x: GeneralFeatures, hosts: Tensor, cost_to_go: QuadraticCost | None
    ) -> tuple[_Fixed, Tensor]:
        clock = x.clock[..., None]
        log_distance = (x.distance_km + 0.03).log() + 1
        energy_j = torch.stack([x.energy_j[:, 0], x.energy_j[:, 1] * x.kept.square()])
        absolute = (clock - 1, clock * x.size, x.log_payload, x.log_update + 1, log_distance)
        static = channels(
            *static_inputs(x, hosts), *absolute, x.was_here, energy_j[1].log1p() - 1, dim=0
        )
        loads, embedded = Loads(x, hosts, foresight=None), self.embed(static)
        urgency_label = None
        if self.labels:
            device, station = self.labels(x)
            urgency_label = device[..., -_URGENCY_WIDTH:]
            label = (device[:, None] + station[:, :, None])[..., :-_URGENCY_WIDTH]
            embedded = embedded + label.permute(3, 0, 1, 2)
        host_count = hosts.sum(1).clamp(min=1).log()[:, None, None]
        fixed = _Fixed(
            x,
            loads,
            cost_to_go,
            embedded,
            extra_cost=4 * self.extra_cost(embedded.relu()) + loads.closed,
            urgency_label=urgency_label,
            energy_j=energy_j,
            energy_cost=self.per_joule * energy_j * (_JOULE / x.unit)[:, None, None],
            of_stations=torch.cat([loads.fixed, channels(clock - 1, host_count, dim=0)]),
        )
        return fixed, 4 * self.first(static)

    def _marginal_costs(
        self, fixed: _Fixed, choice: Tensor, counts: Tensor, log_weight: Tensor
    ) -> tuple[Tensor, Tensor, list[Tensor], Tensor]:
        """Each option's excess marginal cost (2, N, B, K), the loads (2, N, B, 1), the latency
        under each option (absolute, and against the largest), and the devices' new weights."""
        x, loads = fixed.x, fixed.loads
        demand = loads.demand_under(choice)
        own = choice * demand
        load = own.sum(3, keepdim=True)
        others = load - own
        waiting = demand * (demand + others)
        here = torch.addcmul(waiting, loads.near_end, loads.hops_under(choice))
        option_s = (here + (choice * waiting).sum(2, keepdim=True).flip(0)) * x.seconds
        device_s = (choice[0] * option_s[0]).sum(1) + 1e-6  # (N, K)
        device_j = (choice * fixed.energy_j).sum((0, 2)) + 1e-6
        log_weight = self._reweigh(fixed, log_weight, device_s, device_j)

        # The marginal cost of a weighted sum of latencies and energies.
        weight, energy_weight = (x.devices * log_weight.softmax(2))[:, :, None].unbind()
        weighted = own * weight
        by_count = torch.add(*_interpolate(self.by_count, counts).split(2))
        added = (
            fixed.extra_cost.add(by_count, alpha=_COUNT_SCALE)
            .addcmul(weight, here)
            .addcmul(demand, weighted.sum(3, keepdim=True) - weighted)
            .addcmul(energy_weight, fixed.energy_cost)
        )
        if fixed.cost_to_go:
            added[1] += fixed.cost_to_go.marginal(choice[1])
        excess = nn.functional.hardtanh(loads.excess(added, choice, others), -1, MAX_EXCESS)
        against_largest = option_s * (3 / device_s.amax(1))[:, None, None]
        latency = [
            2 * nn.functional.hardtanh(4 * option_s, 0.1, 10).log(),
            nn.functional.hardtanh(against_largest - 3, -4, 2),
        ]
        return excess, load, latency, log_weight

    def _reweigh(
        self, fixed: _Fixed, log_weight: Tensor, device_s: Tensor, device_j: Tensor
    ) -> Tensor:
        """How much each device's latency and energy count (2, N, K), given both (N, K)."""
        about = channels(
            (4 * device_s).clamp(max=8) - 1,
            2 * (4 * device_s).log().clamp(-3, 3),
            3 * (device_s / device_s.mean(1, keepdim=True)).log().clamp(-2, 2),
            4 * (device_s / device_s.amax(1, keepdim=True) - 1),
            device_j.log1p() - 1,
            4 * (device_j / device_j.amax(1, keepdim=True) - 1),
            fixed.x.log_payload[:, 0],
            *log_weight.unbind(),
            dim=2,
        )
        change = self.urgency(about, fixed.urgency_label).permute(2, 0, 1)
        return (log_weight + change).clamp(-4, 4)

    def _update_stations(
        self,
        fixed: _Fixed,
        station: Tensor,
        pair: Tensor,
        choice: Tensor,
        chosen_by: Tensor,
        load: Tensor,
    ) -> tuple[Tensor, Tensor]:
        """New station states (width, N, B, 1), and what each adds to its bids (2, N, B, 1)."""
        # Each station sums the pair states of the devices and of the twins that choose it.
        pooled = (pair.permute(1, 2, 0, 3) @ choice.permute(1, 2, 3, 0)).flatten(2) / 8
        variance = chosen_by - (choice * choice).sum(3, keepdim=True)
        overflow = (chosen_by[1:] - fixed.loads.capacity).clamp(-3, 3)
        seen = [station, load.log1p(), variance.log1p(), log_count(chosen_by), overflow]
        inputs = torch.cat([*seen, fixed.of_stations])[..., 0].permute(1, 2, 0)
        update = self.station(torch.cat([inputs, pooled], 2)).permute(2, 0, 1)[..., None]
        station, station_bid = update.split_with_sizes([station.shape[0], 2])
        return nn.functional.hardtanh(station, -_LARGEST_STATE, _LARGEST_STATE), station_bid


def _interpolate(tables: Tensor, counts: Tensor) -> Tensor:
    """Each of C `tables` at the expected `counts` (C, N, B, K)."""
    counts = counts.detach().nan_to_num().clamp(0, _MOST_COUNTED - 1e-3)
    below = counts.long()
    start = torch.arange(len(tables), device=below.device)[:, None, None, None] * tables.shape[1]
    flat, index = tables.flatten(), (below + start).flatten()
    low, high = (flat.index_select(0, index + step).view_as(counts) for step in (0, 1))
    return low.lerp(high, counts - below)


def _place_in_queue(log_choice: Tensor, choice: Tensor) -> Tensor:
    """The expected number of devices that choose a station and want it more than this one does.

    It lets the last in line leave a crowded station, where otherwise all would leave or none.
    """
    order = descending(log_choice).indices
    return choice.scatter(3, order, choice.gather(3, order).cumsum(3)) - choice
