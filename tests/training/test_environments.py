"""`env.factory` and `env.wrapper`, through training, resuming, sweeps and evaluation."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import dtmarl
from dtmarl.algorithms.placement.experience import Experience
from dtmarl.algorithms.placement.maddpg import StructuredMaddpg
from dtmarl.api.settings import load_settings
from dtmarl.env.guarded import EnvPool
from dtmarl.training.checkpoints import latest_checkpoint
from dtmarl.training.folder import create_run
from dtmarl.training.run import train_folder
from dtmarl.training.settings import TrainSettings
from dtmarl.training.task import task_of

pytestmark = pytest.mark.usefixtures("local_ray")

CROWDING = f"{Path(__file__).parents[2]}/examples/crowding.py:Crowding"
MLP = (
    "iterations=30",
    "runners=0",
    "evaluation.every=10",
    "evaluation.episodes=4",
    "algo.hidden=[8]",
    "algo.critic_hidden=[8]",
    "algo.states_per_round=32",
    "algo.updates_per_round=7",
    "algo.batch_states=16",
)
SMALL = ("scenario.devices=6", "scenario.stations=3", "runners=0", "evaluation.episodes=4")
BRIEF = (
    *SMALL,
    "iterations=10",
    "algo.states_per_round=8",
    "algo.actor.bid_rounds=1",
    "algo.updates_per_round=3",
)


def method_of(run):
    task = task_of(run)
    envs = EnvPool(task.source)
    return envs.watch(lambda: StructuredMaddpg(task, run.algo, envs)), envs


@pytest.mark.parametrize("scenario", ["paper", "mobile"])
def test_the_batched_path_gives_the_rewards_of_stepping_the_environment(settings, games, scenario):
    common = (f"scenario={scenario}", "algo.states_per_round=24", "algo.episode_slots=3")
    batched, _ = method_of(settings(*common))
    run = settings(*common, f"env.wrapper={games('Same')}")
    stepped, envs = method_of(run.replace(algo=batched.settings))
    stepped.exploration, module = batched.exploration, batched.networks()

    ours, theirs = (
        Experience.from_arrays(envs.watch(lambda m=m: m.sample(module, envs, 0, 0, None)).arrays)
        for m in (batched, stepped)
    )

    assert ours.actions.cost.shape == (6, 4) and len(np.unique(ours.actions.cost)) > 12
    assert theirs.actions.cost == pytest.approx(ours.actions.cost, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "scale", "offset", "has_memory"),
    [
        ("Same", 1, 0, False),
        ("Rescaled", 1000, -7, False),
        ("patched", 2, 0, False),
        ("Migrations", 1, 1, True),
    ],
)
def test_a_wrappers_scale_and_memory_are_measured(settings, games, name, scale, offset, has_memory):
    found = method_of(settings(f"env.wrapper={games(name)}"))[0].calibration

    assert (found.scale, found.offset) == pytest.approx((scale, offset), abs=1e-6)
    assert found.has_memory == has_memory


@pytest.mark.parametrize("algo", ["maddpg", "mappo"])
def test_a_wrappers_reward_is_learned(tmp_path, games, algo):
    wrapper = f"env.wrapper={games('NoBackhaul')}"
    run = dtmarl.train(
        f"algo={algo}",
        *SMALL,
        wrapper,
        "algo.actor.bid_rounds=2",
        iterations=200,
        out=tmp_path / "a",
    )

    table = dtmarl.evaluate(
        wrapper, policies=[run.folder, "exact"], slots=1, out=tmp_path / "e"
    ).summary

    learned, blind = table["return"]
    assert learned > blind + 0.2
    assert table["cost"][0] > table["cost"][1] and "lower_bound" not in table
    assert list(run.summary.columns[:5]) == ["iteration", "cost", "latency_ms", "hosts", "return"]


def test_the_example_wrapper_runs_and_gets_its_arguments_back(tmp_path, capsys):
    env = {"wrapper": CROWDING, "kwargs": {"most": 0, "charge": 2}}
    run = dtmarl.train(*BRIEF, "algo.critic_warmup=2", env=env, out=tmp_path / "a")
    keys = {"policies": [run.folder, "greedy"], "slots": 1, "out": tmp_path / "e"}

    greedy = dtmarl.evaluate(f"env.wrapper={CROWDING}", **keys).summary.iloc[1]

    assert greedy["return"] == pytest.approx(-greedy["cost"] - 2 * greedy["hosts"])
    assert "return" not in dtmarl.evaluate(**keys).summary
    assert "trained under a wrapper, which is left out here" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "changed"),
    [("Blurred", "observations"), ("Stubborn", "actions"), ("wider", "network itself")],
)
def test_a_wrapper_that_the_structured_actor_cannot_follow_points_to_mlp(
    games, tmp_path, name, changed
):
    wrapper = f"env.wrapper={games(name)}"
    with pytest.raises(dtmarl.UserError, match=f"{name} changes the {changed}.*use model=mlp"):
        dtmarl.train(*BRIEF, wrapper, out=tmp_path / "a")

    run = dtmarl.train(*SMALL, *MLP, wrapper, "model=mlp", "algo=mappo", out=tmp_path / "a")
    table = dtmarl.evaluate(
        wrapper, policies=[run.folder], episodes=2, slots=2, out=tmp_path / "e"
    ).summary
    assert table["return"][0] == pytest.approx(-2 * table["cost"][0])


def test_an_mlp_policy_for_our_environment_is_a_placement_policy(tmp_path, games):
    run = dtmarl.train(*SMALL, *MLP, "model=mlp", "algo.warmup_states=0", out=tmp_path / "a")
    plain, wrapped = (
        dtmarl.evaluate(
            *env, policies=[run.folder], episodes=3, slots=2, out=tmp_path / "e"
        ).summary
        for env in ((), (f"env.wrapper={games('Same')}",))
    )

    assert plain["cost"][0] == pytest.approx(-wrapped["return"][0] / 2)


@pytest.mark.parametrize("kind", ["maddpg", "mappo", "wrapper"])
def test_a_resumed_run_repeats_to_the_byte_with_a_remote_runner(tmp_path, games, kind):
    keys = (*MLP, f"algo={kind}", f"env.factory={games('Game')}")
    if kind == "wrapper":
        keys = (*BRIEF, "algo.critic_warmup=2", f"env.wrapper={games('Migrations')}")
    run = dtmarl.train(*keys, "checkpoints.keep=20", out=tmp_path / "a").folder
    copy = shutil.copytree(run, tmp_path / "b")
    for late in sorted(copy.glob("checkpoints/*"))[4:]:
        late.unlink()

    dtmarl.resume(run=copy, runners=1)

    for name in (
        "metrics.csv",
        "policy.safetensors",
        max(run.glob("checkpoints/*")).relative_to(run),
    ):
        assert (copy / name).read_bytes() == (run / name).read_bytes()


def test_a_sweep_in_another_environment_is_judged_by_its_return(tmp_path, games):
    factory = f"env.factory={games('Game')}"
    keys = (
        *MLP,
        factory,
        "algo=mappo",
        "env.kwargs={scale:10}",
        "algo.learning_rate=0.03",
        "iterations=70",
    )
    sweep = dtmarl.train("-m", *keys, "seed=0,1", out=tmp_path / "s")

    result = dtmarl.evaluate(factory, policies=[sweep.folder, "random"], out=tmp_path / "e")

    trained, random = result.summary["return"]
    assert trained > random + 5 and result.summary["return_difference"][0] == pytest.approx(
        trained - random
    )
    assert sweep.summary["return"].min() > 10 and "(seed=1): return " in str(sweep)
    assert (result.folder / "return.png").exists() and (
        result.folder / "learning_curves.png"
    ).exists()


def test_evaluate_builds_a_standard_environment_but_runs_no_other_code_unasked(
    tmp_path, games, capsys
):
    env = {"factory": "mpe2.simple_spread_v3:parallel_env", "kwargs": {"N": 2, "max_cycles": 5}}
    run = dtmarl.train(*MLP, "algo=mappo", env=env, out=tmp_path / "a").folder
    evaluate = lambda *keys: dtmarl.evaluate(*keys, policies=[run, "random"], out=tmp_path / "e")  # noqa: E731

    table = evaluate().summary
    assert (table["return_low"] < table["return"]).all() and list(table["length"]) == [5, 5]
    assert evaluate().summary["return"].equals(table["return"])
    with pytest.raises(dtmarl.UserError, match="their spaces differ"):
        evaluate("env.kwargs.N=3")

    saved = yaml.safe_load((run / "config.yaml").read_text())
    saved["env"] |= {"factory": "os:mkdir", "kwargs": {"path": str(tmp_path / "ran")}}
    (run / "config.yaml").write_text(yaml.safe_dump(saved))
    with pytest.raises(dtmarl.UserError, match=r"to run that code, add env.factory=os:mkdir"):
        evaluate()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise", r"raised ZeroDivisionError in step\(\): a bug in the game \(.*games.py, line"),
        ("nan reward", "gave p_1 the reward NaN"),
        ("nan observation", "gave p_1 an observation that holds NaN"),
        ("hang", r"hangs: step\(\) has not returned after 2 s"),
    ],
)
def test_an_environment_that_fails_on_a_runner_is_named(tmp_path, games, fault, message):
    trigger = tmp_path / "trigger"
    env = {"factory": games("Game"), "kwargs": {"fault": fault, "trigger": trigger}, "timeout_s": 2}
    keys = (*MLP, "algo=mappo", "runners=1", "evaluation.every=30")
    run = load_settings("train", TrainSettings, keys, {"env": env})
    create_run(tmp_path, run)

    with pytest.raises(dtmarl.UserError, match=f"games.py:Game {message}"):
        train_folder(
            tmp_path, run, on_progress=lambda status: status.iteration >= 9 and trigger.touch()
        )

    assert latest_checkpoint(tmp_path).iteration == 12
    trigger.unlink()
    assert dtmarl.resume(run=tmp_path, runners=0).summary["iteration"].iloc[-1] == 30


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["scenario.devices=5"], "scenario.devices has no effect with env.factory"),
        (["scenario=mobile"], "scenario has no effect"),
        (["model=shared"], "model=shared fits only our own"),
        (["algo=ippo"], "need maddpg or mappo"),
        (["mix.devices=[3,5]"], "mix does not apply"),
        (["algo.rival_hosts=3"], "unknown key algo.rival_hosts"),
        (["env.kwargs={colour:1}"], "unexpected keyword argument 'colour'"),
        (["env.factory=mpe2.simple_v3:env"], "turn-based"),
        (["env.factory=null", "env.kwargs={a:1}"], "neither is set"),
        (
            [f"warm_start={Path(dtmarl.__file__).parent}/policies/pretrained/paper.safetensors"],
            "does not fit",
        ),
    ],
)
def test_what_cannot_apply_to_another_environment_is_refused_before_training(
    tmp_path, games, keys, message
):
    with pytest.raises(dtmarl.UserError, match=message):
        dtmarl.train(f"env.factory={games('Game')}", *keys, out=tmp_path / "a")
    assert not (tmp_path / "a").exists()


def test_a_reward_that_builds_up_over_many_slots_is_pointed_out(settings, games):
    assert not method_of(settings(f"env.wrapper={games('Rescaled')}"))[0].notes
    (note,) = method_of(settings(f"env.wrapper={games('Budget')}"))[0].notes
    assert "depend on many earlier slots" in note


def test_a_placement_policy_is_not_credited_with_observations_it_never_read(
    tmp_path, games, capsys
):
    keys = {"env": {"wrapper": games("Blurred")}, "episodes": 2, "slots": 2, "out": tmp_path}
    with pytest.raises(dtmarl.UserError, match="pretrained reads the network's true state"):
        dtmarl.evaluate(policies=["pretrained"], **keys)

    dtmarl.evaluate(policies=["greedy"], **keys)
    assert capsys.readouterr().err.count("greedy reads the network's true state") == 1


def test_a_carelessly_written_environment_is_paid_in_full_and_repeats(tmp_path, games):
    first, second = (
        dtmarl.train(*MLP, "algo=mappo", f"env.factory={games('Careless')}", out=tmp_path / name)
        for name in "ab"
    )

    assert first.summary.equals(second.summary)
    assert first.summary["return"][0] == pytest.approx(3.015, abs=0.015)  # three steps, all paid


@pytest.mark.parametrize("value", [{0: 1.0}, float("inf")])
def test_arguments_that_a_config_file_would_change_are_refused(games, value):
    with pytest.raises(dtmarl.UserError, match="scale holds"):
        dtmarl.train(env={"factory": games("Game"), "kwargs": {"scale": value}})
