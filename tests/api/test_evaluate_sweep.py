import csv
import shutil
import subprocess
import sys

import numpy as np
import pytest

from dtmarl.experiments.seed_statistics import compared_interval, iqm_interval
from dtmarl.storage.location import Location
from dtmarl.storage.outputs import write_csv
from dtmarl.training.folder import write_settings
from dtmarl.training.sweep.folder import write_table

STATIONS = "scenario.stations=3"  # as in the sweep
SHORT = ("episodes=3", "slots=1", "out=out")


@pytest.fixture
def table(tmp_path):
    return lambda name, out="out": list(
        csv.DictReader((tmp_path / out / f"{name}.csv").read_text().splitlines())
    )


def test_seeds_are_grouped_into_the_interquartile_mean_of_their_own_evaluations(cli, sweep, table):
    trials = sweep("algo=maddpg,mappo", "seed=range(5)")
    singly = ",".join(str(trial.folder) for trial in trials[:5])
    cli("evaluate", f"policies=[{singly},nearest]", *SHORT, "out=singly")
    *seeds, nearest = table("summary", "singly")
    middle = sorted(seeds, key=lambda row: float(row["cost"]))[1:4]

    result = cli("evaluate", "policies=[sweep,nearest]", *SHORT)

    first, second, baseline = table("summary")
    assert (first["policy"], second["policy"]) == ("sweep algo=maddpg", "sweep algo=mappo")
    assert (first["seeds"], first["seeds_left_out"], baseline["seeds"]) == ("5", "0", "")
    for column in ("cost", "latency_ms", "hosts", "difference"):
        assert float(first[column]) == pytest.approx(np.mean([float(r[column]) for r in middle]))
    assert len({row["cost"] for row in seeds}) == 5
    expected = iqm_interval(np.array([float(row["cost"]) for row in seeds]))
    assert (float(first["cost_low"]), float(first["cost_high"])) == pytest.approx(expected[1:])
    assert baseline["cost_high"] == nearest["cost_high"]
    assert [row["cost"] for row in table("trials")[:5]] == [row["cost"] for row in seeds]
    assert f"{expected.mean:.4f} [{expected.low:.4f}, {expected.high:.4f}]" in result.stdout
    curve = [float(row["cost"]) for row in table("learning_curves")[:3]]
    assert curve == pytest.approx([20 - at + (1 + 4 + 9) / 3 for at in (0, 5, 10)])


def test_trials_that_did_not_finish_are_named_and_left_out(cli, sweep, table, tmp_path):
    trials = sweep("seed=range(5)")
    for trial in trials[:2]:
        write_csv(trial.folder.path / "metrics.csv", [{"iteration": 5, "cost": 1.0}])
    trials[0].fail("it diverged")
    write_table(Location.of(tmp_path / "sweep"), trials)  # which still calls the second finished
    shutil.rmtree(trials[2].folder.path)
    (trials[3].folder.path / "checkpoints").mkdir()
    (trials[3].folder.path / "checkpoints/00000008.safetensors").touch()  # killed before its last

    result = cli("evaluate", "policies=[sweep]", *SHORT)

    (row,) = table("summary")
    assert (row["seeds"], row["seeds_left_out"], row["cost_low"]) == ("1", "4", "")
    assert "seed0: failed (it diverged)" in result.stdout and "1 of 5" in result.stdout
    assert result.stdout.count("left out") == result.stderr.count("left out") == 4
    shutil.rmtree(trials[4].folder.path)
    assert "no trial of sweep has finished" in cli("evaluate", "policies=[sweep]").stderr


def test_a_trial_extended_by_itself_is_not_pooled_with_the_others(cli, sweep, table):
    longer = sweep("seed=range(3)")[2]
    write_settings(longer.folder, longer.run.replace(iterations=15))
    write_csv(longer.folder.path / "metrics.csv", [{"iteration": 15, "cost": 1.0}])

    cli("evaluate", "policies=[sweep]", *SHORT)

    groups = [(row["policy"], row["seeds"]) for row in table("summary")]
    assert groups == [("sweep iterations=10", "2"), ("sweep iterations=15", "1")]


