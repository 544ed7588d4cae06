"""Where a trace's table starts, and what its columns hold.

The titles of the columns decide. They come from the table's header, from the user's list of roles,
or from a public dataset that is published without a header.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import PurePosixPath

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.numerals import smallest_reading
from dtmarl.inputs.tables import are_units, table_below
from dtmarl.inputs.tables.coordinates import (
    has_pair,
    listed_meaning,
    north_first,
)
from dtmarl.inputs.tables.joined import OneColumn, sample_pairs, split_cell
from dtmarl.inputs.tables.positions import Candidates, Positions
from dtmarl.inputs.tables.rows import Row, Sheet, Table, column_cells
from dtmarl.inputs.tables.titles import Column, columns_by_role, only, words_of
from dtmarl.inputs.traces.columns import COLUMNS_KEY, TIMEZONE_KEY, Axes, Layout
from dtmarl.inputs.traces.files import File
from dtmarl.inputs.traces.roles import HOW_TO_NAME, UNSURE_TIME, role_of
from dtmarl.network.batch import Floats

_GEOLIFE = ("lat", "lon", "", "", "", "date", "time")
_MAX_TITLE_ROWS = 60
_MEASURE = re.compile(
    r"(gps )?(speed|velocity|v[xyz]?|alt|altitude|ele|elevation|height|z|heading|bearing|course"
    r"|angle|direction|accuracy|[hvp]dop|sat|satellites|occupied|occupancy|status|unnamed)( .*)?|"
)
_PART_OF_ANGLE = re.compile(
    r"n ?s|e ?w|(lat|lon)\w* (dir|direction|ref|hem|hemisphere|sign|min|minutes)"
)


@dataclass(frozen=True)
class TraceTable(Table):
    layouts: list[Layout]  # several only for SUMO's kinds
    warnings: list[str] = field(default_factory=list)  # choices that the user should hear of


def find_layout(sheet: Sheet, file: File, roles: tuple[str, ...] | None) -> TraceTable | None:
    """The trace in a sheet, if its rows fit the user's roles, a header or a public dataset."""
    if sheet.head[0].cells[0] == "Geolife trajectory":  # the first of six lines above the fixes
        return _titled(Table(sheet, sheet.head[0]._replace(cells=("",) * 7), 7), _GEOLIFE)
    if roles:  # they would fit the first fix on each line of BonnMotion's, and lose the others
        return None if ".movements" in file.path.suffixes else _from_roles(sheet, roles)
    for row in _title_rows(sheet):
        table = table_below(sheet, row)
        if found := _sumo(table) or _titled(table):
            return found
    return _from_values(sheet, file.name)


def unknown_layout(source: str, sheets: Sequence[Sheet], roles: Sequence[str] | None) -> UserError:
    """Name the format if it is a known one, and else say what the table lacks."""
    convert = "write it as a table with a row for each fix, under the header id,time"
    for sheet in sheets:
        if _is_bonnmotion(sheet.head):
            return UserError(f"{source} is BonnMotion's, with a line for each node; {convert},x,y")
        if {"TIMESTAMP", "POLYLINE"} <= {title.upper() for title in sheet.head[0].cells}:
            return UserError(
                f"{source} has the Porto taxi trace's layout, with a row for each trip; {convert},"
                "lon,lat. Point i of a POLYLINE, counted from 0, has the time TIMESTAMP + 15 i"
            )
    problem = (
        f"rows that fit the {len(roles)} columns of {COLUMNS_KEY}"
        if roles
        else "header with a known time and position, and is not laid out as Cabspotting, Rome, "
        "T-Drive or GeoLife"
    )
    for row in (row for sheet in sheets for row in _title_rows(sheet) if not roles):
        has_time = _time_role(columns_by_role(row.cells, role_of))
        if has_time or has_pair(row.cells):
            problem = f"column that is known as the {'position' if has_time else 'time'}"
            break
    first = sheets[0].head[0]
    start = (first.delimiter or ",").join(first.cells)
    return UserError(
        f"{source} has no {problem}; it starts with {start!r:.100}. To read it, {HOW_TO_NAME}"
    )


