"""The units of a trace's times and coordinates: by their titles, or by the speed of movement."""

import re

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.plane import in_space_m
from dtmarl.inputs.tables.numbers import sample_numbers
from dtmarl.inputs.tables.rows import Table
from dtmarl.inputs.tables.titles import FOOT_M, length_unit_m, words_of
from dtmarl.inputs.traces.columns import COLUMNS_KEY, CRS_KEY, FORMAT_KEY, Axes, Layout
from dtmarl.inputs.traces.roles import is_count, time_unit_us
from dtmarl.inputs.traces.times import EPOCH_RANGE_S
from dtmarl.network.batch import Floats
from dtmarl.runtime.progress import warn

# In units per second. The first is 330 m/s if the unit is a degree, and nothing that moves in
# metres is typically slower than the second.
_FASTEST_IN_DEGREES = 0.003
_SLOWEST_IN_METRES = 0.05
_CITY_DEGREES = 2.0
_TOO_SLOW_MPS = 0.1  # a vehicle at 100 m/s, if its milliseconds are read as seconds
_DOT_NET_TICKS = 6e17  # of 100 ns since the year 1, which would pass for nanoseconds since 1970
_SAMPLE = 200_000
_TRIPLES = 5_000
_HOW_TO_GIVE = f"write their unit in {COLUMNS_KEY}, as in [id,time,x_m,y_m] or x_ft and y_ft"


def with_units(layout: Layout, table: Table, crs: str | None, warnings: list[str]) -> Layout:
    """The layout with the units that the table's own titles name, or that its dataset has."""
    header = table.header
    names = [" ".join(words_of(title)) for title in header.cells]
    # NGSIM's titles name no units. Some copies of it have been converted to metres or seconds.
    is_ngsim = {"global time", "local x", "local y"} <= set(names)
    at = layout.time.position
    unit_us = time_unit_us(header.cells[at])
    if is_ngsim and names[at] == "global time":  # it has ten frames a second
        steps = np.diff(sample_numbers(table.sample, at))
        unit_us = 1e3 if steps.any() and not (steps % 100).any() else None
    elif unit_us and np.isnan(unit_us) and _are_plain_times(table, at):
        unit_us = None
    layout = layout._replace(time=layout.time._replace(title=header.cells[at], scale=unit_us))
    if not layout.positions.lengths:
        return layout

    # The user's roles stand in for the titles, but need not repeat their unit.
    own = [header.cells[layout.positions.columns[end]] for end in (0, -1)]
    x, y = (
        each if each.scale else each._replace(title=title or each.title, scale=length_unit_m(title))
        for each, title in zip(layout.positions.lengths, own, strict=True)
    )
    if not (x.scale or y.scale or crs):
        widths = sample_numbers(table.sample, names.index("v width")) if "v width" in names else 9
        if is_ngsim and np.any(widths > 2.7):  # which a vehicle's width in metres is not
            x, y = x._replace(scale=FOOT_M), y._replace(scale=FOOT_M)
            warnings.append(f"reading x and y in feet, as NGSIM has them; if not, {_HOW_TO_GIVE}")
        elif any(re.search(r"\b(ft|feet|foot|ftps)\b", name) for name in names):
            warnings.append(
                f"x and y are read as metres, although another column is in feet; {_HOW_TO_GIVE}, "
                f"or set {CRS_KEY}"
            )
    positions = layout.positions._replace(east=x, north=y)
    if not crs and (warning := positions.unit_warning()):
        warnings.append(warning)
    axes = Axes.METRES if x.scale or y.scale else layout.axes
    return layout._replace(positions=positions, axes=axes)


def _are_plain_times(table: Table, column: int) -> bool:
    """Whether the numbers refute an unclear title: they count from 1970, or are no whole frames."""
    values = sample_numbers(table.sample, column)
    values = values[values > 0]
    if len(values) and EPOCH_RANGE_S[0] < np.median(values) < _DOT_NET_TICKS:
        return True
    return is_count(table.header.cells[column]) and bool((values % 1).any())


def common_axes(sources: dict[Axes, str]) -> Axes:
    """What all files say about their coordinates, given a file that says each thing."""
    kinds = set(sources)
    for certain in (Axes.DEGREES, Axes.SUMO_GEOGRAPHIC):
        if others := certain in kinds and kinds - {certain, Axes.EITHER}:
            raise UserError(
                f"{sources[certain]} has longitudes and latitudes, but "
                f"{min(sources[kind] for kind in others)} has x and y; give all files alike"
            )
    least_sure = (Axes.TITLED_XY, Axes.NAMED_XY, Axes.DEGREES, Axes.SUMO_GEOGRAPHIC, Axes.EITHER)
    return next(kind for kind in (*least_sure, *Axes) if kind in kinds)


