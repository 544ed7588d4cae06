"""The folders in format-1 stand for users' work: never regenerate them to make these pass."""

import csv
import shutil

import pytest

from dtmarl.api.settings import load_settings
from dtmarl.training.folder import read_settings, write_settings
from dtmarl.training.settings import TrainSettings


@pytest.fixture
def old(data_dir):
    return data_dir / "format-1" / "reproduction"


def numbers(table):
    def parse(cell):
        try:
            return float(cell)
        except ValueError:
            return cell

    with table.open() as file:
        return [{key: parse(cell) for key, cell in row.items()} for row in csv.DictReader(file)]


def test_a_reproduction_gives_its_tables_again_without_computing(old, cli, tmp_path):
    copy = shutil.copytree(old, tmp_path / "copy")
    tables = [table.name for table in old.glob("*.csv")]
    for name in tables:
        (copy / name).unlink()
    work = {file: file.stat().st_mtime_ns for file in copy.rglob("*") if file.is_file()}

    result = cli("resume", "run=copy")

    assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
    assert {file: file.stat().st_mtime_ns for file in work} == work
    assert len(tables) == 6
    for name in tables:
        for before, now in zip(numbers(old / name), numbers(copy / name), strict=True):
            assert {key: now[key] for key in before} == pytest.approx(before)


def test_a_training_sweep_lists_its_finished_trials(old, cli, tmp_path):
    copy = shutil.copytree(old / "training", tmp_path / "copy")

    assert cli("resume", "run=copy").returncode == 0

    trials = numbers(copy / "sweep.csv")
    assert [trial["status"] for trial in trials] == ["finished"] * 4
    for trial in trials:
        assert (
            trial["cost"] == numbers(old / "training" / trial["trial"] / "metrics.csv")[-1]["cost"]
        )


def test_an_aoci_sweep_writes_its_results_from_the_saved_batches(old, cli, tmp_path):
    copy = shutil.copytree(old / "updates" / "change_0.2", tmp_path / "copy")

    result = cli("resume", "run=copy")

    assert "9 of 9 points are already" in result.stderr
    before = [row for row in numbers(old / "total_cost.csv") if row["change"] == 0.2]
    now = {(row["p_s"], row["policy"]): row["total_cost"] for row in numbers(copy / "results.csv")}
    assert now == pytest.approx({(row["p_s"], row["policy"]): row["total_cost"] for row in before})


@pytest.mark.parametrize(
    "run", ["format-1/maddpg", "format-1/mappo", "format-1/ippo", "networks/general_mappo"]
)
def test_a_stored_runs_config_trains_as_that_run_did(data_dir, run):
    again = load_settings("train", TrainSettings, [f"--config={data_dir / run}/config.yaml"])
    assert again.algo == read_settings(data_dir / run).algo


@pytest.mark.parametrize(
    "keys", ["algo=mappo", "algo=mappo model=local", "algo=masac", "algo=qmix"]
)
def test_so_does_the_config_of_a_new_run(settings, tmp_path, keys):
    write_settings(tmp_path, run := settings(*keys.split()))
    assert load_settings("train", TrainSettings, [f"--config={tmp_path}/config.yaml"]) == run
