"""Training on other objectives, from their values alone."""

import shutil

import pytest

import dtmarl
from dtmarl.network.simulator import Simulator

pytestmark = pytest.mark.usefixtures("local_ray")

SMALL = ("scenario.devices=8", "scenario.stations=4", "algo.actor.bid_rounds=2", "runners=0")
BRIEF = ("iterations=4", "algo.states_per_round=8", "evaluation.episodes=2", "evaluation.slots=2")


def quick(algo):
    return (f"algo={algo}", *SMALL, *["algo.critic_warmup=30"] * (algo == "maddpg"))


@pytest.mark.parametrize("algo", ["maddpg", "mappo"])
def test_energy_is_learned_by_the_actor_itself(tmp_path, algo):
    keys = ("scenario.energy_weight=0.2", "iterations=120", "algo.actor.candidates=1")
    run = dtmarl.train(*quick(algo), *keys, out=tmp_path / "run")

    policies = [run.folder, "pretrained", "local_search"]
    played = dtmarl.evaluate(policies=policies, episodes=40, slots=1, out=tmp_path / "e").summary
    learned, blind, best = played["cost"]
    assert learned - best < 0.25 * (blind - best)
    assert run.summary["energy_j"].iloc[-1] < 0.7 * played["energy_j"][1]


def test_an_objective_that_names_a_station_is_learned_and_its_file_recorded(
    data_dir, tmp_path, capsys
):
    file = shutil.copy(data_dir / "objectives.py", tmp_path / "mine.py")
    keys = {"objective": f"{file}:AvoidsFirstStation"}
    run = dtmarl.train(*quick("maddpg"), iterations=100, scenario=keys, out=tmp_path / "run")
    assert "critic fails" not in capsys.readouterr().err

    def warnings(**keys):
        scenario = dtmarl.load_scenario(devices=8, stations=4, **keys)
        policy = dtmarl.make_policy(str(run.folder), scenario)
        hosts = policy.decide(Simulator.for_episodes(scenario, 0, range(40)).snapshot).hosts
        assert hosts[:, 0].mean() < 0.1
        return capsys.readouterr().err

    (tmp_path / "elsewhere").mkdir()
    moved = shutil.copy(file, tmp_path / "elsewhere")
    assert warnings(objective=f"{moved}:AvoidsFirstStation") == ""
    assert "trained for objective=mine.py:AvoidsFirstStation, and this is latency" in warnings()
    assert "this is energy_weight=0.1" in warnings(energy_weight=0.1)
    file.write_text(file.read_text().replace("0.5 *", "0.6 *"))
    assert "has changed since" in warnings(**keys)
    dtmarl.resume(run=run.folder, iterations=101)
    assert "goes on under another objective" in capsys.readouterr().err


def test_an_objective_of_the_velocity_gives_nonzero_costs_and_critic_error(data_dir, tmp_path):
    objective = f"scenario.objective={data_dir / 'objectives.py'}:Hurried"
    run = dtmarl.train(*quick("mappo"), objective, iterations=4, out=tmp_path / "run")
    assert (run.summary["cost"] > 0).all() and run.summary["critic_error"].iloc[-1] > 0


def test_a_released_policy_warns_under_another_objective(capsys):
    dtmarl.make_policy("pretrained", dtmarl.load_scenario(deadline_s=0.4))
    assert capsys.readouterr().err == ""
    dtmarl.make_policy("pretrained", dtmarl.load_scenario(deadline_s=0.4, deadline_weight=1))
    assert "another objective" in capsys.readouterr().err


def test_a_run_warns_when_its_critic_cannot_fit_the_objective(cli, data_dir):
    objective = f"scenario.objective={data_dir / 'objectives.py'}:Scrambled"
    result = cli("train", *quick("maddpg"), objective, "iterations=100", "out=run")
    assert result.returncode == 0 and "warning: the critic fails to predict" in result.stderr


@pytest.mark.parametrize(
    "overrides",
    [
        ["algo=mappo", "scenario=mobile", "scenario.freshness_weight=0.5", "runners=1"],
        ["algo.critic_warmup=2", "scenario.energy_weight=0.1", "scenario.stations=1"],
        ["algo=mappo", "scenario.energy_weight=0.1", "scenario.devices=1", "mix.devices=[1,6]"],
        ["algo=mappo", "model=mlp", "scenario.deadline_s=0.2", "scenario.deadline_weight=1"],
    ],
    ids=" ".join,
)
def test_other_objectives_run_and_report_energy(cli, tmp_path, overrides):
    small = ("scenario.devices=4", "scenario.stations=2", "runners=0", "algo.episode_slots=2")
    given = dict(each.split("=", 1) for each in (*small, *BRIEF, *overrides))
    result = cli("train", *map("=".join, given.items()), "out=run")

    assert result.returncode == 0, result.stderr
    assert "energy_j" in (tmp_path / "run/metrics.csv").read_text()
