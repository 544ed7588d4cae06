"""What the titles of columns mean, in any table: a coordinate, an id or a time, and its unit."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from dtmarl.errors import UserError
from dtmarl.inputs.tables.rows import Row


class Column(NamedTuple):
    position: int
    title: str
    scale: float | None = None  # to metres, microseconds, hertz or bits, if it has a unit
    rank: int = 0  # how unsure its role is; 0 is surest

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.position,)


class Pair(NamedTuple):
    """The columns that could hold each coordinate, the surest first."""

    east: list[Column]
    north: list[Column]
    is_usual: bool  # by `usual_pairs`, rather than `matching_pairs`

    @property
    def rank(self) -> int:
        return max(self.east[0].rank, self.north[0].rank)


# A coordinate's ranks. `lat` is the row's own position, and `serving_cell_lat` may not be.
BARE, PLAIN, PREFIXED, VAGUE = range(4)

FOOT_M = 0.3048
_LENGTHS_M = {
    "m|meters?|metres?": 1.0,
    "km|kilometers?|kilometres?": 1e3,
    "cm|centimeters?|centimetres?": 1e-2,
    "mm|millimeters?|millimetres?": 1e-3,
    "ft|feet|foot|usft|ftus": FOOT_M,
    "inch|inches": 0.0254,
    "yds?|yards?": 0.9144,
    "mi|miles?": 1609.344,
}
_DURATIONS_US = {
    "s|secs?|seconds?": 1e6,
    "ds|deciseconds?": 1e5,
    "cs|centiseconds?": 1e4,
    "ms|msecs?|millis|millisec(ond)?s?": 1e3,
    "us|usecs?|micros|microsec(ond)?s?": 1.0,
    "ns|nsecs?|nanos|nanosec(ond)?s?": 1e-3,
    "mins?|minutes?": 6e7,
    "h|hrs?|hours?": 3.6e9,
    "days": 8.64e10,
}
# These are units only at the end of a title. In `cm_x` or `min_time` they mean something else.
_SHORT_UNITS = {"m", "cm", "mm", "mi", "s", "ds", "cs", "us", "min", "h"}
_DEGREES = re.compile(r"deg|degrees?|dd")

_AXES = {
    "latitude": r"lat|latt?itude?|latitudine|breite|breitengrad",
    "longitude": r"lon|lng|long|longt?itude?|longitudine|lange|langengrad",
    "x": r"x|xcoord|xpos|posx|easting",
    "y": r"y|ycoord|ypos|posy|northing",
}
_AXIS_FILLER = re.compile(
    r"in|dec|decimal|dms|wgs|84|gda|94|2020|epsg|4326|utm|coords?|coordinates?|pos|position"
    r"|iso|n|e|north|east"
)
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
# Of those, the titles that are as sure as `local_y`, and as `gps_lat`.
_NORTH_RANKS = {
    r"(pos |position |local |utm )?(latitud|breite|breitengrad|纬度|north|y|lat(itude)?(?= local))"
    r"( (local|grad|deg|y|pos|position|k?m|meters|metres))*": PLAIN,
    r".+ (latitud|纬度)|gpslat(itude)?": PREFIXED,
}
_EASTINGS = re.compile(r"x|e|east|eastings?|rechts(wert)?|ost(wert)?|oost|l?este?|utm[xe]|coordx")
_NORTHINGS = re.compile(r"y|n|north|northings?|hoch(wert)?|nord(wert)?|noord|norte|utm[yn]|coordy")
_NOT_A_POSITION = re.compile(
    r"rad(ians?)?|err(or)?|acc(uracy|el|eleration)?|std|sd|sigma|var|delta|diff|offset|span|max"
    r"|min(ute[sn]?)?|sec(onds?)?|dir(ection)?|ref|hemi?(sphere)?|speed|v|vel(ocity)?|size|scale"
    r"|px|pixels?|tile|index"
)

_MOVERS = (
    "veh|vehicle|taxi|cab|car|bus|truck|bike|scooter|ship|vessel|drone|uav|device|ue|user|node"
    "|agent|person|pedestrian|object|tracker|mobile|fahrzeug|vehicule|vehiculo|veicolo"
)
_NUMBER = "id|ids|no|nr|num|number|code|key|ref|identifier"
_TIME = "time|zeit|uhrzeit|heure|temps|hora|tiempo|ora|tempo|tijd|时间"
_DATE = "date|datum|fecha|data|day|日期|дата"
_COUNTS = "frames?|steps?|ticks?|slots?|samples?|iter(ation)?s?|cycles?|images?|bild|schritt"
# For each role, patterns from the surest to the least sure. `taxi_id` beats `id`, which beside it
# tends to number the rows. A "moment" is the time only in a table that has no surer one.
_ROLES = {
    "id": (
        rf"({_MOVERS}) ?({_NUMBER})|({_NUMBER}) ?({_MOVERS})|mmsi|imei|icao 24|vin|[uv]id",
        rf"({_MOVERS}) ?name|name ?({_MOVERS})",
        rf"{_MOVERS}|(licen[cs]e |number )?plate|individual local identifier|driver ?(id)?",
        r"id|identifier|ident",
        r"(track|trace|traj|trajectory|trip|unit|tag) ?(id|no|number|fid)?",
        r"name|label|call ?sign",
        r"imo|imsi|voertuig( ?(id|nr))?|kenteken|ид|идентификатор|машина|车辆|车牌号?",
    ),
    "time": (
        rf"time ?stamp|({_DATE}) ?(and )?({_TIME})|zeitstempel|horodatage|(unix|epoch|posix) ?"
        r"(time ?stamp|time|epoch|ts)?",
        rf"{_TIME}|t|ts|time ?step( time)?|sim(ulation)? ?time|utc|seconds?|secs?|elapsed( time)?",
        r".+ (time|time ?stamp|datetime|ts)|(gps|base|record)(date)?time|(recorded|created) at",
        r"tijdstip|время|час|czas|aika|zaman|時間|時刻",
    ),
    "date": (_DATE, r".+ date"),
    "moment": (r"\w+ed (at|on)|when|millis|milliseconds|ms",),
    "count": (
        rf"({_COUNTS}) ?({_NUMBER}|idx|index|count)?",
        rf"\w+ ({_COUNTS})( ({_NUMBER}))?|(t|time) (idx|index)",
    ),
    "index": (r"idx|index|seq|sequence",),
}
_ROLE_FILLER = re.compile(r"in|dec|decimal|iso|8601|utc|gmt|local|since|pos|position")


@lru_cache(maxsize=4096)
def words_of(title: str, any_script: bool = False) -> tuple[str, ...]:
    """A title's words in lower case and without accents; by default, only the Latin ones."""
    title = re.sub("[\u00b5\u03bc](?=s)", "u", title.replace("º", ""))
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", title))
    plain = plain if any_script else plain.encode("ascii", "ignore").decode()
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\x00-\x7f]+", plain)
    return tuple(word.lower() for word in words)


