"""A small table read whole, and the numbers in a table's cells."""

import re
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path

from dtmarl.errors import UserError
from dtmarl.inputs.delimited import DelimitedText
from dtmarl.inputs.numerals import decimal_marks, readings
from dtmarl.inputs.packed import open_unpacked
from dtmarl.inputs.rows import Cell, Row
from dtmarl.inputs.workbook import worksheets
from dtmarl.runtime.progress import warn

__all__ = ["Cell", "Row", "parse_numbers", "read_rows"]

MAX_ROWS = 100_000


def read_rows(path: str | Path) -> list[Row]:
    """The rows, at least one, of a file that holds one table, but not `# comments` or blanks."""
    with open_unpacked(path) as file:
        if file.format == "xlsx":
            sheets = worksheets(file)
        elif file.format == "text":
            sheets = DelimitedText(file).readings()[:1]
        else:
            raise UserError(f"{path} is {file.format}; save it as .xlsx or CSV")
        if len(sheets) > 1:
            raise UserError(f"{path} has {len(sheets)} sheets with data; keep only one")
        rows = list(islice(sheets[0].rows, MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise UserError(f"{path} is above the limit of {MAX_ROWS:,} rows")
    rows = [row for row in rows if not re.match(r"#(\s|$)", str(row.cells[0]))]
    if not rows:
        raise UserError(f"{path} holds only comments")
    return rows


def parse_numbers(
    rows: Sequence[Row],
    columns: Mapping[int, str] | None = None,
    context_columns: Sequence[int] = (),
    context_rows: Sequence[Row] = (),
) -> list[list[float]]:
    """Each row's numbers: those in `columns` (index to name), or else all up to its last.

    `1,234` could have a decimal comma or a thousands separator. The other numbers in its column
    decide that. Failing those, the other columns read and the `context_columns` do, and then what
    is usual with the file's delimiter. If it is still ambiguous, it is an error. The
    `context_rows` count as part of each column, but are not read.
    """
    wanted = [columns or _filled_columns(row) for row in rows]
    texts = {
        column: [
            cell for row in (*rows, *context_rows) if isinstance(cell := row.cell(column), str)
        ]
        for column in set(context_columns).union(*wanted)
    }
    own = {column: decimal_marks(cells) for column, cells in texts.items()}
    anywhere = set().union(*own.values())
    marks = {
        column: own[column] or anywhere or _customary_mark(rows[0].delimiter, cells)
        for column, cells in texts.items()
    }
    numbers = [
        [_number(row, column, name, marks[column]) for column, name in names.items()]
        for row, names in zip(rows, wanted, strict=True)
    ]
    for column, name in (columns or {}).items():
        if not own[column]:
            _warn_if_thousands(rows, column, name, marks[column])
    return numbers


def _filled_columns(row: Row) -> dict[int, str]:
    last = max(column for column, cell in enumerate(row.cells) if cell != "")
    return {column: f"column {column + 1}" for column in range(last + 1)}


def _customary_mark(delimiter: str, cells: list[str]) -> set[str]:
    """The usual decimal mark: a comma with semicolons, else a point. Empty if in doubt."""
    mark, other = (",", ".") if delimiter == ";" else (".", ",")
    # In a column that also has 950, 1.200 may mean 1200. Not so if commas are the delimiter.
    doubtful = delimiter != "," and any(cell.lstrip("+-").isdigit() for cell in cells)
    return set() if doubtful or any(other in cell for cell in cells) else {mark}


def _number(row: Row, column: int, name: str, marks: set[str]) -> float:
    cell = row.cell(column)
    if not isinstance(cell, str):
        return cell
    if not cell:
        raise UserError(f"{row.where}: {name} is missing")
    values = readings(cell)
    if not values:
        raise UserError(f"{row.where}: {name} is {cell!r:.60}, which is not a number")
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    if len(marks) == 1:
        return values[next(iter(marks))]
    small, large = sorted(values.values(), key=abs)
    raise UserError(
        f"{row.where}: {name} is {cell!r}, which could be {small:g} or {large:g}; "
        f"write {small:.4f} or {large:.0f}"
    )


def _warn_if_thousands(rows: Sequence[Row], column: int, name: str, marks: set[str]) -> None:
    """Warn if only other columns made `1,234` thousands: this one may have another origin."""
    for row in rows:
        cell = row.cell(column)
        if isinstance(cell, str) and len(values := set(readings(cell).values())) > 1:
            if (value := _number(row, column, name, marks)) == max(values, key=abs):
                warn(
                    f"{row.where}: reading {name} {cell!r} as {value:g}, "
                    "by the decimal mark of the other columns"
                )
            return