def _titled(table: Table, given: tuple[str, ...] | None = None) -> TraceTable | None:
    """The layout, if the `given` titles, or else the table's own, have a time and a position."""
    header = table.header._replace(cells=given or table.header.cells)
    roles, sample = columns_by_role(header.cells, role_of), table.sample
    time, date = (roles.get(role, [None])[0] for role in ("time", "date"))
    if time and date and time.rank >= UNSURE_TIME and not _adds_clock(time, date, sample):
        del roles["time"]
    if not (time_role := _time_role(roles)):
        return None
    roles["time"] = roles.pop(time_role)
    if not (found := _positions(header, sample, roles)):
        return None
    positions, axes = found
    # `vehicle_position` is no id.
    roles["id"] = [each for each in roles.get("id", []) if each.position not in positions.columns]
    chosen, warnings = {}, []
    for role in ("id", "time", "date", "lon", "lat", "x", "y"):
        if roles.get(role):
            chosen[role] = best = only(roles[role], role, header, HOW_TO_NAME)
            warnings += [
                f"the {role} is {best.title!r}, not {other.title!r}; {COLUMNS_KEY} changes that"
                for other in roles[role][1:2]
            ]
    axes = Axes.NAMED_XY if given and axes is Axes.TITLED_XY else axes
    layout = Layout(chosen["time"], positions, axes, chosen.get("id"), chosen.get("date"))
    for title in (title for at, title in enumerate(header.cells) if at not in layout.columns):
        words = " ".join(words_of(title, any_script=True))
        if not layout.id and not _MEASURE.fullmatch(words):
            raise UserError(
                f"{header.where}: no column is known as the vehicle's id. Is it {title!r}? If so, "
                f"or if the file is of one vehicle, {HOW_TO_NAME}"
            )
        if _PART_OF_ANGLE.fullmatch(words):
            raise UserError(f"{header.where}: {title!r} is part of a position; give signed degrees")
        if re.fullmatch(r"tz|time ?zone|(utc|tz|gmt) offset", words):
            warnings.append(f"the column {title!r} is not read; for local times set {TIMEZONE_KEY}")
    return TraceTable(table.sheet, table.header, table.start, [layout], warnings)


def _time_role(roles: dict[str, list[Column]]) -> str | None:
    return next((role for role in ("time", "date", "moment", "count") if role in roles), None)


def _adds_clock(time: Column, date: Column, sample: list[Row]) -> bool:
    """Whether only `time` has times of day. A spreadsheet gives every date that of midnight."""
    times, dates = (" ".join(column_cells(sample, each.position)) for each in (time, date))
    clocks = re.findall(r"\d\d?(?::\d\d)+", dates)
    return ":" in times and not any(clock.strip("0:") for clock in clocks)


def _positions(
    header: Row, sample: list[Row], roles: dict[str, list[Column]]
) -> tuple[Positions, Axes] | None:
    """The table's position. The columns that could hold its coordinates join `roles`."""
    found = Candidates(header, sample, HOW_TO_NAME, listed_first=True)
    if (degrees := found.degrees) or found.split:
        roles |= {"lon": degrees.east, "lat": degrees.north} if degrees else {}
        return found.angles(), Axes.DEGREES
    if xy := found.xy:
        roles |= {"x": xy.east, "y": xy.north}
        positions = found.lengths(xy)
        return positions, Axes.TITLED_XY if positions.lengths else Axes.DEGREES
    if not found.joined:
        return None
    column = only(found.joined, "position", header, HOW_TO_NAME)
    pairs, values = sample_pairs(sample, column.position)
    order = north_first(column.title)
    is_xy = re.search(r"\b(x ?y|y ?x)\b(?! deg| grad)", " ".join(words_of(column.title)))
    is_written = bool(pairs) and np.isnan(values).all()  # as in 48.1N 11.5E
    axes = Axes.TITLED_XY if is_xy and not (is_written or "°" in column.title) else Axes.DEGREES
    if order is None and all(pair.is_ordered for pair in pairs) and not _in_rome(values):
        order, axes = False, Axes.DEGREES if is_written else Axes.EITHER
    elif order is None and (order := _is_latitude_first(values)) is None:
        raise UserError(
            f"{header.where}: {column.title!r} could have either coordinate first; {HOW_TO_NAME}"
        )
    one = OneColumn(column, order, pairs[0].crs if pairs else None, is_wkt_north_first=order)
    return Positions.in_one(one, are_angles=axes is Axes.DEGREES), axes


