"""A run's checkpoints: one safetensors file each, written atomically, the last few kept."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dtmarl.errors import UserError
from dtmarl.runtime.progress import warn
from dtmarl.storage.paths import CHECKPOINTS
from dtmarl.storage.tensor_file import Arrays, DamagedFileError, read_tensors, write_tensors

_KIND = "checkpoint"
_VERSION = 1

Row = dict[str, float]


@dataclass(frozen=True)
class Checkpoint:
    """All training state. Schedules and random numbers follow from the seed and `iteration`."""

    iteration: int
    metrics: list[Row]  # the rows of metrics.csv so far
    arrays: Arrays  # weights, target networks, optimisers, replay, and the best actor so far
    # Earlier releases lack these.
    best_iteration: int | None = None
    layout: dict[str, Any] = field(default_factory=dict)  # the actor's, for use as a policy
    sampled: Row = field(default_factory=dict)  # `Trainer.sampled`


def save_checkpoint(run_folder: Path, checkpoint: Checkpoint, keep: int) -> None:
    folder = run_folder / CHECKPOINTS
    folder.mkdir(exist_ok=True)
    path = folder / f"{checkpoint.iteration:08d}.safetensors"
    header: dict[str, Any] = {"iteration": checkpoint.iteration, "metrics": checkpoint.metrics}
    header |= {"best_iteration": checkpoint.best_iteration, "actor": checkpoint.layout}
    header |= {"sampled": checkpoint.sampled}
    write_tensors(path, _KIND, _VERSION, header, checkpoint.arrays)
    # Only now is it safe to let old ones go. Later ones are damaged, and must not count as kept.
    paths = _paths(run_folder)
    newest = paths.index(path) + 1
    for old in (*paths[:newest][:-keep], *paths[newest:]):
        old.unlink()


def latest_checkpoint(run_folder: Path) -> Checkpoint | None:
    """The newest checkpoint that is whole, or `None` if the run has not saved one yet."""
    for partial in (run_folder / CHECKPOINTS).glob(".*.partial"):
        warn(f"the run was killed while saving {partial.name[1:].removesuffix('.partial')}")
        partial.unlink()
    paths = _paths(run_folder)
    for path in reversed(paths):
        try:
            header, arrays = read_tensors(path, _KIND, _VERSION)
            later = header.get("best_iteration"), header.get("actor", {}), header.get("sampled", {})
            return Checkpoint(header["iteration"], header["metrics"], arrays, *later)
        except DamagedFileError as error:
            warn(f"{error}; trying an earlier checkpoint")
    if paths:
        raise UserError(f"every checkpoint in {run_folder / CHECKPOINTS} is damaged")
    return None


def iteration_of(name: str) -> int | None:
    """The iteration in a checkpoint's file name; `None` for any other file."""
    stem, _, suffix = name.partition(".")
    return int(stem) if stem.isdecimal() and suffix == "safetensors" else None


def _paths(run_folder: Path) -> list[Path]:
    found = (run_folder / CHECKPOINTS).glob("*")
    ours = (path for path in found if iteration_of(path.name) is not None)
    return sorted(ours, key=lambda path: int(path.stem))
