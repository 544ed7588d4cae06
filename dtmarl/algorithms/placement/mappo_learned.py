"""MAPPO's actor update when the objective's form is unknown.

One reward for all devices' choices together is too weak a signal for that. As in COMA (Foerster et
al., 2018), a learned critic compares each choice with the device's others while the rest stay
fixed. What the critic fails to predict of the real return is learned as in plain PPO.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from dtmarl.algorithms.common.settings import MappoSettings
from dtmarl.algorithms.placement.clipping import clipped_gain
from dtmarl.algorithms.placement.counterfactuals import single_changes
from dtmarl.algorithms.placement.experience import Experience, sampled_tensors
from dtmarl.algorithms.placement.host_sets import host_loss
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.features import Features

_ALTERNATIVES = 20  # single changes that are priced for each sampled action
_LARGEST_RESIDUAL = 5.0  # in the units of `Features`


def actor_loss(
    actor: Actor,
    value_of: Callable[[Features, Tensor, Tensor], Tensor],
    algo: MappoSettings,
    batch: Experience,
    x: Features,
    returns: Tensor,
    entropy: float,
    rng: np.random.Generator,
) -> Tensor:
    """`returns` (N, H, D) are those of the D sets of bids under each of the H sets of hosts."""
    assert batch.draws is not None and batch.bids is not None
    hosts, chosen, _ = sampled_tensors(batch, x)
    host_sets = hosts[:, :: algo.bid_draws]
    bids = actor.bid(x.repeat(algo.host_draws), host_sets.flatten(0, 1))
    old = torch.from_numpy(batch.bids.log_p).to(bids).flatten(0, 1)
    log_ratio, old = (each.repeat_interleave(algo.bid_draws, 0) for each in (bids - old, old))
    drawn = torch.from_numpy(batch.draws.wanted).to(bids.device).flatten(0, 1)[:, :, None]

    with torch.no_grad():
        each = x.repeat(hosts.shape[1])
        winning = old.scatter_add(2, drawn, torch.full_like(old, 100))
        picked, added = single_changes(
            value_of, each, hosts.flatten(0, 1), old, winning, _ALTERNATIVES, rng
        )
        added = added + entropy * (old - old.gather(2, drawn)).flatten(1).gather(1, picked)
        residual = returns.flatten(1) - value_of(x, hosts, chosen)
        surprise = (residual.mean(1, keepdim=True) - residual).clamp(
            -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL
        )
    # The clipped objective as an expectation over the old policy, in place of one sample of it.
    chance = old.flatten(1).gather(1, picked).exp()
    gain = (chance * clipped_gain(log_ratio.flatten(1).gather(1, picked), -added, algo.clip)).sum(1)
    gain = gain + clipped_gain(
        log_ratio.gather(2, drawn).flatten(1), surprise.view(-1, 1), algo.clip
    ).sum(1)

    # The further sets of hosts were not drawn from the policy, so no ratio applies to them.
    best = returns.amin(2)
    preferred = torch.sigmoid((best[:, :1] - best[:, 1:]) / algo.host_temperature)
    change = host_sets[:, 1:] - host_sets[:, :1]
    priorities, scores = actor.rank(x)
    return host_loss(priorities, scores, change, preferred) - gain.mean() / x.devices
