"""The box that `scenario.region` cuts out of the data."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtmarl.errors import UserError
from dtmarl.network.batch import Floats

KEEP_A_PART = "keep a part with scenario.region=[south,west,north,east]"

_ROUNDING_DEGREES = 1e-11  # so that a longitude on an edge is inside, whether as -10 or as 350


class Region(NamedTuple):
    """In degrees, or [ymin, xmin, ymax, xmax] for data in metres. The edges are inside."""

    south: float
    west: float
    north: float
    east: float

    def __str__(self) -> str:
        return f"[{','.join(f'{side:.10g}' for side in self)}]"

    @classmethod
    def around(cls, points: Floats, in_degrees: bool) -> "Region":
        (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
        if in_degrees and np.ptp(lon := points[:, 0] % 360) < min(east - west - 1, 180):
            west, east = points[lon.argmin(), 0], points[lon.argmax(), 0]
        return cls(*(round(float(side), 6) for side in (south, west, north, east)))

    @property
    def width_degrees(self) -> float:
        """Eastwards from `west`, so across the antimeridian if `east` is the smaller."""
        return self.east - self.west + 360 * (self.east < self.west)

    def grid(self, count: int) -> Floats:
        """Points (count², 2) all over the box. On a map its edges bend, so corners would not do."""
        xs, ys = (
            np.linspace(self.west, self.east, count),
            np.linspace(self.south, self.north, count),
        )
        return np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)

    def contains(self, points: Floats, in_degrees: bool) -> NDArray[np.bool_]:
        """Which of the points (N, 2), as longitude and latitude or x and y, lie inside."""
        x, y = points.T
        if in_degrees:
            slack = _ROUNDING_DEGREES
            across = (x - self.west + slack) % 360 <= self.width_degrees + 2 * slack
        else:
            across = (self.west <= x) & (x <= self.east)
        return across & (self.south <= y) & (y <= self.north)

    def fault(self, in_degrees: bool) -> str | None:
        """Why this is no box, if it is none."""
        if in_degrees and max(abs(self.south), abs(self.north)) > 90:
            return "has a latitude beyond 90 degrees"
        if in_degrees and not all(-180 <= side <= 360 for side in (self.west, self.east)):
            return "has a longitude outside -180 to 360"
        if self.south >= self.north:
            return "needs its south below its north"
        crosses = in_degrees and 0 < self.width_degrees < 180
        if self.west >= self.east and not crosses:
            return "needs its west to the left of its east"
        return None

    def error(self, problem: str, source: str, points: Floats, in_degrees: bool) -> UserError:
        """Say what is wrong, and where the data lies. `points` are a sample with its extremes."""
        order = "[south,west,north,east]" if in_degrees else "[ymin,xmin,ymax,xmax], in metres"
        message = (
            f"scenario.region={self} {problem}. As {order}, {source} spans "
            f"{Region.around(points, in_degrees)}"
        )
        south, west, north, east = self
        # The other usual orders: a GeoJSON bounding box, and each axis's range in turn.
        for ys, xs in (
            ((south, north), (west, east)),
            ((west, east), (south, north)),
            ((south, west), (north, east)),
            ((north, east), (south, west)),
        ):
            meant = Region(min(ys), min(xs), max(ys), max(xs))
            is_local = not meant.fault(in_degrees) and (not in_degrees or meant.width_degrees < 20)
            if meant != self and is_local and meant.contains(points, in_degrees).any():
                return UserError(f"{message}; did you mean {meant}?")
        if not in_degrees and not self.fault(in_degrees=True):
            message += "; for a region in degrees, give the table's coordinate system"
        return UserError(message)
