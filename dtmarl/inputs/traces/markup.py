"""Batches of rows from XML: SUMO's floating-car data, and GPX."""

import re
from collections import Counter
from collections.abc import Iterator
from xml.parsers import expat

import numpy as np
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.formats import not_read, xml_format
from dtmarl.inputs.markup import parse_in_pieces, safe_parser
from dtmarl.inputs.packed import Unpacked
from dtmarl.inputs.tables.positions import Positions
from dtmarl.inputs.tables.rows import Batch, Row, texts
from dtmarl.inputs.tables.titles import Column
from dtmarl.inputs.traces.columns import CONTAINERS, ID, QUALIFIER, Axes, Layout
from dtmarl.inputs.traces.files import READABLE, File

_SUMO = Layout(
    Column(0, "time"),
    Positions(Column(1, "x"), Column(2, "y")),
    Axes.EITHER,
    sumo_kind="vehicle",
)
_GPX = Layout(Column(0, "time"), Positions.of_angles(1, 2), Axes.DEGREES)


def xml_batches(
    content: Unpacked, file: File, dropped: Counter[str]
) -> Iterator[tuple[Batch, Layout]]:
    """Rows that are no fixes are counted in `dropped`."""
    parser = safe_parser(content.name)
    document = _Document(parser, file, dropped)
    for _ in parse_in_pieces(parser, content):
        yield from document.take()


class _Document:
    """Collects rows as the parser meets them. The root element picks the handlers."""

    def __init__(self, parser: expat.XMLParserType, file: File, dropped: Counter[str]) -> None:
        self._parser, self._dropped = parser, dropped
        self._source, self._name = file.source, file.name
        self._lines: list[int] = []
        self._cells: list[str] = []  # id, time, x and y of each row in turn
        self._layout = _SUMO
        self._time: str | None = None
        self._open: list[str] = []
        self._text: list[str] = []
        self._track = self._track_name = ""
        self._tracks_by_name: Counter[str] = Counter()
        self._point = (0, "", "")
        parser.CommentHandler = self._comment
        parser.StartElementHandler = self._root

    @property
    def where(self) -> str:
        return f"{self._source}, line {self._parser.CurrentLineNumber}"

    def take(self) -> Iterator[tuple[Batch, Layout]]:
        if self._lines:
            cells = {
                column: pc.utf8_trim_whitespace(texts(self._cells[start::4]))
                for start, column in enumerate((ID, 0, 1, 2))
            }
            lines, self._lines, self._cells = np.array(self._lines), [], []
            yield Batch(Row(self._source, 0, (), ",", "line"), lines, cells), self._layout

    def _comment(self, text: str) -> None:
        """SUMO lists its options in a comment at the top."""
        if re.search(r'<fcd-output\.geo\s+value="(true|1|yes|on|x|t)"', text, re.IGNORECASE):
            self._layout = _SUMO._replace(axes=Axes.SUMO_GEOGRAPHIC)
        elif "<fcd-output " in text:
            self._layout = _SUMO._replace(axes=Axes.SUMO_PLANE)

    def _root(self, name: str, _: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        self._parser.CommentHandler = None
        if name == "fcd-export":
            self._parser.StartElementHandler = self._sumo
        elif name == "gpx":
            self._layout, self._open = _GPX, [name]
            self._parser.StartElementHandler = self._gpx_start
            self._parser.EndElementHandler = self._gpx_end
        else:
            raise not_read(self._source, xml_format(name), READABLE)

    def _sumo(self, name: str, values: dict[str, str]) -> None:
        try:
            if name == "vehicle" or name == "person":
                if self._time is None:
                    raise UserError(f"{self.where}: <{name}> is outside any <timestep>")
                own = values["id"] if name == "vehicle" else values["id"] + QUALIFIER + name
                self._cells += (own, self._time, values["x"], values["y"])
                self._lines.append(self._parser.CurrentLineNumber)
            elif name == "timestep":
                self._time = values["time"]
            elif name == "container":
                self._dropped[CONTAINERS] += 1
            elif "x" in values:
                raise UserError(f"{self.where}: <{name}> is neither a <vehicle> nor a <person>")
        except KeyError as error:
            raise UserError(
                f"{self.where}: <{name}> has no {error.args[0]}; check SUMO's "
                "--fcd-output.attributes"
            ) from None

    def _gpx_start(self, name: str, values: dict[str, str]) -> None:
        name, parent = name.rpartition(":")[2], self._open[-1]
        self._open.append(name)
        if name == "trkpt":
            if "lon" not in values or "lat" not in values:
                raise UserError(f"{self.where}: <trkpt> needs both lat and lon")
            self._point = (self._parser.CurrentLineNumber, values["lon"], values["lat"])
            self._time = ""
        elif (parent, name) in (("trkpt", "time"), ("trk", "name")):
            self._text = []
            self._parser.CharacterDataHandler = self._text.append
        elif name == "trk":
            self._track = self._track_name = ""
        elif name in ("wpt", "rtept"):
            self._dropped["a waypoint or route point, not part of a track"] += 1

    def _gpx_end(self, _: str) -> None:
        name = self._open.pop()
        if name == "trkpt":
            if not self._track:
                # Apps give all tracks one name, so a name alone does not tell the device.
                own = self._track_name or self._name
                self._tracks_by_name[own] += 1
                self._track = QUALIFIER.join([own, self._name, f"{self._tracks_by_name[own]:09}"])
            line, lon, lat = self._point
            self._cells += (self._track, self._time or "", lon, lat)
            self._lines.append(line)
        elif name == "time" and self._open[-1] == "trkpt":
            self._time = "".join(self._text)
            self._parser.CharacterDataHandler = None
        elif name == "name" and self._open[-1] == "trk":
            self._track_name = "".join(self._text).strip()
            self._parser.CharacterDataHandler = None
