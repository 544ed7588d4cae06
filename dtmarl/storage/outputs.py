"""Writing results: output folders, atomic files and CSV tables."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from dtmarl.errors import UserError
from dtmarl.storage.paths import user_path

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:/")

_guards: dict[Path, Callable[[], None] | None] = {}


def is_uri(text: str) -> bool:
    """Whether `text` starts with `scheme:/`. `Path` and shells may drop the second slash."""
    return bool(_URI.match(text))


def output_folder(out: str | None, command: str) -> Path:
    """Create the folder named by `out=`, or else a new one under `runs/`."""
    if out is not None:
        if is_uri(out):
            raise UserError(f"out={out} must be a folder: only `dtmarl train` writes to a URI")
        folder = user_path(out)
        if folder.exists() and not folder.is_dir():
            raise UserError(f"out={out} is a file, not a folder")
        folder.mkdir(parents=True, exist_ok=True)
        return folder
    name = f"{command}-{datetime.now():%Y%m%d-%H%M%S}"
    attempts = count(2)
    folder = user_path("runs") / name
    while True:
        try:
            folder.mkdir(parents=True)
            return folder
        except FileExistsError:
            folder = folder.with_name(f"{name}-{next(attempts)}")


@contextmanager
def guarded(folder: Path, guard: Callable[[], None] | None) -> Iterator[None]:
    """Call `guard` before any file under `folder` is replaced. It raises to prevent that."""
    _guards[folder] = guard
    try:
        yield
    finally:
        _guards.pop(folder, None)


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` in one step: a crash or a full disk leaves the old file whole."""
    _ask_guards(path)
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        _ask_guards(path)  # again, as writing may have taken long
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def _ask_guards(path: Path) -> None:
    for guard in filter(None, map(_guards.get, path.parents)):
        guard()


def write_csv(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows under the union of their keys. `None` and missing values are left empty."""
    write_atomically(path, csv_text(rows))


def csv_text(rows: Iterable[Mapping[str, Any]]) -> str:
    rows = list(rows)
    text = io.StringIO()
    columns = list(dict.fromkeys(key for row in rows for key in row))
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_text, columns))
    writer.writerows([_as_text(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def style_for(scores: Iterable[float]) -> str:
    """Four decimals, or four significant digits where those would show too few."""
    return ".3e" if 0 < max(map(abs, scores)) < 0.01 else ".4f"


def _as_text(value: Any) -> Any:
    """Keep a spreadsheet from running text, such as a policy's name, as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
