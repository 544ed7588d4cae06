import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from dtmarl import deployment_cost, load_scenario, make_policy
from dtmarl.network.simulator import Simulator
from dtmarl.objective.probe import has_memory, tells_apart

WORST = f"{Path(__file__).parents[2]}/examples/worst_latency.py:WorstLatency"
SMALL = ("scenario.devices=5", "scenario.stations=4")


@pytest.fixture
def own(data_dir):
    return lambda name: f"{data_dir / 'objectives.py'}:{name}"


def nearest(scenario):
    snapshot = Simulator.for_episodes(scenario, 0, range(6)).snapshot
    return snapshot, make_policy("nearest", scenario).decide(snapshot)


def test_the_example_equals_the_built_in_cost_for_one_device_and_exceeds_it_for_more():
    for devices in (1, 5):
        scenario = load_scenario(devices=devices, stations=2, objective=WORST)
        cost = deployment_cost(scenario, *nearest(scenario))
        plain = deployment_cost(scenario.replace(objective=None), *nearest(scenario)).total
        assert (cost.built_in == plain).all()
        assert cost.total == pytest.approx(plain) if devices == 1 else (cost.total > plain).all()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Raises", "raised AttributeError in cost() ("),
        ("NotANumber", "returned NaN"),
        ("PerDevice", "returned the shape (6, 5)"),
        ("WrongAxis", "returned the shape (5,)"),
        ("NoAxis", "another cost in a batch than alone"),
        ("ReturnsNothing", "real numbers, not NoneType"),
        ("WritesOutcome", "writes into its inputs"),
        ("WritesDeployment", "writes into its inputs"),
        ("Counts", "may keep no state"),
        ("NoScenario", "raised TypeError in NoScenario(scenario)"),
        ("np", "must be a class with a method cost"),
        ("Missing", "has no Missing"),
    ],
)
@pytest.mark.parametrize("command", ["train", "evaluate", "decide"])
def test_a_faulty_objective_is_named_before_any_work(
    cli, own, data_dir, tmp_path, command, name, message
):
    last = (
        f"snapshots={data_dir / 'placement/paper-5x3.jsonl'}" if command == "decide" else "out=run"
    )
    result = cli(command, *SMALL, f"scenario.objective={own(name)}", last)

    assert result.returncode == 1
    assert f"scenario.objective={own(name)}" in result.stderr and message in result.stderr
    assert not (tmp_path / "run").exists()


def test_tables_give_the_users_cost_even_if_it_is_negative(cli, own, tmp_path):
    common = (*SMALL, "policies=[nearest,greedy]", "episodes=3", "slots=2")
    assert cli("evaluate", *common, "out=plain").returncode == 0
    result = cli("evaluate", *common, f"scenario.objective={own('Gain')}", "out=own")

    plain, theirs = (pd.read_csv(tmp_path / name / "summary.csv") for name in ("plain", "own"))
    assert list(theirs["cost"]) == pytest.approx(list(plain["cost"] - 10))
    assert list(theirs["built_in"]) == pytest.approx(list(plain["cost"]))
    assert "chatter" not in result.stdout
    assert "greedy optimises only mean latency and operating cost" in result.stdout


def test_decide_gives_the_terms_and_no_bound_of_another_objective(cli, own, data_dir):
    def first(*overrides):
        result = cli("decide", f"snapshots={data_dir / 'placement/paper-5x3.jsonl'}", *overrides)
        return json.loads(result.stdout.splitlines()[0])

    passed_on = f"policy={own('BoundsAnotherCost')}"
    assert "lower_bound" in first(passed_on)
    assert "lower_bound" not in first(passed_on, "scenario.energy_weight=0.1")
    found = first("policy=exact", "scenario.energy_weight=0.1")
    parts = found["latency_ms"] / 2000 + found["operating"] / 2 + 0.1 * found["energy_j"]
    assert found["cost"] == pytest.approx(parts) == pytest.approx(found["lower_bound"], rel=2e-3)


@pytest.mark.parametrize(
    ("name", "remembers", "labelled"),
    [
        ("Gain", False, False),
        ("Migrations", True, False),
        ("AvoidsFirstStation", False, True),
        ("West", False, True),
    ],
)
def test_probes_find_what_an_objective_depends_on(own, name, remembers, labelled):
    scenario = load_scenario(devices=5, stations=4, objective=own(name))
    assert has_memory(scenario) == remembers
    assert tells_apart(scenario, *nearest(scenario)) == labelled


def test_polish_optimises_the_users_objective(own):
    scenario = load_scenario(devices=5, stations=4, objective=own("AvoidsFirstStation"))
    snapshot, _ = nearest(scenario)
    blind, polished = (
        make_policy(spec, scenario).decide(snapshot) for spec in ("greedy", "greedy+polish")
    )
    assert np.any(blind.hosts[:, 0]) and not np.any(polished.hosts[:, 0])
