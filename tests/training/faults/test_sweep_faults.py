import csv
import os
import shutil
import signal
import socket
from unittest import mock

import pytest

from dtmarl.api.settings import load_settings
from dtmarl.config.ray_settings import RaySettings
from dtmarl.errors import UserError
from dtmarl.runtime.session import local_cluster
from dtmarl.storage.lock import sole_writer
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.run import differences, run_sweep

# Ray would take half a minute to give a node up.
PROMPT_HEALTH_CHECKS = {
    "RAY_health_check_initial_delay_ms": "0",
    "RAY_health_check_period_ms": "500",
}
PRIVATE = RaySettings(address=None, cpus=2)


def table(folder):
    path = folder / "sweep.csv"
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def statuses(folder):
    return [row["status"] for row in table(folder)]


def stamps(folder):
    return {file.relative_to(folder): file.stat().st_mtime_ns for file in folder.rglob("*")}


def test_a_sweep_behind_a_uri_uses_two_nodes_and_survives_losing_one(
    start, gate, tiny, wait_for, undisturbed, outcome, tmp_path
):
    out = tmp_path / "sweep"
    gate.hold_after(8)
    with mock.patch.dict(os.environ, PROMPT_HEALTH_CHECKS), local_cluster(2, 1) as cluster:
        (second,) = cluster.worker_nodes
        driver = start(
            *("train", "-m", *tiny(), "seed=range(2)", gate.override),
            *(f"out={out.as_uri()}", f"ray.address={cluster.address}"),
        )
        wait_for(lambda: len(gate.held()) == 2 and statuses(out) == ["running"] * 2, driver)
        nodes = {row["node"].split("/")[1] for row in table(out)}
        assert nodes == {cluster.head_node.node_id[:8], second.node_id[:8]}
        cluster.remove_node(second, allow_graceful=False)
        wait_for(lambda: "pending" in statuses(out), driver)
        gate.open()
        results, errors = driver.communicate(timeout=240)

    assert driver.returncode == 0, errors
    assert errors.count("lost its worker") == 1 and len(results.splitlines()) == 2
    assert len({row["node"] for row in table(out)}) == 1
    for row, seed in zip(table(out), [(), ("seed=1",)], strict=True):
        expected = undisturbed("maddpg", "paper", *seed)
        assert (row["status"], row["iteration"]) == ("finished", "20")
        assert f"\n20,{row['cost']}," in (expected / "metrics.csv").read_text()
        assert outcome(out / row["trial"]) == outcome(expected)


def test_a_signal_makes_running_trials_save_and_starts_no_more(
    start, gate, tiny, wait_for, tmp_path
):
    out = tmp_path / "sweep"
    gate.hold_after(8)
    endless = ("iterations=100000", "checkpoints.every_share=0.00002")
    command = ("train", "-m", *tiny(), *endless, "seed=0,1", "ray.cpus=1", gate.override)
    driver = start(*command, f"out={out}", start_new_session=True)
    wait_for(lambda: gate.held() and "running" in statuses(out), driver)
    rival = start("resume", f"run={out}")
    assert "another process is writing" in rival.communicate(timeout=240)[1]
    os.killpg(driver.pid, signal.SIGTERM)  # as `timeout` does
    assert any("saving and stopping" in line for line in driver.stderr)
    gate.open()
    results, errors = driver.communicate(timeout=240)

    assert (driver.returncode, results) == (128 + signal.SIGTERM, "")
    assert "continue with: dtmarl resume" in errors and "Traceback" not in errors
    stopped, waiting = sorted(table(out), key=lambda row: row["status"], reverse=True)
    assert (stopped["status"], stopped["cost"], waiting["status"]) == ("stopped", "", "pending")
    # Only a run that was asked to stop draws its curve.
    assert (
        int(stopped["iteration"]) > 8 and (out / stopped["trial"] / "learning_curve.png").exists()
    )


