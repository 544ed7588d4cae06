import json
from dataclasses import replace

import numpy as np
import pytest

from dtmarl import Deployment, Snapshot, UserError, deployment_cost, load_scenario
from dtmarl.inputs.snapshots import read_snapshots
from dtmarl.network.deployment import check_feasible


def deployment(hosts, access, twin, stations=2):
    return Deployment(
        np.isin(np.arange(stations), hosts)[None], np.array([access]), np.array([twin])
    )


@pytest.fixture
def two_devices():
    return Snapshot(
        station_xy_m=np.array([[[0.0, 0.0], [300.0, 400.0]]]),
        cpu_hz=np.array([[1e10, 2e10]]),
        capacity=np.array([[1, 2]]),
        device_xy_m=np.zeros((1, 2, 2)),
        history_bits=np.array([[3e6, 8e6]]),
        update_bits=np.array([[1e6, 1e6]]),
        rate_bps=np.array([[[1e8, 1e6], [1e8, 1e6]]]),
        twin_at=np.array([[1, 0]]),
    )


@pytest.mark.parametrize("name", ["paper-5x3", "mobile-5x3", "paper-20x5", "paper-50x10"])
def test_every_reference_answer_has_its_recorded_cost(data_dir, name):
    scenario = load_scenario(name.split("-")[0])
    snapshots = read_snapshots(data_dir / "placement" / f"{name}.jsonl")
    lines = (data_dir / "placement" / f"{name}.answers.jsonl").read_text().splitlines()
    for snapshot, answer in zip(snapshots, map(json.loads, lines), strict=True):
        placed = deployment(answer["hosts"], answer["access"], answer["twin"], snapshot.stations)
        check_feasible(placed, snapshot)
        cost = deployment_cost(scenario, snapshot, placed).total[0]
        assert cost == pytest.approx(answer["cost"], rel=1e-9)


def test_each_part_matches_a_calculation_by_hand(two_devices):
    cost = deployment_cost(load_scenario(), two_devices, deployment([1], [0, 0], [1, 1]))
    assert cost.radio_s == pytest.approx((0.2 + 0.3) ** 2 / 2)
    assert cost.compute_s == pytest.approx((0.1 + 0.15) ** 2 / 2)
    assert cost.backhaul_s == pytest.approx(5e-11 * 13e6 * 500 / 2)
    assert cost.operating == pytest.approx(1.01)
    assert cost.total == pytest.approx(0.5 * (0.125 + 0.03125 + 0.1625) + 0.5 * 1.01)


def test_only_a_twin_that_moves_is_rebuilt_on_move(two_devices):
    scenario, placed = load_scenario(rebuild="on_move"), deployment([1], [0, 0], [1, 1])
    assert deployment_cost(scenario, two_devices, placed).radio_s == pytest.approx(0.4**2 / 2)
    unbuilt = replace(two_devices, twin_at=np.array([[-1, -1]]))
    assert deployment_cost(scenario, unbuilt, placed).radio_s == pytest.approx(0.5**2 / 2)


def test_an_empty_host_pays_the_server_cost(two_devices):
    cost = deployment_cost(load_scenario(), two_devices, deployment([0, 1], [0, 0], [1, 1]))
    assert cost.operating == pytest.approx(2.01)


@pytest.mark.parametrize(
    ("placed", "message"),
    [
        (deployment([0], [0, 0], [0, 0]), "station 0 holds more twins than its capacity"),
        (deployment([0], [0, 0], [0, 1]), "station 1 holds twins but is not a host"),
        (deployment([1], [0, -1], [1, 1]), "access must name stations from 0 to 1"),
        (deployment([1], [0, 0], [1, 2]), "twin must name stations from 0 to 1"),
        (deployment([1], [0], [1]), r"access must be a \(1, 2\) array"),
    ],
)
def test_an_infeasible_deployment_is_refused_with_the_rule_it_breaks(two_devices, placed, message):
    with pytest.raises(UserError, match=message):
        check_feasible(placed, two_devices)
