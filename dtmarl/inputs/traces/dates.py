"""Columns of dates and clock times, as microseconds.

pandas parses the dates, but would take minutes for ten million distinct ones. So the clock, which
has the same place in all texts of one shape, is cut out and read from its digits. What is left,
with @ in place of the clock, is one of a few days.
"""

import re
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.tables.rows import Batch, bytes_of, distinct, shapes_of
from dtmarl.inputs.traces.columns import FORMAT_KEY, TIMEZONE_KEY, TimeCells
from dtmarl.network.batch import Bools, Ints

# How their names start in English, German, French, Spanish and Italian.
_MONTHS = (
    "jan|ene|gen f[eé][bv] m[aä]r|mrz a[pvb]r ma[yig] jun|juin|giu jul|juil|lug aug|ao[uû]|ago "
    "se[pt] o[ckt]t nov d[eé][cz]|dic"
)
_ORDERS = ("dmY", "mdY", "ymd")  # of 01/02/03
_DIRECTIVES = "YymdjHIMSfpbBaAzZ%"
_WORD = r"[^\W\d_]{2,}"
_HARMLESS = rf"(?i)^{_WORD}|%b|(?<=\d)(st|nd|rd|th)|(?<![a-z])t(?=@)| at (?=@)|[年月日]"

_SECOND = r"(?P<second>11?)(?:[.,](?P<fraction>1+))?"
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
_ZONE = (
    r" ?(?P<zone>z|[a-z]{3,5})?(?: ?(?P<sign>[-+])(?P<zone_hour>11?)(?::?(?P<zone_minute>11))?)?"
    r"(?: [a-z]{3,5}| ?\(.*\)|\[.*\])??"
)
_COMPACT = rf"(?P<hour>11):?(?P<minute>11)(?::?{_SECOND})?{_ZONE}"
_USUAL = rf"(?P<hour>11?)[:.](?P<minute>11?)(?:[:.]{_SECOND})?{_HALF}{_ZONE}"
_ALONE = rf"(?:(?P<days>1+):(?=11:11:11))?(?P<hour>1{{1,3}}):(?P<minute>11):{_SECOND}{_HALF}"
_CLOCKS = [  # for a text's shape, in which every digit is 1
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"(?P<clock>{_ALONE})",  # SUMO's readable times have the days in front
        rf"1{{8}}[t _-]?(?P<clock>{_COMPACT})",
        rf".{{5,}}?(?<!1)(?P<clock>{_USUAL})(?: 1111)?",
        rf".{{6,}}[t _](?=1{{6}})(?P<clock>{_COMPACT})",
    )
]
_CLOCK_DIRECTIVES = re.compile(r"%[HI][:.]?%M([:.]?%S([.,]%f)?)?( ?%p)?( ?(%z|%Z|Z))*")


class ParsedTimes(NamedTuple):
    microseconds: Ints  # UTC if `has_offset`, else as a clock showed them
    has_date: Bools
    has_offset: Bools
    has_seconds: Bools


