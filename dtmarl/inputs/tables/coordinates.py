"""The titles of coordinates. Three rules find them, in any table.

listed    The whole title is a known one: `lat`, `Latitude N/S`, `x (km)`, `lat_lon`, `geometry`.
usual     It ends in a usual name: `site_lat`, `Easting GDA94`.
matching  Two titles differ only in the axis, in one of many languages: `SITELAT2`, `SITELNG2`.

A trace tries the listed titles first, and a table of sites tries them last. The order matters
only where a table has several positions.
"""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from dtmarl.inputs.tables.titles import (
    DEGREES,
    Column,
    Meaning,
    columns_by_role,
    length_unit_m,
    meaning_in,
    words_of,
)

# A coordinate's ranks. `lat` is the row's own position, and `serving_cell_lat` may not be.
BARE, PREFIXED, MATCHING = range(3)


class Pair(NamedTuple):
    """The columns that could hold each coordinate, the surest first."""

    east: list[Column]
    north: list[Column]

    @property
    def rank(self) -> int:
        return max(self.east[0].rank, self.north[0].rank)


_USUAL = {
    "lat": r"lat|latt?itude?|latitudine|breite|breitengrad",
    "lon": r"lon|lng|long|longt?itude?|longitudine|lange|langengrad",
    "x": r"x|xcoord|xpos|posx|easting",
    "y": r"y|ycoord|ypos|posy|northing",
}
_USUAL_FILLER = re.compile(
    r"in|dec|decimal|dms|wgs|84|gda|94|2020|epsg|4326|utm|coords?|coordinates?|pos|position"
    r"|n|e|north|east"
)
_USUAL_UNIT = re.compile(r"k?m|(kilo)?met(er|re)s?|ft|feet")
_LAT, _LON = f"({_USUAL['lat']}|latitud|纬度)", f"({_USUAL['lon']}|longitud|laenge|经度)"
_LISTED = {
    "latlon": (f"{_LAT} ?{_LON}",),
    "lonlat": (f"{_LON} ?{_LAT}",),
    "xy": ("x ?y",),
    "lat": (f"{_LAT}( y| n s| n)?", f".+ {_LAT}|gpslat(itude)?"),
    "lon": (f"{_LON}( x| e w| e)?", f".+ {_LON}|gpslon(gitude)?"),
    "x": (f"{_USUAL['x']}|east", ".+ (x|easting)"),
    "y": (f"{_USUAL['y']}|north", ".+ (y|northing)"),
    "point": ("(wkt|(the )?geom|geometry|geo|point|position|pos|location|coord(inate)?s?)( wkt)?",),
}
JOINED_ROLES = ("lonlat", "latlon", "xy", "point")
_IN_DEGREES = {"x": "lon", "y": "lat", "xy": "lonlat"}

_LATITUDES = (
    "lat latitude lattitude latitud latitudine latitudo latitudinea breite breitengrad breddegrad "
    "breedtegraad leveysaste szergeo szerokoscgeo sirka szelesseg enlem lintang vido широта ширина "
    "πλάτος 纬度 緯度 위도"
)
_LONGITUDES = (
    "lon lng long longitude longtitude lontitude longitud longitudine longitudo longitudinea lange "
    "laenge langengrad laengengrad lengdegrad langdegrad lengtegraad pituusaste dlgeo dlugoscgeo "
    "delka hosszusag boylam bujur kinhdo долгота довгота дължина μήκος 经度 經度 経度 경도"
)
_EASTINGS = re.compile(r"x|e|east|eastings?|rechts(wert)?|ost(wert)?|oost|l?este?|utm[xe]|coordx")
_NORTHINGS = re.compile(r"y|n|north|northings?|hoch(wert)?|nord(wert)?|noord|norte|utm[yn]|coordy")
NOT_A_POSITION = re.compile(
    r"rad(ians?)?|err(or)?|acc(uracy|el|eleration)?|std|sd|sigma|var|delta|diff|offset|span|max"
    r"|min(ute[sn]?)?|sec(onds?)?|dir(ection)?|ref|hemi?(sphere)?|speed|v|vel(ocity)?|size|scale"
    r"|px|pixels?|tile|index"
)


@lru_cache(maxsize=4096)
def listed_meaning(title: str) -> Meaning | None:
    known = meaning_in(_LISTED, title) if len(title) < 80 else None
    if known and re.fullmatch(f"{DEGREES}|grad", known.unit):
        return known._replace(role=_IN_DEGREES.get(known.role, known.role), unit="")
    return known


def listed_pairs(titles: tuple[str, ...]) -> dict[str, Pair]:
    """The pairs of columns, as "degrees" and "xy", that have listed titles."""
    return pairs_of(columns_by_role(titles, listed_meaning))


