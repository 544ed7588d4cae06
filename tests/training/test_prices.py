"""Learners on prices, and their policies."""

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
from dtmarl.env.episodes import start_episode
from dtmarl.env.guarded import EnvPool
from dtmarl.env.rows import Rows
from dtmarl.env.spaces import gym_spaces
from dtmarl.models.mlp_critic import Observed
from dtmarl.network.seeding import Stream
from dtmarl.network.simulator import Simulator
from dtmarl.training.build import build_trainer
from dtmarl.training.folder import write_settings
from dtmarl.training.task import build_method

pytestmark = pytest.mark.usefixtures("local_ray")

MATD3 = f"{Path(__file__).parents[2]}/examples/matd3.py:Matd3"
SMALL = ("scenario.devices=8", "scenario.stations=3", "runners=0", "checkpoints.every_share=1")
BRIEF = (*SMALL, "iterations=10", "evaluation.episodes=4", "algo.states_per_round=32")


def saved(run):
    return yaml.safe_load((Path(run.folder) / "config.yaml").read_text())


@pytest.fixture(scope="module")
def trained(local_ray, tmp_path_factory):
    return dtmarl.train(
        *SMALL, model="mlp", algo="mappo", iterations=400, out=tmp_path_factory.mktemp("run")
    )


@pytest.mark.parametrize("scenario", ["paper", "mobile"])
@pytest.mark.parametrize("actions", ["prices", "discrete"])
def test_the_batched_simulator_pays_what_stepping_the_environment_pays(settings, scenario, actions):
    run = settings(f"scenario={scenario}", f"env.actions={actions}", "scenario.energy_weight=0.01")
    addresses = [(7, Stream.TRAINING, 0, 0, number) for number in range(5)]

    def explore(seen):
        actions = np.sin(50 * seen[:, :9] @ np.arange(9 * width).reshape(9, -1))
        return actions.astype(np.float32)

    def step():
        nonlocal width
        spaces = team.spaces
        width = spaces.action_size
        for env, address in zip(envs.copies(5), addresses, strict=True):
            start_episode(env, address, 4)
        return record(envs.copies(5), Rows(spaces, gym_spaces(env)), explore)

    width, team = 0, build_method(run).actor_settings
    with EnvPool(run.env.source(run.scenario)) as envs:
        stepped = envs.watch(step)
    (batched,) = simulate(run.scenario, team, addresses, 4, explore)

    assert batched.keys() == stepped.keys() and len(np.unique(batched["reward"])) == 21
    for name, column in stepped.items():
        assert batched[name] == pytest.approx(column, abs=1e-6), name


@pytest.mark.parametrize(
    ("keys", "actions"),
    [
        ("model=mlp", "prices"),
        ("algo=masac", "prices"),
        ("algo=ippo", "prices"),
        (f"algo={MATD3}", "prices"),
        ("algo=qmix", "discrete"),
        ("algo=qmix env.wrapper=pettingzoo.utils:BaseParallelWrapper", "discrete"),
        ("model=mlp env.wrapper=pettingzoo.utils:BaseParallelWrapper", "bids"),
        ("model=mlp env.actions=bids", "bids"),
        ("algo=maddpg", "bids"),
    ],
)
def test_the_default_actions(settings, keys, actions):
    assert settings(*keys.split()).env.actions == actions


def test_prices_need_plain_networks_and_our_environment(settings):
    assert settings("env.actions=prices").is_plain
    with pytest.raises(dtmarl.UserError, match="needs model=mlp"):
        settings("env.actions=prices", "model=shared")
    with pytest.raises(dtmarl.UserError, match="is for our environment"):
        dtmarl.train("env.actions=prices", "env.factory=mpe2.simple_spread_v3:parallel_env")


@pytest.mark.parametrize(
    ("keys", "discount"),
    [("", 0), ("scenario=mobile", 0.9), ("scenario.discount=0.5", 0.5), ("env.actions=bids", 0.6)],
)
def test_the_discount_is_0_only_where_nothing_depends_on_it_and_nobody_set_it(
    settings, keys, discount
):
    with build_trainer(settings("model=mlp", *keys.split())) as trainer:
        assert trainer.method.discount == discount


@pytest.mark.parametrize(
    ("algo", "iterations"), [("maddpg", 400), ("masac", 400), ("qmix", 1000), (MATD3, 600)]
)
def test_each_algorithm_beats_neutral_prices(algo, iterations, tmp_path):
    run = dtmarl.train(*SMALL, model="mlp", algo=algo, iterations=iterations, out=tmp_path / "run")
    table = dtmarl.evaluate(
        policies=["neutral_prices", run.folder],
        baseline="neutral_prices",
        episodes=300,
        slots=1,
        out=tmp_path / "e",
    ).summary

    assert table["difference_high"][1] < 0


