"""Points in JSON as the rows of a table: GeoJSON, Esri's and Overpass's, and plain records."""

import json
import re
from collections.abc import Iterator
from typing import Any

from dtmarl.errors import UserError
from dtmarl.inputs.crs import WGS84
from dtmarl.inputs.documents import json_documents
from dtmarl.inputs.packed import Unpacked
from dtmarl.inputs.sites.table import NO_GEOMETRY, Feature, FeatureTable, no_point
from dtmarl.inputs.tables.coordinates import has_pair
from dtmarl.inputs.tables.joined import joined_columns
from dtmarl.inputs.tables.rows import Row, Sheet, Table, to_cell
from dtmarl.runtime.progress import warn
from dtmarl.storage.text import decode

# WGS 84, and the European, American and Australian datums that lie within 2 m of it.
_CRS_IN_DEGREES = re.compile(r"CRS:?84|\b(4326|4979|4258|4269|4283|7844)\b")


def json_table(file: Unpacked) -> Table:
    name = file.name
    text = decode(file.read_whole(), name)[0]
    documents = [document for _, document in json_documents(text, name)]
    items = [item for each in documents for item in (each if isinstance(each, list) else [each])]
    for item in items:
        if not isinstance(item, dict):
            raise _no_feature(item, name)
    first = items[0]
    if first.get("type") == "Topology":
        raise UserError(f"{name} is TopoJSON; that format is not read, so save it as GeoJSON")
    if isinstance(first.get("elements"), list):
        return FeatureTable.of(
            name, (each for item in items for each in _overpass(item, name)), WGS84
        )
    if "features" in first and "type" not in first:
        systems = {_esri_crs(item) for item in items}
        features = [each for item in items for each in _esri(item, name)]
    elif re.fullmatch(
        r"Feature\w*|Geometry\w+|\w*(Point|LineString|Polygon)", str(first.get("type"))
    ):
        systems = set()
        features = [
            (_positions(feature, f"{name}, feature {number}"), feature.get("properties") or {})
            for number, feature in enumerate(_features(items, name, systems), start=1)
        ]
    else:
        return _records(items, name)
    if len(systems) > 1:
        raise UserError(f"{name} mixes coordinate systems; export it in one")
    return FeatureTable.of(name, features, next(iter(systems), WGS84))


def _features(
    node: Any, name: str, systems: set[str | None], crs: str = WGS84
) -> Iterator[dict[str, Any]]:
    """GeoJSON's features. Their coordinate systems are added to `systems`."""
    if isinstance(node, list):
        for item in node:
            yield from _features(item, name, systems, crs)
        return
    if not isinstance(node, dict) or "type" not in node:
        raise _no_feature(node, name)
    if node.get("crs"):
        crs = _named_crs(json.dumps(node["crs"]), name)
    if node["type"] == "FeatureCollection":
        yield from _features(node.get("features"), name, systems, crs)
    else:
        systems.add(crs)
        yield node if node["type"] == "Feature" else {"geometry": node}


def _no_feature(found: object, name: str) -> UserError:
    return UserError(f"{name} is not GeoJSON: expected a feature, found {json.dumps(found):.40}")


def _named_crs(member: str, name: str) -> str:
    if _CRS_IN_DEGREES.search(member):
        return WGS84
    if code := re.search(r"(EPSG|ESRI)\b.*?(\d{4,6})\b", member):
        return f"{code[1]}:{code[2]}"
    raise UserError(f"{name} has the crs {member:.120}; export it in WGS 84 (EPSG:4326)")


def _positions(feature: dict[str, Any], where: str) -> list[list[Any]] | str:
    if not isinstance(feature.get("properties") or {}, dict):
        raise UserError(f"{where}: the properties must be an object")
    if not isinstance(geometry := feature.get("geometry"), dict):
        return NO_GEOMETRY
    kind, coordinates = geometry.get("type"), geometry.get("coordinates")
    if kind not in ("Point", "MultiPoint"):
        return no_point(kind)
    if not isinstance(coordinates, list) or not coordinates:
        return "the coordinates are missing"
    positions = [coordinates] if kind == "Point" else coordinates
    if not all(isinstance(position, list) and len(position) in (2, 3, 4) for position in positions):
        raise UserError(f"{where}: coordinates must be [longitude, latitude]")
    return positions


def _objects(document: dict[str, Any], key: str, name: str) -> list[dict[str, Any]]:
    items = document.get(key)
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise UserError(f"{name}: {key} must be a list of objects")
    return items


def _member(item: dict[str, Any], key: str) -> dict[str, Any]:
    return value if isinstance(value := item.get(key), dict) else {}


def _overpass(answer: dict[str, Any], name: str) -> Iterator[Feature]:
    """Tags are left out: `capacity` there counts seats or parking spaces."""
    if "error" in str(answer.get("remark")):
        raise UserError(f"{name} is an incomplete Overpass answer: {answer['remark']!s:.120}")
    elements = _objects(answer, "elements", name)
    # A way's corners come along as nodes without tags.
    ways = [nodes for element in elements if isinstance(nodes := element.get("nodes"), list)]
    corners = {str(node) for nodes in ways for node in nodes}
    for element in elements:
        kind, place = element.get("type"), _member(element, "center") or element
        if kind == "node" and not element.get("tags") and str(element.get("id")) in corners:
            continue
        if "lat" in place:
            yield [[place.get("lon"), place["lat"]]], {}
        else:
            yield f"the {kind} has no position; ask Overpass for `out center`", {}


def _esri(answer: dict[str, Any], name: str) -> Iterator[Feature]:
    if answer.get("exceededTransferLimit"):
        warn(f"{name} holds only the first part of what its server has")
    for feature in _objects(answer, "features", name):
        geometry = _member(feature, "geometry")
        other = "only points can be read" if geometry else NO_GEOMETRY
        points = [[geometry["x"], geometry.get("y")]] if "x" in geometry else other
        yield points, _member(feature, "attributes")


def _esri_crs(answer: dict[str, Any]) -> str | None:
    reference = _member(answer, "spatialReference")
    if not isinstance(code := reference.get("latestWkid") or reference.get("wkid"), int):
        return str(reference.get("wkt") or "") or None
    return f"{'ESRI' if code > 32767 else 'EPSG'}:{code}"


def _records(items: list[dict[str, Any]], name: str) -> Table:
    """Objects with the same keys, as a table with these keys for its header."""
    lists = [
        key
        for key, value in items[0].items()
        if value and isinstance(value, list) and isinstance(value[0], dict)
    ]
    if len(items) == len(lists) == 1:  # as in {"count": 3, "sites": [...]}
        items = _objects(items[0], lists[0], name)
    keys = tuple(dict.fromkeys(key for item in items for key in item))
    header = Row(name, 1, keys, noun="record")
    rows = [
        Row(name, number, tuple(to_cell(item.get(key)) for key in keys), noun="record")
        for number, item in enumerate(items, start=1)
    ]
    if not (has_pair(keys) or joined_columns(header, rows)):
        raise UserError(
            f"{name} is not GeoJSON, nor a list of records with latitude and longitude; "
            f"it has the keys {', '.join(keys):.120}"
        )
    return Table(Sheet(iter(rows)), header, 1)
