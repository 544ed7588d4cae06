"""A command that is repeated on its folder, after the defaults have changed."""

import json
import shutil

import pytest
import yaml

from dtmarl.config import compose
from dtmarl.training.folder import read_settings

SMALL = ("scenario.devices=5", "scenario.stations=3", "algo.actor.host_width=8", "out=sweep")


@pytest.fixture
def change_default(monkeypatch):
    def change(key, value):
        before = compose._defaults

        def defaults(*arguments):
            values = json.loads(json.dumps(before(*arguments)))
            compose.assign(values, compose.Entry(key, value))
            return values

        monkeypatch.setattr(compose, "_defaults", defaults)

    return change


def test_a_sweep_keeps_what_the_command_leaves_out(sweep, cli, change_default):
    trials = sweep("seed=0,1")
    change_default("algo.entropy", 7.0)
    result = cli("train", "-m", "seed=0,1", "scenario=paper", *SMALL)
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("begun with") == 1 and "iterations=10 (default" in result.stderr
    assert f"algo.entropy={trials[0].run.algo.entropy} (default 7.0)" in result.stderr
    assert [read_settings(each.folder) for each in trials] == [each.run for each in trials]


def test_a_sweep_refuses_what_is_really_other(sweep, cli, tmp_path):
    sweep("seed=0,1")
    (tmp_path / "own.yaml").write_text("server_cost: 9")
    (tmp_path / "study.yaml").write_text("algo: {entropy: 9}")
    (tmp_path / "sites.csv").write_text("x_m,y_m\n0,0\n100,0\n0,100\n")
    for other, message in {
        "seed=0,1,2": "2 trials, now 3",
        "seed=1,0": "seed was 0, now 1",
        "algo=mappo": "algo.name was maddpg, now mappo",
        "model=local": "model was None, now local",
        "scenario=mobile": "scenario was paper",
        "scenario=own.yaml": "scenario.server_cost was 2.0, now 9.0",
        "--config=study.yaml": "algo.entropy was",
        "scenario.stations_file=sites.csv": "scenario.layout differs",
        "iterations=5": "below the run's total of 10",
    }.items():
        seeds = [] if other.startswith("seed") else ["seed=0,1"]
        assert message in cli("train", "-m", *seeds, other, *SMALL).stderr


def test_a_sweep_refuses_to_drop_a_key_that_it_has_recorded(sweep, cli):
    first, _ = sweep("seed=0,1")
    with (first.folder.parent.path / "sweep.yaml").open("a") as file:
        yaml.safe_dump({"given": {first.name: "iterations seed"}}, file)
    assert "iterations was 10, now" in cli("train", "-m", "seed=0,1", *SMALL).stderr
    assert cli("train", "-m", "seed=0,1", "iterations=10", *SMALL).returncode == 0


def test_a_stored_reproduction_goes_on_under_its_own_settings(data_dir, cli, tmp_path):
    copy = shutil.copytree(data_dir / "format-1/reproduction", tmp_path / "copy")
    work = {file: file.stat().st_mtime_ns for file in copy.rglob("*.safetensors")}
    result = cli("reproduce", "scenario.devices=4", "size.iterations=2", "out=copy")
    assert result.returncode == 0 and "size.tradeoff_share=0.0 (default" in result.stderr
    assert {file: file.stat().st_mtime_ns for file in copy.rglob("*.safetensors")} == work


def test_an_aoci_sweep_keeps_its_defaults_and_records_what_was_given(cli, change_default):
    command = ("aoci", "p_s=0.5", "max_aoci=20", "max_aoi=20", "out=a", "ray.cpus=1")
    first = cli(*command, "omega=2")
    change_default("C", 3)
    again = cli(*command, "omega=2")
    assert again.returncode == 0 and again.stdout == first.stdout
    assert "C=[12.0] (default [3.0])" in again.stderr
    assert "other settings (omega was [2.0], now [1.0])" in cli(*command).stderr
