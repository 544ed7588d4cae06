"""A reproduction's folder: its plan, and each chunk of work as soon as it is finished."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from dtmarl.config.repeated import Repeat, require_same
from dtmarl.errors import UserError
from dtmarl.experiments.paper.plan import Plan
from dtmarl.inputs.kept_trace import keep_trace, restored
from dtmarl.network.batch import Floats
from dtmarl.runtime.progress import warn
from dtmarl.storage.saved_work import load_arrays, read_record, save_arrays, write_record

FORMAT_VERSION = 1
PLAN_FILE = "reproduce.json"
REPORT_FILE = "report.html"
_SUBFOLDERS = ("training", "prices", "tradeoffs", "updates", "chunks")

Arrays = dict[str, Floats]


def is_reproduction(path: Path) -> bool:
    return (path / PLAN_FILE).is_file()


@dataclass(frozen=True)
class PaperFolder:
    """The folder stores no path to itself and no pickle, so it can be moved."""

    path: Path
    plan: Plan
    given: Collection[str] = ()  # the keys that the first command set

    @classmethod
    def open(cls, path: Path) -> Self:
        def parse(saved: dict[str, Any]) -> tuple[Plan, list[str]]:
            return Plan.parse(saved["settings"]), list(saved.get("given", ()))

        plan, given = read_record(path / PLAN_FILE, FORMAT_VERSION, parse)
        return cls(path, plan.replace(scenario=restored(plan.scenario, path)), given)

    @classmethod
    def create_or_continue(cls, path: Path, plan: Plan, given: Collection[str]) -> Self:
        settings = plan.model_dump(mode="json")
        if is_reproduction(path):
            folder = cls.open(path)
            saved = folder.plan.model_dump(mode="json")
            require_same(path, "reproduction", [Repeat(saved, settings, {*given, *folder.given})])
            return folder
        # A job's log may lie here already, but other results must not be replaced or mixed in.
        for each in sorted(path.iterdir()):
            if each.suffix in (".csv", ".png", ".pdf", ".html") or each.name in _SUBFOLDERS:
                raise UserError(
                    f"{path} already holds {each.name} but no reproduction; choose another out="
                )
        keep_trace(plan.scenario, path)
        write_record(path / PLAN_FILE, FORMAT_VERSION, settings=settings, given=sorted(given))
        return cls(path, plan, given)

    @property
    def training(self) -> Path:
        return self.path / "training"

    @property
    def prices(self) -> Path:
        return self.path / "prices"

    @property
    def tradeoffs(self) -> Path:
        return self.path / "tradeoffs"

    def updates(self, change: float) -> Path:
        return self.path / "updates" / f"change_{change:g}"

    def save_chunk(self, name: str, fingerprint: str, arrays: Arrays) -> None:
        save_arrays(self._chunk(name), {"fingerprint": fingerprint, **arrays})

    def load_chunk(self, name: str, fingerprint: str) -> Arrays | None:
        """The chunk, if it is undamaged and was computed from the inputs with this fingerprint."""
        if not (file := self._chunk(name)).exists():
            return None
        arrays = load_arrays(file)
        if str(arrays.pop("fingerprint", None)) == fingerprint:
            return arrays
        problem = "comes from another policy or other settings" if arrays else "is damaged"
        warn(f"{file} {problem}, and will be computed again")
        return None

    def _chunk(self, name: str) -> Path:
        return self.path / "chunks" / f"{name}.npz"
