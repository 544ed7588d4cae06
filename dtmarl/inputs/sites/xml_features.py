"""Points in XML as the rows of a table: KML's placemarks, and OpenStreetMap's nodes."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder

from dtmarl.errors import UserError
from dtmarl.inputs.crs import WGS84
from dtmarl.inputs.markup import parse_in_pieces, safe_parser
from dtmarl.inputs.packed import Unpacked
from dtmarl.inputs.sites.table import NO_GEOMETRY, Feature, FeatureTable, no_point
from dtmarl.inputs.tables.joined import NUMBER
from dtmarl.runtime.progress import note, warn

_FOLDERS = {"kml", "Document", "Folder", "osm"}
_OTHER_SHAPES = {"LineString", "LinearRing", "Polygon", "MultiGeometry"}
_NUMBER = rf"\s*{NUMBER}\s*"
# The corners of ways have these tags too. GDAL, which reads OSM PBF, goes by the same list.
_MINOR_TAGS = {"created_by", "converted_by", "source", "time", "ele", "attribution"}


def xml_table(file: Unpacked, side: str) -> FeatureTable:
    if file.format == "KML":
        placemarks = (_placemark(each) for each in _elements(file) if each.tag == "Placemark")
        return FeatureTable.of(file.name, placemarks, WGS84)
    note(f"{file.name}: taking every node that has tags as one of the {side}")
    return FeatureTable.of(file.name, _nodes(file), WGS84, keys=())


def _elements(file: Unpacked) -> Iterator[Element]:
    """What the folders hold, one element at a time. Each has its file and line as `where`."""
    parser, builder = safe_parser(file.name), TreeBuilder()
    parents: list[Element] = []
    complete: list[Element] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        tag, where = tag.rpartition(":")[2], f"{file.name}, line {parser.CurrentLineNumber}"
        if tag == "NetworkLink":
            raise UserError(
                f"{where}: a NetworkLink is not followed; save the places it shows as KML"
            )
        parents.append(builder.start(tag, attributes | {"where": where}))

    def end(_: str) -> None:
        element = builder.end(parents.pop().tag)
        if parents and all(each.tag in _FOLDERS for each in parents):
            complete.append(element)
            parents[-1].remove(element)  # a city's extract would not fit into memory

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    for _ in parse_in_pieces(parser, file):
        yield from complete
        complete.clear()


def _placemark(placemark: Element) -> Feature:
    data = {each.get("name", ""): each.findtext("value") for each in placemark.iter("Data")}
    data |= {each.get("name", ""): each.text for each in placemark.iter("SimpleData")}
    shapes = placemark.findall("MultiGeometry/*") or list(placemark)
    points = [_point(each) for each in shapes if each.tag == "Point"]
    if other := [each.tag for each in shapes if each.tag in _OTHER_SHAPES]:
        return no_point(other[0]), data
    return points if points and all(points) else NO_GEOMETRY, data


def _point(point: Element) -> tuple[float, ...]:
    if (found := point.find("coordinates")) is None or not (text := (found.text or "").strip()):
        return ()
    if not re.fullmatch(rf"{_NUMBER},{_NUMBER}(,{_NUMBER})?", text):
        raise UserError(
            f"{found.get('where')}: the coordinates {text!r:.60} must be longitude,latitude"
        )
    return tuple(map(float, text.split(",")))


def _nodes(file: Unpacked) -> Iterator[Feature]:
    ways = 0
    for each in _elements(file):
        ways += each.tag in ("way", "relation")
        # Editors keep deleted nodes in the file until they are uploaded.
        if each.tag != "node" or each.get("action") == "delete" or each.get("visible") == "false":
            continue
        lon, lat = each.get("lon", ""), each.get("lat", "")
        if not (re.fullmatch(_NUMBER, lon) and re.fullmatch(_NUMBER, lat)):
            raise UserError(
                f"{each.get('where')}: a node needs lat and lon as numbers with a decimal point"
            )
        if any(tag.get("k") not in _MINOR_TAGS for tag in each.iter("tag")):
            yield [(float(lon), float(lat))], {}
    if ways:
        warn(f"{file.name}: only nodes are read, not its {ways:,} ways and relations")
