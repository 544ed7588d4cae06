"""Columns of numbers, with either decimal mark."""

import math
import re
from collections import defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dtmarl.errors import UserError
from dtmarl.inputs.numerals import readings
from dtmarl.inputs.traces.blocks import Block, Doubles, matches, to_mask

_POINTED = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_COMMA = r"[-+]?\d+,\d+"
PAIRS = (
    rf"(?i)^(?:SRID=\d+;)?POINT ?Z?M? ?\( *(?P<a>[^ ()]+) +(?P<b>[^ ()]+)(?: +{_POINTED})* *\)$",
    rf"^[(\[]? *(?P<a>{_POINTED})(?: *[;/|] *| *, +| +)(?P<b>{_POINTED}) *[)\]]?$",
    r"^[(\[]? *(?P<a>[-+]?\d+(?:\.\d+)?),(?P<b>[-+]?\d+(?:\.\d+)?) *[)\]]?$",
    rf"^[(\[]? *(?P<a>{_COMMA})(?: *[;/|,] *| +)(?P<b>{_COMMA}) *[)\]]?$",
)
"""The ways to write a position in one cell, for both Python and Arrow."""

_TWO_WAYS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([-+]?){_PART}"
    rf"(?:[°º] ?(?:{_PART}['\u2032] ?(?:{_PART}(?:\"|''|\u2033))?)?)? ?([NSEW]?)"
)


def plain_number(text: str) -> float:
    """The value if any mark is a decimal mark, or NaN."""
    return min(readings(text).values(), key=abs, default=math.nan)


def pair_of(text: str) -> tuple[float, float] | None:
    match = next(filter(None, (re.match(pattern, text) for pattern in PAIRS)), None)
    return (plain_number(match["a"]), plain_number(match["b"])) if match else None


def degrees(block: Block, cells: pa.Array, name: str) -> Doubles:
    """The "latitude" or "longitude". Neither reaches thousands, so any mark is a decimal mark."""
    values = _cast(cells)
    if values is None:
        values = _cast(pc.replace_substring(cells, ",", "."))
    if values is None:
        coded = cells.dictionary_encode()
        letters = "NS" if name == "latitude" else "EW"
        distinct = [_angle(text, letters) for text in coded.dictionary.to_pylist()]
        values = np.array(distinct)[coded.indices.to_numpy()]
    return _finite(values, block, cells, name)


class Numbers:
    """Reads metres and seconds, where `1,234` has two readings.

    The other numbers in its column decide, then those in the other columns, then what is usual
    with the delimiter. These may come later in the trace, and then `misread` turns true.
    """

    def __init__(self) -> None:
        self._marks: dict[str, set[str]] = defaultdict(set)
        self._doubts: dict[str, tuple[str, str, bool]] = {}  # mark used, example, is it usual

    def read(self, block: Block, cells: pa.Array, name: str) -> Doubles:
        mark, values = ".", _cast(cells)
        if values is None:
            mark, values = ",", _cast(pc.replace_substring(cells, ",", "."))
            if values is None or to_mask(pc.match_substring(cells, ".")).any():
                return self._one_by_one(block, cells, name)
        if self._marks[name] != {mark}:
            doubtful = matches(cells, _TWO_WAYS)
            if (to_mask(pc.match_substring(cells, mark)) & ~doubtful).any():
                self._marks[name].add(mark)
            if doubtful.any() and self._choose(block, cells, name, int(doubtful.argmax())) != mark:
                values = np.where(doubtful, np.round(values * 1000), values)
        elif name not in self._doubts and (doubtful := matches(cells, _TWO_WAYS)).any():
            self._choose(block, cells, name, int(doubtful.argmax()))
        return _finite(values, block, cells, name)

    @property
    def misread(self) -> bool:
        """Whether rows already read must be read again, with what is known now."""
        return any(
            len(marks := self._evidence(name)) == 1 and marks != {used}
            for name, (used, _, _) in self._doubts.items()
        )

    def start_again(self) -> None:
        self._doubts.clear()

    def refuse_doubts(self) -> None:
        for name, (_, example, usual) in self._doubts.items():
            marks = self._evidence(name)
            if len(marks) > 1 or not (marks or usual):
                raise UserError(
                    f"{example}, whose mark could be decimal or could group thousands; write the "
                    "numbers with one decimal mark, four decimals and no grouping"
                )

    def _evidence(self, name: str) -> set[str]:
        return self._marks[name] or set().union(*self._marks.values())

    def _choose(self, block: Block, cells: pa.Array, name: str, row: int) -> str:
        """The decimal mark for cells with two readings, of which `row` is the first."""
        text, marks = cells[row].as_py(), self._evidence(name)
        usual = "," if block.delimiter == ";" else "."
        mark = next(iter(marks)) if len(marks) == 1 else usual
        # In a column that also has 950, 1.200 may mean 1200. Not so if commas are the delimiter.
        is_usual = usual in text and (block.delimiter == "," or not matches(cells, r"-?\d+").any())
        if name not in self._doubts or (self._doubts[name][2] and not is_usual):
            used = self._doubts[name][0] if name in self._doubts else mark
            self._doubts[name] = (used, f"{block.where(row)}: {name} is {text!r}", is_usual)
        return mark

    def _one_by_one(self, block: Block, cells: pa.Array, name: str) -> Doubles:
        coded = cells.dictionary_encode()
        indices = coded.indices.to_numpy()
        found = [readings(text) for text in coded.dictionary.to_pylist()]
        self._marks[name].update(mark for each in found if len(each) == 1 for mark in each)
        doubtful = np.array([len(set(each.values())) > 1 for each in found])[indices]
        mark = self._choose(block, cells, name, int(doubtful.argmax())) if doubtful.any() else "."
        values = [each.get(mark, next(iter(each.values()), math.nan)) for each in found]
        return _finite(np.array(values)[indices], block, cells, name)


def _cast(cells: pa.Array) -> Doubles | None:
    try:
        cells[:64].cast(pa.float64())  # a cast that fails is slow, so fail on a few
        return cells.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None


def _finite(values: Doubles, block: Block, cells: pa.Array, name: str) -> Doubles:
    if (bad := ~np.isfinite(values)).any():
        row = int(bad.argmax())
        text = cells[row].as_py()
        raise UserError(f"{block.where(row)}: {name} is {text!r:.60}, which is not a number")
    return values


def _angle(text: str, letters: str) -> float:
    """`37,81 S` or `37°48'36"S` as signed degrees, or NaN."""
    if not math.isnan(value := plain_number(text)) or not (match := _ANGLE.fullmatch(text.upper())):
        return value
    letter, sign = match[1] + match[6], match[2]
    parts = [float(part.replace(",", ".")) for part in match.group(3, 4, 5) if part]
    if letter not in ("", *letters) or (letter and sign) or any(part >= 60 for part in parts[1:]):
        return math.nan
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if sign == "-" or letter == letters[1] else size
