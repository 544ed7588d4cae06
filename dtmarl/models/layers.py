"""What plain actors and critics are made of: scaling, perceptrons, and users' own networks."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.config.plugins import blamed, load_plugin
from dtmarl.errors import UserError

_LARGEST_INPUT = 10.0  # in standard deviations

Build = Callable[[int, int], nn.Module]
"""Gives a new network for a number of inputs and a number of outputs."""


class Standardiser(nn.Module):
    """The running mean and spread of each column, which are saved with the weights."""

    mean: Tensor
    variance: Tensor
    count: Tensor

    def __init__(self, columns: int, is_on: bool = True, memory: float = float("inf")) -> None:
        """`memory` is the most rows that the past may count for."""
        super().__init__()
        self.is_on, self.memory = is_on, memory
        for name, value in (("mean", 0.0), ("variance", 1.0), ("count", 0.0)):
            self.register_buffer(name, torch.full((columns,), value))

    @property
    def spread(self) -> Tensor:
        """A column that has been constant so far counts as being of order 1."""
        return torch.where(self.variance > 1e-12 * self.mean.square(), self.variance.sqrt(), 1.0)

    def forward(self, x: Tensor, columns: slice = slice(None)) -> Tensor:
        """As a network's input. `x` may be only some of the `columns`."""
        if not self.is_on:
            return x
        scaled = (x - self.mean[columns]) / self.spread[columns]
        return scaled.clamp(-_LARGEST_INPUT, _LARGEST_INPUT)

    def normalise(self, x: Tensor) -> Tensor:
        return (x - self.mean) / self.spread

    def denormalise(self, x: Tensor) -> Tensor:
        return self.mean + self.spread * x

    @torch.no_grad()
    def update(
        self, x: Tensor, counts: Tensor | None = None, pooled: Sequence[np.ndarray] = ()
    ) -> None:
        """Take in the rows of `x`, or only those entries at which `counts` is 1.

        Each of `pooled` lists some agents' columns, a row for each, which share their statistics.
        """
        if not self.is_on:
            return
        x = x.double()
        counts = torch.ones_like(x) if counts is None else counts.double()

        def total(values: Tensor) -> Tensor:
            sums = values.sum(0)
            for columns in pooled:
                sums[torch.from_numpy(columns)] = sums[torch.from_numpy(columns)].sum(0)
            return sums

        seen = total(counts)
        mean = total(x * counts) / seen.clamp(min=1)
        variance = total((x - mean).square() * counts) / seen.clamp(min=1)
        share = seen / (self.count + seen).clamp(min=1)
        between = share * (1 - share) * (mean - self.mean).square()
        self.variance.copy_((1 - share) * self.variance + share * variance + between)
        self.mean.copy_((1 - share) * self.mean + share * mean)
        self.count.copy_((self.count + seen).clamp(max=self.memory))


class ReturnScale(Standardiser):
    """The mean and spread of each agent's returns. Values are learned in these units."""


class AgentNetworks(nn.ModuleList):
    """A network for each group of agents. It takes some columns of a row, for each member.

    Agent i reads the columns `inputs[i]` and has `outputs[i]` outputs. With `ids`, the members of
    a group also get their number in it, as a one-hot.
    """

    def __init__(
        self,
        build: Build,
        inputs: Sequence[np.ndarray],
        outputs: Sequence[int],
        groups: Collection[Sequence[int]],
        ids: bool = False,
    ) -> None:
        self._ids = [len(group) if ids and len(group) > 1 else 0 for group in groups]
        super().__init__(
            build(len(inputs[group[0]]) + count, outputs[group[0]])
            for group, count in zip(groups, self._ids, strict=True)
        )
        self.columns = [np.stack([inputs[agent] for agent in group]) for group in groups]
        self._spans = [span(each.ravel()) for each in self.columns]
        places = np.split(np.arange(sum(outputs)), np.cumsum(outputs))
        self._order = span(np.argsort(np.concatenate([places[i] for g in groups for i in g])))

    def forward(self, x: Tensor) -> Tensor:
        """All agents' outputs side by side."""
        outputs = []
        for network, columns, where, ids in zip(
            self, self.columns, self._spans, self._ids, strict=True
        ):
            own = x[:, where].reshape(-1, *columns.shape)
            if ids:
                own = torch.cat(
                    [own, torch.eye(ids, device=x.device).expand(x.shape[0], -1, -1)], 2
                )
            outputs.append(network(own.flatten(0, 1).contiguous()).reshape(x.shape[0], -1))
        return outputs[0] if len(outputs) == 1 else torch.cat(outputs, 1)[:, self._order]


def ownership(sizes: Sequence[int]) -> Tensor:
    """(columns, owners): 1 where a column is that owner's, if each has `sizes` of them in turn."""
    return torch.eye(len(sizes)).repeat_interleave(torch.tensor(sizes), 0)


def perceptron(widths: Sequence[int], last_gain: float) -> nn.Sequential:
    """ReLU layers with orthogonal weights. A small `last_gain` starts the outputs near zero."""
    layers: list[nn.Module] = []
    for number, sizes in enumerate(pairwise(widths), start=2):
        linear = nn.Linear(*sizes)
        nn.init.orthogonal_(linear.weight, last_gain if number == len(widths) else 2**0.5)
        nn.init.zeros_(linear.bias)
        layers += [linear, nn.ReLU()]
    return nn.Sequential(*layers[:-1])


def own_network(
    key: str, name: str, kwargs: Mapping[str, Any], inputs: int, outputs: int
) -> nn.Module:
    """Build the user's network that the setting `key` names, and try it on one batch."""
    setting, build = f"{key}={name}", load_plugin(name, key)
    with blamed(setting, f"when built with ({inputs}, {outputs}, **{key}_kwargs)"):
        network, reloaded = (build(inputs, outputs, **kwargs) for _ in range(2))
    if not isinstance(network, nn.Module):
        raise UserError(f"{setting} gave {type(network).__name__}, not a torch.nn.Module")
    x = torch.randn(3, inputs)
    with blamed(setting, "in forward()"), torch.no_grad():
        found = network.eval()(x.clone())
        reloaded.load_state_dict(network.state_dict())
        again = reloaded.eval()(x)
    if not isinstance(found, Tensor) or found.shape != (3, outputs):
        shown = tuple(found.shape) if isinstance(found, Tensor) else type(found).__name__
        raise UserError(
            f"{setting}: forward() must map (N, {inputs}) to (N, {outputs}), but for N = 3 it "
            f"gave {shown}"
        )
    if not torch.allclose(found, again, rtol=1e-4, equal_nan=True):
        raise UserError(
            f"{setting} gives other outputs once it is saved and loaded. Keep layers in an "
            "nn.ModuleList and random constants in buffers, and add noise only if self.training"
        )
    if not any(each.requires_grad for each in network.parameters()):
        raise UserError(f"{setting} has no weights to train")
    return network.train()


def span(columns: np.ndarray) -> slice | np.ndarray:
    """A slice where the columns are in a row, since indexing by an array is much slower."""
    return slice(columns[0], columns[-1] + 1) if (np.diff(columns) == 1).all() else columns
