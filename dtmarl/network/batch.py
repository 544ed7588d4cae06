"""Frozen dataclasses of arrays whose first axis, N, runs over episodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Batch:
    """Indexing, repeating and concatenating act on the first axis of every field.

    An optional field may be `None`, and then stays so.
    """

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The fields that are present."""
        return {name: array for name, array in vars(self).items() if array is not None}

    def read_only(self) -> Self:
        """Views that raise when they are written to, for handing to a user's code."""
        views = {name: array.view() for name, array in self.arrays().items()}
        for view in views.values():
            view.flags.writeable = False
        return type(self)(**views)

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, index: Any) -> Self:
        """Some of the episodes. A single index gives a batch of one."""
        if isinstance(index, int | np.integer):
            index = [index]
        return type(self)(**{name: array[index] for name, array in self.arrays().items()})

    def repeat(self, times: int) -> Self:
        """Each episode `times` times in a row."""
        return self[np.repeat(np.arange(len(self)), times)]

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        return cls(
            **{
                name: np.concatenate([getattr(batch, name) for batch in batches])
                for name in batches[0].arrays()
            }
        )


def sum_by_station(station: Ints, stations: int, weights: Floats | None = None) -> NDArray[Any]:
    """Sum `weights` (N, K), or count, by the `station` (N, K) of each device: (N, B)."""
    episodes = len(station)
    bins = station + stations * np.arange(episodes)[:, None]
    flat_weights = None if weights is None else weights.ravel()
    return np.bincount(bins.ravel(), flat_weights, episodes * stations).reshape(episodes, stations)
