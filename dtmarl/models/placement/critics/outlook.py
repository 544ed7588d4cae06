"""The cost-to-go, for the general actor and its critic. It sees where devices are heading.

Where twins are left is all that the agents pass on to the next slot. The cost of leaving them has
three parts: what the set of hosts is worth once all twins sit well on it, each twin's regret for
sitting where it does, and the imbalance of the servers' loads. The first two start as a few slots
of the built-in cost without rebuilds, and networks learn how many, and the rest.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from dtmarl.models.placement.features import GeneralFeatures
from dtmarl.models.placement.layers import Mlp, PairLinear, channels

_CLOSED = 1e3
_TWIN_SLOTS, _HOST_SLOTS = 6.0, 10.0  # the horizons before any learning


@dataclass(frozen=True)
class Prospects:
    """The cost-to-go under N sets of hosts, as a quadratic in the twins' places."""

    constant: Tensor  # (N,)
    regret: Tensor  # (N, B, K)
    demand: Tensor  # (N, B, K)

    def of(self, twin: Tensor) -> Tensor:
        """The mean (N, S) under S sets of independent choices (N, S, B, K)."""
        own = twin * self.demand[:, None]
        variance = own * (self.demand[:, None] - own)
        linear = variance.addcmul(twin, self.regret[:, None]).sum((2, 3))
        return self.constant[:, None] + linear + own.sum(3).square().sum(2)

    def marginal(self, twin: Tensor) -> Tensor:
        """What each twin would add at each host (N, B, K), given the others' choices."""
        own = twin * self.demand
        others = own.sum(2, keepdim=True) - own
        return self.regret.addcmul(self.demand, self.demand.add(others, alpha=2))

    def times(self, factor: float) -> "Prospects":
        return Prospects(factor * self.constant, factor * self.regret, factor**0.5 * self.demand)


class Outlook(nn.Module):
    """Only differences between placements in one state have meaning, in the units of `Features`."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.station = Mlp(9, 2 * width, width + 1)
        self.hidden = PairLinear(15, width)
        self.deeper = PairLinear(width, width)
        self.terms = PairLinear(width, 4)
        self.host = Mlp(2 * width + 5, 2 * width, 1)
        self.log_slots = nn.Parameter(torch.zeros(3))
        for layer in (self.terms, self.host.second):
            nn.init.zeros_(layer.weight)
            nn.init.zeros_(layer.bias)

    def forward(self, x: GeneralFeatures, hosts: Tensor, twin: Tensor) -> Tensor:
        """(N, S), for S sets of hosts (N, S, B) and the twins' choices (N, S, B, K) among them."""
        if not torch.onnx.is_in_onnx_export() and (hosts == hosts[:, :1]).all():
            return self.prospects(x, hosts[:, 0]).of(twin)
        prospects = self.prospects(x.repeat(hosts.shape[1]), hosts.flatten(0, 1))
        return prospects.of(twin.flatten(0, 1)[:, None]).view(hosts.shape[:2])

    def prospects(self, x: GeneralFeatures, hosts: Tensor) -> Prospects:
        closed = _CLOSED * (1 - hosts)[..., None]
        steady = x.compute * x.update_share
        traffic = x.backhaul_per_km * x.update_share.square()
        # Now and at two later times: (N, 3, B, K). Fading decides the access station then.
        distance_km = torch.cat([x.distance_km[:, None], x.ahead_km], 1)
        hop_km = x.hop_km[:, None] @ torch.softmax(-3 * (distance_km + 0.05).log(), 2)
        least_km, nearest_km = (
            (each + closed[:, None]).amin(2, keepdim=True).clamp(max=5)
            for each in (hop_km, distance_km)
        )
        detour = traffic[:, None] * (hop_km - least_km).clamp(-2, 2)

        count, speed = (
            hosts.sum(1, keepdim=True).clamp(min=1),
            (hosts * x.speed).sum(1, keepdim=True) + 1e-3,
        )
        seats = (hosts * x.capacity).sum(1, keepdim=True)
        load = steady.sum(2) * x.speed / speed  # were twins shared out in proportion to speed
        about_station = {
            "clock": 2 * (x.clock - 1.25),
            "speed against the hosts'": 2 * (x.speed * count / speed - 1).clamp(max=2),
            "fair load": 2 * load.clamp(max=20).log1p() - 2,
            "its seats against that share": (x.capacity * speed / (x.speed * x.devices) + 0.1)
            .log()
            .clamp(max=2),
            "spare seats": (2 * (seats / x.devices - 1)).clamp(-1, 2),
            "hosts": count.log() - 1,
            "cost of a host": x.host_cost.log1p() - 2,
            "backhaul cost of updates": traffic.mean(2).log1p(),
            "devices' pace": 50 * x.step_km.mean(2).clamp(max=0.08),
        }
        station = self.station(channels(*about_station.values(), dim=2))
        about_pair = [
            *(detour.clamp(-1, 8) / 2).unbind(1),
            *(3 * (distance_km - nearest_km).clamp(-1, 1.5)).unbind(1),
            4 * distance_km[:, 1].amin(1, keepdim=True).clamp(max=1),
            3 * least_km[:, 1].clamp(max=1.5),
            4 * steady.clamp(max=2),
            traffic.log1p() - 1,
            x.size - 1,
            4 * x.update_share - 2,
            50 * x.step_km.clamp(max=0.08),
            x.was_here.sum(1, keepdim=True),  # else no velocity is known yet
            x.log_update - 1.5,
        ]
        hidden = (
            self.hidden(channels(*about_pair, dim=1)) + station[..., 1:].transpose(1, 2)[..., None]
        )
        hidden = nn.functional.silu(self.deeper(nn.functional.silu(hidden)))
        terms = self.terms(hidden)
        regret = (detour * (_TWIN_SLOTS / 3) * (1 + terms[:, :3])).sum(1) + 4 * terms[:, 3]
        slots = _TWIN_SLOTS * (station[..., 0] / 2).clamp(-3, 3).exp()
        demand = steady * slots.sqrt()[..., None]

        # Each twin's best host, and the balanced loads, are taken out again: the hosts' own part
        # can then be learned without disturbing the twins'.
        fair = slots * load  # so that demand x this is about half a twin's marginal cost
        liking = torch.softmax(-(regret + 2 * steady * fair[..., None] + closed).detach() / 3, 1)
        best = (liking * regret).sum((1, 2)) + (hosts * fair * load).sum(1)
        steady_cost = channels(
            (traffic[:, 0] * least_km[:, :2, 0].mean(1)).sum(1),
            (hosts * load.square()).sum(1),
            (x.host_cost * hosts).sum(1),
            dim=1,
        )
        pooled = (hidden.transpose(1, 2) @ liking[..., None])[..., 0] / 8
        drawn = liking.sum(2)
        about_host = channels(
            4 * (drawn / 4).log1p() - 2,
            ((drawn - x.capacity) / 2).clamp(-3, 3),
            ((liking * steady).sum(2) - load).clamp(-3, 3),
            (liking * traffic * hop_km[:, 1]).sum(2).log1p(),
            4
            * (x.hop_km + closed.transpose(1, 2) + _CLOSED * (x.hop_km == 0)).amin(2).clamp(max=1),
            dim=2,
        )
        own = self.host(torch.cat([station[..., 1:], pooled, about_host], 2))[..., 0]
        constant = _HOST_SLOTS * (steady_cost @ self.log_slots.exp() + 3 * (hosts * own).sum(1))
        return Prospects(constant - best, regret, demand)
