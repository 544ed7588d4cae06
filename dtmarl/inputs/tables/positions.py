"""A position's columns: those that a header offers, and the points in them."""

import math
import re
from typing import NamedTuple

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.crs import name_of, unit_m
from dtmarl.inputs.degrees import parse_degrees
from dtmarl.inputs.numerals import readings
from dtmarl.inputs.tables.coordinates import (
    JOINED_ROLES,
    NOT_A_POSITION,
    Pair,
    listed_meaning,
    matching_pairs,
    pairs_of,
    usual_pairs,
)
from dtmarl.inputs.tables.joined import (
    EAST,
    NORTH,
    OneColumn,
    joined_columns,
    split_cell,
)
from dtmarl.inputs.tables.numbers import Numbers, decimal_numbers, no_number, sample_numbers
from dtmarl.inputs.tables.rows import Batch, Row, column_cells
from dtmarl.inputs.tables.split_angles import (
    Angle,
    holds_letters,
    refuse_lost_minutes,
    split_angles,
    warn_of_lost_signs,
    with_hemispheres,
)
from dtmarl.inputs.tables.titles import (
    RARE_UNIT,
    Column,
    columns_by_role,
    is_multiple,
    only,
    words_of,
)
from dtmarl.network.batch import Floats
from dtmarl.runtime.progress import warn

LARGE = 100_000
"""Coordinates from here on are a map's, rather than distances within a study area."""

_PIXELS = {"px", "pix", "pixel", "pixels"}
_UNKNOWN_UNIT = re.compile(r"[(\[].+[)\]]|[\W_](in|[hnuµ]m|dam|kft|e\d)$", re.IGNORECASE)


class Positions(NamedTuple):
    """Where a table has its two coordinates, which are both angles or both lengths."""

    east: Angle | Column
    north: Angle | Column
    joined: OneColumn | None = None  # the column that they are cut from, if they share one

    @classmethod
    def of_angles(cls, east: int, north: int) -> "Positions":
        return cls(Angle("longitude", (east,)), Angle("latitude", (north,)))

    @classmethod
    def in_one(cls, joined: OneColumn, are_angles: bool) -> "Positions":
        if are_angles:
            return cls.of_angles(EAST, NORTH)._replace(joined=joined)
        column = joined.column
        return cls(column._replace(position=EAST), column._replace(position=NORTH), joined)

    @property
    def lengths(self) -> list[Column]:
        """The columns of x and y. Empty for angles."""
        return [each for each in (self.east, self.north) if isinstance(each, Column)]

    @property
    def columns(self) -> tuple[int, ...]:
        return self.joined.column.columns if self.joined else self.east.columns + self.north.columns

    def apart(self, batch: Batch) -> Batch:
        """The batch with a column for each coordinate, which `read` and `fault` need."""
        return self.joined.split(batch) if self.joined else batch

    def read(self, batch: Batch, numbers: Numbers) -> Floats:
        """Points (rows, 2) in the table's own unit, with NaN where a cell cannot be read."""

        def coordinate(each: Angle | Column) -> Floats:
            if isinstance(each, Angle):
                return each.read(batch)
            if self.joined:  # a pair in one cell has no separators of thousands
                return decimal_numbers(batch.cells[each.position])
            return numbers.read(batch, each.position, each.title)

        return np.column_stack([coordinate(self.east), coordinate(self.north)])

    def fault(self, batch: Batch, index: int) -> str | None:
        """Why a row's position cannot be read."""
        cells = {column: each[index].as_py() for column, each in batch.cells.items()}
        if self.joined and not split_cell(cell := cells[self.joined.column.position]):
            problem = f"{cell!r:.60}, which is not one point" if cell else "missing"
            return f"{self.joined.column.title} is {problem}"
        # The latitude goes first, as it shows best whether the two are swapped.
        for each in (self.north, self.east):
            if isinstance(each, Angle):
                try:
                    parse_degrees(each.text([cells[at] for at in each.columns]), each.axis)
                except ValueError as error:
                    return str(error)
            elif not readings(cells[each.position]):
                return no_number(each.title, cells[each.position])
        return None

    def unit_warning(self) -> str | None:
        """What to say if the titles of x and y seem to give a unit that is not understood."""
        for each in self.lengths:
            if is_multiple(each.title) if each.scale else _UNKNOWN_UNIT.search(each.title):
                return (
                    f"reading {each.title!r} in units of {each.scale or 1:g} m; if that is wrong, "
                    "convert x and y, and title them x_m and y_m"
                )
        return None

    def factors(self, header: Row, crs: str | None, crs_key: str) -> list[float]:
        """From the unit of each coordinate to metres, or to the unit of the coordinate system."""
        if not self.lengths:
            return [1, 1]
        x, y = self.lengths
        if not crs:
            if all(_PIXELS.intersection(words_of(each.title)) for each in (x, y)):
                raise UserError(f"{header.where}: x and y are in pixels; convert them to metres")
            if not (x.scale and y.scale) and (x.scale or y.scale or 1) != 1:
                raise UserError(f"{header.where}: give both {x.title!r} and {y.title!r} a unit")
            return [x.scale or 1, y.scale or 1]
        factors: list[float] = []
        for each in (x, y):
            unit = unit_m(crs) or 1
            # "ft" stands for the survey foot too.
            is_same = math.isclose(each.scale or unit, unit, rel_tol=1e-4)
            if not is_same and (each.scale, unit) != (1000, 1):
                raise UserError(
                    f"{header.where}: the unit of {each.title!r} is not that of "
                    f"{name_of(crs)}; correct the title, or {crs_key}"
                )
            factors.append(1 if is_same else 1000)
        return factors


