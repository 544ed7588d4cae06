"""The critic's second head, the cost-to-go, in the units of `Features`.

The twins' placement is all that one slot's actions pass on to the next slot. Only differences
between placements in one state have meaning, since the state's own value changes no decision.
"""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from dtmarl.models.placement.features import Features, GeneralFeatures
from dtmarl.models.placement.layers import Mlp, PairLinear, channels, log_count

_CLOSED = 1e3
_TWIN_SLOTS, _HOST_SLOTS = 6.0, 10.0  # the horizons before any learning


class CostToGo(nn.Module):
    """A learned cost for each twin's place, each server's load and each occupied station."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.station = Mlp(9, 2 * width, width + 1)
        self.hidden = PairLinear(9, width)
        self.deeper = PairLinear(width, width)
        self.terms = PairLinear(width, 3)

    def forward(self, x: Features, hosts: Tensor, twin: Tensor) -> Tensor:
        steady = x.update_compute
        traffic = x.update_backhaul_per_km
        distance_km, hop_km = x.distance_km.clamp(max=2), x.usual_hop_km().clamp(max=2)
        rank = (x.speed[:, None] > x.speed[..., None]).float().mean(2)
        about_station = {
            "speed": 2 * (x.speed - 1),
            "speed below the fastest": 4 * (x.speed - x.speed.amax(1, keepdim=True)),
            "rank by speed": 2 * rank,
            "compute demand of updates": steady.mean(2) * 4,
            "distance to devices": 4 * distance_km.mean(2),
            "distance to stations": 4 * x.hop_km.clamp(max=2).mean(2),
            "cost of a host": x.host_cost.log1p(),
            "capacity": x.capacity.log1p() - 2,
            "backhaul cost of updates": traffic.mean(2).log1p(),
        }
        station = self.station(channels(*about_station.values(), dim=2)).permute(2, 0, 1)
        about_pair = {
            "compute demand of updates": 4 * steady,
            "payload": x.size - 1,
            "the update's share of it": 4 * x.update_share,
            "distance": 4 * distance_km,
            "distance to the nearest station": 4 * distance_km.amin(1, keepdim=True),
            "backhaul cost over the distance": traffic * distance_km,
            "usual hop": 4 * hop_km,
            "backhaul cost over that hop": 2 * traffic * hop_km,
            "speed": 2 * (x.speed[..., None] - 1),
        }
        inputs = channels(*about_pair.values(), dim=0)
        hidden = nn.functional.silu(self.hidden(inputs) + station[1:, ..., None])
        terms = self.terms(nn.functional.silu(self.deeper(hidden)))
        alone, crowding, pooling = terms[:, :, None].unbind()
        occupied = 1 - (1 - twin).clamp(min=1e-6).log().sum(3).exp()
        return (
            (twin * 4 * alone).sum((2, 3))
            + mean_square(twin * crowding, twin * crowding.square())
            - mean_square(twin * pooling, twin * pooling.square())
            + (occupied * station[0, :, None] * (x.host_cost[:, None] + 1)).sum(2)
        )


@dataclass(frozen=True)
class QuadraticCost:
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

    def times(self, factor: float) -> "QuadraticCost":
        return QuadraticCost(
            factor * self.constant, factor * self.regret, factor**0.5 * self.demand
        )


class HostSetCostToGo(nn.Module):
    """A cost-to-go that also values the set of hosts, and sees where devices are heading.

    It has three parts: the cost of the hosts if every twin is on its best one, each twin's regret
    for being elsewhere, and the imbalance of the servers' loads. The first two have the form
    n(s) c(s) + r(s). Here c is one slot's built-in cost if no twin moves, and n and r are learned.
    """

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
            return self.given_hosts(x, hosts[:, 0]).of(twin)
        cost = self.given_hosts(x.repeat(hosts.shape[1]), hosts.flatten(0, 1))
        return cost.of(twin.flatten(0, 1)[:, None]).view(hosts.shape[:2])

    def given_hosts(self, x: GeneralFeatures, hosts: Tensor) -> QuadraticCost:
        closed = _CLOSED * (1 - hosts)[..., None]
        steady = x.update_compute
        traffic = x.update_backhaul_per_km
        # Now and at two later times: (N, 3, B, K). Fading decides the access station then.
        distance_km = torch.cat([x.distance_km[:, None], x.ahead_km], 1)
        hop_km = x.hop_km[:, None] @ torch.softmax(-3 * (distance_km + 0.05).log(), 2)
        least_km, nearest_km = (
            (each + closed[:, None]).amin(2, keepdim=True).clamp(max=5)
            for each in (hop_km, distance_km)
        )
        detour = traffic[:, None] * (hop_km - least_km).clamp(-2, 2)

        count = hosts.sum(1, keepdim=True).clamp(min=1)
        speed = (hosts * x.speed).sum(1, keepdim=True) + 1e-3
        seats = (hosts * x.capacity).sum(1, keepdim=True)
        load = steady.sum(2) * x.speed / speed  # if twins were shared in proportion to speed
        relative_seats = x.capacity * speed / (x.speed * x.devices)
        about_station = {
            "clock": 2 * (x.clock - 1.25),
            "speed against the hosts'": 2 * (x.speed * count / speed - 1).clamp(max=2),
            "fair load": 2 * load.clamp(max=20).log1p() - 2,
            "its seats against that share": (relative_seats + 0.1).log().clamp(max=2),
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
            x.was_here.sum(1, keepdim=True),  # 0 in the first slot, where no velocity is known
            x.log_update - 1.5,
        ]
        hidden = self.hidden(channels(*about_pair, dim=0)) + station.permute(2, 0, 1)[1:, ..., None]
        hidden = nn.functional.silu(self.deeper(nn.functional.silu(hidden)))
        terms = self.terms(hidden).transpose(0, 1)
        regret = (detour * (_TWIN_SLOTS / 3) * (1 + terms[:, :3])).sum(1) + 4 * terms[:, 3]
        slots = _TWIN_SLOTS * (station[..., 0] / 2).clamp(-3, 3).exp()
        demand = steady * slots.sqrt()[..., None]

        # Subtract the cost of a balanced placement with each twin on its best host. The twins' part
        # is then about 0 at its optimum, and the hosts' part can be learned independently of it.
        fair = slots * load  # so that demand x this is about half a twin's marginal cost
        preference = torch.softmax(
            -(regret + 2 * steady * fair[..., None] + closed).detach() / 3, 1
        )
        best = (preference * regret).sum((1, 2)) + (hosts * fair * load).sum(1)
        steady_cost = channels(
            (traffic[:, 0] * least_km[:, :2, 0].mean(1)).sum(1),
            (hosts * load.square()).sum(1),
            (x.host_cost * hosts).sum(1),
            dim=1,
        )
        pooled = (hidden.permute(1, 2, 0, 3) @ preference[..., None])[..., 0] / 8
        drawn = preference.sum(2)
        to_other_host_km = (x.hop_km + closed.transpose(1, 2) + _CLOSED * (x.hop_km == 0)).amin(2)
        about_host = channels(
            log_count(drawn),
            ((drawn - x.capacity) / 2).clamp(-3, 3),
            ((preference * steady).sum(2) - load).clamp(-3, 3),
            (preference * traffic * hop_km[:, 1]).sum(2).log1p(),
            4 * to_other_host_km.clamp(max=1),
            dim=2,
        )
        own = self.host(torch.cat([station[..., 1:], pooled, about_host], 2))[..., 0]
        constant = _HOST_SLOTS * (steady_cost @ self.log_slots.exp() + 3 * (hosts * own).sum(1))
        return QuadraticCost(constant - best, regret, demand)


def mean_square(mean: Tensor, second_moment: Tensor) -> Tensor:
    """E[load^2] summed over stations, from the moments (N, S, B, K) of independent shares."""
    return mean.sum(3).square().sum(2) + (second_moment - mean.square()).sum((2, 3))
