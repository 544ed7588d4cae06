import fcntl
import os
import resource
import select
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from dtmarl.api.settings import load_settings
from dtmarl.training.folder import create_run, read_metrics
from dtmarl.training.settings import TrainSettings

pytestmark = pytest.mark.usefixtures("local_ray")


@pytest.fixture
def held_run(start, gate, tiny, wait_for, tmp_path):
    """Start training tmp_path/run in a process that then stands still after iteration 8."""

    def hold(*kind, **options):
        gate.hold_after(8)
        process = start("train", *tiny(*kind), gate.override, f"out={tmp_path / 'run'}", **options)
        wait_for(gate.held, process)
        return process

    return hold


def is_running(process):
    import psutil  # comes with Ray, once that is imported

    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_seed_repeats_under_another_hash_seed(tiny, undisturbed, outcome, tmp_path):
    algos = ("maddpg", "mappo", "ippo")
    commands = [["train", *tiny(algo, "mobile"), f"out={tmp_path / algo}"] for algo in algos]
    script = f"""
from dtmarl.cli.main import main
from dtmarl.config.ray_settings import RaySettings
from dtmarl.runtime.session import ray_session
print(hash("station"))
with ray_session(cpus=1):
    for command in {commands!r}:
        main(command)
"""
    env = {**os.environ, "PYTHONHASHSEED": "2" if os.getenv("PYTHONHASHSEED") == "1" else "1"}
    result = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)

    assert result.returncode == 0, result.stderr
    assert int(result.stdout.split()[0]) != hash("station")
    for algo in algos:
        assert outcome(tmp_path / algo) == outcome(undisturbed(algo, "mobile")), algo


@pytest.mark.parametrize("algo", ["maddpg", "ippo"])
def test_another_seed_gives_another_run(algo, undisturbed, outcome):
    first, second = outcome(undisturbed(algo)), outcome(undisturbed(algo, "paper", "seed=1"))
    assert all(first[name] != second[name] for name in first)


@pytest.mark.parametrize("kind", ["maddpg mobile", "maddpg paper", "mappo mobile", "ippo mobile"])
def test_a_killed_run_leaves_no_process_and_resumes_exactly(
    kind, held_run, gate, cli, undisturbed, outcome, wait_for, tmp_path
):
    import psutil

    process = held_run(*kind.split())
    rival = cli("resume", "run=run")
    assert rival.returncode == 1 and "another process is writing" in rival.stderr
    children = psutil.Process(process.pid).children(recursive=True)
    assert any(child.name() == "raylet" for child in children)
    process.kill()
    wait_for(lambda: not any(map(is_running, children)))
    gate.open()

    resumed = cli("resume", "run=run")

    assert "resuming from the checkpoint at iteration" in resumed.stderr
    assert outcome(tmp_path / "run") == outcome(undisturbed(*kind.split()))


def test_a_kill_during_a_save_leaves_the_checkpoint_before_it(
    held_run, gate, cli, undisturbed, outcome, wait_for, tmp_path
):
    process = held_run("mappo")
    # A small pipe in the file's place stops the save partway.
    partial = tmp_path / "run/checkpoints/.00000010.safetensors.partial"
    os.mkfifo(partial)
    pipe = os.open(partial, os.O_RDWR)
    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 4096)
    gate.open()
    wait_for(lambda: select.select([pipe], [], [], 0)[0], process)
    process.kill()
    process.wait()
    partial.unlink()
    partial.write_bytes(os.read(pipe, 4096))
    os.close(pipe)
    assert read_metrics(tmp_path / "run")[-1]["iteration"] == 10

    resumed = cli("resume", "run=run")

    assert "killed while saving 00000010.safetensors" in resumed.stderr
    assert "checkpoint at iteration 8" in resumed.stderr
    assert [row["iteration"] for row in read_metrics(tmp_path / "run")] == list(range(21))
    assert outcome(tmp_path / "run") == outcome(undisturbed("mappo"))


