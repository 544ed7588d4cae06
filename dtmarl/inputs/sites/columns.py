"""Which titles of a header name a position."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from dtmarl.errors import UserError
from dtmarl.inputs.rows import Row


class Column(NamedTuple):
    position: int
    title: str
    scale: float | None  # to metres, hertz or bits; None if the header gives no unit


class Pair(NamedTuple):
    """The columns that could hold each coordinate."""

    east: list[Column]
    north: list[Column]
    is_bare: bool = False  # `lat` is the row's own position, and `serving_cell_lat` may not be


_AXES = {
    "latitude": r"lat|latt?itude?|latitudine|breite|breitengrad",
    "longitude": r"lon|lng|long|longt?itude?|longitudine|lange|langengrad",
    "x": r"x|xcoord|xpos|posx|easting",
    "y": r"y|ycoord|ypos|posy|northing",
}
_DEGREES = re.compile(r"deg|degrees?|dd")
_FILLER = re.compile(
    r"in|dec|decimal|dms|wgs|84|gda|94|2020|epsg|4326|utm|coords?|coordinates?|pos|position"
    r"|n|e|north|east"
)
_LENGTHS_M = {"m|meters?|metres?": 1.0, "km|kilometers?|kilometres?": 1e3, "ft|feet": 0.3048}

# Further names count only where a second title differs from the first in just that name.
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
_NOT_A_POSITION = re.compile(
    r"rad(ians?)?|err(or)?|acc(uracy|el|eleration)?|std|sd|sigma|var|delta|diff|offset|span|max"
    r"|min(ute[sn]?)?|sec(onds?)?|dir(ection)?|ref|hemi?(sphere)?|speed|v|vel(ocity)?|size|scale"
    r"|px|pixels?|tile|index|mm|cm|mi|miles?|yd|yards?"
)


def _axis_of(title: str) -> tuple[str, float | None, bool] | None:
    """A coordinate header's axis and scale, and whether it is bare: `lat`, not `site_lat`."""
    words = [word for word in words_of(title) if not _FILLER.fullmatch(word)]
    scale, degrees = None, False
    if len(words) > 1:
        scale = _length_m(words[-1])
        degrees = bool(_DEGREES.fullmatch(words[-1]))
        words = words[:-1] if scale or degrees else words
    if words[-2:] in (["longitude", "x"], ["lon", "x"], ["latitude", "y"], ["lat", "y"]):
        words = words[:-1]
    for axis, names in _AXES.items():
        if words and re.fullmatch(names, words[-1]):
            if scale and axis not in ("x", "y"):
                return None
            angle = {"x": "longitude", "y": "latitude"}.get(axis, axis)
            return angle if degrees else axis, scale, len(words) == 1
    return None


def usual_pairs(header: Row) -> dict[str, Pair]:
    """The "degrees" and the "xy" under titles that end in a usual name, such as `site_lat`."""
    found: dict[str, dict[bool, list[Column]]] = {}
    for position, title in enumerate(map(str, header.cells)):
        if meaning := _axis_of(title):
            axis, scale, bare = meaning
            found.setdefault(axis, {}).setdefault(bare, []).append(Column(position, title, scale))
    pairs = {}
    for kind, axes in (("degrees", ("longitude", "latitude")), ("xy", ("x", "y"))):
        if all(axis in found for axis in axes):
            east, north = (found[axis][max(found[axis])] for axis in axes)
            pairs[kind] = Pair(east, north, all(True in found[axis] for axis in axes))
    return pairs


def matching_pairs(header: Row) -> dict[str, Pair]:
    """Those under titles that differ only in the axis, such as `SITELAT2` and `SITELNG2`."""
    found: dict[tuple[str, str], tuple[list[Column], list[Column]]] = {}
    for position, title in enumerate(map(str, header.cells)):
        words = words_of(title)
        if any(map(_NOT_A_POSITION.fullmatch, words)):
            continue
        scale = next(filter(None, map(_length_m, words)), None)
        for kind, axis, rest in _without_axis(title):
            if kind == "xy" or not scale:
                found.setdefault((kind, rest), ([], []))[axis].append(
                    Column(position, title, scale)
                )
    pairs: dict[str, Pair] = {}
    for (kind, _), (east, north) in found.items():
        if east and north and east != north:
            pair = pairs.setdefault(kind, Pair([], []))
            pair.east.extend(set(east) - set(pair.east))
            pair.north.extend(set(north) - set(pair.north))
    return pairs


def angle_named(word: str) -> str | None:
    """Whether one word of a title is "latitude" or "longitude"."""
    names = {"latitude": _LATITUDES, "longitude": _LONGITUDES}
    return next((axis for axis in names if word in names[axis].split()), None)


def words_of(title: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", title.replace("º", "")).encode("ascii", "ignore").decode()
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", plain)]


def only(columns: list[Column], meaning: str, header: Row) -> Column:
    if len(columns) > 1:
        titles = " and ".join(repr(column.title) for column in sorted(columns))
        raise UserError(f"{header.where}: {titles} could each be the {meaning}; keep one")
    return columns[0]


def _length_m(word: str) -> float | None:
    return next((m for unit, m in _LENGTHS_M.items() if re.fullmatch(unit, word)), None)


def _without_axis(title: str) -> Iterator[tuple[str, int, str]]:
    """For each axis that a title may name: its kind, 0 for east or 1 for north, and the rest."""
    letters = _letters(re.sub(r"(?<![^\W_])[nexy](?![^\W_])", "", title, flags=re.IGNORECASE))
    for axis, names in enumerate(_ANGLE_NAMES):
        for name in names:
            before, found, after = letters.partition(name)
            if found and not any(map(_NOT_A_POSITION.fullmatch, (before, after))):
                yield "degrees", axis, f"{before} {after}"
    words = words_of(title)
    for axis, pattern in enumerate((_EASTINGS, _NORTHINGS)):
        for index, word in enumerate(words):
            if pattern.fullmatch(word):
                yield "xy", axis, " ".join(words[:index] + words[index + 1 :])


def _letters(title: str) -> str:
    """A title's letters and digits in any script, without accents."""
    plain = unicodedata.normalize("NFKD", title.casefold().replace("º", ""))
    return re.sub(r"[\W_]", "", plain.translate(str.maketrans("łæøđ", "laod")))


_ANGLE_NAMES = [list(map(_letters, names.split())) for names in (_LONGITUDES, _LATITUDES)]
