"""Building blocks shared by the actor and the critics."""

from typing import Any

import torch
from torch import Tensor, nn


class Mlp(nn.Module):
    """One hidden layer over the last axis."""

    def __init__(self, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.first = nn.Linear(inputs, hidden)
        self.second = nn.Linear(hidden, outputs)

    def forward(self, x: Tensor, bias: Tensor | None = None) -> Tensor:
        """`bias` is added to the hidden layer's input."""
        # Calling the layers as modules would double the time of one small decision.
        linear = nn.functional.linear
        hidden = linear(x, self.first.weight, self.first.bias)
        hidden = nn.functional.silu(hidden if bias is None else hidden + bias)
        return linear(hidden, self.second.weight, self.second.bias)


class PairLinear(nn.Linear):
    """A linear layer over the channels of (C, N, B, K).

    With the channels first, it is one matrix product for all N snapshots, and concatenating its
    inputs is a plain copy.
    """

    def forward(self, x: Tensor) -> Tensor:
        y = torch.addmm(self.bias.unsqueeze(1), self.weight, x.flatten(1))
        return y.view(-1, *x.shape[1:])


class PairMlp(nn.Module):
    """An `Mlp` over the channels of (C, N, B, K)."""

    def __init__(self, inputs: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.first = PairLinear(inputs, hidden)
        self.second = PairLinear(hidden, outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self.second(nn.functional.silu(self.first(x)))


def channels(*arrays: Tensor, dim: int) -> Tensor:
    """Broadcast arrays against each other and stack them along a new axis."""
    full = torch.broadcast_tensors(*arrays)
    if torch.onnx.is_in_onnx_export():  # in ONNX, broadcasting costs two operations for every array
        shapes = [[int(size) for size in each.shape] for each in (full[0], *arrays)]
        if shapes[0] in shapes[1:]:
            like = arrays[shapes.index(shapes[0], 1) - 1]
            full = [
                each if shape == shapes[0] else each.expand_as(like)
                for each, shape in zip(arrays, shapes[1:], strict=True)
            ]
    return torch.stack(full, dim)


def one_of(index: Tensor, count: int) -> Tensor:
    """One-hot along a new last axis. An `index` of `count` or more gives all zeros."""
    return (index[..., None] == torch.arange(count, device=index.device)).float()


def log_count(count: Tensor) -> Tensor:
    """A count as an input. It is nearly linear for small counts, where one more matters most."""
    return 4 * (count / 4).log1p() - 2


def descending(values: Tensor) -> Any:
    """A stable sort of the last axis. ONNX has no sort, but its top k is stable."""
    if torch.onnx.is_in_onnx_export():
        return values.topk(values.shape[-1])
    return values.sort(dim=-1, descending=True, stable=True)
