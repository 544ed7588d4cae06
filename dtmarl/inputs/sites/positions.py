"""The positions of sites: which of a table's columns hold them, and their points."""

import re

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.crs import covers, is_same, name_of, to_lon_lat, unit_m
from dtmarl.inputs.degrees import AXES, off_earth
from dtmarl.inputs.sites.checks import check_metres, warn_of_unread_degrees
from dtmarl.inputs.sites.table import PROBLEM, FeatureTable
from dtmarl.inputs.tables.coordinates import MATCHING, north_first
from dtmarl.inputs.tables.joined import OneColumn, sample_pairs
from dtmarl.inputs.tables.numbers import Numbers
from dtmarl.inputs.tables.positions import LARGE, Candidates, Positions, share_like_degrees
from dtmarl.inputs.tables.rows import Batch, Row, Table, matches
from dtmarl.inputs.tables.titles import Column, only, words_of
from dtmarl.network.batch import Floats
from dtmarl.runtime.progress import note, warn

# A latitude that is titled so is that of something other than the row.
_ELSEWHERE = r"serving|nearest|neighbou?r|parent|home|dest\w*|target|origin|ref\w*|cent(er|re)"
_OF_ANOTHER = {
    "stations": re.compile(rf"{_ELSEWHERE}|city|county|zip|postcode|user|ue"),
    "devices": re.compile(rf"{_ELSEWHERE}|city|cell|site|tower|station|bs|enb|gnb|server|ap"),
}


class PointReader:
    """Reads one batch of rows after another.

    Attributes:
        positions: The columns that are read.
        in_degrees: Whether `read` gives longitude and latitude, rather than metres.
    """

    def __init__(self, table: Table, sample: list[Row], side: str, crs: str | None) -> None:
        self._header, self._side, self._key = table.header, side, f"scenario.{side}_crs"
        self._has_geometry, self._is_checked = isinstance(table, FeatureTable), False
        if isinstance(table, FeatureTable):
            declared, xy = table.crs, Positions(Column(0, "x"), Column(1, "y"))
            system = crs or declared
            self.positions = Positions.of_angles(0, 1) if system and not unit_m(system) else xy
        else:
            self.positions = _choose_positions(table.header, sample, side, crs)
            declared = self.positions.joined.crs if self.positions.joined else None
        self._crs = crs or declared
        if crs and declared and not is_same(crs, declared):
            warn(
                f"{table.header.source} is in {name_of(declared)} by its own account, but is read "
                f"in {name_of(crs)}, as {self._key} says"
            )
        self._factors = self.positions.factors(table.header, self._crs, self._key)
        self.in_degrees = bool(self._crs) or not self.positions.lengths
        if not self.in_degrees:
            warn_of_unread_degrees(table.header, sample, self.positions.columns, side)
            if warning := self.positions.unit_warning():
                warn(f"{table.header.source}: {warning}")

    def read(self, batch: Batch, numbers: Numbers) -> Floats:
        """Points (rows, 2), with NaN for a row that has none; `fault` says why."""
        points = self.positions.read(batch, numbers)
        if not self.positions.lengths:
            points[off_earth(points)] = np.nan
            if self.positions.joined:  # 50,12 is more likely one number than a site's degrees
                points[matches(batch.cells[self.positions.columns[0]], r"-?\d+,\d+")] = np.nan
        known = ~np.isnan(points).any(axis=1)
        if not known.any():
            return points
        given = points[known]
        scaled = given * self._factors
        points[known] = converted = to_lon_lat(scaled, self._crs) if self._crs else scaled
        if not self._is_checked:
            self._is_checked = True
            self._check(given, converted)
        return points

    def fault(self, batch: Batch, index: int) -> str:
        """Why a row has no position."""
        problem = batch.cells[PROBLEM][index].as_py() if self._has_geometry else ""
        problem = problem or self.positions.fault(batch, index)
        if not problem and not self.positions.lengths:
            row = batch.only(np.arange(len(batch)) == index)
            lon, lat = self.positions.read(row, Numbers())[0]
            for axis, value in (("longitude", lon), ("latitude", lat)):
                _, low, high = AXES[axis]
                if not low <= value <= high:
                    problem = f"{axis} {value:.15g} is outside {low} to {high}"
            if max(abs(lon), abs(lat)) > 1000:
                problem = f"{problem}; for projected coordinates, set {self._key}"
            elif 90 < abs(lat) <= 180:
                problem = f"{problem}; are latitude and longitude swapped?"
        problem = problem or f"the position cannot be read in {self._crs or 'metres'!s:.60}"
        return f"{batch.where(index)}: {problem}"

    def _check(self, given: Floats, converted: Floats) -> None:
        source = self._header.source
        if self.positions.lengths:
            x, y = self.positions.lengths
            if not self._crs:
                check_metres(self._header, given, x, y, self._side)
            elif not x.scale and share_like_degrees(given) > 0.5:
                raise UserError(
                    f"{source} seems to hold degrees, but {name_of(self._crs)} has lengths; "
                    f"set {self._key}=EPSG:4326"
                )
        if self._crs and not covers(self._crs, converted):
            lon, lat = np.median(converted, axis=0)
            warn(
                f"{source} comes out at latitude {lat:.4g}, longitude {lon:.4g}, far from where "
                f"{name_of(self._crs)} is used; check {self._key}, and that x is the easting"
            )


