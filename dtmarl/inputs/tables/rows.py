"""A table's cells as text, whatever file they come from: row by row, or in batches of columns."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dtmarl.network.batch import Bools

HEAD_ROWS = 220
BATCH_ROWS = 25_000


class Stored(str):
    """A number that the file stores as one, so that its point is surely a decimal point."""

    __slots__ = ()


class Row(NamedTuple):
    source: str  # the file, and the sheet if it has several
    number: int  # from 1, as an editor or spreadsheet shows it
    cells: tuple[str, ...]  # trimmed
    delimiter: str = ""  # empty unless the row comes from delimited text
    noun: str = "row"

    @property
    def where(self) -> str:
        return f"{self.source}, {self.noun} {self.number}"

    @property
    def width(self) -> int:
        """Without the empty cells at its end."""
        return max((at + 1 for at, cell in enumerate(self.cells) if cell), default=0)

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Batch:
    """Some columns of some rows."""

    header: Row
    lines: NDArray[np.int64]  # each row's number
    cells: dict[int, pa.Array]  # text, by column
    stored: dict[int, Bools] = field(default_factory=dict)  # which cells are `Stored`
    ragged: Sequence[Row] = ()  # the rows with more or fewer cells than the header
    unterminated_line: int = 0  # the file's last, if it has no line end and so may be cut short

    @classmethod
    def of_rows(cls, rows: Sequence[Row], header: Row, columns: Collection[int]) -> "Batch":
        width = len(header.cells)
        cells = {column: column_cells(rows, column) for column in columns}
        return cls(
            header,
            np.array([row.number for row in rows], dtype=np.int64),
            {column: texts(each) for column, each in cells.items()},
            {
                column: np.array([isinstance(cell, Stored) for cell in each], dtype=bool)
                for column, each in cells.items()
                if not header.delimiter
            },
            [row for row in rows if len(row.cells) != width],
        )

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, index: int) -> str:
        return f"{self.header.source}, {self.header.noun} {self.lines[index]}"

    def rows(self, indices: Sequence[int]) -> list[Row]:
        """A few of the rows. Columns that the batch lacks are empty."""
        taken = {
            at: each.take(np.array(indices, int)).to_pylist() for at, each in self.cells.items()
        }
        columns = [taken.get(at, [""] * len(indices)) for at in range(len(self.header.cells))]
        return [
            self.header._replace(number=int(self.lines[index]), cells=cells)
            for index, cells in zip(indices, zip(*columns, strict=True), strict=True)
        ]

    def with_cells(self, cells: dict[int, pa.Array]) -> "Batch":
        return replace(self, cells=self.cells | cells)

    def only(self, keep: Bools) -> "Batch":
        if keep.all():
            return self
        gone = set(self.lines[~keep].tolist()) if self.ragged else ()
        return replace(
            self,
            lines=self.lines[keep],
            cells={column: each.filter(keep) for column, each in self.cells.items()},
            stored={column: each[keep] for column, each in self.stored.items()},
            ragged=[row for row in self.ragged if row.number not in gone],
        )

    def marked(self) -> Bools:
        return to_mask(pc.starts_with(self.cells[0], "#"))

    def comments(self) -> Bools:
        """`#` also starts identifiers, such as #12, so a row with a number in it is data."""
        is_comment = self.marked()
        for column, cells in self.cells.items():
            if column and is_comment.any():
                is_comment &= ~to_mask(pc.match_substring_regex(cells, r"\p{Nd}"))
        ragged = self.ragged if is_comment.any() else ()
        numbered = [row.number for row in ragged if re.search(r"\d", "".join(row.cells[1:]))]
        return is_comment & ~np.isin(self.lines, numbered) if numbered else is_comment

    def repeats_header(self) -> Bools:
        """Files that were joined end to end have their headers among the rows."""
        same = np.full(len(self), any(self.header.cells))
        for column, cells in self.cells.items():
            if same.any():
                same &= equals(cells, self.header.cell(column))
        return same


class Sheet:
    """Rows that are not blank. They are read only as they are asked for, and only once."""

    def __init__(self, rows: Iterator[Row], batch_rows: int = BATCH_ROWS) -> None:
        self._head, self._rest = list(islice(rows, HEAD_ROWS)), rows
        self._batch_rows = batch_rows

    @property
    def head(self) -> list[Row]:
        """The first rows, in which to look for a header."""
        return self._head

    def rows(self) -> Iterator[Row]:
        return chain(self._head, self._rest)

    def batches(self, header: Row, start: int, columns: Collection[int]) -> Iterator[Batch]:
        """The `columns` of the rows from number `start` on."""
        rows = (row for row in self.rows() if row.number >= start)
        while some := list(islice(rows, self._batch_rows)):
            yield Batch.of_rows(some, header, columns)


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Row  # with empty titles, if the file has none
    start: int  # the number of the first row that may hold data

    @property
    def sample(self) -> list[Row]:
        return [row for row in self.sheet.head if row.number >= self.start]

    def batches(self, columns: Collection[int]) -> Iterator[Batch]:
        return self.sheet.batches(self.header, self.start, columns)


def to_cell(value: object) -> str:
    """A typed value as a cell. Booleans and NaN become text that is no number."""
    if isinstance(value, str):
        return value.replace("\u200b", "").strip()
    if isinstance(value, float) and math.isfinite(value):
        return Stored(int(value) if value.is_integer() else value)
    if isinstance(value, int) and not isinstance(value, bool):
        return Stored(value)
    if isinstance(value, timedelta):
        return to_cell(value.total_seconds())
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else to_cell(str(value))


def column_cells(rows: Sequence[Row], column: int) -> list[str]:
    try:
        return [row.cells[column] for row in rows]
    except IndexError:
        return [row.cell(column) for row in rows]


def texts(values: Sequence[str]) -> pa.Array:
    return pa.array(values, pa.string())


def to_mask(flags: pa.Array) -> Bools:
    return flags.to_numpy(zero_copy_only=False)


def equals(cells: pa.Array, text: str) -> Bools:
    return to_mask(pc.equal(cells, pa.scalar(text, pa.string())))


def matches(cells: pa.Array, pattern: str) -> Bools:
    return to_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def bytes_of(cells: pa.Array) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """The UTF-8 of all cells end to end, and the offsets (N + 1,) at which they start and end."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    return np.frombuffer(data or b"", np.uint8)[starts[0] : starts[-1]], starts - starts[0]


def shapes_of(cells: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """The cells' distinct shapes, in which every digit is 1, and each cell's index among them.

    A column of a million numbers or dates has few shapes, so Python can afford to look at each.
    """
    data, starts = bytes_of(cells)
    shaped = np.where(data - ord("0") < 10, np.uint8(ord("1")), data)
    buffers = [None, pa.py_buffer(starts), pa.py_buffer(shaped)]
    return distinct(pa.Array.from_buffers(pa.string(), len(cells), buffers))


def distinct(cells: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct cells, and each cell's index among them."""
    coded = cells.dictionary_encode()
    return coded.dictionary.to_pylist(), coded.indices.to_numpy()
