"""Tables that may not be what they are read as: degrees or feet as metres, a trace as devices."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.numerals import readings
from dtmarl.inputs.rows import Cell, Row, column_cells
from dtmarl.inputs.sites.columns import Column, angle_named, matching_pairs, words_of
from dtmarl.inputs.sites.joined import split_cell
from dtmarl.network.batch import Floats
from dtmarl.runtime.progress import warn

LARGE = 100_000
"""Coordinates from here on are a map's, rather than distances within a study area."""

_SPAN_LIKE_DEGREES = 30
_WRITTEN_ANGLE = re.compile(
    r"\d\s*[°º]\s*(\d+\s*['\u2032]|[NSEW]\b)|^[\d .,:-]{5,}[NSEW]$|^\d+[NSEW]\d\d'?\d\d"
)
_TIME = re.compile(r"t|ts|(date|unix|gps)?time(stamp|step)?|epoch|date|step|slot|frame|zeit|fecha")
_MOVER = (
    r"vehicle|veh|taxi|cab|car|bus|driver|user|device|ue|node|person|agent|track|trip|trajectory"
)
_IDENTIFIER = r"id|no|nr|number|name|key"
_MOVER_ID = re.compile(rf"({_MOVER}) ?({_IDENTIFIER})?|id ({_MOVER})|mmsi|imei|imsi|uid|vid|plate")


def loose_numbers(cells: Sequence[Cell]) -> Floats:
    """Good enough to judge a column by: each cell's smallest reading, or NaN."""
    return np.array([min(readings(str(cell)).values(), key=abs, default=np.nan) for cell in cells])


def share_like_degrees(points: Floats) -> float:
    """Of the points that are numbers, those in the range of degrees and not whole."""
    sizes = np.sort(np.abs(points[~np.isnan(points).any(axis=1)]), axis=1)
    like = (sizes[:, 0] <= 90) & (sizes[:, 1] <= 360) & (sizes % 1).any(axis=1)
    return float(like.mean()) if len(like) else 0.0


def check_metres(header: Row, points: Floats, x: Column, y: Column, side: str) -> None:
    """Doubt x and y as the file gives them: GIS tools export degrees and feet under these names."""
    titles = " and ".join(map(repr, dict.fromkeys([x.title, y.title])))
    key = f"scenario.{side}_crs"
    span = np.minimum(np.ptp(points, axis=0), np.ptp(points % 360, axis=0)).max()
    if x.scale and y.scale:
        if share_like_degrees(points) == 1 and 0 < span * x.scale < 1:
            warn(f"{header.source}: {titles} look like degrees, but are read as their titles say")
        return
    if (x.scale or y.scale or 1) != 1:
        raise UserError(f"{header.where}: give both {x.title!r} and {y.title!r} a unit")
    smaller, larger = sorted(np.abs(points).max(axis=0))
    way_out = (
        f"name them longitude and latitude or set {key}=EPSG:4326 if they are, "
        "or name them x_m and y_m if they are metres"
    )
    if smaller <= 90 and larger <= 360 and span <= _SPAN_LIKE_DEGREES and (points % 1).any():
        raise UserError(f"{header.where}: {titles} look like degrees; {way_out}")
    if share_like_degrees(points) >= 0.5:
        warn(f"{header.source}: reading {titles} as metres, but they could be degrees; {way_out}")
    elif larger >= LARGE or x == y:
        warn(
            f"{header.source}: {titles} reach {larger:,.0f} with no unit, and are read as metres "
            f"on the ground, which feet and Web Mercator are not; give the coordinate system, as "
            f"in {key}=EPSG:2263, or a unit, as in x_m or x_ft"
        )


def warn_of_unread_degrees(
    header: Row, sample: list[Row], read: Collection[int], side: str
) -> None:
    """Say so if a table that is read in metres has other columns that look like degrees."""
    paired = matching_pairs(header).get("degrees")
    sure = {column.position for column in paired.east + paired.north} if paired else set()
    named, fine = set(), set()
    for column, title in enumerate(map(str, header.cells)):
        cells = [cell for cell in column_cells(sample, column) if cell != ""]
        if column in read or not cells:
            sure.discard(column)
            continue
        if any(map(angle_named, words_of(title))):
            named.add(column)
        if 2 * sum(map(_is_written_position, cells)) > len(cells):
            sure.add(column)
        elif _are_fine_and_close(loose_numbers(cells)):
            fine.add(column)
    suspects = sure | (named | fine if len(named | fine) > 1 else set())
    if suspects:
        titles = ", ".join(repr(header.cells[column]) for column in sorted(suspects))
        warn(
            f"{header.source} is read in metres, although it seems to have degrees in {titles}; "
            f"if those are the {side}' positions, name them latitude and longitude, or lat_lon"
        )


def refuse_trace(header: Row, rows: list[Row]) -> None:
    """A trace lists each vehicle many times, and each of its fixes would become a device."""
    titles = [" ".join(words_of(str(title))) for title in header.cells]
    times = [at for at, title in enumerate(titles) if any(map(_TIME.fullmatch, title.split()))]
    movers = [at for at, title in enumerate(titles) if _MOVER_ID.fullmatch(title)]
    movers = movers or [at for at, title in enumerate(titles) if title in ("id", "name")]
    way_out = "give a trace as scenario.trace_file, or keep one row for each device"
    if not movers:
        for time in times:
            steps = np.diff(loose_numbers(column_cells(rows[:200], time)))
            if len(steps) > 2 and (steps >= 0).all() and steps.any():
                warn(f"{header.source} is in order of {header.cells[time]!r}; {way_out}")
        return
    # A column such as `vehicle` may hold kinds. Then another one tells the devices apart.
    identifiers = [at for at in movers if re.search(rf"({_IDENTIFIER})$", titles[at])] or movers
    named = [row for row in rows if row.cell(identifiers[0]) != ""]
    devices = {tuple(map(row.cell, identifiers)) for row in named}
    fixes = {tuple(map(row.cell, identifiers + times)) for row in named}
    count = f"{len(named):,} rows hold {len(devices):,} values of {header.cells[identifiers[0]]!r}"
    if len(fixes) > len(devices):
        raise UserError(f"{header.source} looks like a trace: {count}, at several times; {way_out}")
    if len(named) > len(devices) and titles[identifiers[0]].endswith("id"):
        warn(f"{header.source}: {count}, but each row becomes a device; {way_out}")


def _is_written_position(cell: Cell) -> bool:
    if isinstance(cell, str) and _WRITTEN_ANGLE.search(cell):
        return True
    pair = split_cell(cell)
    return pair is not None and share_like_degrees(loose_numbers(pair[:2])[None]) > 0


def _are_fine_and_close(values: Floats) -> bool:
    """The degrees of one city differ little, and so need three decimals or more."""
    values = values[np.abs(values) <= 360]
    if not len(values):
        return False
    is_fine = np.abs(values * 100 - np.round(values * 100)) > 1e-6
    return is_fine.mean() >= 0.5 and np.median(np.abs(values - np.median(values))) < 2
