"""Tables and rows that may not be what they are read as.

Degrees or feet can pass for metres, a trace for devices, and a comment or a total for a site.
"""

import re
from collections.abc import Collection

import numpy as np
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.tables.coordinates import angle_named, matching_pairs
from dtmarl.inputs.tables.joined import sample_pairs, split_cell
from dtmarl.inputs.tables.numbers import sample_numbers
from dtmarl.inputs.tables.positions import (
    LARGE,
    like_local_degrees,
    share_like_degrees,
    warn_of_map_units,
)
from dtmarl.inputs.tables.rows import Batch, Row, equals, matches
from dtmarl.inputs.tables.titles import Column, words_of
from dtmarl.network.batch import Floats
from dtmarl.runtime.progress import warn

_SPAN_LIKE_DEGREES = 30
_ROWS_OF_DEVICES = 25_000  # more than a table of devices has, unless it is cut to a region
_WRITTEN_ANGLE = re.compile(
    r"\d\s*[°º]\s*(\d+\s*['\u2032]|[NSEW]\b)|^[\d .,:-]{5,}[NSEW]$|^\d+[NSEW]\d\d'?\d\d"
)
_TIME = re.compile(r"t|ts|(date|unix|gps)?time(stamp|step)?|epoch|date|step|slot|frame|zeit|fecha")
_VEHICLE = (
    r"vehicle|veh|taxi|cab|car|bus|driver|user|device|ue|node|person|agent|track|trip|trajectory"
)
_IDENTIFIER = r"id|no|nr|number|name|key"
_VEHICLE_ID = re.compile(
    rf"({_VEHICLE}) ?({_IDENTIFIER})?|id ({_VEHICLE})|mmsi|imei|imsi|uid|vid|plate"
)

_SUMMARY = r"(?i)(grand |sub-?)?totals?:?|(sum|summe|gesamt|average|mean):?"


def check_metres(header: Row, points: Floats, x: Column, y: Column, side: str) -> None:
    """Check x and y as the file gives them: GIS tools export degrees and feet under these names."""
    titles = " and ".join(map(repr, dict.fromkeys([x.title, y.title])))
    key = f"scenario.{side}_crs"
    span = np.minimum(np.ptp(points, axis=0), np.ptp(points % 360, axis=0)).max()
    if x.scale and y.scale:
        if share_like_degrees(points) == 1 and 0 < span * x.scale < 1:
            warn(f"{header.source}: {titles} look like degrees, but are read as their titles say")
        return
    smaller, larger = sorted(np.abs(points).max(axis=0))
    advice = (
        f"name them longitude and latitude or set {key}=EPSG:4326 if they are, "
        "or name them x_m and y_m if they are metres"
    )
    if smaller <= 90 and larger <= 360 and span <= _SPAN_LIKE_DEGREES and (points % 1).any():
        raise UserError(f"{header.where}: {titles} look like degrees; {advice}")
    if share_like_degrees(points) >= 0.5:
        warn(f"{header.source}: reading {titles} as metres, but they could be degrees; {advice}")
    elif larger >= LARGE or x.title == y.title:
        warn_of_map_units(header.source, titles, larger, key)


def warn_of_unread_degrees(
    header: Row, sample: list[Row], read: Collection[int], side: str
) -> None:
    """Say so if a table that is read in metres has other columns that look like degrees."""
    paired = matching_pairs(header.cells).get("degrees")
    sure = {column.position for column in paired.east + paired.north} if paired else set()
    named, fine = set(), set()
    for column, title in enumerate(header.cells):
        rows = [row for row in sample if row.cell(column)]
        if column in read or not rows:
            sure.discard(column)
            continue
        if any(map(angle_named, words_of(title))):
            named.add(column)
        if 2 * sum(_has_written_position(row, column) for row in rows) > len(rows):
            sure.add(column)
        elif like_local_degrees(sample_numbers(rows, column)):
            fine.add(column)
    suspects = sure | (named | fine if len(named | fine) > 1 else set())
    if suspects:
        titles = ", ".join(repr(header.cells[column]) for column in sorted(suspects))
        warn(
            f"{header.source} is read in metres, although it seems to have degrees in {titles}; "
            f"if those are the {side}' positions, name them latitude and longitude, or lat_lon"
        )


