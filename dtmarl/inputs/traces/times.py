"""Columns of times as seconds, and the signs that a spreadsheet has spoiled them."""

import math
import re
from collections import Counter
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.numerals import readings, smallest_reading
from dtmarl.inputs.tables.numbers import Numbers, refuse_non_numbers
from dtmarl.inputs.tables.rows import Batch, bytes_of, matches
from dtmarl.inputs.tables.titles import is_unit
from dtmarl.inputs.traces.columns import FORMAT_KEY, TIMEZONE_KEY, Layout, TimeCells
from dtmarl.inputs.traces.dates import Dates
from dtmarl.inputs.traces.roles import role_of, time_unit_us
from dtmarl.network.batch import Bools, Floats, Ints
from dtmarl.runtime.progress import warn

EPOCH_RANGE_S = (6.3e8, 4.2e9)  # 1990 to 2100

_MAX_S = 1e11
_HOW_TO_GIVE = (
    f"give the rate, as in {FORMAT_KEY}=25fps, the seconds that each step lasts, as in "
    f"{FORMAT_KEY}=0.04, or a unit such as s, ms or min"
)
_EXCEL = "excel days"
_EXCEL_DAY_OF_1970 = 25_569
_STEP = re.compile(r"(\d*\.?\d+(?:e-?\d+)?)?(?:/(\d*\.?\d+))? ?(.*)", re.DOTALL)  # count, per, unit
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d([0-5]\d(\.\d+)?)?")
_NUMBER, _OFFSET, _LOCAL, _CLOCK = (
    "a number",
    "a date with an offset",
    "a date without an offset",
    "a time of day",
)


