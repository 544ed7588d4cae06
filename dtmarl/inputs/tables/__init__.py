"""The one reader of tables, whether of sites, of a trace or of a matrix.

`sheets_of` opens a file, `find_table` has the caller look for its header in the first rows, and the
rows below come in batches of Arrow columns with their line numbers.

rows.py       `Row`, `Batch`, `Sheet` and `Table`; delimited.py and workbook.py supply them
titles.py     the words and units in titles; coordinates.py, the titles of coordinates
positions.py  finds and reads a position's columns, with split_angles.py and joined.py
numbers.py    columns of numbers, with either decimal mark
"""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.formats import not_read
from dtmarl.inputs.packed import Unpacked, open_unpacked
from dtmarl.inputs.tables.delimited import numeric_text, text_sheets
from dtmarl.inputs.tables.numbers import Numbers, refuse_non_numbers
from dtmarl.inputs.tables.rows import BATCH_ROWS, HEAD_ROWS, Batch, Row, Sheet, Table
from dtmarl.inputs.tables.titles import is_unit, with_unit
from dtmarl.inputs.tables.workbook import worksheets

__all__ = ["Row", "find_table", "parse_numbers", "read_rows", "sheets_of", "table_below"]

MAX_ROWS = 100_000

Found = TypeVar("Found", bound=Table)


def sheets_of(
    file: Unpacked,
    readable: str,
    noun: str = "row",
    head_rows: int = HEAD_ROWS,
    batch_rows: int = BATCH_ROWS,
) -> list[Sheet]:
    """A workbook's sheets, or a text as split at each delimiter that it may have.

    Any other file is refused, with the advice to save it as `readable`. Messages name a row
    by the `noun` and its number. A text's header is sought in its first `head_rows`, and a
    workbook is read `batch_rows` at a time.
    """
    if file.format not in ("text", "xlsx"):
        raise not_read(file.name, file.format, readable)
    is_text = file.format == "text"
    sheets = text_sheets(file, noun, head_rows) if is_text else worksheets(file, noun, batch_rows)
    if not sheets or not sheets[0].head:
        raise not_read(file.name, "empty", readable)
    return sheets


def find_table(
    sheets: Sequence[Sheet], find: Callable[[Sequence[Sheet]], Found | None]
) -> Found | None:
    """The table that `find` sees among a workbook's sheets, or in a text under the right delimiter.

    The right one is the first that splits both the header and most rows below it.
    """
    if not sheets[0].head[0].delimiter:
        return find(sheets)
    unsplit = None
    for sheet in sheets:
        if table := find([sheet]):
            # In "1,\t48.1,\t11.5" the tabs are only padding.
            split = [
                len(row.cells) > 1 and row.cells[0][-1:] not in (",", ";") for row in table.sample
            ]
            is_single = sheet is sheets[-1]
            if is_single or (len(table.header.cells) > 1 and 2 * sum(split) >= len(split)):
                return table
            if table.header.delimiter != " ":  # which splits any header with words in it
                unsplit = unsplit or table
    return unsplit


def table_below(sheet: Sheet, header: Row) -> Table:
    """The table under a header. A row of units just below it becomes part of the titles."""
    units = next((row for row in sheet.head if row.number > header.number), None)
    if not units or not are_units(units):
        return Table(sheet, header, header.number + 1)
    titles = (with_unit(title, units.cell(at)) for at, title in enumerate(header.cells))
    return Table(sheet, header._replace(cells=tuple(titles)), units.number + 1)


def are_units(row: Row) -> bool:
    has_number = any(cell.lstrip("+-(")[:1].isdigit() for cell in row.cells)
    return not has_number and sum(map(is_unit, row.cells)) > 1


def read_rows(path: str | Path) -> list[Row]:
    """The rows, at least one, of a small table that needs no header, without `# comments`."""
    with open_unpacked(path) as file:
        sheets = sheets_of(file, ".xlsx or CSV")
        if file.format == "xlsx" and len(sheets) > 1:
            raise UserError(f"{path} has {len(sheets)} sheets with data; keep only one")
        rows = list(islice(max(sheets, key=numeric_text).rows(), MAX_ROWS + 1))
    if len(rows) > MAX_ROWS:
        raise UserError(f"{path} is above the limit of {MAX_ROWS:,} rows")
    rows = [row for row in rows if not re.match(r"#(\s|$)", row.cells[0])]
    if not rows:
        raise UserError(f"{path} holds only comments")
    return rows


def parse_numbers(
    rows: Sequence[Row], columns: Mapping[int, str] | None = None
) -> list[list[float]]:
    """Each row's numbers: those in `columns` (index to name), or else all up to its last."""
    widths = np.full(len(rows), max(columns) + 1 if columns else [row.width for row in rows])
    columns = columns or {at: f"column {at + 1}" for at in range(widths.max())}
    batch, numbers = Batch.of_rows(rows, rows[0], columns), Numbers()
    for column, name in columns.items():
        numbers.observe(batch, column, name)
    values = [numbers.read(batch, column, name) for column, name in columns.items()]
    for (column, name), read in zip(columns.items(), values, strict=True):
        refuse_non_numbers(batch, column, name, np.isnan(read) & (column < widths))
    numbers.confirm()
    return [row[:width].tolist() for row, width in zip(np.transpose(values), widths, strict=True)]
