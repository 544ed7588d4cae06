from itertools import islice

import numpy as np
import pytest

from dtmarl.aoci.solvers.solve import solve
from dtmarl.api.settings import load_settings
from dtmarl.api.simulate import SimulateSettings
from dtmarl.experiments.joint import simulation as joint
from dtmarl.experiments.joint.summary import summary_rows
from dtmarl.experiments.statistics import mean_interval
from dtmarl.network.deployment import Deployment
from dtmarl.network.simulator import Simulator
from dtmarl.policies.registry import make_policy
from dtmarl.scheduling.links import placed_slots

STILL = ("scenario.speed_min_mps=0", "scenario.speed_max_mps=0")
SMALL = ("scenario.devices=8", "scenario.stations=3", "runs=3", "slots=30")


class OneDevicePerStation:
    def decide(self, snapshot):
        own = np.tile(np.arange(snapshot.devices), (len(snapshot), 1))
        return Deployment(np.ones(own.shape, dtype=bool), own, own)


def settings_of(*arguments):
    return load_settings("simulate", SimulateSettings, arguments)


def simulate(*arguments):
    settings = settings_of(*arguments)
    return joint.simulate_joint(settings, make_policy(settings.policy, settings.scenario))


@pytest.mark.parametrize(
    "source", ["source.change=0.5", "source.change=0.2", "source.matrix=[[0.8,0.2],[0.6,0.4]]"]
)
def test_one_device_per_station_costs_the_single_device_optimum(source):
    sizes = ("scenario.devices=20", "scenario.stations=20", "runs=20", "max_aoci=50", "max_aoi=50")
    settings = settings_of(*sizes, *STILL, source, "scenario.transmit_power_dbm=33")

    result = joint.simulate_joint(settings, OneDevicePerStation())

    optimum = solve(settings.checked_model(), result.p_s.ravel(), 12).average_cost
    optimum = optimum.reshape(result.p_s.shape).mean(axis=1)
    difference = mean_interval(result.total_cost[:, 0].mean(axis=1) - optimum)
    assert result.p_s.min() < 0.5 < 0.95 < result.p_s.max()
    assert difference.low < 0 < difference.high < difference.low + 0.02 * optimum.mean()
    assert result.lower_bound == pytest.approx(optimum, rel=0.01)


def test_with_nearest_placement_index_is_within_6_percent_of_the_bound_and_beats_the_others():
    index, *others = summary_rows(simulate("policy=nearest", "runs=12"))

    assert 0 < index["gap_low"] < index["gap_high"] < 0.06
    assert all(row["above_index_low"] > 0 for row in others)


@pytest.mark.parametrize(
    "case", ["redeploy_slots=1 slots=60", "slots=8 warmup_slots=0", "scenario=mobile"]
)
def test_the_bound_holds_for_short_runs_and_restless_deployments(case):
    index = next(summary_rows(simulate("policy=random", "runs=10", *case.split())))

    assert index["gap_high"] > 0


def test_p_s_is_how_often_the_faded_link_carries_an_update_within_a_slot():
    scenario = settings_of(*SMALL, *STILL).scenario
    simulator, twin = (Simulator.for_episodes(scenario, 0, [0]) for _ in range(2))
    policy = make_policy("nearest", scenario)
    p_s = next(placed_slots(simulator, policy.decide, 1)).radio.p_s(scenario.transmit_power_dbm)

    deployment, carried = policy.decide(twin.snapshot), []
    for _ in range(2000):
        rate_bps = twin.snapshot.rate_bps[0, np.arange(8), deployment.access[0]]
        carried.append(rate_bps * scenario.slot_s >= twin.snapshot.update_bits[0])
        twin.step(deployment)

    assert p_s.min() < 0.9
    assert np.mean(carried, axis=0) == pytest.approx(p_s[0], abs=0.04)


@pytest.mark.parametrize("name", ["paper", "mobile"])
def test_the_policy_is_asked_at_the_interval_and_latencies_add_up_to_the_cost(name, play_slot):
    scenario = settings_of(f"scenario={name}", *SMALL).scenario
    simulator, twin = (Simulator.for_episodes(scenario, 0, [0, 1]) for _ in range(2))
    placed = list(islice(placed_slots(simulator, make_policy("random", scenario).decide, 5), 12))
    access = [each.radio.access for each in placed]
    latency_s = np.mean([each.delays()[0] for each in placed], axis=0)

    policy, expected_s = make_policy("random", scenario), []
    for slots in (5, 5, 2):
        deployment = policy.decide(twin.snapshot)
        expected_s += [play_slot(twin, deployment).latency_s for _ in range(slots)]

    assert np.flatnonzero(np.diff(access, axis=0).any(axis=(1, 2))).tolist() == [4, 9]
    assert latency_s.mean(axis=1) == pytest.approx(np.mean(expected_s, axis=0))


def test_a_run_is_the_same_however_the_runs_are_chunked(monkeypatch):
    together = simulate(*SMALL, "policy=greedy", "redeploy_slots=7")
    monkeypatch.setattr(joint, "_CHUNK_SIZE", 1)
    apart = simulate(*SMALL, "policy=greedy", "redeploy_slots=7")

    for name, array in vars(together).items():
        assert getattr(apart, name) == pytest.approx(array, rel=1e-12), name
    assert not np.array_equal(together.aoci[0], together.aoci[1])


def test_an_update_that_fits_no_slot_is_never_sent_by_index():
    huge = ("scenario.update_min_bits=1e9", "scenario.update_max_bits=1e9")
    result = simulate(*SMALL, *huge, "policy=nearest")

    assert (result.total_cost[:, 0] == 100).all()
    assert result.lower_bound == pytest.approx(100)
