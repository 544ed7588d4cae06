from dataclasses import replace

import numpy as np
import pytest

from dtmarl.aoci.sweep.grid import POLICIES
from dtmarl.experiments.paper import placement_claims as placement
from dtmarl.experiments.paper import update_claims as updates
from dtmarl.experiments.paper.placement_claims import saves_energy
from dtmarl.experiments.paper.verdicts import Verdict, above, below, combined
from dtmarl.experiments.statistics import mean_interval

HOLDS, IN_PART, FAILS, UNDECIDED = Verdict


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [
        ([HOLDS, HOLDS], HOLDS),
        ([HOLDS, FAILS], IN_PART),
        ([HOLDS, IN_PART], IN_PART),
        ([HOLDS, UNDECIDED], UNDECIDED),
        ([FAILS, UNDECIDED], FAILS),
        ([], UNDECIDED),
    ],
)
def test_a_claim_holds_only_if_every_check_does(checks, verdict):
    assert combined(checks) == verdict


def test_an_unknown_interval_decides_nothing():
    assert below(mean_interval([-5]), 0) == above(mean_interval([5]), 0) == UNDECIDED


@pytest.mark.parametrize(
    ("judge", "data", "verdict"),
    [
        (placement.convergence, {}, HOLDS),
        (placement.convergence, {"curve": [(0, 5), (600, 2), (1000, 1)]}, FAILS),
        (placement.convergence, {"curve": [(0, 5), (100, 1), (800, 2), (1000, 1)]}, FAILS),
        (placement.convergence, {"curve": [(0, 1), (1000, 1)]}, FAILS),
        (placement.convergence, {"curve": [(0, 5), (10, 1), (20, 1)]}, UNDECIDED),
        (placement.more_devices, {"trained": lambda k, b: k}, HOLDS),
        (placement.more_devices, {"trained": lambda k, b: 1 / k}, FAILS),
        (placement.more_devices, {"trained": lambda k, b: k ** (b - 7)}, IN_PART),
        (placement.more_devices, {}, UNDECIDED),
        (placement.more_stations, {"trained": lambda k, b: 1 / b}, HOLDS),
        (placement.more_stations, {"trained": lambda k, b: b}, FAILS),
        (placement.devices_matter_more, {"trained": lambda k, b: k / b**0.5}, HOLDS),
        (placement.devices_matter_more, {"trained": lambda k, b: k**0.5 / b}, FAILS),
        (placement.devices_matter_more, {"trained": lambda k, b: k / b}, UNDECIDED),
        (placement.beats_baselines, {}, HOLDS),
        (placement.beats_baselines, {"baselines": (1.05, 3)}, IN_PART),
        (placement.beats_baselines, {"baselines": (1.05, 0.5)}, FAILS),
        (placement.beats_baselines, {"baselines": (1.15, 1.15), "noise": 0.3}, UNDECIDED),
        (placement.lower_latency, {"baselines": (1.05, 1.05)}, HOLDS),
        (placement.lower_latency, {"baselines": (0.95, 0.95)}, FAILS),
        (placement.near_optimal, {}, HOLDS),
        (placement.near_optimal, {"exact": 0.9, "bound": 0.9}, FAILS),
        (placement.near_optimal, {"exact": 0.99, "bound": 0.5}, UNDECIDED),
        (updates.index_is_best, {}, HOLDS),
        (updates.index_is_best, {"schedulers": (11, 12, 10)}, IN_PART),
        (updates.index_is_best, {"schedulers": (13, 12, 10)}, FAILS),
    ],
)
def test_statistical_verdicts_follow_the_data(invent, judge, data, verdict):
    assert judge(invent(**data)).verdict == verdict


def test_dividing_by_the_stations_does_not_make_them_cheaper(invent):
    claim = placement.more_stations(invent(trained=lambda k, b: b**0.5))
    assert claim.verdict == FAILS
    shown = {check.measured[:6] for check in claim.checks if check.verdict is None}
    assert shown == {"-29.3%"}  # 1 / sqrt(2) - 1


def test_a_first_slot_does_not_decide_optimality_where_twins_stay_built(invent, plan):
    mobile = plan.replace(scenario=plan.scenario.replace(rebuild="on_move"))
    assert placement.near_optimal(replace(invent(), plan=mobile)).verdict == UNDECIDED


def _with(results, field, policy, values):
    def changed(grid):
        array = getattr(grid, field).copy()
        array[:, POLICIES.index(policy)] = values(grid)
        return replace(grid, **{field: array})

    return replace(
        results,
        **{
            name: {change: changed(grid) for change, grid in getattr(results, name).items()}
            for name in ("updates", "free_updates")
        },
    )


@pytest.mark.parametrize(
    ("judge", "measured", "edit", "edited"),
    [
        (updates.beats_zero_wait, HOLDS, ("aoci", "optimal", lambda g: 99), FAILS),
        (updates.beats_zero_wait, HOLDS, ("aoci", "optimal", lambda g: 99 * (g.p_s == 1)), IN_PART),
        (updates.beats_sample_at_change, IN_PART, ("aoci", POLICIES[2], lambda g: 99), HOLDS),
        (updates.saving_grows, IN_PART, ("aoci", "optimal", lambda g: -999 * g.p_s), HOLDS),
        (updates.saving_grows, IN_PART, ("aoci", "optimal", lambda g: 2e3 - 999 * g.p_s), FAILS),
        (
            updates.theorem_is_optimal,
            FAILS,
            ("aoci", "theorem", lambda g: g.total_cost[:, 0]),
            HOLDS,
        ),
        (updates.fresher, FAILS, ("aoci", "optimal", lambda g: 0.5), HOLDS),
        (updates.trades_age_for_updates, IN_PART, ("update_rate", "optimal", lambda g: 0), HOLDS),
        (
            updates.zero_wait_is_constant,
            HOLDS,
            ("update_rate", "zero_wait", lambda g: g.p_s),
            FAILS,
        ),
        (updates.sampling_rises, IN_PART, ("update_rate", POLICIES[2], lambda g: g.p_s), HOLDS),
        (
            updates.sampling_becomes_zero_wait,
            FAILS,
            ("update_rate", POLICIES[2], lambda g: g.p_s),
            HOLDS,
        ),
        (updates.sampling_is_freshest, FAILS, ("aoci", POLICIES[2], lambda g: 1), UNDECIDED),
    ],
)
def test_exact_verdicts_follow_the_data(invent, judge, measured, edit, edited):
    assert judge(invent()).verdict == measured
    assert judge(_with(invent(), *edit)).verdict == edited


def test_one_state_without_a_threshold_weakens_that_claim(invent):
    results = invent()
    assert updates.threshold_structure(results).verdict == HOLDS
    grid = results.updates[0.5]
    broken = np.copy(grid.is_threshold)
    broken[3, 0, 7] = False
    results = replace(results, updates=results.updates | {0.5: replace(grid, is_threshold=broken)})
    assert updates.threshold_structure(results).verdict == IN_PART


@pytest.mark.parametrize(
    ("baselines", "verdict"),
    [((2, 3), "holds"), ((0.5, 3), "holds in part"), ((0.5, 0.6), "does not hold")],
)
def test_the_energy_claim_follows_the_measured_joules(invent, baselines, verdict):
    assert saves_energy(invent(baselines=baselines)).verdict == verdict
