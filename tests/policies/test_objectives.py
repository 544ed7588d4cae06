"""The baselines under other objectives: each optimises it, or says that it does not."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from dtmarl import Deployment, UserError, deployment_cost, load_scenario, make_policy
from dtmarl.network.simulator import Simulator
from dtmarl.policies.heuristics.problem import Plans, Problem
from dtmarl.policies.registry import default_options

DEADLINE = {"deadline_s": 0.12, "deadline_weight": 0.5}


def second_slots(scenario, episodes):
    simulator = Simulator.for_episodes(scenario, 2, range(episodes))
    simulator.step(make_policy("random", scenario).decide(simulator.snapshot))
    return simulator.snapshot


def costs(spec, scenario, snapshot):
    options = default_options().replace(anneal_evaluations=5000, exact_gap=0)
    decided = make_policy(spec, scenario, options=options).decide(snapshot)
    return deployment_cost(scenario, snapshot, decided).total


def optima(scenario, snapshot):
    access, twin = np.split(np.array(list(itertools.product(range(3), repeat=8))), 2, axis=1)
    every = Deployment((twin[..., None] == np.arange(3)).any(axis=1), access, twin)
    return [
        deployment_cost(scenario, snapshot[n].repeat(len(every)), every).total.min()
        for n in range(len(snapshot))
    ]


@pytest.mark.parametrize("name", ["paper", "mobile"])
def test_exact_and_local_search_find_the_optimum_with_energy(name):
    # At 40 dBm the radio's energy matters as well as the server's.
    scenario = load_scenario(name, devices=4, stations=3, energy_weight=0.1, transmit_power_dbm=40)
    snapshot = second_slots(scenario, 6)
    best = optima(scenario, snapshot)

    exact = make_policy("exact", scenario).decide(snapshot)
    assert (exact.lower_bound <= np.array(best) + 1e-9).all()
    assert exact.lower_bound == pytest.approx(best, rel=2e-3)
    assert costs("local_search", scenario, snapshot) == pytest.approx(best, rel=2e-3)
    plans = Plans(np.arange(6), exact.hosts, exact.access, exact.twin)
    searched = Problem.of(scenario, snapshot).cost(plans) / 4 + 0.005
    assert searched == pytest.approx(deployment_cost(scenario, snapshot, exact).total)


def test_the_heuristics_trade_latency_for_energy(capsys):
    scenario = load_scenario(devices=20, stations=5, energy_weight=0.05)
    snapshot = second_slots(scenario, 8)
    blind = make_policy("local_search", scenario.replace(energy_weight=0)).decide(snapshot)
    best = costs("exact", scenario, snapshot).mean()

    assert deployment_cost(scenario, snapshot, blind).total.mean() > 1.2 * best
    assert costs("greedy", scenario, snapshot).mean() < 1.06 * best
    assert costs("local_search", scenario, snapshot).mean() < 1.005 * best
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("keys", [DEADLINE, {"freshness_weight": 0.5}])
def test_anneal_finds_the_optimum_of_terms_that_exact_refuses(keys, capsys):
    scenario = load_scenario(devices=4, stations=3, **keys)
    snapshot, key = second_slots(scenario, 4), next(reversed(keys))

    assert costs("anneal", scenario, snapshot) == pytest.approx(optima(scenario, snapshot))
    assert capsys.readouterr().err == ""
    with pytest.raises(UserError, match=f"exact cannot represent scenario.{key}=0.5"):
        make_policy("exact", scenario)
    make_policy("local_search", scenario)
    assert f"is blind to scenario.{key}=0.5" in capsys.readouterr().err


def test_polishing_never_raises_the_true_objective():
    scenario = load_scenario(devices=10, stations=3, deadline_s=0.25, deadline_weight=2)
    snapshot = second_slots(scenario, 6)
    annealed, searched = (costs(spec, scenario, snapshot) for spec in ("anneal", "local_search"))

    assert (costs("anneal+polish", scenario, snapshot) <= annealed).all()
    assert costs("local_search+polish", scenario, snapshot).mean() < 0.95 * searched.mean()


def test_greedy_has_a_plan_when_the_best_server_for_some_number_of_hosts_has_no_seats():
    scenario = load_scenario(devices=6, stations=3, energy_weight=0.005)
    snapshot = Simulator.for_episodes(scenario, 0, range(100)).snapshot
    snapshot = replace(snapshot, capacity=np.tile([0, 3, 3], (100, 1)))
    assert make_policy("greedy", scenario).decide(snapshot).hosts.tolist() == [[0, 1, 1]] * 100
