"""The words in the title of any column, and the unit that they name."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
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


class Meaning(NamedTuple):
    role: str
    rank: int
    unit: str = ""  # the title's last word other than fillers, if that is a unit


FOOT_M = 0.3048
LENGTHS_M = {
    "m|meters?|metres?": 1.0,
    "kms?|(k|qu|ch)ilomet(er[ns]?|r[eo]s?|ri)": 1e3,
    "dm|decimeters?|decimetres?": 1e-1,
    "cm|[cz]entimet(er[ns]?|r[eo]s?|ri)": 1e-2,
    "mm|mill?imet(er[ns]?|r[eo]s?|ri)": 1e-3,
    "ft|feet|foot|usft|ftus|[si]ft|fuss|pieds|piedi|pies": FOOT_M,
    "inch|inches": 0.0254,
    "yds?|yards?": 0.9144,
    "mi|miles?|meilen|millas": 1609.344,
    "nmi": 1852.0,
}
DURATIONS_US = {
    "s|se[ck]s?|seconds?|sekunden|secondes|segundos": 1e6,
    "ds|deciseconds?": 1e5,
    "cs|centiseconds?": 1e4,
    r"ms|mse[ck]\w*|millis?|m(il|i)lise[ckg]\w*": 1e3,
    r"us|usecs?|micros|mi[ck]rose[ckg]\w*": 1.0,
    r"ns|nsecs?|nanos|nanose[ckg]\w*": 1e-3,
    "mins?|minute[sn]?|minutos": 6e7,
    "h|hrs?|hours?|stunden": 3.6e9,
    "days": 8.64e10,
}
DEGREES = "deg|degrees?|dd"
# These are units only at the end of a title. In `cm_x` or `foot_x` they mean something else.
_ONLY_LAST = re.compile(r"[dcm]?m|mi|[si]ft|foot|yard|[dcu]?s|second|min|h")
_COMMON_UNITS = re.compile(
    r"[mun]?s|[mu]?secs?|seconds?|(milli|micro|nano)(s|seconds?)|min(ute)?s?|h|hrs?|hours?"
    r"|[kcm]?m|(kilo)?met(er|re)s?|ft|feet|mi|miles?|deg|degrees?|grad"
)
RARE_UNIT = 10
"""Added to the rank of a title in any other unit: `x_yd` gives way to `global_x`."""

# A number before the unit, as in `t (0.1 s)`, unless it is 1 or a year.
_MULTIPLE = re.compile(
    r"[\W_](?!1 ?[^\W\d]|(19|20)\d\d\b)(\d[\d.,/]* ?|10+_)(?P<unit>[^\W\d_]+)\W*$"
)
_FILLER = re.compile(r"in|dec|decimal|dd|wgs|84|epsg|4326|utm|iso|8601|utc|gmt|local|since")
_PLACE = re.compile(r"pos|position|coords?|coordinates?")


@lru_cache(maxsize=4096)
def words_of(title: str, any_script: bool = False) -> tuple[str, ...]:
    """A title's words in lower case and without accents; by default, only the Latin ones."""
    title = re.sub("[\u00b5\u03bc](?=s)", "u", title.replace("º", ""))
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", title))
    plain = plain if any_script else plain.encode("ascii", "ignore").decode()
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\x00-\x7f]+", plain)
    return tuple(word.lower() for word in words)


def meaning_in(vocabulary: Mapping[str, Sequence[str]], title: str) -> Meaning | None:
    """Look up a whole title, without filler words and a unit at its end.

    The `vocabulary` has patterns for each role, from the surest to the least sure.
    """
    words = _without(_FILLER, words_of(re.sub("°|(?<![Nn])º", " deg ", title), any_script=True))
    names = [(words[:-1], words[-1])] if len(words) > 1 and is_unit(words[-1]) else []
    for kept, unit in (*names, (words, "")):
        name = " ".join(_without(_PLACE, kept))
        for role, patterns in vocabulary.items():
            for rank, pattern in enumerate(patterns):
                if re.fullmatch(pattern, name):
                    is_rare = bool(unit) and not _COMMON_UNITS.fullmatch(unit)
                    return Meaning(role, rank + RARE_UNIT * is_rare, unit)
    return None


def columns_by_role(
    titles: Sequence[str], meaning_of: Callable[[str], Meaning | None]
) -> dict[str, list[Column]]:
    """The columns that could have each role, the surest first."""
    found: dict[str, list[Column]] = {}
    for position, title in enumerate(titles):
        if known := meaning_of(title):
            scale = length_unit_m(known.unit) or length_unit_m(title)
            found.setdefault(known.role, []).append(Column(position, title, scale, known.rank))
    return {role: sorted(each, key=lambda column: column.rank) for role, each in found.items()}


def only(columns: Sequence[Column], role: str, header: Row, advice: str = "keep one") -> Column:
    """The surest of the columns that could have a role. A tie is refused."""
    surest = sorted(column for column in columns if column.rank == columns[0].rank)
    if len(surest) > 1:
        titles = " and ".join(repr(column.title) for column in surest)
        raise UserError(f"{header.where}: {titles} could each be the {role}; {advice}")
    return surest[0]


@lru_cache(maxsize=4096)
def length_unit_m(title: str) -> float | None:
    title = re.sub(r"(?i)nautical[\W_]*miles?|(?<=[(\[])nm(?=[)\]])", "nmi", title)
    return unit_size(re.sub(r"(?i)^[xy](?=(ft|feet|km)$)", "", title), LENGTHS_M)


def unit_size(title: str, units: Mapping[str, float]) -> float | None:
    """The size of the last of the `units` that a title names. In `ms_of_hour` that is the ms."""
    title = re.sub(r"(?i)[ _](of|past|since|into)[ _](the[ _])?(hour|minute)\W*$", "", title)
    words = _without(_FILLER, words_of(title))
    named = [word for word in words[:-1] if not _ONLY_LAST.fullmatch(word)] + list(words[-1:])
    sizes = (
        size for word in named[::-1] for unit, size in units.items() if re.fullmatch(unit, word)
    )
    return next(sizes, None)


def is_multiple(title: str) -> bool:
    """Whether a number stands before the title's unit."""
    return bool((match := _MULTIPLE.search(title)) and is_unit(match["unit"]))


def is_unit(text: str) -> bool:
    word = " ".join(words_of(text.replace("°", "deg")))
    return any(re.fullmatch(unit, word) for unit in (*LENGTHS_M, *DURATIONS_US, DEGREES, "grad"))


def with_unit(title: str, unit: str) -> str:
    """A title and the cell below it in a row of units, unless that repeats the title's unit."""
    own, below = "".join(words_of(title)[1:][-1:]), "".join(words_of(unit))
    spellings = next((each for each in LENGTHS_M | DURATIONS_US if re.fullmatch(each, own)), own)
    return title if own and re.fullmatch(spellings, below) else f"{title} {unit}".strip()


def _without(filler: re.Pattern[str], words: Sequence[str]) -> Sequence[str]:
    return [word for word in words if not filler.fullmatch(word)] or words
