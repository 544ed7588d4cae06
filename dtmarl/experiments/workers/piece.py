"""One piece of work: how it travels to a worker, what happens there, and what comes back."""

import io
import os
import pickle
import random
import socket
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, nullcontext, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from dtmarl.config.plugin_files import forget_plugin_files
from dtmarl.config.plugins import Digests, code_digests, code_problem
from dtmarl.errors import UserError
from dtmarl.network.scenario import Scenario


@dataclass(frozen=True)
class Reply:
    result: Any
    error: str | None
    printed: str
    warnings: list[str]  # Python's own


@dataclass(frozen=True)
class Surroundings:
    """What all pieces share, and what a user's code would find in the calling process."""

    scenario: Scenario
    code: Digests
    folder: Path
    import_path: list[str]
    generators: tuple[Any, Any]  # Python's and NumPy's global ones

    @classmethod
    def here(cls, scenario: Scenario, code: list[tuple[str, str]]) -> Self:
        digests = code_digests([*scenario.code.items(), *code])
        generators = random.getstate(), np.random.get_state()  # noqa: NPY002
        return cls(scenario, digests, Path.cwd(), list(sys.path), generators)

    @contextmanager
    def entered(self) -> Iterator[None]:
        sys.path += [each for each in self.import_path if each not in sys.path]
        forget_plugin_files()  # so that no piece depends on those that its worker had before
        with chdir(self.folder) if os.access(self.folder, os.X_OK) else nullcontext():
            with silenced():  # the calling process has shown what importing them prints
                if problem := code_problem(self.code):
                    raise UserError(
                        f"the Ray node {socket.gethostname()} {problem}; or leave out ray.cpus "
                        "and ray.address"
                    )
            random.setstate(self.generators[0])
            np.random.set_state(self.generators[1])  # noqa: NPY002
            yield


def pack(value: Any, scenario: Scenario) -> bytes:
    """`value` without its copy of `scenario`, which may hold a large trace and is sent once."""

    class Packer(pickle.Pickler):
        def persistent_id(self, part: Any) -> str | None:
            return "scenario" if part is scenario else None

    packed = io.BytesIO()
    Packer(packed).dump(value)
    return packed.getvalue()


def perform(surroundings: bytes, function: Callable[..., Any], *arguments: Any) -> Reply:
    """Make a piece's call, in a worker. Arguments that are `bytes` come from `pack`."""
    printed, result, error = io.StringIO(), None, None
    with _captured(printed) as raised:
        try:
            around: Surroundings = pickle.loads(surroundings)
            with around.entered():
                with silenced():
                    unpacked = [_unpack(each, around.scenario) for each in arguments]
                result = function(*unpacked)
        except UserError as mistake:
            error = str(mistake)
        except (Exception, SystemExit):
            error = f"a Ray worker on {socket.gethostname()} failed:\n{traceback.format_exc()}"
    texts = [warnings.formatwarning(w.message, w.category, w.filename, w.lineno) for w in raised]
    return Reply(result, error, printed.getvalue(), texts)


@contextmanager
def silenced() -> Iterator[None]:
    """For repeating something whose output has been shown."""
    with _captured(io.StringIO()):
        yield


@contextmanager
def _captured(printed: io.StringIO) -> Iterator[list[warnings.WarningMessage]]:
    with redirect_stdout(printed), redirect_stderr(printed):  # noqa: SIM117
        with warnings.catch_warnings(record=True) as raised:
            yield raised


def _unpack(argument: Any, scenario: Scenario) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, name: Any) -> Scenario:
            return scenario

    return Unpacker(io.BytesIO(argument)).load() if isinstance(argument, bytes) else argument