def test_a_policy_fits_any_size_and_comes_with_neutral_prices(trained, tmp_path):
    size = {"devices": 30, "stations": 7}
    names = [trained.folder, f"{trained.folder}+polish"]
    table = dtmarl.evaluate(
        policies=names, scenario=size, episodes=40, slots=1, out=tmp_path
    ).summary

    assert list(table["policy"]) == [*map(str, names), "neutral_prices"]
    assert table["cost"][1] < table["cost"][0] < table["cost"][2]


def test_it_works_in_decide_and_simulate(trained, data_dir, tmp_path):
    snapshots = data_dir / "placement/paper-20x5.jsonl"
    decided = dtmarl.decide(policy=trained.folder, snapshots=snapshots)
    joint = dtmarl.simulate(policy=trained.folder, runs=2, slots=20, out=tmp_path)

    assert all(len(each["twin"]) == 20 and each["cost"] < 0.6 for each in decided)
    assert len(joint.summary) >= 3


@pytest.mark.parametrize(
    "keys",
    [
        "algo=mappo",
        "algo=qmix scenario=mobile",
        "algo=masac algo.agent_ids=true",
        "algo=ippo",
        "algo=ippo env.actions=discrete",
    ],
)
def test_an_exported_policy_makes_the_same_deployments(keys, tmp_path):
    run = dtmarl.train(*BRIEF, *keys.split(), model="mlp", out=tmp_path / "run")
    file = dtmarl.export(policy=run.folder, out=tmp_path / "a.onnx")
    size = {"devices": 15, "stations": 3 if "agent_ids" in keys else 6}

    table = dtmarl.evaluate(
        policies=[run.folder, file], scenario=size, episodes=6, slots=3, out=tmp_path / "e"
    ).summary

    assert table["cost"][0] == pytest.approx(table["cost"][1], rel=1e-3)


def test_a_warm_start_brings_its_actions_and_fits_another_size(trained, tmp_path):
    keys = ("model=mlp", "algo=mappo", *BRIEF, "algo.warm_start_rounds=1")
    bids = dtmarl.train(*keys, "env.actions=bids", out=tmp_path / "bids")
    again = dtmarl.train(*keys, warm_start=bids.folder, out=tmp_path / "again")
    larger = dtmarl.train(
        *keys, "scenario.stations=5", warm_start=trained.folder, out=tmp_path / "larger"
    )
    scenario = dtmarl.load_scenario(devices=8, stations=5)
    snapshot = Simulator.for_episodes(scenario, 0, range(4), Stream.VALIDATION).snapshot
    deployment = dtmarl.make_policy(trained.folder, scenario).decide(snapshot)

    assert [saved(each)["env"]["actions"] for each in (again, larger)] == ["bids", "prices"]
    expected = dtmarl.deployment_cost(scenario, snapshot, deployment).total.mean()
    assert larger.summary["cost"][0] == pytest.approx(expected)


@pytest.mark.parametrize("algo", ["maddpg", "qmix"])
def test_a_resumed_run_on_runners_has_the_same_weights_and_steps(algo, tmp_path):
    keys = (
        *BRIEF,
        "model=mlp",
        f"algo={algo}",
        "algo.warmup_states=32",
        "algo.updates_per_round=4",
    )
    whole = dtmarl.train(*keys, "iterations=20", "evaluation.every=10", out=tmp_path / "whole")
    dtmarl.train(*keys, "evaluation.every=10", "runners=1", out=tmp_path / "parts")
    parts = dtmarl.resume(run=tmp_path / "parts", iterations=20)

    ours, theirs = (
        load_file(tmp_path / each / "policy.safetensors") for each in ("whole", "parts")
    )
    assert all(np.array_equal(ours[name], theirs[name]) for name in ours)
    assert list(parts.summary["env_steps"]) == list(whole.summary["env_steps"]) == [0, 96, 160]


@pytest.mark.parametrize("has_ids", [True, False])
def test_only_with_agent_ids_is_one_station_avoided(games, has_ids, tmp_path):
    keys = (*SMALL, "env.actions=prices", "algo=mappo", f"env.wrapper={games('AvoidFirst')}")
    run = dtmarl.train(*keys, f"algo.agent_ids={has_ids}", iterations=200, out=tmp_path)
    scenario = dtmarl.load_scenario(devices=8, stations=3)
    snapshot = Simulator.for_episodes(scenario, 0, range(100)).snapshot

    share = (dtmarl.make_policy(run.folder, scenario).decide(snapshot).twin == 0).any(1).mean()

    assert share < 0.03 if has_ids else share > 0.2
    if has_ids:
        with pytest.raises(dtmarl.UserError, match="fits only the 3"):
            dtmarl.evaluate(policies=[run.folder], scenario={"stations": 4}, out=tmp_path / "e")


