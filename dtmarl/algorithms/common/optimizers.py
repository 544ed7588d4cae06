"""Adam, and Muon (Jordan et al., 2024): momentum whose steps are made nearly orthogonal.

Torch wraps its optimisers' methods to hide them from its compiler, which takes seconds to import.
Nothing here is compiled, so these two classes take the methods unwrapped.
"""

import inspect
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.9
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
_STEPS = 5


def is_hidden_matrix(weight: Tensor, narrow: int = 4) -> bool:
    """Whether Muon suits a weight. Biases and narrow input or output layers are left to Adam."""
    return weight.ndim == 2 and min(weight.shape) > narrow


class Adam(torch.optim.Adam):
    add_param_group = inspect.unwrap(torch.optim.Adam.add_param_group)
    step = torch.no_grad()(inspect.unwrap(torch.optim.Adam.step))


class Muon(torch.optim.Optimizer):
    """For weight matrices. `torch.optim.Muon` takes them one by one in bfloat16, which for many
    small ones on a CPU is a quarter of a training iteration; this stacks those of one shape."""

    add_param_group = inspect.unwrap(torch.optim.Optimizer.add_param_group)

    def __init__(self, groups: Iterable[dict[str, Any]], weight_decay: float) -> None:
        """Steps do not shrink with the gradient, so without decay the weights grow for ever."""
        super().__init__(groups, {"lr": 0.0})
        self.weight_decay = weight_decay

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            by_shape = defaultdict(list)
            for matrix in group["params"]:
                if matrix.grad is not None:
                    by_shape[matrix.shape].append(matrix)
            for (rows, columns), matrices in by_shape.items():
                steps = _orthogonalise(torch.stack([self._look_ahead(each) for each in matrices]))
                rate = group["lr"] * max(1, rows / columns) ** 0.5
                for matrix, step in zip(matrices, steps, strict=True):
                    matrix.mul_(1 - group["lr"] * self.weight_decay).sub_(step, alpha=rate)

    def _look_ahead(self, matrix: Tensor) -> Tensor:
        """Nesterov's momentum."""
        assert matrix.grad is not None
        state = self.state[matrix]
        if not state:
            state["momentum"] = torch.zeros_like(matrix)
        return matrix.grad.lerp(state["momentum"].lerp_(matrix.grad, 1 - _MOMENTUM), _MOMENTUM)


def _orthogonalise(x: Tensor) -> Tensor:
    """Push the singular values of each matrix of a stack towards 1."""
    if x.shape[1] > x.shape[2]:
        return _orthogonalise(x.mT).mT
    a, b, c = _NEWTON_SCHULZ
    x = x / torch.linalg.matrix_norm(x, keepdim=True).clamp(min=1e-7)
    for _ in range(_STEPS):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