def _is_latitude_first(pairs: Floats) -> bool | None:
    """Only a longitude exceeds 90. Metres would spread wider, or be rounder."""
    if not len(sizes := np.abs(pairs[pairs.any(axis=1)])):
        return None
    middle = np.sort(sizes, axis=0)[len(sizes) // 2]
    is_near = np.mean(np.abs(sizes - middle).sum(axis=1) < 2) > 0.9
    is_sure = middle.min() <= 90 < middle.max() <= 180 and (sizes.round(2) != sizes).any()
    return bool(middle[0] < middle[1]) if is_near and is_sure else None


def _sumo(table: Table) -> TraceTable | None:
    """Its table has columns for each kind, such as `vehicle_x` and `person_x`."""
    names = [re.sub(r"\W+", "_", title.lower()).strip("_") for title in table.header.cells]
    layouts = []
    for kind in ("vehicle", "person", "container"):
        wanted = ["timestep_time", f"{kind}_id", f"{kind}_x", f"{kind}_y"]
        if set(wanted) <= set(names):
            time, own, x, y = (Column(names.index(name), name) for name in wanted)
            layouts.append(Layout(time, Positions(x, y), Axes.EITHER, own, sumo_kind=kind))
    return TraceTable(table.sheet, table.header, table.start, layouts) if layouts else None


def _from_roles(sheet: Sheet, roles: tuple[str, ...]) -> TraceTable | None:
    """The layout that the user gives, if the rows fit it. A header is passed over."""
    values = [at for at, role in enumerate(roles) if role not in ("", "id")]
    wide = [row for row in sheet.head if len(row.cells) >= len(roles)]
    # pandas titles the columns of a table without a header 0, 1, 2 and so on.
    data = (row for row in wide if row.cells != tuple(map(str, range(len(row.cells)))))
    if not (first := next((r for r in data if any(_is_value(r.cells[at]) for at in values)), None)):
        return None
    # A damaged first row must be reported, not taken for a title.
    short = (row.number for row in sheet.head if len(row.cells) < len(roles) and _is_data(row))
    start = min(first.number, next(short, first.number))
    above = [row for row in wide if row.number < start]
    above = above[:-1] if len(above) > 1 and are_units(above[-1]) else above
    header = first._replace(cells=())
    if above and sum(map(bool, above[-1].cells)) > 1:
        header = table_below(sheet, above[-1]).header
    header = header._replace(cells=header.cells + ("",) * (len(first.cells) - len(header.cells)))
    if table := _titled(Table(sheet, header, start), roles):
        for role, title in zip(roles, header.cells, strict=False):
            known = listed_meaning(title) or role_of(title)
            if role in ("lon", "lat", "x", "y") and known and known.role != role:
                table.warnings.append(f"reading {title!r} as {role}, as {COLUMNS_KEY} says")
    return table


def _from_values(sheet: Sheet, name: str) -> TraceTable | None:
    rows = sheet.head
    for row in rows:
        if given := _dataset_titles(row, name):
            # A damaged first row must be reported, not taken for a title.
            first = next(r for r in rows if r is row or _is_value(r.cells[0]) or _is_data(r))
            if any(
                sum(map(bool, above.cells)) >= len(given) for above in rows[: rows.index(first)]
            ):
                return None  # a header, which may say something else
            header = row._replace(cells=("",) * len(row.cells))
            return _titled(Table(sheet, header, first.number), given)
    return None


def _dataset_titles(row: Row, name: str) -> tuple[str, ...] | None:
    """The titles of Cabspotting, Rome or T-Drive, if the row is one of theirs.

    Rome and T-Drive are told by their cities: no other sign gives the order of the coordinates.
    """
    is_dated = bool(re.search(r"\d:\d\d", row.cell(1)))
    if row.width == 3 and is_dated and _in_rome(sample_pairs([row], 2)[1]):
        return ("id", "time", "latlon")
    if row.width != 4:
        return None
    a, b, c, d = map(smallest_reading, row.cells[:4])
    if row.cells[2] in ("0", "1") and abs(a) <= 90 and a % 1 and abs(b) <= 180 and d > 1e8:
        return ("lat", "lon", "", "time")
    # Some of T-Drive's taxis never report from Beijing.
    is_own = row.cells[0] == PurePosixPath(name).name and re.match("2008-02-0[2-8]", row.cells[1])
    if is_dated and (is_own or (115 < c < 118 and 39 < d < 42)):
        return ("id", "time", "lon", "lat")
    return None


def _title_rows(sheet: Sheet) -> list[Row]:
    above = takewhile(lambda row: not _is_data(row), sheet.head[:_MAX_TITLE_ROWS])
    return [row for row in above if len(row.cells) > 1]


def _is_value(cell: str) -> bool:
    return bool(re.match(r"\W*\d[\d\W]*([eET][\d\W]+Z?)?$|.*\d:\d\d", cell) or split_cell(cell))


def _is_data(row: Row) -> bool:
    """Whether the row is mostly values. A title may have a date or a number in it too."""
    values = sum(map(_is_value, row.cells))
    return values >= 3 or (values == 2 and sum(map(bool, row.cells)) == 2)


def _in_rome(lat_lon: Floats) -> bool:
    return bool(((lat_lon > (41, 11)) & (lat_lon < (43, 14))).all(axis=1).any())


def _is_bonnmotion(rows: list[Row]) -> bool:
    """Each of its lines has a time from 0, x and y, and perhaps z, for each waypoint in turn."""
    lines = [list(map(smallest_reading, row.cells)) for row in rows[:20] if row.cells[0][:1] != "#"]
    return any(len(line) >= 6 and line[0] == 0 for line in lines) and any(
        all(len(line) % size == 0 and (np.diff(line[::size]) > 0).all() for line in lines)
        for size in (3, 4)
    )