def test_each_group_plays_its_own_scenario_unless_one_is_named(cli, sweep, table):
    sweep("scenario.devices=4,6", "scenario.discount=0,0.5")
    cli("evaluate", "policies=[nearest]", "scenario.devices=6", STATIONS, *SHORT, "out=six")

    cli("evaluate", "policies=[sweep,nearest]", *SHORT)
    rows = table("summary")
    assert [row["scenario"] for row in rows] == [f"devices {k}, stations 3" for k in "444666"]
    assert rows[2]["cost"] != rows[5]["cost"] == table("summary", "six")[0]["cost"]

    for common in ("scenario.devices=7",), ("scenario=mobile", "scenario.devices=7", STATIONS):
        cli("evaluate", "policies=[sweep,nearest]", *common, *SHORT)
        assert [row["scenario"] for row in table("summary")] == ["devices 7, stations 3"] * 5


def test_the_gap_is_to_the_bound_and_the_saved_config_repeats_it(cli, sweep, table):
    sweep("seed=range(2)")
    cli("evaluate", "policies=[sweep,sweep+polish,exact]", *SHORT)
    raw, polished, _ = table("summary")

    assert float(raw["gap"]) == pytest.approx(float(raw["cost"]) / float(raw["lower_bound"]) - 1)
    assert float(raw["gap_low"]) < float(raw["gap"]) < float(raw["gap_high"])
    assert 0 <= float(polished["gap"]) < float(raw["gap"])
    assert cli("evaluate", "--config", "out/config.yaml", "out=again").returncode == 0
    assert table("summary", "again")[0]["gap_high"] == raw["gap_high"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("baseline=sweep", "baseline does not apply"),
        ("animate=true", "animate does not apply"),
        ("policies=[sweep,sweep]", "twice"),
        ("policies=[nosuch://bucket/sweep]", "cannot open nosuch://bucket/sweep"),
    ],
)
def test_what_a_sweep_cannot_do_is_refused(override, message, cli, sweep):
    sweep("seed=0")
    assert message in cli("evaluate", "policies=[sweep,nearest]", override).stderr


def test_evaluating_a_sweep_does_not_import_ray(sweep, tmp_path):
    sweep("seed=0")
    script = f"""
import sys
from dtmarl.cli.main import main
main(["evaluate", "policies=[sweep]", *{SHORT}])
assert "ray" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "out/learning_curves.png").exists()


def test_the_interquartile_mean_ignores_an_outlying_seed():
    assert iqm_interval(np.array([1.0, 2, 4, 1000])).mean == 3


def test_the_interval_of_many_seeds_is_that_of_the_normal_theory():
    # The variance of the IQM of n standard normal values tends to 1.195 / n.
    interval = iqm_interval(np.random.default_rng(0).standard_normal(1000))
    assert interval.high - interval.low == pytest.approx(2 * 1.96 * (1.195 / 1000) ** 0.5, rel=0.1)


def test_a_comparison_keeps_episodes_paired_but_counts_their_luck():
    episodes = np.array([1.0, 5, 20, 3])
    costs = np.tile(episodes, (3, 1))
    assert compared_interval(costs + 1, episodes, np.subtract) == pytest.approx((1, 1, 1))
    doubled = compared_interval(2 * costs, episodes, np.subtract)
    assert doubled.low < doubled.mean == episodes.mean() < doubled.high


def test_messages_are_reported_beside_a_sweep(cli, sweep, table):
    sweep("seed=0,1")
    result = cli("evaluate", "policies=[sweep,pretrained_local]", *SHORT)
    assert [bool(row["sent_bytes"]) for row in table("summary")] == [False, True]
    heading, seeds, local = result.stdout.splitlines()[2:5]
    assert float(local[heading.index("sent_bytes") :].split()[0]) > 0
    assert seeds[heading.index("sent_bytes") :] == ""
