"""Any file of positions as a header and rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dtmarl.errors import UserError
from dtmarl.inputs.delimited import DelimitedText
from dtmarl.inputs.packed import Unpacked, open_unpacked
from dtmarl.inputs.rows import Sheet
from dtmarl.inputs.sites.gis import GIS_FORMATS, open_gis_table
from dtmarl.inputs.sites.headers import find_table, missing_header
from dtmarl.inputs.sites.json_features import json_table
from dtmarl.inputs.sites.table import Table
from dtmarl.inputs.workbook import worksheets


@contextmanager
def open_table(path: str | Path, side: str) -> Iterator[Table]:
    with open_unpacked(path) as file:
        if file.format in GIS_FORMATS:
            with open_gis_table(file, side) as table:
                yield table
        elif file.format == "JSON":
            yield json_table(file)
        elif file.format in ("text", "xlsx"):
            yield _titled_table(file, side)
        elif file.format.endswith(("track", "trace")):
            raise UserError(
                f"{file.name} is {file.format}, not a table of {side}; "
                "give a trace as scenario.trace_file"
            )
        else:
            advice = "unpack it" if "archive" in file.format else "save it as CSV, .xlsx or GeoJSON"
            raise UserError(f"{file.name} is {file.format}; that format is not read, so {advice}")


def _titled_table(file: Unpacked, side: str) -> Table:
    if file.format == "xlsx":
        sheets = worksheets(file)
        table = find_table(sheets, side)
    else:
        likeliest, *others = sheets = DelimitedText(file).readings()
        # The separator inside a cell such as POINT(8.6 50.1) can outscore the real one.
        even = (
            each
            for sheet in others
            if (each := find_table([sheet], side)) and _is_even(each, sheet)
        )
        table = find_table([likeliest], side) or next(even, None)
    if not table:
        raise missing_header(file.name, sheets, side)
    return table


def _is_even(table: Table, sheet: Sheet) -> bool:
    """Whether most rows have as many cells as the header, as under the right delimiter."""
    widths = [len(row.cells) for row in sheet.head if row.number > table.header.number]
    # Under a delimiter that the file lacks, each whole line would pass for a joined position.
    is_unsplit = len(table.header.cells) == 1 and "," in str(table.header.cells[0])
    return not is_unsplit and 2 * widths.count(len(table.header.cells)) > len(widths)
