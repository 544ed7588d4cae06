"""Whole columns of numbers, fast enough for millions of rows."""

import re
from collections.abc import Sequence

import numpy as np

from dtmarl.inputs.numerals import readings
from dtmarl.inputs.rows import Cell, Row, column_cells
from dtmarl.inputs.sites.columns import Column
from dtmarl.inputs.tables import parse_numbers
from dtmarl.network.batch import Floats

_PLAIN = re.compile(r"[-+]?[0-9]{1,20}(?:[.,][0-9]+)?")
_UNAMBIGUOUS = re.compile(rf"(?![-+]?[1-9]\d?\d?[.,]\d\d\d$){_PLAIN.pattern}")
_SHAPE = str.maketrans("012345678", "9" * 9)


def plain_numbers(cells: Sequence[Cell], may_be_thousands: bool = False) -> Floats:
    """The cells that are just digits and a decimal mark. The rest, left to slower code, are NaN."""
    fits = (_UNAMBIGUOUS if may_be_thousands else _PLAIN).fullmatch
    return np.array(
        [
            (float(cell.replace(",", ".")) if fits(cell) else np.nan)
            if isinstance(cell, str)
            else cell
            for cell in cells
        ],
        dtype=float,
    )


class NumberColumns:
    """Reads batches of rows, and remembers what earlier ones showed of the decimal mark."""

    def __init__(self, columns: Sequence[int]) -> None:
        self._columns = columns
        self._examples: dict[tuple[int, str, bool], Row] = {}

    def observe(self, rows: list[Row]) -> None:
        """Keep a row for each way in which a column's numbers are written."""
        for column in self._columns:
            shapes = {
                (column, cell.translate(_SHAPE), cell.lstrip("+-")[:1] == "0"): row
                for cell, row in zip(column_cells(rows, column), rows, strict=True)
                if isinstance(cell, str)
            }
            self._examples |= {key: row for key, row in shapes.items() if readings(key[1])}

    def read(self, rows: list[Row], column: Column, strict: bool) -> Floats:
        """NaN for an empty cell and, unless `strict`, for one that is no number."""
        cells = column_cells(rows, column.position)
        values = plain_numbers(cells, may_be_thousands=True)
        rest = [
            index
            for index in np.flatnonzero(np.isnan(values))
            if (cells[index] != "" if strict else readings(str(cells[index])))
        ]
        if rest:
            numbers = parse_numbers(
                [rows[index] for index in rest],
                {column.position: column.title},
                self._columns,
                list(self._examples.values()),
            )
            values[rest] = np.ravel(numbers)
        return values
