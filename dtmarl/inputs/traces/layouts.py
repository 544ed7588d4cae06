"""Where a table's data starts, and what its columns hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath

from dtmarl.errors import UserError
from dtmarl.inputs.traces import header
from dtmarl.inputs.traces.blocks import COLUMNS_KEY, TIMEZONE_KEY, Axes
from dtmarl.inputs.traces.numbers import pair_of, plain_number

Row = tuple[int, list[str]]
"""A line's number and its trimmed cells."""

JOINED = ("lonlat", "latlon", "xy")
HOW_TO_NAME = (
    f"give the columns' roles in their order, as in {COLUMNS_KEY}=[id,time,lon,lat] "
    "(other roles: x, y, date, and lonlat, latlon or xy for a joined position; _ skips a column)"
)

_POSITIONS = (("lon", "lat"), ("lonlat",), ("latlon",), ("x", "y"), ("xy",), ("point",))
_ROLES = ("id", "time", "date", "lon", "lat", "x", "y", "lonlat", "latlon", "xy")
_MAX_TITLE_ROWS = 60
_SUMO_KINDS = ("vehicle", "person", "container")


@dataclass(frozen=True)
class Layout:
    columns: dict[str, int]  # by role
    axes: Axes
    start: int  # the first line after the header
    width: int
    titles: tuple[str, ...] = ()
    time_unit: str | None = None
    length_unit_m: float = 1.0
    sumo_kinds: tuple[str, ...] = ()  # with the roles `person_id`, `person_x` and so on
    remarks: tuple[str, ...] = ()  # choices that the user should hear of


def column_roles(names: Sequence[str]) -> dict[str, int]:
    """The columns by role, from the user's list."""
    if isinstance(names, str):
        raise UserError(f"{COLUMNS_KEY} must be a list; {HOW_TO_NAME}")
    spelled = {"latitude": "lat", "longitude": "lon", "lng": "lon"}
    roles = [spelled.get(word, word) for word in (str(name).strip().lower() for name in names)]
    columns = {role: column for column, role in enumerate(roles) if role in _ROLES}
    given = f"{COLUMNS_KEY}=[{','.join(map(str, names))}]"
    if twice := [role for role in columns if roles.count(role) > 1]:
        raise UserError(f"{given} has {twice[0]} twice")
    position = set(columns) - {"id", "time", "date"}
    if "time" not in columns or position not in map(set, _POSITIONS):
        raise UserError(f"{given} needs a time and one position; {HOW_TO_NAME}")
    if "id" not in columns and (ids := header.candidates(roles).get("id")):
        raise UserError(f"{given} has no id; write id for {roles[ids[0][1]]}, or _ to skip it")
    return columns


def from_header(rows: list[Row], source: str) -> Layout | None:
    """The layout, if one of the rows is a header with a time and a position."""
    for index, (line, titles) in enumerate(rows):
        if _is_data(titles) or index == _MAX_TITLE_ROWS:
            return None
        if len(titles) < 2:
            continue
        start = line + 1
        if index + 1 < len(rows) and _are_units(units := rows[index + 1][1]):
            start = rows[index + 1][0] + 1
            titles = [f"{title} {''.join(units[i : i + 1])}" for i, title in enumerate(titles)]
        data = [cells for number, cells in rows if number >= start]
        layout = _sumo(titles, start) or _titled(titles, start, data, f"{source}, line {line}")
        if layout:
            return replace(layout, titles=tuple(rows[index][1]))
    return None


