"""Rows from an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

from dtmarl.errors import UserError
from dtmarl.inputs.markup import refuse_entities
from dtmarl.inputs.packed import Unpacked, check_unpacked_size
from dtmarl.inputs.rows import HEAD_ROWS, Row, Sheet, to_cell


def worksheets(file: Unpacked) -> list[Sheet]:
    """The sheets, at least one, that hold anything."""
    import openpyxl  # takes 0.2 s, which readers of text need not pay

    data = io.BytesIO(file.read_whole())
    with _reading(file.name):
        with zipfile.ZipFile(data) as archive:
            check_unpacked_size(sum(part.file_size for part in archive.infolist()), file.name)
            for part in archive.infolist():
                with archive.open(part) as stream:
                    refuse_entities(stream, file.name)
        book = openpyxl.load_workbook(data, read_only=True, data_only=True)
    sheets = []
    for sheet in book.worksheets:
        source = f"{file.name}, sheet {sheet.title}" if len(book.worksheets) > 1 else file.name
        rows = _rows(sheet, source)
        if head := list(islice(rows, HEAD_ROWS)):
            sheets.append(Sheet(head, chain(head, rows)))
    if not sheets:
        raise UserError(f"{file.name} is empty")
    return sheets


def _rows(sheet: Any, source: str) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record too small a size
    numbered = enumerate(sheet.iter_rows(values_only=True), start=1)
    while True:
        with _reading(source):
            batch = list(islice(numbered, HEAD_ROWS))
        if not batch:
            return
        for number, values in batch:
            cells = tuple(map(to_cell, values))
            if any(cell != "" for cell in cells):
                yield Row(source, number, cells)


@contextmanager
def _reading(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which we do not read
            yield
    except UserError:
        raise
    except Exception as error:  # a damaged file raises whatever zipfile or the XML parser does
        raise UserError(f"{source} is not a readable .xlsx workbook ({error})") from None
