"""The scenario's area as a piece of the map, in metres from its south-west corner."""

from dataclasses import dataclass, replace

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.degrees import earth_centred_m, middle_m, project_m
from dtmarl.inputs.region import Region
from dtmarl.network.batch import Floats

MAX_RADIUS_M = 500_000  # a flat map keeps distances to about 0.1% this far from its centre


@dataclass(frozen=True, eq=False)
class Plane:
    """Maps points (N, 2), as longitude and latitude or as x and y in metres, into the area."""

    centre_m: Floats | None  # (3,) of the projection, earth-centred; `None` for data in metres
    corner_m: Floats  # (2,) south-west of the region or data, before any margin
    extent_m: Floats  # (2,) of the region or data
    size_m: Floats  # (2,) of the area, which has that extent in its middle
    region: Region | None = None

    @classmethod
    def around(cls, points: Floats, in_degrees: bool) -> "Plane":
        """The smallest that holds the points."""
        return cls._holding(points, middle_m(points) if in_degrees else None)

    @classmethod
    def of_region(cls, region: Region, in_degrees: bool) -> "Plane":
        """The smallest that holds the region, whatever lies in it."""
        if fault := region.fault(in_degrees):
            raise UserError(f"scenario.region={region} {fault}")
        south, west, north, east = region
        east = west + region.width_degrees if in_degrees else east
        points = region._replace(east=east).grid(65)
        middle = np.array([[(west + east) / 2, (south + north) / 2]])
        plane = cls._holding(points, earth_centred_m(middle)[0] if in_degrees else None)
        if (radius_m := np.hypot(*plane.extent_m) / 2) > MAX_RADIUS_M:
            raise UserError(
                f"scenario.region={region} reaches {radius_m / 1000:,.0f} km from its middle, "
                f"above the limit of {MAX_RADIUS_M // 1000} km; choose a smaller one"
            )
        return replace(plane, region=region)

    @classmethod
    def _holding(cls, points: Floats, centre_m: Floats | None) -> "Plane":
        flat_m = points if centre_m is None else project_m(points, centre_m)
        extent_m = np.ptp(flat_m, axis=0)
        return cls(centre_m, flat_m.min(axis=0), extent_m, extent_m)

    @property
    def in_degrees(self) -> bool:
        return self.centre_m is not None

    def resized(self, width_m: float, height_m: float) -> "Plane":
        """With an even margin that makes the area this large."""
        return replace(self, size_m=np.array([width_m, height_m]))

    def to_area_m(self, points: Floats) -> Floats:
        """Area coordinates (N, 2). Those of points outside are below 0 or above `size_m`."""
        flat_m = points if self.centre_m is None else project_m(points, self.centre_m)
        xy_m = flat_m - self.corner_m + (self.size_m - self.extent_m) / 2
        if self.region:  # a bent edge can bulge a hair beyond the points that measured it
            inside = self.region.contains(points, self.in_degrees)
            xy_m[inside] = xy_m[inside].clip(0, self.size_m)
        return xy_m


def in_space_m(points: Floats, in_degrees: bool) -> Floats:
    """Coordinates in which distances are metres, even across a continent."""
    return earth_centred_m(points) if in_degrees else points