def from_roles(rows: list[Row], names: Sequence[str]) -> Layout | None:
    """The layout that the user gives, if the rows fit it. A header is passed over."""
    columns = column_roles(names)
    axes = Axes.NAMED_XY if {"x", "xy"} & set(columns) else Axes.DEGREES
    values = [column for role, column in columns.items() if role != "id"]
    wide = [row for row in rows if len(row[1]) >= len(names)]
    filled = [row for row in wide if row[1] != list(map(str, range(len(row[1]))))]  # pandas' titles
    first = next((row for row in filled if _has_value([row[1][i] for i in values])), None)
    if first is None:
        return None
    # A damaged first row must be reported, not taken for a title.
    start = min(
        [first[0], *(n for n, cells in rows if len(cells) < len(names) and _is_data(cells))]
    )
    above = [cells for line, cells in wide if line < start]
    units = above.pop() if len(above) > 1 and _are_units(above[-1]) else []
    titles = above[-1] if above and sum(map(bool, above[-1])) > 1 else []
    layout = Layout(columns, axes, start, max(len(titles), len(first[1])), tuple(titles))
    if not titles:
        return layout
    titles = [f"{title} {''.join(units[i : i + 1])}".strip() for i, title in enumerate(titles)]
    remarks = [
        f"reading the column {titles[columns[role]]!r} as {role}, as {COLUMNS_KEY} says"
        for role in ("lon", "lat", "x", "y")
        if role in columns and (known := header.meaning(titles[columns[role]])) and known[0] != role
    ]
    return _with_units(replace(layout, remarks=tuple(remarks)), titles)


def from_values(rows: list[Row], name: str) -> Layout | None:
    """The layout of Cabspotting, Rome or T-Drive, none of which has a header.

    Rome and T-Drive are told by their cities: no other sign gives the order of the coordinates.
    """
    for line, cells in rows:
        width = len(cells)
        while width and not cells[width - 1]:
            width -= 1
        dated = width > 2 and bool(re.search(r"\d:\d\d", cells[1]))
        if width == 4 and cells[2] in ("0", "1") and _is_cab(cells):
            columns = {"lat": 0, "lon": 1, "time": 3}
        elif width == 3 and dated and _in_rome(pair_of(cells[2])):
            columns = {"id": 0, "time": 1, "latlon": 2}
        elif width == 4 and dated and _is_t_drive(cells, name):
            columns = {"id": 0, "time": 1, "lon": 2, "lat": 3}
        else:
            continue
        # A damaged first row must be reported, not taken for a title.
        start = next(n for n, each in rows if n == line or _is_value(each[0]) or _is_data(each))
        if any(sum(map(bool, each)) >= width for number, each in rows if number < start):
            return None  # a header, which may say something else
        return Layout(columns, Axes.DEGREES, start, len(cells))
    return None


def _titled(titles: list[str], start: int, data: list[list[str]], where: str) -> Layout | None:
    found = header.candidates(titles)
    if "time" not in found and "date" in found:
        found["time"] = found.pop("date")
    positions = [roles for roles in _POSITIONS if all(role in found for role in roles)]
    if "time" not in found or not positions:
        return None
    position = min(positions, key=lambda roles: (roles == ("point",), found[roles[0]][0][0]))
    columns, remarks = {}, []
    for role in ("id", "time", "date", *position):
        if role not in found:
            continue
        (rank, column), *others = found[role]
        if others:
            best, second = titles[column], titles[others[0][1]]
            if others[0][0] == rank:
                raise UserError(
                    f"{where}: {best!r} and {second!r} could each be the {role}; {HOW_TO_NAME}"
                )
            remarks.append(f"the {role} is {best!r}, not {second!r}; {COLUMNS_KEY} changes that")
        columns[role] = column
    unused = [title for column, title in enumerate(titles) if column not in columns.values()]
    if "id" not in columns and (unknown := [t for t in unused if not header.is_measure(t)]):
        raise UserError(
            f"{where}: no column is known as the vehicle's id. Is it {unknown[0]!r}? If so, or if "
            f"the file is of one vehicle, {HOW_TO_NAME}"
        )
    if parts := [title for title in unused if header.is_part_of_angle(title)]:
        raise UserError(f"{where}: {parts[0]!r} is part of a position; give signed decimal degrees")
    if zones := [title for title in unused if header.is_time_zone(title)]:
        remarks.append(f"the column {zones[0]!r} is not read; for local times set {TIMEZONE_KEY}")
    axes = Axes.TITLED_XY if position[0] in ("x", "xy") else Axes.DEGREES
    if "point" in columns:
        column = columns.pop("point")
        role, axes = _order(["".join(cells[column : column + 1]) for cells in data], where)
        columns[role] = column
    layout = Layout(columns, axes, start, len(titles), remarks=tuple(remarks))
    if any(_unit(titles, columns, role) == "ft" for role in ("x", "y", "xy")):
        raise UserError(
            f"{where}: x and y must be in metres or kilometres. If they are in the unit of "
            f"scenario.trace_crs, {HOW_TO_NAME}"
        )
    if _unit(titles, columns, "x") != _unit(titles, columns, "y"):
        raise UserError(f"{where}: x and y have different units; give both in metres")
    return _with_units(layout, titles)


