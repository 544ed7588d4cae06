"""The warnings when a policy's use does not fit its training. It needs no torch."""

from typing import Any

from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.learned.coverage import (
    constants,
    meets_its_training,
    objective_of,
    other_objective,
    outside,
    sizes,
)
from dtmarl.runtime.progress import warn


def warn_of_training(trained: Any, name: str) -> None:
    done, planned = trained.iterations
    if done < planned and trained.origin == "latest":
        warn(f"{name} is from an unfinished run: {done} of {planned} iterations")
    if trained.collapse:
        warn(f"{name} is from a run that collapsed: {trained.collapse}")


class Fit:
    """Warns, once, if a policy's training is unfinished or was for something else."""

    def __init__(self, trained: Any, scenario: Scenario, name: str) -> None:
        """`trained` has the fields of a `SavedPolicy`, apart from its network."""
        self._coverage, self._name = trained.coverage, name
        warn_of_training(trained, name)
        is_unknown = trained.origin == "checkpoint" and not trained.coverage
        if not is_unknown and (how := other_objective(trained.objective, objective_of(scenario))):
            warn(f"{name} is used under another objective: {how}")
        if meets_its_training(trained.coverage, scenario):
            warn(
                f"with scenario.trace_split={list(scenario.trace_split)}, {name} is evaluated on "
                "a part of the trace that it was trained on"
            )
        self._warn_outside(constants(scenario))
        self._has_warned_of_size = False

    def check_size(self, snapshot: Snapshot) -> None:
        if not self._has_warned_of_size:
            size = sizes(snapshot.devices, snapshot.capacity[0].tolist())
            self._has_warned_of_size = self._warn_outside(size)

    def _warn_outside(self, values: dict[str, Any]) -> bool:
        if phrases := outside(self._coverage, values):
            warn(f"{self._name} is used outside its training: {', '.join(phrases)}")
        return bool(phrases)