class Candidates:
    """The kinds of position that a header offers. Sites and traces each choose among them.

    Attributes:
        split: Longitude and latitude as degrees, minutes and seconds in columns of their own.
        degrees, xy: The columns that could hold decimal degrees, and x and y.
        joined: Those that could hold both coordinates in one cell.
    """

    def __init__(
        self, header: Row, sample: list[Row], advice: str = "keep one", listed_first: bool = False
    ) -> None:
        self._header, self._sample, self._way_out = header, sample, advice
        self.split = split_angles(header, sample)
        taken = {column for angle in self.split for column in angle.columns}
        rest = tuple("" if at in taken else title for at, title in enumerate(header.cells))
        pairs = matching_pairs(rest) | usual_pairs(rest)
        self.joined = [] if "degrees" in pairs or self.split else joined_columns(header, sample)
        is_found = bool(pairs or self.split or self.joined)
        if (listed_first or not is_found) and (listed := _surest_listed(rest, sample, is_found)):
            pairs, self.joined = listed
            self.split = self.split if "degrees" in pairs else []
        self.degrees, self.xy = pairs.get("degrees"), pairs.get("xy")
        # Some registers give each position twice, and the decimal form is the more exact.
        if self.split and self.degrees and share_like_degrees(self.values(self.degrees)) <= 0.5:
            self.degrees = None

    def values(self, pair: Pair) -> Floats:
        """The sample's points (rows, 2) in a pair of columns."""
        columns = (pair.east[0].position, pair.north[0].position)
        return np.column_stack([sample_numbers(self._sample, column) for column in columns])

    def angles(self) -> Positions:
        """The decimal degrees or else the split ones, with any columns for their hemispheres."""
        header, sample, angles = self._header, self._sample, self.split
        if self.degrees:
            east = only(self.degrees.east, "longitude", header, self._way_out)
            north = only(self.degrees.north, "latitude", header, self._way_out)
            refuse_lost_minutes([east, north], header, sample)
            angles = [Angle("longitude", east.columns), Angle("latitude", north.columns)]
            angles = with_hemispheres(angles, header, sample)
        warn_of_lost_signs(angles, header, sample)
        return Positions(angles[0], angles[1])

    def lengths(self, pair: Pair) -> Positions:
        """The pair as x and y, unless its titles or cells have degree signs."""
        x = only(pair.east, "x", self._header, self._way_out)
        y = only(pair.north, "y", self._header, self._way_out)
        has_signs = re.search(r"(?i)°|^x[\W_]+(grad|dd)\W*$", x.title) and pair is self.xy
        has_signs = has_signs or any("°" in row.cell(x.position) for row in self._sample)
        return Positions.of_angles(x.position, y.position) if has_signs else Positions(x, y)


