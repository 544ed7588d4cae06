"""The folders in data/networks stand for users' runs: never regenerate them to make this pass."""

import json
import shutil

import pytest

import dtmarl


@pytest.mark.parametrize("name", ["general_maddpg", "general_mappo", "mlp_maddpg", "mlp_mappo"])
def test_a_stored_run_is_evaluated_and_continued(local_ray, data_dir, tmp_path, name):
    run = shutil.copytree(data_dir / "networks" / name, tmp_path / "run")
    recorded = json.loads((data_dir / "networks/returns.json").read_text())[name]
    wrapper = ["env.wrapper=pettingzoo.utils:BaseParallelWrapper"] * name.startswith("general")

    played = dtmarl.evaluate(*wrapper, policies=[run], episodes=8, slots=5, out=tmp_path / "e")
    longer = dtmarl.resume(run=run, iterations=22)

    assert played.summary["return"][0] == pytest.approx(recorded, rel=1e-4)
    assert list(longer.summary["iteration"]) == [0, 20, 22]


@pytest.mark.parametrize("name", ["masac", "qmix", "recurrent"])
def test_a_stored_run_on_mpe2_is_too(local_ray, data_dir, tmp_path, name):
    run = shutil.copytree(data_dir / "networks" / name, tmp_path / "run")
    recorded = json.loads((data_dir / "networks/returns.json").read_text())[name]

    played = dtmarl.evaluate(policies=[run], episodes=8, out=tmp_path / "e")
    longer = dtmarl.resume(run=run, iterations=22)

    assert played.summary["return"][0] == pytest.approx(recorded, rel=1e-4)
    assert list(longer.summary["iteration"]) == [0, 20, 22]


@pytest.mark.parametrize(
    "name",
    [
        "general_trace",
        "local_maddpg",
        "candidates_maddpg",
        "prices_maddpg",
        "prices_qmix",
        "prices_ippo",
    ],
)
def test_a_stored_run_without_a_wrapper_is_too(local_ray, data_dir, tmp_path, name):
    run = shutil.copytree(data_dir / "networks" / name, tmp_path / "run")
    recorded = json.loads((data_dir / "networks/returns.json").read_text())[name]

    played = dtmarl.evaluate(policies=[run], episodes=8, out=tmp_path / "e")
    longer = dtmarl.resume(run=run, iterations=22)

    assert -played.summary["cost"][0] == pytest.approx(recorded, rel=1e-4)
    assert list(longer.summary["iteration"]) == [0, 20, 22]


@pytest.mark.parametrize(
    ("name", "score", "sign"), [("recurrent", "return", 1), ("prices_qmix", "cost", -1)]
)
def test_a_stored_onnx_file_plays_as_its_run_did(data_dir, tmp_path, name, score, sign):
    run = data_dir / "networks" / name
    recorded = json.loads((data_dir / "networks/returns.json").read_text())[name]

    played = dtmarl.evaluate(policies=[run, run / "policy.onnx"], episodes=8, out=tmp_path)

    assert sign * played.summary[score][1] == pytest.approx(recorded, rel=1e-3)


def test_a_stored_scheduler_is_simulated_and_continued(data_dir, tmp_path):
    run = shutil.copytree(data_dir / "networks/scheduling", tmp_path / "run")
    recorded = json.loads((data_dir / "networks/returns.json").read_text())["scheduling"]
    game = {"policy": "nearest", "interference": True, "power_dbm": [13, 23], "omega": 0.05}

    played = dtmarl.simulate(schedulers=[run], **game, runs=8, out=tmp_path / "e")
    longer = dtmarl.resume(run=run, iterations=22)

    assert -played.summary["total_cost"][0] == pytest.approx(recorded, rel=1e-4)
    assert list(longer.summary["iteration"]) == [0, 20, 22]
