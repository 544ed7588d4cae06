"""The networks of task=scheduling. They treat all devices alike, and so fit any K and B."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dtmarl.models.layers import perceptron
from dtmarl.scheduling.observations import Layout


def places_in(observation: Tensor, layout: Layout) -> Tensor:
    """(..., places, F), from flat observations, which begin with the action mask."""
    features = observation[..., layout.actions : layout.actions + layout.places * layout.features]
    return features.reshape(*features.shape[:-1], layout.places, layout.features)


class DeviceScorer(nn.Module):
    """A station's outputs. One network scores each device at each power, given the sum of all its
    devices' codes. The score of idling comes from that sum alone."""

    def __init__(self, layout: Layout, inputs: int, hidden: Sequence[int]) -> None:
        super().__init__()
        self._layout, self._observed = layout, layout.actions + layout.places * layout.features
        first, rest = hidden[0], hidden[1:] or hidden
        self.encoder = nn.Sequential(*perceptron([layout.features, first], 2**0.5), nn.ReLU())
        self.of_device = nn.Linear(first, rest[0])
        self.of_station = nn.Linear(first + inputs - self._observed, rest[0])  # and any agent ID
        self.polls, self.idle = (
            nn.Sequential(nn.ReLU(), *perceptron([*rest, size], 0.01))
            for size in (layout.powers, 1)
        )

    def forward(self, x: Tensor) -> Tensor:
        places = places_in(x, self._layout)
        codes = self.encoder(places)
        summed = (places[..., :1].transpose(1, 2) @ codes)[:, 0] / self._layout.places
        station = self.of_station(torch.cat([summed, x[:, self._observed :]], 1))
        polls = self.polls(self.of_device(codes) + station[:, None])
        return torch.cat([self.idle(station), polls.flatten(1)], 1)
