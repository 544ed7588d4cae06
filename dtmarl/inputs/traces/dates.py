"""Columns of dates and clock times, as microseconds."""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.traces.blocks import FORMAT_KEY, TIMEZONE_KEY, Block, Integers, Mask
from dtmarl.inputs.traces.date_forms import FORMS, form_of, month_number

_FIELDS = ["year", "month", "day", "year_day", "first", "middle", "last", "days", "hour", "half"]
_FIELDS += ["minute", "second", "microsecond", "zone_hour", "zone_minute", "west"]
_ORDERS = {  # where the year, month and day are in 01/02/03
    "%d/%m/%Y": ("last", "middle", "first"),
    "%m/%d/%Y": ("last", "first", "middle"),
    "%y/%m/%d": ("first", "middle", "last"),
}
_ABSENT = -1

Fields = dict[str, Integers]


@dataclass(frozen=True)
class Moments:
    microseconds: Integers  # UTC if `has_offset`, else as a clock showed them
    has_date: Mask
    has_offset: Mask
    has_seconds: Mask


class Dates:
    """Reads the dates of one trace.

    Any date in it may settle whether 01/02/2024 is in January. If that date comes after a doubtful
    one, `misread` turns true.
    """

    def __init__(self, pattern: str | None, timezone: str | None) -> None:
        self._pattern, self._timezone = pattern, timezone
        self._forms = (form_of(pattern),) if pattern else tuple(FORMS)
        self._orders = list(_ORDERS)
        self._doubt = ""
        self.used_timezone = False

    def read(self, block: Block) -> Moments:
        fields = self._fields(block)
        hour, minute, second, half = (fields[key] for key in ("hour", "minute", "second", "half"))
        days, valid = _days(fields["year"], fields["month"], fields["day"], fields["year_day"])
        unordered = fields["first"] != _ABSENT
        has_date = (fields["year"] != _ABSENT) | unordered
        if unordered.any():
            days = np.where(unordered, self._in_order(block, fields, unordered), days)
        block.refuse_times(has_date & ~unordered & ~valid, "is not a date of the calendar")
        if not self._pattern:
            block.refuse_times(hour == _ABSENT, "has no time of day; is that in another column?")
        midnight = (hour == 24) & (minute <= 0) & (second <= 0)
        bad = (has_date & (hour > 23) & ~midnight) | (minute > 59) | (second > 60)
        bad |= ((half != _ABSENT) & (hour > 12)) | (fields["zone_hour"] > 14)
        block.refuse_times(bad | (fields["zone_minute"] > 59), "is not a time of day")
        hour = np.where(half == _ABSENT, hour, hour % 12 + 12 * half)
        days = np.where(has_date, days, fields["days"].clip(0))
        seconds = ((days * 24 + hour.clip(0)) * 60 + minute.clip(0)) * 60 + second.clip(0)
        offset_s = fields["zone_hour"].clip(0) * 3600 + fields["zone_minute"].clip(0) * 60
        seconds -= np.where(fields["west"] == 1, -offset_s, offset_s)
        microseconds = seconds * 10**6 + fields["microsecond"].clip(0)
        return Moments(microseconds, has_date, fields["zone_hour"] != _ABSENT, second != _ABSENT)

    @property
    def in_doubt(self) -> bool:
        return bool(self._doubt)

    @property
    def misread(self) -> bool:
        """Whether rows already read must be read again, with what is known now."""
        return self.in_doubt and len(self._orders) == 1

    def start_again(self) -> None:
        self._doubt = ""

    def refuse_doubts(self) -> None:
        if self._doubt:
            raise UserError(self._doubt)

    def _fields(self, block: Block) -> Fields:
        """Each row's fields. Rows of one shape have them in the same places, and shapes are few."""
        times = block.times
        digits, starts = _characters(times)
        zeroed = np.where(digits - ord("0") < 10, np.uint8(ord("0")), digits)
        buffers = [None, pa.py_buffer(starts), pa.py_buffer(zeroed)]
        shapes = pa.Array.from_buffers(pa.string(), len(times), buffers).dictionary_encode()
        indices = shapes.indices.to_numpy()
        groups = np.split(np.argsort(indices, kind="stable"), np.bincount(indices).cumsum()[:-1])
        fields = {name: np.full(len(times), _ABSENT) for name in _FIELDS}
        for shape, rows in zip(shapes.dictionary.to_pylist(), groups, strict=True):
            found = _places(shape, self._forms)
            if found is None:
                raise UserError(f"{block.time_at(rows[0])} {self._why_unread(shape)}")
            places, words = found
            first = starts[rows]
            for name, (start, end) in places.items():
                value = np.zeros(len(rows), dtype=np.int64)
                for place in range(start, min(end, start + 7)):
                    value = value * 10 + (digits[first + place] - ord("0"))
                if name == "fraction":
                    name, value = "microsecond", (value * 10 ** max(7 - end + start, 0) + 5) // 10
                elif name == "year" and end - start == 2:
                    value = _full_year(value)
                fields[name][rows] = value
            self._read_words(block, fields, rows, words)
        return fields

    def _read_words(self, block: Block, fields: Fields, rows: Integers, words: dict) -> None:
        if "name" in words:
            fields["month"][rows] = month_number(words["name"])
        if "half" in words:
            fields["half"][rows] = words["half"].lower() == "p"
        zone = words.get("zone", words.get("utc", "")).upper()
        if "sign" in words:
            fields["west"][rows] = words["sign"] != "+"
        elif zone in ("Z", "UTC", "GMT"):
            fields["zone_hour"][rows] = 0
        elif zone:
            # CST and IST each stand for several offsets, so the zone must say which.
            years = _full_year(np.maximum(fields["year"][rows], fields["last"][rows]))
            for year in np.unique(years).tolist():
                own = rows[years == year]
                offset_s = _offset_s(zone, self._timezone, year)
                if offset_s is None:
                    raise UserError(
                        f"{block.time_at(own[0])} is in {zone}; set {TIMEZONE_KEY} to the zone "
                        "that uses this abbreviation, such as America/Los_Angeles for PDT"
                    )
                fields["zone_hour"][own], fields["zone_minute"][own] = divmod(
                    abs(offset_s) // 60, 60
                )
                fields["west"][own] = offset_s < 0
            self.used_timezone = True

    def _why_unread(self, shape: str) -> str:
        if self._pattern:
            return f"does not fit {FORMAT_KEY}={self._pattern!r}"
        if re.fullmatch(r"00?:00[.,]0+|#+", shape):
            return (
                "has lost its date and hour, as happens when a spreadsheet saves it; use the "
                f"original file, or if these are minutes and seconds set {FORMAT_KEY}='%M:%S'"
            )
        if re.fullmatch(r"00?:00( ?[AP]M)?", shape, re.IGNORECASE):
            return (
                "has no seconds or no hours, as happens when a spreadsheet saves it; use the "
                f"original file, or set {FORMAT_KEY} to '%H:%M', '%I:%M %p' or '%M:%S'"
            )
        return (
            "is not a date in a known form; mend it, or give a strptime pattern, as in "
            f"{FORMAT_KEY}='%d/%m/%Y %H:%M:%S'"
        )

    def _in_order(self, block: Block, fields: Fields, rows: Mask) -> Integers:
        """The days of dates such as 01/02/2024, in an order that fits all so far."""
        days, fits = {}, {}
        for order in self._orders:
            year, month, day = (fields[name] for name in _ORDERS[order])
            days[order], fits[order] = _days(_full_year(year), month, day, np.full_like(day, -1))
        left = [order for order in self._orders if fits[order][rows].all()]
        if not left:
            likeliest = max(self._orders, key=lambda order: fits[order][rows].sum())
            block.refuse_times(
                rows & ~fits[likeliest],
                "is not a date, or has day and month in another order than the other rows",
            )
        self._orders = left
        differ = rows & np.any([days[order] != days[left[0]] for order in left], axis=0)
        if differ.any() and not self._doubt:
            row = int(differ.argmax())
            text = block.times[row].as_py()
            dates = " or ".join(
                dict.fromkeys(str(np.datetime64(int(days[o][row]), "D")) for o in left)
            )
            patterns = " or ".join(repr(_pattern_for(text, order)) for order in left)
            self._doubt = (
                f"{block.time_at(row)} could be on {dates}; set {FORMAT_KEY} to {patterns}"
            )
        return days[left[0]]


