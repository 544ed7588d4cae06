"""Rows of text from an Excel workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from typing import Any

from dtmarl.errors import UserError
from dtmarl.inputs.traces.files import READABLE, Advance, File, opened
from dtmarl.inputs.traces.layouts import Row
from dtmarl.inputs.traces.markup import refuse_entities

MAX_WORKBOOK_BYTES = 2**29
_FULL_SHEET_ROWS = 2**20


def sheets(file: File) -> dict[str, Any]:
    """The worksheets, by the names that messages give them."""
    import openpyxl  # slow to import, which readers of text need not pay for

    _check_size(file, file.size)
    with opened(file.path, file.source) as (stream, _):
        content = io.BytesIO(stream.read())
    with _reading(file.source):
        archive = zipfile.ZipFile(content)
        if not any(name.startswith("xl/workbook.xml") for name in archive.namelist()):
            raise UserError(
                f"{file.source} is a zip archive, KMZ or OpenDocument file, which is not read as "
                f"a trace; unpack it, or convert it to {READABLE}"
            )
        _check_size(file, sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            with archive.open(name) as member:
                refuse_entities(member, file.source)
        found = openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets
    return {file.source + f", sheet {each.title}" * (len(found) > 1): each for each in found}


def rows(sheet: Any, source: str, advance: Advance, size: int) -> Iterator[Row]:
    """The rows that are not blank. `size` bytes of progress are spread over them."""
    share = size / (sheet.max_row or _FULL_SHEET_ROWS)
    sheet.reset_dimensions()  # some programs record too small a size
    with _reading(source):
        for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
            if line % 1000 == 0:
                advance(int(1000 * share))
            if any(cells := [_text(value) for value in values]):
                if line == _FULL_SHEET_ROWS:
                    raise UserError(
                        f"{source} fills a sheet to its last row, so Excel has probably cut off "
                        "the rest; use the original file"
                    )
                yield line, cells


def _check_size(file: File, size: int) -> None:
    if size > MAX_WORKBOOK_BYTES:
        raise UserError(
            f"{file.source} is above the limit of {MAX_WORKBOOK_BYTES >> 20} MiB for an unpacked "
            "workbook; give the trace as CSV"
        )


@contextmanager
def _reading(source: str) -> Iterator[None]:
    warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we do not read
    try:
        yield
    except UserError:
        raise
    except Exception as error:  # a damaged file raises whatever zipfile or the XML parser does
        raise UserError(f"{source} is not a readable .xlsx workbook ({error})") from None


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        value = value.total_seconds()
    if isinstance(value, float):
        if value.is_integer():
            return str(int(value))
        # A fourth decimal keeps 1.234 from looking like thousands.
        return f"{value:.4f}" if round(value, 3) == value else repr(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value).replace("\u200b", "").strip()
