"""A table before it is read, and the sites that come of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtmarl.inputs.rows import Row
from dtmarl.network.batch import Floats


class Table(NamedTuple):
    header: Row
    rows: Iterator[Row]  # those below the header
    has_geometry: bool = False  # whether the first two cells are a feature's x and y
    crs: str | None = None  # the geometry's, if the file or its format says


class NoPoint(str):
    """In place of a feature's x: why it has none."""


@dataclass(frozen=True, eq=False)
class Sites:
    source: str
    noun: str
    rows: NDArray[np.int64]  # each one's number in the file
    points: Floats  # (rows, 2): longitude and latitude, or x and y in metres
    in_degrees: bool
    quantities: dict[str, Floats]  # by their names in `Layout`

    def where(self, index: int) -> str:
        return f"{self.source}, {self.noun} {self.rows[index]}"

    def take(self, indices: NDArray[np.intp]) -> "Sites":
        quantities = {key: values[indices] for key, values in self.quantities.items()}
        return replace(
            self, rows=self.rows[indices], points=self.points[indices], quantities=quantities
        )
