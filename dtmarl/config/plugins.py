"""Users' own classes, named in a setting as `module:Class` or `path/to/file.py:Class`."""

import ast
import hashlib
import importlib
import math
import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from dtmarl.config.entries import anchored
from dtmarl.config.plugin_files import PREFIX, import_file, is_imported, is_installed
from dtmarl.errors import UserError
from dtmarl.storage.paths import user_path


def absolute(name: str) -> str:
    """A plug-in's name that means the same in any directory."""
    return str(anchored("network", name, Path.cwd()))


def _absolute_policy(name: str) -> str:
    """A word that is no file stays as it is, since it may be a misspelt name."""
    is_word = name.isidentifier() and not Path(name).exists()
    return name if is_word else str(anchored("policy", name, Path.cwd()))


def _savable(name: str, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_savable(name, each) for each in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {key: _savable(name, each) for key, each in value.items()}
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    raise ValueError(
        f"{name} holds {value!r:.60}, but only text, finite numbers, lists and dicts with text "
        "keys can be saved; set it inside your own code"
    )


PluginName = Annotated[str, AfterValidator(absolute)]
PolicyName = Annotated[str, AfterValidator(_absolute_policy)]
PluginNames = Annotated[tuple[PluginName, ...], BeforeValidator(lambda given: given or ())]
Kwargs = Annotated[
    dict[str, Any], AfterValidator(lambda given: {k: _savable(k, v) for k, v in given.items()})
]
"""A plug-in's arguments. Runs are trained from their config.yaml, so that must hold them."""


def load_plugin(name: str, key: str) -> Any:
    """The object called `name`. `key` is the setting it came from, for messages."""
    where, _, attribute = name.rpartition(":")
    if not where or not attribute.isidentifier():
        raise UserError(
            f"{key}={name} is not built in, nor of the form module:Class or file.py:Class"
        )
    is_file = where.endswith(".py")
    if is_file and not user_path(where).is_file() and not is_imported(user_path(where)):
        raise UserError(f"{key}={name}: no file {user_path(where)}")
    try:
        module = import_file(user_path(where)) if is_file else importlib.import_module(where)
    except ModuleNotFoundError as error:
        hint = f"{_place(error)}; install it, or put it beside {where}" * is_file
        raise UserError(f"{key}={name}: {error}{hint}") from None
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
        raise blame(error, setting, when) from error


def blame(error: Exception, setting: str, when: str) -> UserError:
    if isinstance(error, ValueError) and "read-only" in str(error):
        return UserError(f"{setting} writes into its inputs{_place(error)}; work on a .copy()")
    return UserError(f"{setting} raised {type(error).__name__} {when}{_place(error)}: {error}")


def _place(error: Exception) -> str:
    """The last line that ran outside our own modules, NumPy's and torch's."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        module = frame.f_globals.get("__name__", "")
        is_ours = module.partition(".")[0] in (
            "dtmarl",
            "numpy",
            "torch",
            "contextlib",
            "importlib",
        )
        if module.startswith(PREFIX) or not is_ours:
            return f" ({frame.f_code.co_filename}, line {line})"
    return ""


def source_digest(name: str) -> str | None:
    """A hash of the file in `file.py:Class` and of those that it imports from beside it.

    Line ends do not count. A module has none.
    """
    where = name.rpartition(":")[0]
    if not where.endswith(".py") or not user_path(where).is_file():
        return None
    files = [Path(os.path.normpath(user_path(where)))]
    for file in files:  # which grows
        files += sorted(set(_imported_by(file, files[0].parent)) - set(files))
    sources = (file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    return hashlib.sha256(b"\0".join(sources)).hexdigest()


Digests = dict[tuple[str, str], str | None]
"""A hash of each plug-in's files, by its key and name."""


def code_digests(code: Iterable[tuple[str, str]]) -> Digests:
    digests = {}
    for key, name in code:
        with blamed(f"{key}={name}", "while it was imported"):
            load_plugin(name, key)
        file = getattr(sys.modules.get(name.rpartition(":")[0]), "__file__", None)
        digests[key, name] = source_digest(f"{file}:" if file else name)
    return digests


def code_problem(theirs: Digests) -> str | None:
    """How this machine's copy of a user's code falls short of another's, if it does."""
    try:
        ours = code_digests(theirs)
        if ours == theirs:
            return None
        key, name = next(each for each in ours if ours[each] != theirs[each])
        problem = f"has another version of {key}={name}"
    except UserError as error:
        problem = f"cannot load {error}"
    return (
        f"lacks your code: it {problem}. Give every node the same code under the same path, or "
        "install it there as a package and name it as module:Class"
    )


def _imported_by(file: Path, folder: Path) -> Iterator[Path]:
    """The files that the import statements in `file` reach from a plug-in's `folder`."""
    nodes: list[ast.AST] = []
    with suppress(SyntaxError, ValueError):  # importing the file reports these
        nodes += ast.walk(ast.parse(file.read_bytes()))
    for node in nodes:
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
        for alias in node.names:
            parts = f"{module}.{alias.name}".strip(".").split(".")
            if not level and is_installed(parts[0]):
                continue
            place = file.parent.joinpath(*[".."] * (level - 1)) if level else folder
            for part in parts:
                place = Path(os.path.normpath(place / part))
                yield from filter(Path.is_file, [place.with_suffix(".py"), place / "__init__.py"])
