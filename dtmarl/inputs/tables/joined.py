"""Both coordinates in one cell: `50.1,8.6`, WKT, GeoJSON, or WKB as databases export it."""

import json
import re
import struct
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.numerals import smallest_reading
from dtmarl.inputs.tables.coordinates import angle_named, north_first
from dtmarl.inputs.tables.rows import Batch, Row, column_cells, texts, to_cell, to_mask
from dtmarl.inputs.tables.titles import Column, length_unit_m, words_of
from dtmarl.network.batch import Floats

EAST, NORTH = -1, -2
"""The columns of a batch into which its joined positions are split."""

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# The commonest notations, which Arrow splits. `split_cell` reads these and all others.
_QUICK_WKT = r"(?i)^{}POINT ?Z?M? ?\( *(?P<a>[^ (),]+) +(?P<b>[^ (),]+)(?: +[-+.\d]+)* *\)$"
_QUICK_PAIRS = [
    rf"^[(\[]? *(?P<a>{number})(?: *[;/|,] *| +)(?P<b>{number}) *[)\]]?$"
    for number in (NUMBER, r"[-+]?\d+,\d+")
]
_WKT = re.compile(
    rf"(?:SRID=(\d+);\s*)?(?:MULTI)?POINT\s*Z?M?\s*\(+\s*({NUMBER})\s+({NUMBER})"
    rf"(?:\s+{NUMBER}){{0,2}}\s*\)+",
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
_COORDINATE = re.compile(rf"[NSEW]?\s*[-+\u2212]?\d[^A-Za-z]*[NSEW]?|{NUMBER}")
_POSITION_WORDS = re.compile(
    r"loc|location|pos|position|posicion|posizione|geo\w*|gps|[ck]oord\w*|point|lat\w*|lo?n\w*"
    r"|standort|ubicacion|localisation|wgs|xy|yx"
)
# Under such a title the numbers are not degrees north and east, nor metres.
_OTHER_MEANINGS = {"rad", "radians", "w", "west", "s", "south", "km", "ft", "feet", "error"}
_WKB_KINDS = {2: "LineString", 3: "Polygon", 5: "MultiLineString", 6: "MultiPolygon"}


class Joined(NamedTuple):
    first: str
    second: str
    is_ordered: bool  # whether the notation itself says that `first` is east and `second` north
    crs: str | None = None


class OneColumn(NamedTuple):
    column: Column
    is_north_first: bool  # of the cells whose notation does not say
    crs: str | None = None  # that the cells name
    is_wkt_north_first: bool = False  # against the standard, as in the Rome taxi trace

    def split(self, batch: Batch) -> Batch:
        """The batch with the columns EAST and NORTH. What is no point has "?" for its north."""
        cells = batch.cells[self.column.position]
        srid = f"SRID={self.crs.removeprefix('EPSG:')};" if self.crs else ""
        parts = pc.extract_regex(cells, _QUICK_WKT.format(srid))
        is_swapped = np.where(
            to_mask(parts.is_valid()), self.is_wkt_north_first, self.is_north_first
        )
        for pattern in _QUICK_PAIRS:
            if parts.null_count and not self.crs:
                parts = pc.coalesce(parts, pc.extract_regex(cells, pattern))
        first, second = parts.flatten()
        pair = [pc.if_else(is_swapped, second, first), pc.if_else(is_swapped, first, second)]
        if (left := to_mask(parts.is_null())).any():
            found = [self._split_one(batch, index) for index in np.flatnonzero(left).tolist()]
            pair = [
                pc.replace_with_mask(quick, left, texts(slow))
                for quick, slow in zip(pair, zip(*found, strict=True), strict=True)
            ]
        return batch.with_cells({EAST: pair[0], NORTH: pair[1]})

    def _split_one(self, batch: Batch, index: int) -> tuple[str, str]:
        cell = batch.cells[self.column.position][index].as_py()
        if not (pair := split_cell(cell)):
            return cell, "?"
        if pair.crs != self.crs:
            raise UserError(
                f"{batch.where(index)} is in another coordinate system than the rows above"
            )
        is_swapped = (
            self.is_wkt_north_first if _WKT.match(cell) else self.is_north_first > pair.is_ordered
        )
        return (pair.second, pair.first) if is_swapped else (pair.first, pair.second)


def split_cell(cell: str, is_pair: bool = False) -> Joined | None:
    """A cell's two coordinates. `50,12` is taken for one number, unless it `is_pair`."""
    if match := _WKT.fullmatch(cell):
        return Joined(match[2], match[3], True, _epsg(int(match[1] or 0)))
    if cell.startswith("{"):
        return _from_json(cell)
    if _HEX_WKB.fullmatch(cell):
        try:
            points, crs = wkb_points(bytes.fromhex(cell))
        except ValueError:
            return None
        return Joined(str(points[0][0]), str(points[0][1]), True, crs) if len(points) == 1 else None
    for separator in _SEPARATORS:
        parts = separator.split(cell.strip("()[] "))
        if len(parts) == 2 and all(map(_COORDINATE.fullmatch, parts)):
            first, second = parts
            if re.search("[NS]", first) and re.search("[EW]", second):
                return Joined(second, first, True)
            if is_pair or separator.pattern != "," or re.search(r"[.°NS]", cell):
                return Joined(first, second, bool(re.search("[EW].*[NS]", cell)))
    return None


def joined_columns(header: Row, sample: list[Row]) -> list[Column]:
    """The columns below `header` that hold whole positions and are the least ambiguous."""
    found = []
    for position, title in enumerate(header.cells):
        words, has_order = words_of(title), north_first(title) is not None
        if not title or _OTHER_MEANINGS.intersection(words) or split_cell(title):
            continue
        # Words such as "unknown" count neither for a column nor against it.
        cells = [each for each in column_cells(sample[:50], position) if re.search(r"\d", each)]
        if not any(map(split_cell, cells[:3])):
            continue
        pairs = list(filter(None, map(split_cell, cells)))
        is_ordered = all(pair.is_ordered for pair in pairs)
        is_named = any(map(_POSITION_WORDS.fullmatch, words))
        if 2 * len(pairs) >= len(cells) and (is_ordered or is_named):
            # `location` is the row's own, and `start_location` may not be.
            rank = 2 * (0 if is_ordered else 1 if has_order else 2) + (len(words) > 1 + has_order)
            found.append(Column(position, title, length_unit_m(title), rank))
    return [column for column in found if column.rank == min(each.rank for each in found)]


def sample_pairs(sample: list[Row], column: int) -> tuple[list[Joined], Floats]:
    """The positions in a joined column, and their numbers (N, 2) with NaN for written angles."""
    pairs = [pair for cell in column_cells(sample, column) if (pair := split_cell(cell, True))]
    values = [smallest_reading(cell) for pair in pairs for cell in pair[:2]]
    return pairs, np.reshape(values, (-1, 2))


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
    has_srid = bool(code & 1 << 29)
    srid = struct.unpack_from(f"{order}I", data, start + 5)[0] if has_srid else 0
    return order, kind, dimensions, srid, start + 5 + 4 * has_srid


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
