"""Users' own classes, named in a setting as `module:Class` or `path/to/file.py:Class`."""

import hashlib
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from types import ModuleType
from typing import Any

from dtmarl.errors import UserError
from dtmarl.storage.paths import user_path

_imported: dict[Path, ModuleType] = {}


def load_plugin(name: str, key: str) -> Any:
    """The object called `name`. `key` is the setting it came from, for messages."""
    where, _, attribute = name.rpartition(":")
    if not where or not attribute.isidentifier():
        raise UserError(
            f"{key}={name} is not built in, nor of the form module:Class or file.py:Class"
        )
    if where.endswith(".py"):
        if (module := _import_file(user_path(where))) is None:
            raise UserError(f"{key}={name}: no file {user_path(where)}")
    else:
        try:
            module = importlib.import_module(where)
        except ModuleNotFoundError as error:
            raise UserError(f"{key}={name}: {error}") from None
    if not hasattr(module, attribute):
        raise UserError(f"{key}={name}: {where} has no {attribute}")
    return getattr(module, attribute)


@contextmanager
def blamed(setting: str, when: str) -> Iterator[None]:
    """Around a call to a user's code: report what it raises under its `setting`, `key=name`."""
    try:
        with redirect_stdout(sys.stderr):  # what it prints is not a result
            yield
    except Exception as error:
        if isinstance(error, UserError) and str(error).startswith(setting):
            raise
        if isinstance(error, ValueError) and "read-only" in str(error):
            problem = f"writes into its inputs{_place(error)}; work on a .copy()"
        else:
            problem = f"raised {type(error).__name__} {when}{_place(error)}: {error}"
        raise UserError(f"{setting} {problem}") from error


def _place(error: Exception) -> str:
    """The last line that ran outside our own modules and NumPy's."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("dtmarl", "numpy", "contextlib", "importlib"):
            return f" ({frame.f_code.co_filename}, line {line})"
    return ""


def source_digest(name: str) -> str | None:
    """A hash of the file in `file.py:Class`, whatever its line ends. A module has none."""
    where = name.rpartition(":")[0]
    if not where.endswith(".py") or not user_path(where).is_file():
        return None
    return hashlib.sha256(user_path(where).read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def forget_plugin_files() -> None:
    """Have files imported anew, because in a notebook they are edited between calls."""
    _imported.clear()


def _import_file(path: Path) -> ModuleType | None:
    if path in _imported or not path.is_file():
        return _imported.get(path)
    spec = importlib.util.spec_from_file_location(f"dtmarl_plugin_{path.stem}", path)
    assert spec is not None  # true of every .py file
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    # Not from cached bytecode, which misses an edit of equal length within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    _imported[path] = module
    return module
