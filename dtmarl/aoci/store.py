"""A sweep's folder: its settings, and each batch as soon as it is finished."""

import io
import json
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from zipfile import BadZipFile

import numpy as np

from dtmarl.aoci.grid import GridResult, batch_points
from dtmarl.aoci.settings import Sweep
from dtmarl.errors import UserError
from dtmarl.outputs import write_atomically
from dtmarl.progress import warn

FORMAT_VERSION = 1
SETTINGS_FILE = "aoci.json"
_BATCHES = "batches"


@dataclass(frozen=True)
class SweepFolder:
    """It holds no path and no pickle, so it can be moved and need not be trusted."""

    path: Path
    sweep: Sweep
    batch_points: int

    @classmethod
    def open(cls, path: Path) -> Self:
        file = path / SETTINGS_FILE
        try:
            saved = json.loads(file.read_bytes())
            if (version := saved["format_version"]) == FORMAT_VERSION:
                size = max(int(saved["batch_points"]), 1)
                return cls(path, Sweep.parse(saved["settings"]), size)
        except (ValueError, KeyError, TypeError) as error:
            raise UserError(f"{file} is damaged: {error}") from None
        raise UserError(
            f"{file} has format version {version}, but this dtmarl reads version {FORMAT_VERSION}"
        )

    @classmethod
    def create_or_continue(cls, path: Path, sweep: Sweep) -> Self:
        settings = sweep.model_dump(mode="json")
        if (path / SETTINGS_FILE).exists():
            folder = cls.open(path)
            if changes := list(differences(folder.sweep.model_dump(mode="json"), settings)):
                raise UserError(
                    f"{path} holds a sweep with other settings ({'; '.join(changes)}). "
                    "Choose another out=, or continue it with dtmarl resume"
                )
            return folder
        for name in (_BATCHES, "results.csv"):
            if (path / name).exists():
                raise UserError(f"{path} already holds {name} but no sweep; choose another out=")
        size = batch_points(sweep, sweep.checked_model())
        saved = {"format_version": FORMAT_VERSION, "batch_points": size, "settings": settings}
        write_atomically(path / SETTINGS_FILE, json.dumps(saved, indent=2) + "\n")
        return cls(path, sweep, size)

    @property
    def starts(self) -> range:
        """The first point of each batch."""
        return range(0, self.sweep.points, self.batch_points)

    def save(self, start: int, result: GridResult) -> None:
        content = io.BytesIO()
        np.savez_compressed(content, **vars(result))
        self._file(start).parent.mkdir(exist_ok=True)
        write_atomically(self._file(start), content.getvalue())

    def finished(self) -> dict[int, GridResult]:
        """The batches that are whole, by their first point."""
        batches = {start: self._load(start) for start in self.starts if self._file(start).exists()}
        return {start: batch for start, batch in batches.items() if batch is not None}

    def _load(self, start: int) -> GridResult | None:
        content = io.BytesIO(self._file(start).read_bytes())
        try:
            with np.load(content, allow_pickle=False) as arrays:
                batch = GridResult(**arrays)
            expected = self.sweep.grid[:, start : start + self.batch_points]
            if np.array_equal([batch.p_s, batch.omega, batch.C], expected):
                return batch
        except (BadZipFile, EOFError, TypeError, ValueError, zlib.error):
            pass
        warn(f"{self._file(start)} is damaged, and will be computed again")
        return None

    def _file(self, start: int) -> Path:
        return self.path / _BATCHES / f"{start:06d}.npz"


def differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in new.items():
        if isinstance(value, Mapping):
            yield from differences(old[key], value, f"{prefix}{key}.")
        elif value != old.get(key):
            yield f"{prefix}{key} was {old.get(key)!s:.60}, now {value!s:.60}"
