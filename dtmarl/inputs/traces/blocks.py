"""Rows of a trace as text. Every format becomes these, so that all are interpreted alike."""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dtmarl.errors import UserError

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
Doubles = NDArray[np.float64]

COLUMNS_KEY = "scenario.trace_columns"
FORMAT_KEY = "scenario.trace_time_format"
TIMEZONE_KEY = "scenario.trace_timezone"

QUALIFIER = "\0"
"""After this, an id has what tells namesakes apart, such as SUMO's vehicle 0 and person 0."""

_MISSING = ["", "-", "NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaN", "nan", "NaT", "\\N"]
_MISSING_CELLS = pa.array([*_MISSING, "null", "NULL", "None"])


class Axes(Enum):
    """What a file says about its two coordinates."""

    DEGREES = auto()
    METRES = auto()
    NAMED_XY = auto()  # the user calls them x and y
    TITLED_XY = auto()  # the header does, with no unit
    EITHER = auto()  # the format holds degrees or metres, and does not say which
    SUMO_GEOGRAPHIC = auto()
    SUMO_PLANE = auto()


@dataclass(frozen=True)
class Block:
    source: str
    lines: Integers
    ids: pa.Array
    times: pa.Array
    x: pa.Array  # or longitude
    y: pa.Array
    axes: Axes
    delimiter: str = ","  # hints at the decimal mark
    time_unit: str | None = None  # from the header
    length_unit_m: float = 1.0

    def where(self, row: int) -> str:
        return f"{self.source}, line {self.lines[row]}"

    def time_at(self, row: int) -> str:
        return f"{self.where(row)}: the time {self.times[row].as_py()!r:.60}"

    def refuse_times(self, bad: Mask, reason: str) -> None:
        if bad.any():
            raise UserError(f"{self.time_at(int(bad.argmax()))} {reason}")

    def only(self, keep: Mask) -> "Block":
        if keep.all():
            return self
        ids, times, x, y = (cells.filter(keep) for cells in (self.ids, self.times, self.x, self.y))
        return replace(self, lines=self.lines[keep], ids=ids, times=times, x=x, y=y)


def texts(values: list[str]) -> pa.Array:
    return pa.array(values, pa.string())


def to_mask(flags: pa.Array) -> Mask:
    return flags.to_numpy(zero_copy_only=False)


def missing(cells: pa.Array) -> Mask:
    return to_mask(pc.is_in(cells, _MISSING_CELLS))


def matches(cells: pa.Array, pattern: str) -> Mask:
    return to_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))
