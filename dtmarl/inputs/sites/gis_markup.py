"""A copy of a KML or OSM file that holds only its places, and is safe to give to GDAL.

GDAL picks a reader by what it finds anywhere in a file's first bytes, and some readers follow
links. So only known elements are copied: no comment, entity, style or link gets through.
"""

import re
from pathlib import Path
from typing import TextIO
from xml.sax.saxutils import escape, quoteattr

from dtmarl.errors import UserError
from dtmarl.inputs.markup import parse_in_pieces, safe_parser
from dtmarl.inputs.packed import Unpacked
from dtmarl.runtime.progress import warn

_ROOTS = {
    "KML": ('<kml xmlns="http://www.opengis.net/kml/2.2"><Document>', "</Document></kml>"),
    "OSM XML": ('<osm version="0.6">', "</osm>"),
}
# The elements that are copied, with their attributes that are.
_KML = (
    "Placemark Point MultiGeometry coordinates LineString LinearRing Polygon outerBoundaryIs "
    "ExtendedData value"
)
_COPIED = {
    "KML": {**dict.fromkeys(_KML.split(), ()), "Data": ("name",), "SimpleData": ("name",)},
    "OSM XML": {"node": ("id", "lat", "lon"), "tag": ("k", "v")},
}
# Only what is inside these is copied. Without folders, all placemarks are in one layer.
_OPENED = {"kml", "Document", "Folder", "SchemaData", "osm"}
_NUMBER = r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"


def copy_places(file: Unpacked, target: Path) -> None:
    with target.open("w", encoding="utf-8") as out:
        start, end = _ROOTS[file.format]
        out.write(f'<?xml version="1.0" encoding="UTF-8"?>\n{start}\n')
        copier = _Copier(file, out)
        for _ in parse_in_pieces(copier.parser, file):
            pass
        out.write(end)
    if copier.ways:
        warn(f"{file.name}: only nodes are read, not its {copier.ways:,} ways and relations")


class _Copier:
    def __init__(self, file: Unpacked, out: TextIO) -> None:
        self.parser = safe_parser(file.name)
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._characters
        self.ways = 0
        self._name, self._copied, self._out = file.name, _COPIED[file.format], out
        self._open: list[str] = []
        self._skipped = 0  # the depth within an element that is left out
        self._text: list[str] = []

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if name == "NetworkLink":
            raise self._error("a NetworkLink is not followed; save the places it shows as KML")
        self.ways += name in ("way", "relation")
        # Editors keep deleted nodes in the file until they are uploaded.
        is_deleted = attributes.get("action") == "delete" or attributes.get("visible") == "false"
        if self._skipped or is_deleted or (name not in self._copied and name not in _OPENED):
            self._skipped += 1
            return
        # GDAL reads any text as a number: 50,1 as 50, and a word as 0.
        if name == "node" and not all(
            re.fullmatch(_NUMBER, attributes.get(key, "")) for key in ("lat", "lon")
        ):
            raise self._error("a node needs lat and lon as numbers with a decimal point")
        self._open.append(name)
        self._text.clear()
        if name in self._copied:
            kept = "".join(
                f" {key}={quoteattr(attributes.get(key, ''))}" for key in self._copied[name]
            )
            # Untyped data needs no schema, and keeps its text.
            self._out.write(f"<Data{kept}><value>" if name == "SimpleData" else f"<{name}{kept}>")

    def _characters(self, text: str) -> None:
        if not self._skipped:
            self._text.append(text)

    def _end(self, tag: str) -> None:
        if self._skipped:
            self._skipped -= 1
            return
        name, text = self._open.pop(), "".join(self._text).strip()
        self._text.clear()
        if name == "coordinates" and self._open[-1:] == ["Point"] and text:
            if not re.fullmatch(rf"{_NUMBER},{_NUMBER}(,{_NUMBER})?", text):
                raise self._error(f"the coordinates {text!r:.60} must be longitude,latitude")
            text = "".join(text.split())
        if name in self._copied:
            self._out.write(
                escape(text) + ("</value></Data>" if name == "SimpleData" else f"</{name}>")
            )

    def _error(self, problem: str) -> UserError:
        return UserError(f"{self._name}, line {self.parser.CurrentLineNumber}: {problem}")