def length_unit_m(title: str) -> float | None:
    return _unit(words_of(title), _LENGTHS_M)


def time_unit_us(title: str) -> float | None:
    """NaN if the title counts frames or steps, or is as unclear as `time_m` or `t (100 ms)`."""
    words = [word for word in words_of(title) if not _ROLE_FILLER.fullmatch(word)]
    unit, role = _unit(words, _DURATIONS_US), role_of(title)
    is_unclear = words[-1:] == ["m"] or (unit and {"10", "100", "1000"} & set(words))
    return math.nan if is_unclear or (not unit and role and role[0] in ("count", "index")) else unit


def is_unit(text: str) -> bool:
    word = " ".join(words_of(text.replace("°", "deg")))
    return any(
        re.fullmatch(unit, word) for unit in (*_LENGTHS_M, *_DURATIONS_US, _DEGREES.pattern, "grad")
    )


def only(columns: Sequence[Column], role: str, header: Row, way_out: str = "keep one") -> Column:
    """The surest of the columns that could have a role. A tie is refused."""
    surest = sorted(column for column in columns if column.rank == columns[0].rank)
    if len(surest) > 1:
        titles = " and ".join(repr(column.title) for column in surest)
        raise UserError(f"{header.where}: {titles} could each be the {role}; {way_out}")
    return surest[0]


def roles_in(titles: Sequence[str]) -> dict[str, list[Column]]:
    """The columns, the surest first, that could have each role other than a coordinate."""
    found: dict[str, list[Column]] = {}
    for position, title in enumerate(titles):
        if len(title) < 80 and (known := role_of(title)):
            found.setdefault(known[0], []).append(Column(position, title, rank=known[1]))
    return {role: sorted(each, key=lambda column: column.rank) for role, each in found.items()}


@lru_cache(maxsize=4096)
def role_of(title: str) -> tuple[str, int] | None:
    """A title's role, unless it is a coordinate, and its rank."""
    words = words_of(title, any_script=True)
    words = tuple(word for word in words if not _ROLE_FILLER.fullmatch(word)) or words
    has_unit = len(words) > 1 and _unit(words[-1:], _DURATIONS_US)
    for kept in (words[:-1], words) if has_unit else (words,):
        for role, patterns in _ROLES.items():
            for rank, pattern in enumerate(patterns):
                if re.fullmatch(pattern, " ".join(kept)):
                    return role, rank
    return None


