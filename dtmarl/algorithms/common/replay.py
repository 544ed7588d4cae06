"""The replay buffer: the latest shards of experience, each a set of arrays of one length."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from dtmarl.storage.tensor_file import Arrays, prefixed


class Replay:
    """It keeps at least `states` rows, and all of the latest round."""

    def __init__(self, states: int) -> None:
        self._states = states
        self.shards: deque[Arrays] = deque()
        self._held = 0  # their rows
        self._pool: Arrays = {}
        self._end = self._unpooled = 0  # the pool's rows in use, and the shards that it lacks

    def add_round(self, shards: Sequence[Arrays]) -> None:
        self.shards.extend(shards)
        self._unpooled += len(shards)
        self._held += sum(map(rows, shards))
        while len(self.shards) > len(shards) and self._held - rows(self.shards[0]) >= self._states:
            self._held -= rows(self.shards.popleft())

    def pooled(self) -> Arrays:
        """All rows together, oldest first. The shards must be alike in shape.

        They lie in a larger array, so that most rounds copy only their own rows.
        """
        new = list(islice(reversed(self.shards), self._unpooled))
        if not self._pool or self._end + sum(map(rows, new)) > rows(self._pool):
            size, self._end, new = self._held * 5 // 4, 0, list(reversed(self.shards))
            self._pool = {k: np.empty((size, *v.shape[1:]), v.dtype) for k, v in new[0].items()}
        for shard in reversed(new):
            for name, column in shard.items():
                self._pool[name][self._end : self._end + len(column)] = column
            self._end += rows(shard)
        self._unpooled = 0
        return {name: each[self._end - self._held : self._end] for name, each in self._pool.items()}

    def to_arrays(self) -> Arrays:
        parts = (prefixed(str(index), each) for index, each in enumerate(self.shards))
        return {name: array for part in parts for name, array in part.items()}

    def restore(self, arrays: Arrays, update: Callable[[Arrays], Arrays] = dict) -> None:
        found: dict[int, Arrays] = defaultdict(dict)
        for key, array in arrays.items():
            index, _, name = key.partition("/")
            found[int(index)][name] = array
        self.shards = deque(update(found[index]) for index in sorted(found))
        self._held, self._pool = sum(map(rows, self.shards)), {}


def rows(shard: Arrays) -> int:
    return len(next(iter(shard.values())))


def concatenate(shards: Sequence[Arrays]) -> Arrays:
    return {name: np.concatenate([each[name] for each in shards]) for name in shards[0]}