def _characters(times: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of all texts, and where each starts, with runs of any blank as one space."""
    if (
        not pc.all(pc.string_is_ascii(times)).as_py()
        or pc.any(pc.match_substring(times, "  ")).as_py()
    ):
        times = pc.replace_substring_regex(times, r"[\s\p{Zs}]+", " ")
    _, offsets, data = times.buffers()
    starts = np.frombuffer(offsets, np.int32)[times.offset : times.offset + len(times) + 1]
    return np.frombuffer(data, np.uint8), starts


@lru_cache(maxsize=2**14)
def _places(
    shape: str, forms: tuple[re.Pattern[str], ...]
) -> tuple[dict[str, tuple[int, int]], dict[str, str]] | None:
    """The byte range of each field of digits, and the text of each other field."""
    start = int(shape.startswith("'"))  # a spreadsheet's mark for text
    match = next(filter(None, (form.fullmatch(shape, start) for form in forms)), None)
    if match is None:
        return None
    places, words = {}, {}
    for name, text in match.groupdict().items():
        if text and text[0] == "0":
            first = len(shape[: match.start(name)].encode())
            places[name] = (first, first + len(text))
        elif text:
            words[name] = text
    return places, words


def _days(
    year: Integers, month: Integers, day: Integers, year_day: Integers
) -> tuple[Integers, Mask]:
    """Days since 1970, and whether the date exists."""
    by_year = year_day != _ABSENT
    months = (year - 1970) * 12 + np.where(by_year, 0, month - 1)
    # Converting each month once is far quicker than converting each row.
    low = months.min()
    firsts = np.arange(low, months.max() + 13).astype("M8[M]").astype("M8[D]").astype(np.int64)
    first, following = firsts[months - low], firsts[months - low + np.where(by_year, 12, 1)]
    days = first + np.where(by_year, year_day, day) - 1
    return days, (by_year | ((month >= 1) & (month <= 12))) & (first <= days) & (days < following)


def _full_year(year: Integers) -> Integers:
    return year + np.where(year < 69, 2000, np.where(year < 100, 1900, 0))  # as strptime does


def _offset_s(abbreviation: str, timezone: str | None, year: int) -> int | None:
    for month in (1, 7) if timezone and year else ():
        moment = datetime(year, month, 15, tzinfo=ZoneInfo(str(timezone)))
        if moment.tzname() == abbreviation and (offset := moment.utcoffset()) is not None:
            return int(offset.total_seconds())
    return None


def _pattern_for(text: str, order: str) -> str:
    """The strptime pattern of `text` in that order of day, month and year."""
    twelve = re.search(r"(?i)[ap]\.? ?m\b", text)
    fields = order.split("/")
    if not re.search(r"\d[-/]\d+[-/]\d{4}", text):
        fields = [field.replace("Y", "y") for field in fields]
    directives = iter([*fields, "%I" if twelve else "%H", "%M", "%S"])
    text = re.sub(r"(:\d\d)[.,]\d+", r"\1", text)
    text = re.sub(r"(?i)[ap]\.? ?m\b\.?", "%p", text)
    text = re.sub(r"(:\d\d ?|%p ?)(Z|[-+]\d\d(:?\d\d)?)$", r"\1%z", text)
    text = re.sub(r" [A-Z]{3,5}$", " %Z", text)
    return re.sub(r"\d+", lambda match: next(directives, match[0]), text)
