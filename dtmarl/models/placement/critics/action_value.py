"""MADDPG's centralised critic: the discounted cost of the state and all agents' actions.

For the built-in cost, its first head is the cost's own formula with a learned gain on each term.
That is quadratic in the stations' loads. Devices choose independently, so its mean over all their
choices has a closed form, and the actor's gradient through it has no sampling noise.
"""

from typing import Any

from torch import Tensor, nn

from dtmarl.models.placement.critics.cost_to_go import CostToGo, HostSetCostToGo, mean_square
from dtmarl.models.placement.critics.general import GeneralSlotCost
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.layers import PairLinear, channels
from dtmarl.models.placement.projection import probabilities


class Critic(nn.Module):
    """Q = this slot's cost + discount x the cost-to-go, in the units of `Features`.

    The two heads are called `now` and `later`, because saved files name their weights so.

    They take S alternatives for each of N states. `hosts` is (N, S, B). `choice` is each device's
    access station and host, as indices (N, S, 2, K) or as probabilities (N, S, 2, B, K). The
    `general` first head, for an objective of unknown form, takes only indices.
    """

    def __init__(
        self,
        width: int,
        general: bool = False,
        values_hosts: bool = False,
        labelled: tuple[int, int] | None = None,
    ) -> None:
        super().__init__()
        self.now = GeneralSlotCost(width, labelled) if general else SlotCost(max(1, width // 4))
        values_hosts |= general
        self.later = HostSetCostToGo(max(1, width // 2)) if values_hosts else CostToGo(width)

    def forward(self, x: Features, hosts: Tensor, choice: Tensor, discount: float) -> Tensor:
        return action_value(self, discount, x, hosts, choice)


def action_value(
    critic: Any, discount: float, x: Features, hosts: Tensor, choice: Tensor
) -> Tensor:
    """Q (N, S), from any critic that has the two heads."""
    cost = critic.now(x, hosts, choice)
    if not discount:
        return cost
    return cost + discount * critic.later(x, hosts, probabilities(choice, x)[:, :, 1])


class SlotCost(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.hidden = PairLinear(4, width)
        self.gain = PairLinear(width, 3)
        self.operating = nn.Linear(1, 2, bias=False)

    def forward(self, x: Features, hosts: Tensor, choice: Tensor) -> Tensor:
        inputs = channels(x.radio.log1p(), x.compute, x.size, x.here, dim=0)
        gain = nn.functional.softplus(self.gain(self.hidden(inputs).tanh()))
        radio, compute, backhaul = gain[:, :, None].unbind()
        access, twin = probabilities(choice, x).unbind(2)
        kept = x.kept[:, None]
        # What a device sends over the radio depends on whether its twin stays.
        scale, scale_squared = (twin * kept).sum(2, True), (twin * kept.square()).sum(2, True)
        radio = radio * x.radio[:, None]
        on_air = mean_square(access * radio * scale, access * radio.square() * scale_squared)
        compute = compute * x.compute[:, None] * kept
        on_server = mean_square(twin * compute, twin * compute.square())
        backhaul = backhaul * x.backhaul_per_km[:, None] * kept.square()
        on_wire = (twin * backhaul * (x.hop_km[:, None] @ access)).sum((2, 3))
        per_host, per_twin = self.operating.weight.exp()
        operating = per_host * x.host_cost * hosts.sum(2) + per_twin * x.twin_cost * x.devices
        return on_air + on_server + on_wire + operating
