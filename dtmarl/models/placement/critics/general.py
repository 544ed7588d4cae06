"""The critic of one slot's cost when the objective's form is unknown.

It embeds each device's route and own latency, pools those over each radio, each server and the
network, and learns a cost from all three. The built-in cost's terms enter too, with learned gains.
"""

import torch
from torch import Tensor, nn

from dtmarl.models.placement.features import GeneralFeatures
from dtmarl.models.placement.labels import Labels
from dtmarl.models.placement.layers import Mlp, channels, log_count
from dtmarl.models.placement.projection import probabilities

_MOST_COUNTED = 32
_LATENCY_STEPS = 64
_LOG_LATENCY_S = (-4.5, 1.9)  # from 11 ms to 6.7 s, in steps of a tenth
# Adam moves each weight by about its learning rate, so these set how fast each part can grow.
_OUTPUT_SCALE, _COUNT_SCALE, _LATENCY_SCALE = 3.0, 16.0, 3.0
_TYPICAL_UNIT = 0.03
_QUANTILES = 20
_RANK_SCALE = 3.0
_JOULE = 0.05  # the cost of one, at a gain of 1


class GeneralSlotCost(nn.Module):
    def __init__(self, width: int, labelled: tuple[int, int] | None = None) -> None:
        super().__init__()
        self.labels = Labels(width, labelled) if labelled else None
        self.gains_by_label = nn.Linear(width, 4, bias=False) if labelled else None
        self.device = Mlp(14, width, width)
        self.radio = Mlp(width + 3, width, width)
        self.server = Mlp(width + 5, width, width)
        self.network = Mlp(4 * width + 4, 2 * width, 1)
        self.terms = nn.Linear(3 * width, 1, bias=False)
        self.gains = nn.Parameter(torch.tensor([1.0, 1.0, 1.0, 1.0, 0.0]))
        # Lookup tables of increments, since a network is slow to learn a step such as a deadline.
        self.per_count = nn.Parameter(torch.zeros(2, _MOST_COUNTED))
        self.per_latency = nn.Parameter(torch.zeros(_LATENCY_STEPS))
        # A weighted sum of the sorted latencies, and of the sorted energies: any mix of their
        # quantiles. The last weight is that of the largest.
        self.per_rank = nn.Parameter(torch.zeros(2, _QUANTILES + 1))
        for weight in (*self.network.second.parameters(), self.terms.weight):
            nn.init.zeros_(weight)  # it starts as the built-in cost

    def forward(self, x: GeneralFeatures, hosts: Tensor, chosen: Tensor) -> Tensor:
        """The cost (N, S) of S deployments in each state, in the units of `Features`.

        `hosts` is (N, S, B), and `chosen` (N, S, 2, K) each device's access station and host.
        """
        access, twin = chosen.unbind(2)
        stations = hosts.shape[2]
        kept = x.kept.gather(1, twin)
        on_air, on_server = x.radio.gather(1, access) * kept, x.compute.gather(1, twin) * kept
        hop_km = _look_up(x.hop_km.flatten(1), access * stations + twin)
        backhaul = x.backhaul_per_km * kept.square() * hop_km

        uses = probabilities(chosen, x)  # 1 where a device uses a radio or a server
        demand = torch.stack([on_air, on_server], 2)
        load, count = (uses * demand[:, :, :, None]).sum(4), uses.sum(4)
        waiting = demand * load.gather(3, chosen)
        latency = waiting.sum(2) + backhaul
        largest, mean = latency.amax(2, keepdim=True) + 1e-6, latency.mean(2, keepdim=True) + 1e-6
        log_latency_s = (latency * x.seconds + 1e-6).log().clamp(*_LOG_LATENCY_S)

        energy_j = x.energy_j.gather(2, chosen.transpose(1, 2)).sum(1) * kept.square()

        log_seconds, clock = x.seconds.log() + 3, _look_up(x.clock, twin)
        inputs = {
            "latency": 2 * log_latency_s + 3,
            "against the largest": 3 * (latency / largest - 1),
            "against the mean": 2 * (latency / mean + 1e-3).log().clamp(min=-2),
            "energy": 1.5 * energy_j.log1p() - 2,
            "airtime alone": (on_air.square() * x.seconds * 20).log1p(),
            "waiting for the server": (waiting[:, :, 1] * x.seconds * 8).log1p(),
            "hop": 3 * hop_km.clamp(max=2),
            "distance": (x.distance_km.gather(1, access) + 0.03).log() + 1,
            "payload": x.log_payload + 2 * (kept + 1e-3).log(),
            "update": x.log_update + 1,
            "clock": 2 * (clock - 1.25),
            "stays": x.was_here.gather(1, twin),
            "is built": x.was_here.sum(1, keepdim=True),
            "unit": log_seconds,
        }
        own_label = station_label = None
        if self.labels:
            own_label, station_label = (each[:, None] for each in self.labels(x))
        device = self.device(channels(*inputs.values(), dim=3), own_label)
        pooled = uses @ device[:, :, None] / 4
        size, busy = log_count(count), load.log1p()
        of_radio = channels(size[:, :, 0], busy[:, :, 0], log_seconds, dim=3)
        of_server = channels(
            size[:, :, 1], busy[:, :, 1], log_seconds, hosts, 2 * (x.clock[:, None] - 1.25), dim=3
        )
        radio = self.radio(torch.cat([pooled[:, :, 0], of_radio], 3), station_label).mean(2)
        server = self.server(torch.cat([pooled[:, :, 1], of_server], 3), station_label).mean(2)
        means = torch.cat([device.mean(2), radio, server], 2)
        overall = channels(
            (mean * x.seconds * 4 + 1e-3).log(),
            (largest * x.seconds * 2 + 1e-3).log(),
            hosts.sum(2, keepdim=True).log1p(),
            log_seconds,
            dim=3,
        )[:, :, 0]
        learned = self.terms(means) + self.network(torch.cat([means, device.amax(2), overall], 2))

        steps = self._count_terms(count) + self._latency_terms(log_latency_s)
        energy = energy_j * (_JOULE / x.unit[:, None, None])
        built_in = channels(
            *waiting.sum(3).unbind(2),
            backhaul.sum(2),
            x.host_cost * hosts.sum(2),
            energy.sum(2),
            dim=2,
        )
        # The learned parts are in absolute units, which `unit` turns into those of `Features`.
        absolute = _OUTPUT_SCALE * (x.devices / 4 * learned[..., 0] + steps)
        absolute = absolute * (_TYPICAL_UNIT / x.unit[:, None])
        cost = built_in @ self.gains + self._rank_terms(latency, energy) + absolute
        if self.gains_by_label is None:
            return cost
        of_devices = self.gains_by_label(own_label)[..., :2] * channels(latency, energy, dim=3)
        in_use = channels(x.host_cost[..., None] * hosts, count[:, :, 1], dim=3)
        of_stations = self.gains_by_label(station_label)[..., 2:] * in_use
        return cost + of_devices.sum((2, 3)) + of_stations.sum((2, 3))

    def _rank_terms(self, latency: Tensor, energy: Tensor) -> Tensor:
        ranked = torch.stack([latency, energy], 2).sort(3).values
        devices = ranked.shape[3]
        weights = nn.functional.interpolate(
            self.per_rank[None, :, :-1], devices, mode="linear", align_corners=True
        )
        largest = devices * ranked[..., -1] @ self.per_rank[:, -1]
        return _RANK_SCALE * (ranked * weights).sum((2, 3)) + largest

    def _count_terms(self, count: Tensor) -> Tensor:
        table = nn.functional.pad(self.per_count.cumsum(1), (1, 0))
        index = count.long().clamp(max=_MOST_COUNTED)
        return _COUNT_SCALE * (table[0][index[:, :, 0]] + table[1][index[:, :, 1]]).sum(2)

    def _latency_terms(self, log_latency_s: Tensor) -> Tensor:
        low, high = _LOG_LATENCY_S
        place = (log_latency_s - low) * ((_LATENCY_STEPS - 1e-3) / (high - low))
        index = place.long()
        table = self.per_latency.cumsum(0) - self.per_latency
        return _LATENCY_SCALE * (table[index] + (place - index) * self.per_latency[index]).sum(2)


def _look_up(values: Tensor, index: Tensor) -> Tensor:
    """`values` (N, M) at `index` (N, S, K)."""
    return values.gather(1, index.flatten(1)).view_as(index)
