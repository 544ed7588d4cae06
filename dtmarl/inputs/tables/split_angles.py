"""Angles spread over columns: degrees, minutes, seconds, and a letter for the hemisphere."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.degrees import AXES, parse_degrees
from dtmarl.inputs.tables.coordinates import angle_named
from dtmarl.inputs.tables.numbers import decimal_numbers, sample_numbers
from dtmarl.inputs.tables.rows import Batch, Row, column_cells, equals
from dtmarl.inputs.tables.titles import Column, words_of
from dtmarl.network.batch import Floats
from dtmarl.runtime.progress import warn

_PARTS = {
    "degrees": r"d|g|dg|dd|deg|degr[ea]e?s?|grad(os|i)?|graus",
    "minutes": r"m|mm|mn|mins?|minut(e[sn]?|os|i)",
    "seconds": r"s|ss|sc|se[ckg]s?|second(e?s|i)?|sekunden?|segundos",
}
_HEMISPHERE = r"ns|ew|we|h|hemi?|hemisphere|dir|direction|ref|sign"
_RUN_TOGETHER = re.compile(
    rf"(latitude|longitude|lat|long|lon|lng)({'|'.join(_PARTS.values())}|{_HEMISPHERE})"
)
_LETTERS = {
    "latitude": {"N": "N", "NORTH": "N", "NORD": "N", "S": "S", "SOUTH": "S", "SUD": "S"},
    "longitude": {"E": "E", "EAST": "E", "EST": "E", "W": "W", "WEST": "W", "OUEST": "W"},
}


class Angle(NamedTuple):
    """The columns of one "latitude" or "longitude"."""

    axis: str
    parts: tuple[int, ...]  # degrees, then any minutes and seconds
    hemisphere: int | None = None

    @property
    def columns(self) -> tuple[int, ...]:
        return self.parts + (() if self.hemisphere is None else (self.hemisphere,))

    def read(self, batch: Batch) -> Floats:
        """The signed degrees in each row, or NaN."""
        if len(self.columns) == 1:
            return decimal_numbers(batch.cells[self.parts[0]], self._degrees)
        parts = np.array([decimal_numbers(batch.cells[column]) for column in self.parts])
        values = np.sum([part / 60**place for place, part in enumerate(parts)], axis=0)
        is_plain = (~np.signbit(parts) & np.isfinite(parts)).all(axis=0)
        is_plain &= (parts[1:] < 60).all(axis=0) & (parts[:-1] % 1 == 0).all(axis=0)
        if self.hemisphere is not None:
            plus, minus = (
                equals(batch.cells[self.hemisphere], each) for each in AXES[self.axis][0]
            )
            values, is_plain = np.where(minus, -values, values), is_plain & (plus | minus)
        others = [batch.cells[column].filter(~is_plain).to_pylist() for column in self.columns]
        values[~is_plain] = [self._degrees(self.text(each)) for each in zip(*others, strict=True)]
        return values

    def _degrees(self, text: str) -> float:
        try:
            return parse_degrees(text, self.axis)
        except ValueError:
            return math.nan

    def text(self, cells: Sequence[str]) -> str:
        """The angle as it would be written in one cell, from the cells in its columns."""
        texts = list(cells)
        if not any(texts[: len(self.parts)]):
            return ""
        if self.hemisphere is not None:
            letter = _LETTERS[self.axis].get(texts[-1].upper(), texts[-1])
            texts[-1:] = [letter] if letter or not texts[0].startswith(("-", "+")) else []
        # An empty part must not let the next one take its place.
        return " ".join(text or "?" for text in texts)


def split_angles(header: Row, sample: list[Row]) -> list[Angle]:
    """Longitude and latitude, if each has a column of minutes; else nothing."""
    groups: dict[tuple[str, str], dict[str, int]] = {}
    for position, title in enumerate(header.cells):
        words = _words(title)
        if (axis := _axis(words)) and not _names_hemisphere(words):
            rest = [word for word in words if not angle_named(word)]
            part = next(filter(None, map(_part, reversed(rest))), "whole")
            stem = " ".join(word for word in rest if _part(word) != part)
            groups.setdefault((axis, stem), {})[part] = position
    found: dict[str, list[Angle]] = {"longitude": [], "latitude": []}
    for (axis, _), group in groups.items():
        first = group.get("degrees", group.get("whole"))
        # Beside decimal degrees, `lat_min` is a minimum.
        if first is None or "minutes" not in group or not _are_whole(sample, first):
            continue
        further = [group[part] for part in ("minutes", "seconds") if part in group]
        found[axis].append(Angle(axis, (first, *further)))
    if not all(found.values()):
        return []
    if any(len(angles) > 1 for angles in found.values()):
        raise UserError(f"{header.where} has several positions in degrees and minutes; keep one")
    return with_hemispheres([angles[0] for angles in found.values()], header, sample)


def with_hemispheres(angles: list[Angle], header: Row, sample: list[Row]) -> list[Angle]:
    """Add the columns of N or S and E or W, without which west would be read as east."""
    named, beside = zip(*(_letter_columns(angle, header, sample) for angle in angles), strict=True)
    # Beside decimal degrees, a lone column of letters could be the way an antenna faces.
    is_sure = len(angles[0].parts) > 1 or all(map(max, named, beside))
    return [
        angle._replace(hemisphere=next(iter(titled + near * is_sure), None))
        for angle, titled, near in zip(angles, named, beside, strict=True)
    ]


def _letter_columns(angle: Angle, header: Row, sample: list[Row]) -> tuple[list[int], list[int]]:
    """Those whose title makes them the angle's hemisphere, and those that only stand beside it."""
    named = []
    for column, title in enumerate(header.cells):
        words = _words(title)
        is_own = _axis(words) == angle.axis and column not in angle.parts
        is_titled = is_own or re.fullmatch(r"ns|ew|we|hemi(sphere)?", "".join(words))
        # Split angles are unsigned, so their column counts even if what it holds is then refused.
        is_needed = is_own and len(angle.parts) > 1 and _names_hemisphere(words)
        if is_needed or (is_titled and holds_letters(sample, column, angle.axis)):
            named.append(column)
    sides = (max(angle.parts) + 1, min(angle.parts) - 1)
    return named, [each for each in sides if each >= 0 and holds_letters(sample, each, angle.axis)]


