import csv
import shutil

import numpy as np
import pytest

from dtmarl import deployment_cost, load_scenario
from dtmarl.network.simulator import Simulator
from dtmarl.policies.registry import make_policy

pytestmark = pytest.mark.usefixtures("local_ray")

SMALL = ("scenario.devices=12", "scenario.stations=4", "algo.actor.bid_rounds=2", "runners=0")
BRIEF = ("iterations=4", "algo.critic_warmup=2", "algo.states_per_round=8", "evaluation.slots=2")


def costs(folder):
    with (folder / "metrics.csv").open() as file:
        return {int(row["iteration"]): float(row["cost"]) for row in csv.DictReader(file)}


def unseen_cost(spec, scenario):
    snapshot = Simulator.for_episodes(scenario, 1, range(64)).snapshot
    deployment = make_policy(str(spec), scenario).decide(snapshot)
    return deployment_cost(scenario, snapshot, deployment).total.mean()


@pytest.mark.parametrize(("algo", "iterations"), [("maddpg", 120), ("mappo", 300)])
def test_training_lowers_the_cost_below_the_nearest_station(cli, tmp_path, algo, iterations):
    result = cli("train", f"algo={algo}", *SMALL, f"iterations={iterations}", "out=run")

    assert result.returncode == 0, result.stderr
    curve = costs(tmp_path / "run")
    assert curve[iterations] < 0.8 * curve[0]
    scenario = load_scenario(devices=12, stations=4)
    assert unseen_cost(tmp_path / "run", scenario) < 0.8 * unseen_cost("nearest", scenario)


@pytest.mark.parametrize(
    "overrides",
    [
        ["scenario.devices=1", "scenario.stations=1"],
        ["scenario.devices=5", "scenario.stations=1", "scenario=mobile"],
        ["scenario.devices=2", "scenario.stations=5", "scenario=mobile"],
        ["scenario.latency_weight=0"],
        ["scenario.server_cost=0", "scenario.capacity=3"],
        ["mix.devices=[3,20]", "mix.stations=[1,6]", "algo.updates_per_round=1"],
    ],
    ids=" ".join,
)
def test_odd_networks_run_to_a_finite_cost(cli, tmp_path, overrides):
    result = cli("train", *SMALL, *BRIEF, "algo.episode_slots=2", *overrides, "out=run")

    assert result.returncode == 0, result.stderr
    assert np.isfinite(costs(tmp_path / "run")[4])


def test_mappo_changes_its_policy_with_one_action_for_each_state(cli, tmp_path):
    draws = ("algo.host_draws=1", "algo.bid_draws=1")
    result = cli("train", "algo=mappo", *SMALL, *draws, "iterations=40", "out=run")

    assert result.returncode == 0, result.stderr
    curve = costs(tmp_path / "run")
    assert np.isfinite(curve[40])
    assert curve[40] != curve[0]


def test_a_warm_start_begins_where_the_policy_left_off_and_adopts_its_network(cli, tmp_path):
    cli("train", *SMALL, *BRIEF, "out=first")
    other_network = "algo.actor.bid_rounds=3"

    result = cli("train", *SMALL, *BRIEF, other_network, "warm_start=first", "seed=1", "out=second")

    assert result.returncode == 0, result.stderr
    assert costs(tmp_path / "second")[0] == costs(tmp_path / "first")[4]


@pytest.mark.parametrize("algo", ["maddpg", "mappo", "ippo"])
def test_a_run_of_format_1_is_evaluated_and_continued(cli, tmp_path, data_dir, algo):
    """These folders stand for users' runs: never regenerate them to make this pass."""
    folder = shutil.copytree(data_dir / "format-1" / algo, tmp_path / "run")
    before = costs(folder)
    last = max(before)
    with (data_dir / "format-1" / "costs.csv").open() as file:
        recorded = dict(csv.reader(file))

    scenario = load_scenario("mobile", devices=4, stations=2)
    assert unseen_cost(folder, scenario) == pytest.approx(float(recorded[algo]), rel=1e-4)
    result = cli("resume", "run=run", f"iterations={last + 2}")

    assert result.returncode == 0, result.stderr
    assert f"checkpoint at iteration {last}" in result.stderr
    assert before.items() < costs(folder).items()
