"""What all the losses of one update read."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dtmarl.algorithms.placement.experience import Experience
from dtmarl.models.placement.features import Features
from dtmarl.network.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Update:
    """The networks, and a batch of N states with S sampled actions in each."""

    module: Any  # the networks, by name
    settings: Any  # the algorithm's
    scenario: Scenario
    discount: float  # of the cost-to-go; 0 if no action affects a later slot
    entropy: float  # the weight of the bonus
    rng: np.random.Generator
    batch: Experience

    @cached_property
    def x(self) -> Features:
        return self.module.actor.observe(self.scenario, self.batch.snapshot)

    @cached_property
    def next_x(self) -> Features:
        """The N x S next states, or only N if the actions make no difference to them."""
        snapshot = self.batch.after_each_action() if self.discount else self.batch.next_snapshot
        return self.module.actor.observe(self.scenario, snapshot)

    @cached_property
    def sampled(self) -> tuple[Tensor, Tensor, Tensor]:
        """Hosts (N, S, B), chosen stations (N, S, 2, K), and costs (N, S) in the units of `x`."""
        x, actions = self.x, self.batch.actions
        chosen = torch.from_numpy(np.stack([actions.access, actions.twin], 2)).to(x.unit.device)
        cost = torch.from_numpy(actions.cost).to(x.unit) * x.devices / x.unit[:, None]
        return torch.from_numpy(actions.hosts).to(cost), chosen, cost
