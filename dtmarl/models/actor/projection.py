"""Between the actor's tensors and the environment's actions and feasibility projection."""

import numpy as np
import torch
from torch import Tensor

from dtmarl.env.actions import JointAction, open_hosts, seat_twins
from dtmarl.models.features import Features


def hosts_from(score: Tensor, x: Features) -> Tensor:
    """The hosts that the feasibility projection opens: (N, B) of 0 and 1."""
    capacity = x.capacity.cpu().numpy().astype(np.int64)
    return torch.from_numpy(open_hosts(score.detach().cpu().numpy(), capacity, x.devices)).to(score)


def joint_action(score: Tensor, bids: Tensor) -> JointAction:
    access_bid, twin_bid = bids.cpu().numpy().astype(float).transpose(1, 0, 3, 2)
    return JointAction(score.cpu().numpy().astype(float), access_bid, twin_bid)


def scores_for(hosts: Tensor, score: Tensor) -> Tensor:
    """Scores that open `hosts`, and if those lack the capacity, more in the order of `score`."""
    return hosts - 0.5 + 0.4 * (score.detach() / 100).tanh()


def project(x: Features, hosts: Tensor, bids: Tensor) -> Tensor:
    """The stations (N, S, 2, K) that bids (N, S, 2, B, K) lead to in the environment."""
    chosen = bids.argmax(3)
    seats = (hosts * x.capacity[:, None]).long()
    twins = torch.zeros_like(seats).scatter_add_(
        2, chosen[:, :, 1], torch.ones_like(chosen[:, :, 1])
    )
    is_overbooked = (twins > seats).any(2) & (seats.sum(2) >= x.devices)
    if is_overbooked.any():
        twin_bids = bids[:, :, 1][is_overbooked].transpose(1, 2).cpu().numpy()
        seated = seat_twins(twin_bids, seats[is_overbooked].cpu().numpy())
        chosen[:, :, 1][is_overbooked] = torch.from_numpy(seated).to(chosen)
    return chosen
