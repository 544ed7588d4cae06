import csv
from pathlib import Path

import numpy as np
import pytest
import yaml

from dtmarl import load_scenario
from dtmarl.policies.heuristics.simple import NearestPolicy

SMALL = ("policy=greedy", "scenario.devices=6", "scenario.stations=2", "slots=40", "max_aoci=40")


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_summary_is_the_mean_of_the_devices_and_its_saved_settings_repeat_it(cli, tmp_path):
    (tmp_path / "m.csv").write_text("0.7,0.3\n0.4,0.6\n")
    done = cli("simulate", *SMALL, "runs=3", "omega=0.5", "source.matrix_file=m.csv", "out=a")
    (tmp_path / "m.csv").unlink()
    again = cli("simulate", "--config", "a/simulate.yaml", "out=b")

    assert done.returncode == 0, done.stderr
    summary, devices = read(tmp_path / "a/summary.csv"), read(tmp_path / "a/devices.csv")
    assert [row["scheduler"] for row in summary] == ["index", "round_robin", "max_age"]
    for row in summary:
        own = [each for each in devices if each["scheduler"] == row["scheduler"]]
        assert len(own) == 6
        for name in ("total_cost", "aoci", "update_rate", "latency_ms"):
            assert float(row[name]) == pytest.approx(np.mean([float(each[name]) for each in own]))
        cost = float(row["total_cost"])
        assert cost == pytest.approx(float(row["aoci"]) + 6 * float(row["update_rate"]))
        assert f"{cost:.3f} +/- " in done.stdout
        assert float(row["lower_bound"]) > 1
    assert len(list(tmp_path.glob("a/*.png"))) == 3
    assert again.stdout == done.stdout
    assert read(tmp_path / "b/summary.csv") == summary


def test_one_run_gives_no_interval_and_a_low_cap_a_warning(cli, tmp_path):
    done = cli("simulate", *SMALL, "runs=1", "max_aoci=5", "out=a")

    assert done.returncode == 0, done.stderr
    assert read(tmp_path / "a/summary.csv")[0]["total_cost_low"] == ""
    assert "depend on max_aoci" in done.stderr


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("policy=gredy", "did you mean greedy"),
        ("redeploy_slots=0", "redeploy_slots=0"),
        ("schedulers=[centrl]", "did you mean central"),
        ("schedulers=[index,index]", "none twice"),
        ("source.matrix=[[1,1],[0,1]]", "source.matrix, row 1"),
        ("max_aoi=5000", "max_aoci x max_aoi = 200,000"),
        ("slots=1000000000", "slots x the larger"),
        ("runs=1000000000", "runs x devices"),
    ],
)
def test_bad_input_is_refused_by_name_before_anything_is_made(cli, tmp_path, argument, message):
    done = cli("simulate", *SMALL, argument)

    assert done.returncode == 1
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_run_folder_brings_its_scenario(cli, tmp_path, monkeypatch):
    scenario = load_scenario("mobile", devices=3, stations=2).model_dump(mode="json")
    (tmp_path / "run").mkdir()
    (tmp_path / "run/config.yaml").write_text(yaml.safe_dump({"scenario": scenario}))
    (tmp_path / "run/policy.safetensors").touch()
    monkeypatch.setattr(
        "dtmarl.policies.learned.policy.load_policy", lambda *_, **__: NearestPolicy()
    )

    done = cli("simulate", "policy=run", "runs=1", "slots=5", "max_aoci=5", "out=a")

    assert done.returncode == 0, done.stderr
    assert yaml.safe_load((tmp_path / "a/simulate.yaml").read_text())["scenario"] == scenario


def test_a_policy_at_a_relative_path_can_be_repeated_and_prints_no_results(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from dtmarl.policies.heuristics.greedy import GreedyPolicy\n"
        "class Mine(GreedyPolicy):\n"
        "    def decide(self, snapshot):\n"
        "        print('thinking')\n"
        "        return super().decide(snapshot)\n"
    )

    done = cli("simulate", *SMALL, "policy=mine.py:Mine", "runs=1", "max_aoci=5", "out=a")
    again = cli("simulate", "--config", "a/simulate.yaml", "out=b")

    assert again.returncode == 0, again.stderr
    assert again.stdout == done.stdout
    assert "thinking" in done.stderr
    assert "thinking" not in done.stdout


def test_the_options_reach_the_policy(cli):
    scaled = (*SMALL, "scenario=mobile", "policy=local_search_scaled", "slots=6", "max_aoci=5")

    free, full = (cli("simulate", *scaled, "runs=2", f"options.rebuild_scale={s}") for s in (0, 1))

    assert free.returncode == full.returncode == 0, free.stderr
    assert free.stdout != full.stdout


def test_the_summary_of_an_evaluation_is_not_overwritten(cli, tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/summary.csv").write_text("policy,cost\n")

    done = cli("simulate", *SMALL, "out=a")

    assert done.returncode == 1
    assert "another command's summary.csv" in done.stderr
    assert (tmp_path / "a/summary.csv").read_text() == "policy,cost\n"


def test_the_rows_follow_the_schedulers_and_no_scheduler_changes_anothers_result(cli, tmp_path):
    example = f"{Path(__file__).parents[2]}/examples/quiet_edges.py:QuietEdges"
    keys = "policy=nearest", "scenario.devices=20", "scenario.stations=5", "slots=60", "runs=6"
    names = ["central", example, "index", "index_tuned"]
    done = cli("simulate", *keys, "interference=true", f"schedulers=[{','.join(names)}]", "out=a")
    cli("simulate", *keys, "interference=true", "schedulers=[index_tuned]", "out=b")
    cli("simulate", *keys, "schedulers=[index]", "out=c")

    assert done.returncode == 0, done.stderr
    rows, (alone,), (undisturbed,) = (read(tmp_path / each / "summary.csv") for each in "abc")
    assert [row["scheduler"] for row in rows] == names
    central, own, index, _ = (float(row["total_cost"]) for row in rows)
    assert float(undisturbed["total_cost"]) < central < own < index
    assert float(rows[0]["lower_bound"]) < central
    assert [alone[key] for key in ("total_cost", "above_index")] == [
        rows[3][key] for key in ("total_cost", "above_index")
    ]
    runs = [float(row["total_cost"]) for row in read(tmp_path / "a/runs.csv")]
    assert np.mean(runs[:6]) == pytest.approx(central)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("slot.best(slot.aoci)[:, ::-1]", "which belongs to station"),
        ("slot.best(slot.aoci) + 99", "which does not exist"),
        ("1 / 0", "raised ZeroDivisionError in schedule() ("),
        ("slot.aoci > 3", "shape (runs, stations) = (2, 2), but gave bool of shape (2, 6)"),
        ("slot.best(slot.aoci) * 1.0", "whole numbers"),
        ("None", "but gave object of shape ()"),
        ("slot.best(slot.aoci), slot.best(slot.aoci) * 0 + 7", "chose 7 dBm"),
        ("slot.access.fill(0)", "writes into its inputs"),
    ],
)
def test_a_scheduler_that_breaks_the_rules_is_named(cli, tmp_path, body, message):
    (tmp_path / "mine.py").write_text(
        "class Mine:\n    def __init__(self, scenario): pass\n"
        f"    def schedule(self, slot): return {body}\n"
    )
    done = cli("simulate", *SMALL, "policy=nearest", "runs=2", "schedulers=[mine.py:Mine]")

    assert done.returncode == 1
    assert "scheduler mine.py:Mine " in done.stderr
    assert message in done.stderr
