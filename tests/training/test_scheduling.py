"""Learners of task=scheduling, and their runs as schedulers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from safetensors.numpy import load_file

import dtmarl
from dtmarl.algorithms.common.rollout import record
from dtmarl.algorithms.plain.simulated import simulate
from dtmarl.api.settings import load_settings
from dtmarl.env.episodes import start_episode
from dtmarl.env.guarded import EnvPool
from dtmarl.env.rows import Rows
from dtmarl.env.spaces import gym_spaces
from dtmarl.models.mlp_critic import Observed
from dtmarl.network.seeding import Stream
from dtmarl.training.settings import TrainSettings
from dtmarl.training.task import build_method

pytestmark = pytest.mark.usefixtures("local_ray")

EXAMPLES = Path(__file__).parents[2] / "examples"
GAME = ("task=scheduling", "scheduling.interference=true")
SMALL = (*GAME, "scenario.devices=12", "scenario.stations=4", "runners=0")
BRIEF = (
    *SMALL, "iterations=12", "evaluation.episodes=2", "scenario.episode_slots=10",
    "algo.states_per_round=40", "algo.batch_states=20", "algo.updates_per_round=4",
    "checkpoints.every_share=1",
)  # fmt: skip
PLAYED = {"policy": "nearest", "interference": True, "slots": 100, "warmup_slots": 50}


@pytest.fixture(scope="module")
def trained(local_ray, tmp_path_factory):
    keys = "iterations=1500", "algo.states_per_round=1600", "algo.episode_slots=100"
    return dtmarl.train(*SMALL, *keys, algo="mappo", out=tmp_path_factory.mktemp("run"))


def test_mappo_learns_to_beat_the_tuned_index_on_a_larger_network_too(trained, tmp_path):
    names = ["index_tuned", trained.location]
    for size in ({}, {"devices": 30, "stations": 6}):
        found = dtmarl.simulate(schedulers=names, scenario=size, runs=8, out=tmp_path, **PLAYED)

        assert list(found.summary.scheduler) == names
        assert found.summary.total_cost[1] < found.summary.total_cost[0]
    assert trained.summary.cost.iloc[-1] < 0.8 * trained.summary.cost[0]


def test_training_gets_the_rows_that_stepping_the_environment_gives(settings):
    run = settings(*GAME, "scheduling.power_dbm=[13,23]", "scheduling.places=3")
    method = build_method(run)

    def explore(seen):
        allowed = 1 - seen[:, -21:].reshape(-1, 3, 7)
        return np.eye(7)[(allowed * np.arange(7)).argmax(2)].reshape(-1, 21)

    with EnvPool(method.task.source) as envs:
        (env,) = envs.watch(lambda: envs.copies(1))
        envs.watch(lambda: start_episode(env, (7, Stream.TRAINING, 0), 12))
        stepped = envs.watch(lambda: record([env], Rows(method.spaces, gym_spaces(env)), explore))
    address = 7, Stream.TRAINING, 0
    (simulated,) = simulate(run.scenario, method.actor_settings, [address], 12, explore)

    assert simulated.keys() == stepped.keys()
    for name, column in stepped.items():
        np.testing.assert_allclose(simulated[name], column, rtol=1e-6, err_msg=name)


def test_the_critics_alternatives_are_its_values_for_those_actions(settings):
    method = build_method(settings(*GAME, "algo=maddpg", "scheduling.power_dbm=[13,23]"))
    critic, spaces = method.networks().critic, method.spaces
    seen = Observed(
        torch.randn(2, spaces.observation_size), torch.randn(2, spaces.state_size), torch.ones(2, 3)
    )
    others = torch.eye(17)[torch.tensor([[0, 5, 16], [3, 3, 1]])]
    changed = others.clone()
    changed[:, 1] = torch.eye(17)[8]

    expected = critic(seen, changed.flatten(1))[:, 1]

    alone = critic.each_alone(seen, changed.flatten(1), others.flatten(1))
    torch.testing.assert_close(alone[:, 1], expected)
    torch.testing.assert_close(critic.each_choice(seen, others.flatten(1))[:, 17 + 8], expected)
    assert not torch.allclose(alone[:, 0], expected)


@pytest.mark.parametrize("algo", ["mappo", "maddpg", "masac", "qmix", f"{EXAMPLES}/matd3.py:Matd3"])
def test_a_resumed_run_has_the_weights_of_an_unbroken_one_with_a_runner(algo, tmp_path):
    keys = *BRIEF, f"algo={algo}", *["algo.warmup_states=40"] * (algo != "mappo")
    dtmarl.train(*keys, "runners=1", out=tmp_path / "whole")
    dtmarl.train(*keys, "iterations=6", out=tmp_path / "parts")
    dtmarl.resume(run=tmp_path / "parts", iterations=12)

    whole, parts = (
        load_file(tmp_path / each / "policy.safetensors") for each in ("whole", "parts")
    )
    assert all(np.array_equal(whole[name], parts[name]) for name in whole)


def test_a_sweep_and_a_search_rank_by_the_cost(tmp_path):
    swept = dtmarl.train(
        *BRIEF, "algo=mappo", "scenario.omega=0,5", multirun=True, out=tmp_path / "a"
    )
    search = "search=optuna", "search.trials=2", "algo.entropy=interval(0,0.1)"
    searched = dtmarl.train(*BRIEF, "algo=mappo", *search, multirun=True, out=tmp_path / "b")

    assert swept.summary.cost[0] < swept.summary.cost[1]
    assert searched.summary.best.notna().any()
    with pytest.raises(dtmarl.UserError, match="name the folders of its trials"):
        dtmarl.simulate(schedulers=[swept.location], policy="nearest")


def test_a_run_keeps_its_powers_and_simulate_says_what_else_differs(cli, tmp_path):
    own = "scheduling.power_dbm=[30,33]", "scenario.omega=2", "scheduling.placement=greedy"
    trained = cli("train", *BRIEF, "algo=mappo", *own, "out=run")
    done = cli("simulate", "schedulers=[run]", "policy=nearest", "runs=2", "out=a")
    plain = cli("simulate", "--config", "a/simulate.yaml", "schedulers=[index]", "out=b")

    assert "no effect" not in trained.stderr + done.stderr
    assert "using the scenario of run" in done.stderr
    for words in ("omega and C", "interference (True then", "placement (greedy then", "own [30.0,"):
        assert words in done.stderr
    assert plain.returncode == 0, plain.stderr
    own, plain = (pd.read_csv(tmp_path / each / "summary.csv").iloc[0] for each in "ab")
    assert own.energy_j >= 0.01 * own.update_rate
    assert own.lower_bound < plain.lower_bound


def test_the_agents_of_a_run_and_of_its_onnx_file_play_as_simulate_does(trained, tmp_path):
    size = {"devices": 12, "stations": 4, "episode_slots": 30}
    keys = PLAYED | {"slots": 30, "warmup_slots": 0, "runs": 1}
    expected = dtmarl.simulate(schedulers=[trained.location], out=tmp_path / "a", **keys).summary
    onnx = dtmarl.export(policy=trained.location, out=tmp_path / "a.onnx")
    env = dtmarl.scheduling_env(interference=True, episodes="evaluation", **size)
    for source in (trained.location, onnx):
        agents, (seen, _), costs = dtmarl.load_agents(source), env.reset(seed=0), []
        while env.agents:
            seen, rewards, *_ = env.step(agents.act(seen))
            costs.append(-rewards["station_0"])
        assert np.mean(costs) == pytest.approx(expected.total_cost[0])


def test_schedulers_give_the_same_tables_on_workers(trained, tmp_path):
    names = ["central", trained.location, f"{EXAMPLES}/quiet_edges.py:QuietEdges"]
    keys = PLAYED | {"schedulers": names, "runs": 3, "slots": 20, "warmup_slots": 5}
    dtmarl.simulate(out=tmp_path / "here", **keys)
    dtmarl.simulate(out=tmp_path / "there", ray={"cpus": 2}, **keys)

    for name in ("summary.csv", "devices.csv", "runs.csv", "run.png"):
        assert (tmp_path / "here" / name).read_bytes() == (tmp_path / "there" / name).read_bytes()


def test_a_scheduler_warm_starts_another_size_and_is_no_placement_policy(trained, tmp_path):
    keys = *BRIEF, "algo=mappo", "scenario.devices=5", "scenario.stations=2"
    dtmarl.train(*keys, "algo.warm_start_rounds=1", warm_start=trained.location, out=tmp_path / "a")

    with pytest.raises(dtmarl.UserError, match="dtmarl simulate 'schedulers="):
        dtmarl.evaluate(policies=[tmp_path / "a"], out=tmp_path / "b")


def test_the_scenarios_discount_counts_only_where_it_is_given(settings):
    assert build_method(settings(*GAME)).discount == 0.95
    assert build_method(settings(*GAME, "scenario.discount=0.8")).discount == 0.8


def test_a_users_network_takes_the_place_of_the_device_scorer(tmp_path):
    network = f"{EXAMPLES}/residual.py:Residual"
    run = dtmarl.train(*BRIEF, "algo=mappo", f"algo.network={network}", out=tmp_path / "run")

    keys = PLAYED | {"schedulers": [run.location], "runs": 1, "slots": 5}
    assert len(dtmarl.simulate(network=[network], out=tmp_path / "a", **keys).summary) == 1
    assert yaml.safe_load((run.folder / "config.yaml").read_text())["task"] == "scheduling"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("scheduling.interference=true", "no effect without task=scheduling"),
        ("task=scheduling model=shared", "needs model=mlp"),
        ("task=scheduling algo=ippo", "any algorithm but ippo"),
        ("task=scheduling env.actions=prices", "env.actions does not apply"),
        ("task=scheduling scheduling.power_dbm=[]", "at least one power"),
        ("task=scheduling scheduling.placement=gredy", "did you mean greedy"),
        ("task=scheduling warm_start=pretrained", "does not fit"),
    ],
)
def test_bad_settings_are_refused_before_a_folder_is_made(cli, tmp_path, arguments, message):
    done = cli("train", *arguments.split())

    assert done.returncode == 1
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_saved_run_with_another_algorithm_keeps_the_tasks_discount(trained):
    saved = "--config", str(trained.folder / "config.yaml")

    assert (
        build_method(load_settings("train", TrainSettings, [*saved, "algo=qmix"])).discount == 0.95
    )


def test_as_a_factory_it_evaluates_on_the_runs_of_simulate(tmp_path):
    size = {"devices": 6, "stations": 2, "episode_slots": 10}
    env = {"factory": "dtmarl:scheduling_env", "kwargs": size}
    keys = "iterations=4", "runners=0", "evaluation.episodes=1", "algo.states_per_round=20"
    run = dtmarl.train(*keys, algo="mappo", env=env, out=tmp_path / "run").location

    played = dtmarl.evaluate(policies=[run], env=env, episodes=3, out=tmp_path / "a").summary
    keys = {"policy": "nearest", "warmup_slots": 0, "runs": 3, "scenario": size}
    simulated = dtmarl.simulate(schedulers=[run], out=tmp_path / "b", **keys).summary

    assert played["return"][0] == pytest.approx(-10 * simulated.total_cost[0])
