"""The environments that people bring, from training to the agents that they get back."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mpe2 import simple_speaker_listener_v4
from PIL import Image
from safetensors.numpy import load_file

import dtmarl
from dtmarl.config.plugins import load_plugin
from dtmarl.network.seeding import Stream, generator
from dtmarl.policies.learned.exported import onnx_package
from dtmarl.training.build import build_trainer

pytestmark = pytest.mark.usefixtures("local_ray")

EXAMPLES = Path(__file__).parents[2] / "examples"
MATD3 = f"{EXAMPLES}/matd3.py:Matd3"
BRIEF = (
    "runners=0",
    "evaluation.every=1000",
    "evaluation.episodes=16",
    "checkpoints.every_share=1",
)
TINY = (*BRIEF, "algo=mappo", "iterations=4", "algo.states_per_round=40")


def train(out, *keys, iterations=150):
    return dtmarl.train(*BRIEF, f"iterations={iterations}", *keys, out=out)


def build(factory):
    return load_plugin(factory.partition("=")[2], "env.factory")()


def returns_of(agents, env, episodes):
    """A user's own loop, on the episodes of `evaluate`."""
    found = []
    for episode in range(episodes):
        seed = int(generator(0, Stream.EVALUATION, episode).integers(2**28)) * 8
        (seen, infos), total = env.reset(seed=seed), 0
        agents.reset()
        while env.agents:
            seen, rewards, _, _, infos = env.step(agents.act(seen, infos))
            total += np.mean(list(rewards.values()))
        found.append(total)
    return found


@pytest.mark.parametrize(
    ("game", "algo"),
    [
        *(("Multi", algo) for algo in ("maddpg", "mappo", "masac", "qmix")),
        *(("Hybrid", algo) for algo in ("maddpg", "mappo", "masac")),
        *((game, "mappo") for game in ("Bits", "AtLeast", "AtMost", "Huge", "ForRllib")),
    ],
)
def test_other_action_spaces_are_learned(cues, game, algo, tmp_path):
    run = train(tmp_path, cues(game), f"algo={algo}", iterations=300)

    assert run.summary["return"].iloc[-1] > 9


@pytest.mark.parametrize(
    ("game", "algo", "said"),
    [
        ("Hybrid", "qmix", "holds a Box.*use MADDPG or MAPPO or MASAC"),
        ("Huge", "masac", "use MAPPO,"),
    ],
)
def test_a_refusal_names_an_algorithm_that_takes_the_space(cues, game, algo, said, tmp_path):
    with pytest.raises(dtmarl.UserError, match=said):
        train(tmp_path, cues(game), f"algo={algo}")


@pytest.mark.parametrize(
    ("game", "keys", "best"),
    [
        *(("Masked", f"algo={algo}", 5) for algo in ("maddpg", "mappo", "masac", "qmix", MATD3)),
        ("MaskSeen", "algo=qmix algo.mixer=none", 5),
        ("MaskedHybrid", "algo=masac", 5),
    ],
)
def test_masks_are_obeyed_and_the_best_allowed_action_is_learned(cues, game, keys, best, tmp_path):
    run = train(tmp_path / "run", cues(game), *keys.split(), iterations=200)
    played = dtmarl.evaluate(
        cues(game), policies=[run.folder, "random"], sample=True, out=tmp_path / "e"
    )

    assert run.summary["return"].iloc[-1] == best
    assert 2 < played.summary["return"][1] < 3
    assert run.summary.filter(like="loss").abs().max().max() < 100


@pytest.mark.parametrize("algo", ["mappo", "qmix"])
def test_so_is_a_mask_that_first_appears_late(cues, algo, tmp_path):
    run = train(
        tmp_path, cues("Masked"), f"algo={algo}", "env.kwargs={first:8,key:mask}", iterations=300
    )

    assert run.summary["return"].iloc[-1] > 8


def test_a_target_takes_the_best_of_the_allowed_next_actions(cues, settings):
    import torch

    from dtmarl.api.settings import load_settings
    from dtmarl.training.settings import TrainSettings

    keys = [cues("Masked"), "algo=qmix", "algo.mixer=none", "algo.standardise=false", "runners=0"]
    with build_trainer(load_settings("train", TrainSettings, keys)) as trainer:
        qmix = trainer.module.networks
    for actor in (qmix.actor, qmix.target_actor):
        actor.networks[0][-1].weight.data.zero_()
        actor.networks[0][-1].bias.data = torch.tensor([0.0, 2.0, 7.0])
    ones, rows = torch.ones(1, 2), torch.tensor([[0.0, 0, 0, 0, 1, 0, 0, 0]])
    seen = dtmarl.Observed(rows, rows[:, :2], ones)
    batch = dtmarl.Transitions(
        seen, torch.tensor([[1.0, 0, 0] * 2]), ones, {}, 0 * ones, ones, seen
    )

    assert qmix.td_loss(batch, None).item() == pytest.approx((2**2 + 7**2) / 2)


