"""Pairs of timings, each pair side by side. Use an idle machine with two cores.

    python benchmarks/speedups.py learners
    python benchmarks/speedups.py short OTHER
    python benchmarks/speedups.py training OTHER [SEED ...]
    python benchmarks/speedups.py decision OTHER

OTHER is a checkout of another version, which runs with this environment's packages. Wall times
include starting Python and Ray.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import dtmarl
from dtmarl.network.seeding import Stream
from dtmarl.network.simulator import Simulator
from dtmarl.training.folder import read_metrics

HERE = str(Path(__file__).parents[1])
LARGE = ["scenario.devices=160", "scenario.stations=24", "iterations=400", "runners=0"]
SHORT = ["scenario.devices=8", "scenario.stations=3", "iterations=40", "runners=0"]
# Answers each line of input with the median milliseconds of one decision, over 40 snapshots.
TIMER = """
import sys, time, statistics, dtmarl
from dtmarl.network.simulator import Simulator
scenario = dtmarl.load_scenario()
policy = dtmarl.make_policy(sys.argv[1], scenario)
batch = Simulator.for_episodes(scenario, 1, range(200)).snapshot
print(dtmarl.deployment_cost(scenario, batch, policy.decide(batch)).total.mean(), flush=True)
for _ in sys.stdin:
    times = []
    for snapshot in [batch[n] for n in range(40)]:
        started = time.perf_counter()
        policy.decide(snapshot)
        times.append(time.perf_counter() - started)
    print(1e3 * statistics.median(times), flush=True)
"""


def python(source: str, *arguments: str) -> "subprocess.Popen[str]":
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],
        env={**os.environ, "PYTHONPATH": source},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def train(source: str, *keys: str, until_cost: float = 0) -> tuple[float, dict[str, float]]:
    """The seconds until the run ends or validates at `until_cost`, and that row of its metrics."""
    with tempfile.TemporaryDirectory() as out:
        started = time.monotonic()
        with python(source, "-m", "dtmarl", "train", *keys, f"out={out}") as run:
            while run.poll() is None and all(
                row["cost"] > until_cost for row in read_metrics(Path(out))
            ):
                time.sleep(0.25)
            seconds, row = time.monotonic() - started, read_metrics(Path(out))[-1]
            run.terminate()
        return seconds, row


def learners() -> None:
    (one_s, one), (two_s, two) = (train(HERE, *LARGE, f"learners={n}") for n in (1, 2))
    print(f"learners=1: {one_s:.0f} s, cost {one['cost']:.4f}")
    print(f"learners=2: {two_s:.0f} s, cost {two['cost']:.4f}; {one_s / two_s:.2f} times as fast")


def short(other: str) -> None:
    """A run that is mostly overhead. The first turn only fills the caches."""

    def seconds(source: str) -> float:
        with tempfile.TemporaryDirectory() as out:
            started = time.monotonic()
            with python(source, "-m", "dtmarl", "train", *SHORT, f"out={out}") as run:
                assert run.wait() == 0
            return time.monotonic() - started

    theirs, ours = np.median([[seconds(other), seconds(HERE)] for _ in range(4)][1:], axis=0)
    print(f"{ours:.1f} s against the other's {theirs:.1f} s: {theirs / ours:.2f} times as fast")


def training(other: str, *seeds: str) -> None:
    """Until the cost in metrics.csv is first within 1% of those episodes' bound."""
    scenario = dtmarl.load_scenario()
    snapshot = Simulator.for_episodes(scenario, 0, range(32), Stream.VALIDATION).snapshot
    bound = vars(dtmarl.make_policy("exact", scenario).decide(snapshot))["lower_bound"].mean()
    times: dict[str, list[float]] = {HERE: [], other: []}
    for seed in seeds or "012":
        for source, found in times.items():
            seconds, row = train(source, f"seed={seed}", until_cost=1.01 * bound)
            gap = row["cost"] / bound - 1
            print(
                f"{source}, seed {seed}: {gap:.2%} at {row['iteration']}, after {seconds:.0f} s",
                flush=True,
            )
            found.append(seconds)
    print(f"the median takes {np.median(times[HERE]) / np.median(times[other]):.2f} of the time")


def decision(other: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = dtmarl.export(policy="pretrained", out=f"{folder}/paper.onnx")
        players = {
            "the other's pretrained": (other, "pretrained"),
            "pretrained": (HERE, "pretrained"),
            "exported": (HERE, file),
        }
        timers = {
            name: python(source, "-c", TIMER, spec) for name, (source, spec) in players.items()
        }
        costs = {name: answer(each, "") for name, each in timers.items()}
        turns = np.array([[answer(each, "\n") for each in timers.values()] for _ in range(15)])
        for n, (name, each) in enumerate(timers.items()):
            ms, ratio = np.median(turns[:, n]), np.median(turns[:, 0] / turns[:, n])
            print(f"{name}: cost {costs[name]:.5f}, {ms:.2f} ms, {ratio:.2f} times as fast")
            each.communicate()


def answer(process: "subprocess.Popen[str]", question: str) -> float:
    assert process.stdin and process.stdout
    print(question, end="", file=process.stdin, flush=True)
    return float(process.stdout.readline())


if __name__ == "__main__":
    parts = {each.__name__: each for each in (learners, short, training, decision)}
    parts[sys.argv[1]](*sys.argv[2:])