def warn_of_lost_signs(angles: list[Angle], header: Row, sample: list[Row]) -> None:
    """Unsigned angles are read as east and north, which mirrors a map that is west or south."""
    has_letters = any(angle.hemisphere is not None for angle in angles)
    for angle, (usual, other) in zip(angles, (("east", "west"), ("north", "south")), strict=True):
        title = header.cell(angle.parts[0])
        could_be_lost = angle.hemisphere is None and (has_letters or other in words_of(title))
        if could_be_lost and (sample_numbers(sample, angle.parts[0]) >= 0).all():
            warn(f"{header.source}: {title!r} has no sign or letter, and is read as {usual}")


def refuse_lost_minutes(columns: list[Column], header: Row, sample: list[Row]) -> None:
    """Reading degrees without their minutes would move each position by up to 100 km."""
    for title in set(header.cells) - {column.title for column in columns}:
        words = _words(title)
        is_part = _axis(words) or any(len(word) > 1 and _part(word) == "minutes" for word in words)
        if is_part and all(_are_whole(sample, column.position) for column in columns):
            raise UserError(
                f"{header.where}: degrees and minutes seem to be in separate columns; name them "
                "lat_deg, lat_min, lat_sec and lat_dir, and the same for lon"
            )


@lru_cache(maxsize=4096)
def _words(title: str) -> list[str]:
    text = re.sub(r"\b(n s|e w|w e)\b", lambda both: both[0][::2], " ".join(words_of(title)))
    return [part for word in text.split() for part in _apart(word)]


def _apart(word: str) -> tuple[str, ...]:
    match = None if angle_named(word) else _RUN_TOGETHER.fullmatch(word)
    return match.groups()[:2] if match else (word,)


def _axis(words: list[str]) -> str | None:
    return next(filter(None, map(angle_named, words)), None)


def _part(word: str) -> str | None:
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, word)), None)


def _names_hemisphere(words: list[str]) -> bool:
    return any(re.fullmatch(_HEMISPHERE, word) for word in words)


def holds_letters(sample: list[Row], column: int, axis: str) -> bool:
    # O is west in French and Spanish but east in German. It marks the column, and is then refused.
    known = {*_LETTERS[axis], *["O"] * (axis == "longitude")}
    cells = list(map(str.upper, filter(None, column_cells(sample, column))))
    return sum(map(known.__contains__, cells)) > 0.6 * len(cells)


def _are_whole(sample: list[Row], column: int) -> bool:
    values = sample_numbers(sample, column)
    values = values[~np.isnan(values)]
    return len(values) > 0 and np.mean(values % 1 == 0) > 0.9
