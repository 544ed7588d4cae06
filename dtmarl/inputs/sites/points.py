"""The positions in a table's rows, as longitude and latitude or as metres."""

import math
from functools import partial

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.crs import is_meant_for, is_same, name_of, to_lon_lat, unit_m
from dtmarl.inputs.degrees import AXES, parse_degrees
from dtmarl.inputs.numerals import readings
from dtmarl.inputs.rows import Row, column_cells
from dtmarl.inputs.sites.columns import Column
from dtmarl.inputs.sites.doubts import check_metres, share_like_degrees, warn_of_unread_degrees
from dtmarl.inputs.sites.joined import split_cell
from dtmarl.inputs.sites.numbers import NumberColumns, plain_numbers
from dtmarl.inputs.sites.positions import Angles, Lengths, OneColumn, angles_in, choose_positions
from dtmarl.inputs.sites.split_angles import Angle
from dtmarl.inputs.sites.table import NoPoint, Table
from dtmarl.network.batch import Floats
from dtmarl.runtime.progress import warn

_XY = Lengths(Column(0, "x", None), Column(1, "y", None))


class PointReader:
    """Reads one batch of rows after another.

    Attributes:
        columns: Those that hold the position.
        in_degrees: Whether `read` gives longitude and latitude, rather than metres.
    """

    def __init__(self, table: Table, sample: list[Row], side: str, crs: str | None) -> None:
        self._header, self._side = table.header, side
        self._joined: OneColumn | None = None
        self._is_checked = False
        declared = table.crs
        if table.has_geometry:
            system = crs or declared
            positions = angles_in(0, 1) if system and not unit_m(system) else _XY
        elif isinstance(found := choose_positions(table.header, sample, side, crs), OneColumn):
            self._joined, declared = found, found.crs
            positions = angles_in(0, 1) if found.are_angles else _XY
        else:
            positions = found
        self._positions: Angles | Lengths = positions
        self._crs = crs or declared
        if crs and declared and not is_same(crs, declared):
            warn(
                f"{table.header.source} is in {name_of(declared)} by its own account, but is read "
                f"in {name_of(crs)}, as scenario.{side}_crs says"
            )
        self.in_degrees = bool(self._crs) or isinstance(positions, Angles)
        if self._joined:
            self.columns = [self._joined.column.position]
        elif isinstance(positions, Angles):
            self.columns = [column for angle in positions for column in angle.columns]
        else:
            self.columns = [column.position for column in positions]
        if not self.in_degrees:
            warn_of_unread_degrees(table.header, sample, self.columns, side)

    @property
    def has_lengths(self) -> bool:
        return isinstance(self._positions, Lengths)

    def read(self, rows: list[Row], numbers: NumberColumns) -> Floats:
        """Points (rows, 2), with NaN for a row that has none; `fault` says why."""
        if self._joined:
            rows = list(map(self._split, rows))
        if isinstance(self._positions, Angles):
            points = np.column_stack([_angles(rows, angle) for angle in self._positions])
        elif self._joined:
            points = np.column_stack([plain_numbers(column_cells(rows, at)) for at in (0, 1)])
        else:
            read = partial(numbers.read, rows, strict=False)
            points = np.column_stack([read(column) for column in self._positions])
        known = ~np.isnan(points).any(axis=1)
        if not known.any():
            return points
        given = points[known]
        points[known] = converted = self._converted(given)
        if not self._is_checked:
            self._is_checked = True
            self._check(given, converted)
        return points

    def fault(self, row: Row) -> str:
        """Why a row has no position."""
        row = self._split(row) if self._joined else row
        if isinstance(row.cells[0], NoPoint):
            return f"{row.where}: {row.cells[0]}"
        # The latitude goes first, as it shows best whether the two are swapped.
        for each in (self._positions.north, self._positions.east):
            if isinstance(each, Angle):
                try:
                    parse_degrees(each.cell(row), each.axis)
                except ValueError as error:
                    is_large = (np.abs(each.plain_values([row])) > 1000).any()
                    hint = f"; for projected coordinates, set scenario.{self._side}_crs"
                    return f"{row.where}: {error}{hint * bool(is_large)}"
            elif (cell := row.cell(each.position)) == "":
                return f"{row.where}: {each.title} is missing"
            elif isinstance(cell, str) and not readings(cell):
                return f"{row.where}: {each.title} is {cell!r:.60}, which is not a number"
        return f"{row.where}: the position cannot be read in {self._crs or 'metres'!s:.60}"

    def _split(self, row: Row) -> Row:
        """The row as just its two coordinates, east first."""
        assert self._joined
        column, is_north_first, _, crs = self._joined
        cell = row.cell(column.position)
        if not (pair := split_cell(cell)):
            problem = "missing" if cell == "" else f"{cell!r:.60}, which is not one point"
            return row._replace(cells=(NoPoint(f"{column.title} is {problem}"), ""))
        if pair.crs != crs:
            raise UserError(f"{row.where} is in another coordinate system than the rows above")
        swap = is_north_first and not pair.is_ordered
        return row._replace(cells=(pair.second, pair.first) if swap else (pair.first, pair.second))

    def _converted(self, points: Floats) -> Floats:
        if isinstance(self._positions, Lengths):
            points = points * [self._factor(column) for column in self._positions]
        return to_lon_lat(points, self._crs) if self._crs else points

    def _factor(self, column: Column) -> float:
        """From a column's unit to metres, or to the unit of the coordinate system."""
        if not self._crs or not column.scale:
            return column.scale or 1
        unit = unit_m(self._crs) or 1
        if math.isclose(column.scale, unit, rel_tol=1e-4):  # "ft" stands for the survey foot too
            return 1
        if (column.scale, unit) != (1000, 1):
            raise UserError(
                f"{self._header.where}: the unit of {column.title!r} is not that of "
                f"{name_of(self._crs)}; correct the title, or scenario.{self._side}_crs"
            )
        return 1000

    def _check(self, given: Floats, converted: Floats) -> None:
        source, key = self._header.source, f"scenario.{self._side}_crs"
        if isinstance(positions := self._positions, Lengths):
            x, y = [self._joined.column] * 2 if self._joined else positions
            if not self._crs:
                check_metres(self._header, given, x, y, self._side)
            elif not x.scale and share_like_degrees(given) > 0.5:
                raise UserError(
                    f"{source} seems to hold degrees, but {name_of(self._crs)} has lengths; "
                    f"set {key}=EPSG:4326"
                )
        if self._crs and not is_meant_for(self._crs, converted):
            lon, lat = np.median(converted, axis=0)
            warn(
                f"{source} comes out at latitude {lat:.4g}, longitude {lon:.4g}, far from where "
                f"{name_of(self._crs)} is used; check {key}, and that x is the easting"
            )


def _angles(rows: list[Row], angle: Angle) -> Floats:
    values = angle.plain_values(rows)
    _, low, high = AXES[angle.axis]
    for index in np.flatnonzero(~((low <= values) & (values <= high))):
        try:
            values[index] = parse_degrees(angle.cell(rows[index]), angle.axis)
        except ValueError:
            values[index] = np.nan
    return values
