import json
import os
import socket
import subprocess
import sys

import pytest

from dtmarl.runtime import machine, session

SCRIPT = """
import dtmarl
from dtmarl.storage.plotting import new_figure

env = dtmarl.parallel_env(devices=4, stations=2, objective="code/mine.py:Cost")

def play(env):
    env.reset(seed=0)
    return env.step({each: env.action_space(each).sample() for each in env.agents})[1]["station_0"]

with dtmarl.ray_session(cpus=1):
    import ray
    print(ray.get(ray.remote(play).remote(env), timeout=120))
new_figure()[0].savefig("figure.png")
"""
PLUGIN = """
import helper

class Cost:
    def __init__(self, scenario): ...
    def cost(self, snapshot, deployment, outcome):
        return 0 * outcome.cost + helper.PRICE
"""


def test_a_plugin_reaches_a_worker_on_an_awkward_machine(tmp_path):
    (tmp_path / "file").touch()
    for folder in ("code", "t" * 60):
        (tmp_path / folder).mkdir()
    (tmp_path / "code/mine.py").write_text(PLUGIN)
    (tmp_path / "code/helper.py").write_text("PRICE = 7")
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "MPL", "XDG_"))}
    job = {"runtime_env": {"working_dir": "gcs://_ray_pkg_0.zip"}, "metadata": {}}
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        awkward = {
            "HOME": str(tmp_path / "file/home"),  # which not even root can write to
            "TMPDIR": str(tmp_path / ("t" * 60)),
            "MPLBACKEND": "not_installed",
            "RAY_ADDRESS": f"127.0.0.1:{unused.getsockname()[1]}",
            "RAY_JOB_CONFIG_JSON_ENV_VAR": json.dumps(job),
        }
        result = subprocess.run(
            [sys.executable, "-c", SCRIPT],
            cwd=tmp_path,
            env=inherited | awkward,
            capture_output=True,
            text=True,
        )
    assert (result.returncode, result.stdout) == (0, "-7.0\n"), result.stderr
    assert "Ray job" in result.stderr and "ray.address=auto" in result.stderr
    assert "mkdir" not in result.stderr
    assert (tmp_path / "figure.png").is_file()


@pytest.mark.parametrize(
    ("inherited", "advice"),
    [("127.0.0.1:1", "ray.address=127.0.0.1:1"), ("ray://me:secret@127.0.0.1:1", "=HOST:PORT")],
)
def test_an_inherited_address_gets_a_note(monkeypatch, capsys, inherited, advice):
    monkeypatch.setenv("RAY_ADDRESS", inherited)
    session._mention_unused_cluster()
    note = capsys.readouterr().err
    assert "RAY_ADDRESS" in note and advice in note and "secret" not in note


@pytest.mark.parametrize(
    ("backend", "is_kept"),
    [("TkAgg", True), ("module://json", True), ("module://absent.backend", False), ("ab", False)],
)
def test_only_a_backend_that_is_not_installed_is_dropped(monkeypatch, backend, is_kept):
    monkeypatch.delitem(sys.modules, "matplotlib", raising=False)
    monkeypatch.setenv("MPLBACKEND", backend)
    machine.prepare_matplotlib()
    assert ("MPLBACKEND" in os.environ) == is_kept


def test_a_spare_folder_that_others_can_enter_is_not_used(tmp_path):
    folder = machine.spare_folder((str(tmp_path),))
    folder.chmod(0o755)
    assert machine.spare_folder((str(tmp_path),)) is None
