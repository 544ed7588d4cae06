"""Blocks of rows from XML: SUMO's floating-car data, and GPX."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import IO, Any
from xml.parsers import expat

import numpy as np
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.traces.blocks import QUALIFIER, Axes, Block, texts
from dtmarl.inputs.traces.files import MAX_LINE_BYTES, READABLE, Advance, File, chunks

CONTAINERS = "a container, not a vehicle or person"

_OTHER_ROOTS = {
    "kml": "KML",
    "osm": "an OpenStreetMap file",
    "html": "a web page",
    "TrainingCenterDatabase": "a Garmin TCX file",
    "Workbook": "an Excel 2003 XML workbook",
    **dict.fromkeys(
        ("net", "routes", "tripinfos", "netstate", "configuration", "sumoConfiguration"),
        "another SUMO file than the one that --fcd-output writes",
    ),
}


def markup_blocks(file: File, advance: Advance, dropped: Counter[str]) -> Iterator[Block]:
    # The chunks are UTF-8, whatever the declaration says.
    parser = _parser(file.source, "utf-8")
    document = _Document(parser, file, dropped)
    fed = 0
    try:
        for chunk in chunks(file, advance, end=b">"):
            if not fed:  # XML allows nothing before its declaration, but editors put blanks there
                chunk = re.sub(rb"\A(\s+)(<\?xml.*?\?>)", rb"\2\1", chunk)
            parser.Parse(chunk, False)
            fed += len(chunk)
            # Expat reads an unfinished tag or comment again with each chunk.
            if fed - parser.CurrentByteIndex > MAX_LINE_BYTES:
                raise UserError(f"{document.where}: a tag or comment does not end")
            yield from document.take()
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise UserError(
            f"{file.source}, line {error.lineno}: the XML is damaged or cut short "
            f"({expat.ErrorString(error.code)})"
        ) from None
    yield from document.take()


def refuse_entities(stream: IO[bytes], source: str) -> None:
    """Read up to the first element, after which no entity can be declared."""
    parser, started = _parser(source, None), []
    parser.StartElementHandler = lambda name, _: started.append(name)
    try:
        for size in (4096, MAX_LINE_BYTES):
            parser.Parse(data := stream.read(size), False)
            if started or not data:
                return
    except expat.ExpatError:
        return  # a picture, or damage that the workbook's reader will report
    if stream.read(1):
        raise UserError(f"{source} has XML whose first element never comes")


def _parser(source: str, encoding: str | None) -> expat.XMLParserType:
    def refuse(name: str, *_: Any) -> None:
        if name.lower() == "html":
            raise UserError(f"{source} is a web page, not a trace; download the file itself")
        raise UserError(
            f"{source}, line {parser.CurrentLineNumber}: XML with a DOCTYPE is refused, as its "
            "entities can exhaust memory or read other files; remove the DOCTYPE"
        )

    parser = expat.ParserCreate(encoding)
    parser.StartDoctypeDeclHandler = refuse
    return parser


class _Document:
    """Collects rows as the parser meets them. The root element picks the handlers."""

    def __init__(self, parser: expat.XMLParserType, file: File, dropped: Counter[str]) -> None:
        self._parser, self._file, self._dropped = parser, file, dropped
        self._lines: list[int] = []
        self._cells: list[str] = []  # id, time, x and y of each row in turn
        self._axes = Axes.EITHER
        self._time: str | None = None
        self._open: list[str] = []
        self._text: list[str] = []
        self._track = self._track_name = ""
        self._namesakes: Counter[str] = Counter()
        self._point = (0, "", "")
        parser.CommentHandler = self._comment
        parser.StartElementHandler = self._root

    @property
    def where(self) -> str:
        return f"{self._file.source}, line {self._parser.CurrentLineNumber}"

    def take(self) -> Iterator[Block]:
        if self._lines:
            ids, times, x, y = (pc.utf8_trim_whitespace(texts(self._cells[i::4])) for i in range(4))
            lines, self._lines, self._cells = np.array(self._lines), [], []
            unit = None if self._axes is Axes.DEGREES else "s"
            yield Block(self._file.source, lines, ids, times, x, y, self._axes, time_unit=unit)

    def _comment(self, text: str) -> None:
        """SUMO lists its options in a comment at the top."""
        if re.search(r'<fcd-output\.geo\s+value="(true|1|yes|on|x|t)"', text, re.IGNORECASE):
            self._axes = Axes.SUMO_GEOGRAPHIC
        elif "<fcd-output " in text:
            self._axes = Axes.SUMO_PLANE

    def _root(self, name: str, _: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        self._parser.CommentHandler = None
        if name == "fcd-export":
            self._parser.StartElementHandler = self._sumo
        elif name == "gpx":
            self._axes, self._open = Axes.DEGREES, [name]
            self._parser.StartElementHandler = self._gpx_start
            self._parser.EndElementHandler = self._gpx_end
        else:
            what = _OTHER_ROOTS.get(name, f"XML with the root <{name}>")
            raise UserError(
                f"{self._file.source} is {what}, which is not read as a trace; give {READABLE}"
            )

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
                own = self._track_name or self._file.name
                self._namesakes[own] += 1
                self._track = QUALIFIER.join([own, self._file.name, f"{self._namesakes[own]:09}"])
            line, lon, lat = self._point
            self._cells += (self._track, self._time or "", lon, lat)
            self._lines.append(line)
        elif name == "time" and self._open[-1] == "trkpt":
            self._time = "".join(self._text)
            self._parser.CharacterDataHandler = None
        elif name == "name" and self._open[-1] == "trk":
            self._track_name = "".join(self._text).strip()
            self._parser.CharacterDataHandler = None
