"""MAPPO's centralised critic for the structured actor."""

import torch
from torch import Tensor, nn

from dtmarl.models.placement.critics.action_value import Critic
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.layers import Mlp, PairLinear, channels

_TYPICAL_COST = 10.0  # of a device in a slot, in the units of Features


class StateValue(nn.Module):
    """V: the discounted cost from a state on, as a mean per device and slot (N,).

    If `general`, it also holds the two heads of a `Critic`, which give an action's value Q.
    """

    def __init__(
        self, width: int, general: bool = False, labelled: tuple[int, int] | None = None
    ) -> None:
        super().__init__()
        if general:
            heads = Critic(width, general=True, labelled=labelled)
            self.now, self.later = heads.now, heads.later
        self.pair = PairLinear(7, width)
        self.station = Mlp(2 * width + 4, 2 * width, width)
        self.network = Mlp(width, 2 * width, 1)

    def forward(self, x: Features) -> Tensor:
        inputs = channels(
            x.radio.log1p(),
            x.compute,
            x.size,
            x.update_share,
            x.backhaul_per_km.log1p(),
            4 * x.distance_km.clamp(max=2),
            x.here,
            dim=0,
        )
        pair = nn.functional.silu(self.pair(inputs))
        weights = torch.stack([torch.softmax(-2 * x.radio, 1), x.here], 3)
        pooled = (pair.permute(1, 2, 0, 3) @ weights).flatten(2) / 4
        occupied = x.here.amax(2)
        own = channels(
            x.speed - 1, x.capacity.log1p() - 2, x.host_cost.log1p() - 3, occupied, dim=2
        )
        stations = self.station(torch.cat([pooled, own], 2))
        return _TYPICAL_COST * (1 + self.network(stations.mean(1))[:, 0])
