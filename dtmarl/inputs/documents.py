"""JSON documents, one or many to a file, with the line on which each starts."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dtmarl.errors import UserError

_START = re.compile(r"\S")


def json_documents(text: str, path: str | Path) -> Iterator[tuple[int, Any]]:
    """Each top-level value of `text` after its line number. A value may span lines."""
    decoder = json.JSONDecoder(object_pairs_hook=_without_duplicates)
    line, counted, end = 1, 0, 0
    while start := _START.search(text, end):
        line += text.count("\n", counted, start.start())
        counted = start.start()
        try:
            value, end = decoder.raw_decode(text, counted)
        except json.JSONDecodeError as error:
            place = f"line {error.lineno}, " * (error.lineno != line) + f"column {error.colno}"
            reason = error.msg.removesuffix(" at")
            raise UserError(f"{path}, line {line}: not valid JSON ({reason} at {place})") from None
        except (ValueError, RecursionError) as error:
            raise UserError(f"{path}, line {line}: {error}") from None
        yield line, value


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key {key} is given twice")
        values[key] = value
    return values
