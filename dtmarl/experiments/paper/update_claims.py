"""The paper's claims about update scheduling, each with the test that decides it."""

from collections.abc import Iterator

import numpy as np

from dtmarl.aoci.solvers.solution import TOLERANCE
from dtmarl.aoci.sweep.grid import POLICIES, GridResult
from dtmarl.experiments.paper.results import Results
from dtmarl.experiments.paper.verdicts import Check, above, claim, decided, everywhere, with_limits
from dtmarl.experiments.statistics import excess_interval
from dtmarl.network.batch import Bools, Floats
from dtmarl.scheduling.schedulers import SCHEDULERS

_BASELINES = ("zero_wait", "sample_at_change")
_TIE = 10 * TOLERANCE  # a smaller difference may be the solver's error


@claim(
    "The optimal update policy costs less than sending in every slot (zero-wait).",
    "Zero-wait's total cost minus the optimum's is positive at every p_s.",
)
def beats_zero_wait(results: Results) -> Iterator[Check]:
    return _excess(results, "total_cost", "zero_wait", "optimal")


@claim(
    "The optimal update policy costs less than sample-at-change.",
    "Sample-at-change's total cost minus the optimum's is positive at every p_s. It can be "
    "negative, since only sample-at-change sees the source.",
)
def beats_sample_at_change(results: Results) -> Iterator[Check]:
    return _excess(results, "total_cost", "sample_at_change", "optimal")


@claim(
    "The optimal policy saves more as the link gets more reliable.",
    "The baseline's total cost minus the optimum's rises with every step of p_s, and is "
    "positive after it: a loss that shrinks is no saving.",
)
def saving_grows(results: Results) -> Iterator[Check]:
    for baseline in _BASELINES:
        for change, grid in results.updates.items():
            saving = _minus(grid, "total_cost", baseline, "optimal")
            yield _steps(f"{_source(change)}, against {baseline}", saving, saving[1:] > _TIE)


@claim(
    "At each AoI, the optimal policy waits until the AoCI reaches a threshold.",
    "Wherever the solved policy sends, it also sends at every higher AoCI.",
)
def threshold_structure(results: Results) -> Iterator[Check]:
    for change, grid in results.updates.items():
        holds = np.all(grid.is_threshold, axis=(1, 2))
        yield Check(_source(change), _count(holds), everywhere(holds))


@claim(
    "The inequality of Theorem 1 gives the optimal threshold.",
    "Sending just when the inequality holds costs no more than the optimum. Only sources for "
    "which no return probability is below p_r(1) count, as they surely meet the premise.",
)
def theorem_is_optimal(results: Results) -> Iterator[Check]:
    for change, grid in results.updates.items():
        excess = _minus(grid, "total_cost", "theorem", "optimal")
        silent = _of(grid, "update_rate", "theorem") == 0
        measured = f"{_span(excess)} above the optimum; never sends at {_count(silent)}"
        # The premise surely holds if p_r(1) is the least p_r: for two states, if change >= 0.5.
        verdict = everywhere(excess <= _TIE) if change >= 0.5 else None
        yield Check(_source(change), measured, verdict)


@claim(
    "The optimal policy accepts a higher AoCI than both baselines, and spends less on updates.",
    "Both differences are positive at every p_s.",
)
def trades_age_for_updates(results: Results) -> Iterator[Check]:
    for baseline in _BASELINES:
        yield from _excess(results, "aoci", "optimal", baseline, f", AoCI above {baseline}")
        yield from _excess(
            results, "update_cost", baseline, "optimal", f", update cost below {baseline}"
        )


@claim(
    "Twins are fresher under the proposed policy than under the baselines.",
    "The baseline's AoCI minus the optimum's is positive at every p_s. The paper's abstract "
    "promises fresher twins, while its results section describes the opposite.",
)
def fresher(results: Results) -> Iterator[Check]:
    for baseline in _BASELINES:
        yield from _excess(results, "aoci", baseline, "optimal", f", against {baseline}")


