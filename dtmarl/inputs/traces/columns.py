"""What the columns of a trace hold. Every format is described so, and then read in one way."""

from enum import Enum, auto
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.tables.positions import Positions
from dtmarl.inputs.tables.rows import Batch, texts, to_mask
from dtmarl.inputs.tables.titles import Column
from dtmarl.network.batch import Bools

COLUMNS_KEY = "scenario.trace_columns"
CRS_KEY = "scenario.trace_crs"
FORMAT_KEY = "scenario.trace_time_format"
TIMEZONE_KEY = "scenario.trace_timezone"

ID = -3
"""The column of a batch that is given the vehicles' ids."""

QUALIFIER = "\0"
"""Starts a suffix that tells equal ids apart, such as those of SUMO's vehicle 0 and person 0."""

CONTAINERS = "a container, not a vehicle or person"

_MISSING = ["", "-", "NA", "N/A", "n/a", "#N/A", "#NV", "<NA>", "NaN", "nan", "NaT", "\\N"]
_MISSING_CELLS = texts([*_MISSING, "null", "NULL", "None", "POINT EMPTY", "Point Empty"])


class Axes(Enum):
    """What a file says about its two coordinates."""

    DEGREES = auto()
    METRES = auto()  # or another length that it names
    NAMED_XY = auto()  # the user calls them x and y
    TITLED_XY = auto()  # the header does, with no unit
    EITHER = auto()  # the format holds degrees or metres, and does not say which
    SUMO_GEOGRAPHIC = auto()
    SUMO_PLANE = auto()


class Layout(NamedTuple):
    time: Column  # its scale is in microseconds, or NaN if it counts frames or steps
    positions: Positions
    axes: Axes
    id: Column | None = None
    date: Column | None = None
    sumo_kind: str = ""  # "vehicle", "person" or "container", in SUMO's output

    @property
    def columns(self) -> set[int]:
        optional = (column.position for column in (self.id, self.date) if column)
        return {self.time.position, *self.positions.columns, *optional}


class TimeCells(NamedTuple):
    """The times of a batch, still as text."""

    batch: Batch
    column: int

    @property
    def cells(self) -> pa.Array:
        return self.batch.cells[self.column]

    def at(self, index: int) -> str:
        return f"{self.batch.where(index)}: the time {self.cells[index].as_py()!r:.60}"

    def refuse(self, bad: Bools, reason: str) -> None:
        if bad.any():
            raise UserError(f"{self.at(int(bad.argmax()))} {reason}")


def missing(cells: pa.Array) -> Bools:
    return to_mask(pc.is_in(cells, _MISSING_CELLS))
