"""Everything that a reproduction measured, and the table behind each figure."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from dtmarl.aoci.sweep import tables
from dtmarl.aoci.sweep.grid import GridResult
from dtmarl.experiments.evaluation.summary import Row
from dtmarl.experiments.joint.simulation import JointResult
from dtmarl.experiments.paper.folder import Arrays
from dtmarl.experiments.paper.plan import (
    BASELINES,
    ON_PRICES,
    SOLVERS,
    TRAINED,
    Network,
    Plan,
    Point,
)
from dtmarl.experiments.statistics import excess_interval, mean_interval


@dataclass(frozen=True)
class Results:
    """The scenario's own network comes first. Arrays are called `policy.measure`."""

    plan: Plan
    curves: dict[Network, list[Row]]  # the iteration and validation cost during training
    episodes: dict[Network, Arrays]  # each episode's means, for the trained policy and baselines
    first_slots: dict[Network, Arrays]  # the trained policy and the solvers, and `lower_bound`
    updates: dict[float, GridResult]  # over p_s, for each source's `change`
    free_updates: dict[float, GridResult]  # the same at omega = 0, where only AoCI counts
    joint: JointResult
    # On the smallest network: `latency_ms`, with `energy_j` or `scheduling_cost`, for each sample.
    tradeoffs: dict[Point, Arrays] = field(default_factory=dict)
    price_curves: dict[Network, list[Row]] = field(default_factory=dict)  # if the plan has them

    @property
    def on_prices(self) -> tuple[str, ...]:
        return ON_PRICES if self.price_curves else ()


def curve_rows(curves: dict[Network, list[Row]]) -> Iterator[Row]:
    return (network._asdict() | row for network, curve in curves.items() for row in curve)


def baseline_rows(results: Results) -> Iterator[Row]:
    for network, played in results.episodes.items():
        for policy in (TRAINED, *BASELINES, *results.on_prices):
            yield {
                **network._asdict(),
                "policy": policy,
                **mean_interval(played[f"{policy}.cost"]).columns("cost"),
                **mean_interval(played[f"{policy}.latency_ms"]).columns("latency_ms"),
                "hosts": float(played[f"{policy}.hosts"].mean()),
            }


def gap_rows(results: Results) -> Iterator[Row]:
    for network, played in results.first_slots.items():
        for policy in (TRAINED, *SOLVERS, *results.on_prices):
            cost, bound = played[f"{policy}.cost"], played["lower_bound"]
            yield {
                **network._asdict(),
                "policy": policy,
                "cost": float(cost.mean()),
                "lower_bound": float(bound.mean()),
                **excess_interval(cost, bound).columns("gap"),
            }


def tradeoff_rows(results: Results, term: str) -> Iterator[Row]:
    for point, arrays in results.tradeoffs.items():
        if point.term == term:
            row = min(results.curves)._asdict() | {"policy": point.policy, term: point.weight}
            for name, samples in arrays.items():
                row |= mean_interval(samples).columns(name)
            yield row


def total_cost_rows(results: Results) -> Iterator[Row]:
    for point, exact, simulated in _update_rows(results):
        check = {f"simulated{end}": simulated[f"total_cost{end}"] for end in ("", "_low", "_high")}
        yield point | {"total_cost": exact["total_cost"]} | check


def cost_part_rows(results: Results) -> Iterator[Row]:
    for point, exact, _ in _update_rows(results):
        update_cost = round(exact["omega"] * exact["C"] * exact["update_rate"], 8)
        yield point | {"aoci": exact["aoci"], "update_cost": update_cost}


def _update_rows(results: Results) -> Iterator[tuple[Row, Row, Row]]:
    for change, grid in results.updates.items():
        simulations = tables.monte_carlo_rows(grid, results.plan.size.runs)
        for exact, simulated in zip(tables.result_rows(grid), simulations, strict=True):
            point = {"change": change, "p_s": exact["p_s"], "policy": exact["policy"]}
            yield point, exact, simulated
