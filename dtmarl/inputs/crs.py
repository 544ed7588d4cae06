"""Coordinates in any system that PROJ knows, as longitude and latitude in WGS 84."""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.region import Region
from dtmarl.network.batch import Floats

WGS84 = "EPSG:4326"
_NEAR_AREA_DEGREES = 3  # a UTM zone, say, is often used some way into the next


def geo_module(name: str, purpose: str) -> Any:
    """Import a library of the optional extra."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise UserError(
            f"{purpose} needs {name}; install the extra: pip install 'dtmarl[geo]'"
        ) from None


def to_lon_lat(xy: Floats, crs: str) -> Floats:
    """Points (N, 2) in the units of `crs` as longitude and latitude; NaN where there is none.

    x is the easting or longitude and y the northing or latitude, whatever order `crs` declares.
    """
    if _is_wgs84(crs) or not len(xy):
        return xy
    with _offline(crs):
        # Lists, since pyproj takes an array of one element for a scalar.
        lon_lat = np.column_stack(_transformer(crs).transform(*xy.T.tolist()))
    return np.where(np.isfinite(lon_lat).all(axis=1, keepdims=True), lon_lat, np.nan)


def unit_m(crs: str) -> float | None:
    """The length of a projected system's unit. `None` for a system of angles."""
    if _is_wgs84(crs) or not (system := _system(crs)).is_projected:
        return None
    return float(system.axis_info[0].unit_conversion_factor)


def name_of(crs: str) -> str:
    return "WGS 84" if _is_wgs84(crs) else str(_system(crs).name)


def is_same(one: str, other: str) -> bool:
    if _is_wgs84(one) and _is_wgs84(other):
        return True
    return bool(_system(one).equals(_system(other), ignore_axis_order=True))


def covers(crs: str, lon_lat: Floats) -> bool:
    """Whether most of the points lie in or near the part of the world that the system covers."""
    if _is_wgs84(crs) or not (area := _system(crs).area_of_use):
        return True
    near = _NEAR_AREA_DEGREES
    box = Region(area.south - near, area.west - near, area.north + near, area.east + near)
    return bool(box.contains(lon_lat, in_degrees=True).mean() >= 0.5)


def _is_wgs84(crs: str) -> bool:
    return bool(re.fullmatch(r"EPSG:4326|(OGC:)?CRS:?84|WGS ?84", crs, re.IGNORECASE))


@lru_cache(maxsize=8)
def _system(crs: str) -> Any:
    with _offline(crs) as pyproj:
        system = pyproj.CRS.from_user_input(crs)
    if not (system.is_projected or system.is_geographic):
        raise UserError(f"{crs!r:.80} is a {system.type_name}, which gives no position on a map")
    return system


@lru_cache(maxsize=8)
def _transformer(crs: str) -> Any:
    with _offline(crs) as pyproj:
        return pyproj.Transformer.from_crs(_system(crs), WGS84, always_xy=True)


@contextmanager
def _offline(crs: str) -> Iterator[Any]:
    """PROJ can be set up to download grids, which would make positions depend on the network."""
    pyproj = geo_module("pyproj", f"the coordinate system {crs!r:.60}")
    was_enabled = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)
    try:
        yield pyproj
    except pyproj.exceptions.ProjError:
        raise UserError(
            f"cannot use the coordinate system {crs!r:.80}; give a code such as EPSG:2263, "
            "WKT or a PROJ string"
        ) from None
    finally:
        pyproj.network.set_network_enabled(was_enabled)