def refuse_trace(batch: Batch) -> None:
    """A trace lists each vehicle many times, and each of its fixes would become a device."""
    header, rows = batch.header, batch.rows(range(min(len(batch), _ROWS_OF_DEVICES)))
    titles = [" ".join(words_of(title)) for title in header.cells]
    times = [at for at, title in enumerate(titles) if any(map(_TIME.fullmatch, title.split()))]
    id_columns = [at for at, title in enumerate(titles) if _VEHICLE_ID.fullmatch(title)]
    id_columns = id_columns or [at for at, title in enumerate(titles) if title in ("id", "name")]
    advice = "give a trace as scenario.trace_file, or keep one row for each device"
    if not id_columns:
        for time in times:
            steps = np.diff(sample_numbers(rows[:200], time))
            if len(steps) > 2 and (steps >= 0).all() and steps.any():
                warn(f"{header.source} is in order of {header.cells[time]!r}; {advice}")
        return
    # A column such as `vehicle` may hold kinds. Then another one tells the devices apart.
    identifiers = [
        at for at in id_columns if re.search(rf"({_IDENTIFIER})$", titles[at])
    ] or id_columns
    named = [row for row in rows if row.cell(identifiers[0]) != ""]
    devices = {tuple(map(row.cell, identifiers)) for row in named}
    fixes = {tuple(map(row.cell, identifiers + times)) for row in named}
    count = f"{len(named):,} rows hold {len(devices):,} values of {header.cells[identifiers[0]]!r}"
    if len(fixes) > len(devices):
        raise UserError(f"{header.source} looks like a trace: {count}, at several times; {advice}")
    if len(named) > len(devices) and titles[identifiers[0]].endswith("id"):
        warn(f"{header.source}: {count}, but each row becomes a device; {advice}")


def _has_written_position(row: Row, column: int) -> bool:
    if _WRITTEN_ANGLE.search(cell := row.cell(column)):
        return True
    return bool(split_cell(cell)) and share_like_degrees(sample_pairs([row], column)[1]) > 0


class RowChecks:
    """Checks a table's rows, one batch after another."""

    def __init__(self, header: Row, columns_read: int) -> None:
        self._header = header
        self._columns_read = columns_read
        self._of_width: dict[int, Row] = {}  # the first row of each
        self._marked = ""  # where the first row with a # is
        self._has_unmarked = self._has_warned = False

    def check(self, batch: Batch) -> None:
        if self._header.delimiter:
            self._check_widths(batch)
        self._refuse_totals_and_comments(batch)

    def _check_widths(self, batch: Batch) -> None:
        """One delimiter too many or too few moves a row's values into the wrong columns."""
        header, width = self._header, len(self._header.cells)
        self._of_width = {len(row.cells): row for row in reversed(batch.ragged)} | self._of_width
        if len(batch.ragged) < len(batch):
            self._of_width[width] = header
        long = [row for row in batch.ragged if any(row.cells[width:])]
        if len(self._of_width) > 1 and self._columns_read < width:
            long += [row for cells, row in self._of_width.items() if cells > width]
        if long:
            row = min(long)
            raise UserError(
                f"{row.where} has {len(row.cells)} cells, but the header has {width}; "
                f"put quotes around values that contain {header.delimiter!r}"
            )
        titled = header.width
        short = [row for cells, row in self._of_width.items() if cells < titled]
        if short and self._columns_read < titled and not self._has_warned:
            self._has_warned = True
            warn(
                f"{min(short).where} has fewer cells than the header; "
                "taking the missing ones to be the last"
            )

    def _refuse_totals_and_comments(self, batch: Batch) -> None:
        """A row of totals, or one that is commented out, would pass for one more position."""
        labels, *others = batch.cells.values()
        marked = batch.marked()
        if marked.any():
            self._marked = self._marked or batch.where(int(marked.argmax()))
        self._has_unmarked |= not marked.all()
        if self._marked and self._has_unmarked:
            raise UserError(f"{self._marked} may be commented out; remove the row or its #")
        for cells in others:  # a row's label is its first cell that is filled
            if not (empty := equals(labels, "")).any():
                break
            labels = pc.if_else(empty, cells, labels)
        if (is_summary := matches(labels, _SUMMARY)).any():
            index = int(is_summary.argmax())
            raise UserError(
                f"{batch.where(index)}: {labels[index].as_py()!r} looks like a summary; "
                "remove or rename it"
            )