def _with_units(layout: Layout, titles: list[str]) -> Layout:
    layout = replace(layout, time_unit=_unit(titles, layout.columns, "time"))
    unit = _unit(titles, layout.columns, "x") or _unit(titles, layout.columns, "xy")
    if unit in ("m", "km"):
        return replace(layout, axes=Axes.METRES, length_unit_m=1e3 if unit == "km" else 1.0)
    return layout


def _unit(titles: list[str], columns: dict[str, int], role: str) -> str | None:
    if role not in columns:
        return None
    title = titles[columns[role]]
    known = header.meaning(title)
    return known[2] if known else header.unit_of(re.split(r"[\W_]+", title.strip(" )]"))[-1])


def _order(cells: list[str], where: str) -> tuple[str, Axes]:
    """The role of a joined position whose title does not give the order."""
    pairs = [pair for cell in cells if (pair := pair_of(cell)) and any(pair)]
    if not pairs:
        return "lonlat", Axes.EITHER  # reading the rows will say what is wrong
    first, second = (sorted(abs(pair[i]) for pair in pairs)[len(pairs) // 2] for i in (0, 1))
    if any("POINT" in cell.upper() for cell in cells):
        if not any(map(_in_rome, pairs)):
            return "lonlat", Axes.EITHER
    elif min(first, second) <= 90 < max(first, second) <= 180:
        # Only a longitude exceeds 90. Metres would spread wider, or be rounder.
        near = sum(abs(abs(a) - first) + abs(abs(b) - second) < 2 for a, b in pairs)
        if near > 0.9 * len(pairs) and any(round(v, 2) != v for pair in pairs for v in pair):
            return "lonlat" if first > second else "latlon", Axes.DEGREES
    example = next(cell for cell in cells if pair_of(cell))
    raise UserError(f"{where}: {example!r:.60} could have either coordinate first; {HOW_TO_NAME}")


def _sumo(titles: list[str], start: int) -> Layout | None:
    names = [re.sub(r"\W+", "_", title.lower()).strip("_") for title in titles]
    parts = ("id", "x", "y")
    kinds = tuple(kind for kind in _SUMO_KINDS if all(f"{kind}_{p}" in names for p in parts))
    if "timestep_time" not in names or not kinds:
        return None
    columns = {f"{kind}_{p}": names.index(f"{kind}_{p}") for kind in kinds for p in parts}
    columns["time"] = names.index("timestep_time")
    return Layout(columns, Axes.EITHER, start, len(titles), time_unit="s", sumo_kinds=kinds)


def _are_units(cells: list[str]) -> bool:
    return not _has_value(cells) and sum(bool(header.unit_of(cell)) for cell in cells) > 1


def _is_value(cell: str) -> bool:
    return bool(re.match(r"\W*\d[\d\W]*([eET][\d\W]+Z?)?$|.*\d:\d\d", cell) or pair_of(cell))


def _has_value(cells: list[str]) -> bool:
    return any(map(_is_value, cells))


def _is_data(cells: list[str]) -> bool:
    """Whether the row is mostly values. A title may have a date or a number in it too."""
    values = sum(map(_is_value, cells))
    return values >= 3 or (values == 2 and sum(map(bool, cells)) == 2)


def _is_cab(cells: list[str]) -> bool:
    lat, lon, time = (plain_number(cells[column]) for column in (0, 1, 3))
    return abs(lat) <= 90 and abs(lon) <= 180 and lat % 1 > 0 and time > 1e8


def _in_rome(pair: tuple[float, float] | None) -> bool:
    return pair is not None and 41 < pair[0] < 43 and 11 < pair[1] < 14


def _is_t_drive(cells: list[str], name: str) -> bool:
    lon, lat = plain_number(cells[2]), plain_number(cells[3])
    # Some of its taxis never report from Beijing.
    own_file = cells[0] == PurePosixPath(name).name and re.match("2008-02-0[2-8]", cells[1])
    return (115 < lon < 118 and 39 < lat < 42) or bool(own_file)
