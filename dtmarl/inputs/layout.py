"""Tables and a trace placed together in one area, in metres from its south-west corner."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from dtmarl.config.scenario_layers import SIDES
from dtmarl.errors import UserError
from dtmarl.inputs.plane import MAX_RADIUS_M, Plane, in_space_m
from dtmarl.inputs.region import KEEP_A_PART, Region
from dtmarl.inputs.sites import Sites, read_sites
from dtmarl.inputs.visits import Tracks, read_tracks, visits_in
from dtmarl.network.batch import Floats
from dtmarl.network.layout import TableKeys
from dtmarl.runtime.progress import warn

FAR_M = 10_000.0
MIN_SIDE_M = 100.0


def read_layout(
    keys: TableKeys, area_m: Mapping[str, float], explicit: Collection[str]
) -> dict[str, Any]:
    """The scenario values that follow from the tables that `keys` name.

    `area_m` holds the scenario's width and height by key. Those in `explicit` are kept.
    """
    files = {side: getattr(keys, f"{side}_file") for side in SIDES}
    tables = {side: read_sites(path, side, keys) for side, path in files.items() if path}
    region = Region(*keys.region) if keys.region else None
    tracks = read_tracks(keys) if keys.trace_file else None
    plane = fit_area(common_plane(list(tables.values()), region, tracks), area_m, explicit)
    values: dict[str, Any] = dict(zip(area_m, plane.size_m.tolist(), strict=True))
    layout = dict(keys) | {"trace": tracks and visits_in(plane, tracks)}
    for side, sites in tables.items():
        values[side] = len(sites.points)
        layout[f"{side.removesuffix('s')}_xy_m"] = plane.to_area_m(sites.points).tolist()
        layout |= {key: column.tolist() for key, column in sites.quantities.items()}
    return {**values, "layout": layout}


def common_plane(tables: list[Sites], region: Region | None, tracks: Tracks | None) -> Plane:
    """The plane of the region, or else the one around the tables and the trace."""
    sources: list[Sites | Tracks] = [*tables, *filter(None, [tracks])]
    first, *others = sources
    for other in others:
        if first.in_degrees != other.in_degrees:
            degrees, metres = (first, other) if first.in_degrees else (other, first)
            raise UserError(
                f"{degrees.source} is in degrees but {metres.source} is in metres; give both in "
                "the same way, or name the system of the metres in scenario.stations_crs or "
                + ("trace_crs" if tracks else "devices_crs")
            )
    if region:
        return Plane.of_region(region, first.in_degrees)
    for sites in tables:
        _check_outliers(sites)
    if len(tables) > 1:
        _check_overlap(*tables)
    if tracks:
        _check_reach(tracks, tables)
    return Plane.around(np.concatenate([each.points for each in sources]), first.in_degrees)


def fit_area(plane: Plane, area_m: Mapping[str, float], explicit: Collection[str]) -> Plane:
    """The plane with the sides that the user insists on, and else with room for devices."""
    sides_m = []
    for (key, side_m), needed_m in zip(area_m.items(), plane.extent_m.tolist(), strict=True):
        if key in explicit and side_m < needed_m:
            what = "the region spans" if plane.region else "the positions span"
            raise UserError(
                f"scenario.{key}={side_m:g}, but {what} {needed_m:.1f} m; "
                "leave the key out and the area follows the data"
            )
        keep = key in explicit or not plane.extent_m.any()  # one point says nothing about the area
        sides_m.append(side_m if keep else max(needed_m, 0 if plane.region else MIN_SIDE_M))
    return plane.resized(*sides_m)


def _check_outliers(sites: Sites) -> None:
    """Catch outliers: a lost minus sign, or 0,0 for unknown, would silently stretch the area."""
    points_m = in_space_m(sites.points, sites.in_degrees)
    centre_m = np.quantile(points_m, 0.5, axis=0, method="lower")
    away_m = np.hypot.reduce(points_m - centre_m, axis=1)
    farthest = int(away_m.argmax())
    is_refused = away_m[farthest] > MAX_RADIUS_M
    limit_m = MAX_RADIUS_M if is_refused else max(FAR_M, 20 * float(np.median(away_m)))
    far = away_m > limit_m
    if not is_refused and (len(away_m) <= 2 or not far.any()):
        return
    problem = (
        f"{sites.where(farthest)} ({_position(sites, farthest)}) lies "
        f"{away_m[farthest] / 1000:,.0f} km from the middle of the other rows"
    )
    count = f"{far.sum():,} of {len(far):,} rows {'lies' if far.sum() == 1 else 'lie'} beyond"
    advice = KEEP_A_PART
    if not far.all():
        advice += f"; the rest span {Region.around(sites.points[~far], sites.in_degrees)}"
    if is_refused:
        raise UserError(f"{problem}, and {count} the limit of {limit_m / 1000:.0f} km; {advice}")
    warn(f"{problem}, and {count} {limit_m / 1000:,.0f} km; the area stretches unless you {advice}")


def _check_reach(tracks: Tracks, tables: list[Sites]) -> None:
    """Without a region the area holds every vehicle, and one long trip can make it vast."""
    outline_m = in_space_m(tracks.points, tracks.in_degrees)
    spans = f"{tracks.source} spans {Region.around(tracks.points, tracks.in_degrees)}"
    room_m, where = FAR_M, "across"
    for sites in tables:
        stations_m = in_space_m(sites.points, sites.in_degrees)
        if gap_m := _wide_gap_m(stations_m, outline_m):
            raise UserError(
                f"the stations and the trace lie far apart, {gap_m / 1000:,.0f} km or more: "
                f"{sites.where(0)} is at {_position(sites, 0)}, but {spans}"
            )
        room_m = max(2 * float(np.linalg.norm(np.ptp(stations_m, axis=0))), FAR_M / 4)
        where = "across, far more than the stations"
    size_m = float(np.linalg.norm(np.ptp(outline_m, axis=0)))
    if size_m <= min(room_m, 2 * MAX_RADIUS_M):
        return
    advice = f"keep a part, such as the bulk of the fixes with scenario.region={tracks.bulk()}"
    if size_m > 2 * MAX_RADIUS_M:
        raise UserError(f"{spans}, which is {size_m / 1000:,.0f} km across; {advice}")
    problem = f"{spans}, which is {size_m / 1000:,.1f} km {where}"
    warn(f"{problem}; the area stretches unless you {advice}")


def _check_overlap(stations: Sites, devices: Sites) -> None:
    stations_m = in_space_m(stations.points, stations.in_degrees)
    gap_m = _wide_gap_m(stations_m, in_space_m(devices.points, devices.in_degrees))
    if gap_m:
        swapped_m = in_space_m(devices.points[:, ::-1], devices.in_degrees)
        raise UserError(
            f"the stations and devices lie far apart, {gap_m / 1000:,.0f} km or more: "
            f"{stations.where(0)} is at {_position(stations, 0)}, but "
            f"{devices.where(0)} is at {_position(devices, 0)}"
            + "; the coordinates seem swapped in one file"
            * (not _wide_gap_m(stations_m, swapped_m))
        )


def _wide_gap_m(one_m: Floats, other_m: Floats) -> float:
    """The gap between two sets' bounding boxes; 0 if it is within `FAR_M` or the sets' size."""
    gaps_m = [one_m.min(axis=0) - other_m.max(axis=0), other_m.min(axis=0) - one_m.max(axis=0)]
    gap_m = float(np.linalg.norm(np.max(gaps_m, axis=0).clip(min=0)))
    size_m = max(float(np.linalg.norm(np.ptp(each, axis=0))) for each in (one_m, other_m))
    return gap_m if gap_m > max(FAR_M, min(size_m, MAX_RADIUS_M)) else 0.0


def _position(sites: Sites, index: int) -> str:
    x, y = sites.points[index]
    return f"latitude {y:g}, longitude {x:g}" if sites.in_degrees else f"x {x:.8g} m, y {y:.8g} m"
