"""A sweep's folder: its settings, and each batch as soon as it is finished."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from dtmarl.aoci.settings import Sweep
from dtmarl.aoci.sweep.grid import GridResult, batch_points
from dtmarl.config.repeated import Repeat, require_same
from dtmarl.errors import UserError
from dtmarl.runtime.progress import warn
from dtmarl.storage.saved_work import load_arrays, read_record, save_arrays, write_record

FORMAT_VERSION = 1
SETTINGS_FILE = "aoci.json"
_BATCHES = "batches"


@dataclass(frozen=True)
class SweepFolder:
    """The folder stores no path and no pickle, so it can be moved and reading it runs no code."""

    path: Path
    sweep: Sweep
    batch_points: int
    given: Collection[str] = ()  # the keys that the first command set

    @classmethod
    def open(cls, path: Path) -> Self:
        def parse(saved: dict[str, Any]) -> tuple[Sweep, int, list[str]]:
            size = max(int(saved["batch_points"]), 1)
            return Sweep.parse(saved["settings"]), size, list(saved.get("given", ()))

        return cls(path, *read_record(path / SETTINGS_FILE, FORMAT_VERSION, parse))

    @classmethod
    def create_or_continue(cls, path: Path, sweep: Sweep, given: Collection[str]) -> Self:
        settings = sweep.model_dump(mode="json")
        if (path / SETTINGS_FILE).exists():
            folder = cls.open(path)
            saved = folder.sweep.model_dump(mode="json")
            require_same(path, "sweep", [Repeat(saved, settings, {*given, *folder.given})])
            return folder
        for name in (_BATCHES, "results.csv"):
            if (path / name).exists():
                raise UserError(f"{path} already holds {name} but no sweep; choose another out=")
        size = batch_points(sweep, sweep.checked_model())
        write_record(
            path / SETTINGS_FILE,
            FORMAT_VERSION,
            batch_points=size,
            settings=settings,
            given=sorted(given),
        )
        return cls(path, sweep, size, given)

    @property
    def starts(self) -> range:
        """The first point of each batch."""
        return range(0, self.sweep.points, self.batch_points)

    def save(self, start: int, result: GridResult) -> None:
        save_arrays(self._file(start), vars(result))

    def finished(self) -> dict[int, GridResult]:
        """The saved batches that are undamaged, by their first point."""
        batches = {start: self._load(start) for start in self.starts if self._file(start).exists()}
        return {start: batch for start, batch in batches.items() if batch is not None}

    def _load(self, start: int) -> GridResult | None:
        with suppress(TypeError, ValueError):
            batch = GridResult(**load_arrays(self._file(start)))
            expected = self.sweep.grid[:, start : start + self.batch_points]
            if np.array_equal([batch.p_s, batch.omega, batch.C], expected):
                return batch
        warn(f"{self._file(start)} is damaged, and will be computed again")
        return None

    def _file(self, start: int) -> Path:
        return self.path / _BATCHES / f"{start:06d}.npz"