def usual_pairs(titles: tuple[str, ...]) -> dict[str, Pair]:
    return pairs_of(columns_by_role(titles, _usual_meaning))


def has_pair(titles: tuple[str, ...]) -> bool:
    return any(pairs_in(titles) for pairs_in in (listed_pairs, usual_pairs, matching_pairs))


def pairs_of(found: dict[str, list[Column]]) -> dict[str, Pair]:
    return {
        kind: Pair(found[east], found[north])
        for kind, east, north in (("degrees", "lon", "lat"), ("xy", "x", "y"))
        if found.get(east) and found.get(north)
    }


@lru_cache(maxsize=256)
def matching_pairs(titles: tuple[str, ...]) -> dict[str, Pair]:
    found: dict[tuple[str, str], Pair] = {}
    for position, title in enumerate(titles):
        words = words_of(title)
        if any(map(NOT_A_POSITION.fullmatch, words)):
            continue
        scale = length_unit_m(title) or next(filter(None, map(length_unit_m, words)), None)
        is_rare = bool(scale) and not any(map(_USUAL_UNIT.fullmatch, words))
        column = Column(position, title, scale, MATCHING + is_rare)
        for kind, axis, rest in _without_axis(title):
            if kind == "xy" or not scale or "dm" in words:  # degrees and minutes, in `lat_dm`
                found.setdefault((kind, rest), Pair([], []))[axis].append(column)
    pairs: dict[str, Pair] = {}
    for (kind, _), pair in found.items():
        if all(pair) and pair.east != pair.north:
            for kept, new in zip(pairs.setdefault(kind, Pair([], [])), pair, strict=True):
                kept[:] = sorted({*kept, *new}, key=lambda column: (column.rank, column.position))
    return pairs


def angle_named(word: str) -> str | None:
    """Whether one word of a title is "latitude" or "longitude"."""
    return _ANGLES.get(word)


def north_first(title: str) -> bool | None:
    """The order that a title such as `lat/lon` or `xy` gives, if any."""
    text = re.sub(
        r"\b(lat|long|lon|lng|x|y)(lat|long|lon|lng|x|y)\b", r"\1 \2", " ".join(words_of(title))
    )
    names = {"x": "longitude", "y": "latitude"}
    axes = [axis for word in text.split() if (axis := names.get(word) or angle_named(word))]
    return axes[0] == "latitude" if len(set(axes)) == 2 else None


@lru_cache(maxsize=4096)
def _usual_meaning(title: str) -> Meaning | None:
    words = [word for word in words_of(title) if not _USUAL_FILLER.fullmatch(word)]
    is_length = len(words) > 1 and _USUAL_UNIT.fullmatch(words[-1])
    is_angle = len(words) > 1 and re.fullmatch(DEGREES, words[-1])
    unit = words.pop() if is_length or is_angle else ""
    if words[-2:] in (["longitude", "x"], ["lon", "x"], ["latitude", "y"], ["lat", "y"]):
        words = words[:-1]
    for axis, names in _USUAL.items():
        if words and re.fullmatch(names, words[-1]) and (axis in ("x", "y") or not is_length):
            role = _IN_DEGREES.get(axis, axis) if is_angle else axis
            return Meaning(role, BARE if len(words) == 1 else PREFIXED, unit)
    return None


def _without_axis(title: str) -> Iterator[tuple[str, int, str]]:
    """For each axis that a title may name: its kind, 0 for east or 1 for north, and the rest."""
    letters = _letters(re.sub(r"(?<![^\W_])[nexy](?![^\W_])", "", title, flags=re.IGNORECASE))
    for name, angle in _ANGLES.items():
        before, found, after = letters.partition(name)
        if found and after != "mm" and not any(map(NOT_A_POSITION.fullmatch, (before, after))):
            yield "degrees", int(angle == "latitude"), f"{before} {after}"
    words = words_of(title)
    for axis, pattern in enumerate((_EASTINGS, _NORTHINGS)):
        for index, word in enumerate(words):
            if pattern.fullmatch(word):
                yield "xy", axis, " ".join(words[:index] + words[index + 1 :])


def _letters(title: str) -> str:
    """A title's letters and digits in any script, without accents."""
    plain = unicodedata.normalize("NFKD", title.casefold().replace("º", ""))
    return re.sub(r"[\W_]", "", plain.translate(str.maketrans("łæøđ", "laod")))


_ANGLES = {
    _letters(name): angle
    for angle, names in (("longitude", _LONGITUDES), ("latitude", _LATITUDES))
    for name in names.split()
}