@lru_cache(maxsize=4096)
def axis_of(title: str) -> tuple[str, int] | None:
    """The coordinate that a title ends in, as `site_lat` does, and its rank."""
    words = [word for word in words_of(title) if not _AXIS_FILLER.fullmatch(word)]
    is_length, is_angle = False, "°" in title
    if words in (["x", "grad"], ["y", "grad"]):
        return "longitude" if words[0] == "x" else "latitude", PLAIN
    if len(words) > 1:
        is_length = _unit(words[-1:], _LENGTHS_M) in (1, 1e3, FOOT_M)
        is_angle |= bool(_DEGREES.fullmatch(words[-1]))
        words = words[:-1] if is_length or _DEGREES.fullmatch(words[-1]) else words
    if words[-2:] in (["longitude", "x"], ["lon", "x"], ["latitude", "y"], ["lat", "y"]):
        words = words[:-1]
    rank = BARE if len(words) == 1 else PLAIN if words[:-1] == ["local"] else PREFIXED
    if words_of(title)[1:] in (("n", "s"), ("e", "w")):  # or else the column of the hemisphere
        words, rank = words[:1], PLAIN
    for axis, names in _AXES.items():
        if words and re.fullmatch(names, words[-1]):
            if is_length and axis not in ("x", "y"):
                return None
            return {"x": "longitude", "y": "latitude"}.get(axis, axis) if is_angle else axis, rank
    return None


@lru_cache(maxsize=256)
def usual_pairs(titles: tuple[str, ...]) -> dict[str, Pair]:
    """The "degrees" and the "xy" under titles that end in a usual name, such as `site_lat`."""
    found: dict[str, list[Column]] = {}
    for position, title in enumerate(titles):
        if known := axis_of(title):
            column = Column(position, title, length_unit_m(title), known[1])
            found.setdefault(known[0], []).append(column)
    found = {axis: sorted(each, key=lambda column: column.rank) for axis, each in found.items()}
    return {
        kind: Pair(found[east], found[north], is_usual=True)
        for kind, east, north in (("degrees", "longitude", "latitude"), ("xy", "x", "y"))
        if east in found and north in found
    }


@lru_cache(maxsize=256)
def matching_pairs(titles: tuple[str, ...]) -> dict[str, Pair]:
    """Those under titles that differ only in the axis, such as `SITELAT2` and `SITELNG2`."""
    found: dict[tuple[str, str], tuple[list[Column], list[Column]]] = {}
    for position, title in enumerate(titles):
        words = words_of(title)
        if any(map(_NOT_A_POSITION.fullmatch, words)):
            continue
        scale = next(filter(None, (_unit([word], _LENGTHS_M) for word in words)), None)
        for kind, axis, rest in _without_axis(title):
            if kind == "xy" or not scale:
                found.setdefault((kind, rest), ([], []))[axis].append(
                    Column(position, title, scale)
                )
    pairs: dict[str, Pair] = {}
    for (kind, _), (east, north) in found.items():
        if east and north and east != north:
            name = " ".join(words_of(north[0].title, any_script=True))
            rank = next((r for form, r in _NORTH_RANKS.items() if re.fullmatch(form, name)), VAGUE)
            pair = pairs.setdefault(kind, Pair([], [], is_usual=False))
            for kept, new in ((pair.east, east), (pair.north, north)):
                known = {column.position for column in kept}
                kept += {each._replace(rank=rank) for each in new if each.position not in known}
                kept.sort(key=lambda column: column.rank)
    return pairs


def angle_named(word: str) -> str | None:
    """Whether one word of a title is "latitude" or "longitude"."""
    return _ANGLES.get(word)


def _unit(words: Sequence[str], units: dict[str, float]) -> float | None:
    """The size of the last of the units that the words name."""
    named = [word for word in words[:-1] if word not in _SHORT_UNITS] + list(words[-1:])
    sizes = (
        size for word in named[::-1] for unit, size in units.items() if re.fullmatch(unit, word)
    )
    return next(sizes, None)


def _without_axis(title: str) -> Iterator[tuple[str, int, str]]:
    """For each axis that a title may name: its kind, 0 for east or 1 for north, and the rest."""
    letters = _letters(re.sub(r"(?<![^\W_])[nexy](?![^\W_])", "", title, flags=re.IGNORECASE))
    for name, angle in _ANGLES.items():
        before, found, after = letters.partition(name)
        if found and after != "mm" and not any(map(_NOT_A_POSITION.fullmatch, (before, after))):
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
