"""Telling devices and stations apart, for an objective that does: a priority class, a district."""

import torch
from torch import Tensor, nn

from dtmarl.models.features import GeneralFeatures

_SCALE = 3.0  # of the tables, whose rows Adam moves by about its learning rate


class Labels(nn.Module):
    """A learned vector for each device's and station's number, position and velocity.

    `size` is the K and B that have numbers of their own. Any further ones share the vector 0.
    """

    def __init__(self, width: int, size: tuple[int, int]) -> None:
        super().__init__()
        # With an axis to spare, so that they are not taken for hidden layers.
        self.tables = nn.ParameterList(torch.zeros(1, count, width) for count in size)
        self.places = nn.ModuleList(nn.Linear(inputs, width, bias=False) for inputs in (5, 2))

    def forward(self, x: GeneralFeatures) -> list[Tensor]:
        """The vectors of the devices (N, K, width) and of the stations (N, B, width)."""
        velocity = x.velocity_mps / 8
        speed = velocity.norm(dim=2, keepdim=True)
        states = torch.cat([2 * x.device_xy_km - 1, velocity, speed], 2), 2 * x.station_xy_km - 1
        return [
            _SCALE * nn.functional.pad(table, (0, 0, 0, state.shape[1] - table.shape[1]))
            + place(state)
            for table, place, state in zip(self.tables, self.places, states, strict=True)
        ]
