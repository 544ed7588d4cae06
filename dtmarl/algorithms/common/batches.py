"""What an algorithm learns from. In every tensor, a row is one step of all agents."""

from dataclasses import dataclass

import torch
from torch import Tensor

from dtmarl.models.mlp_critic import Observed


@dataclass(frozen=True)
class Samples:
    """N steps, as the losses of an on-policy algorithm get them.

    Attributes:
        now: The `observation`, `state` and `present` that the agents acted on.
        action: (N, action_size) what `explore` returned, or the random action played instead.
        acts: (N, agents) 1 for the agents that acted.
        extra: The columns that the algorithm's `prepare` added, by name.
    """

    now: Observed
    action: Tensor
    acts: Tensor
    extra: dict[str, Tensor]

    def mean(self, values: Tensor) -> Tensor:
        """The mean of `values` (N, agents) over the agents that acted."""
        return (values * self.acts).sum() / self.acts.sum()


@dataclass(frozen=True)
class Transitions(Samples):
    """N steps with what followed them, so that a TD target is reward + discount x V(next).

    Attributes:
        reward: (N, agents) the reward, or the discounted sum of `n_step` rewards.
        discount: (N, agents) gamma to the power of those steps, and 0 if the agent terminated.
        next: What was observed after them. A truncated agent is still present there.
    """

    reward: Tensor
    discount: Tensor
    next: Observed

    def discounted_sums(self, terms: Tensor, factor: float) -> Tensor:
        """For each row and agent, `terms` (N, agents) summed until that agent's episode ends.

        Only for the rows that `prepare` gets, which are in the order of time.
        """
        acts = self.acts.cpu().numpy()
        sums, goes_on = terms.cpu().numpy() * acts, factor * acts[:-1] * acts[1:]
        for row in range(len(sums) - 2, -1, -1):
            sums[row] += goes_on[row] * sums[row + 1]
        return torch.from_numpy(sums).to(self.acts)
