"""Runs that collapse, and runs that never get going."""

import math
import shutil

import pytest

import dtmarl
from dtmarl.policies.learned.file import read_policy, weights_of
from dtmarl.training.scores import collapse_in

pytestmark = pytest.mark.usefixtures("local_ray")

RECKLESS = (
    *("scenario.devices=8", "scenario.stations=3", "iterations=6", "runners=0"),
    *("warm_start=pretrained", "algo.learning_rate=100", "algo.matrix_learning_rate=100"),
    *("evaluation.every=2", "evaluation.episodes=8", "checkpoints.every_share=0.5"),
    *("algo.states_per_round=16", "algo.batch_states=4", "algo.critic_warmup=2"),
)


def weights(path):
    return {name: each.tobytes() for name, each in weights_of(read_policy(path).network).items()}


@pytest.mark.parametrize(
    ("measure", "scores", "has_collapsed"),
    [
        ("cost", [0.35, 1.62], True),
        ("cost", [1.6, 0.35, 0.5], True),
        ("cost", [1.6, 0.35, 0.37], False),
        ("cost", [1.6, 0.35, 1.7, 0.36], False),
        ("cost", [0.35, math.nan], True),
        ("return", [-30, -10, -29], True),
        ("return", [-30, -20, -10], False),
        ("return", [10, 30, 12], True),
        ("return", [-50, 0.01, -0.02], False),
    ],
)
def test_a_collapse_is_a_large_lasting_loss(measure, scores, has_collapsed):
    rows = [{"iteration": number, measure: score} for number, score in enumerate(scores)]
    assert bool(collapse_in(rows, measure)) == has_collapsed


def test_a_collapsed_run_says_so_and_keeps_its_best_policy_across_a_resume(cli, tmp_path):
    run = tmp_path / "run"
    trained = cli("train", *RECKLESS, "out=run")
    assert "warning: the run collapsed" in trained.stderr and "collapsed" in trained.stdout
    (run / "best_policy.safetensors").unlink()

    assert "the actor of iteration 0" in cli("resume", "run=run", "iterations=8").stderr

    assert weights(run / "best_policy.safetensors") == weights(run / "warm_start.safetensors")
    alone = shutil.copy(run / "checkpoints/00000008.safetensors", tmp_path)
    assert weights(alone) == weights(run) != weights(run / "best_policy.safetensors")
    played = cli("evaluate", "policies=[run/best_policy.safetensors,run]", "episodes=2", "slots=1")
    assert "devices 8" in played.stdout and played.stderr.count("a run that collapsed") == 1
    assert "unfinished" not in played.stderr


def test_the_best_return_is_the_highest(tiny, tmp_path):
    wrapped = "env.wrapper=pettingzoo.utils:BaseParallelWrapper"
    brief = ("iterations=3", "checkpoints.keep=4", "algo.learning_rate=0.1")
    run = dtmarl.train(*tiny("mappo"), wrapped, *brief, out=tmp_path)
    returns = run.summary["return"]
    assert returns.nunique() > 1
    best = tmp_path / f"checkpoints/{returns.idxmax():08d}.safetensors"
    assert weights(tmp_path / "best_policy.safetensors") == weights(best)


@pytest.fixture
def failing(tmp_path):
    """The override of a channel that passes the first checks, and fails once a run is validated."""
    (tmp_path / "failing.py").write_text(
        "import pathlib, dtmarl\n"
        "class Failing(dtmarl.RayleighChannel):\n"
        "    def __init__(self, scenario):\n"
        "        super().__init__(scenario)\n"
        "        if any(pathlib.Path(__file__).parent.glob('out/**/checkpoints/0*')):\n"
        "            raise dtmarl.UserError('no first iteration')\n"
    )
    return f"scenario.channel={tmp_path / 'failing.py'}:Failing"


@pytest.mark.parametrize("as_uri", [False, True])
def test_a_run_that_fails_before_its_first_iteration_gives_way(
    as_uri, failing, cli, tiny, tmp_path
):
    folder = tmp_path / "out"
    out = f"out={folder.as_uri() if as_uri else folder}"
    if as_uri:  # the channel cannot see the copy in which such a run works
        assert cli("train", *tiny(), failing, "warm_start=pretrained", "out=out").returncode == 1
    else:
        assert "no first iteration" in cli("train", *tiny(), failing, out).stderr
    (folder / "notes.txt").write_text("mine")

    again = cli("train", *tiny("mappo"), "iterations=1", out)

    assert again.returncode == 0 and "resuming" not in again.stderr, again.stderr
    assert (folder / "notes.txt").exists() and not (folder / "warm_start.safetensors").exists()
    assert len(list(folder.glob("tensorboard/*"))) == 1


def test_a_policy_without_its_metrics_and_checkpoints_is_not_replaced(cli, data_dir, tmp_path):
    ignore = shutil.ignore_patterns("metrics.csv", "checkpoints")
    shutil.copytree(data_dir / "format-1/mappo", tmp_path / "out", ignore=ignore)
    assert "already holds" in cli("train", "out=out").stderr


def test_a_failed_sweep_gives_way_to_one_whose_collapse_is_marked(failing, cli, tiny, tmp_path):
    assert "no first iteration" in cli("train", "-m", *tiny("mappo"), failing, "out=out").stderr
    assert "a trial of a sweep" in cli("train", "out=out/000_mappo_seed0").stderr

    swept = cli("train", "-m", *RECKLESS, "out=out")
    listed = dtmarl.resume(run="out")

    assert [each.name for each in tmp_path.glob("out/0*")] == ["000_maddpg_seed0"]
    assert "trial 000_maddpg_seed0: the run collapsed" in swept.stderr
    assert "; collapsed: " in swept.stdout and swept.stdout.strip() == str(listed)
    assert listed.summary[["status", "collapsed"]].values.tolist() == [["finished", True]]
    played = dtmarl.evaluate(policies=[(tmp_path / "out").as_uri()], episodes=2, slots=1)
    assert list(played.summary["seeds"]) == [1]
