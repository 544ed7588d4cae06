"""The networks of task=scheduling. They treat all devices alike, and so fit any K and B."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from dtmarl.models.layers import ReturnScale, perceptron
from dtmarl.models.mlp_critic import Critic, Observed
from dtmarl.models.mlp_settings import MlpSettings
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


class DeviceCritic(Critic):
    """For scheduling, whose cost is a mean over devices: so is V, with one network for them all.

    Q adds what the polls change, from the mean over stations of a code of the polled device.
    """

    def __init__(
        self, team: MlpSettings, returns: ReturnScale, actions: bool, widths: Sequence[int]
    ) -> None:
        super().__init__(team, 0, returns)
        assert team.game is not None
        self._layout, self._spaces = team.game.layout, team.spaces
        features, width = self._layout.features, widths[-1]
        self.of_device = perceptron([features, *widths, 1], last_gain=0.1)
        if actions:
            self.of_poll = perceptron([features + self._layout.powers, *widths, width], 1.0)
            self.of_polls = perceptron([width, width, 1], last_gain=0.1)

    def forward(self, seen: Observed, actions: Tensor | None = None) -> Tensor:
        value = self._value(seen)
        if actions is not None:
            value = value + self.of_polls(self._codes(seen, actions).mean(1))
        return value.expand_as(seen.present)

    def each_alone(self, seen: Observed, actions: Tensor, others: Tensor) -> Tensor:
        """Linear in the one-hot, so that its gradient compares the choices' own values."""
        with torch.no_grad():
            choices = self.each_choice(seen, others)
        return (actions * choices) @ self.owner

    def each_choice(self, seen: Observed, others: Tensor) -> Tensor:
        own = self._coded(seen, torch.eye(self._layout.actions).to(others))
        codes = self._codes(seen, others)[:, :, None]
        mean = codes.mean(1, keepdim=True) + (own - codes) / codes.shape[1]
        return self._value(seen) + self.of_polls(mean).flatten(1)

    def observe(self, seen: Observed) -> None:
        """The features are scaled already."""

    def _value(self, seen: Observed) -> Tensor:
        devices = seen.state[:, : self._spaces.state_size].unflatten(1, (-1, self._layout.features))
        return self.of_device(devices).mean(1)

    def _codes(self, seen: Observed, actions: Tensor) -> Tensor:
        return self._coded(seen, actions.unflatten(1, (-1, 1, self._layout.actions)))[:, :, 0]

    def _coded(self, seen: Observed, actions: Tensor) -> Tensor:
        """(N, B, M, width), for M one-hot actions of each station."""
        stations = seen.observation[:, : self._spaces.observation_size]
        places = places_in(stations.unflatten(1, (len(self._spaces.agents), -1)), self._layout)
        polls = actions[..., 1:].unflatten(-1, self._layout)
        device = polls.sum(-1) @ places
        return self.of_poll(torch.cat([device, polls.sum(-2).expand(*device.shape[:-1], -1)], -1))
