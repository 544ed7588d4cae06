from datetime import date

import pytest

from dtmarl import UserError, load_scenario
from dtmarl.api.settings import compose_job
from dtmarl.config.compose import compose
from dtmarl.config.request import read_request


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PLACE", "there")


def values(*arguments, command="train", **keys):
    return compose_job(command, arguments, keys).values


def sweep(*arguments):
    return [compose(each).values for each in read_request("train", ["-m", *arguments])]


@pytest.mark.parametrize(
    ("text", "path"),
    [
        ("my runs/${algo.name}_${seed}", "my runs/mappo_3"),
        ("${seed}", "3"),
        ("${oc.env:PLACE}/${oc.env:NO_SUCH_VARIABLE,a}", "there/a"),
        ("${hydra.job.name}/${hydra:runtime.choices.scenario}", "train/paper"),
        (r"\${seed}_${seed}", "${seed}_3"),
    ],
)
@pytest.mark.parametrize("key", ["out", "warm_start"])
def test_a_path_is_resolved_as_a_string_and_as_a_keyword(key, text, path):
    assert values("algo=mappo", "seed=3", f"{key}={text}")[key] == path
    assert values(algo="mappo", seed=3, **{key: text})[key] == path


def test_policies_are_resolved_one_by_one():
    typed = "policies=[r${seed}+polish,${oc.env:NO_SUCH_VARIABLE,greedy}]"
    assert values(typed, command="evaluate")["policies"] == ["r0+polish", "greedy"]
    assert values("policies=${oc.env:PLACE}", command="evaluate")["policies"] == ["there"]


def test_the_part_of_a_path_that_exists_is_kept(tmp_path, capsys):
    (tmp_path / "a${seed}").mkdir()
    (tmp_path / "${b}.py").touch()
    names = ["a${seed}", "a${seed}+polish", "${b}.py:Mine", "${b}.py:Mine+polish"]
    assert values(policies=names, command="evaluate")["policies"] == names
    assert values("out=a${seed}/b${seed}")["out"] == "a${seed}/b0"
    assert "a${seed} exists" in capsys.readouterr().err


def test_saved_settings_are_not_resolved_again(tmp_path):
    (tmp_path / "c.yaml").write_text("format_version: 1\nenv:\n  kwargs: {a: '${b}'}")
    assert values("--config=c.yaml", "out=r${seed}")["env"]["kwargs"] == {"a": "${b}"}


def test_a_scenario_file_is_resolved_by_commands_and_by_load_scenario(tmp_path):
    (tmp_path / "there.csv").write_text("x,y\n0,0\n500,300")
    (tmp_path / "there.yaml").write_text("stations_file: ./${oc.env:PLACE}.csv\ndevices: 4")
    name, table = "${oc.env:PLACE}.yaml", str(tmp_path / "there.csv")
    assert values(f"scenario={name}")["scenario"]["stations_file"] == table
    assert load_scenario(name, episode_slots="${.devices}").episode_slots == 4
    assert load_scenario(name).stations == 2


def test_the_defaults_follow_a_resolved_choice():
    chosen = values("algo=${oc.env:UNSET_ALGO,mappo}", "model=${oc.env:UNSET_MODEL,mlp}")
    assert chosen == values("algo=mappo", "model=mlp")


def test_trials_share_the_time_and_resolve_their_own_paths():
    before = date.today().year
    first, second = sweep("seed=1,2", "out=${now:%Y_%f}", "warm_start=${oc.env:PLACE,a}${seed}")
    assert first["out"] == second["out"]
    assert int(first["out"][:4]) >= before
    assert (first["warm_start"], second["warm_start"]) == ("there1", "there2")


def test_a_sweeps_folder_cannot_use_a_swept_key():
    with pytest.raises(UserError, match=r"both maddpg and mappo.*no swept key"):
        sweep("algo=maddpg,mappo", "out=${algo.name}")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["out=r${sed}"], "out: cannot resolve .*'sed'"),
        (["out=r${seed"], "out: cannot resolve"),
        (["out=${oc.env:NO_SUCH_VARIABLE}"], "NO_SUCH_VARIABLE"),
        (["out=r/${algo}"], "whole section"),
        (["out=${scenario.stations}", "scenario.stations_file=s.csv"], "follows from s.csv"),
    ],
)
def test_what_cannot_be_resolved_names_no_folder(arguments, message):
    with pytest.raises(UserError, match=message):
        values(*arguments)
