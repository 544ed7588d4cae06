"""Points from OSM PBF, GeoPackage and Shapefile, read by GDAL.

GDAL sees only a copy under a name of ours, whose format has been checked. It therefore cannot be
led to another file, or to the network, by a path or by a format that refers to other sources.
"""

import math
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, Any

from dtmarl.errors import UserError
from dtmarl.inputs.crs import geo_module
from dtmarl.inputs.packed import Unpacked, refusing
from dtmarl.inputs.sites.table import NO_GEOMETRY, Feature, FeatureTable, no_point
from dtmarl.inputs.tables.joined import wkb_points
from dtmarl.runtime.progress import note

GIS_FORMATS = {"OSM PBF": ".pbf", "GeoPackage": ".gpkg", "Shapefile": ".shp"}
_OPTIONS = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    "OGR_SQLITE_ALLOW_EXTERNAL_ACCESS": False,
    "OSM_USE_CUSTOM_INDEXING": False,  # which needs nodes in the order of their ids
}


@contextmanager
def open_gis_table(file: Unpacked, side: str) -> Iterator[FeatureTable]:
    pyogrio = geo_module("pyogrio", f"{file.name} is {file.format}, which")
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="dtmarl-"))
        path = Path(folder, "sites").with_suffix(GIS_FORMATS[file.format])
        _copy(file, path)
        before = {key: pyogrio.get_gdal_config_option(key) for key in _OPTIONS}
        stack.callback(pyogrio.set_gdal_config_options, before)
        pyogrio.set_gdal_config_options(_OPTIONS)
        with _reading(file):
            layer = _layer(pyogrio.list_layers(path).tolist(), file, side)
            meta, batches = stack.enter_context(
                pyogrio.open_arrow(path, layer=layer, use_pyarrow=True, batch_size=10_000)
            )
        # OSM's own fields say nothing of servers.
        fields = [] if file.format == "OSM PBF" else meta["fields"].tolist()
        features = _features(batches, meta["geometry_name"] or "wkb_geometry", fields, file)
        crs = None if "undefined" in str(meta["crs"]).lower()[:40] else meta["crs"]
        yield FeatureTable.of(file.name, features, crs, fields)


def _copy(file: Unpacked, path: Path) -> None:
    _save(file.stream, path)
    if file.format == "GeoPackage":
        if journal := file.sibling(".gpkg-wal"):  # the latest edits, while a GIS has the file open
            _save(journal, path.with_suffix(".gpkg-wal"))
        _refuse_computed_tables(path, file)
    elif file.format == "Shapefile":
        for suffix in (".shx", ".dbf", ".prj", ".cpg"):
            if stream := file.sibling(suffix):
                _save(stream, path.with_suffix(suffix))
            elif suffix in (".shx", ".dbf"):
                raise UserError(
                    f"{file.name} is a Shapefile, and needs its {suffix} file beside it"
                )


def _save(stream: IO[bytes], path: Path) -> None:
    with stream, path.open("wb") as out:
        shutil.copyfileobj(stream, out)


def _refuse_computed_tables(path: Path, file: Unpacked) -> None:
    """A view or a virtual table runs the file's own SQL, in which GDAL can open other sources."""
    with _reading(file), closing(sqlite3.connect(path)) as database:
        computed = database.execute(
            "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND NOT rootpage "
            "AND (lower(name) IN (SELECT lower(table_name) FROM gpkg_contents) "
            "OR name LIKE 'gpkg%')"
        ).fetchall()
    if computed:
        raise UserError(
            f"{file.name}: {computed[0][0]!r} is a view or a virtual table, which could refer to "
            "other sources; export the layer to a file of its own"
        )


def _layer(layers: list[list[Any]], file: Unpacked, side: str) -> str:
    if file.format == "OSM PBF":
        note(f"{file.name}: taking every node that has tags as one of the {side}")
        return "points"
    mapped = [name for name, kind in layers if kind]
    points = [name for name, kind in layers if kind and ("Point" in kind or kind == "Unknown")]
    found = [name for name in mapped if name.lower() == side] or points or mapped
    if not found:
        raise UserError(f"{file.name} lists no {side}")
    if len(found) > 1:
        raise UserError(
            f"{file.name} has several layers ({', '.join(found):.120}); name one of them {side}"
        )
    return str(found[0])


def _features(batches: Any, geometry: str, fields: list[str], file: Unpacked) -> Iterator[Feature]:
    with _reading(file):
        for batch in batches:
            for row in batch.select([geometry, *fields]).to_pylist():
                yield _points(row[geometry]), row


def _points(shape: bytes | None) -> list[tuple[float, float]] | str:
    try:
        points = wkb_points(shape)[0] if shape else []
    except ValueError as kind:
        return no_point(kind)
    is_known = points and all(math.isfinite(x + y) for x, y in points)
    return points if is_known else NO_GEOMETRY


def _reading(file: Unpacked) -> AbstractContextManager[None]:
    return refusing(f"{file.name} is not readable as {file.format}")
