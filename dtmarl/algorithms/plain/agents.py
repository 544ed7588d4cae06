"""Single agents of a plain actor: who shares weights, and what one of them does."""

import math
import re
from collections import defaultdict
from typing import Any

import numpy as np
import torch
from gymnasium import spaces as gym
from gymnasium.vector.utils import batch_space, iterate
from torch import Tensor, nn

from dtmarl.env.action_spaces import ActionSpace, assemble
from dtmarl.env.rows import MASK_KEYS, masks_in
from dtmarl.env.spaces import Spaces
from dtmarl.errors import UserError
from dtmarl.models.mlp import MlpActor

Groups = dict[str, tuple[int, ...]]

_NO_SPREAD = -20.0  # the log spread that stands for a deterministic policy


def groups(spaces: Spaces, given: Groups | None, share_weights: bool) -> Groups:
    """Unless `given`, agents with equal spaces whose names differ only in a final number."""
    kinds = [each.model_copy(update={"name": ""}) for each in spaces.agents]
    if given is not None:
        for policy, members in given.items():
            if len({kinds[index] for index in members}) > 1:
                raise UserError(f"the agents of the policy {policy} have different spaces")
        return given
    found = defaultdict(list)
    for index, agent in enumerate(spaces.agents):
        role = re.sub(r"\d+$", "", agent.name) if share_weights else index
        found[role, kinds[index]].append(index)
    return {spaces.agents[each[0]].name: tuple(each) for each in found.values()}


def infer(actor: MlpActor, index: int, spaces: tuple[Any, Any], batch: Any) -> dict[str, Any]:
    """RLlib's outputs for one agent. Flat observations pass only through torch, and can be traced.

    `action_dist_inputs` are logits, then a Gaussian's means and log spreads, scaled to [-1, 1].
    """
    settings, (space, action_space) = actor.settings, spaces
    sizes, columns = settings.spaces, ActionSpace(action_space, settings.starts_in_bounds)
    seen, forbidden = _observed(space, columns, batch)
    observed, place = sizes.observation_slices[index], sizes.action_slices[index]
    parts = [_placed(seen, observed, sizes.observation_size)]
    parts += [_placed(forbidden, place, sizes.mask_size)] if sizes.mask_size else []
    remembered = slice(index * settings.memory, (index + 1) * settings.memory)
    if settings.memory:
        if "state_in" not in batch:
            raise UserError('a recurrent actor needs "state_in": zeros at first, then "state_out"')
        parts.append(_placed(torch.as_tensor(batch["state_in"]), remembered, actor.memory_size))
    row = actor.row(*(each.to(actor.owner) for each in parts))
    outputs, log_std = actor.with_log_std(row)
    actions = actor.greedy(outputs)[:, place]
    if settings.squash and not settings.spreads:
        log_std = torch.full_like(log_std, _NO_SPREAD)
    inputs, log_std = [], log_std.expand_as(outputs)[:, place]
    for leaf in columns.leaves:
        given = [outputs[:, place]] if leaf.choices else [actions, log_std]
        inputs += [each[:, leaf.place] for each in given]
    found = {
        "actions": assemble(action_space, columns.leaf_values(actions.cpu(), torch)),
        "action_dist_inputs": torch.cat(inputs, 1),
    }
    return found | ({"state_out": actor.remember(row)[:, remembered]} if settings.memory else {})


def _observed(space: Any, columns: ActionSpace, batch: Any) -> tuple[Tensor, Tensor]:
    """The flat observations, and the choices that a mask in them or beside them forbids."""
    given, size = batch["obs"], gym.flatdim(space)
    if isinstance(given, dict | tuple):
        given = np.array([gym.flatten(space, each) for each in iterate(batch_space(space), given)])
    seen = torch.as_tensor(given)
    if isinstance(space, gym.Discrete) and seen.ndim == 1:
        seen = torch.eye(size)[seen.long() - int(space.start)]
    if seen.ndim < 2 or math.prod(seen.shape[1:]) != size:
        raise UserError(f"obs has shape {tuple(seen.shape)}, not (N, {size})")
    seen, choices = seen.flatten(1).float(), torch.eye(columns.size)[columns.is_choice]
    masks = [torch.as_tensor(each).flatten(1).float() for _, each in masks_in(batch)]
    start = 0
    for key, member in space.spaces.items() if isinstance(space, gym.Dict) else ():
        start += gym.flatdim(member)
        if key in MASK_KEYS and gym.flatdim(member) == len(choices):
            masks.append(seen[:, start - len(choices) : start])
    forbidden = sum(((1 - mask) @ choices for mask in masks), seen[:, :1] * choices.sum(0) * 0)
    return seen, forbidden.clamp(0, 1)


def _placed(values: Tensor, place: slice, size: int) -> Tensor:
    return nn.functional.pad(values, (place.start, size - place.stop))