@claim(
    "Zero-wait spends the same on updates whatever the link and the source.",
    "Its update cost is the same at every point.",
)
def zero_wait_is_constant(results: Results) -> Iterator[Check]:
    costs = np.array([_of(grid, "update_cost", "zero_wait") for grid in results.updates.values()])
    measured = f"from {costs.min():.3f} to {costs.max():.3f}"
    yield Check("all sources and p_s", measured, everywhere(np.ptp(costs) <= _TIE))


@claim(
    "Sample-at-change spends more on updates as the link gets more reliable.",
    "Its update cost rises with every step of p_s.",
)
def sampling_rises(results: Results) -> Iterator[Check]:
    for change, grid in results.updates.items():
        yield _steps(_source(change), _of(grid, "update_cost", "sample_at_change"))


@claim(
    "On a perfect link, sample-at-change is the same as zero-wait.",
    "At p_s = 1 it sends in every slot. That takes a source that changes in every slot.",
)
def sampling_becomes_zero_wait(results: Results) -> Iterator[Check]:
    for change, grid in results.updates.items():
        (rate,) = _of(grid, "update_rate", "sample_at_change")[grid.p_s == 1]
        measured = f"sends in {rate:.1%} of the slots"
        yield Check(_source(change), measured, everywhere(rate >= 1 - _TIE))


@claim(
    "No policy reaches a lower AoCI than sample-at-change.",
    "The optimum for free updates (omega = 0) is tried as a counterexample. Finding none "
    "proves nothing, since policies that see the source are not searched.",
)
def sampling_is_freshest(results: Results) -> Iterator[Check]:
    for change, grid in results.free_updates.items():
        sampling, best = (_of(grid, "aoci", name) for name in ("sample_at_change", "optimal"))
        at = int(np.argmax(sampling - best))
        is_beaten = sampling[at] - best[at] > _TIE
        found = f"{best[at]:.3f} against its {sampling[at]:.3f} at p_s = {grid.p_s[at]:g}"
        measured = found if is_beaten else "no lower AoCI found"
        yield Check(_source(change), measured, decided(False, is_beaten))


@claim(
    "Not from the paper: when devices share stations, the index scheduler is the cheapest.",
    "Both other schedulers cost more on the same runs.",
)
def index_is_best(results: Results) -> Iterator[Check]:
    costs = dict(zip(SCHEDULERS, results.joint.total_cost.mean(axis=2).T, strict=True))
    index = costs.pop("index")
    for name, cost in costs.items():
        excess = excess_interval(cost, index)
        yield Check(f"{name} above index", with_limits(excess), above(excess, 0))
    gap = excess_interval(index, results.joint.lower_bound)
    yield Check("index above the lower bound", with_limits(gap), None)


def _excess(
    results: Results, measure: str, higher: str, lower: str, label: str = ""
) -> Iterator[Check]:
    """For each source, check that `measure` is larger under policy `higher` at every p_s."""
    for change, grid in results.updates.items():
        excess = _minus(grid, measure, higher, lower)
        measured = f"{_span(excess)}; positive at {_count(excess > _TIE)}"
        yield Check(_source(change) + label, measured, everywhere(excess > _TIE))


def _steps(case: str, values: Floats, counts: Bools | bool = True) -> Check:
    """Check that `values` rise with every step of p_s. A step fails where `counts` is false."""
    rises = (np.diff(values) > _TIE) & counts
    measured = f"from {values[0]:.2f} to {values[-1]:.2f}; {rises.sum()} of {len(rises)} steps pass"
    return Check(case, measured, everywhere(rises))


def _of(grid: GridResult, measure: str, policy: str) -> Floats:
    return getattr(grid, measure)[:, POLICIES.index(policy)]


def _minus(grid: GridResult, measure: str, first: str, second: str) -> Floats:
    return _of(grid, measure, first) - _of(grid, measure, second)


def _source(change: float) -> str:
    return f"change\N{NO-BREAK SPACE}{change:g}"


def _span(values: Floats) -> str:
    return f"{values.min():+z.2f} to {values.max():+z.2f}"


def _count(is_true: Bools) -> str:
    return f"{is_true.sum()} of {len(is_true)} values of p_s"
