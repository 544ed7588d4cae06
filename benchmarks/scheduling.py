"""Learned schedulers beside the baselines, on paired runs that no training or tuning has seen.

    python benchmarks/scheduling.py 20x5 mappo 0 1 2 [key=value ...]

The keys go to `dtmarl train task=scheduling scheduling.interference=true`. It prints a line of JSON
for each scheduler.
"""

import json
import sys
import tempfile
import time

import pandas as pd

import dtmarl
from dtmarl.experiments.statistics import excess_interval, mean_interval
from dtmarl.training.folder import read_settings

RUNS, SLOTS = 40, 400


def main(size: str, algorithms: str, *arguments: str) -> None:
    keys = [each for each in arguments if "=" in each]
    seeds = [each for each in arguments if "=" not in each]
    scenario = dict(zip(("devices", "stations"), map(int, size.split("x")), strict=True))
    with tempfile.TemporaryDirectory() as scratch:
        trained = {}
        for algo in algorithms.split(","):
            for seed in seeds:
                started = time.process_time()
                own = "task=scheduling", "scheduling.interference=true", f"algo={algo}", *keys
                run = dtmarl.train(
                    *own, seed=int(seed), scenario=scenario, out=f"{scratch}/{algo}{seed}"
                )
                seconds = round(time.process_time() - started)
                trained[run.location] = {"scheduler": algo, "seed": int(seed), "cpu_s": seconds}
        game = read_settings(run.folder).scheduling
        tuned = ["index_tuned", "best_response", "central"] * game.interference
        played = dtmarl.simulate(
            schedulers=["index", *tuned, *trained],
            policy=game.placement,
            interference=game.interference,
            power_dbm=game.power_dbm,
            runs=RUNS,
            slots=SLOTS,
            out=f"{scratch}/played",
        )
        runs = dict(list(pd.read_csv(played.folder / "runs.csv").groupby("scheduler", sort=False)))
    for name, own_runs in runs.items():
        cost = mean_interval(own_runs.total_cost)
        row = {"size": size, "keys": " ".join(keys), **trained.get(name, {"scheduler": name})}
        row |= {"cost": round(cost.mean, 2), "margin": round(cost.high - cost.mean, 2)}
        row |= {"energy_mj": round(1000 * own_runs.energy_j.mean(), 3)}
        row |= {"twin_aoci": round(own_runs.twin_aoci.mean(), 2)}
        for other in ("index", *tuned):
            above = excess_interval(own_runs.total_cost, runs[other].total_cost)
            row[f"% above {other}"] = [round(100 * each, 1) for each in above]
        print(json.dumps(row))


if __name__ == "__main__":
    main(*sys.argv[1:])
