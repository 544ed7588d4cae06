"""Collects a trace's rows, sorts them, and drops those that cannot be used."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from dtmarl.errors import UserError
from dtmarl.inputs.degrees import off_earth
from dtmarl.inputs.tables.numbers import Numbers
from dtmarl.inputs.tables.positions import LARGE, warn_of_map_units
from dtmarl.inputs.tables.rows import Batch, distinct
from dtmarl.inputs.traces import units
from dtmarl.inputs.traces.columns import COLUMNS_KEY, CRS_KEY, ID, QUALIFIER, Axes, Layout, missing
from dtmarl.inputs.traces.times import EPOCH_RANGE_S, Times
from dtmarl.network.batch import Bools, Floats
from dtmarl.runtime.progress import warn

MAX_VEHICLES = 1_000_000

# Receivers report nonsense now and then. More than this share points to a fault in the file.
_RARE = 0.01
_EXPONENT_ID = re.compile(r"\d(?:[.,](\d+))?E\+(\d\d)")
_PARTS, _SMALL_ROWS = 100, 10_000
_CONFLICT = "two positions at one time"


@dataclass(frozen=True)
class Fixes:
    """F positions, sorted by vehicle and then time, with at most one for each of those."""

    vehicle: NDArray[np.int32]  # (F,) index into the sorted ids
    time_s: Floats  # (F,) since 1970, or the file's own seconds
    position: Floats  # (F, 2) longitude and latitude if `in_degrees`, else x and y
    in_degrees: bool
    vehicles: int
    rows: int  # F and the dropped ones
    dropped: dict[str, int]  # rows, by the reason


class FixCollector:
    def __init__(self, path: str, crs: str | None, times: Times, numbers: Numbers) -> None:
        self._path, self._crs, self._times, self._numbers = path, crs, times, numbers
        self.dropped: Counter[str] = Counter()
        self._codes: dict[str, int] = {}
        self._parts: list[list[np.ndarray]] = [[], [], []]  # vehicle, time and position
        self._axes: dict[Axes, str] = {}
        self._like_a_city: dict[str, bool] = {}  # by file, of those that do not give their unit
        self._off_earth = ""
        self._largest = 0.0  # of the coordinates that have no unit

    def add(self, batch: Batch, layout: Layout) -> None:
        positions, source = layout.positions, batch.header.source
        batch = positions.apart(batch)
        east, north = positions.east.columns[0], positions.north.columns[0]
        needed = {"position": (east, north), "time": (layout.time.position,), "id": (ID,)}
        for role, wanted in needed.items():
            absent = np.any([missing(batch.cells[column]) for column in wanted], axis=0)
            batch = batch.only(self._keep(absent, f"no {role}"))
        if not len(batch):
            return
        time_s = self._times.read(batch, layout)
        position = positions.read(batch, self._numbers)
        if np.isnan(position).any():
            index = int(np.isnan(position).any(axis=1).argmax())
            raise UserError(f"{batch.where(index)}: {positions.fault(batch, index)}")
        position *= positions.factors(batch.header, self._crs, CRS_KEY)
        position += 0.0  # which turns -0.0 into 0.0
        if not self._off_earth and (off := off_earth(position)).any():
            lon, lat = position[index := int(off.argmax())]
            self._off_earth = f"{batch.where(index)}: longitude {lon:.15g}, latitude {lat:.15g}"
        self._axes.setdefault(layout.axes, source)
        if layout.axes in (Axes.EITHER, Axes.TITLED_XY) and source not in self._like_a_city:
            moves = np.ptp(position, axis=0).any()
            self._like_a_city[source] = bool(moves) and units.like_a_city(position)
        if not (layout.sumo_kind or self._crs or layout.axes in (Axes.DEGREES, Axes.METRES)):
            self._largest = max(self._largest, np.abs(position).max())
        keep = self._keep(np.isnan(time_s), "a local time that came twice as clocks went back")
        columns: list[np.ndarray] = [self._code(batch), time_s, position]
        for parts, values in zip(self._parts, columns, strict=True):
            parts.append(values[keep])
            # Thousands of small arrays would leave memory that the system does not get back.
            if len(parts) > _PARTS and len(parts[-_PARTS]) < _SMALL_ROWS:
                parts[-_PARTS:] = [np.concatenate(parts[-_PARTS:])]

    def must_read_again(self) -> bool:
        return self._numbers.revise_guesses() or self._times.dates.revise_guess()

    def fixes(self) -> Fixes:
        self._sort()
        kind = units.common_axes(self._axes)
        in_degrees = units.in_degrees(kind, self._vehicle, self._time_s, self._position, self._path)
        if in_degrees:
            self._drop_unknown_places()
        elif len(self._like_a_city) > 1 and any(self._like_a_city.values()):
            raise UserError(
                f"{max(self._like_a_city, key=self._like_a_city.__getitem__)} seems to be in "
                f"degrees, and other files in metres; give all alike, or set {COLUMNS_KEY}"
            )
        self._drop_unknown_times()
        self._drop_repeats()
        self._require(len(self._vehicle))
        if self._times.assumes_seconds:
            units.check_seconds(self._vehicle, self._time_s, self._position, in_degrees, self._path)
        if self._largest >= LARGE and not in_degrees:
            warn_of_map_units(self._path, "x and y", self._largest, CRS_KEY)
        vehicle = np.cumsum(np.diff(self._vehicle, prepend=self._vehicle[0]) > 0, dtype=np.int32)
        dropped = dict(sorted((+self.dropped).items()))
        rows = len(vehicle) + sum(dropped.values())
        vehicles = int(vehicle[-1]) + 1
        return Fixes(vehicle, self._time_s, self._position, in_degrees, vehicles, rows, dropped)

    def _code(self, batch: Batch) -> NDArray[np.int32]:
        (names, indices), codes = distinct(batch.cells[ID]), []
        for index, name in enumerate(names):
            if name not in self._codes and _is_rounded(name):
                raise UserError(
                    f"{batch.where(int((indices == index).argmax()))}: the id {name!r} has lost "
                    "digits in a spreadsheet, which merges vehicles; use the original file"
                )
            codes.append(self._codes.setdefault(name, len(self._codes)))
        if len(self._codes) > MAX_VEHICLES:
            raise UserError(
                f"{self._path} is above the limit of {MAX_VEHICLES:,} vehicles; if its id numbers "
                f"the rows, name the right column with {COLUMNS_KEY}"
            )
        return np.array(codes, dtype=np.int32)[indices]

    def _sort(self) -> None:
        self._require(sum(map(len, self._parts[0])))
        if 0 < len(marked := [name for name in self._codes if name[:1] == "#"]) < len(self._codes):
            warn(f"{self._path}: {marked[0]!r} is read as an id; remove any commented-out rows")
        keys = [_sort_key(name) for name in self._codes]
        ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
        vehicle, time_s, position = map(_joined, self._parts)
        vehicle = np.array([ranks[key] for key in keys], dtype=np.int32)[vehicle]
        order = np.lexsort((time_s, vehicle))
        self._vehicle, self._time_s = vehicle[order], time_s[order]
        del vehicle, time_s  # to lower the peak of memory
        self._position = position.take(order, axis=0)

    def _drop_unknown_places(self) -> None:
        lon, lat = self._position.T
        self._drop((lon == 0) & (lat == 0), "0,0 for an unknown position")
        del lon, lat
        off = off_earth(self._position)
        if off.sum() > _RARE * len(off):
            raise UserError(
                f"{self._off_earth} is not on Earth ({off.sum():,} of {len(off):,} rows are not); "
                f"if the columns are swapped or in metres, say so with {COLUMNS_KEY}"
            )
        self._drop(off, "a position that is not on Earth")
        self._position[self._position[:, 0] > 180, 0] -= 360

    def _drop_unknown_times(self) -> None:
        """A clock that was never set says 1970, which would stretch the trace over decades."""
        unset = self._time_s < 1e8
        if unset.any() and (recent := int((self._time_s > EPOCH_RANGE_S[0]).sum())):
            if (self._time_s[unset] != 0).sum() > _RARE * len(unset):
                raise UserError(
                    f"{self._path} has {recent:,} times like {self._time_s.max():.0f} s and "
                    f"{unset.sum():,} like {self._time_s[unset].max():g} s; give all one origin"
                )
            self._drop(unset, "a time from a clock that was not set")

    def _drop_repeats(self) -> None:
        """Keep one of equal rows. Of rows that disagree keep none: any could be the true one."""
        self._require(len(self._vehicle))
        same_vehicle = self._vehicle[1:] == self._vehicle[:-1]
        again = np.r_[False, same_vehicle & (self._time_s[1:] == self._time_s[:-1])]
        moved = np.r_[False, (self._position[1:] != self._position[:-1]).any(axis=1)]
        moment = np.cumsum(~again, dtype=np.int32)
        conflicting = np.zeros(moment[-1] + 1, dtype=bool)
        conflicting[moment[again & moved]] = True
        conflict = conflicting[moment]
        steps_s = np.diff(self._time_s)[same_vehicle & ~again[1:]]
        self._times.check_values(self._time_s, steps_s, int(conflict.sum()))
        if conflict.mean() > 0.5 and conflict.sum() > 4:
            code = int(conflict.argmax())
            raise UserError(
                f"{self._path}: {conflict.sum():,} of {len(conflict):,} rows give a vehicle "
                f"{_CONFLICT}, as at {self._time_s[code]:.15g} s. The times may have been rounded, "
                "or several vehicles share an id; use the original file, or name the id with "
                f"{COLUMNS_KEY}"
            )
        del moment, steps_s
        self.dropped[_CONFLICT] += int(conflict.sum())
        self.dropped["a repeat of another row"] += int((again & ~conflict).sum())
        self._select(~(again | conflict))

    def _keep(self, unusable: Bools, reason: str) -> Bools:
        self.dropped[reason] += int(unusable.sum())
        return ~unusable

    def _drop(self, unusable: Bools, reason: str) -> None:
        self._select(self._keep(unusable, reason))

    def _select(self, keep: Bools) -> None:
        if not keep.all():
            self._vehicle = self._vehicle[keep]
            self._time_s = self._time_s[keep]
            self._position = self._position.compress(keep, axis=0)

    def _require(self, rows: int) -> None:
        if not rows:
            reasons = "; ".join(f"{why}: {n:,}" for why, n in (+self.dropped).items())
            raise UserError(
                f"{self._path} has no fixes" + f" (rows dropped, {reasons})" * bool(reasons)
            )


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    whole = np.concatenate(parts)
    parts.clear()
    return whole


def _is_rounded(name: str) -> bool:
    match = _EXPONENT_ID.fullmatch(name)
    return match is not None and len(match[1] or "") < int(match[2])


def _sort_key(name: str) -> tuple[bool, Decimal, str, str]:
    """Numbers sort by value, so the order survives a spreadsheet that turns 007 into 7."""
    name, _, qualifier = unicodedata.normalize("NFKC", name).partition(QUALIFIER)
    name = re.sub(r"""^'|^="(.*)"$""", lambda match: match[1] or "", name)  # marks for text
    if re.fullmatch(r"[-+]?[0-9]+([.,][0-9]+)?(E\+[0-9]{2})?", name):
        return False, Decimal(name.replace(",", ".")), name, qualifier
    return True, Decimal(0), name, qualifier
