"""What the titles of a trace's columns mean."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_MOVERS = (
    "veh|vehicle|taxi|cab|car|bus|truck|bike|scooter|ship|vessel|drone|uav|device|ue|user|node"
    "|agent|person|pedestrian|object|tracker|mobile|fahrzeug|vehicule|vehiculo|veicolo"
)
_NUMBER = "id|ids|no|nr|num|number|name|code|key|ref|identifier"
_LAT = "lat|latt?itude?|latitudine|latitud|breite|breitengrad|纬度"
_LON = "lon|lng|long|longt?itude?|longitudine|longitud|lange|laenge|langengrad|经度"
_TIME = "time|zeit|uhrzeit|heure|temps|hora|tiempo|ora|tempo|tijd|时间"
_DATE = "date|datum|fecha|data|day|日期"

# For each role, patterns from the surest to the least sure. `taxi_id` beats `id`, which beside
# it tends to number the rows, and `lat` beats `stop_lat`.
_TITLES = {
    "id": (
        rf"({_MOVERS}) ?({_NUMBER})|({_NUMBER}) ?({_MOVERS})|mmsi|imei|icao 24|vin|[uv]id",
        rf"{_MOVERS}|(licen[cs]e |number )?plate|individual local identifier|driver ?(id)?",
        r"id|identifier|ident",
        r"(track|trace|traj|trajectory|trip|unit|tag) ?(id|no|number|fid)?",
        r"name|label|call ?sign",
    ),
    "time": (
        rf"time ?stamp|({_DATE}) ?(and )?({_TIME})|zeitstempel|horodatage|(unix|epoch|posix) ?"
        r"(time ?stamp|time|epoch|ts)?",
        rf"{_TIME}|t|ts|time ?step( time)?|sim(ulation)? ?time|utc|seconds?|secs?|elapsed( time)?",
        r".+ (time|time ?stamp|datetime|ts)|(gps|base|record)(date)?time|(recorded|created) at",
    ),
    "date": (_DATE, r".+ date"),
    "lat": (rf"({_LAT})( y| n s| n)?", rf".+ ({_LAT})|gpslat(itude)?"),
    "lon": (rf"({_LON})( x| e w| e)?", rf".+ ({_LON})|gpslon(gitude)?"),
    "x": (r"x|xcoord|xpos|posx|easting|east", r".+ (x|easting)"),
    "y": (r"y|ycoord|ypos|posy|northing|north", r".+ (y|northing)"),
    "latlon": (rf"({_LAT}) ?({_LON})",),
    "lonlat": (rf"({_LON}) ?({_LAT})",),
    "xy": (r"x ?y",),
    "point": (
        r"(wkt|(the )?geom|geometry|geo|point|position|pos|location|coord(inate)?s?)( wkt)?",
    ),
}
_FILLER = re.compile(r"in|dec|decimal|dd|wgs|84|epsg|4326|utm|iso|8601|utc|gmt|local|since")
_PLACE = re.compile(r"pos|position|coords?|coordinates?")
_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "us|usecs?|micros|microseconds?",
    "ns": "ns|nanos|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "m": "m|meters?|metres?",
    "km": "km|kilometers?|kilometres?",
    "ft": "ft|feet|mi|miles?|cm|mm",
    "deg": "deg|degrees?|grad",
}
_MEASURE = re.compile(
    r"(gps )?(speed|velocity|v[xyz]?|alt|altitude|ele|elevation|height|z|heading|bearing|course"
    r"|angle|direction|accuracy|[hvp]dop|sat|satellites|occupied|occupancy|status|unnamed)( .*)?|"
)
_SPLIT_ANGLE = re.compile(
    rf"n ?s|e ?w|({_LAT}|{_LON}) (dir|direction|ref|hem|hemisphere|sign|min|minutes)"
)


@lru_cache(maxsize=4096)
def meaning(title: str) -> tuple[str, int, str | None] | None:
    """The title's role, how unsure that is (0 is surest), and its unit."""
    words = _words(title)
    words = [word for word in words if not _FILLER.fullmatch(word)] or words
    unit = unit_of(words[-1]) if len(words) > 1 else None
    # `lat n s` ends in no unit, so the whole title is tried as well.
    for kept, kept_unit in ((words[:-1], unit), (words, None)) if unit else ((words, None),):
        name = " ".join([word for word in kept if not _PLACE.fullmatch(word)] or kept)
        for rank in range(5):
            for role, patterns in _TITLES.items():
                if rank < len(patterns) and re.fullmatch(patterns[rank], name):
                    if kept_unit == "deg":
                        role = {"x": "lon", "y": "lat", "xy": "lonlat"}.get(role, role)
                    return role, rank, kept_unit
    return None


def candidates(titles: Sequence[str]) -> dict[str, list[tuple[int, int]]]:
    """For each role, the (rank, column) of the titles that could have it, the surest first."""
    found: dict[str, list[tuple[int, int]]] = {}
    for column, title in enumerate(titles):
        if len(title) < 80 and (known := meaning(title)):
            found.setdefault(known[0], []).append((known[1], column))
    return {role: sorted(columns) for role, columns in found.items()}


def unit_of(text: str) -> str | None:
    name = " ".join(_words(text))
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, name)), None)


def is_measure(title: str) -> bool:
    """Whether the column is surely not the vehicle's id."""
    return bool(_MEASURE.fullmatch(" ".join(_words(title))))


def is_part_of_angle(title: str) -> bool:
    """Whether the column holds the hemisphere or the minutes of another."""
    return bool(_SPLIT_ANGLE.fullmatch(" ".join(_words(title))))


def is_time_zone(title: str) -> bool:
    return bool(re.fullmatch(r"tz|time ?zone|(utc|tz|gmt) offset", " ".join(_words(title))))


def _words(title: str) -> list[str]:
    title = re.sub("[\u00b5\u03bc]", "u", re.sub("[°º]", " deg ", title))
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", title))
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\x00-\x7f]+", plain)
    return [word.lower() for word in words]