def test_under_a_wrapper_a_price_policy_plays_prices_and_greedy_plays_bids(
    trained, games, tmp_path
):
    wrapper = f"env.wrapper={games('Squared')}"
    table = dtmarl.evaluate(
        wrapper, policies=[trained.folder, "greedy"], slots=1, out=tmp_path
    ).summary
    plain = dtmarl.evaluate(
        policies=[trained.folder, "greedy"], slots=1, out=tmp_path / "e"
    ).summary

    assert 0 < table["return"][0] < 1 and list(table["return"][1:]) == [1, 0]
    assert list(table["cost"]) == pytest.approx(list(plain["cost"]))


def test_a_wrapper_may_add_to_the_observations_of_prices(games, tmp_path):
    keys = ("env.actions=prices", f"env.wrapper={games('Cue')}")
    run = dtmarl.train(*SMALL, *keys, iterations=200, out=tmp_path / "run")

    assert run.summary["return"].iloc[-1] > 0.85 * 4
    with pytest.raises(dtmarl.UserError, match="needs the observations of"):
        dtmarl.evaluate(policies=[run.folder], out=tmp_path / "e")


@pytest.mark.parametrize("actions", ["prices", "discrete"])
def test_the_pooled_critics_shortcuts_give_its_plain_values(settings, actions):
    with build_trainer(settings("model=mlp", f"env.actions={actions}")) as trainer:
        algorithm = trainer.module.networks
    critic, size = algorithm.critic, algorithm.action_size // 3
    rows = torch.randn(6, algorithm.observation_size)
    seen, (own, others) = Observed(rows, rows, torch.ones(6, 3)), torch.randn(2, 6, 3 * size)
    is_second = torch.arange(3 * size) // size == 1

    def value(action):
        return critic(seen, torch.where(is_second, action, others))[:, 1]

    assert torch.allclose(critic.each_alone(seen, own, others)[:, 1], value(own), atol=1e-6)
    if actions == "discrete":
        choice = torch.eye(3 * size)[size + 7]
        assert torch.allclose(
            critic.each_choice(seen, others)[:, size + 7], value(choice), atol=1e-6
        )


def test_one_sweep_and_one_evaluation_give_the_comparison(tmp_path):
    algos = f"algo=qmix,ippo,{MATD3}"
    keys = ("+experiment=compare", algos, "seed=0,1", *BRIEF, "evaluation.every=5")
    sweep = dtmarl.train(*keys, multirun=True, out=tmp_path / "a_sweep")
    out = tmp_path / "table"
    table = dtmarl.evaluate(policies=[sweep.folder, "greedy"], episodes=5, slots=1, out=out).summary

    assert (
        list(table["policy"][3:]) == ["greedy", "neutral_prices"]
        and table["scenario"].nunique() == 1
    )
    rows = (out / "summary.tex").read_text().partition("\\midrule\n")[2].splitlines()[:5]
    names = ["qmix", "ippo", "Matd3", "greedy", r"neutral\_prices"]
    assert [row.partition(" & ")[0] for row in rows] == names
    for row, cost, low in zip(rows, table["cost"], table["cost_low"], strict=True):
        assert f"${cost:.4f}$ [${low:.4f}$, " in row
    curves, lines = (pd.read_csv(out / f"learning_{each}.csv") for each in ("curves", "baselines"))
    assert list(curves.groupby("policy", sort=False)["env_steps"].max()) == list(
        table["env_steps"][:3]
    )
    scenario = dtmarl.load_scenario(devices=8, stations=3)
    snapshot = Simulator.for_episodes(scenario, 0, range(4), Stream.VALIDATION).snapshot
    deployment = dtmarl.make_policy("greedy", scenario).decide(snapshot)
    assert lines["cost"][0] == pytest.approx(
        dtmarl.deployment_cost(scenario, snapshot, deployment).total.mean()
    )


def test_a_discount_from_a_file_or_over_a_saved_run_is_kept(settings, tmp_path):
    (tmp_path / "mine.yaml").write_text("discount: 0.7")
    first = settings("model=mlp", f"scenario={tmp_path / 'mine.yaml'}")
    write_settings(tmp_path, first)
    again = settings(f"--config={tmp_path / 'config.yaml'}", "scenario.discount=0.5")
    write_settings(tmp_path, settings("model=mlp"))
    unset = settings(f"--config={tmp_path / 'config.yaml'}")

    assert [each.algo.discount for each in (first, again, unset)] == [0.7, 0.5, None]
