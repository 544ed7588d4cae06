"""A sweep in its folder: its settings, and each batch as soon as a Ray task has finished it."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from dtmarl.aoci.settings import Sweep
from dtmarl.aoci.sweep.grid import GridResult, batch_points, solve_batch
from dtmarl.config.repeated import begin_or_repeat
from dtmarl.runtime.tasks import Job, map_jobs
from dtmarl.storage.chunks import Chunks
from dtmarl.storage.folders import AOCI


@dataclass(frozen=True)
class SweepFolder:
    """The folder stores no path, so it can be moved. The caller holds its lock."""

    path: Path
    sweep: Sweep
    batch_points: int

    @classmethod
    def open(cls, path: Path) -> Self:
        return AOCI.read(
            path, lambda x: cls(path, Sweep.parse(x["settings"]), max(int(x["batch_points"]), 1))
        )

    @classmethod
    def create_or_continue(cls, path: Path, sweep: Sweep, given: Collection[str]) -> Self:
        begin_or_repeat(
            path, AOCI, sweep, given, batch_points=batch_points(sweep, sweep.checked_model())
        )
        return cls.open(path)

    @property
    def batches(self) -> Chunks:
        """Each is named by its first point."""
        grid, size = self.sweep.grid, self.batch_points
        inputs = {
            f"{start:06d}": dict(zip(("p_s", "omega", "C"), grid[:, start:][:, :size], strict=True))
            for start in range(0, self.sweep.points, size)
        }
        return Chunks(self.path / "batches", inputs)

    def complete(self, session: AbstractContextManager[None]) -> GridResult:
        """The whole grid. Ray's `session` is entered only if a batch is missing."""
        batches = self.batches
        jobs = {
            name: Job(solve_batch_to_arrays, (self.sweep, int(name), len(own["C"])), len(own["C"]))
            for name, own in batches.inputs.items()
        }
        found = map_jobs("points", jobs, session, batches).values()
        return GridResult.concatenate([GridResult(**each) for each in found])


def solve_batch_to_arrays(sweep: Sweep, start: int, points: int) -> dict[str, Any]:
    return vars(solve_batch(sweep, start, start + points))
