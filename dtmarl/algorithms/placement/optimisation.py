"""The optimisers of the structured actor and its critic, and one step of them."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import nn

from dtmarl.algorithms.common.method import Optimizers, clip_gradients
from dtmarl.algorithms.common.optimizers import Adam, Muon, is_hidden_matrix
from dtmarl.algorithms.placement.settings import StructuredSettings
from dtmarl.models.placement.actors.general import GeneralActor

_WARMUP_ITERATIONS = 30
_FINAL_RATE = 0.01
_MAX_GRADIENT_NORM = 0.5
_AVERAGING_RATE = 0.05  # at which the general actor's copy of the critic follows the critic


def new_optimizers(module: Any, matrix_decay: float) -> Optimizers:
    found: dict[str, torch.optim.Optimizer] = {}
    matrices = []
    for name in ("actor", "critic"):
        weights = [each for each in getattr(module, name).parameters() if each.requires_grad]
        matrices += [each for each in weights if is_hidden_matrix(each)]
        others = [each for each in weights if not is_hidden_matrix(each)]
        found[name] = Adam(others, betas=(0.9, 0.99), fused=True)
    return found | {"matrices": Muon([{"params": matrices}], matrix_decay)}


def set_rates(
    optimizers: Optimizers, settings: StructuredSettings, iteration: int, remaining: float
) -> None:
    decay = _FINAL_RATE + (1 - _FINAL_RATE) * remaining
    warmup = min(1, (max(iteration, 0) + 1) / _WARMUP_ITERATIONS)
    rates = {
        "actor": settings.learning_rate * warmup,
        "matrices": settings.matrix_learning_rate * warmup,
        "critic": settings.critic_learning_rate,
    }
    for name, optimizer in optimizers.items():
        optimizer.param_groups[0]["lr"] = rates[name] * decay


def step(module: Any, optimizers: Optimizers, iteration: int) -> None:
    """Weights without a gradient stay as they are, and so does their optimisers' state."""
    # Each part by itself, because their losses are on different scales.
    for part in (module.actor.hosts, module.actor.bids, *module.critic.children()):
        clip_gradients(part.parameters(), _MAX_GRADIENT_NORM, iteration)
    for optimizer in optimizers.values():
        optimizer.step()
    if isinstance(module.actor, GeneralActor):
        soft_update(module.actor.critic, module.critic, _AVERAGING_RATE)


def target_of(network: nn.Module) -> nn.Module:
    return copy.deepcopy(network).requires_grad_(False)


@contextmanager
def frozen(network: nn.Module) -> Iterator[None]:
    """An actor's loss must not train the critic to agree with it."""
    network.requires_grad_(False)
    try:
        yield
    finally:
        network.requires_grad_(True)


@torch.no_grad()
def soft_update(target: nn.Module, network: nn.Module, rate: float) -> None:
    """Polyak averaging: each weight moves `rate`, tau, of the way to its namesake in `network`."""
    ours, theirs = dict(target.named_parameters()), dict(network.named_parameters())
    torch._foreach_lerp_([*ours.values()], [theirs[name] for name in ours], rate)
