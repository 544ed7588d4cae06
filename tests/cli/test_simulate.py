import csv

import numpy as np
import pytest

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
        assert f"{cost:.3f}" in done.stdout
        assert float(row["lower_bound"]) > 1
    assert len(list(tmp_path.glob("a/*.png"))) == 2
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
