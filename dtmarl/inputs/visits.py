"""From a trace's fixes to its visits: the stretches that vehicles spend in the area, without a gap.

A step is the straight way from one of a vehicle's fixes to its next.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.crs import covers, to_lon_lat
from dtmarl.inputs.plane import Plane, in_space_m
from dtmarl.inputs.region import Region
from dtmarl.inputs.traces.fixes import Fixes
from dtmarl.inputs.traces.read import read_trace
from dtmarl.network.batch import Bools, Floats
from dtmarl.network.layout import TableKeys
from dtmarl.network.trace import Trace
from dtmarl.runtime.progress import note

_AT_ONCE = 50_000  # fixes; bounds the memory of temporary arrays


@dataclass(frozen=True, eq=False)
class Tracks:
    """A trace's fixes, and which of them a vehicle can be followed between."""

    source: str
    fixes: Fixes
    is_step: Bools  # (F - 1,), from each fix to the next
    gaps: dict[str, int]  # how many steps were ruled out for each reason
    points: Floats  # an outline around all steps

    @property
    def in_degrees(self) -> bool:
        return self.fixes.in_degrees

    def bulk(self) -> Region:
        """A box around the fixes without the few that lie far from the rest."""
        points = self.fixes.position[:: 1 + len(self.fixes.position) // _AT_ONCE]
        points_m = in_space_m(points, self.in_degrees)
        away_m = np.linalg.norm(points_m - np.median(points_m, axis=0), axis=1)
        box = Region.around(points[away_m <= 3 * np.quantile(away_m, 0.75)], self.in_degrees)
        margin = 0.001 if self.in_degrees else 100  # so that a single road still has an area
        return Region(*np.round(np.add(box, [-margin, -margin, margin, margin]), 6).tolist())


def read_tracks(keys: TableKeys) -> Tracks:
    source = str(keys.trace_file)
    fixes = read_trace(
        source, keys.trace_columns, keys.trace_time_format, keys.trace_timezone, keys.trace_crs
    )
    if keys.trace_crs:
        fixes = _in_degrees(fixes, keys.trace_crs, source)
    position, wait_s = fixes.position, np.diff(fixes.time_s)

    def length_m(part: slice) -> Floats:
        ends_m = in_space_m(position[part.start : part.stop + 1], fixes.in_degrees)
        return np.linalg.norm(np.diff(ends_m, axis=0), axis=1)

    is_step = np.diff(fixes.vehicle) == 0
    is_late = is_step & (wait_s > keys.trace_max_gap_s)
    is_step &= ~is_late
    is_fast = is_step & (_in_parts(length_m, len(wait_s)) > keys.trace_max_speed_mps * wait_s)
    is_step &= ~is_fast
    gaps = {
        f"above scenario.trace_max_gap_s={keys.trace_max_gap_s:g}": int(is_late.sum()),
        f"above scenario.trace_max_speed_mps={keys.trace_max_speed_mps:g}": int(is_fast.sum()),
    }
    if not is_step.any():
        raise UserError(
            f"{source} has no vehicle that can be followed from one fix to its next: it has "
            f"{len(position):,} fixes of {fixes.vehicles:,} vehicles{_listed('; steps', gaps)}. "
            "If times or positions are in another unit, set scenario.trace_time_format or trace_crs"
        )
    return Tracks(
        source, fixes, is_step, gaps, _outline(position[_ends(is_step)], fixes.in_degrees)
    )


def visits_in(plane: Plane, tracks: Tracks) -> Trace:
    """A visit begins and ends at a fix, or where a step crosses the region's edge."""
    fixes, is_step = tracks.fixes, tracks.is_step
    xy_m = _in_parts(
        lambda part: plane.to_area_m(fixes.position[part]).astype(np.float32), len(fixes.position)
    )
    low_m, high_m = (plane.size_m - plane.extent_m) / 2, (plane.size_m + plane.extent_m) / 2
    is_inside = np.ones(len(xy_m), bool)
    if plane.region:
        is_within = (xy_m >= low_m.astype(np.float32)) & (xy_m <= high_m.astype(np.float32))
        is_inside = is_within[:, 0] & is_within[:, 1]

    # Steps with an end outside, and the shares of each between which it is inside.
    crossing = np.flatnonzero(is_step & ~(is_inside[:-1] & is_inside[1:]))
    shares = _in_parts(
        lambda part: _clipped(xy_m[crossing[part]], xy_m[crossing[part] + 1], low_m, high_m),
        len(crossing),
    )
    is_used = is_step.copy()
    is_used[crossing] = cuts = shares[:, 0] < shares[:, 1]
    crossing, shares = crossing[cuts], shares[cuts]
    if not is_used.any():
        assert plane.region is not None
        sample = fixes.position[:: max(1, len(xy_m) // 10_000)]
        raise plane.region.error(
            "holds no part of the trace", tracks.source, sample, fixes.in_degrees
        )

    # A vertex's place is 3 i for fix i; the step from it enters at 3 i + 1 and leaves at 3 i + 2.
    is_kept = _ends(is_used) & is_inside
    kept = np.flatnonzero(is_kept)
    enters, leaves = ~is_inside[crossing], ~is_inside[crossing + 1]
    edge = np.concatenate([3 * crossing[enters] + 1, 3 * crossing[leaves] + 2])
    share = np.concatenate([shares[enters, 0], shares[leaves, 1]])[edge.argsort()]
    edge.sort()
    step, at = edge // 3, np.searchsorted(3 * kept, edge)
    time_s, moving_s = fixes.time_s, fixes.time_s[_ends(is_step)]
    edge_s = time_s[step] + share * (time_s[step + 1] - time_s[step])
    edge_m = xy_m[step] + share[:, None] * (xy_m[step + 1] - xy_m[step])
    begins = np.insert(~np.append(False, is_used)[kept], at, edge % 3 == 1)
    _report(tracks, is_used)
    return Trace(
        np.insert(time_s[kept], at, edge_s) - moving_s.min(),
        np.insert(xy_m[kept], at, edge_m, axis=0).clip(0, plane.size_m.astype(np.float32)),
        np.append(np.flatnonzero(begins), len(begins)),
        float(np.ptp(moving_s)),
    )


def _clipped(start_m: Floats, end_m: Floats, low_m: Floats, high_m: Floats) -> Floats:
    """Liang and Barsky's clipping: the shares (S, 2) of each step at which it enters and leaves."""
    way_m = end_m.astype(float) - start_m
    way_m[way_m == 0] = 1e-30  # along an edge, the step is inside throughout or never
    at_low, at_high = (low_m - start_m) / way_m, (high_m - start_m) / way_m
    enters, leaves = (
        np.minimum(at_low, at_high).max(axis=1),
        np.maximum(at_low, at_high).min(axis=1),
    )
    return np.stack([enters, leaves], axis=1).clip(0, 1)


def _in_degrees(fixes: Fixes, crs: str, source: str) -> Fixes:
    lon_lat = _in_parts(lambda part: to_lon_lat(fixes.position[part], crs), len(fixes.position))
    is_foreign = fixes.in_degrees and np.abs(lon_lat - fixes.position).max() > 1
    if is_foreign or np.isnan(lon_lat).any() or not covers(crs, lon_lat):
        raise UserError(
            f"scenario.trace_crs={crs} does not fit {source}, whose positions span "
            f"{Region.around(fixes.position, fixes.in_degrees)} as [ymin,xmin,ymax,xmax]"
        )
    return replace(fixes, position=lon_lat, in_degrees=True)


def _outline(points: Floats, in_degrees: bool) -> Floats:
    """A grid over the box around `points`."""
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    if in_degrees and east - west > 180:  # across the antimeridian
        west, east = (extreme(points[:, 0] % 360) for extreme in (np.min, np.max))
    return Region(south, west, north, east).grid(9)


def _report(tracks: Tracks, is_used: Bools) -> None:
    fixes, used, followed = tracks.fixes, _ends(is_used), _ends(tracks.is_step)
    vehicles, vehicles_followed = (
        np.count_nonzero(np.bincount(fixes.vehicle[each])) for each in (used, followed)
    )
    rows_left_out = fixes.dropped | {
        "with a gap on both sides": int((~followed).sum()),
        "outside the region": int((followed & ~used).sum()),
    }
    vehicles_left_out = {
        "never followed from one fix to the next": fixes.vehicles - int(vehicles_followed),
        "never in the region": int(vehicles_followed - vehicles),
    }
    note(
        f"{tracks.source}: using {vehicles:,} of {fixes.vehicles:,} vehicles, and {used.sum():,} "
        f"fixes of {fixes.rows:,} rows"
        + _listed("\n  rows left out", rows_left_out)
        + _listed("\n  vehicles left out", vehicles_left_out)
        + _listed("\n  gaps", tracks.gaps)
    )


def _listed(title: str, counts: dict[str, int]) -> str:
    phrases = [f"{count:,} {reason}" for reason, count in counts.items() if count]
    return f"{title}: {'; '.join(phrases)}" if phrases else ""


def _ends(steps: Bools) -> Bools:
    """The fixes (F,) at either end of some of the steps (F - 1,)."""
    return np.append(steps, False) | np.append(False, steps)


def _in_parts(compute: Callable[[slice], Floats], count: int) -> Floats:
    starts = range(0, max(count, 1), _AT_ONCE)
    return np.concatenate([compute(slice(start, start + _AT_ONCE)) for start in starts])