@pytest.mark.parametrize("recurrent", [True, False])
def test_only_a_recurrent_actor_recalls_a_cue(cues, recurrent, tmp_path):
    run = train(
        tmp_path, cues("Recall"), "algo=mappo", f"algo.recurrent={recurrent}", iterations=240
    )

    assert run.summary["return"].iloc[-1] == 10 if recurrent else run.summary["return"].iloc[-1] < 6


def test_a_recurrent_run_resumes_exactly(cues, tmp_path):
    keys = (
        cues("Recall"),
        *TINY,
        "algo.recurrent=true",
        "algo.recurrent_steps=4",
        "algo.batch_states=20",
    )
    dtmarl.train(*keys, "iterations=40", out=tmp_path / "whole")
    dtmarl.train(*keys, "iterations=13", "runners=1", out=tmp_path / "parts")
    dtmarl.resume(run=tmp_path / "parts", iterations=40)

    ours, theirs = (
        load_file(tmp_path / each / "policy.safetensors") for each in ("whole", "parts")
    )
    assert all(np.array_equal(ours[name], theirs[name]) for name in ours)


def test_sampled_play_earns_what_greedy_play_cannot(cues, tmp_path):
    run = train(tmp_path / "run", cues("Alternate"), "algo=mappo", iterations=48)
    greedy, drawn, again = (
        dtmarl.evaluate(
            cues("Alternate"), policies=[run.folder], sample=sample, episodes=50, out=tmp_path / "e"
        ).summary["return"][0]
        for sample in (False, True, True)
    )

    assert greedy <= 1 and drawn == again == pytest.approx(5.25, abs=0.5)
    assert run.summary["train_return"].iloc[-1] == pytest.approx(5.25, abs=0.5)


def test_rivals_get_their_own_returns_and_no_verdict(cues, cli, tmp_path):
    trained = cli(
        "train",
        cues("Rivals"),
        *BRIEF,
        "evaluation.every=50",
        "algo=mappo",
        "iterations=150",
        "out=run",
    )
    played = cli("evaluate", cues("Rivals"), "policies=[run,random]", "out=e")

    assert (
        "collapsed" not in trained.stdout + trained.stderr and "evaluation.agent" in trained.stderr
    )
    assert "return/attacker 10.0000, return/defender -20.0000" in trained.stdout
    assert not (tmp_path / "run/best_policy.safetensors").exists()
    agents = pd.read_csv(tmp_path / "e/agents.csv")
    assert agents[["policy", "agent", "return"]][:2].values.tolist() == [
        ["run", "attacker", 10],
        ["run", "defender", -20],
    ]
    assert "run: defender & $-20.0000$" in (tmp_path / "e/summary.tex").read_text()
    assert "cannot rank" in played.stdout and "difference" not in played.stdout


def test_a_search_among_rivals_follows_the_agent_that_the_user_names(cues, tmp_path):
    keys = (
        cues("Rivals"),
        *BRIEF,
        "algo=mappo",
        "iterations=72",
        "search=optuna",
        "algo.learning_rate=1e-9,3e-3",
    )
    with pytest.raises(dtmarl.UserError, match=r"evaluation\.agent=NAME"):
        dtmarl.train(*keys, multirun=True, out=tmp_path)
    with pytest.raises(dtmarl.UserError, match="did you mean attacker"):
        dtmarl.train(*keys, "evaluation.agent=atacker", multirun=True, out=tmp_path)
    table = dtmarl.train(*keys, "evaluation.agent=attacker", multirun=True, out=tmp_path).summary

    (best,) = table[table["best"]].to_dict("records")
    assert best["return/attacker"] == 10 and best["return"] == table["return"].min()
    assert (tmp_path / best["trial"] / "best_policy.safetensors").exists()


