"""Batches of a trace's rows from a table, whether text or a workbook."""

from collections import Counter
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.packed import Unpacked
from dtmarl.inputs.tables import find_table, sheets_of
from dtmarl.inputs.tables.rows import Batch, Sheet, matches
from dtmarl.inputs.traces.columns import (
    COLUMNS_KEY,
    CONTAINERS,
    FORMAT_KEY,
    ID,
    QUALIFIER,
    Layout,
    TimeCells,
    missing,
)
from dtmarl.inputs.traces.files import READABLE, File
from dtmarl.inputs.traces.layouts import TraceTable, find_layout, unknown_layout
from dtmarl.inputs.traces.units import with_units

_HEAD_ROWS = 100  # few, as they are split anew for each file of a folder
_BATCH_ROWS = 4000


class Tables:
    """Reads the tables of one trace. `roles` are the user's titles for their columns."""

    def __init__(self, roles: tuple[str, ...] | None, crs: str | None, has_pattern: bool) -> None:
        self._roles, self._crs, self._has_pattern = roles, crs, has_pattern
        self.warnings: dict[str, str] = {}  # each with the first file that it is about

    def batches(
        self, content: Unpacked, file: File, dropped: Counter[str]
    ) -> Iterator[tuple[Batch, Layout]]:
        """Rows that are no fixes are counted in `dropped`."""
        sheets = sheets_of(content, READABLE, "line", _HEAD_ROWS, _BATCH_ROWS)
        if not (table := find_table(sheets, lambda some: self._find(some, file))):
            raise unknown_layout(content.name, sheets, self._roles)
        layouts = [with_units(each, table, self._crs, table.warnings) for each in table.layouts]
        for warning in table.warnings:
            self.warnings.setdefault(warning, table.header.source)
        columns = set().union(*(layout.columns for layout in layouts))
        for batch in table.batches(columns | {0}):
            if batch.marked().any():
                is_comment = batch.comments() & ~batch.repeats_header()
                batch = batch.only(~(is_comment | matches(batch.cells[0], r"#(\s.*)?")))
            _check_widths(batch, 0 if layouts[0].sumo_kind else max(columns) + 1)
            repeats = batch.repeats_header()
            dropped["the header again"] += int(repeats.sum())
            batch = self._with_dates(batch.only(~repeats), layouts[0])
            for layout in layouts:
                named = batch.cells[layout.id.position] if layout.id else None
                own = batch.with_cells({ID: named or pa.repeat(file.vehicle, len(batch))})
                yield _of_kind(own, layout, dropped) if layout.sumo_kind else own, layout

    def _find(self, sheets: Sequence[Sheet], file: File) -> TraceTable | None:
        found = [find_layout(sheet, file, self._roles) for sheet in sheets]
        tables = list(filter(None, found))
        if len(tables) > 1:
            raise UserError(
                f"{file.source} has {len(tables)} sheets with fixes; keep one, or save each as a "
                "file in one folder"
            )
        for sheet, table in zip(sheets, found, strict=True):
            if tables and not table:
                warning = "not read, as it has no known time and position"
                self.warnings.setdefault(warning, sheet.head[0].source)
        return next(iter(tables), None)

    def _with_dates(self, batch: Batch, layout: Layout) -> Batch:
        """The batch with any column of dates joined to that of times."""
        if layout.date is None:
            return batch
        times = TimeCells(batch, layout.time.position)
        # A spreadsheet gives a date a time of midnight.
        dates = batch.cells[layout.date.position]
        dates = pc.replace_substring_regex(dates, r"[T ]0?0:00(:00(\.0+)?)?$", "")
        joined = pc.binary_join_element_wise(dates, times.cells, " ")
        joined = pc.if_else(missing(dates) | missing(times.cells), "", joined)
        if not self._has_pattern:
            # Seconds since midnight, or 153608 for 15:36:08, would fold all days into one.
            times.refuse(
                matches(times.cells, r"\d{1,8}([.,]\d*)?"),
                "beside a date is no clock time; give a pattern for both, as in "
                f"{FORMAT_KEY}='%Y-%m-%d %H%M%S', or skip the date with {COLUMNS_KEY}",
            )
            has_date = matches(times.cells, r".*\d{4}\D.*:.*|.*\d \d+:.*")
            is_clock = matches(times.cells, r"\D*\d{1,2}(:|\.\d\d\.)\d.*") & ~has_date
            joined = pc.if_else(is_clock, joined, times.cells)
        return batch.with_cells({times.column: joined})


def _of_kind(batch: Batch, layout: Layout, dropped: Counter[str]) -> Batch:
    """In SUMO's table, the other rows are of another kind or are timesteps with nobody."""
    ids, x, y = (batch.cells[column] for column in (ID, *layout.positions.columns))
    present = ~(missing(ids) & missing(x) & missing(y))
    if layout.sumo_kind == "container":
        dropped[CONTAINERS] += int(present.sum())
        present[:] = False
    if layout.sumo_kind == "person":
        batch = batch.with_cells({ID: pc.binary_join_element_wise(ids, "person", QUALIFIER)})
    return batch.only(present)


def _check_widths(batch: Batch, needed: int) -> None:
    """Spreadsheets leave out empty cells at the end of a row, and SUMO those of an empty timestep.

    So a row may be short if it has the `needed` cells, unless the file ends in the middle of it.
    """
    width = len(batch.header.cells)
    for row in batch.ragged:
        if any(row.cells[width:]):
            raise UserError(
                f"{row.where}: {len(row.cells)} cells where {width} are expected, "
                f"in {list(row.cells)!r:.120}; quote values that hold the separator"
            )
        least = width if row.number == batch.unterminated_line else needed
        if row.delimiter and len(row.cells) < least:
            raise UserError(
                f"{row.where}: {row.delimiter.join(row.cells)!r:.80} has {len(row.cells)} of "
                f"{width} cells; complete or remove the line"
            )
