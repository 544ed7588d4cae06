import pytest
import yaml

from dtmarl.api.settings import compose_job, load_settings
from dtmarl.cli.main import COMMANDS
from dtmarl.config.groups import group_options
from dtmarl.training.settings import TrainSettings

FILES = {
    "experiment/slow": "# @package _global_\ndefaults:\n- quick\n- override /algo: mappo\n"
    "algo: {clip: 0.1}\niterations: 7\nhydra: {run: {dir: 'r/${seed}'}, sweep: {dir: many}}",
    "experiment/last": "defaults: [_self_, /experiment/quick]\niterations: 7\nwarm_start: a",
    "experiment/part": "# @package evaluation\nevery: 3",
    "experiment/loop": "defaults: [loop]",
    "experiment/slurm": "defaults:\n- override /hydra/launcher: submitit_slurm",
    "scenario/city": "defaults: [mobile]\ndevices: 9",
    "algo/wide": "defaults: [ippo]\nhidden: [9]",
    "main": "defaults:\n- _self_\n- experiment: slow\niterations: 5\nseed: 4",
}


@pytest.fixture
def shown(cli, tmp_path):
    """The documents that `--cfg job` prints, with FILES as the config folder."""
    for name, text in FILES.items():
        (tmp_path / "mine" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / f"mine/{name}.yaml").write_text(text)

    def show(*arguments):
        result = cli("train", "--config-dir", "mine", "--cfg", "job", *arguments)
        assert result.returncode == 0, result.stderr
        return list(yaml.safe_load_all(result.stdout))

    return show


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_prints_its_settings_and_runs_nothing(cli, tmp_path, command):
    assert {"seed", "run", "out"} & set(yaml.safe_load(cli(command, "-c", "job").stdout))
    assert not list(tmp_path.iterdir())


def test_printed_settings_are_resolved_on_request_and_can_be_read_back(cli, shown, tmp_path):
    typed = ["algo=mappo", "model=mlp", "scenario=mobile", f"out={tmp_path}/r${{seed}}"]
    assert shown(*typed)[0]["out"] == f"{tmp_path}/r${{seed}}"
    assert shown(*typed, "--resolve", "-p", "out") == [f"{tmp_path}/r0"]
    (tmp_path / "again.yaml").write_text(cli("train", *typed, "--cfg=all").stdout)
    assert (
        compose_job("train", ["--config=again.yaml"]).values == compose_job("train", typed).values
    )


def test_an_experiment_lies_between_the_config_and_the_arguments(shown):
    (job,) = shown("+experiment=slow", "scenario.stations=2", "--resolve")
    assert (job["algo"]["name"], job["algo"]["clip"], job["iterations"]) == ("mappo", 0.1, 7)
    assert (job["scenario"]["devices"], job["scenario"]["stations"], job["out"]) == (8, 2, "r/0")
    (job,) = shown("--config=mine/main.yaml", "--resolve")
    assert (job["iterations"], job["out"]) == (7, "r/4")
    (job,) = shown("--config=mine/main.yaml", "experiment=[last,part]")
    assert (job["algo"]["name"], job["iterations"], job["warm_start"]) == ("maddpg", 200, "a")
    assert job["evaluation"]["every"] == 3


def test_experiments_and_own_options_can_be_swept(shown):
    assert shown("-m", "+experiment=quick,slow", "-p", "iterations") == [200, 7]
    assert shown("-m", "+experiment=glob(slow)", "--resolve", "-p", "out") == ["many"]
    assert shown("-m", "scenario=city,paper", "-p", "scenario.devices") == [9, 50]
    assert shown("algo=wide", "-p", "algo.hidden") == [[9]]


def test_an_experiments_scenario_counts_as_the_users_choice(shown):
    composed = compose_job("train", [], {"config_dir": "mine", "experiment": "slow"})
    assert "scenario.devices" in composed.filed


@pytest.mark.parametrize("name", group_options("experiment"))
def test_the_shipped_experiments_are_valid(name):
    changed = load_settings("train", TrainSettings, [f"+experiment={name}"])
    assert changed != load_settings("train", TrainSettings)


@pytest.mark.parametrize("key", ["hydra.run.dir", "hydra.sweep.dir"])
def test_hydras_folders_are_out(cli, tmp_path, key):
    cli("evaluate", "policies=nearest", "episodes=1", "slots=1", f"{key}=a, b/${{seed}}")
    assert (tmp_path / "a, b/0/summary.csv").is_file()


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("train -m hydra/launcher=joblib", "ray.address"),
        ("train hydra.launcher.n_jobs=2", "ray.cpus"),
        ("train -m seed=interval(0,1) hydra/sweeper=optuna", "search=optuna with search.trials"),
        ("aoci ++hydra.job.chdir=true", "working directory"),
        ("train hydra.callbacks.a=1", "only hydra.run.dir"),
        ("train hydra.run.dir=a out=b", "give only one"),
        ("resume run=a hydra.run.dir=b", "makes no new folder"),
        ("train --config-name a", "--config DIR/NAME.yaml"),
        ("train --info", "--cfg job"),
        ("train --cfg hydra", "write --cfg job"),
        ("train -c job -p algos", "did you mean algo?"),
        ("train -cd nowhere", "no folder"),
        ("train +experiment=slow", "--config-dir"),
        ("train +experiment=quick,textbook", "add -m"),
        ("train -cd mine +experiment=loop", "includes itself"),
        ("train -cd mine +experiment=slurm", "slurm.yaml, line 1: hydra/launcher does not apply"),
    ],
)
def test_other_habits_get_advice(cli, shown, arguments, advice):
    result = cli(*arguments.split())
    assert result.returncode == 1
    assert advice in result.stderr


def test_an_own_option_cannot_hide_behind_a_built_in_one(cli, shown, tmp_path):
    (tmp_path / "mine/scenario/paper.yaml").write_text("devices: 9")
    assert "rename it" in cli("train", "-cd", "mine", "--resolve").stderr