def test_a_failed_trial_is_listed_and_alone_is_resumed_after_a_move(
    cli, gate, tiny, undisturbed, outcome, tmp_path, monkeypatch
):
    old, new = tmp_path / "old", tmp_path / "new name"
    gate.break_run("000_mappo_seed1")
    with PRIVATE.session():
        first = cli("train", "-m", *tiny("mappo"), "seed=1,0", gate.override, "out=old")

        assert first.returncode == 1 and "lost its worker" not in first.stderr
        assert "000_mappo_seed1 (seed=1): ZeroDivisionError: a bug in the channel" in first.stderr
        assert statuses(old) == ["failed", "finished"] and "a bug" in table(old)[0]["error"]
        assert "gated_channel.py" in (old / "000_mappo_seed1/error.txt").read_text()

        gate.open()
        old.rename(new)
        os.truncate(new / "000_mappo_seed1/checkpoints/00000002.safetensors", 100)
        finished, node = stamps(new / "001_mappo_seed0"), table(new)[1]["node"]
        (tmp_path / "elsewhere").mkdir()
        monkeypatch.chdir(tmp_path / "elsewhere")
        second = cli("resume", "run=../new name", "runners=1")

        assert second.returncode == 0, second.stderr
        assert "00000002.safetensors is damaged" in second.stderr
        assert statuses(new) == ["finished"] * 2 and table(new)[1]["node"] == node
        assert stamps(new / "001_mappo_seed0") == finished
        assert not old.exists() and not any(tmp_path.glob("elsewhere/*"))
        assert not any(new.glob("*/error.txt"))
        assert outcome(new / "000_mappo_seed1") == outcome(undisturbed("mappo", "paper", "seed=1"))


def test_a_trial_says_that_it_waits_for_its_earlier_worker(
    cli, start, gate, tiny, undisturbed, outcome, tmp_path
):
    trial = tmp_path / "sweep/000_maddpg_seed0"
    gate.break_run(trial.name)
    assert cli("train", "-m", *tiny(), gate.override, "out=sweep").returncode == 1
    gate.open()
    with sole_writer(trial):
        driver = start("resume", f"run={trial.parent}")
        assert any(f"trial {trial.name}: waiting up to 600 s" in line for line in driver.stderr)
    errors = driver.communicate(timeout=240)[1]

    assert driver.returncode == 0, errors
    assert outcome(trial) == outcome(undisturbed())


def test_run_sweep_continues_and_extends_its_own_runs_but_no_others(cli, tiny, tmp_path):
    run = load_settings("train", TrainSettings, tiny("ippo"))
    out = tmp_path / "sweep"
    with PRIVATE.session():
        (trial,) = run_sweep(out, [run], PRIVATE)
        before = stamps(trial.folder.path)

        assert run_sweep(out, [run], PRIVATE)[0].scores == trial.scores
        assert stamps(trial.folder.path) == before
        with pytest.raises(UserError, match="other settings"):
            run_sweep(out, [run.replace(seed=1)], PRIVATE)
        assert cli("train", "-m", *tiny("ippo"), "out=sweep").returncode == 0
        assert stamps(trial.folder.path) == before
        assert "after 30 iterations" in cli("resume", "run=sweep", "iterations=30").stdout

    shutil.rmtree(trial.folder.path)
    lost = cli("resume", "run=sweep")
    assert lost.returncode == 1 and "has no config.yaml" in lost.stderr
    assert statuses(out) == ["failed"]


def test_trials_are_labelled_by_what_sets_them_apart():
    typed = [["algo=maddpg", "seed=0"], ["algo=mappo", "seed=0"], ["algo=mappo", "seed=1"]]
    assert differences([load_settings("train", TrainSettings, each) for each in typed]) == typed


def test_a_node_that_lacks_the_folder_or_the_channel_stops_a_sweep_before_it_starts(
    start, gate, tiny, tmp_path
):
    # This path leads elsewhere for a worker, as a disk that is not shared would.
    unshared = "/proc/self/cwd"
    with local_cluster(1, 1) as cluster:
        command = ("train", "-m", *tiny(), f"ray.address={cluster.address}")
        channel = f"scenario.channel={unshared}/{gate.plugin.name}:Gated"
        drivers = {
            "every node mounts": start(*command, f"out={unshared}/a", cwd=tmp_path),
            "lacks your code": start(*command, channel, f"out={tmp_path}/b", cwd=gate.folder),
        }
        for message, driver in drivers.items():
            assert message in driver.communicate(timeout=240)[1] and driver.returncode == 1

    assert {file.name for file in tmp_path.glob("*/*")} == {".lock"}


@pytest.mark.parametrize(("is_open", "message"), [(False, "refused"), (True, "no Ray head")])
def test_a_wrong_address_fails_and_starts_nothing(is_open, message, start, tiny, tmp_path):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if is_open:
            port.listen()
        address = f"ray.address=127.0.0.1:{port.getsockname()[1]}"
        driver = start("train", "-m", *tiny(), "ray.cpus=null", address, cwd=tmp_path)
        _, errors = driver.communicate(timeout=120)  # Ray alone would retry for far longer

    assert driver.returncode == 1 and address in errors and message in errors
    assert len(errors.splitlines()) == 1 and not any(tmp_path.iterdir())
