"""A plain network in torch as a `Team`."""

from typing import Any

import numpy as np
import torch

from dtmarl.env.spaces import GymSpaces, sizes_of
from dtmarl.models.flat import FlatActor
from dtmarl.models.mlp import MlpActor
from dtmarl.models.torch_state import one_thread
from dtmarl.policies.learned.agents import Generators, Team


def team_of(actor: MlpActor) -> Team:
    def step(seen: np.ndarray, memory: np.ndarray, rngs: Generators | None) -> Any:
        with one_thread(), torch.no_grad():
            row = actor.row(*(torch.from_numpy(x).to(actor.owner.device) for x in (seen, memory)))
            actions = actor.sample(row, rngs) if rngs else actor.greedy(actor(row))
            return actions.cpu().numpy(), actor.remember(row).cpu().numpy()

    own, why_greedy = actor.settings, ""
    if own.gives_values:
        why_greedy = "a policy that takes its largest Q-value"
    elif own.squash and not own.spreads and actor.is_continuous.all():
        why_greedy = "a deterministic policy"
    return Team(
        step,
        own.spaces,
        own.environment,
        actor.memory_size,
        own.starts_in_bounds,
        own.masks_in_infos,
        own.sees_snapshots and own.actions == "bids",
        why_greedy,
    )


def flat_team(actor: FlatActor, spaces: GymSpaces) -> Team:
    def step(seen: np.ndarray, memory: np.ndarray, rngs: Generators | None) -> Any:
        own = torch.from_numpy(seen[:, : sizes.observation_size]).unflatten(1, (len(spaces), -1))
        with one_thread(), torch.no_grad():
            return actor.by_station(own).flatten(1).numpy(), memory

    sizes = sizes_of(spaces, "our environment")
    why_greedy = "a policy of ippo, whose file holds no spreads"
    on_bids = actor.settings.actions == "bids"
    return Team(step, sizes, "our environment", on_bids=on_bids, why_greedy=why_greedy)
