"""The finished pieces of a long job, from which it continues after an interruption."""

import io
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from dtmarl.runtime.progress import warn
from dtmarl.storage.outputs import write_atomically


@dataclass(frozen=True)
class Chunks:
    """A folder with a file of arrays for each chunk. Reading one runs no code from it."""

    folder: Path
    inputs: Mapping[str, Mapping[str, Any]]  # by name: the values that a chunk is computed from

    def save(self, name: str, arrays: Mapping[str, Any]) -> None:
        content = io.BytesIO()
        np.savez_compressed(content, allow_pickle=False, **{**arrays, **self.inputs[name]})
        self.folder.mkdir(exist_ok=True)
        write_atomically(self.folder / f"{name}.npz", content.getvalue())

    def load(self, name: str) -> dict[str, Any] | None:
        """The chunk, if it is undamaged and was computed from the same inputs."""
        if not (file := self.folder / f"{name}.npz").exists():
            return None
        try:
            with np.load(io.BytesIO(file.read_bytes()), allow_pickle=False) as saved:
                arrays = dict(saved)
        except (BadZipFile, EOFError, TypeError, ValueError, zlib.error):
            arrays = {}
        if all(np.array_equal(arrays.get(k, ()), each) for k, each in self.inputs[name].items()):
            return arrays
        warn(f"{file} is damaged or comes from other inputs, and will be computed again")
        return None
