"""Single agents of a plain actor: who shares weights, and what one of them does."""

import re
from collections import defaultdict
from typing import Any

import torch
from gymnasium.spaces import Discrete
from torch import Tensor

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


def infer(actor: MlpActor, index: int, space: Any, observation: Any) -> tuple[Tensor, Tensor]:
    """One agent's columns of the greedy action, and RLlib's `action_dist_inputs`.

    Those are logits, or a Gaussian's means and log spreads for actions scaled to [-1, 1].
    """
    settings = actor.settings
    own, place = settings.spaces.agents[index], settings.spaces.action_slices[index]
    if isinstance(observation, dict | tuple):
        raise UserError("flatten each observation first, with gymnasium.spaces.flatten")
    seen = torch.as_tensor(observation).cpu()
    if isinstance(space, Discrete) and seen.ndim == 1:
        seen = torch.eye(own.observation_size)[seen.long() - int(space.start)]
    if seen.ndim < 2 or seen[0].numel() != own.observation_size:
        raise UserError(f"obs has shape {tuple(seen.shape)}, not (N, {own.observation_size})")
    row = actor.owner.new_zeros(len(seen), settings.spaces.observation_size)
    row[:, settings.spaces.observation_slices[index]] = seen.flatten(1).to(row)
    outputs, log_std = actor.with_log_std(row)
    actions = actor.greedy(outputs)[:, place]
    if own.is_discrete:
        return actions, outputs[:, place]
    log_std = log_std.expand_as(outputs)[:, place]
    if settings.squash and not settings.spreads:
        log_std = torch.full_like(log_std, _NO_SPREAD)
    return actions, torch.cat([actions, log_std], 1)
