"""Whether a trace's coordinates are degrees or metres."""

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.traces.blocks import COLUMNS_KEY, Axes, Doubles
from dtmarl.runtime.progress import warn

# In units per second. The first is 330 m/s if the unit is a degree, and nothing that moves in
# metres is typically slower than the second.
_FASTEST_IN_DEGREES = 0.003
_SLOWEST_IN_METRES = 0.05
_CITY_DEGREES = 2.0
_SAMPLE = 200_000


def common_axes(sources: dict[Axes, str]) -> Axes:
    """What all files say about their coordinates, given a file that says each thing."""
    kinds = set(sources)
    for certain in (Axes.DEGREES, Axes.SUMO_GEOGRAPHIC):
        if others := certain in kinds and kinds - {certain, Axes.EITHER}:
            raise UserError(
                f"{sources[certain]} has longitudes and latitudes, but "
                f"{min(sources[kind] for kind in others)} has x and y; give all files alike"
            )
    doubtful = (Axes.TITLED_XY, Axes.NAMED_XY, Axes.DEGREES, Axes.SUMO_GEOGRAPHIC, Axes.EITHER)
    return next(kind for kind in (*doubtful, *Axes) if kind in kinds)


def like_a_city(position: Doubles) -> bool:
    """Whether the points, whatever their order, look like degrees within one region."""
    low, high = np.quantile(position, [0.05, 0.95], axis=0)
    fine = (np.round(position, 2) != position).any()
    return bool(fine and _within_degrees(position) and (high - low).max() < _CITY_DEGREES)


def in_degrees(
    axes: Axes, vehicle: np.ndarray, time_s: Doubles, position: Doubles, path: str
) -> bool:
    """Decide for rows sorted by vehicle and time. Their pace tells, as a degree is 100 km."""
    if axes in (Axes.DEGREES, Axes.METRES):
        return axes is Axes.DEGREES
    pace = _pace(vehicle, time_s, position)
    sample = position[:: 1 + len(position) // _SAMPLE]
    if not _within_degrees(sample) or pace > _SLOWEST_IN_METRES:
        degrees = False
    elif pace < _FASTEST_IN_DEGREES:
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


def _within_degrees(position: Doubles) -> bool:
    return bool(np.mean((np.abs(position) <= 360).all(axis=1)) > 0.9)


def _pace(vehicle: np.ndarray, time_s: Doubles, position: Doubles) -> float:
    """The median speed of the steps that move, or NaN if none does."""
    before = np.flatnonzero((vehicle[1:] == vehicle[:-1]) & (time_s[1:] > time_s[:-1]))
    before = before[:: 1 + len(before) // _SAMPLE]
    lengths = np.hypot(*(position[before + 1] - position[before]).T)
    speeds = (lengths / (time_s[before + 1] - time_s[before]))[lengths > 0]
    return float(np.median(speeds)) if len(speeds) else np.nan