class Dates:
    """Reads the dates of one trace. Any of them may settle whether 01/02/2024 is in January."""

    def __init__(self, pattern: str | None, timezone: str | None) -> None:
        self._timezone, self._misfit = timezone, f"does not fit {FORMAT_KEY}={pattern!r}"
        self._pattern = pattern and _checked(pattern)
        self._orders = list(_ORDERS)
        self.ambiguity = ""  # the first, as a message
        self.used_timezone = False

    def revise_guess(self) -> bool:
        """Whether rows already read must be read again, with what is known now."""
        if is_settled := bool(self.ambiguity) and len(self._orders) == 1:
            self.ambiguity = ""
        return is_settled

    def read(self, times: TimeCells) -> ParsedTimes:
        shapes, indices = shapes_of(cells := times.cells)
        if any(not shape.isascii() or re.search("^'|  |\t", shape) for shape in shapes):
            # The apostrophe is a spreadsheet's mark for text.
            for odd, plain in ((r"[\s\p{Zs}]+", " "), ("\u2212", "-"), ("^'", "")):
                cells = pc.replace_substring_regex(cells, odd, plain)
            shapes, indices = shapes_of(cells)
        microseconds, flags = np.empty(len(cells), np.int64), np.empty((len(cells), 3), bool)
        groups = np.split(np.argsort(indices, kind="stable"), np.bincount(indices).cumsum()[:-1])
        for shape, rows in zip(shapes, groups, strict=True):
            alike = TimeCells(
                Batch(times.batch.header, times.batch.lines[rows], {0: cells.take(rows)}), 0
            )
            microseconds[rows], *own = self._read_one_shape(alike, shape)
            flags[rows] = own
        return ParsedTimes(microseconds, *flags.T)

    def _read_one_shape(self, times: TimeCells, shape: str) -> tuple[Ints, bool, bool, bool]:
        """The `ParsedTimes` of times that all have this shape."""
        bytewise = shape.encode().decode("latin-1")  # so that the clock's span counts bytes
        clock = next(filter(None, (form.fullmatch(bytewise) for form in _CLOCKS)), None)
        if clock:
            days = pc.binary_replace_slice(times.cells, *clock.span("clock"), "@")
            if pattern := self._pattern and _CLOCK_DIRECTIVES.sub("@", self._pattern):
                found = _parse(days, pattern)
            else:
                found = self._guess(times, days, clock)
            if not np.isnat(found).any():
                has_date = len(days[0].as_py()) > 1
                since_midnight, has_offset = self._clock(times, clock, found, has_date)
                moments = found.astype(np.int64) * has_date + since_midnight
                return moments, has_date, has_offset, bool(clock["second"])
        if not (pattern := self._pattern):
            raise UserError(f"{times.at(0)} {_why_unread(shape)}")
        # An unusual pattern is left to pandas whole. Fractions come and go within one file.
        for mark in ("", ".%f", ",%f")[: 1 if "%f" in pattern else 3]:
            if not np.isnat(found := _parse(times.cells, pattern.replace("%S", f"%S{mark}"))).all():
                break
        times.refuse(np.isnat(found), self._misfit)
        has_date = "%y" in pattern.lower()
        origin = np.datetime64("1970" if has_date else "1900", "us")
        return (found - origin).astype(np.int64), has_date, "%z" in pattern.lower(), True

    def _guess(self, times: TimeCells, days: pa.Array, clock: re.Match[str]) -> np.ndarray:
        """The days, in an order of day, month and year that fits these and all before."""
        if not (patterns := _patterns(days[0].as_py(), self._orders)):
            raise UserError(f"{times.at(0)} {_why_unread(clock.string)}")
        found = {order: _parse(days, pattern) for order, pattern in patterns.items()}
        if len(found) == 1 and "" in found:
            times.refuse(np.isnat(found[""]), "is not a date of the calendar")
            return found[""]
        self._orders = [order for order in found if not np.isnat(found[order]).any()]
        if not self._orders:
            times.refuse(
                min(map(np.isnat, found.values()), key=np.sum),
                "is not a date, or has day and month in another order than the other rows",
            )
        left = np.array([found[order] for order in self._orders])
        if not self.ambiguity and (differ := (left != left[0]).any(axis=0)).any():
            dates = dict.fromkeys(
                left[:, (row := int(differ.argmax()))].astype("M8[D]").astype(str)
            )
            time = "%I:%M:%S %p" if clock.groupdict().get("half") else "%H:%M:%S"
            choices = (repr(patterns[order].replace("@", time)) for order in self._orders)
            self.ambiguity = (
                f"{times.at(row)} could be on {' or '.join(dates)}; "
                f"set {FORMAT_KEY} to {' or '.join(choices)}"
            )
        return left[0]

    def _clock(
        self, times: TimeCells, clock: re.Match[str], days: np.ndarray, has_date: bool
    ) -> tuple[Ints, bool]:
        """The microseconds since midnight less any offset from UTC, and whether there is one."""
        digits, parts = bytes_of(times.cells)[0].reshape(len(days), -1), clock.groupdict("")

        def number(part: str) -> Ints:
            value = np.zeros(len(days), np.int64)
            for place in range(*clock.span(part))[:7] if parts.get(part) else ():
                value = value * 10 + (digits[:, place] - ord("0"))
            return value

        hour, minute, second = map(number, ("hour", "minute", "second"))
        zone_hour, zone_minute = number("zone_hour"), number("zone_minute")
        is_wrong = (minute > 59) | (second > 60) | (zone_hour > 14) | (zone_minute > 59)
        if half := parts.get("half"):
            is_wrong |= hour > 12
            hour = hour % 12 + 12 * (half.lower() == "p")
        seconds = ((number("days") * 24 + hour) * 60 + minute) * 60 + second
        times.refuse(is_wrong | (has_date & (seconds > 86_400)), "is not a time of day")
        sign, zone = parts.get("sign"), parts.get("zone", "").upper()
        if self._pattern and "%z" not in self._pattern.lower():
            times.refuse(np.array([bool(sign) or zone not in ("", "Z")]), self._misfit)
            zone = ""  # a pattern that spells out the Z says that it is no offset
        if sign:
            seconds -= int(f"{sign}1") * (zone_hour * 60 + zone_minute) * 60
        elif zone not in ("", "Z", "UTC", "GMT"):
            self.used_timezone = True
            for year in np.unique(years := days.astype("M8[Y]").astype(int) + 1970).tolist():
                seconds[years == year] -= self._offset_s(zone, year, times)
        tenths_us = number("fraction") * 10 ** max(7 - len(parts["fraction"]), 0)
        return seconds * 10**6 + (tenths_us + 5) // 10, bool(sign or zone)

    def _offset_s(self, zone: str, year: int, times: TimeCells) -> int:
        """CST and IST each stand for several offsets, so the user's time zone must say which."""
        timezone = ZoneInfo(self._timezone) if self._timezone else UTC
        for moment in (datetime(year, month, 15, tzinfo=timezone) for month in (1, 7)):
            if moment.tzname() == zone and (offset := moment.utcoffset()) is not None:
                return int(offset.total_seconds())
        raise UserError(
            f"{times.at(0)} is in {zone}; set {TIMEZONE_KEY} to the zone that uses this "
            "abbreviation, such as America/Los_Angeles for PDT"
        )


