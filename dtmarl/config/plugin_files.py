"""Importing a user's file, and the files beside it, without touching `sys.path`.

Each folder becomes a package under this module, with the folder's path in its name. So two folders
may both have a `helper.py`, and any process that unpickles a plug-in's object can import its class.
"""

import builtins
import gc
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from urllib.parse import quote, unquote
from weakref import WeakValueDictionary

__path__: list[str] = []  # makes this a package, whose members `_Finder` provides

PREFIX = f"{__name__}."
_edition = 0  # in the packages' names, so that old objects keep their own classes


def import_file(path: Path) -> ModuleType:
    return import_module(_module_name(path))


def is_imported(path: Path) -> bool:
    """If so, a run can go on although the file has been moved."""
    return _module_name(path) in sys.modules


def forget_plugin_files() -> None:
    """Have files imported anew, because in a notebook they are edited between calls."""
    global _edition
    names = [name for name in list(sys.modules) if name.startswith(PREFIX)]
    if not any(name.startswith(f"{PREFIX}{_edition}-") for name in names):
        return
    _edition += 1
    # Pickle needs the modules of the objects that are still around. The others can go.
    in_use = WeakValueDictionary({name: sys.modules.pop(name) for name in names})
    for name in names:
        globals().pop(name.removeprefix(PREFIX), None)
    gc.collect()
    sys.modules.update(in_use)


def is_installed(name: str) -> bool:
    """Whether `import name` belongs to Python, dtmarl or a library, which no file may hide."""
    if name == "dtmarl" or name in sys.stdlib_module_names:
        return True
    origin = _usual_origin(name)
    return origin is not None and bool({"site-packages", "dist-packages"} & set(origin.parts))


def _module_name(path: Path) -> str:
    return f"{PREFIX}{_edition}-{_quoted(str(path.parent))}.{_quoted(path.stem)}"


def _usual_origin(name: str) -> Path | None:
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):
        return None
    places = [spec.origin, *(spec.submodule_search_locations or [])] if spec else []
    return next((Path(place).resolve() for place in places if place), None)


def _quoted(text: str) -> str:
    return quote(text, safe="", errors="surrogateescape").replace(".", "%2E")


def _unquoted(text: str) -> str:
    return unquote(text, errors="surrogateescape")


class _Import:
    """The `__import__` of one folder's files. It also serves imports inside their functions."""

    def __init__(self, package: ModuleType) -> None:
        self._package = package  # so any function of the folder keeps all its modules alive
        self._is_beside: dict[str, bool] = {}

    def __call__(
        self,
        name: str,
        globals: Mapping[str, Any] | None = None,
        locals: Mapping[str, Any] | None = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        top = name.partition(".")[0]
        if not level and top not in self._is_beside:
            self._is_beside[top] = self._finds_beside(top)
        if level or not self._is_beside[top]:
            return builtins.__import__(name, globals, locals, fromlist, level)
        return builtins.__import__(name, {"__package__": self._package.__name__}, {}, fromlist, 1)

    def _finds_beside(self, name: str) -> bool:
        if is_installed(name):
            return False
        spec = _Finder.find_spec(f"{self._package.__name__}.{name}", self._package.__path__)
        if spec is None:
            return False
        usual = _usual_origin(name)
        if spec.origin is None:  # any folder of that name, which Python too takes last
            return usual is None
        return usual != Path(spec.origin).resolve()  # else the caller shares that very module


class _Loader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        # Not from cached bytecode, which misses an edit of equal length within the same second.
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)

    def exec_module(self, module: ModuleType) -> None:
        package = sys.modules[PREFIX + self.name.removeprefix(PREFIX).partition(".")[0]]
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _Import(package)}
        super().exec_module(module)


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(PREFIX):
            return None
        parent, _, last = name.rpartition(".")
        if parent == __name__:
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = [_unquoted(last.partition("-")[2])]
            return spec
        for folder in path or []:
            # The file comes first, because a plug-in `a.py` may have a folder `a` beside it.
            for file in (f"{_unquoted(last)}.py", f"{last}/__init__.py"):
                if (source := Path(folder, file)).is_file():
                    return spec_from_file_location(name, source, loader=_Loader(name, str(source)))
        return PathFinder.find_spec(name, path)  # a compiled module, or a plain folder


sys.meta_path.insert(0, _Finder())