def test_numbers_from_the_infos_are_logged(cues, capsys, tmp_path):
    run = dtmarl.train(cues("ForRllib"), *TINY, "env.infos=[load,lode]", out=tmp_path / "run")
    played = dtmarl.evaluate(cues("ForRllib"), policies=[run.folder], out=tmp_path / "e")

    assert list(run.summary["info/load"]) == [7, 7] and played.summary["info/load"][0] == 7
    assert "env.infos names lode" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("game", "keys"),
    [("OneWorld", "runners=0"), ("OneWorld", "runners=1"), ("OneAtATime", "runners=0")],
)
def test_one_world_for_each_process_is_noticed_and_learned(cues, game, keys, capsys, tmp_path):
    run = train(tmp_path, cues(game), "algo=mappo", keys, "evaluation.every=50")

    assert run.summary["return"].iloc[-1] == 10
    assert "disturb each other" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("game", "said"),
    [
        ("Timestamp", "float32"),
        ("Unseeded", "will not repeat"),
        ("DrawnWhenBuilt", "will not repeat"),
        ("ManyRivals", "rewards are opposed"),
        ("GlobalDraws", None),
        ("Cues", None),
    ],
)
def test_warnings(cues, game, said, capsys, tmp_path):
    dtmarl.train(cues(game), *TINY, out=tmp_path)

    warned = [line for line in capsys.readouterr().err.splitlines() if line.startswith("warning")]
    assert [said in line for line in warned] == [True] * bool(said)


def test_random_play_takes_a_huge_bound_as_none(cues, tmp_path):
    played = dtmarl.evaluate(cues("Huge"), policies=["random"], out=tmp_path)

    assert -20 < played.summary["return"][0] < 5


def test_the_followed_agents_return_is_the_one_printed(cues, cli):
    assert (
        ": return/defender "
        in cli("train", cues("Rivals"), *TINY, "evaluation.agent=defender").stdout
    )


def test_tiny_returns_are_learned_and_keep_their_digits(cues, cli):
    trained = cli("train", cues("Tiny"), *BRIEF, "algo=mappo", "iterations=100", "out=run")

    assert "return 1.000e-08" in trained.stdout
    assert "1.000e-08" in cli("evaluate", cues("Tiny"), "policies=[run]").stdout


def test_a_replay_above_its_limit_is_stated_first(cues):
    from dtmarl.api.settings import load_settings
    from dtmarl.training.settings import TrainSettings

    with build_trainer(
        load_settings("train", TrainSettings, [cues("Image"), "runners=0"])
    ) as trainer:
        assert "it will take over 323 MB" in trainer.method.notes[-1]


@pytest.mark.parametrize(
    ("game", "keys", "said"),
    [
        ("NoLastObservation", [], "truncated a_0 without a last observation"),
        ("WrongMask", [], "a 0 or 1 for each of the 3"),
        ("ForRllib", ["env.kwargs.turns=true"], "a_1 acts only in some steps"),
    ],
)
def test_refusals(cues, game, keys, said, tmp_path):
    with pytest.raises(dtmarl.UserError, match=said):
        dtmarl.train(cues(game), *TINY, *keys, out=tmp_path)


def test_any_environment_that_renders_is_recorded(cues, games, tmp_path):
    dtmarl.evaluate(cues("Cues"), policies=["random"], animate=True, out=tmp_path / "a")
    dtmarl.evaluate(
        f"env.wrapper={games('Same')}",
        policies=["nearest"],
        slots=2,
        animate=True,
        out=tmp_path / "b",
    )

    with (
        Image.open(tmp_path / "a/episode.gif") as one,
        Image.open(tmp_path / "b/episode.gif") as other,
    ):
        assert (one.size, one.n_frames, other.n_frames) == ((12, 8), 11, 3)
    with pytest.raises(dtmarl.UserError, match="gives no picture"):
        dtmarl.evaluate(cues("Blind"), policies=["random"], animate=True, out=tmp_path / "c")


@pytest.mark.parametrize(
    ("game", "keys"),
    [
        ("MaskedHybrid", "algo=masac algo.warmup_states=50"),
        ("MaskSeen", "algo.share_weights=false"),
        ("Multi", "algo=qmix iterations=60"),
        ("AtLeast", "algo.recurrent=true"),
    ],
)
def test_loaded_and_exported_agents_act_as_in_evaluate(cues, game, keys, tmp_path):
    run = dtmarl.train(cues(game), *TINY, *keys.split(), out=tmp_path / "run")
    file = dtmarl.export(policy=run.folder, out=tmp_path / "a.onnx")
    dtmarl.evaluate(cues(game), policies=[run.folder, file], episodes=6, out=tmp_path / "e")
    expected = pd.read_csv(tmp_path / "e/episodes.csv")["return"]

    assert expected.abs().max() > 0
    assert list(expected[6:]) == pytest.approx(list(expected[:6]), abs=1e-4)
    for path in (
        run.folder,
        max((run.folder / "checkpoints").iterdir()),
        file,
    ):
        found = returns_of(dtmarl.load_agents(path), build(cues(game)), 6)
        assert found == pytest.approx(list(expected[:6]), abs=1e-4)