def _parse(cells: pa.Array, pattern: str) -> np.ndarray:
    """Cells of one shape as datetime64[us], with NaT for those that do not fit the pattern."""
    texts, indices = distinct(cells)
    # pandas knows the names of one language only. In cells of one shape they are all the same.
    words = re.findall(_WORD, texts[0])
    if re.search("%[bB]", pattern) and (month := _month(words)):
        texts = [
            f"M{month[1]:02}".join(re.split(rf"{month[0]}\.?(?!.*{month[0]})", t)) for t in texts
        ]
        pattern = re.sub(r"%[bB]\.?", "M%m", pattern)
    if weekday := re.search(rf"{_WORD}\.?", texts[0]):
        pattern = re.sub(r"%[aA]\.?", weekday[0], pattern)
    # The thousands of files of one trace have the same few days, and each call of pandas is slow.
    parse = _to_datetime if len(texts) < 100 else _to_datetime.__wrapped__
    return parse(tuple(texts), pattern)[indices]


@lru_cache(maxsize=1024)
def _to_datetime(texts: tuple[str, ...], pattern: str) -> np.ndarray:
    parsed = pd.to_datetime(list(texts), format=pattern, errors="coerce", utc=True, cache=False)
    return parsed.tz_localize(None).to_numpy("M8[us]")


def _patterns(day: str, orders: list[str]) -> dict[str, str]:
    """The strptime patterns that a day could have, by their order. That is "" if it is certain."""
    numbers, words = re.findall(r"\d+", day), re.findall(_WORD, day)
    month = _month(words) if len(numbers) == 2 else None
    form = re.sub(rf"{month[0]}(?!.*{month[0]})", "%b", day) if month else day
    # A word may only be the weekday in front. Elsewhere it could mean "in the afternoon".
    if "%" in day or re.search(r"[^\W\d_]", re.sub(_HARMLESS, "", form)):
        return {}
    lengths = list(map(len, numbers))
    if lengths in ([], [8]):
        return {"": re.sub(r"\d+", "%Y%m%d", form)}
    if len(numbers) != (2 if month else 3):
        return {}
    is_pointed = re.search(r"\d\. ?\d+\.", day)
    is_certain = month or lengths[0] == 4 or is_pointed
    if month or lengths[0] == 4:
        orders = [("Yd" if lengths[0] == 4 else "dY") if month else "Ymd"]
    elif is_pointed:  # the day is first wherever dates are written with points
        orders = ["dmY"]
    template = re.sub(r"\d+", "%{}", re.sub("[{}]", "", form))
    return {
        "" if is_certain else order: template.format(*(order if 4 in lengths else order.lower()))
        for order in orders
    }


def _month(words: list[str]) -> tuple[str, int] | None:
    """The last word that names a month, and its number. The first may be a weekday, as `mar`."""
    for word in reversed(words):
        for number, start in enumerate(_MONTHS.split(), start=1):
            if re.match(start, word.lower()):
                return word, number
    return None


def _why_unread(shape: str) -> str:
    if re.fullmatch(r"11?:11[.,]1+|#+", shape):
        return (
            "has lost its date and hour, as happens when a spreadsheet saves it; use the "
            f"original file, or if these are minutes and seconds set {FORMAT_KEY}='%M:%S'"
        )
    if re.fullmatch(r"11?:11( ?[AP]M)?", shape, re.IGNORECASE):
        return (
            "has no seconds or no hours, as happens when a spreadsheet saves it; use the "
            f"original file, or set {FORMAT_KEY} to '%H:%M', '%I:%M %p' or '%M:%S'"
        )
    if "1" in shape and _patterns(shape, list(_ORDERS)):
        return "has no time of day; is that in another column?"
    return (
        "is not a date in a known form; mend it, or give a strptime pattern, as in "
        f"{FORMAT_KEY}='%d/%m/%Y %H:%M:%S'"
    )


def _checked(pattern: str) -> str:
    """The user's strptime pattern without its shorthands, if it gives a whole moment."""
    given = f"{FORMAT_KEY}={pattern!r}"
    pattern = pattern.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S").replace("%-", "%")
    used = set(listed := [each for each in re.findall("%(.?)", pattern) if each != "%"])
    if unknown := used - set(_DIRECTIVES):
        raise UserError(f"{given} has %{min(unknown)}; known are %{' %'.join(_DIRECTIVES)}")
    if len(used) < len(listed) or len(used & set("mbB")) > 1:
        raise UserError(f"{given} has a field twice")
    if ("I" in used) != ("p" in used):
        raise UserError(f"{given} needs %I and %p together, or %H alone")
    has_day = "j" in used or ("d" in used and bool(used & set("mbB")))
    if used & set("YymbBdjzZ") and not (has_day and used & set("Yy")):
        raise UserError(f"{given} needs a year, a month and a day, or only a time of day")
    return pattern.strip()
