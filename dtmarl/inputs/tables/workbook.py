"""The sheets of an Excel workbook."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any
from warnings import catch_warnings

from dtmarl.errors import UserError
from dtmarl.inputs.markup import refuse_entities
from dtmarl.inputs.packed import Unpacked, check_unpacked_size, refusing
from dtmarl.inputs.tables.rows import HEAD_ROWS, Row, Sheet, to_cell

_FULL_SHEET_ROWS = 2**20


def worksheets(file: Unpacked, noun: str, batch_rows: int) -> list[Sheet]:
    """The sheets that hold anything."""
    import openpyxl  # takes 0.2 s, which readers of text need not pay

    data = io.BytesIO(file.read_whole())
    with reading_workbook(file.name):
        with zipfile.ZipFile(data) as archive:
            check_unpacked_size(sum(part.file_size for part in archive.infolist()), file.name)
            for part in archive.infolist():
                with archive.open(part) as stream:
                    refuse_entities(stream, file.name)
        found = openpyxl.load_workbook(data, read_only=True, data_only=True).worksheets
    sheets = [
        Sheet(_rows(each, file.name + f", sheet {each.title}" * (len(found) > 1), noun), batch_rows)
        for each in found
    ]
    return [sheet for sheet in sheets if sheet.head]


def _rows(sheet: Any, source: str, noun: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record too small a size
    numbered = enumerate(sheet.iter_rows(values_only=True), start=1)
    while True:
        with reading_workbook(source):
            some = list(islice(numbered, HEAD_ROWS))
        if not some:
            return
        for number, values in some:
            if any(cells := tuple(map(to_cell, values))):
                if number == _FULL_SHEET_ROWS:
                    raise UserError(
                        f"{source} fills a sheet to its last row, so Excel has probably cut off "
                        "the rest; use the original file"
                    )
                yield Row(source, number, cells, noun=noun)


@contextmanager
def reading_workbook(source: str) -> Iterator[None]:
    # Its warnings are about styles, which we do not read.
    with refusing(f"{source} is not a readable .xlsx workbook"), catch_warnings(action="ignore"):
        yield
