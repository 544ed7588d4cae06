"""Learning which stations host, from comparisons between sets of hosts."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.network.batch import Floats

_NEIGHBOUR_NOISE = 2.0  # the scale of the Gumbel noise with which neighbours are sampled


def host_loss(priorities: Tensor, scores: Tensor, change: Tensor, preferred: Tensor) -> Tensor:
    """Fit every ranking round's outputs (rounds, N, B) to the probability `preferred`
    (N, neighbours) that each `change` (N, neighbours, B) of the hosts is an improvement.

    Swapping two hosts trains the priorities. Opening or closing one trains the scores.
    """
    by_priority, by_score = ((change * each[:, :, None]).sum(3) for each in (priorities, scores))
    priority_error, score_error = (
        nn.functional.binary_cross_entropy_with_logits(
            logit, preferred.expand_as(logit), reduction="none"
        )
        for logit in (by_priority, by_score)
    )
    is_swap = change.sum(2) == 0
    # If a host ranks below a closed station, a swap trains the scores too. Closing that host alone
    # may leave too little capacity, so its score would otherwise never fall.
    is_out_of_order = by_priority[-1] > 0
    return (priority_error * is_swap + score_error * (~is_swap | is_out_of_order)).mean()


def neighbouring_hosts(
    hosts: Tensor,
    priority: Tensor,
    score: Tensor,
    neighbours: int,
    rng: np.random.Generator,
    jumps: bool = False,
) -> Tensor:
    """Sets (N, neighbours, B) that the actor nearly chose: alternately with one host swapped for
    another, and with one station opened or closed.

    With `jumps`, every third has `any_number` of hosts instead.
    """
    hosts, priority, score = (
        each[:, None].expand(-1, neighbours, -1) for each in (hosts, priority, score)
    )

    def sample_one(logit: Tensor, among: Tensor) -> Tensor:
        noisy = logit + _NEIGHBOUR_NOISE * noise(rng.gumbel, logit) - 1e6 * (1 - among)
        return torch.zeros_like(noisy).scatter_(2, noisy.argmax(2, keepdim=True), 1) * among

    swapped = hosts - sample_one(-priority, hosts) + sample_one(priority, 1 - hosts)
    flipped = (hosts - sample_one(-score.abs(), torch.ones_like(hosts))).abs()
    swapped[:, 1::2] = flipped[:, 1::2]
    if jumps:
        swapped[:, 2::3] = any_number(score, rng)[:, 2::3]
    return swapped


def any_number(score: Tensor, rng: np.random.Generator) -> Tensor:
    """The stations with the highest `score` (..., B), with every number of them equally likely.

    An objective can have several good numbers of hosts, with poor ones between.
    """
    rank = score.argsort(dim=-1, descending=True, stable=True).argsort(-1)
    count = rng.integers(score.shape[-1], size=(*score.shape[:-1], 1))
    return (rank <= torch.from_numpy(count).to(rank)).to(score)


def noise(sample: Callable[..., Floats], like: Tensor) -> Tensor:
    return torch.from_numpy(sample(size=like.shape)).to(like)
