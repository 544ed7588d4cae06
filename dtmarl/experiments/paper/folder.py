"""A reproduction's folder: its plan, and where each stage keeps its work."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from dtmarl.config.repeated import begin_or_repeat
from dtmarl.experiments.paper.plan import Plan
from dtmarl.inputs.kept_trace import keep_trace, restored
from dtmarl.network.batch import Floats
from dtmarl.storage.folders import REPRODUCTION

REPORT_FILE = "report.html"

Arrays = dict[str, Floats]


@dataclass(frozen=True)
class PaperFolder:
    """The folder stores no path to itself and no pickle, so it can be moved."""

    path: Path
    plan: Plan

    @classmethod
    def open(cls, path: Path) -> Self:
        plan = REPRODUCTION.read(path, lambda saved: Plan.parse(saved["settings"]))
        return cls(path, plan.replace(scenario=restored(plan.scenario, path)))

    @classmethod
    def create_or_continue(cls, path: Path, plan: Plan, given: Collection[str]) -> Self:
        if not REPRODUCTION.marks(path):  # the trace goes first: the record completes the folder
            REPRODUCTION.refuse_if_taken(path)
            keep_trace(plan.scenario, path)
        begin_or_repeat(path, REPRODUCTION, plan, given)
        return cls.open(path)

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