def like_a_city(position: Floats) -> bool:
    """Whether the points, whatever their order, look like degrees within one region."""
    low, high = np.quantile(position, [0.05, 0.95], axis=0)
    fine = (np.round(position, 2) != position).any()
    return bool(fine and _within_degrees(position) and (high - low).max() < _CITY_DEGREES)


def in_degrees(
    axes: Axes, vehicle: np.ndarray, time_s: Floats, position: Floats, path: str
) -> bool:
    """Decide from the speed, as a degree is about 100 km. Rows are sorted by vehicle and time."""
    if axes in (Axes.DEGREES, Axes.METRES):
        return axes is Axes.DEGREES
    speed = _median_speed(vehicle, time_s, position)
    sample = position[:: 1 + len(position) // _SAMPLE]
    if not _within_degrees(sample) or speed > _SLOWEST_IN_METRES:
        degrees = False
    elif speed < _FASTEST_IN_DEGREES:
        degrees = True
    elif axes in (Axes.SUMO_GEOGRAPHIC, Axes.SUMO_PLANE):
        degrees = axes is Axes.SUMO_GEOGRAPHIC
    else:
        degrees = like_a_city(sample)
    if axes is Axes.SUMO_GEOGRAPHIC and not degrees:
        warn(f"{path}: reading metres despite fcd-output.geo, as SUMO's network had no projection")
    if degrees and axes is Axes.TITLED_XY:
        x, y = position[len(position) // 2]
        raise UserError(
            f"{path}: x and y look like degrees, as in {x}, {y}; say which they are, in the "
            f"columns' order, with {COLUMNS_KEY}=[id,time,lon,lat] or, for metres, [id,time,x,y]"
        )
    if degrees and axes is Axes.NAMED_XY:
        warn(f"{path}: x and y look like degrees; if they are, write lon and lat in {COLUMNS_KEY}")
        return False
    return degrees


def check_seconds(
    vehicle: np.ndarray, time_s: Floats, position: Floats, is_degrees: bool, path: str
) -> None:
    """Catch milliseconds that were taken for seconds: every vehicle then moves very slowly.

    The GPS noise of a parked receiver is as slow, but it does not keep its direction.
    """
    first = np.flatnonzero(vehicle[2:] == vehicle[:-2])
    first = first[:: 1 + len(first) // _TRIPLES]
    a, b, c = (in_space_m(position[first + ahead], is_degrees) for ahead in range(3))
    way_m = np.linalg.norm(b - a, axis=1) + np.linalg.norm(c - b, axis=1)
    if not (moves := way_m > 0).any():
        return
    steps_s = (time_s[first + 2] - time_s[first])[moves] / 2
    speed_mps, step_s = np.quantile(way_m[moves] / steps_s / 2, 0.95), np.median(steps_s)
    straightness = np.median(np.linalg.norm(c - a, axis=1)[moves] / way_m[moves])
    if speed_mps >= _TOO_SLOW_MPS or step_s < 10 or straightness < 0.9:
        return
    unit = "ms" if speed_mps > 1e-4 else "us" if speed_mps > 1e-7 else "ns"
    problem = (
        f"{path}: read in seconds, fixes are {step_s:,.0f} s apart and move at {speed_mps:.2g} m/s "
        f"or less; set {FORMAT_KEY}={unit} if that is the times' unit, or to s if they are seconds"
    )
    # Loggers that count seconds since 1970 report at round intervals.
    if time_s[0] > EPOCH_RANGE_S[0] and (step_s <= 30 or step_s % 30 == 0):
        return warn(problem)
    raise UserError(problem)


def _within_degrees(position: Floats) -> bool:
    return bool(np.mean((np.abs(position) <= 360).all(axis=1)) > 0.9)


def _median_speed(vehicle: np.ndarray, time_s: Floats, position: Floats) -> float:
    """The median speed of the steps that move, or NaN if none does."""
    before = np.flatnonzero((vehicle[1:] == vehicle[:-1]) & (time_s[1:] > time_s[:-1]))
    before = before[:: 1 + len(before) // _SAMPLE]
    lengths = np.hypot(*(position[before + 1] - position[before]).T)
    speeds = (lengths / (time_s[before + 1] - time_s[before]))[lengths > 0]
    return float(np.median(speeds)) if len(speeds) else np.nan
