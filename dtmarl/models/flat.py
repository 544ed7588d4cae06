"""The plain network that stock PPO trains: one agent's observation in, its action out."""

from itertools import pairwise

from torch import Tensor, nn

from dtmarl.config.settings import Count, Settings
from dtmarl.env.prices import Actions


class FlatSettings(Settings):
    devices: Count
    stations: Count
    widths: tuple[Count, ...]  # from the observation to the action
    actions: Actions = "bids"


class FlatActor(nn.Module):
    def __init__(self, settings: FlatSettings) -> None:
        super().__init__()
        self.settings = settings
        self.layers = nn.ModuleList(nn.Linear(*sizes) for sizes in pairwise(settings.widths))

    def by_station(self, seen: Tensor) -> Tensor:
        """PPO's logits, or the mean of its Gaussian, clipped to the space as RLlib clips it."""
        *hidden, last = self.layers
        for layer in hidden:
            seen = layer(seen).tanh()
        return last(seen) if self.settings.actions == "discrete" else last(seen).clamp(-1, 1)
