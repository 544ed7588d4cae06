"""How much of a wrapper's reward the structured actor learns, at 20 devices and 5 stations.

    python benchmarks/wrappers.py crowding maddpg [train's overrides]

`pretrained` is blind to the wrapper. Annealing, with 60,000 evaluations of the wrapped cost for
each snapshot, shows what can be won over it. All are scored on 64 unseen snapshots.
"""

import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

import dtmarl
from dtmarl.network.batch import Floats, sum_by_station
from dtmarl.network.latency import Latency
from dtmarl.network.simulator import Simulator
from dtmarl.policies.heuristics.annealing import AnnealingPolicy

SCENARIO = dtmarl.load_scenario(devices=20, stations=5)
NAMES = ("crowding", "radios", "deadline", "worst", "far_twins")


def extra_cost(name: str, snapshot: dtmarl.Snapshot, deployment: dtmarl.Deployment) -> Floats:
    if name == "crowding":  # for each station that holds more than four twins
        return 0.1 * (sum_by_station(deployment.twin, snapshot.stations) > 4).sum(1)
    if name == "radios":  # for each radio in use
        return 0.05 * (sum_by_station(deployment.access, snapshot.stations) > 0).sum(1)
    if name == "far_twins":  # for the share of twins that are not at their device's station
        return 0.3 * (deployment.twin != deployment.access).mean(1)
    latency_s = Latency.of(SCENARIO, snapshot, deployment).of_devices_s
    if name == "deadline":  # for the share of devices that wait for more than 0.4 s
        return 0.5 * (latency_s > 0.4).mean(1)
    return SCENARIO.latency_weight * (latency_s.max(1) - latency_s.mean(1))


class Charged(BaseParallelWrapper):
    def __init__(self, env: ParallelEnv, name: str) -> None:
        super().__init__(env)
        self.name = name

    def step(self, actions: dict[str, Any]) -> tuple[Any, ...]:
        observations, rewards, *rest = self.env.step(actions)
        slot = self.unwrapped.last_slot
        extra = extra_cost(self.name, slot.snapshot, slot.deployment)[0]
        return observations, {agent: each - extra for agent, each in rewards.items()}, *rest


def report(name: str, runs: Sequence[Path]) -> None:
    def cost(snapshot: dtmarl.Snapshot, deployment: dtmarl.Deployment) -> Floats:
        built_in = dtmarl.deployment_cost(SCENARIO, snapshot, deployment).total
        return built_in + extra_cost(name, snapshot, deployment)

    snapshot = Simulator.for_episodes(SCENARIO, 1, range(64)).snapshot
    policies = [dtmarl.make_policy(str(each), SCENARIO) for each in ("pretrained", *runs)]
    searched, blind, *learned = (
        np.mean(cost(snapshot, policy.decide(snapshot)))
        for policy in (AnnealingPolicy(cost, 0, 60_000), *policies)
    )
    print(f"{name}: pretrained {blind:.4f}, annealing {searched:.4f}")
    for run, each in zip(runs, learned, strict=True):
        print(f"  {run.name}: {each:.4f}, which wins {(blind - each) / (blind - searched):.0%}")


def main(name: str, algo: str, *overrides: str) -> None:
    if name not in NAMES:
        sys.exit(f"choose from {', '.join(NAMES)}")
    started = time.monotonic()
    env = {"wrapper": f"{Path(__file__)}:Charged", "kwargs": {"name": name}}
    run = dtmarl.train(f"algo={algo}", "runners=0", *overrides, scenario=SCENARIO, env=env)
    print(f"{algo} trained in {time.monotonic() - started:.0f} s")
    report(name, [run.folder])


if __name__ == "__main__":
    main(*sys.argv[1:])
