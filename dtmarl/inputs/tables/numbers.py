"""Columns of numbers, with either decimal mark."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.numerals import readings, smallest_reading
from dtmarl.inputs.tables.rows import (
    Batch,
    Row,
    bytes_of,
    column_cells,
    distinct,
    matches,
    shapes_of,
    to_mask,
)
from dtmarl.network.batch import Bools, Floats
from dtmarl.runtime.progress import warn


def decimal_numbers(cells: pa.Array, parse: Callable[[str], float] = smallest_reading) -> Floats:
    """The cells' values if a lone mark is a decimal mark, and NaN for what is no number.

    Arrow reads those that are plain numbers, and `parse` reads each of the others.
    """
    data = bytes_of(cells)[0].tobytes()
    pointed = pc.replace_substring(cells, ",", ".") if b"," in data else cells
    # 08E0001 is an angle with its hemisphere in the middle, but Arrow would see an exponent.
    is_plain = not (b"E" in data or b"e" in data) or not matches(cells, r"\d+[eE]\d{4}.*").any()
    if is_plain and (values := _cast(pointed)) is not None:
        return np.where(np.isfinite(values), values, np.nan)
    plain = matches(pointed, r"-?\d{1,20}(\.\d+)?")
    values = np.empty(len(cells))
    values[plain] = pointed.filter(plain).cast(pa.float64()).to_numpy()
    others, indices = distinct(cells.filter(~plain))
    values[~plain] = np.array([parse(text) for text in others])[indices]
    return values


def sample_numbers(sample: Sequence[Row], column: int) -> Floats:
    """Rough values, to judge a column by: a lone mark counts as decimal, and text is NaN."""
    return np.array([smallest_reading(cell.rstrip("°º")) for cell in column_cells(sample, column)])


def refuse_non_numbers(batch: Batch, column: int, name: str, bad: Bools) -> None:
    if bad.any():
        index = int(bad.argmax())
        raise UserError(
            f"{batch.where(index)}: {no_number(name, batch.cells[column][index].as_py())}"
        )


def no_number(name: str, cell: str) -> str:
    return f"{name} is {cell!r:.60}, which is not a number" if cell else f"{name} is missing"


class _Guess(NamedTuple):
    """How a column's numbers with two readings were read, and the first of them."""

    mark: str  # taken as the decimal mark
    is_usual: bool  # whether all have the decimal mark that is usual with the delimiter
    where: str
    cell: str


class Numbers:
    """Reads the lengths, times and sizes of one table or trace, where `1,234` has two readings.

    The other numbers in its column decide, then those in the other columns, then what is usual
    with the delimiter. The deciding number may come in a later batch. Columns are known by their
    names, so they may move between the files of a trace.
    """

    def __init__(self) -> None:
        self._marks: dict[str, set[str]] = defaultdict(set)
        self._with_whole_numbers: set[str] = set()
        self._guesses: dict[str, _Guess] = {}

    def observe(self, batch: Batch, column: int, name: str) -> Bools:
        """Note the decimal marks that a column shows, and return which cells have two readings."""
        cells = batch.cells[column]
        if column in batch.stored:
            cells = pc.if_else(batch.stored[column], "", cells)
        shapes, indices = shapes_of(cells)
        found = [readings(shape) for shape in shapes]
        self._marks[name].update(mark for each in found if len(each) == 1 for mark in each)
        if batch.header.delimiter != "," and any(each.lstrip("+-").isdigit() for each in shapes):
            self._with_whole_numbers.add(name)
        ambiguous = np.array([len(set(each.values())) > 1 for each in found], bool)[indices]
        if ambiguous.any():  # 0.123 has the same shape, but only one reading
            for mark in ".,":
                sure = ambiguous & matches(cells, rf"\D*0\d*[{mark}].*")
                self._marks[name].update(mark * bool(sure.any()))
                ambiguous &= ~sure
        return ambiguous

    def read(self, batch: Batch, column: int, name: str) -> Floats:
        """The column's values, with NaN for a cell that is no number."""
        cells = batch.cells[column]
        values, ambiguous = decimal_numbers(cells), self.observe(batch, column, name)
        if not ambiguous.any():
            return values
        usual, marks = "," if batch.header.delimiter == ";" else ".", self._evidence(name)
        mark = next(iter(marks)) if len(marks) == 1 else usual
        is_grouped = ambiguous & ~to_mask(pc.match_substring(cells, mark))
        is_usual = mark == usual and not is_grouped.any()
        earlier = self._guesses.get(name)
        if not earlier or (earlier.is_usual and not is_usual):
            index = int((is_grouped if is_grouped.any() else ambiguous).argmax())
            first_mark = earlier.mark if earlier else mark
            self._guesses[name] = _Guess(
                first_mark, is_usual, batch.where(index), cells[index].as_py()
            )
        return np.where(is_grouped, np.round(values * 1000), values)

    def revise_guesses(self) -> bool:
        """Whether rows already read must be read again, with what is known now."""
        for name, guess in self._guesses.items():
            if len(marks := self._evidence(name)) == 1 and marks != {guess.mark}:
                self._guesses.clear()
                return True
        return False

    def confirm(self) -> None:
        """After the last row, refuse any decimal mark that no other number confirms."""
        for name, (mark, is_usual, where, cell) in self._guesses.items():
            small, large = sorted(readings(cell).values(), key=abs)
            marks = self._evidence(name)
            # In a column that also has 950, 1.200 may mean 1200. Not so if commas are delimiters.
            is_likely = is_usual and name not in self._with_whole_numbers
            if marks != {mark} and (marks or not is_likely):
                raise UserError(
                    f"{where}: {name} is {cell!r}, which could be {small:g} or {large:g}; "
                    f"write {small:.4f} or {large:.0f}"
                )
            if mark not in cell and not self._marks[name]:  # this column may have another origin
                warn(
                    f"{where}: reading {name} {cell!r} as {large:g}, "
                    "by the decimal mark of the other columns"
                )

    def _evidence(self, name: str) -> set[str]:
        return self._marks[name] or set().union(*self._marks.values())


def _cast(cells: pa.Array) -> Floats | None:
    try:
        cells[:64].cast(pa.float64())  # a cast that fails is slow, so fail on a few
        return cells.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
