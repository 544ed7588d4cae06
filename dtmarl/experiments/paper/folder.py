"""A reproduction's folder: its plan, and each chunk of work as soon as it is finished."""

import io
import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from zipfile import BadZipFile

import numpy as np

from dtmarl.aoci.store import differences
from dtmarl.errors import UserError
from dtmarl.experiments.paper.plan import Plan
from dtmarl.network.batch import Floats
from dtmarl.outputs import write_atomically
from dtmarl.progress import warn

FORMAT_VERSION = 1
PLAN_FILE = "reproduce.json"
REPORT_FILE = "report.html"
_SUBFOLDERS = ("training", "updates", "chunks")
_SHOWN_CHANGES = 5

Arrays = dict[str, Floats]


def is_reproduction(path: Path) -> bool:
    return (path / PLAN_FILE).is_file()


@dataclass(frozen=True)
class PaperFolder:
    """It holds no path to itself and no pickle, so it can be moved."""

    path: Path
    plan: Plan

    @classmethod
    def open(cls, path: Path) -> Self:
        file = path / PLAN_FILE
        try:
            saved = json.loads(file.read_bytes())
            if (version := saved["format_version"]) == FORMAT_VERSION:
                return cls(path, Plan.parse(saved["settings"]))
        except (ValueError, KeyError, TypeError, UserError) as error:
            raise UserError(f"{file} is damaged: {error}") from None
        raise UserError(f"{file} has format {version}, but this dtmarl reads {FORMAT_VERSION}")

    @classmethod
    def create_or_continue(cls, path: Path, plan: Plan) -> Self:
        settings = plan.model_dump(mode="json")
        if is_reproduction(path):
            folder = cls.open(path)
            if changes := list(differences(folder.plan.model_dump(mode="json"), settings)):
                raise UserError(
                    f"{path} holds a reproduction with other settings "
                    f"({'; '.join(changes[:_SHOWN_CHANGES])}). "
                    "Choose another out=, or continue it with dtmarl resume"
                )
            return folder
        # A job's log may lie here already, but other results must not be replaced or mixed in.
        for each in sorted(path.iterdir()):
            if each.suffix in (".csv", ".png", ".pdf", ".html") or each.name in _SUBFOLDERS:
                raise UserError(
                    f"{path} already holds {each.name} but no reproduction; choose another out="
                )
        saved = {"format_version": FORMAT_VERSION, "settings": settings}
        write_atomically(path / PLAN_FILE, json.dumps(saved, indent=2) + "\n")
        return cls(path, plan)

    @property
    def training(self) -> Path:
        return self.path / "training"

    def updates(self, change: float) -> Path:
        return self.path / "updates" / f"change_{change:g}"

    def save_chunk(self, name: str, fingerprint: str, arrays: Arrays) -> None:
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, fingerprint=fingerprint, **arrays)
        self._chunk(name).parent.mkdir(exist_ok=True)
        write_atomically(self._chunk(name), content.getvalue())

    def load_chunk(self, name: str, fingerprint: str) -> Arrays | None:
        """The chunk, if it is whole and was computed from the inputs with this fingerprint."""
        if not (file := self._chunk(name)).exists():
            return None
        try:
            with np.load(io.BytesIO(file.read_bytes()), allow_pickle=False) as saved:
                arrays = dict(saved)
            if str(arrays.pop("fingerprint")) == fingerprint:
                return arrays
            problem = "comes from another policy or other settings"
        except (BadZipFile, EOFError, KeyError, TypeError, ValueError, zlib.error):
            problem = "is damaged"
        warn(f"{file} {problem}, and will be computed again")
        return None

    def _chunk(self, name: str) -> Path:
        return self.path / "chunks" / f"{name}.npz"
