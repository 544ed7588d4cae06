"""The gradient of one batch, from one process or from several."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch

from dtmarl.algorithms.common.replay import rows
from dtmarl.network.seeding import Stream, generator
from dtmarl.storage.tensor_file import Arrays

if TYPE_CHECKING:
    from dtmarl.algorithms.rllib.remote_learners import RemoteLearners


class _Part(NamedTuple):
    losses: dict[str, float]
    reached: list[int]  # the weights that have a gradient, by their place in `module.trained`
    gradient: Any  # those gradients, end to end


@dataclass(frozen=True)
class Gradients:
    """Several `learners` each take an equal slice of the batch, and are summed in their order.

    One learner keeps the whole update: on a small network, giving an idle runner the hosts' and the
    critic's part costs more in messages than it saves.
    """

    module: Any
    batch: Arrays
    iteration: int
    learners: int = 1
    remote: "RemoteLearners | None" = None

    def __call__(self, networks: Sequence[str]) -> dict[str, float]:
        """Set `.grad` of these networks' weights, and of no others. Returns their losses."""
        module, count = self.module, rows(self.batch)
        if self.learners == 1:
            return _backward(self.iteration, self.batch, networks, 0, 1.0, module)
        slices = np.array_split(range(count), min(self.learners, count))
        work = [
            ({name: each[own] for name, each in self.batch.items()}, networks, n, len(own) / count)
            for n, own in enumerate(slices)
        ]
        jobs = [partial(_part, self.iteration, *each) for each in work]
        parts = self.remote.share(module, jobs) if self.remote else [job(module) for job in jobs]
        losses: dict[str, float] = defaultdict(float)
        for part in parts:
            weights = [module.trained[each] for each in part.reached]
            pieces = torch.tensor(part.gradient).split([each.numel() for each in weights])
            for weight, piece in zip(weights, pieces, strict=True):
                piece = piece.view_as(weight)
                weight.grad = piece if weight.grad is None else weight.grad + piece
            for name, value in part.losses.items():
                losses[name] += value
        return dict(sorted(losses.items()))


def _backward(
    iteration: int, batch: Arrays, networks: Sequence[str], number: int, share: float, module: Any
) -> dict[str, float]:
    method = module.method
    for weight in module.trained:
        weight.grad = None
    position = (1, number) if number else (1,)
    rng = generator(method.task.seed, Stream.LEARNING, iteration % 2**32, *position)
    terms = method.losses(module.networks, batch, networks, iteration, rng)
    total = share * torch.stack([each for _, each in terms if each.requires_grad]).sum()
    total.backward(inputs=method.weights_of(module.networks, networks))
    losses: dict[str, float] = defaultdict(float)
    for name, term in terms:
        losses[name] += share * term.item()
    return dict(sorted(losses.items()))


def _part(*arguments: Any) -> _Part:
    """`_backward`, with the gradients taken off the module again."""
    losses, weights = _backward(*arguments), arguments[-1].trained
    reached = [n for n, each in enumerate(weights) if each.grad is not None]
    gradient = torch.cat([weights[n].grad.reshape(-1) for n in reached]).numpy()
    for weight in weights:
        weight.grad = None
    return _Part(losses, reached, gradient)
