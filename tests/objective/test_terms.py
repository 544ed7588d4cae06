"""Energy and deadlines against cases worked out on paper, and freshness against the solver."""

from dataclasses import replace

import numpy as np
import pytest

from dtmarl import Deployment, Snapshot, UserError, deployment_cost, load_scenario, parallel_env
from dtmarl.aoci import source
from dtmarl.aoci.mdp import make_model
from dtmarl.aoci.solvers.solve import solve

SNAPSHOT = Snapshot(
    station_xy_m=np.array([[[0.0, 0.0], [300.0, 400.0]]]),
    cpu_hz=np.array([[1e10, 2e10]]),
    capacity=np.array([[2, 2]]),
    device_xy_m=np.array([[[500.0, 0.0], [0.0, 700.0]]]),
    history_bits=np.array([[3.7e6, 8.5e6]]),
    update_bits=np.array([[0.3e6, 0.5e6]]),
    rate_bps=np.array([[[1e8, 1e6], [1e8, 1e6]]]),
    twin_at=np.array([[1, 0]]),
)
SHARED = Deployment(np.array([[False, True]]), np.array([[0, 0]]), np.array([[1, 1]]))


def test_energy_is_that_of_sending_and_of_computing():
    scenario = load_scenario(transmit_power_dbm=30, energy_weight=0.1)
    cost = deployment_cost(scenario, SNAPSHOT, SHARED)
    # 1 W for 0.04 and 0.09 s; then 1e-28 x 50 x (2e10)^2 = 2e-6 J for each of 4e6 and 9e6 bits.
    assert cost.energy_j == pytest.approx((0.13 + 26) / 2)
    plain = deployment_cost(load_scenario(), SNAPSHOT, SHARED)
    assert cost.total == pytest.approx(plain.total + 1.3065)


def test_a_twin_that_stays_spends_energy_only_on_its_update():
    scenario = load_scenario("mobile", transmit_power_dbm=30)
    energy_j = deployment_cost(scenario, SNAPSHOT, SHARED).energy_j
    assert energy_j == pytest.approx((0.003 + 0.6 + 0.09 + 18) / 2)


@pytest.mark.parametrize(("deadline_s", "missed"), [(0.22, 1), (0.23, 0.5), (0.41, 0.5), (0.42, 0)])
def test_a_device_misses_the_deadline_by_its_own_latency(deadline_s, missed):
    # Radio 0.2 x 0.5, compute 0.1 x 0.25 and backhaul 0.1 make 0.225 s. The other has 0.4125 s.
    scenario = load_scenario(deadline_s=deadline_s, deadline_weight=2)
    cost = deployment_cost(scenario, SNAPSHOT, SHARED)
    assert cost.missed == missed
    assert cost.total == pytest.approx(0.5 * (0.225 + 0.4125) / 2 + 0.5 * 1.01 + 2 * missed)


def test_terms_without_a_weight_change_no_cost_and_are_not_reported_as_zero():
    plain = deployment_cost(load_scenario(), SNAPSHOT, SHARED)
    watched = deployment_cost(load_scenario(deadline_s=0.3), SNAPSHOT, SHARED)
    assert (plain.missed, plain.freshness, plain.built_in) == (None, None, None)
    assert (watched.total, watched.missed) == (plain.total, 0.5)
    assert plain[0].missed is None


def p_s(distance_m, update_bits):
    snr_db = 23 - 128.1 - 37.6 * np.log10(distance_m / 1000) + 174 - 10 * np.log10(20e6)
    return np.exp(-(2 ** (update_bits / 2e5) - 1) / 10 ** (snr_db / 10))


@pytest.mark.parametrize(
    ("keys", "matrix", "price"),
    [
        ({}, source.symmetric(2, 0.5), 12),
        ({"source_change": 0.2, "omega": 2, "C": 1.5}, source.symmetric(2, 0.2), 3),
        ({"source_kind": "ring", "source_states": 3}, source.ring(3, 0.5), 12),
    ],
)
def test_freshness_of_devices_alone_on_their_stations_is_the_solvers_cost(keys, matrix, price):
    apart = replace(SHARED, access=np.array([[0, 1]]))
    cost = deployment_cost(load_scenario(freshness_weight=0.5, **keys), SNAPSHOT, apart)
    chances = p_s(np.array([500, np.hypot(300, 300)]), SNAPSHOT.update_bits[0])
    solved = solve(make_model(matrix, 100, 100), chances, price).average_cost
    assert cost.freshness == pytest.approx(solved.mean(), rel=2e-4)
    plain = deployment_cost(load_scenario(), SNAPSHOT, apart)
    assert cost.total == pytest.approx(plain.total + 0.5 * cost.freshness)


def test_freshness_charges_for_a_crowded_station():
    scenario = load_scenario(devices=12, stations=1, freshness_weight=1, area_width_m=500)
    env = parallel_env(scenario)
    env.reset(seed=0)
    snapshot, zeros = env.snapshot, np.zeros((1, 12), int)
    found = deployment_cost(scenario, snapshot, Deployment(np.array([[True]]), zeros, zeros))

    distance_m = np.hypot(*(snapshot.device_xy_m[0] - snapshot.station_xy_m[0]).T)
    chances, multipliers = p_s(distance_m, snapshot.update_bits[0]), np.linspace(0, 300, 151)
    model = make_model(source.symmetric(2, 0.5), 100, 1)
    bounds = [solve(model, chances, 12 + each).average_cost.sum() - each for each in multipliers]
    assert 0 < np.argmax(bounds) < 150
    assert found.freshness == pytest.approx(max(bounds) / 12, rel=1e-3)


def test_rewards_and_infos_hold_the_terms():
    env = parallel_env(devices=6, stations=2, energy_weight=0.1, deadline_s=0.2, deadline_weight=1)
    env.reset(seed=0)
    _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, np.zeros(13)))
    info = infos["station_0"]
    latency_s = info["radio_s"] + info["backhaul_s"] + info["compute_s"]
    parts = 0.5 * (latency_s + info["operating"]) + 0.1 * info["energy_j"] + info["missed"]
    assert info["missed"] > 0 and rewards["station_1"] == pytest.approx(-parts)


def test_keys_that_would_do_nothing_are_named(capsys):
    with pytest.raises(UserError, match="set deadline_s too"):
        load_scenario(deadline_weight=0.5)
    load_scenario(omega=2)
    assert "scenario.omega has no effect" in capsys.readouterr().err
