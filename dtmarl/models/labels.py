"""Telling devices and stations apart, for an objective that does: a priority class, a district."""

import torch
from torch import Tensor, nn

from dtmarl.models.features import GeneralFeatures

_SCALE = 3.0  # of the tables, whose rows Adam moves by about its learning rate


class Labels(nn.Module):
    """A learned vector for each number of a device or station, plus one for its position.

    `size` is the K and B that have numbers of their own. Any further ones share the vector 0.
    """

    def __init__(self, width: int, size: tuple[int, int]) -> None:
        super().__init__()
        # With an axis to spare, so that they are not taken for hidden layers.
        self.tables = nn.ParameterList(torch.zeros(1, count, width) for count in size)
        self.places = nn.ModuleList(nn.Linear(2, width, bias=False) for _ in size)

    def forward(self, x: GeneralFeatures) -> list[Tensor]:
        """The vectors of the devices (N, K, width) and of the stations (N, B, width)."""
        return [
            _SCALE * nn.functional.pad(table, (0, 0, 0, xy_km.shape[1] - table.shape[1]))
            + place(2 * xy_km - 1)
            for table, place, xy_km in zip(
                self.tables, self.places, (x.device_xy_km, x.station_xy_km), strict=True
            )
        ]
