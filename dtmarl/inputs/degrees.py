"""Latitudes and longitudes: parsing them, and projecting them onto a plane in metres."""

import math
import re

import numpy as np

from dtmarl.inputs.numerals import smallest_reading
from dtmarl.network.batch import Bools, Floats

_EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3
_MEAN_RADIUS_M = 6_371_008.8

# A look-alike, and the degree sign of the DOS and Mac code pages when read as Windows-1252.
_DEGREE_SIGNS = str.maketrans("ºø¡", "°°°")
_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?)\s*(?P<sign>[-+\u2212]?)(?P<degrees>{_PART})"
    rf"(?:[°\s:]+(?P<minutes>{_PART})(?:['\u2032\u2019\s:]+(?P<seconds>{_PART}))?)?"
    r"[°'\"\u2032\u2033\u2019\u201d\s]*(?P<after>[NSEW]?)"
)
# Registers' own spellings: 08E3940 or 8E39'40", 0083940E, 8-39-40E, and 8d39m40sE.
_SECONDS = r"(?P<s>\d\d?(?:[.,]\d+)?)"
_SPELLINGS = [
    re.compile(form)
    for form in (
        rf"(?P<d>\d{{1,3}})[° ]*(?P<letter>[NSEW]) ?(?P<m>\d\d)(?:['\u2032 ]+|(?=\d\d)){_SECONDS}"
        r"['\"\u2033]*",
        rf"(?P<d>\d{{2,3}})(?P<m>\d\d)(?=\d\d(?!\d)){_SECONDS} ?(?P<letter>[NSEW])",
        rf"(?P<d>-?\d{{1,3}})-(?P<m>\d\d?)-{_SECONDS}[- ]?(?P<letter>[NSEW])",
        rf"(?P<d>-?\d{{1,3}}) ?D ?(?P<m>\d\d?) ?M ?{_SECONDS} ?S ?(?P<letter>[NSEW]?)",
    )
]
# Longitudes from 0 to 360 are as common in gridded data as those from -180 to 180.
AXES = {"latitude": ("NS", -90, 90), "longitude": ("EW", -180, 360)}


def parse_degrees(cell: str, axis: str) -> float:
    """The "latitude" or "longitude" in a cell: `-37.81`, `37,81 S` or `37°48'36"S`.

    Raises:
        ValueError: It is none. The message says why.
    """
    if not cell:
        raise ValueError(f"{axis} is missing")
    try:
        return _angle(cell, AXES[axis][0])
    except ValueError as error:
        raise ValueError(f"{axis} is {cell!r:.60}, {error}") from None


def _angle(text: str, letters: str) -> float:
    # These come first, or 08E0001 would pass for a number with an exponent.
    for spelling in _SPELLINGS:
        if spelled := spelling.fullmatch(text.upper()):
            text = " ".join(spelled.group("d", "m", "s", "letter")).strip()
            break
    if not math.isnan(value := smallest_reading(text)):  # 48,137 cannot be thousands of degrees
        return value
    match = _ANGLE.fullmatch(text.translate(_DEGREE_SIGNS).upper())
    if not match:
        raise ValueError("which is not a number of degrees")
    parts = [float(p.replace(",", ".")) for p in match.group("degrees", "minutes", "seconds") if p]
    if any(part % 1 for part in parts[:-1]) or any(part >= 60 for part in parts[1:]):
        raise ValueError("which is not in degrees, minutes and seconds")
    letter, minus = match["before"] + match["after"], match["sign"] not in ("", "+")
    if letter not in ("", *letters):
        raise ValueError(f"but must be {' or '.join(letters)}; are the columns swapped?")
    if minus and letter == letters[0]:
        raise ValueError("whose sign and letter disagree")
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if minus or letter == letters[1] else size


def off_earth(lon_lat: Floats) -> Bools:
    """Which points (N, 2) have an angle outside its range."""
    lon, lat = lon_lat.T
    _, west, east = AXES["longitude"]
    return (lon < west) | (lon > east) | (np.abs(lat) > 90)


def earth_centred_m(lon_lat: Floats) -> Floats:
    """Points (N, 2) on the ellipsoid as (N, 3). Here the antimeridian and poles are not special."""
    lon, lat = np.radians(lon_lat).T
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    height = (1 - _ECCENTRICITY_SQUARED) * np.sin(lat)
    directions = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), height], axis=1)
    return radius_m[:, None] * directions


def middle_m(lon_lat: Floats) -> Floats:
    """The earth-centred middle (3,) of some points."""
    points_m = earth_centred_m(lon_lat)
    # Unlike a mean, this does not depend on the order of the rows, even in its last bit.
    return (points_m.min(axis=0) + points_m.max(axis=0)) / 2


def project_m(lon_lat: Floats, centre_m: Floats | None = None) -> Floats:
    """Metres east and north (N, 2) in an azimuthal equidistant map.

    The map's centre is the earth-centred `centre_m`, by default the points' own middle.
    """
    points_m = earth_centred_m(lon_lat)
    x, y, z = centre_m = middle_m(lon_lat) if centre_m is None else centre_m
    lon, lat = np.arctan2(y, x), np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.hypot(x, y))
    east = [-np.sin(lon), np.cos(lon), 0.0]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    flat_m = ((points_m - centre_m)[:, None] * np.array([east, north])).sum(axis=2)
    # Projecting onto the tangent plane shortens distances. Scale them back to arc lengths.
    angle = np.arcsin((np.linalg.norm(flat_m, axis=1) / _MEAN_RADIUS_M).clip(max=1))
    # The far side of the earth would otherwise fold back onto the middle of the map.
    angle = np.where(points_m @ centre_m < 0, np.pi - angle, angle)
    return flat_m / np.sinc(angle / np.pi)[:, None]
