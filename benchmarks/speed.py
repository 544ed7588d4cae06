"""The environment against mobile-env, the simulator, single decisions and start-up times.

Run with `OMP_NUM_THREADS=1 python benchmarks/speed.py`, after `pip install '.[benchmarks]'`.
Times are wall time, so use an idle machine. Each is a median over repeats.
"""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dtmarl import load_scenario, parallel_env
from dtmarl.env.actions import JointAction, to_deployment
from dtmarl.network.simulator import Simulator
from dtmarl.objective.cost import Objective
from dtmarl.policies.registry import make_policy

SNAPSHOTS = Path(__file__).parents[1] / "tests/data/placement/paper-50x10.jsonl"
SIZES = ((50, 10), (500, 10), (50, 100), (500, 100), (5000, 100))


def seconds(work: Callable[[], object], repeats: int, calls: int = 1) -> float:
    times = []
    for _ in range(repeats + 1):  # the first warms up
        started = time.perf_counter()
        for _ in range(calls):
            work()
        times.append((time.perf_counter() - started) / calls)
    return float(np.median(times[1:]))


def peak_mb(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def environments() -> None:
    """Both take a new random action in each step, drawn beforehand."""
    import gymnasium
    import mobile_env  # noqa: F401 (registers its scenarios)

    peer = gymnasium.make("mobile-large-ma-v0")
    peer.reset(seed=0)
    peer_actions = iter([peer.action_space.sample() for _ in range(96)])
    peer_s = seconds(lambda: peer.step(next(peer_actions)), repeats=5, calls=16)

    env = parallel_env(devices=30, stations=13, episode_slots=3000)
    env.reset(seed=0)
    actions = iter([{a: env.action_space(a).sample() for a in env.agents} for _ in range(3000)])
    ours_s = seconds(lambda: env.step(next(actions)), repeats=5, calls=500)
    print(
        f"30 devices, 13 stations: ours {1 / ours_s:.0f} steps/s, mobile-env {1 / peer_s:.1f}, "
        f"{peer_s / ours_s:.0f} times"
    )


def stepper(devices: int, stations: int, episodes: int) -> Callable[[], object]:
    """One step of a batch under random actions, with seating and cost."""
    scenario = load_scenario(devices=devices, stations=stations)
    simulator = Simulator.for_episodes(scenario, 0, range(episodes))
    vectors = np.random.default_rng(0).uniform(-1, 1, (episodes, stations, 1 + 2 * devices))
    action = JointAction.from_vectors(vectors)
    objective = Objective(scenario)

    def step() -> None:
        deployment = to_deployment(action, simulator.snapshot.capacity)
        objective(simulator.snapshot, deployment)
        simulator.step(deployment)

    return step


def decider(spec: str, devices: int, stations: int, episode: int = 0) -> Callable[[], object]:
    policy = make_policy(spec, load_scenario())
    scenario = load_scenario(devices=devices, stations=stations)
    snapshot = Simulator.for_episodes(scenario, 0, [episode]).snapshot
    return lambda: policy.decide(snapshot)


def decisions() -> None:
    ours, exact = [], []
    for episode in range(20):
        ours.append(seconds(decider("pretrained", 50, 10, episode), repeats=20))
        solve, started = decider("exact", 50, 10, episode), time.perf_counter()
        solve()
        exact.append(time.perf_counter() - started)
    for name, average in (("median", np.median), ("mean", np.mean)):
        print(
            f"one decision at 50x10, {name} of 20 snapshots: pretrained {1e3 * average(ours):.2f} "
            f"ms, exact {average(exact):.2f} s, {average(exact) / average(ours):.0f} times"
        )


def growth() -> None:
    print(f"{'K x B':<10}{'step of 8, ms':>15}{'its peak MB':>13}{'decision, ms':>14}")
    for devices, stations in SIZES:
        step = stepper(devices, stations, 8)
        decision_s = seconds(decider("pretrained", devices, stations), repeats=5)
        print(
            f"{f'{devices}x{stations}':<10}{1e3 * seconds(step, 5):>15.2f}{peak_mb(step):>13.2f}"
            f"{1e3 * decision_s:>14.1f}"
        )


def start_up() -> None:
    for arguments in (["--help"], ["decide", "policy=greedy", f"snapshots={SNAPSHOTS}"]):
        command = [sys.executable, "-m", "dtmarl", *arguments]
        took_s = seconds(lambda c=command: subprocess.run(c, capture_output=True, check=True), 5)
        print(f"dtmarl {' '.join(arguments[:2])}: {took_s:.2f} s")


def main() -> None:
    environments()
    print(
        f"simulator, 64 episodes at 50x10: {64 / seconds(stepper(50, 10, 64), 5, 20):.0f} steps/s"
    )
    decisions()
    growth()
    start_up()


if __name__ == "__main__":
    main()
