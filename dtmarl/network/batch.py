"""Frozen dataclasses of arrays whose first axis, N, runs over episodes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dtmarl.errors import UserError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Batch:
    """Indexing, repeating and concatenating act on the first axis of every field.

    An optional field may be `None`, and then stays so.
    """

    @classmethod
    def unchecked(cls, **arrays: Any) -> Self:
        """From every field in order, without `__post_init__`: for arrays that are known to fit."""
        batch = object.__new__(cls)
        vars(batch).update(arrays)
        return batch

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The fields that are present."""
        return {name: array for name, array in vars(self).items() if array is not None}

    def read_only(self) -> Self:
        """Views that raise when they are written to, for handing to a user's code."""
        views = {name: array.view() for name, array in self.arrays().items()}
        for view in views.values():
            view.flags.writeable = False
        return self.unchecked(**vars(self) | views)

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, index: Any) -> Self:
        """Some of the episodes. A single index gives a batch of one."""
        if isinstance(index, int | np.integer):
            index = [index]
        elif isinstance(index, slice) and (index.step or 1) < 0:  # torch takes no reversed view
            index = np.arange(len(self))[index]
        some = {name: array[index] for name, array in self.arrays().items()}
        return self.unchecked(**vars(self) | some)

    def repeat(self, times: int) -> Self:
        """Each episode `times` times in a row."""
        return self[np.repeat(np.arange(len(self)), times)]

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        joined = {
            name: np.concatenate([getattr(batch, name) for batch in batches])
            for name in batches[0].arrays()
        }
        return cls.unchecked(**vars(batches[0]) | joined)

    def _convert(self, name: str, dtype: type, axes: int) -> None:
        """Make a field an array of `dtype` that torch can read, with `axes` axes or more."""
        array = getattr(self, name)
        if type(array) is not np.ndarray or array.dtype != dtype:
            try:
                numbers = np.asarray(array, np.float64)
            except (TypeError, ValueError):
                raise self._error(name, "must be an array of numbers") from None
            if dtype is not np.float64:
                low, high = (0, 1) if dtype is np.bool_ else (-np.inf, np.inf)
                if (numbers != numbers.round().clip(low, high)).any():
                    kind = "booleans" if dtype is np.bool_ else "whole numbers"
                    raise self._error(name, f"must hold {kind}")
                numbers = numbers.clip(-(2**31), 2**31)  # a capacity may be infinite
            array = numbers.astype(dtype, order="C")
        elif min(array.strides, default=0) < 0 or not array.flags.aligned:
            array = array.copy()
        vars(self)[name] = array if array.ndim >= axes else array[(None,) * (axes - array.ndim)]

    def _fit(self, name: str, shape: tuple[int, ...], source: str) -> None:
        """Broadcast a field to the `shape` that follows from the field `source`."""
        if (array := getattr(self, name)).shape != shape:
            try:
                vars(self)[name] = np.broadcast_to(array, shape).copy()
            except ValueError:
                problem = f"has the shape {array.shape}, but must have {shape} to match {source}"
                raise self._error(name, problem) from None

    def _error(self, name: str, problem: str) -> UserError:
        return UserError(f"{type(self).__name__}.{name} {problem}")


def sum_by_station(station: Ints, stations: int, weights: Floats | None = None) -> NDArray[Any]:
    """Sum `weights` (N, K), or count, by the `station` (N, K) of each device: (N, B)."""
    episodes = len(station)
    bins = station + stations * np.arange(episodes)[:, None]
    flat_weights = None if weights is None else weights.ravel()
    return np.bincount(bins.ravel(), flat_weights, episodes * stations).reshape(episodes, stations)
