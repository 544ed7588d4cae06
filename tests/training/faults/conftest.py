"""Tiny real runs, and the means to stop them at a chosen point without a race."""

import shutil
import sys
import time
from pathlib import Path

import pytest
from safetensors.numpy import load_file

from dtmarl.cli.main import main

PATIENCE_S = 240
SHARED = (
    *("scenario.devices=5", "scenario.stations=3", "iterations=20", "runners=0", "ray.cpus=2"),
    *("evaluation.every=1", "evaluation.episodes=2", "evaluation.slots=2"),
    *("algo.states_per_round=16", "algo.episode_slots=3"),
)
CENTRALISED = (
    *("algo.actor.host_width=8", "algo.actor.host_rounds=1", "algo.actor.bid_width=4"),
    *("algo.actor.bid_rounds=1", "algo.critic_width=4", "algo.batch_states=4"),
    "algo.updates_per_round=7",  # so that most checkpoints fall inside a round
)
OWN = {
    "maddpg": (*CENTRALISED, "algo.critic_warmup=2", "algo.replay_states=24"),
    "mappo": CENTRALISED,
    "ippo": ("algo.hidden=[8]", "algo.epochs=1"),
}


@pytest.fixture(scope="session")
def tiny():
    """The overrides of a run of 20 iterations, which saves at every second one."""
    return lambda algo="maddpg", scenario="paper": (
        *(f"algo={algo}", f"scenario={scenario}"),
        *SHARED,
        *OWN[algo],
    )


@pytest.fixture(scope="session")
def undisturbed(tiny, tmp_path_factory):
    """The folder of a tiny run that was left alone. Each is trained once, in this process."""
    folders = {}

    def folder(algo="maddpg", scenario="paper", *overrides):
        key = (algo, scenario, *overrides)
        if key not in folders:
            out = tmp_path_factory.mktemp("undisturbed")
            main(["train", *tiny(algo, scenario), *overrides, f"out={out}"])
            folders[key] = out
        return folders[key]

    return folder


@pytest.fixture(scope="session")
def outcome():
    """What must not depend on a run's fate: the metrics, the policy and all final state."""

    def read(folder):
        final = max(folder.glob("checkpoints/[0-9]*"))
        policy = load_file(folder / "policy.safetensors")  # its header names the channel model
        best = load_file(folder / "best_policy.safetensors")
        return {
            "metrics": (folder / "metrics.csv").read_text(),
            "policy": {name: weights.tobytes() for name, weights in policy.items()},
            "best": {name: weights.tobytes() for name, weights in best.items()},
            "checkpoint": final.read_bytes(),
        }

    return read


@pytest.fixture(scope="session")
def wait_for():
    def wait(condition, process=None):
        deadline = time.monotonic() + PATIENCE_S
        while not (found := condition()):
            assert process is None or process.poll() is None, process.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return found

    return wait


@pytest.fixture
def start(spawn):
    """Like `spawn`, but no process outlives the test."""
    started = []

    def start_one(*arguments, **options):
        started.append(spawn(*arguments, **options))
        return started[-1]

    yield start_one
    for process in started:
        process.kill()
        process.wait()


class Gate:
    """Steers the runs that have `override` among their settings."""

    def __init__(self, folder):
        self.folder = folder
        self.plugin = Path(shutil.copy(Path(__file__).with_name("gated_channel.py"), folder))
        self.override = f"scenario.channel={self.plugin}:Gated"

    def hold_after(self, iteration):
        """Make runs stand still once they have saved `iteration`."""
        (self.folder / f"hold {iteration}.order").touch()

    def move(self, iteration):
        """Let the held runs go on, as far as `iteration`."""
        earlier = list(self.folder.glob("hold *.order"))
        self.hold_after(iteration)
        for order in earlier:
            order.unlink()

    def break_run(self, name):
        (self.folder / f"break {name}.order").touch()

    def held(self):
        """The ids of the processes that have stood still."""
        return {int(each.stem) for each in self.folder.glob("*.held")}

    def open(self):
        for order in self.folder.glob("*.order"):
            order.unlink()


@pytest.fixture
def gate(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the gate reads Linux's /proc")
    gate = Gate(tmp_path_factory.mktemp("gate"))
    yield gate
    gate.open()
