"""Reads a mobility trace, from a file or a folder of files."""

from collections.abc import Sequence
from contextlib import nullcontext

from dtmarl.errors import UserError
from dtmarl.inputs.packed import open_unpacked
from dtmarl.inputs.tables.numbers import Numbers
from dtmarl.inputs.traces.columns import COLUMNS_KEY, FORMAT_KEY
from dtmarl.inputs.traces.files import File, trace_files
from dtmarl.inputs.traces.fixes import FixCollector, Fixes
from dtmarl.inputs.traces.markup import xml_batches
from dtmarl.inputs.traces.roles import role_titles
from dtmarl.inputs.traces.tables import Tables
from dtmarl.inputs.traces.times import Times
from dtmarl.runtime.progress import progress, warn

_QUICK_BYTES = 16 * 2**20  # a smaller trace needs no progress bar


def read_trace(
    path: str,
    columns: Sequence[str] | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    crs: str | None = None,
) -> Fixes:
    """The usable fixes of a trace, whatever the order of its rows.

    Args:
        path: A table, SUMO floating-car data or GPX, perhaps compressed, or a folder of those.
        columns: The role of each column of a table, such as `["id", "time", "lon", "lat"]`.
        time_format: A strptime pattern for dates, or the unit of numbers.
        timezone: The IANA zone of dates without an offset. By default they count as UTC.
        crs: The coordinate system of x and y. They then stay in its unit, rather than metres.
    """
    roles = None if columns is None else role_titles(columns)
    numbers = Numbers()
    times = Times(time_format, timezone, numbers)
    files = trace_files(path)
    for key, value in ((COLUMNS_KEY, columns), (FORMAT_KEY, time_format)):
        for file in files:
            if file.is_xml and value is not None:
                raise UserError(f"{key} is only for tables, but {file.source} is XML; leave it out")
    tables, collector = (
        Tables(roles, crs, times.has_pattern),
        FixCollector(path, crs, times, numbers),
    )
    # A late row can settle how earlier ones are meant, such as their order of day and month.
    while not _collect(files, tables, collector):
        collector = FixCollector(path, crs, times, numbers)
    for warning, source in tables.warnings.items():
        warn(f"{source}: {warning}")
    numbers.confirm()
    times.check_kinds()
    return collector.fixes()


def _collect(files: list[File], tables: Tables, collector: FixCollector) -> bool:
    """Add all rows, or stop and return False as soon as some turn out to have been misread."""
    done, total = 0, sum(file.rows for file in files)
    is_quick = sum(file.size for file in files) < _QUICK_BYTES
    with nullcontext() if is_quick else progress("reading the trace, rows", total) as report:
        for file in files:
            batches = xml_batches if file.is_xml else tables.batches
            with open_unpacked(file.path, file.source) as content:
                for batch, layout in batches(content, file, collector.dropped):
                    collector.add(batch, layout)
                    if collector.must_read_again():
                        return False
                    if report:
                        report(done := min(done + len(batch), total), "")
    return True
