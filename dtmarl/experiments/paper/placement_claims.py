"""The paper's claims about placement, each with the test that decides it."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from dtmarl.experiments.paper.plan import BASELINES, TRAINED, Network
from dtmarl.experiments.paper.results import Results
from dtmarl.experiments.paper.verdicts import (
    Check,
    Verdict,
    above,
    below,
    claim,
    decided,
    with_limits,
)
from dtmarl.experiments.statistics import Interval, excess_interval
from dtmarl.network.batch import Floats

# The paper puts no number on "fast", "much" or "near". These are this project's readings.
SETTLED_SHARE = 0.05
FAST_ITERATIONS = 500  # a tenth of the paper's training
MARKED_SAVING = 0.10
NEAR_GAP = 0.05

_PAPERS_LATENCY = "latency / B, as in the paper"
_MEASURES = ("cost", "latency", _PAPERS_LATENCY)


@claim(
    "Training brings the cost down early, and it then stays level.",
    f"The validation cost falls, and from iteration {FAST_ITERATIONS} at the latest stays "
    f"within {SETTLED_SHARE:.0%} of its last value. A run of under {2 * FAST_ITERATIONS:,} "
    "iterations cannot confirm this. Each curve is one run, so there is no interval.",
)
def convergence(results: Results) -> Iterator[Check]:
    for network, curve in results.curves.items():
        iterations, costs = (np.array([row[key] for row in curve]) for key in ("iteration", "cost"))
        unsettled = np.flatnonzero(abs(costs - costs[-1]) > SETTLED_SHARE * costs[-1])
        settled_at = iterations[unsettled[-1] + 1 if unsettled.size else 0]
        has_fallen = costs[0] > (1 + SETTLED_SHARE) * costs[-1]
        verdict = decided(
            has_fallen and iterations[-1] >= 2 * FAST_ITERATIONS,
            settled_at > FAST_ITERATIONS or (not has_fallen and iterations[-1] >= FAST_ITERATIONS),
        )
        measured = (
            f"from {costs[0]:.3g} to {costs[-1]:.3g}; "
            f"settled from iteration {settled_at:,} of {iterations[-1]:,}"
        )
        yield Check(str(network), measured, verdict)


@claim(
    "More devices make the deployment dearer.",
    "The trained policies' cost and latency per device both rise with K. Our cost shares each "
    "host's price among the devices, which the paper's does not, so the two can disagree.",
)
def more_devices(results: Results) -> Iterator[Check]:
    return _growth(results, "devices", _MEASURES[:2], above)


@claim(
    "More stations make the deployment cheaper.",
    "The trained policies' cost and latency per device both fall with B. The paper divides "
    "summed latency by KB, which halves when B doubles even if no device gains. That measure "
    "is shown, but not counted.",
)
def more_stations(results: Results) -> Iterator[Check]:
    return _growth(results, "stations", _MEASURES, below)


@claim(
    "The number of devices moves the cost more than the number of stations does.",
    "The elasticity (change of log cost over change of log size, up to the largest network) "
    "is larger in magnitude for K than for B, with intervals that do not overlap. Dividing by "
    "B as the paper does lowers B's elasticity by exactly 1; that is shown, but not counted.",
)
def devices_matter_more(results: Results) -> Iterator[Check]:
    whole = next(iter(results.episodes))
    smaller = [each for side in Network._fields if (each := _smaller(results, whole, side))]
    if len(smaller) == 2:
        for measure in _MEASURES:
            by_k, by_b = (_elasticity(results, each, whole, measure) for each in smaller)
            (k_low, k_high), (b_low, b_high) = _magnitudes(by_k), _magnitudes(by_b)
            verdict = decided(k_low > b_high, k_high <= b_low)
            measured = f"K: {with_limits(by_k, '+.2f')}; B: {with_limits(by_b, '+.2f')}"
            yield Check(measure, measured, _counted(measure, verdict))


@claim(
    "The learned placement costs much less than random and nearest placement.",
    f"Its cost is at least {MARKED_SAVING:.0%} below each baseline's on the same episodes.",
)
def beats_baselines(results: Results) -> Iterator[Check]:
    return _against_baselines(results, "cost", -MARKED_SAVING)


@claim(
    "The learned placement has a lower latency than both baselines.",
    "Its latency is below each baseline's on the same episodes.",
)
def lower_latency(results: Results) -> Iterator[Check]:
    return _against_baselines(results, "latency_ms", 0)


@claim(
    "The learned placement uses less energy than both baselines.",
    "Its joules per device, for sending and computing, are below each baseline's on the same "
    "episodes. The paper gives no model of energy, so the model is this project's. Its reward "
    "has no energy term either: policies trained with one are shown, but not counted.",
)
def saves_energy(results: Results) -> Iterator[Check]:
    if all(f"{TRAINED}.energy_j" in each for each in results.episodes.values()):
        yield from _against_baselines(results, "energy_j", 0)
    points = {point: each for point, each in results.tradeoffs.items() if "energy_j" in each}
    nearest = next((each for point, each in points.items() if point.policy == "nearest"), {})
    for point, arrays in points.items():
        if point.policy == TRAINED and point.weight != results.plan.scenario.energy_weight:
            energy, latency = (
                with_limits(excess_interval(arrays[name], nearest[name]))
                for name in ("energy_j", "latency_ms")
            )
            case = f"{min(results.curves)}, energy_weight={point.weight:g}, against nearest"
            yield Check(case, f"{energy}; latency {latency}", None)


@claim(
    "The learned placement is close to the best possible.",
    f"Its cost is within {NEAR_GAP:.0%} of the proven lower bound. As a bound can be loose, "
    "only being that far above the deployments of exact refutes the claim. Under "
    "rebuild=on_move nothing is counted, since a first slot's optimum bounds no episode.",
)
def near_optimal(results: Results) -> Iterator[Check]:
    carries_over = results.plan.scenario.actions_carry_over
    for network, played in results.first_slots.items():
        to_bound = excess_interval(played[f"{TRAINED}.cost"], played["lower_bound"])
        to_best = excess_interval(played[f"{TRAINED}.cost"], played["exact.cost"])
        verdict = decided(to_bound.high < NEAR_GAP, to_best.low >= NEAR_GAP)
        measured = f"{with_limits(to_bound)} against the bound; {to_best.mean:+.1%} against exact"
        yield Check(str(network), measured, None if carries_over else verdict)


def _against_baselines(results: Results, measure: str, limit: float) -> Iterator[Check]:
    for network, played in results.episodes.items():
        for baseline in BASELINES:
            change = excess_interval(
                played[f"{TRAINED}.{measure}"], played[f"{baseline}.{measure}"]
            )
            yield Check(f"{network}, against {baseline}", with_limits(change), below(change, limit))


def _growth(
    results: Results,
    side: str,
    measures: tuple[str, ...],
    rule: Callable[[Interval, float], Verdict],
) -> Iterator[Check]:
    for measure in measures:
        for large in results.episodes:
            if small := _smaller(results, large, side):
                change = _change(results, small, large, measure)
                verdict = _counted(measure, rule(change, 0))
                yield Check(f"{measure}, from {small} to {large}", with_limits(change), verdict)


def _smaller(results: Results, large: Network, side: str) -> Network | None:
    """The network that has fewer of `side` and is otherwise the same."""
    for each in results.episodes:
        if each < large and each._replace(**{side: getattr(large, side)}) == large:
            return each
    return None


def _change(results: Results, small: Network, large: Network, measure: str) -> Interval:
    """The relative change of `measure` from the small network to the large.

    Episode n of both networks uses the same random stream, so the samples are paired.
    """

    def samples(network: Network) -> Floats:
        name = "cost" if measure == "cost" else "latency_ms"
        divisor = network.stations if measure == _PAPERS_LATENCY else 1
        return results.episodes[network][f"{TRAINED}.{name}"] / divisor

    return excess_interval(samples(large), samples(small))


def _elasticity(results: Results, small: Network, large: Network, measure: str) -> Interval:
    """The change in log `measure` over the change in log size."""
    growth = math.log(math.prod(large) / math.prod(small))
    changes = _change(results, small, large, measure)
    return Interval(*(-math.inf if each <= -1 else math.log1p(each) / growth for each in changes))


def _magnitudes(interval: Interval) -> tuple[float, float]:
    """The least and the greatest absolute value in the interval."""
    low, high = sorted((abs(interval.low), abs(interval.high)))
    return 0 if interval.low < 0 < interval.high else low, high


def _counted(measure: str, verdict: Verdict) -> Verdict | None:
    return None if measure == _PAPERS_LATENCY else verdict