def _surest_listed(
    titles: tuple[str, ...], sample: list[Row], has_other: bool
) -> tuple[dict[str, Pair], list[Column]] | None:
    """The one position with the surest listed titles: a pair of columns, or a joined one."""
    found = columns_by_role(titles, listed_meaning)
    for role, axis in (("lon", "longitude"), ("lat", "latitude")):
        found[role] = [each for each in found.get(role, []) if _holds_angles(sample, each, axis)]
    for role in JOINED_ROLES:
        # The first rows may all lack their position, but `location` may also hold place names.
        may_be_blank = role != "point" or not has_other
        found[role] = [
            each for each in found.get(role, []) if _holds_pairs(sample, each, may_be_blank)
        ]
    pairs = pairs_of(found)
    found["lon"], found["x"] = (pairs[k].east if k in pairs else [] for k in ("degrees", "xy"))
    # Degrees win a tie. A `point` names no coordinate, so only rare units come after it.
    roles = [role for role in ("lon", "lonlat", "latlon", "x", "xy", "point") if found.get(role)]
    ranks = {role: found[role][0].rank + (RARE_UNIT - 1) * (role == "point") for role in roles}
    if not (best := min(ranks, key=ranks.__getitem__, default=None)):
        return None
    kind = {"lon": "degrees", "x": "xy"}.get(best)
    return ({kind: pairs[kind]}, []) if kind else ({}, found[best])


def _holds_angles(sample: list[Row], column: Column, axis: str) -> bool:
    """`lat_ns` may hold the hemisphere, and `lat_m` a lateral distance or a measured latitude."""
    if column.scale:
        return like_local_degrees(sample_numbers(sample, column.position))
    *name, last = words_of(column.title, any_script=True)
    return not name or not (
        NOT_A_POSITION.fullmatch(last) or holds_letters(sample, column.position, axis)
    )


def _holds_pairs(sample: list[Row], column: Column, may_be_blank: bool) -> bool:
    cells = [cell for cell in column_cells(sample, column.position) if re.search(r"\d", cell)]
    return any(split_cell(cell, is_pair=True) for cell in cells) if cells else may_be_blank


def warn_of_map_units(source: str, titles: str, largest: float, crs_key: str) -> None:
    """For x and y that name no unit, and may be in that of some map."""
    warn(
        f"{source}: {titles} reach {largest:,.0f} with no unit, and are read as metres on the "
        "ground, which feet and Web Mercator are not; give the coordinate system, as in "
        f"{crs_key}=EPSG:2263, or a unit, as in x_m or x_ft"
    )


def like_local_degrees(values: Floats) -> bool:
    """The degrees of one city differ little, and so need three decimals or more."""
    values = values[np.abs(values) <= 360]
    if not len(values):
        return False
    is_fine = np.abs(values * 100 - np.round(values * 100)) > 1e-6
    return is_fine.mean() >= 0.5 and np.median(np.abs(values - np.median(values))) < 2


def share_like_degrees(points: Floats) -> float:
    """Of the points that are numbers, those in the range of degrees and not whole."""
    sizes = np.sort(np.abs(points[~np.isnan(points).any(axis=1)]), axis=1)
    like = (sizes[:, 0] <= 90) & (sizes[:, 1] <= 360) & (sizes % 1).any(axis=1)
    return float(like.mean()) if len(like) else 0.0
