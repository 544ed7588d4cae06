"""Bidding for an objective whose form is unknown.

The rounds of `bids.py` see marginal costs of the mean latency, and nothing in absolute units.
These also see each option's own latency in seconds and how many devices want it, and they learn
how much each device's latency counts. Nothing here knows any particular objective.
"""

import torch
from torch import Tensor, nn

from dtmarl.models.actor.bids import MAX_EXCESS, Loads, static_inputs
from dtmarl.models.features import GeneralFeatures
from dtmarl.models.layers import Mlp, PairLinear, channels

_STATIC = 13
_DYNAMIC = 14
_STATION = 11
_MOST_COUNTED = 24
_JOULE = 0.1  # the cost of one, if `per_joule` is 1
_LARGEST_STATE = 20.0  # so that further rounds than were trained cannot blow up
_COUNT_SCALE = 12.0  # lets that table grow as large as a step in the cost in some 100 updates


class GeneralBidNetwork(nn.Module):
    """Axis 1 of a (N, 2, B, K) array is the access station, then the twin's host.

    All rounds share their weights. Their states (`pair`, `station`, `log_weight`) carry over.
    """

    def __init__(self, width: int, rounds: int) -> None:
        super().__init__()
        self.rounds = rounds
        self.embed = PairLinear(_STATIC, width)
        self.first = PairLinear(_STATIC, 2)
        self.extra_cost = PairLinear(width, 2)
        self.foresight = nn.Parameter(torch.zeros(2))
        self.per_joule = nn.Parameter(torch.zeros(()))
        # The cost of joining so many others, or so many who are keener, at a radio or a server.
        self.by_count = nn.Parameter(torch.zeros(4, _MOST_COUNTED + 1))
        self.urgency = Mlp(9, 16, 2)
        self.station = Mlp(3 * width + _STATION, 2 * width, width + 2)
        self.pair = PairLinear(width + _DYNAMIC, width)
        self.bid = PairLinear(width, 2)
        self.memory = nn.Parameter(torch.full((2, 1, 1), 1.4))
        self.response = nn.Parameter(torch.full((2, 1, 1), -0.15))

    def forward(self, x: GeneralFeatures, hosts: Tensor) -> Tensor:
        """Bids (N, 2, B, K) as log-probabilities over stations, given `hosts` (N, B) of 0 and 1."""
        return self.by_round(x, hosts)[-1]

    def by_round(self, x: GeneralFeatures, hosts: Tensor, extra_rounds: int = 0) -> list[Tensor]:
        """The bids after each round."""
        clock = x.clock[..., None]
        log_distance = (x.distance_km + 0.03).log() + 1
        absolute = (clock - 1, clock * x.size, x.log_payload, x.log_update + 1, log_distance)
        energy_j = x.energy_j * torch.stack([torch.ones_like(x.kept), x.kept.square()], 1)
        static = channels(
            *static_inputs(x, hosts), *absolute, x.was_here, energy_j[:, 1].log1p() - 1, dim=1
        )
        embedded = self.embed(static)
        pair = embedded.relu()
        extra_cost = 4 * self.extra_cost(pair)  # of an option, whoever else takes it
        energy_cost = self.per_joule * energy_j * (_JOULE / x.unit)[:, None, None, None]
        loads = Loads(x, hosts, self.foresight)
        host_count = hosts.sum(1).clamp(min=1).log().view(-1, 1, 1, 1)
        fixed = torch.cat(
            [loads.fixed, *torch.broadcast_tensors(clock[:, None] - 1, host_count)], 1
        )

        bids = 4 * self.first(static)
        station = torch.zeros_like(pair[..., :1])
        log_weight = x.size.new_zeros((len(hosts), 2, x.devices))
        log_choice, found = torch.log_softmax(bids - loads.closed, 2), []
        for _ in range(self.rounds + extra_rounds):
            choice = log_choice.exp()
            chosen_by = choice.sum(3, keepdim=True)
            counts = torch.cat([chosen_by - choice, _place_in_queue(log_choice, choice)], 1)
            by_count = _interpolate(self.by_count, counts).unflatten(1, (2, 2)).sum(1)

            demand = loads.demand_under(choice)
            own = choice * demand
            load = own.sum(3, keepdim=True)
            others = load - own
            waiting = demand * (demand + others)
            here = torch.addcmul(waiting, loads.near_end, loads.hops_under(choice))
            elsewhere = (choice * waiting).sum(2, keepdim=True).flip(1)
            option_s = (here + elsewhere) * x.seconds[..., None]  # the latency under each option
            device_s = (choice[:, 0] * option_s[:, 0]).sum(1) + 1e-6  # (N, K)

            # The marginal cost of a weighted sum of latencies and energies.
            device_j = (choice * energy_j).sum((1, 2)) + 1e-6
            log_weight = self._reweigh(x, log_weight, device_s, device_j)
            weight, energy_weight = (x.devices * log_weight.softmax(2))[:, :, None, None].unbind(1)
            weighted = own * weight
            added = weight * here + demand * (weighted.sum(3, keepdim=True) - weighted)
            added = added.addcmul(energy_weight, energy_cost) + _COUNT_SCALE * by_count
            excess = loads.excess(added + extra_cost + loads.closed, choice, others)
            excess = excess.clamp(max=MAX_EXCESS)

            # Each station sums the pair states of the devices and of the twins that choose it.
            pooled = (pair.transpose(1, 2) @ choice.permute(0, 2, 3, 1)).flatten(2) / 8
            variance = chosen_by - (choice * choice).sum(3, keepdim=True)
            overflow = (chosen_by[:, 1:] - loads.capacity).clamp(-3, 3)
            seen = [station, load.log1p(), variance.log1p(), _count(chosen_by), overflow, fixed]
            of_station = torch.cat([torch.cat(seen, 1)[..., 0].transpose(1, 2), pooled], 2)
            update = self.station(of_station).transpose(1, 2)[..., None]
            station, station_bid = update.split_with_sizes([station.shape[1], 2], 1)

            against_largest = option_s / device_s.amax(1)[:, None, None, None]
            of_option = [
                pair,
                choice,
                excess.log1p(),
                excess.clamp(max=1),
                2 * (4 * option_s).clamp(0.1, 10).log(),
                3 * against_largest.clamp(max=1.7) - 3,
                _count(counts),
            ]
            pair = (self.pair(torch.cat(of_option, 1)) + station + embedded).clamp(
                0, _LARGEST_STATE
            )
            station = station.clamp(-_LARGEST_STATE, _LARGEST_STATE)
            change = (self.bid(pair) + station_bid).addcmul(self.response, excess)
            bids = torch.add(self.memory.sigmoid() * bids, change, alpha=4)
            log_choice = torch.log_softmax(bids - loads.closed, 2)
            found.append(log_choice)
        return found

    def _reweigh(
        self, x: GeneralFeatures, log_weight: Tensor, device_s: Tensor, device_j: Tensor
    ) -> Tensor:
        """How much each device's latency and energy count (N, 2, K), given both (N, K)."""
        about = channels(
            (4 * device_s).clamp(max=8) - 1,
            2 * (4 * device_s).log().clamp(-3, 3),
            3 * (device_s / device_s.mean(1, keepdim=True)).log().clamp(-2, 2),
            4 * (device_s / device_s.amax(1, keepdim=True) - 1),
            device_j.log1p() - 1,
            4 * (device_j / device_j.amax(1, keepdim=True) - 1),
            x.log_payload[:, 0],
            *log_weight.unbind(1),
            dim=2,
        )
        return (log_weight + self.urgency(about).transpose(1, 2)).clamp(-4, 4)


def _interpolate(tables: Tensor, counts: Tensor) -> Tensor:
    """Each of C `tables` at the expected `counts` (N, C, B, K)."""
    counts = counts.detach().nan_to_num().clamp(0, _MOST_COUNTED - 1e-3)
    below = counts.long()
    start = torch.arange(len(tables), device=below.device)[:, None, None] * tables.shape[1]
    flat, index = tables.flatten(), (below + start).flatten()
    low, high = (flat.index_select(0, index + step).view_as(counts) for step in (0, 1))
    return low.lerp(high, counts - below)


def _count(devices: Tensor) -> Tensor:
    """Nearly linear for small numbers, where one device more or less can matter most."""
    return 4 * (devices / 4).log1p() - 2


def _place_in_queue(log_choice: Tensor, choice: Tensor) -> Tensor:
    """The expected number of devices that choose a station and want it more than this one does.

    It lets the last in line leave a crowded station, where otherwise all would leave or none.
    """
    order = log_choice.argsort(dim=3, descending=True, stable=True)
    return torch.empty_like(choice).scatter(3, order, choice.gather(3, order).cumsum(3)) - choice
