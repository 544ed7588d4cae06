"""What a policy was trained for, and warnings where it is used otherwise. It needs no torch."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from dtmarl.config.plugins import source_digest
from dtmarl.network.layout import TableKeys
from dtmarl.network.scenario import TERM_KEYS, Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.network.trace import Trace
from dtmarl.runtime.progress import warn

Coverage = dict[str, list[Any]]
"""For each constant, the lowest and highest value seen in training."""

# These leave a slot's problem and its future as they are, or are covered through other values.
_IRRELEVANT = {
    "devices", "stations", "layout", "episode_slots", "twin_cost", "discount", "area_width_m",
    "area_height_m", "capacity", "capacity_factor", "mobility", "trace_split",
    *TableKeys.model_fields,
    *TERM_KEYS, *chain(*TERM_KEYS.values()),  # `objective_of` records these
}  # fmt: skip
_DYNAMICS = {"slot_s", "speed_min_mps", "speed_max_mps", "cpu_correlation"}
# These get a tolerance: real data never matches them exactly, and small differences do no harm.
_ROUGH = {
    "stations_per_km2", "seats_per_device", "speed_min_mps", "speed_max_mps", "cpu_min_hz",
    "cpu_max_hz", "history_min_bits", "history_max_bits", "update_min_bits", "update_max_bits",
}  # fmt: skip
_TOLERANCE = 0.1


def coverage_of(scenarios: Sequence[Scenario]) -> Coverage:
    """The first of `scenarios` is the run's own."""
    seen = [_constants(each) | _sizes(each.devices, each.capacities) for each in scenarios]
    coverage = {
        key: [extreme(each[key] for each in seen if key in each) for extreme in (min, max)]
        for key in seen[0]
    }
    if isinstance(trace := scenarios[0].layout.trace, Trace):
        coverage[_trace_key(trace)] = [0, scenarios[0].trace_split[0]]
    return coverage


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
        if _meets_its_training(trained.coverage, scenario):
            warn(
                f"with scenario.trace_split={list(scenario.trace_split)}, {name} is evaluated on "
                "a part of the trace that it was trained on"
            )
        self._warn_outside(_constants(scenario))
        self._has_warned_of_size = False

    def check_size(self, snapshot: Snapshot) -> None:
        if not self._has_warned_of_size:
            size = _sizes(snapshot.devices, snapshot.capacity[0].tolist())
            self._has_warned_of_size = self._warn_outside(size)

    def _warn_outside(self, values: dict[str, Any]) -> bool:
        if phrases := _outside(self._coverage, values):
            warn(f"{self._name} is used outside its training: {', '.join(phrases)}")
        return bool(phrases)


def _meets_its_training(coverage: Coverage, scenario: Scenario) -> bool:
    """Whether the scenario's evaluation windows reach into the time that a policy trained on."""
    if not isinstance(trace := scenario.layout.trace, Trace):
        return False
    return bool(1 - scenario.trace_split[2] + 1e-9 < coverage.get(_trace_key(trace), [0, 0])[1])


def _outside(coverage: Coverage, values: dict[str, Any]) -> list[str]:
    """A phrase for each of the values that training did not cover."""
    phrases = []
    for key, value in values.items():
        low, high = coverage.get(key, (value, value))
        if key in _ROUGH:
            is_covered = low * (1 - _TOLERANCE) <= value <= high * (1 + _TOLERANCE)
        else:
            is_covered = low <= value <= high
        if not is_covered:
            trained = _show(low) if low == high else f"{_show(low)} to {_show(high)}"
            phrases.append(f"{key}={_show(value)} (trained for {trained})")
    return phrases


def _constants(scenario: Scenario) -> dict[str, Any]:
    skipped = _IRRELEVANT if scenario.actions_carry_over else _IRRELEVANT | _DYNAMICS
    values = {key: value for key, value in scenario if key not in skipped}
    for column, unit in (("cpu", "hz"), ("history", "bits"), ("update", "bits")):
        if rows := getattr(scenario.layout, f"{column}_{unit}"):
            values |= {f"{column}_min_{unit}": min(rows), f"{column}_max_{unit}": max(rows)}
    if scenario.trace_file or "scenario.mobility" in scenario.code:  # which ignore those keys
        values = {key: value for key, value in values.items() if not key.startswith("speed_")}
    if isinstance(scenario.layout.trace, Trace) and scenario.actions_carry_over:
        values["speed_max_mps"] = scenario.layout.trace.top_speed_mps
    area_km2 = scenario.area_width_m * scenario.area_height_m / 1e6
    return values | {"stations_per_km2": scenario.stations / area_km2}


def _sizes(devices: int, capacities: Sequence[int]) -> dict[str, Any]:
    """The values that are taken from a snapshot, since it may differ from the scenario."""
    return {
        "devices": devices,
        "stations": len(capacities),
        "seats_per_device": sum(capacities) / devices,
        "uneven_capacities": min(capacities) != max(capacities),
    }


def objective_of(scenario: Scenario) -> dict[str, Any]:
    """The keys that make the objective differ from latency and operating cost; often none."""
    keys = {each for key in scenario.terms for each in (key, *TERM_KEYS[key])}
    if scenario.objective:  # it may read these too
        keys |= {"deadline_s", "kappa_j_per_cycle_hz2"}
    values = scenario.model_dump(mode="json", include=keys)
    if scenario.objective:
        # Without its folder, since a file that has moved is the same objective.
        values["objective"] = Path(scenario.objective).name
        values["objective_sha256"] = source_digest(scenario.objective)
    return {key: value for key, value in values.items() if value is not None}


def other_objective(trained: dict[str, Any], used: dict[str, Any]) -> str | None:
    """How two results of `objective_of` differ, as a phrase."""
    if not (keys := [key for key in trained | used if trained.get(key) != used.get(key)]):
        return None
    if keys == ["objective_sha256"]:
        return f"the file of {used['objective']} has changed since"

    changed = trained.keys() & used.keys() & set(keys)
    shown = {*TERM_KEYS, "deadline_s", *changed} - {"objective_sha256"}

    def described(values: dict[str, Any]) -> str:
        phrases = (f"{key}={_show(value)}" for key, value in values.items() if key in shown)
        return " ".join(phrases) or "latency and operating cost"

    return f"it was trained for {described(trained)}, and this is {described(used)}"


def _trace_key(trace: Trace) -> str:
    """A trace is identified by its duration, which no file name or region changes."""
    return f"share of the trace of {trace.duration_s:.3f} s"


def _show(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
