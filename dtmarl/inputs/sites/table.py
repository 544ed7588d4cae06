"""The features of a map as a table, and the sites that come of any table."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dtmarl.inputs.tables.rows import Row, Sheet, Table, to_cell
from dtmarl.network.batch import Floats

Feature = tuple[Sequence[Sequence[object]] | str, Mapping[str, object]]
"""Its points, or why it has none; and its properties by name."""

NO_GEOMETRY = "the geometry is missing"

PROBLEM = 2
"""The column of a `FeatureTable`, after x and y, that says why a row has no point."""


def no_point(kind: object) -> str:
    return f"it is a {kind}, and only points can be read"


@dataclass(frozen=True)
class FeatureTable(Table):
    """A row for each point of each feature."""

    crs: str | None  # the geometry's, if the file or its format says

    @classmethod
    def of(
        cls,
        name: str,
        features: Iterable[Feature],
        crs: str | None,
        keys: Sequence[str] | None = None,
    ) -> "FeatureTable":
        """Without the `keys` of their properties, all features are read at once to find them."""
        if keys is None:
            features = list(features)
            keys = list(dict.fromkeys(key for _, properties in features for key in properties))

        def rows() -> Iterator[Row]:
            for number, (points, properties) in enumerate(features, start=1):
                cells = tuple(to_cell(properties.get(key)) for key in keys)
                if isinstance(points, str):
                    yield Row(name, number, ("", "", points, *cells), noun="feature")
                    continue
                for x, y, *_ in points:
                    yield Row(name, number, (to_cell(x), to_cell(y), "", *cells), noun="feature")

        return cls(Sheet(rows()), Row(name, 1, ("x", "y", "", *keys), noun="feature"), 1, crs)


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
