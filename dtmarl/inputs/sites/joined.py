"""Both coordinates in one cell: `50.1,8.6`, WKT, GeoJSON, or WKB as databases export it."""

import json
import re
import struct
from typing import NamedTuple

from dtmarl.inputs.rows import Cell, Row, column_cells, to_cell
from dtmarl.inputs.sites.columns import Column, angle_named, words_of

_NUMBER = r"[-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?"
_WKT = re.compile(
    rf"(?:SRID=(\d+);\s*)?(?:MULTI)?POINT\s*Z?M?\s*\(+\s*({_NUMBER})\s+({_NUMBER})"
    rf"(?:\s+{_NUMBER}){{0,2}}\s*\)+",
    re.IGNORECASE,
)
_HEX_WKB = re.compile(r"0[01][0-9A-Fa-f]{40,}")
_SEPARATORS = [
    re.compile(each)
    for each in (
        r"\s*[/;|]\s*",
        r",\s+",
        ",",
        r"(?<=\S\s[NSEW])\s+|(?<=\S[NSEW])\s+",
        r"\s+(?=[NSEW])",
        r"\s+",
    )
]
_COORDINATE = re.compile(r"[NSEW]?\s*[-+\u2212]?\d[^A-Za-z]*[NSEW]?")
_POSITION_WORDS = re.compile(
    r"loc|location|pos|position|posicion|posizione|geo\w*|gps|[ck]oord\w*|point|lat\w*|lo?n\w*"
    r"|standort|ubicacion|localisation|wgs|xy|yx"
)
# Under such a title the numbers are not degrees north and east.
_OTHER_MEANINGS = {"rad", "radians", "w", "west", "s", "south", "km", "ft", "feet", "error"}
_WKB_KINDS = {2: "LineString", 3: "Polygon", 5: "MultiLineString", 6: "MultiPolygon"}


class Joined(NamedTuple):
    first: Cell
    second: Cell
    is_ordered: bool  # whether the notation itself says that `first` is east and `second` north
    crs: str | None = None


def split_cell(cell: Cell) -> Joined | None:
    if not isinstance(cell, str):
        return None
    if match := _WKT.fullmatch(cell):
        return Joined(float(match[2]), float(match[3]), True, _epsg(int(match[1] or 0)))
    if cell.startswith("{"):
        return _from_json(cell)
    if _HEX_WKB.fullmatch(cell):
        try:
            points, crs = wkb_points(bytes.fromhex(cell))
        except ValueError:
            return None
        return Joined(*points[0], True, crs) if len(points) == 1 else None
    for separator in _SEPARATORS:
        parts = separator.split(cell.strip("()[] "))
        if len(parts) == 2 and all(map(_COORDINATE.fullmatch, parts)):
            first, second = parts
            if re.search("[NS]", first) and re.search("[EW]", second):
                return Joined(second, first, True)
            # 50,12 is more likely one number than two.
            if separator.pattern != "," or re.search(r"[.°NS]", cell):
                return Joined(first, second, bool(re.search("[EW].*[NS]", cell)))
    return None


def joined_columns(header: Row, sample: list[Row]) -> list[Column]:
    """The columns below `header` that hold whole positions, the least ambiguous first."""
    found = []
    for position, title in enumerate(map(str, header.cells)):
        # Words such as "unknown" count neither for a column nor against it.
        cells = [
            each for each in column_cells(sample[:50], position) if re.search(r"\d", str(each))
        ]
        if _OTHER_MEANINGS.intersection(words_of(title)):
            continue
        if not title or split_cell(title) or not any(map(split_cell, cells[:3])):
            continue
        pairs = list(filter(None, map(split_cell, cells)))
        is_ordered = all(pair.is_ordered for pair in pairs)
        is_named = any(map(_POSITION_WORDS.fullmatch, words_of(title)))
        if 2 * len(pairs) >= len(cells) and (is_ordered or is_named):
            rank = 0 if is_ordered else 1 if north_first(title) is not None else 2
            found.append((rank, Column(position, title, None)))
    return [column for rank, column in found if rank == min(found)[0]]


def north_first(title: str) -> bool | None:
    """The order that a title such as `lat/lon` or `xy` gives, if any."""
    text = re.sub(
        r"\b(lat|long|lon|lng|x|y)(lat|long|lon|lng|x|y)\b", r"\1 \2", " ".join(words_of(title))
    )
    names = {"x": "longitude", "y": "latitude"}
    axes = [axis for word in text.split() if (axis := names.get(word) or angle_named(word))]
    return axes[0] == "latitude" if len(set(axes)) == 2 else None


def wkb_points(data: bytes) -> tuple[list[tuple[float, float]], str | None]:
    """The points of a Point or MultiPoint in well-known binary, and any system that it names.

    Raises:
        ValueError: It is something else, which the message names.
    """
    try:
        order, kind, _, srid, start = _wkb_header(data, 0)
        if kind == 1:
            return [struct.unpack_from(f"{order}2d", data, start)], _epsg(srid)
        if kind != 4:
            raise ValueError(_WKB_KINDS.get(kind, "collection or curve"))
        points, (count,), start = [], struct.unpack_from(f"{order}I", data, start), start + 4
        for _ in range(count):
            order, _, dimensions, _, start = _wkb_header(data, start)
            points.append(struct.unpack_from(f"{order}2d", data, start))
            start += 8 * dimensions
    except (struct.error, IndexError):
        raise ValueError("damaged geometry") from None
    return points, _epsg(srid)


def _wkb_header(data: bytes, start: int) -> tuple[str, int, int, int, int]:
    """Byte order, kind, dimensions, SRID, and where the coordinates start."""
    order = "<" if data[start] else ">"
    (code,) = struct.unpack_from(f"{order}I", data, start + 1)
    # ISO marks heights and measures by thousands, and PostGIS by the highest bits.
    thousands, kind = divmod(code & 0xFFFF, 1000)
    dimensions = 2 + (thousands + 1) // 2 + (code >> 30).bit_count()
    if code & 1 << 29:
        return (
            order,
            kind,
            dimensions,
            struct.unpack_from(f"{order}I", data, start + 5)[0],
            start + 9,
        )
    return order, kind, dimensions, 0, start + 5


def _epsg(srid: int) -> str | None:
    return f"EPSG:{srid}" if srid else None


def _from_json(cell: str) -> Joined | None:
    try:
        value = json.loads(cell.replace("'", '"'))  # pandas writes a dict as Python does
    except (ValueError, RecursionError):
        return None
    if value.get("type") == "Point" and isinstance(point := value.get("coordinates"), list):
        return Joined(to_cell(point[0]), to_cell(point[1]), True) if len(point) > 1 else None
    axes = {angle_named(key.lower()): to_cell(item) for key, item in value.items()}
    if "longitude" in axes and "latitude" in axes:
        return Joined(axes["longitude"], axes["latitude"], True)
    return None