def test_onnx_runtime_alone_gives_the_environments_actions(cues, tmp_path):
    run = dtmarl.train(cues("MaskedHybrid"), *TINY, out=tmp_path / "run")
    session = onnx_package("onnxruntime").InferenceSession(
        dtmarl.export(policy=run.folder, out=tmp_path / "a.onnx")
    )
    agents, env = dtmarl.load_agents(run.folder), build(cues("MaskedHybrid"))
    for seed in range(8):
        seen, infos = env.reset(seed=seed)
        given = {f"observation/{a}": seen[a][None] for a in seen}
        given |= {f"action_mask/{a}": np.float32([infos[a]["action_mask"]["server"]]) for a in seen}
        server, power = session.run(["action/a_1/server", "action/a_1/power/0"], given)

        expected = agents.act(seen, infos)["a_1"]
        assert server[0] == expected["server"] and power[0] == pytest.approx(expected["power"][0])
    with pytest.raises(dtmarl.UserError, match="has action masks in its infos"):
        agents.act(seen)
    with pytest.raises(dtmarl.UserError, match="'b' is not among the agents"):
        agents.act({"b": seen["a_0"]}, infos)


def test_an_earlier_releases_run_loads_without_ray(data_dir, tmp_path):
    run, env = (
        data_dir / "networks/mlp_maddpg",
        simple_speaker_listener_v4.parallel_env(max_cycles=5, continuous_actions=True),
    )
    alone = shutil.copy(run / "policy.safetensors", tmp_path)
    expected = dtmarl.evaluate(policies=[run], episodes=4, out=tmp_path / "e").summary["return"][0]

    for agents in (dtmarl.load_agents(run), dtmarl.load_agents(alone, env=env)):
        assert np.mean(returns_of(agents, env, 4)) == pytest.approx(expected)
    with pytest.raises(dtmarl.UserError, match="as env="):
        dtmarl.load_agents(alone)
    code = f"import dtmarl, sys; dtmarl.load_agents({str(run)!r}); sys.exit('ray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("algo", ["mappo", "ippo"])
@pytest.mark.parametrize("actions", ["bids", "prices", "discrete"])
def test_loaded_agents_play_our_environment_as_their_policy_does(algo, actions, tmp_path):
    size = {"devices": 6, "stations": 3}
    run = dtmarl.train(
        *TINY, f"algo={algo}", f"env.actions={actions}", model="mlp", scenario=size, out=tmp_path
    )
    env = dtmarl.parallel_env(actions=actions, **size)
    agents, policy = dtmarl.load_agents(run.folder), dtmarl.make_policy(run.folder, env.scenario)
    seen, _ = env.reset(seed=0)
    for _ in range(8):
        seen, *_ = env.step(agents.act(seen))

        _, snapshot, deployment, _ = env.last_slot
        assert np.array_equal(policy.decide(snapshot).access, deployment.access)
        assert np.array_equal(policy.decide(snapshot).twin, deployment.twin)


def test_the_real_mobile_env_is_trained_and_evaluated(capsys, tmp_path):
    pytest.importorskip("mobile_env", reason="`make install` adds it")
    factory = f"env.factory={EXAMPLES}/mobile_env_small.py:make"
    run = dtmarl.train(factory, *TINY, "evaluation.episodes=1", out=tmp_path / "run")
    played = dtmarl.evaluate(
        factory, policies=[run.folder, "random"], episodes=2, out=tmp_path / "e"
    )

    assert list(played.summary["length"]) == [100, 100]
    assert pd.read_csv(tmp_path / "e/agents.csv")["agent"].nunique() == 5
    assert "will not repeat" not in capsys.readouterr().err


def test_tic_tac_toe_is_played_without_an_illegal_move(tmp_path):
    run = train(tmp_path, f"env.factory={EXAMPLES}/tictactoe.py:make", "algo=mappo", iterations=72)
    against_random = load_plugin(f"{EXAMPLES}/tictactoe.py:against_random", "example")

    trained, random = (
        against_random(each, "player_1", 200) for each in (dtmarl.load_agents(run.folder), None)
    )

    assert run.summary["train_return"].iloc[-1] == 0  # an illegal move pays -1 and 0
    assert trained[1] > random[1] + 20
