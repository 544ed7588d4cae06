"""Identity embeddings, for an objective that treats some devices or stations differently."""

import torch
from torch import Tensor, nn

from dtmarl.models.placement.features import GeneralFeatures

_SCALE = 3.0  # Adam moves a weight by about its learning rate, so this speeds up the embeddings


class Labels(nn.Module):
    """A learned vector for each device's and station's number, position and velocity.

    `size` is how many devices and stations have an embedding. Any further ones get the vector 0.
    """

    def __init__(self, width: int, size: tuple[int, int]) -> None:
        super().__init__()
        # The extra axis keeps these embeddings away from Muon, which takes every matrix.
        self.tables = nn.ParameterList(torch.zeros(1, count, width) for count in size)
        self.places = nn.ModuleList(nn.Linear(inputs, width, bias=False) for inputs in (5, 2))

    def forward(self, x: GeneralFeatures) -> list[Tensor]:
        """The vectors of the devices (N, K, width) and of the stations (N, B, width)."""
        device, station = (
            torch.arange(each.shape[1], device=each.device)
            for each in (x.device_xy_km, x.station_xy_km)
        )
        return [
            self.of_devices(device, x.device_xy_km, x.velocity_mps),
            self.of_stations(station, x.station_xy_km),
        ]

    def of_devices(self, number: Tensor, xy_km: Tensor, velocity_mps: Tensor) -> Tensor:
        velocity = velocity_mps / 8
        speed = velocity.norm(dim=-1, keepdim=True)
        return self._vector(0, number, torch.cat([2 * xy_km - 1, velocity, speed], -1))

    def of_stations(self, number: Tensor, xy_km: Tensor) -> Tensor:
        return self._vector(1, number, 2 * xy_km - 1)

    def _vector(self, kind: int, number: Tensor, state: Tensor) -> Tensor:
        table = nn.functional.pad(self.tables[kind][0], (0, 0, 0, 1))
        row = table.index_select(0, number.long().clamp(max=len(table) - 1))
        return _SCALE * row + self.places[kind](state)