def test_a_full_disk_ends_the_run_with_a_message_and_a_checkpoint(
    held_run, gate, cli, undisturbed, outcome, tmp_path
):
    process = held_run()
    room = (tmp_path / "run/checkpoints/00000008.safetensors").stat().st_size // 2
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, room))
    gate.open()
    _, errors = process.communicate(timeout=240)

    assert process.returncode == 1
    assert "cannot write to the run" in errors and "Traceback" not in errors
    assert "checkpoint at iteration 8" in cli("resume", "run=run").stderr
    assert outcome(tmp_path / "run") == outcome(undisturbed())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_stops(number, held_run, gate, cli, undisturbed, outcome, tmp_path):
    process = held_run(start_new_session=True)
    os.killpg(process.pid, number)  # as a terminal and `timeout` do
    assert any("saving and stopping" in line for line in process.stderr)
    gate.open()
    results, errors = process.communicate(timeout=240)

    assert (process.returncode, results) == (128 + number, "")
    assert "saved at iteration 9; continue with: dtmarl resume" in errors
    assert "checkpoint at iteration 9" in cli("resume", "run=run").stderr
    assert outcome(tmp_path / "run") == outcome(undisturbed())


@pytest.fixture
def hung_up_run(held_run, gate):
    """A run whose terminal closes. It is told how to treat SIGHUP, as these tests may ignore it."""

    def hang_up(handling):
        terminal, device = os.openpty()
        inherited = signal.signal(signal.SIGHUP, handling)
        try:
            process = held_run(stdout=device, stderr=device, start_new_session=True)
        finally:
            signal.signal(signal.SIGHUP, inherited)
        os.close(device)
        os.close(terminal)
        os.killpg(process.pid, signal.SIGHUP)  # as the shell does
        gate.open()
        return process

    return hang_up


def test_a_run_that_ignores_the_hangup_finishes_and_succeeds(hung_up_run, tmp_path):
    assert hung_up_run(signal.SIG_IGN).wait(timeout=240) == 0
    assert read_metrics(tmp_path / "run")[-1]["iteration"] == 20


def test_a_closed_terminal_saves_and_stops(hung_up_run, tmp_path):
    process = hung_up_run(signal.SIG_DFL)

    assert process.wait(timeout=240) == 128 + signal.SIGHUP
    # Only a run that was asked to stop draws its curve.
    assert (tmp_path / "run/learning_curve.png").exists()
    assert (tmp_path / "run/checkpoints/00000009.safetensors").exists()


def test_a_truncated_newest_checkpoint_gives_way_to_the_one_before(
    cli, undisturbed, outcome, tmp_path
):
    run = shutil.copytree(undisturbed(), tmp_path / "run")
    os.truncate(run / "checkpoints/00000020.safetensors", 5000)

    resumed = cli("resume", "run=run")

    assert "00000020.safetensors is damaged" in resumed.stderr
    assert "checkpoint at iteration 18" in resumed.stderr
    assert outcome(run) == outcome(undisturbed())


@pytest.mark.parametrize(("algo", "runners"), [("maddpg", 0), ("ippo", 1)])
def test_a_killed_env_runner_changes_nothing(
    algo, runners, tiny, undisturbed, outcome, capsys, tmp_path
):
    import psutil

    from dtmarl.training.run import train_folder

    expected = outcome(undisturbed(algo, "paper", f"runners={runners}"))
    killed = []

    def kill_the_runner(status):
        if status.iteration >= 3 and not killed:
            for child in psutil.Process().children(recursive=True):
                if is_running(child) and child.name().startswith(("ray::Shard", "ray::_Runner")):
                    child.kill()
                    killed.append(child)

    run = load_settings("train", TrainSettings, [*tiny(algo), "runners=1"])
    create_run(tmp_path, run)
    train_folder(tmp_path, run, on_progress=kill_the_runner)

    assert killed
    assert "an env runner failed" in capsys.readouterr().err
    assert outcome(tmp_path) == expected
