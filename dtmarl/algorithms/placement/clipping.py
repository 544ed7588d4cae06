"""PPO's clipped surrogate objective (Schulman et al., 2017)."""

import torch
from torch import Tensor


def clipped_gain(log_ratio: Tensor, advantage: Tensor, clip: float) -> Tensor:
    ratio = log_ratio.clamp(max=3).exp()
    return torch.minimum(ratio * advantage, ratio.clamp(1 - clip, 1 + clip) * advantage)
