"""The baselines of papers on migration, and `neutral_prices`."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import dtmarl
from dtmarl.network.simulator import Simulator

MOBILE = ("scenario=mobile", "scenario.devices=8", "scenario.stations=4")


def episode(name, scenario, slots):
    simulator, policy = (
        Simulator.for_episodes(scenario, 0, range(3)),
        dtmarl.make_policy(name, scenario),
    )
    for _ in range(slots):
        yield simulator.snapshot, (deployment := policy.decide(simulator.snapshot))
        simulator.step(deployment)


@pytest.mark.parametrize(
    ("stations", "capacity", "hosts"), [(10, 20, 4), (4, 20, 2), (1, 20, 1), (10, 3, 7)]
)
def test_neutral_prices_opens_the_fastest_servers(stations, capacity, hosts):
    scenario = dtmarl.load_scenario(devices=20, stations=stations, capacity=capacity)
    ((snapshot, deployment),) = episode("neutral_prices", scenario, 1)

    assert np.array_equal(deployment.hosts, (-snapshot.cpu_hz).argsort(1).argsort(1) < hosts)


@pytest.mark.parametrize("name", ["mobile", "paper"])
def test_never_migrate_keeps_greedys_first_twins_and_follows_the_links(name):
    scenario = dtmarl.load_scenario(name, devices=12, stations=4)
    (snapshot, first), *later = episode("never_migrate", scenario, 5)
    greedy = dtmarl.make_policy("greedy", scenario).decide(snapshot)

    assert np.array_equal(first.twin, greedy.twin) and np.array_equal(first.access, greedy.access)
    for snapshot, deployment in later:
        assert np.array_equal(deployment.twin, first.twin)
        assert np.array_equal(deployment.hosts, first.hosts)
        now, stale = (
            dtmarl.deployment_cost(scenario, snapshot, x).total for x in (deployment, first)
        )
        assert (now <= stale).all() and (now < stale).any()


def test_never_migrate_takes_first_and_later_slots_in_one_batch():
    scenario = dtmarl.load_scenario("mobile")
    snapshots, deployments = zip(*episode("never_migrate", scenario, 2), strict=True)
    order = [3, 0, 4, 1, 2, 5]

    found = dtmarl.make_policy("never_migrate", scenario).decide(
        dtmarl.Snapshot.concatenate(snapshots)[order]
    )

    assert np.array_equal(found.access, dtmarl.Deployment.concatenate(deployments)[order].access)


def test_always_migrate_ignores_histories_but_pays_for_them():
    scenario = dtmarl.load_scenario("mobile")
    *_, (snapshot, deployment) = episode("always_migrate", scenario, 3)
    heavier = replace(snapshot, history_bits=100 * snapshot.history_bits)

    assert np.array_equal(
        dtmarl.make_policy("always_migrate", scenario).decide(heavier).twin, deployment.twin
    )
    assert (deployment.twin != snapshot.twin_at).any()


def test_hindsight_is_below_the_policies_that_it_starts_from_in_every_episode(tmp_path):
    names = ["hindsight", "pretrained", "local_search_scaled", "never_migrate"]
    found = dtmarl.evaluate(*MOBILE, policies=names, episodes=4, slots=15, out=tmp_path)

    costs = np.loadtxt(tmp_path / "episodes.csv", delimiter=",", skiprows=1, usecols=2).reshape(
        4, 4
    )
    assert (costs[0] <= costs[1:].min(0) + 1e-12).all() and costs[0].mean() < costs[1:].min(
        0
    ).mean()
    assert found.summary["decision_ms"][0] > 0


def test_for_one_device_hindsight_is_the_best_of_all_paths(tmp_path):
    keys = {
        "devices": 1,
        "stations": 3,
        "slot_s": 40.0,
        "history_min_bits": 1e6,
        "history_max_bits": 2e6,
    }
    scenario, costs = dtmarl.load_scenario("mobile", **keys), 0
    paths = np.array([*product(range(9), repeat=4)])
    simulator = Simulator.for_episodes(scenario, 0, [0] * len(paths))
    for route in paths.T[..., None]:
        deployment = dtmarl.Deployment(route // 3 == np.arange(3), route % 3, route // 3)
        costs += dtmarl.deployment_cost(scenario, simulator.snapshot, deployment).total / 4
        simulator.step(deployment)

    changes = [f"scenario.{key}={value}" for key, value in keys.items()]
    found = dtmarl.evaluate(
        "scenario=mobile", *changes, policies=["hindsight"], episodes=1, slots=4, out=tmp_path
    )

    assert found.summary["cost"][0] == pytest.approx(costs.min(), rel=1e-12)


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("evaluate policies=[hindsight]", "needs twins that stay built"),
        ("evaluate scenario=mobile policies=[hindsight+polish]", "needs an episode's future"),
        ("simulate scenario=mobile policy=hindsight", "only `dtmarl evaluate` plays it"),
    ],
)
def test_hindsight_is_refused_where_it_has_no_meaning(cli, command, said):
    result = cli(*command.split())

    assert result.returncode == 1 and said in result.stderr
