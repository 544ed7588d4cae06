"""MADDPG's centralised critic: the discounted cost of the state and all agents' actions.

For the built-in cost, its first head is the cost's own formula with a learned gain on each term.
That is quadratic in the stations' loads. Devices choose independently, so its mean over all their
choices has a closed form, and the actor's gradient through it has no sampling noise.
"""

from typing import Any

from torch import Tensor, nn

from dtmarl.models.placement.critics.general import GeneralSlotCost
from dtmarl.models.placement.critics.outlook import Outlook
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.layers import Mlp, PairLinear, channels


class Critic(nn.Module):
    """Q = `now`, this slot's cost, + discount x `later`, in the units of `Features`.

    The heads take S alternatives for each of N states: `hosts` is (N, S, B), and `choice` is
    (N, S, 2, B, K), the probabilities (or one-hots) of each device's access station and host.
    A `general` first head, for an objective of unknown form, takes the chosen stations
    (N, S, 2, K) instead. With `outlook` the second head is the one that the general actor reads.
    """

    def __init__(
        self,
        width: int,
        general: bool = False,
        outlook: bool = False,
        labelled: tuple[int, int] | None = None,
    ) -> None:
        super().__init__()
        self.now = GeneralSlotCost(width, labelled) if general else SlotCost(max(1, width // 4))
        self.later = Outlook(max(1, width // 2)) if general or outlook else CostToGo(width)

    def forward(self, x: Features, hosts: Tensor, choice: Tensor, discount: float) -> Tensor:
        return action_value(self, discount, x, hosts, choice)


def action_value(
    critic: Any, discount: float, x: Features, hosts: Tensor, choice: Tensor
) -> Tensor:
    """Q (N, S), from a critic's heads `now` and `later`."""
    cost = critic.now(x, hosts, choice)
    if not discount:
        return cost
    twin = choice[:, :, 1] if choice.ndim == 5 else one_hot(choice, x)[:, :, 1]
    return cost + discount * critic.later(x, hosts, twin)


def one_hot(chosen: Tensor, x: Features) -> Tensor:
    """From the chosen stations (N, S, 2, K) to (N, S, 2, B, K)."""
    empty = x.radio.new_zeros((*chosen.shape[:3], *x.radio.shape[1:]))
    return empty.scatter_(3, chosen[:, :, :, None], 1)


class SlotCost(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.hidden = PairLinear(4, width)
        self.gain = PairLinear(width, 3)
        self.operating = nn.Linear(1, 2, bias=False)

    def forward(self, x: Features, hosts: Tensor, choice: Tensor) -> Tensor:
        inputs = channels(x.radio.log1p(), x.compute, x.size, x.here, dim=1)
        gain = nn.functional.softplus(self.gain(self.hidden(inputs).tanh()))
        radio, compute, backhaul = gain[:, None].unbind(2)
        access, twin = choice.unbind(2)
        kept = x.kept[:, None]
        # What a device sends over the radio depends on whether its twin stays.
        scale, scale_squared = (twin * kept).sum(2, True), (twin * kept.square()).sum(2, True)
        radio = radio * x.radio[:, None]
        on_air = _mean_square(access * radio * scale, access * radio.square() * scale_squared)
        compute = compute * x.compute[:, None] * kept
        on_server = _mean_square(twin * compute, twin * compute.square())
        backhaul = backhaul * x.backhaul_per_km[:, None] * kept.square()
        on_wire = (twin * backhaul * (x.hop_km[:, None] @ access)).sum((2, 3))
        per_host, per_twin = self.operating.weight.exp()
        operating = per_host * x.host_cost * hosts.sum(2) + per_twin * x.twin_cost * x.devices
        return on_air + on_server + on_wire + operating


class CostToGo(nn.Module):
    """How much dearer the future is for leaving the twins here rather than there.

    Where twins are left is all that the agents pass on to the next slot. Only differences between
    placements in one state have meaning; what the state itself adds cannot change a decision.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.station = Mlp(9, 2 * width, width + 1)
        self.hidden = PairLinear(9, width)
        self.deeper = PairLinear(width, width)
        self.terms = PairLinear(width, 3)

    def forward(self, x: Features, hosts: Tensor, twin: Tensor) -> Tensor:
        steady = x.compute * x.update_share
        traffic = x.backhaul_per_km * x.update_share.square()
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
        station = self.station(channels(*about_station.values(), dim=2)).transpose(1, 2)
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
        inputs = channels(*about_pair.values(), dim=1)
        hidden = nn.functional.silu(self.hidden(inputs) + station[:, 1:, :, None])
        terms = self.terms(nn.functional.silu(self.deeper(hidden)))
        alone, crowding, pooling = terms[:, None].unbind(2)
        occupied = 1 - (1 - twin).clamp(min=1e-6).log().sum(3).exp()
        return (
            (twin * 4 * alone).sum((2, 3))
            + _mean_square(twin * crowding, twin * crowding.square())
            - _mean_square(twin * pooling, twin * pooling.square())
            + (occupied * station[:, None, 0] * (x.host_cost[:, None] + 1)).sum(2)
        )


def _mean_square(mean: Tensor, second_moment: Tensor) -> Tensor:
    """E[load^2] summed over stations, from the moments (N, S, B, K) of independent shares."""
    return mean.sum(3).square().sum(2) + (second_moment - mean.square()).sum((2, 3))