def _choose_positions(header: Row, sample: list[Row], side: str, crs: str | None) -> Positions:
    """The columns to read. `sample` holds some of the rows, and `crs` is the user's."""
    found = Candidates(header, sample)
    degrees, xy, split, joined = found.degrees, found.xy, found.split, found.joined
    if crs and unit_m(crs):
        # Some exports keep the titles latitude and longitude over projected coordinates.
        is_projected = degrees and np.mean(np.abs(found.values(degrees)) > 360) >= 0.5
        if pair := xy or (degrees if is_projected else None):
            return found.lengths(pair)
        if not joined:
            raise UserError(
                f"scenario.{side}_crs is {name_of(crs)}, but {header.source} has only degrees; "
                "leave the key out"
            )
    elif xy and not (degrees or split or joined):
        x, y = only(xy.east, "x", header), only(xy.north, "y", header)
        if crs and (x.scale or y.scale):
            raise UserError(
                f"scenario.{side}_crs is {name_of(crs)}, in degrees, but {header.source} has "
                f"the lengths {x.title!r} and {y.title!r}"
            )
        return Positions.of_angles(x.position, y.position) if crs else found.lengths(xy)
    elif xy and xy.rank < (degrees.rank if degrees else MATCHING) and not (crs or split):
        others = [*degrees.east, *degrees.north] if degrees else joined
        has_unit = xy.east[0].scale or xy.north[0].scale
        if has_unit or _are_own_metres(found.values(xy), others, sample, side):
            return found.lengths(xy)
        titles = " and ".join(repr(column.title) for column in others)
        note(f"{header.source}: reading {titles}, since x and y have no unit")
    if degrees or split:
        return found.angles()
    if not joined:
        raise UserError(f"{header.where}: no column below this header holds positions")
    return _one_column(only(joined, "position", header), header, sample, crs)


def _are_own_metres(xy: Floats, others: list[Column], sample: list[Row], side: str) -> bool:
    """Whether x and y are the better choice, beside degrees under less plain titles."""
    words = [word for column in others for word in words_of(column.title)]
    if any(map(_OF_ANOTHER[side].fullmatch, words)):
        return True
    if not any(row.cell(others[0].position) for row in sample):
        return True
    # Large values are some map's, in an unknown unit and scale. Small ones are the user's own.
    is_small = not (np.abs(xy) >= LARGE).any()
    is_close = np.ptp(np.nan_to_num(xy), axis=0).max() < 1
    return is_small and not (is_close and share_like_degrees(xy) > 0.5)


def _one_column(column: Column, header: Row, sample: list[Row], crs: str | None) -> Positions:
    pairs, values = sample_pairs(sample, column.position)
    own_crs = pairs[0].crs
    if system := crs or own_crs:
        are_angles = not unit_m(system)
    else:
        is_written = bool(np.isnan(values).all())
        are_angles = is_written or (not column.scale and share_like_degrees(values) > 0.5)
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
    return Positions.in_one(OneColumn(column, bool(order), own_crs), are_angles)
