"""The files by which a command continues after an interruption: its settings and its arrays."""

import io
import json
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import numpy as np

from dtmarl.errors import UserError
from dtmarl.storage.outputs import write_atomically

Parsed = TypeVar("Parsed")


def write_record(file: Path, version: int, **values: Any) -> None:
    write_atomically(file, json.dumps({"format_version": version, **values}, indent=2) + "\n")


def read_record(file: Path, version: int, parse: Callable[[dict[str, Any]], Parsed]) -> Parsed:
    try:
        saved = json.loads(file.read_bytes())
        if (found := saved["format_version"]) == version:
            return parse(saved)
    except (ValueError, KeyError, TypeError, UserError) as error:
        raise UserError(f"{file} is damaged: {error}") from None
    raise UserError(f"{file} has format {found}, but this dtmarl reads format {version}")


def save_arrays(file: Path, arrays: Mapping[str, Any]) -> None:
    content = io.BytesIO()
    np.savez_compressed(content, allow_pickle=False, **arrays)
    file.parent.mkdir(exist_ok=True)
    write_atomically(file, content.getvalue())


def load_arrays(file: Path) -> dict[str, Any]:
    """The arrays in `file`; none if it is damaged."""
    content = io.BytesIO(file.read_bytes())
    try:
        with np.load(content, allow_pickle=False) as saved:
            return dict(saved)
    except (BadZipFile, EOFError, TypeError, ValueError, zlib.error):
        return {}
