"""Reads a mobility trace, from a file or a folder of files."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from dtmarl.errors import UserError
from dtmarl.inputs.traces.blocks import COLUMNS_KEY, FORMAT_KEY
from dtmarl.inputs.traces.files import Advance, File, trace_files
from dtmarl.inputs.traces.fixes import Fixes, Gatherer
from dtmarl.inputs.traces.layouts import column_roles
from dtmarl.inputs.traces.markup import markup_blocks
from dtmarl.inputs.traces.numbers import Numbers
from dtmarl.inputs.traces.tables import Tables
from dtmarl.inputs.traces.times import Times
from dtmarl.runtime.progress import progress, warn

__all__ = ["Fixes", "read_trace"]

_QUICK_BYTES = 16 * 2**20


def read_trace(
    path: str,
    columns: Sequence[str] | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
) -> Fixes:
    """The usable fixes of a trace, whatever the order of its rows.

    Args:
        path: A table, SUMO floating-car data or GPX, perhaps in gzip, or a folder of those.
        columns: The role of each column of a table, such as `["id", "time", "lon", "lat"]`.
        time_format: A strptime pattern for dates, or the unit of numbers.
        timezone: The IANA zone of dates without an offset. By default they count as UTC.
    """
    if columns is not None:
        column_roles(columns)  # a wrong option should not wait for a large file
    numbers = Numbers()
    times = Times(time_format, timezone, numbers)
    files = trace_files(path)
    for key, value in ((COLUMNS_KEY, columns), (FORMAT_KEY, time_format)):
        for file in files:
            if file.kind == "markup" and value is not None:
                raise UserError(f"{key} is only for tables, but {file.source} is XML; leave it out")
    # A late row can settle how earlier ones are meant, such as their order of day and month.
    while (gatherer := _gather(path, files, columns, times, numbers)) is None:
        numbers.start_again()
        times.dates.start_again()
    numbers.refuse_doubts()
    times.dates.refuse_doubts()
    times.check_kinds()
    return gatherer.fixes()


def _gather(
    path: str, files: list[File], columns: Sequence[str] | None, times: Times, numbers: Numbers
) -> Gatherer | None:
    """All rows, or None as soon as some turn out to have been misread."""
    dropped: Counter[str] = Counter()
    gatherer = Gatherer(path, times, numbers, dropped)
    tables = Tables(columns, times.has_pattern, dropped)
    with _progress(files) as advance:
        for file in files:
            is_markup = file.kind == "markup"
            blocks = (
                markup_blocks(file, advance, dropped) if is_markup else tables.blocks(file, advance)
            )
            for block in blocks:
                gatherer.add(block)
                if numbers.misread or times.dates.misread:
                    return None
    for remark, source in tables.remarks.items():
        warn(f"{source}: {remark}")
    return gatherer


@contextmanager
def _progress(files: list[File]) -> Iterator[Advance]:
    # A workbook is packed, and slow to read.
    if sum(file.size * (50 if file.kind == "workbook" else 1) for file in files) < _QUICK_BYTES:
        yield lambda _: None
        return
    total, done = sum(file.size for file in files), 0
    with progress("reading the trace, kB", total // 1000) as report:

        def advance(size: int) -> None:
            nonlocal done
            done = min(done + size, total)
            report(done // 1000, "")

        yield advance
