"""A run holds its own copy of its trace."""

import shutil

import numpy as np
import pytest

import dtmarl

pytestmark = pytest.mark.usefixtures("local_ray")

SETTINGS = (
    *("scenario=mobile", "scenario.devices=4", "scenario.stations=2", "scenario.episode_slots=6"),
    *("algo.critic_warmup=2", "algo.states_per_round=12", "algo.updates_per_round=2"),
    *("evaluation.episodes=2", "iterations=4"),
)


@pytest.fixture
def trace(tmp_path):
    rows = (
        f"{v},{t},{400 + 50 * v * np.cos(t / 50):.1f},{400 + 50 * v * np.sin(t / 40):.1f}\n"
        for v in range(8)
        for t in range(500)
    )
    path = tmp_path / "trace.csv"
    path.write_text("id,time,x_m,y_m\n" + "".join(rows))
    return path


def test_a_moved_run_works_in_new_processes_after_its_trace_is_gone(trace, spawn, tmp_path, capsys):
    run = dtmarl.train(
        *SETTINGS, f"scenario.trace_file={trace}", out=tmp_path / "first", runners=0
    ).folder
    before = dtmarl.evaluate(policies=[run], episodes=2, out=tmp_path / "before").folder
    assert "was trained on" not in capsys.readouterr().err
    dtmarl.evaluate(
        "scenario.trace_split=[0,0,1]", policies=[run], episodes=1, out=tmp_path / "all"
    )
    assert "a part of the trace that it was trained on" in capsys.readouterr().err
    trace.unlink()
    moved = shutil.move(run, tmp_path / "moved")

    assert (moved / "config.yaml").stat().st_size < 5000
    for name, arguments in {
        "by_run": ["evaluate", f"policies=[{moved}]", "episodes=2"],
        "by_config": ["simulate", "--config", moved / "config.yaml", "policy=greedy", "runs=2"],
    }.items():
        process = spawn(*arguments, f"out={tmp_path / name}")
        _, stderr = process.communicate()
        assert process.returncode == 0, stderr
    expected = (before / "episodes.csv").read_text().replace("/first,", "/moved,")
    assert (tmp_path / "by_run/episodes.csv").read_text() == expected
    assert list(dtmarl.resume(run=moved, iterations=6).summary["iteration"]) == [0, 4, 6]


def test_a_sweep_finishes_after_its_trace_file_is_gone(trace, tmp_path):
    keys = {"devices": 4, "stations": 2, "episode_slots": 6, "trace_file": trace}
    scenario = dtmarl.load_scenario("mobile", **keys)
    trace.unlink()

    swept = dtmarl.train(
        *SETTINGS[4:],
        "seed=0",
        "runners=0",
        scenario=scenario,
        multirun=True,
        out=f"file://{tmp_path}/sweep",
    )

    assert list(swept.summary["status"]) == ["finished"]
