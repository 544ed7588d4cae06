"""How close the default training comes to `anneal` on other objectives, at 20x5.

    python benchmarks/objectives.py OUT NAME [SEEDS]

It trains MADDPG and MAPPO on one core, with SEEDS seeds (3 unless given), and keeps the runs in
OUT, where a second call finds them. All play 64 unseen snapshots. "alone" is the same policy
without extra rounds and without its critic's pick among candidates.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import dtmarl
from dtmarl.experiments.statistics import excess_interval
from dtmarl.network.batch import Floats
from dtmarl.network.simulator import Simulator

WORST = Path(__file__).parents[1] / "examples" / "worst_latency.py"
OBJECTIVES: dict[str, dict[str, Any]] = {
    "energy": {"energy_weight": 0.05},
    "deadline": {"deadline_s": 0.4, "deadline_weight": 0.5},
    "worst": {"objective": f"{WORST}:WorstLatency"},
    # No setting and no input was chosen on these.
    "percentile": {"objective": f"{__file__}:Percentile"},
    "product": {"objective": f"{__file__}:EnergyDelayProduct"},
}


class _Objective:
    def __init__(self, scenario: dtmarl.Scenario) -> None:
        pass


class Percentile(_Objective):
    """The 90th percentile of latency in place of the mean."""

    def cost(self, snapshot: Any, deployment: Any, outcome: dtmarl.Outcome) -> Floats:
        return 0.5 * np.percentile(outcome.latency_s, 90, axis=1) + 0.5 * outcome.operating


class EnergyDelayProduct(_Objective):
    """In millijoule-seconds, with a host's cost to match."""

    def cost(self, snapshot: Any, deployment: Any, outcome: dtmarl.Outcome) -> Floats:
        return 1000 * ((outcome.latency_s * outcome.energy_j).mean(axis=1) + outcome.operating)


def main(out: str, name: str, seeds: str = "3") -> None:
    keys = {"devices": 20, "stations": 5, **OBJECTIVES[name]}
    scenario = dtmarl.load_scenario(**keys)
    snapshot = Simulator.for_episodes(scenario, 1, range(64)).snapshot

    def cost(policy: Any) -> Floats:
        return dtmarl.deployment_cost(scenario, snapshot, policy.decide(snapshot)).total

    def above(policy: Any) -> str:
        mean, _, high = excess_interval(cost(policy), best)
        return f"{mean:+.2%} +/- {high - mean:.2%}"

    best = cost(dtmarl.make_policy("anneal", scenario))
    blind = above(dtmarl.make_policy("pretrained", scenario))
    print(f"{name}: anneal {best.mean():.4f}, pretrained {blind}", flush=True)
    for algo in ("maddpg", "mappo"):
        for seed in range(int(seeds)):
            folder, started = Path(out) / f"{name}_{algo}_{seed}", time.process_time()
            if not folder.exists():
                dtmarl.train(algo=algo, seed=seed, scenario=keys, runners=0, out=folder)
            taken_s = time.process_time() - started
            policy: Any = dtmarl.make_policy(str(folder), scenario)
            whole, actor = above(policy), policy.network
            actor.settings = actor.settings.replace(extra_rounds=0, candidates=1)
            print(
                f"{name} {algo} seed {seed}: {whole}, "
                f"alone {above(policy)}, trained in {taken_s:.0f} s of CPU",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
