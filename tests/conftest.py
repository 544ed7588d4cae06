import os
import subprocess
import sys
from pathlib import Path

import hypothesis
import pytest

from dtmarl import deployment_cost
from dtmarl.api.settings import load_settings
from dtmarl.cli.main import main
from dtmarl.runtime.session import ray_session
from dtmarl.training.settings import TrainSettings

os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    return Path(__file__).parent / "data"


@pytest.fixture(scope="module")
def local_ray():
    """One private Ray for a module's tests; commands run by `cli` use it."""
    with ray_session(cpus=4):
        yield


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process and in `tmp_path`, as a `CompletedProcess`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        code, message = 0, ""
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code, message = (1, stop.code) if isinstance(stop.code, str) else (stop.code, "")
        out, err = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, code, out, err + message)

    return run


@pytest.fixture(scope="session")
def spawn():
    """Start `dtmarl` as a process of its own, as a `Popen` with text pipes."""

    def start(*arguments, env=None, **options):
        return subprocess.Popen(
            [sys.executable, "-m", "dtmarl", *map(str, arguments)],
            env={**os.environ, **(env or {})},
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options},
        )

    return start


@pytest.fixture(scope="session")
def settings():
    """The settings of a small run, with any further overrides."""

    def load(*overrides):
        small = ["scenario.devices=8", "scenario.stations=3", "runners=0"]
        return load_settings("train", TrainSettings, [*small, *overrides])

    return load


@pytest.fixture(scope="session")
def games(data_dir):
    """`games("Name")` is the plug-in name of something in data/games.py."""
    return lambda name: f"{data_dir / 'games.py'}:{name}"


@pytest.fixture(scope="session")
def play_slot():
    """`play_slot(simulator, deployment)` gives that slot's cost, and moves on to the next."""

    def play(simulator, deployment):
        cost = deployment_cost(simulator.scenario, simulator.snapshot, deployment)
        simulator.step(deployment)
        return cost

    return play


@pytest.fixture(scope="session")
def cues(data_dir):
    """`cues("Name")` is the setting that makes a game in data/cues.py the environment."""
    return lambda name: f"env.factory={data_dir / 'cues.py'}:{name}"
