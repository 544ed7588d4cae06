"""Angles spread over columns: degrees, minutes, seconds, and a letter for the hemisphere."""

import re
from typing import NamedTuple

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.degrees import AXES
from dtmarl.inputs.rows import Cell, Row, column_cells
from dtmarl.inputs.sites.columns import Column, angle_named, words_of
from dtmarl.inputs.sites.numbers import plain_numbers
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

    def plain_values(self, rows: list[Row]) -> Floats:
        """The angles that need no closer look. The others are NaN."""
        parts = [plain_numbers(column_cells(rows, column)) for column in self.parts]
        values = parts[0]
        if len(self.columns) > 1:
            usual = ~np.signbit(parts).any(axis=0)
            usual &= (np.array(parts[1:]) < 60).all(axis=0) & (np.array(parts[:-1]) % 1 == 0).all(0)
            size = sum(part / 60**place for place, part in enumerate(parts))
            values = np.where(usual, size, np.nan)
        if self.hemisphere is not None:
            signs: dict[Cell, float] = dict(zip(AXES[self.axis][0], (1.0, -1.0), strict=True))
            values *= [signs.get(cell, np.nan) for cell in column_cells(rows, self.hemisphere)]
        return values

    def cell(self, row: Row) -> Cell:
        """The angle as it would be written in one cell."""
        if len(self.columns) == 1:
            return row.cell(self.parts[0])
        cells = [row.cell(column) for column in self.columns]
        texts = [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]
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
    for position, title in enumerate(map(str, header.cells)):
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
    return [angles[0] for angles in found.values()]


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
    for column, title in enumerate(map(str, header.cells)):
        words = _words(title)
        is_own = _axis(words) == angle.axis and column not in angle.parts
        is_titled = is_own or re.fullmatch(r"ns|ew|we|hemi(sphere)?", "".join(words))
        # Split angles are unsigned, so their column counts even if what it holds is then refused.
        is_needed = is_own and len(angle.parts) > 1 and _names_hemisphere(words)
        if is_needed or (is_titled and _holds_letters(sample, column, angle.axis)):
            named.append(column)
    sides = (max(angle.parts) + 1, min(angle.parts) - 1)
    return named, [each for each in sides if each >= 0 and _holds_letters(sample, each, angle.axis)]


def warn_of_lost_signs(angles: list[Angle], header: Row, sample: list[Row]) -> None:
    """Unsigned angles are read as east and north, which mirrors a map that is west or south."""
    has_letters = any(angle.hemisphere is not None for angle in angles)
    for angle, (usual, other) in zip(angles, (("east", "west"), ("north", "south")), strict=True):
        title = str(header.cell(angle.parts[0]))
        is_unsigned = angle.hemisphere is None and (angle.plain_values(sample) >= 0).all()
        if is_unsigned and (has_letters or other in words_of(title)):
            warn(f"{header.source}: {title!r} has no sign or letter, and is read as {usual}")


def refuse_lost_minutes(columns: list[Column], header: Row, sample: list[Row]) -> None:
    """Reading degrees without their minutes would move each position by up to 100 km."""
    if not all(_are_whole(sample, column.position) for column in columns):
        return
    for title in map(str, header.cells):
        words = _words(title)
        if all(title != column.title for column in columns) and (
            _axis(words) or any(len(word) > 1 and _part(word) == "minutes" for word in words)
        ):
            raise UserError(
                f"{header.where}: degrees and minutes seem to be in separate columns; name them "
                "lat_deg, lat_min, lat_sec and lat_dir, and the same for lon"
            )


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


def _holds_letters(sample: list[Row], column: int, axis: str) -> bool:
    # O is west in French and Spanish but east in German. It marks the column, and is then refused.
    known = {*_LETTERS[axis], *["O"] * (axis == "longitude")}
    cells = [str(cell).upper() for cell in column_cells(sample, column) if cell != ""]
    return sum(cell in known for cell in cells) > 0.6 * len(cells)


def _are_whole(sample: list[Row], column: int) -> bool:
    values = plain_numbers([str(cell).rstrip("°º") for cell in column_cells(sample, column)])
    values = values[~np.isnan(values)]
    return len(values) > 0 and np.mean(values % 1 == 0) > 0.9
