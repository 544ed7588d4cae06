"""One agent's action as a flat vector, which is how a network gives it.

A choice among n is a one-hot of n columns. An amount is one column, in which [-1, 1] stands for its
bounds. Any other space is made of those: a MultiDiscrete has a choice for each entry, and a Dict or
Tuple has its members' columns one after another.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces as gym

from dtmarl.config.settings import Count, Settings

_NO_BOUND = 1e18  # people write the largest float or integer for "unbounded"
_MOST_CHOICES = 256  # for a value of an integer Box


class Part(Settings):
    """One choice, or the amounts of one Box."""

    size: Count
    is_discrete: bool
    is_bounded: bool = True


class Leaf(NamedTuple):
    """A space that is neither a Dict nor a Tuple."""

    path: tuple[Any, ...]  # its keys in the whole space
    space: Any
    place: slice  # its columns
    choices: list[int]  # the size of each; none for a Box of floats
    offset: Any  # each choice's first value, or the amount that a column of 0 stands for
    scale: Any  # the amount that a column's 1 adds


class ActionSpace:
    def __init__(self, space: Any, starts_in_bounds: bool = True) -> None:
        """Raises a `ValueError` for a space that has no such columns.

        With `starts_in_bounds`, 0 stands for a value within the bound of a half-bounded Box.
        """
        self.space, self.leaves, self.size = space, list[Leaf](), 0
        self.parts: list[Part] = []
        for path, leaf in _leaves(space, ()):
            if isinstance(leaf, gym.Box) and np.issubdtype(leaf.dtype, np.floating):
                offset, scale, is_bounded = _scaling(leaf, starts_in_bounds)
                choices: list[int] = []
                parts = [Part(size=leaf.low.size, is_discrete=False, is_bounded=is_bounded)]
            else:
                (choices, offset), scale = _choices(leaf), 1
                parts = [Part(size=each, is_discrete=True) for each in choices]
            place = slice(self.size, self.size + sum(each.size for each in parts))
            self.leaves.append(Leaf(path, leaf, place, choices, offset, scale))
            self.parts, self.size = self.parts + parts, place.stop
        self.is_huge = any(map(_is_huge, (leaf.space for leaf in self.leaves)))
        self.is_choice = np.concatenate([[each.is_discrete] * each.size for each in self.parts])

    def decode(self, columns: np.ndarray) -> Any:
        """The N actions, as the environment takes them, for the columns (N, size)."""
        found = []
        for leaf, values in zip(self.leaves, self.leaf_values(columns, np), strict=True):
            is_number = isinstance(leaf.space, gym.Discrete)
            found.append(values.tolist() if is_number else values.astype(leaf.space.dtype))
        if not self.leaves[0].path:
            return found[0]
        return [assemble(self.space, iter(row)) for row in zip(*found, strict=True)]

    def leaf_values(self, columns: Any, xp: Any) -> Iterator[Any]:
        """Each leaf's N values. `xp` is NumPy or torch, whichever the columns are in."""
        for leaf in self.leaves:
            own, shape = columns[:, leaf.place], (-1, *leaf.space.shape)
            if leaf.choices:
                ends = np.cumsum([0, *leaf.choices]).tolist()
                picked = [own[:, a:b].argmax(1) for a, b in pairwise(ends)]
                yield (xp.stack(picked, 1) + xp.asarray(leaf.offset)).reshape(shape)
            else:
                low, high = xp.asarray(leaf.space.low), xp.asarray(leaf.space.high)
                amounts = xp.asarray(leaf.offset) + xp.asarray(leaf.scale) * own.reshape(shape)
                yield xp.minimum(xp.maximum(amounts, low), high)

    def forbidden(self, mask: Any) -> np.ndarray:
        """True in the columns of the choices that `mask` rules out. Raises a `ValueError`.

        The mask has a 0 or 1 for each value of each choice: in one array, or nested as the space.
        """
        flags, count = _flattened(mask, self.space), int(self.is_choice.sum())
        if len(flags) != count or not ((flags == 0) | (flags == 1)).all():
            raise ValueError(f"it needs a 0 or 1 for each of the {count} values of its choices")
        forbidden = np.zeros(self.size, bool)
        forbidden[self.is_choice] = flags == 0
        return forbidden


