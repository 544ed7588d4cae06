"""The optional columns of a table: server speeds and capacities, and devices' data sizes."""

import re
from difflib import get_close_matches

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.tables.numbers import Numbers, refuse_non_numbers
from dtmarl.inputs.tables.rows import Batch, Row, equals
from dtmarl.inputs.tables.titles import Column, only, words_of
from dtmarl.network.batch import Floats
from dtmarl.runtime.progress import warn

# "frequency" alone is absent on purpose: in a site register it is the radio carrier's.
_QUANTITIES = {
    "cpu_hz": r"(server )?cpu( speed| freq| frequency| clock)?|(server |compute )?speed",
    "capacity": r"(server |twin )?capacity( twins)?|max twins",
    "history_bits": r"(history|historical)( data)?( size)?",
    "update_bits": r"update( data)?( size)?",
}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "ki": 2.0**10, "mi": 2.0**20, "gi": 2.0**30}
_EXAMPLES = {"cpu_hz": "cpu_ghz", "history_bits": "history_mbit", "update_bits": "update_mbit"}
# For each quantity, the words that suggest that a column was meant to hold it.
_HINTS = {
    "stations": {"cpu_hz": "cpu speed", "capacity": "capacity"},
    "devices": {"history_bits": "history data", "update_bits": "update data"},
}
# Wide enough for any real value, and narrow enough to catch gigahertz in a column of hertz.
_RANGES = {
    "cpu_hz": (1e6, 1e15),
    "capacity": (0, 1e9),
    "history_bits": (0, 1e15),
    "update_bits": (0, 1e15),
}


def quantity_columns(header: Row, first: Row, side: str) -> dict[str, Column]:
    """The optional columns of "stations" or "devices", by their names in `Layout`.

    `first` is the first row of data. An ignored column gets a warning only if it is numeric there.
    """
    found: dict[str, list[Column]] = {}
    for position, title in enumerate(header.cells):
        words = words_of(title)
        numeric = bool(re.fullmatch(r"[\d.,eE+ ]+(\w*(Hz|bit|B))?", first.cell(position)))
        for key, hint in _HINTS[side].items():
            scale = _scale(key, title, header)
            if scale is not None:
                found.setdefault(key, []).append(Column(position, title, scale))
            elif numeric and re.fullmatch(_QUANTITIES[key], " ".join(words)):
                raise UserError(
                    f"{header.where}: the column {title!r} needs a unit in its header, as in "
                    f"{_EXAMPLES[key]}; give it another name to have it ignored"
                )
            elif numeric and any(get_close_matches(word, hint.split(), 1, 0.8) for word in words):
                warn(
                    f"{header.source}: ignoring the column {title!r}; "
                    f"to use it, name it like {_EXAMPLES.get(key, key)}"
                )
    return {key: only(columns, key, header) for key, columns in found.items()}


def read_quantity(batch: Batch, key: str, column: Column, numbers: Numbers) -> Floats:
    """A column's values in the key's unit. Empty cells give NaN."""
    scale = column.scale or 1
    cells = batch.cells[column.position]
    values = numbers.read(batch, column.position, column.title) * scale
    refuse_non_numbers(batch, column.position, column.title, np.isnan(values) & ~equals(cells, ""))
    low, high = _RANGES[key]
    whole = key == "capacity"
    wrong = (values < low) | (values > high) | (whole & (values % 1 > 0))
    if wrong.any():
        index = int(wrong.argmax())
        raise UserError(
            f"{batch.where(index)}: {column.title} is {cells[index]}, but must be a "
            f"{'whole ' * whole}number from {low / scale:g} to {high / scale:g}"
        )
    return values


def _scale(key: str, title: str, header: Row) -> float | None:
    """The factor from the header's unit to the key's, if the header names that quantity."""
    if key == "capacity":
        return 1.0 if re.fullmatch(_QUANTITIES[key], " ".join(words_of(title))) else None
    match = re.fullmatch(r"(.*?)(ki|mi|gi|k|m|g|)(hz|bits?|bytes?|b)[\W_]*", title, re.IGNORECASE)
    if not match or (match[3].lower() == "hz") != (key == "cpu_hz"):
        return None
    name, prefix, unit = match.groups()
    if not re.fullmatch(_QUANTITIES[key], " ".join(words_of(name)).removesuffix(" in")):
        return None
    if unit.lower() == "b" and (unit == "b" or title.isupper()):
        raise UserError(
            f"{header.where}: {title!r} could be in bits or in bytes; "
            f"write {prefix}bit or {prefix}byte"
        )
    return _PREFIXES[prefix.lower()] * (8 if unit.lower() in ("b", "byte", "bytes") else 1)
