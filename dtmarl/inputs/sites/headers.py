"""The header of a table of positions, below any title and among any other sheets."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise

from dtmarl.errors import UserError
from dtmarl.inputs.numerals import readings
from dtmarl.inputs.packed import Unpacked
from dtmarl.inputs.tables import find_table, sheets_of, table_below
from dtmarl.inputs.tables.coordinates import (
    JOINED_ROLES,
    Pair,
    listed_meaning,
    listed_pairs,
    matching_pairs,
    north_first,
    usual_pairs,
)
from dtmarl.inputs.tables.joined import joined_columns, split_cell
from dtmarl.inputs.tables.rows import Row, Sheet, Table
from dtmarl.runtime.progress import note

_MAX_TITLE_ROWS = 200
# Registers that are published without a header: a pattern for a row, and the titles.
_LAYOUTS = {
    "OpenCelliD": (
        r"(GSM|UMTS|CDMA|LTE|NR)(\|\d+){4}\|-?\d*(\|-?\d+([.,]\d+)?){2}(\|[^|]*){6}\|?",
        "radio mcc net area cell unit lon lat range samples changeable created updated signal",
    ),
    "the FCC's antenna structure coordinates": (
        r"CO(\|[^|]*){5}(\|[\d.]*){3}\|[NS]?(\|[\d.]*){4}\|[EW]?(\|[^|]*){3}",
        "record content file registration system kind lat_deg lat_min lat_sec lat_dir north "
        "lon_deg lon_min lon_sec lon_dir west tower towers",
    ),
}


def titled_table(file: Unpacked, side: str) -> Table:
    """The table of "stations" or "devices" in a text or a workbook."""
    sheets = sheets_of(file, "CSV, .xlsx or GeoJSON")
    if table := find_table(sheets, lambda some: _find(some, side)):
        return table
    raise _missing_header(file.name, sheets, side)


def _find(sheets: Sequence[Sheet], side: str) -> Table | None:
    """The table in the one sheet that has positions, or in the one named for `side`."""
    # The surest kind of header goes first, so that a title or a note cannot pass for a vaguer one.
    finders = (_under(usual_pairs), _under(matching_pairs), _over_joined, _without_header)
    for find in (*finders, _under(listed_pairs), _over_listed):
        tables = [table for sheet in sheets if (table := find(sheet))]
        named = [each for each in tables if each.header.source.lower().endswith(f", sheet {side}")]
        if len(tables) > 1 and len(named) != 1:
            path = tables[0].header.source.rpartition(", sheet ")[0]
            raise UserError(f"{path} has several sheets of positions; name one of them {side}")
        if tables:
            return (named or tables)[0]
    return None


def _missing_header(name: str, sheets: Sequence[Sheet], side: str) -> UserError:
    sheet = max(sheets, key=lambda each: sum(map(_numbers, each.head[:20])))
    widest = max(sheet.head[:20], key=_filled)
    shown = ", ".join(widest.cells)
    message = (
        f"{name} needs a header with latitude and longitude, or with x_m and y_m; "
        f"row {widest.number} has {shown:.120}"
    )
    if _numbers(widest):
        message += (
            f". Add a first line that titles all {len(widest.cells)} columns, two of them "
            "lat and lon"
        )
        message += "; a mobility trace goes in scenario.trace_file" * (side == "devices")
    elif not shown.isascii():
        message += ". If these titles look garbled, save the file as UTF-8"
    return UserError(message)


def _under(
    pairs_in: Callable[[tuple[str, ...]], dict[str, Pair]],
) -> Callable[[Sheet], Table | None]:
    def find(sheet: Sheet) -> Table | None:
        rows = sheet.head
        for index, header in enumerate(rows[:_MAX_TITLE_ROWS]):
            # A title such as "Sites by latitude, longitude" can pass for the header below it.
            pairs = pairs_in(header.cells)
            if not pairs or any(pairs_in(row.cells) for row in rows[index + 1 : index + 2]):
                continue
            # A row of data can have E and N in it, or X and Y.
            if pairs_in is not usual_pairs and _numbers(header):
                continue
            pair = min(pairs.values(), key=lambda pair: pair.rank)
            for row in rows[:index]:
                if all(readings(row.cell(each[0].position)) for each in (pair.east, pair.north)):
                    raise UserError(f"{row.where}: a position above the header")
            return table_below(sheet, header)
        return None

    return find


def _over_joined(sheet: Sheet) -> Table | None:
    """The header is the last row of plain titles before the first whole position."""
    rows, found = sheet.head, None
    for index, row in enumerate(rows[:20]):
        if _numbers(row):
            continue
        columns = joined_columns(row, rows[index + 1 :])
        is_fuller = not found or _filled(row) > _filled(found)
        if columns and is_fuller:
            if any(split_cell(above.cell(columns[0].position)) for above in rows[:index]):
                break
            found = row
    return table_below(sheet, found) if found else None


def _over_listed(sheet: Sheet) -> Table | None:
    """The header is the row with a listed title, such as `xy_km`, just above a whole position."""
    for row, below in pairwise(sheet.head[:20]):
        for at, title in enumerate(row.cells):
            known = listed_meaning(title)
            is_joined = known and known.role in JOINED_ROLES
            if is_joined and split_cell(below.cell(at), is_pair=north_first(title) is not None):
                return table_below(sheet, row)
    return None


def _numbers(row: Row) -> int:
    return sum(bool(readings(cell)) for cell in row.cells)


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _without_header(sheet: Sheet) -> Table | None:
    rows = sheet.head[:20]
    if not rows or not _numbers(rows[0]):
        return None
    lines = ["|".join(cell.removesuffix(".0") for cell in row.cells) for row in rows]
    for name, (pattern, titles) in _LAYOUTS.items():
        if 2 * sum(bool(re.fullmatch(pattern, line)) for line in lines) > len(lines):
            note(f"{sheet.head[0].source} has no header; reading it in the layout of {name}")
            return Table(sheet, rows[0]._replace(cells=tuple(titles.split())), 1)
    return None
