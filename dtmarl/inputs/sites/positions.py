"""Which columns hold a table's positions, when it may offer several kinds."""

import re
from typing import NamedTuple

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.crs import name_of, unit_m
from dtmarl.inputs.rows import Row, column_cells
from dtmarl.inputs.sites.columns import Column, Pair, matching_pairs, only, usual_pairs, words_of
from dtmarl.inputs.sites.doubts import LARGE, loose_numbers, share_like_degrees
from dtmarl.inputs.sites.joined import Joined, joined_columns, north_first, split_cell
from dtmarl.inputs.sites.split_angles import (
    Angle,
    refuse_lost_minutes,
    split_angles,
    warn_of_lost_signs,
    with_hemispheres,
)
from dtmarl.network.batch import Floats
from dtmarl.runtime.progress import note, warn

# A latitude that is titled so is that of something other than the row.
_ELSEWHERE = r"serving|nearest|neighbou?r|parent|home|dest\w*|target|origin|ref\w*|cent(er|re)"
_OF_ANOTHER = {
    "stations": re.compile(rf"{_ELSEWHERE}|city|county|zip|postcode|user|ue"),
    "devices": re.compile(rf"{_ELSEWHERE}|city|cell|site|tower|station|bs|enb|gnb|server|ap"),
}


class Angles(NamedTuple):
    east: Angle
    north: Angle


class Lengths(NamedTuple):
    east: Column
    north: Column


class OneColumn(NamedTuple):
    column: Column
    is_north_first: bool  # of the cells whose notation does not say
    are_angles: bool
    crs: str | None  # that the cells name


Positions = Angles | Lengths | OneColumn


def choose_positions(header: Row, sample: list[Row], side: str, crs: str | None) -> Positions:
    """The columns to read. `sample` holds the first rows, and `crs` is the user's."""
    split = split_angles(header, sample)
    taken = {column for angle in split for column in angle.parts}
    if split:
        split = with_hemispheres(split, header, sample)
        taken |= {column for angle in split for column in angle.columns}
    rest = header._replace(
        cells=tuple("" if column in taken else title for column, title in enumerate(header.cells))
    )
    usual, matching = usual_pairs(rest), matching_pairs(rest)
    degrees, xy = (usual.get(kind) or matching.get(kind) for kind in ("degrees", "xy"))
    # Some registers give each position twice, and the decimal form is the more exact.
    if split and degrees and share_like_degrees(_values(degrees, sample)) <= 0.5:
        degrees = None
    joined = [] if degrees or split else joined_columns(header, sample)

    if crs and unit_m(crs):
        if xy or (degrees and not _fits_degrees(degrees, sample)):
            return _lengths(xy or degrees or Pair([], []), header)
        if not joined:
            raise UserError(
                f"scenario.{side}_crs is {name_of(crs)}, but {header.source} has only degrees; "
                "leave the key out"
            )
    elif xy and not (degrees or split or joined):
        lengths = _lengths(xy, header)
        if crs and (lengths.east.scale or lengths.north.scale):
            raise UserError(
                f"scenario.{side}_crs is {name_of(crs)}, in degrees, but {header.source} has "
                f"the lengths {lengths.east.title!r} and {lengths.north.title!r}"
            )
        are_angles = crs or any("°" in str(row.cell(lengths.east.position)) for row in sample)
        return angles_in(*(column.position for column in lengths)) if are_angles else lengths
    elif xy and not crs and "xy" in usual:
        is_plainly_degrees = "degrees" in usual and (usual["degrees"].is_bare or not xy.is_bare)
        if not is_plainly_degrees and not split:
            others = [*degrees.east, *degrees.north] if degrees else joined
            if _are_own_metres(xy, others, sample, side):
                return _lengths(xy, header)
            titles = " and ".join(repr(column.title) for column in others)
            note(f"{header.source}: reading {titles}, since x and y have no unit")

    if degrees:
        columns = [only(degrees.east, "longitude", header), only(degrees.north, "latitude", header)]
        refuse_lost_minutes(columns, header, sample)
        angles = angles_in(*(column.position for column in columns))
        split = with_hemispheres(list(angles), header, sample)
    if split:
        warn_of_lost_signs(split, header, sample)
        return Angles(*split)
    if not joined:
        raise UserError(f"{header.where}: no column below this header holds positions")
    return _one_column(only(joined, "position", header), header, sample, crs)


def angles_in(east: int, north: int) -> Angles:
    return Angles(Angle("longitude", (east,)), Angle("latitude", (north,)))


def _lengths(pair: Pair, header: Row) -> Lengths:
    return Lengths(only(pair.east, "x", header), only(pair.north, "y", header))


def _values(pair: Pair, sample: list[Row]) -> Floats:
    columns = (pair.east[0], pair.north[0])
    return np.column_stack([loose_numbers(column_cells(sample, each.position)) for each in columns])


def _fits_degrees(pair: Pair, sample: list[Row]) -> bool:
    """Some exports keep the titles latitude and longitude over projected coordinates."""
    return bool(np.mean(np.abs(_values(pair, sample)) > 360) < 0.5)


def _are_own_metres(xy: Pair, others: list[Column], sample: list[Row], side: str) -> bool:
    """Whether x and y are the better choice, beside degrees under less plain titles."""
    words = [word for column in others for word in words_of(column.title)]
    if xy.east[0].scale or xy.north[0].scale or any(map(_OF_ANOTHER[side].fullmatch, words)):
        return True
    if not any(row.cell(others[0].position) != "" for row in sample):
        return True
    # Large values are some map's, in an unknown unit and scale. Small ones are the user's own.
    values = _values(xy, sample)
    is_small = not (np.abs(values) >= LARGE).any()
    is_close = np.ptp(np.nan_to_num(values), axis=0).max() < 1
    return is_small and not (is_close and share_like_degrees(values) > 0.5)


def _one_column(column: Column, header: Row, sample: list[Row], crs: str | None) -> OneColumn:
    pairs: list[Joined] = list(filter(None, map(split_cell, column_cells(sample, column.position))))
    values = loose_numbers([cell for pair in pairs for cell in pair[:2]]).reshape(-1, 2)
    own_crs = pairs[0].crs
    if system := crs or own_crs:
        are_angles = not unit_m(system)
    else:
        are_angles = bool(np.isnan(values).all()) or share_like_degrees(values) > 0.5
    order = north_first(column.title)
    if all(pair.is_ordered for pair in pairs):
        if order and not np.isnan(values).all():
            warn(
                f"{header.source}: {column.title!r} names the latitude first, but its cells are "
                "read as their notation defines, with the longitude first"
            )
    elif order is None and are_angles:
        beyond_poles = (np.abs(values) > 90).mean(axis=0) > 0.5
        if beyond_poles.sum() != 1:
            raise UserError(
                f"{header.where}: {column.title!r} does not say whether latitude or longitude "
                "comes first; name it lat_lon or lon_lat"
            )
        order = bool(beyond_poles[1])
    return OneColumn(column, bool(order), are_angles, own_crs)
