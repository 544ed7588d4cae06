"""The joint simulation's tables. Every interval is a 95% interval over the runs."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from dtmarl.experiments.evaluation.summary import aligned, with_margin
from dtmarl.experiments.joint.simulation import JointResult, played_for
from dtmarl.experiments.statistics import excess_interval, mean_interval
from dtmarl.network.batch import Floats
from dtmarl.scheduling.schedulers import SCHEDULERS

_COLUMNS = {  # the column of summary.csv, its format and its scale
    "total cost": ("total_cost", ".3f", 1),
    "AoCI": ("aoci", ".3f", 1),
    "at the twin": ("twin_aoci", ".2f", 1),
    "update rate": ("update_rate", ".4f", 1),
    "energy (mJ)": ("energy_j", ".3f", 1000),
    "% above bound": ("gap", ".1f", 100),
    "% above index": ("above_index", ".1f", 100),
}


def summary_rows(
    result: JointResult, names: Sequence[str] = SCHEDULERS
) -> Iterator[dict[str, Any]]:
    """A row for each of `Joint.schedulers`, with means per device and slot."""
    by_index = result.total_cost[:, 0].mean(axis=1)
    for scheduler, place in places_of(names).items():
        means = {name: each.mean(axis=1) for name, each in _measures(result, place).items()}
        further = {name: each.mean(axis=1) for name, each in _further(result, place).items()}
        yield {
            "scheduler": scheduler,
            **_intervals({**means, "lower_bound": result.lower_bound}),
            **excess_interval(means["total_cost"], result.lower_bound).columns("gap"),
            # Paired, so far narrower than the two costs' own intervals suggest.
            **excess_interval(means["total_cost"], by_index).columns("above_index"),
            "cap_share": float(result.cap_share[:, place].mean()),
            **_intervals(further),
        }


def device_rows(result: JointResult, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """A row for each scheduler and device."""
    for scheduler, place in places_of(names).items():
        measures = _measures(result, place) | _further(result, place)
        for device in range(result.p_s.shape[1]):
            own = {name: each[:, device] for name, each in measures.items()}
            yield {"scheduler": scheduler, "device": device, **_intervals(own)}


def run_rows(result: JointResult, names: Sequence[str]) -> Iterator[dict[str, Any]]:
    """A row for each scheduler and run, from which any two can be compared in pairs."""
    for scheduler, place in places_of(names).items():
        measures = _measures(result, place) | _further(result, place)
        for run in range(len(result)):
            own = {name: float(each[run].mean()) for name, each in measures.items()}
            yield {"scheduler": scheduler, "run": run, **own}


def places_of(names: Sequence[str]) -> dict[str, int]:
    """Where each of `Joint.schedulers` is in the results."""
    return {name: played_for(names).index(name) for name in names}


def _measures(result: JointResult, place: int) -> dict[str, Floats]:
    return {
        "total_cost": result.total_cost[:, place],
        "aoci": result.aoci[:, place],
        "update_rate": result.update_rate[:, place],
        "latency_ms": 1000 * result.latency_s,
        "p_s": result.p_s,
    }


def _further(result: JointResult, place: int) -> dict[str, Floats]:
    if result.energy_j is None:
        return {}
    return {
        "twin_aoci": result.aoci[:, place] + result.twin_delay_slots,
        "energy_j": result.energy_j[:, place],
        "delivery_rate": result.delivery_rate[:, place],
    }


def _intervals(samples: dict[str, Floats]) -> dict[str, float | None]:
    return {
        column: cell
        for name, each in samples.items()
        for column, cell in mean_interval(each).columns(name).items()
    }


def summary_text(rows: list[dict[str, Any]]) -> str:
    cells = [[row["scheduler"], *(with_margin(row, *x) for x in _COLUMNS.values())] for row in rows]
    shared = partial(with_margin, rows[0])
    lines = ["Means per device and slot, with 95% intervals over the runs"]
    lines += aligned([["scheduler", *_COLUMNS], *cells])
    lines.append(f"Lower bound on the expected total cost: {shared('lower_bound', '.3f')}")
    lines.append(f"Latency: {shared('latency_ms', '.1f')} ms; p_s: {shared('p_s', '.3f')}")
    return "\n".join(lines)