def assemble(space: Any, values: Iterator[Any]) -> Any:
    """A value for each leaf in turn, in the dicts and tuples of the space."""
    if isinstance(space, gym.Dict):
        return {key: assemble(each, values) for key, each in space.spaces.items()}
    if isinstance(space, gym.Tuple):
        return tuple(assemble(each, values) for each in space.spaces)
    return next(values)


def members_of(space: Any) -> list[tuple[Any, Any]]:
    """The spaces in a Dict or Tuple, each with its key."""
    return list(space.spaces.items() if isinstance(space, gym.Dict) else enumerate(space.spaces))


def _leaves(space: Any, path: tuple[Any, ...]) -> Iterator[tuple[tuple[Any, ...], Any]]:
    if not isinstance(space, gym.Dict | gym.Tuple):
        yield path, space
        return
    if not space.spaces:
        raise ValueError("it is empty")
    for key, member in members_of(space):
        yield from _leaves(member, (*path, key))


def _choices(space: Any) -> tuple[list[int], np.ndarray]:
    """The number of values of each choice, and its first value."""
    if isinstance(space, gym.Discrete):
        sizes, first = space.n, space.start
    elif isinstance(space, gym.MultiDiscrete):
        sizes, first = space.nvec, space.start
    elif isinstance(space, gym.MultiBinary):
        sizes, first = np.full(space.shape, 2), np.zeros(space.shape)
    elif isinstance(space, gym.Box):
        sizes, first = space.high.astype(float) - space.low.astype(float) + 1, space.low
        if sizes.max() > _MOST_CHOICES:
            raise ValueError(f"a Box of integers may have {_MOST_CHOICES} values; use floats")
    else:
        raise ValueError(
            "supported are Discrete, MultiDiscrete, MultiBinary, Box, and a Dict or Tuple of those"
        )
    return np.ravel(sizes).astype(int).tolist(), np.ravel(first).astype(np.int64)


def _scaling(space: Any, starts_in_bounds: bool) -> tuple[Any, Any, bool]:
    """The middle and half the width of a Box, and whether it is bounded.

    A value with one bound gets a width of 2, or of a fifth of that bound if that is more.
    """
    has_low, has_high = space.low.astype(float) > -_NO_BOUND, space.high.astype(float) < _NO_BOUND
    bounded = has_low & has_high
    low, high = np.where(bounded, space.low, -1), np.where(bounded, space.high, 1)
    if starts_in_bounds:
        bound = np.where(has_low, space.low, np.where(has_high, space.high, 0))
        other = bound + np.where(has_low, 1, -1) * np.maximum(2, abs(bound) / 5)
        ends = np.minimum(bound, other), np.maximum(bound, other)
        low, high = np.where(has_low != has_high, ends, (low, high)).astype(space.dtype)
    return low / 2 + high / 2, high / 2 - low / 2, bool(bounded.all())


def _is_huge(space: Any) -> bool:
    """Whether a finite bound stands for none, so that `sample()` would give absurd values."""
    bounds = np.abs([space.low, space.high], dtype=float) if isinstance(space, gym.Box) else 0
    return bool((np.isfinite(bounds) & (bounds >= _NO_BOUND)).any())


def _flattened(mask: Any, space: Any) -> np.ndarray:
    if mask is None:  # for a member, as in Gymnasium's `sample`: anything goes
        return np.ones(ActionSpace(space).is_choice.sum())
    if isinstance(mask, Mapping) and isinstance(space, gym.Dict):
        if unknown := mask.keys() - space.spaces.keys():
            raise ValueError(f"the action has no {min(unknown)}")
        return np.concatenate([_flattened(mask.get(key), each) for key, each in space.items()])
    if isinstance(mask, tuple | list) and not all(map(np.isscalar, mask)):
        members = space.spaces if isinstance(space, gym.Tuple) else [None] * len(mask)
        return np.concatenate([_flattened(*each) for each in zip(mask, members, strict=True)])
    try:
        return np.asarray(mask, float).ravel()
    except TypeError:
        raise ValueError("it must hold numbers") from None
