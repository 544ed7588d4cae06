"""Replaying a mobility trace: an episode is a window of its time, and K of its vehicles."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from dtmarl.errors import UserError
from dtmarl.network.batch import Floats, Ints
from dtmarl.network.seeding import Stream

PARTS = (Stream.TRAINING, Stream.VALIDATION, Stream.EVALUATION)
"""The streams that take their windows from the trace's first, second and third part."""

_MOST_STARTS = 100_000
_ROUNDING_S = 1e-6


@dataclass(frozen=True, eq=False)
class Trace:
    """Visits: stretches in which one vehicle stays inside the area, with no gap in its fixes.

    It is immutable, and equal to any trace with the same contents.
    """

    time_s: Floats  # (F,), from the start of the trace; each visit's fixes in order
    xy_m: NDArray[np.float32]  # (F, 2)
    first: Ints  # (V + 1,), visit v has the fixes from first[v] up to first[v + 1]
    duration_s: float

    @cached_property
    def digest(self) -> str:
        found = hashlib.sha256(np.float64(self.duration_s).tobytes())
        for array in (self.time_s, self.xy_m, self.first):
            found.update(np.ascontiguousarray(array).data)
        return found.hexdigest()[:32]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __repr__(self) -> str:
        return f"Trace({self.digest})"

    @cached_property
    def spans_s(self) -> tuple[Floats, Floats]:
        """When each visit begins and ends."""
        return self.time_s[self.first[:-1]], self.time_s[self.first[1:] - 1]

    @cached_property
    def top_speed_mps(self) -> float:
        """The 95th percentile of the speed between consecutive fixes, from a sample of them."""
        steps = np.setdiff1d(
            np.linspace(0, len(self.time_s) - 1, 10_000).astype(int), self.first - 1
        )
        way_m = np.hypot(*(self.xy_m[steps + 1] - self.xy_m[steps]).T)
        took_s = np.maximum(self.time_s[steps + 1] - self.time_s[steps], 1e-9)
        return float(np.quantile(way_m / took_s, 0.95))

    def positions_m(self, visits: Ints, time_s: Floats) -> Floats:
        """(T, K, 2): linear interpolation between the fixes of K visits, at T times."""
        xy_m = np.empty((len(time_s), len(visits), 2))
        for device, visit in enumerate(visits):
            begin, end = self.first[visit : visit + 2]
            before, after = begin + np.searchsorted(self.time_s[begin:end], time_s[[0, -1]])
            fixes = slice(max(begin, before - 1), min(end, after + 1))
            for axis in range(2):
                xy_m[:, device, axis] = np.interp(
                    time_s, self.time_s[fixes], self.xy_m[fixes, axis]
                )
        return xy_m


_known: WeakValueDictionary[str, Trace] = WeakValueDictionary()


def known_trace(value: Any) -> Trace | str | None:
    """Register a trace, or look a digest up among the traces that this process holds.

    A scenario thus keeps its trace when it is dumped to plain values and parsed again.
    """
    if isinstance(value, Trace):
        return _known.setdefault(value.digest, value)
    if value is not None and not isinstance(value, str):
        raise ValueError("must be a trace's digest")
    return _known.get(value or "", value)


class Windows:
    """The windows in one part of a trace that hold enough vehicles throughout."""

    def __init__(
        self,
        trace: Trace,
        stream: Stream,
        split: Sequence[float],
        slots: int,
        slot_s: float,
        devices: int,
    ) -> None:
        part = PARTS.index(stream)
        self.trace, self.length_s, self._devices = trace, slots * slot_s, devices
        low_s, high_s = trace.duration_s * np.cumsum([0, *split])[part : part + 2]
        name = f"the trace's {stream.name.lower()} part"
        if (spare_s := high_s - low_s - self.length_s + _ROUNDING_S) < 0:
            raise UserError(
                f"{name} lasts {high_s - low_s:g} s, but an episode {self.length_s:g} s; lower "
                "scenario.episode_slots or scenario.slot_s, or change scenario.trace_split"
            )
        starts_s = low_s + np.arange(0, spare_s + _ROUNDING_S, max(slot_s, spare_s / _MOST_STARTS))
        earliest_s, latest_s = self._start_spans_s()
        can = earliest_s <= latest_s
        vehicles = np.searchsorted(np.sort(earliest_s[can]), starts_s, "right")
        vehicles -= np.searchsorted(np.sort(latest_s[can]), starts_s, "left")
        if vehicles.max() < devices:
            raise UserError(
                f"scenario.devices={devices}, but in {name} at most {vehicles.max()} vehicles stay "
                f"inside the area, with no gap in their fixes, for an episode of {self.length_s:g} "
                "s. Lower scenario.devices or scenario.episode_slots, or widen scenario.region or "
                "scenario.trace_max_gap_s"
            )
        self.starts_s: Floats = starts_s[vehicles >= devices]
        self.usable_share = len(self.starts_s) / len(starts_s)

    def draw(self, rng: np.random.Generator) -> tuple[float, Ints]:
        """A window's start, and the visits of K different vehicles."""
        start_s = float(rng.choice(self.starts_s))
        earliest_s, latest_s = self._start_spans_s()
        present = np.flatnonzero((earliest_s <= start_s) & (start_s <= latest_s))
        return start_s, rng.choice(present, self._devices, replace=False)

    def _start_spans_s(self) -> tuple[Floats, Floats]:
        """For each visit, the earliest and the latest start of a window that it covers."""
        begin_s, end_s = self.trace.spans_s
        return begin_s - _ROUNDING_S, end_s - self.length_s + _ROUNDING_S
