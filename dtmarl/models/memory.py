"""The GRUs of recurrent actors."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn


class Memory(nn.ModuleList):
    """A GRU for each group of agents. Every agent has a state of `width` numbers.

    A row brings the states from before its step. A row that `continues` is the step after the row
    above it, and takes that row's states instead. So the gradient reaches back through a sequence.
    """

    def __init__(
        self, inputs: Sequence[np.ndarray], groups: Sequence[Sequence[int]], width: int
    ) -> None:
        super().__init__(nn.GRU(len(inputs[group[0]]), width) for group in groups)
        self._groups, self._width = [list(group) for group in groups], width
        self._columns = [np.stack([inputs[agent] for agent in group]) for group in groups]
        self._order = np.argsort(np.concatenate(groups)).tolist()

    def forward(self, x: Tensor, states: Tensor, continues: Tensor | None) -> Tensor:
        """The states (N, agents x width) after each row's step."""
        states = states.reshape(-1, len(self._order), self._width)
        if continues is None or not continues.any():
            return self._unrolled(x[None], states)[0].flatten(1)
        is_first, row = continues == 0, torch.arange(len(x), device=x.device)
        is_first[0] = True  # a batch may have been cut within a sequence
        sequence = is_first.cumsum(0) - 1
        step = row - row[is_first][sequence]
        padded = x.new_zeros(int(step.max()) + 1, int(is_first.sum()), x.shape[1])
        padded[step, sequence] = x
        return self._unrolled(padded, states[is_first])[step, sequence].flatten(1)

    def _unrolled(self, x: Tensor, first: Tensor) -> Tensor:
        """From inputs (T, S, columns) and states (S, agents, width), to (T, S, agents, width)."""
        found = []
        for gru, group, columns in zip(self, self._groups, self._columns, strict=True):
            own = x[:, :, columns.ravel().tolist()].reshape(len(x), -1, columns.shape[1])
            states, _ = gru(own, first[:, group].reshape(1, -1, self._width))
            found.append(states.reshape(len(x), -1, len(group), self._width))
        return torch.cat(found, 2)[:, :, self._order]
