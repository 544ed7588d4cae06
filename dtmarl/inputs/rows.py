"""The rows of a table, whatever file they come from."""

from collections.abc import Iterator
from typing import NamedTuple

Cell = str | float
"""Trimmed text, or a number that the file itself stores as one."""


class Row(NamedTuple):
    source: str  # the file, and the sheet if it has several
    number: int  # from 1, as an editor or spreadsheet shows it
    cells: tuple[Cell, ...]
    delimiter: str = ""  # empty unless the row comes from delimited text
    noun: str = "row"

    @property
    def where(self) -> str:
        return f"{self.source}, {self.noun} {self.number}"

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """Rows that are not blank, read only as they are asked for."""

    head: list[Row]  # the first few hundred, in which to look for a header
    rows: Iterator[Row]  # all of them, from the first


HEAD_ROWS = 400


def column_cells(rows: list[Row], column: int) -> list[Cell]:
    try:
        return [row.cells[column] for row in rows]
    except IndexError:
        return [row.cell(column) for row in rows]


def to_cell(value: object) -> Cell:
    """A typed value as a cell. Dates, booleans and NaN become text, which is no number."""
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    return "" if value is None else str(value).replace("\u200b", "").strip()
