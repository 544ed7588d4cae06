"""The titles of a trace's ids and times, and the user's own list of the columns' roles."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

from dtmarl.errors import UserError
from dtmarl.inputs.tables.titles import (
    DURATIONS_US,
    Meaning,
    columns_by_role,
    is_multiple,
    length_unit_m,
    meaning_in,
    unit_size,
    words_of,
)
from dtmarl.inputs.traces.columns import COLUMNS_KEY

HOW_TO_NAME = (
    f"give the columns' roles in their order, as in {COLUMNS_KEY}=[id,time,lon,lat] "
    "(other roles: x, y, date, and lonlat, latlon or xy for a joined position; _ skips a column)"
)
_POSITIONS = ({"lon", "lat"}, {"lonlat"}, {"latlon"}, {"x", "y"}, {"xy"})
_ROLES = {"id", "time", "date"}.union(*_POSITIONS)

_VEHICLES = (
    "veh|vehicle|taxi|cab|car|bus|truck|bike|scooter|ship|vessel|drone|uav|device|ue|user|node"
    "|agent|person|pedestrian|object|tracker|mobile|fahrzeug|vehicule|vehiculo|veicolo"
)
_NUMBER = "id|ids|no|nr|num|number|code|key|ref|identifier"
_TIME = "time|zeit|uhrzeit|heure|temps|hora|tiempo|ora|tempo|tijd|时间"
_DATE = "date|datum|fecha|data|day|日期|дата"
_COUNTS = "frames?|steps?|ticks?|slots?|samples?|iter(ation)?s?|cycles?|images?|bild|schritt"
# For each role, patterns from the surest to the least sure. `taxi_id` beats `id`, which beside it
# tends to number the rows. A "moment" is the time only in a table that has no surer one.
_TITLES = {
    "id": (
        rf"({_VEHICLES}) ?({_NUMBER})|({_NUMBER}) ?({_VEHICLES})|mmsi|imei|icao 24|vin|[uv]id",
        rf"({_VEHICLES}) ?name|name ?({_VEHICLES})",
        rf"{_VEHICLES}|(licen[cs]e |number )?plate|individual local identifier|driver ?(id)?",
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
UNSURE_TIME = 3
"""From this rank on, a time gives way to a date column that has the time of day too."""


@lru_cache(maxsize=4096)
def role_of(title: str) -> Meaning | None:
    return meaning_in(_TITLES, title) if len(title) < 80 else None


def is_count(title: str) -> bool:
    """Whether the title is that of frames, steps or rows."""
    known = role_of(title)
    return known is not None and known.role in ("count", "index")


def time_unit_us(title: str) -> float | None:
    """NaN if the title counts frames or steps, or is as unclear as `time_m` or `t (100 ms)`."""
    unit = unit_size(re.sub(r"(?i)^(t|time|timestamp)(?=[mun]s$)", "", title), DURATIONS_US)
    is_unclear = is_multiple(title) if unit else is_count(title) or words_of(title)[-1:] == ("m",)
    return math.nan if is_unclear else unit


def role_titles(names: Sequence[str]) -> tuple[str, ...]:
    """The user's list of roles as titles, which are empty for the columns to skip."""
    if isinstance(names, str):
        raise UserError(f"{COLUMNS_KEY} must be a list; {HOW_TO_NAME}")
    spelled = {"latitude": "lat", "longitude": "lon", "lng": "lon"}
    roles = words = [spelled.get(word, word) for word in (str(n).strip().lower() for n in names)]
    if not any(position <= set(words) for position in _POSITIONS):  # then `x_ft` stands for x
        roles = [word.partition("_")[0] if length_unit_m(word) else word for word in words]
    known, given = _ROLES.intersection(roles), f"{COLUMNS_KEY}=[{','.join(map(str, names))}]"
    if twice := [role for role in known if roles.count(role) > 1]:
        raise UserError(f"{given} has {min(twice)} twice")
    if "time" not in known or known - {"id", "time", "date"} not in _POSITIONS:
        raise UserError(f"{given} needs a time and one position; {HOW_TO_NAME}")
    if "id" not in known and (ids := columns_by_role(roles, role_of).get("id")):
        raise UserError(f"{given} has no id; write id for {ids[0].title}, or _ to skip it")
    return tuple(word * (role in known) for word, role in zip(words, roles, strict=True))