class Times:
    """Reads the times of one trace. A time that cannot be placed becomes NaN."""

    def __init__(self, time_format: str | None, timezone: str | None, numbers: Numbers) -> None:
        self.has_pattern = time_format is not None and "%" in time_format and time_format != "%s"
        self._format = None if self.has_pattern else time_format
        self._is_excel = bool(re.fullmatch(r"(?i)\s*excel([\s_-]+days)?\s*", time_format or ""))
        self._unit_us = None if self._format is None or self._is_excel else _unit_us(self._format)
        if timezone is not None:
            _check_timezone(timezone)
        self._timezone, self._numbers = timezone, numbers
        self.dates = Dates(time_format if self.has_pattern else None, timezone)
        self._kinds: dict[str, str] = {}  # an example of each
        self._unit_is_guessed = self._may_wrap = False
        self.assumes_seconds = False  # for numbers that name no unit
        self._unsure_title = ""  # of such numbers, if it could be that of frames
        self._with_seconds: Counter[str] = Counter()  # by file
        self._without_seconds: dict[str, str] = {}

    def read(self, batch: Batch, layout: Layout) -> Floats:
        times = TimeCells(batch, layout.time.position)
        first = times.cells[0].as_py()
        unit_us = 1e6 if layout.sumo_kind else layout.time.scale
        if unit_us == 1e6 and smallest_reading(first) > _MAX_S:  # `seconds` over milliseconds
            unit_us = None
        is_number = readings(first) and (
            self._format or unit_us or not _COMPACT_DATE.fullmatch(first)
        )
        if self._format and not is_number:
            raise UserError(f"{times.at(0)} is no number, but {FORMAT_KEY} is {self._format}")
        if self.has_pattern or not is_number:
            self._may_wrap |= not layout.sumo_kind  # SUMO's clock runs on past midnight
            return self._from_dates(times)
        unit_us = self._unit_us or unit_us
        if unit_us and math.isnan(unit_us) and not self._is_excel:
            raise UserError(
                f"{batch.header.where}: {layout.time.title!r} counts frames, steps or an unclear "
                f"unit; {_HOW_TO_GIVE}"
            )
        time_s = self._from_numbers(times, unit_us)
        if not (unit_us or self._is_excel) and time_s[0] < EPOCH_RANGE_S[0]:
            known = role_of(title := layout.time.title)
            is_time = known and known.role in ("time", "date") and "step" not in title.lower()
            self._unsure_title = self._unsure_title or title * (not is_time)
        return time_s

    def check_kinds(self) -> None:
        """Refuse an ambiguous date, times that share no origin, and a time zone that none needs."""
        if self.dates.ambiguity:
            raise UserError(self.dates.ambiguity)
        kinds = self._kinds
        if title := self._unsure_title:
            warn(f"{kinds[_NUMBER]} under {title!r} is read as seconds; if not, {_HOW_TO_GIVE}")
        apart = [
            kind for kind in kinds if kind == _CLOCK or (kind == _LOCAL and not self._timezone)
        ]
        if apart and len(kinds) > 1:
            other = next(kind for kind in kinds if kind != apart[0])
            advice = "write all alike" if _CLOCK in kinds else f"set {TIMEZONE_KEY}"
            raise UserError(
                f"{kinds[apart[0]]} is {apart[0]}, but {kinds[other]} is {other}; {advice}"
            )
        if self._timezone and kinds and _LOCAL not in kinds and not self.dates.used_timezone:
            kind, example = next(iter(kinds.items()))
            raise UserError(
                f"{TIMEZONE_KEY} is only for dates without an offset, but {example} is {kind}; "
                "leave it out"
            )

    def check_values(self, time_s: Floats, steps_s: Floats, conflicts: int) -> None:
        """Notice spoiled times, from the steps between fixes and the number that conflict."""
        cut = [at for file, at in self._without_seconds.items() if not self._with_seconds[file]]
        if cut and not self.has_pattern:
            problem = f"{cut[0]} has no seconds, which a spreadsheet cuts off when it saves a date"
            advice = (
                "use the original file, or save with the cell format yyyy-mm-dd hh:mm:ss. If the "
                f"times are whole minutes, give their pattern as {FORMAT_KEY}"
            )
            if conflicts:
                raise UserError(f"{problem}, and {conflicts:,} rows share their minute; {advice}")
            warn(f"{problem}; {advice}")
        low, high = time_s.min(), time_s.max()
        # Days since 1900, or parts of one day, have endless decimals and tiny steps.
        if self._unit_is_guessed and (high <= 1 or _EXCEL_DAY_OF_1970 < low <= high < 73_051):
            endless = np.mean(np.round(time_s, 3) != time_s) > 0.3
            if endless and (not len(steps_s) or np.median(steps_s) < 1):
                raise UserError(
                    f"{self._kinds[_NUMBER]} looks like a spreadsheet's count of days; set "
                    f"{FORMAT_KEY} to '{_EXCEL}', or to s if it is in seconds"
                )
        may_wrap = self._may_wrap and _CLOCK in self._kinds and not self.has_pattern
        if may_wrap and 82_800 < high - low < 86_400:
            hours = np.flatnonzero(np.bincount((time_s // 3600).astype(np.int64)))
            if np.diff(hours).max() > 6:
                raise UserError(
                    f"{self._kinds[_CLOCK]} has no date, and the trace seems to pass midnight; add "
                    f"the dates, or if it is all one day set {FORMAT_KEY}='%H:%M:%S'"
                )

    def _from_numbers(self, times: TimeCells, unit_us: float | None) -> Floats:
        values = self._numbers.read(*times, "the time")
        refuse_non_numbers(*times, "the time", np.isnan(values))
        if values.max() >= 1e8 and bytes_of(times.cells)[0].max() >= ord("E"):
            # Other programs write a round time so too, but only now and then.
            rounded = matches(times.cells, r"\d([.,]\d{1,5})?[eE]\+?\d+") & (values >= 1e8)
            if rounded.any():
                times.refuse(
                    rounded & (matches(times.cells, r".*E\+.*") | (rounded.mean() > 0.5)),
                    "has lost its last digits, as happens when a spreadsheet saves it; use the "
                    "original file, or save the column as numbers without decimals",
                )
        if self._is_excel:
            times.refuse((values < 0) | (values > 1e5), f"is not in {_EXCEL}")
            milliseconds = np.round((values - _EXCEL_DAY_OF_1970) * 86_400_000).astype(np.int64)
            return self._from_local(times, milliseconds * 1000, np.ones(len(values), dtype=bool))
        self._kinds.setdefault(_NUMBER, times.at(0))
        if unit_us:
            scale_us = np.full(len(values), unit_us)
        else:
            self._unit_is_guessed = True
            scale_us = 1e6 / 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], values)
            self.assumes_seconds |= bool(scale_us[0] == 1e6)
            seconds = values * scale_us / 1e6
            times.refuse(
                (seconds > EPOCH_RANGE_S[1]) | ((scale_us < 1e6) & (seconds < EPOCH_RANGE_S[0])),
                f"is not a likely time since 1970 in any unit; set {FORMAT_KEY} to s, ms, us, ns "
                "or a strptime pattern",
            )
        # Whole microseconds make one moment the same number in every notation.
        seconds = np.round(values * scale_us) / 1e6
        times.refuse(np.abs(seconds) > _MAX_S, f"is too large for its unit; check {FORMAT_KEY}")
        return seconds

    def _from_dates(self, times: TimeCells) -> Floats:
        moments = self.dates.read(times)
        self._with_seconds[times.batch.header.source] += int(moments.has_seconds.sum())
        if not moments.has_seconds[0]:
            self._without_seconds.setdefault(times.batch.header.source, times.at(0))
        self._remember(_CLOCK, times, ~moments.has_date)
        self._remember(_OFFSET, times, moments.has_offset)
        return self._from_local(times, moments.microseconds, moments.has_date & ~moments.has_offset)

    def _from_local(self, times: TimeCells, microseconds: Ints, local: Bools) -> Floats:
        self._remember(_LOCAL, times, local)
        if not self._timezone or not local.any() or self.dates.ambiguity:
            return microseconds / 1e6
        on_clock = pa.array(microseconds, pa.timestamp("us"))
        early, late = (
            pc.assume_timezone(on_clock, self._timezone, ambiguous=side, nonexistent=side)
            .cast(pa.int64())
            .to_numpy()
            for side in ("earliest", "latest")
        )
        # Arrow puts a skipped time just before or just after the change.
        times.refuse(
            local & (late - early == 1),
            f"does not exist in {self._timezone}, whose clocks skip it; check {TIMEZONE_KEY}",
        )
        return np.where(local, np.where(early == late, early / 1e6, np.nan), microseconds / 1e6)

    def _remember(self, kind: str, times: TimeCells, rows: Bools) -> None:
        if kind not in self._kinds and rows.any():
            self._kinds[kind] = times.at(int(rows.argmax()))


def _unit_us(time_format: str) -> float:
    """The length of 1 in the times: `ms`, `0.04` seconds, `40 ms`, `1/25` or `25 fps`."""
    text = time_format.strip().lower().replace("%s", "s")
    count, per, unit = _STEP.findall(text)[0]
    size = float(count or 1) / (float(per or 1) or math.inf)
    if count and size and unit in ("fps", "hz"):
        return 1e6 / size
    unit_us = time_unit_us(unit) if is_unit(unit) else 1e6 if count and not unit else None
    if not (unit_us and 0 < size * unit_us < math.inf):
        raise UserError(
            f"{FORMAT_KEY} is {time_format!r}; give a strptime pattern such as '%d/%m/%Y %H:%M', a "
            f"unit (s, ms, us, ns, min, h, {_EXCEL}), a frame's seconds such as 0.04, or 25fps"
        )
    if size > 1 and not unit:
        warn(f"{FORMAT_KEY}={text} makes each step last {text} s; for a rate, write {text}fps")
    return size * unit_us


def _check_timezone(timezone: str) -> None:
    try:
        ZoneInfo(timezone)
        pc.assume_timezone(pa.array([0], pa.timestamp("us")), timezone)
    except (KeyError, ValueError, OSError):
        raise UserError(
            f"{TIMEZONE_KEY} is {timezone!r}; give an IANA name such as Europe/Rome or UTC"
        ) from None
