"""The plain network that stock PPO trains: one agent's observation in, its action out."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from dtmarl.config.settings import Count, Settings
from dtmarl.env.actions import JointAction
from dtmarl.env.observations import no_deployment, observations
from dtmarl.env.prices import Actions
from dtmarl.errors import UserError
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot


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

    def act(self, scenario: Scenario, snapshot: Snapshot) -> JointAction:
        """As a placement policy that bids."""
        own = self.settings
        if (snapshot.devices, snapshot.stations) != (own.devices, own.stations):
            raise UserError(
                f"an ippo policy on bids fits only the {own.devices} devices and {own.stations} "
                f"stations it was trained with, not {snapshot.devices} and {snapshot.stations}"
            )
        x = torch.from_numpy(observations(snapshot, no_deployment(snapshot)))
        return JointAction.from_vectors(self.by_station(x).double().numpy())
