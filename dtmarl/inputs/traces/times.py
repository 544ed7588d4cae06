"""Columns of times as seconds, and the signs that a spreadsheet has spoiled them."""

import re
from collections import Counter
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.numerals import readings
from dtmarl.inputs.traces.blocks import (
    FORMAT_KEY,
    TIMEZONE_KEY,
    Block,
    Doubles,
    Integers,
    Mask,
    matches,
)
from dtmarl.inputs.traces.dates import Dates
from dtmarl.inputs.traces.numbers import Numbers
from dtmarl.runtime.progress import warn

EPOCH_RANGE_S = (6.3e8, 4.2e9)  # 1990 to 2100

_UNITS_US = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3, "min": 6e7, "h": 3.6e9}
_EXCEL = "excel days"
_EXCEL_DAY_OF_1970 = 25_569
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
        self._unit = None if time_format is None or self.has_pattern else _unit(time_format)
        if timezone is not None:
            _check_timezone(timezone)
        self._timezone, self._numbers = timezone, numbers
        self.dates = Dates(time_format if self.has_pattern else None, timezone)
        self._kinds: dict[str, str] = {}  # an example of each
        self._unit_is_guessed = False
        self._with_seconds: Counter[str] = Counter()  # by file
        self._without_seconds: dict[str, str] = {}

    def read(self, block: Block) -> Doubles:
        first = block.times[0].as_py()
        stated = self._unit or block.time_unit in _UNITS_US
        is_number = readings(first) and (stated or not _COMPACT_DATE.fullmatch(first))
        if self._unit and not is_number:
            raise UserError(f"{block.time_at(0)} is no number, but {FORMAT_KEY} is {self._unit}")
        return (
            self._from_numbers(block)
            if is_number and not self.has_pattern
            else self._from_dates(block)
        )

    def check_kinds(self) -> None:
        """Refuse times that share no origin, and a time zone that no time needed."""
        kinds = self._kinds
        apart = [
            kind for kind in kinds if kind == _CLOCK or (kind == _LOCAL and not self._timezone)
        ]
        if apart and len(kinds) > 1:
            other = next(kind for kind in kinds if kind != apart[0])
            way_out = "write all alike" if _CLOCK in kinds else f"set {TIMEZONE_KEY}"
            raise UserError(
                f"{kinds[apart[0]]} is {apart[0]}, but {kinds[other]} is {other}; {way_out}"
            )
        if self._timezone and kinds and _LOCAL not in kinds and not self.dates.used_timezone:
            kind, example = next(iter(kinds.items()))
            raise UserError(
                f"{TIMEZONE_KEY} is only for dates without an offset, but {example} is {kind}; "
                "leave it out"
            )

    def check_values(self, time_s: Doubles, steps_s: Doubles, clashes: int) -> None:
        """Notice spoiled times, from the steps between a vehicle's fixes and those that clash."""
        cut = [at for file, at in self._without_seconds.items() if not self._with_seconds[file]]
        if cut and not self.has_pattern:
            problem = f"{cut[0]} has no seconds, which a spreadsheet cuts off when it saves a date"
            way_out = (
                "use the original file, or save with the cell format yyyy-mm-dd hh:mm:ss. If the "
                f"times are whole minutes, give their pattern as {FORMAT_KEY}"
            )
            if clashes:
                raise UserError(f"{problem}, and {clashes:,} rows share their minute; {way_out}")
            warn(f"{problem}; {way_out}")
        low, high = time_s.min(), time_s.max()
        # Days since 1900, or parts of one day, have endless decimals and tiny steps.
        if self._unit_is_guessed and (high <= 1 or _EXCEL_DAY_OF_1970 < low <= high < 73_051):
            endless = np.mean(np.round(time_s, 3) != time_s) > 0.3
            if endless and (not len(steps_s) or np.median(steps_s) < 1):
                raise UserError(
                    f"{self._kinds[_NUMBER]} looks like a spreadsheet's count of days; set "
                    f"{FORMAT_KEY} to '{_EXCEL}', or to s if it is in seconds"
                )
        if _CLOCK in self._kinds and not self.has_pattern and 82_800 < high - low < 86_400:
            hours = np.flatnonzero(np.bincount((time_s // 3600).astype(np.int64)))
            if np.diff(hours).max() > 6:
                raise UserError(
                    f"{self._kinds[_CLOCK]} has no date, and the trace seems to pass midnight; add "
                    f"the dates, or if it is all one day set {FORMAT_KEY}='%H:%M:%S'"
                )

    def _from_numbers(self, block: Block) -> Doubles:
        values = self._numbers.read(block, block.times, "the time")
        if values.max() >= 1e8:
            # Other programs write a round time so too, but only now and then.
            rounded = matches(block.times, r"\d([.,]\d{1,5})?[eE]\+?\d+") & (values >= 1e8)
            if rounded.any():
                block.refuse_times(
                    rounded & (matches(block.times, r".*E\+.*") | (rounded.mean() > 0.5)),
                    "has lost its last digits, as happens when a spreadsheet saves it; use the "
                    "original file, or save the column as numbers without decimals",
                )
        if self._unit == _EXCEL:
            block.refuse_times((values < 0) | (values > 1e5), f"is not in {_EXCEL}")
            milliseconds = np.round((values - _EXCEL_DAY_OF_1970) * 86_400_000).astype(np.int64)
            return self._from_local(block, milliseconds * 1000, np.ones(len(values), dtype=bool))
        self._kinds.setdefault(_NUMBER, block.time_at(0))
        unit = self._unit or block.time_unit
        if unit in _UNITS_US:
            scale_us = np.full(len(values), _UNITS_US[unit])
        else:
            self._unit_is_guessed = True
            scale_us = 1e6 / 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], values)
            seconds = values * scale_us / 1e6
            block.refuse_times(
                (seconds > EPOCH_RANGE_S[1]) | ((scale_us < 1e6) & (seconds < EPOCH_RANGE_S[0])),
                f"is not a likely time since 1970 in any unit; set {FORMAT_KEY} to s, ms, us, ns "
                "or a strptime pattern",
            )
        # Whole microseconds make one moment the same number in every notation.
        seconds = np.round(values * scale_us) / 1e6
        block.refuse_times(
            np.abs(seconds) > 1e11, f"is too large for {unit or 's'}; check {FORMAT_KEY}"
        )
        return seconds

    def _from_dates(self, block: Block) -> Doubles:
        moments = self.dates.read(block)
        self._with_seconds[block.source] += int(moments.has_seconds.sum())
        if not moments.has_seconds[0]:
            self._without_seconds.setdefault(block.source, block.time_at(0))
        self._remember(_CLOCK, block, ~moments.has_date)
        self._remember(_OFFSET, block, moments.has_offset)
        return self._from_local(block, moments.microseconds, moments.has_date & ~moments.has_offset)

    def _from_local(self, block: Block, microseconds: Integers, local: Mask) -> Doubles:
        self._remember(_LOCAL, block, local)
        if not self._timezone or not local.any() or self.dates.in_doubt:
            return microseconds / 1e6
        on_clock = pa.array(microseconds, pa.timestamp("us"))
        early, late = (
            pc.assume_timezone(on_clock, self._timezone, ambiguous=side, nonexistent=side)
            .cast(pa.int64())
            .to_numpy()
            for side in ("earliest", "latest")
        )
        # Arrow puts a skipped time just before or just after the change.
        block.refuse_times(
            local & (late - early == 1),
            f"does not exist in {self._timezone}, whose clocks skip it; check {TIMEZONE_KEY}",
        )
        return np.where(local, np.where(early == late, early / 1e6, np.nan), microseconds / 1e6)

    def _remember(self, kind: str, block: Block, rows: Mask) -> None:
        if kind not in self._kinds and rows.any():
            self._kinds[kind] = block.time_at(int(rows.argmax()))


def _unit(time_format: str) -> str:
    name = re.sub(r"[\s_-]+", " ", time_format.strip().lower())
    name = {"%s": "s", "seconds": "s", "milliseconds": "ms", "excel": _EXCEL}.get(name, name)
    if name not in _UNITS_US and name != _EXCEL:
        raise UserError(
            f"{FORMAT_KEY} is {time_format!r}; give a strptime pattern such as "
            f"'%d/%m/%Y %H:%M:%S', or one of {', '.join(_UNITS_US)}, {_EXCEL}"
        )
    return name


def _check_timezone(timezone: str) -> None:
    try:
        ZoneInfo(timezone)
        pc.assume_timezone(pa.array([0], pa.timestamp("us")), timezone)
    except (KeyError, ValueError, OSError):
        raise UserError(
            f"{TIMEZONE_KEY} is {timezone!r}; give an IANA name such as Europe/Rome or UTC"
        ) from None
