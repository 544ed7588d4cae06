"""Policies against `local_search_scaled` where twins cost to move, with its scale tuned.

    python benchmarks/mobile.py OUT SETTING [POLICY ...]

The scale is chosen on validation episodes, and all play the same evaluation episodes of seed 1.
OUT keeps the baseline's costs for a second call. `POLICY-velocity` hides the devices' velocity
from it, and `bound` gives the episode bound for the first few episodes. Settings on a trace read
cabs.csv and cells.csv from the folder that DTMARL_SAN_FRANCISCO names.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import dtmarl
from dtmarl.experiments.evaluation.playing import episode_bounds
from dtmarl.experiments.statistics import excess_interval
from dtmarl.network.batch import Floats
from dtmarl.network.seeding import Stream
from dtmarl.network.simulator import Simulator
from dtmarl.policies.registry import default_options

SCALES = (0.1, 0.15, 0.2)
DOWNTOWN, MISSION = [37.778, -122.418, 37.796, -122.395], [37.755, -122.432, 37.775, -122.410]
# The scenario's keys, and the episodes for validation, evaluation and the bound.
SETTINGS: dict[str, tuple[dict[str, Any], int, int, int]] = {
    "20x5": ({}, 12, 80, 3),
    "50x10": ({"devices": 50, "stations": 10}, 4, 14, 1),
    "downtown": ({"devices": 40, "sample_stations": 20, "region": DOWNTOWN}, 4, 14, 1),
    "mission": ({"devices": 15, "sample_stations": 12, "region": MISSION}, 4, 14, 1),
}


def costs(
    scenario: dtmarl.Scenario, spec: str, stream: Stream, episodes: int, scale: float = 0
) -> Floats:
    options = default_options().replace(rebuild_scale=scale)
    policy = dtmarl.make_policy(spec.removesuffix("-velocity"), scenario, options=options)
    simulator, total = (
        Simulator.for_episodes(scenario, 1, range(episodes), stream),
        np.zeros(episodes),
    )
    for _ in range(scenario.episode_slots):
        seen = snapshot = simulator.snapshot
        if spec.endswith("-velocity"):
            seen = replace(snapshot, device_velocity_mps=None)
        deployment = policy.decide(seen)
        total += dtmarl.deployment_cost(scenario, snapshot, deployment).total
        simulator.step(deployment)
    return total / scenario.episode_slots


def main(out: str, name: str, *specs: str) -> None:
    keys, tuning, episodes, bounded = SETTINGS[name]
    if "region" in keys:
        if not (folder := os.environ.get("DTMARL_SAN_FRANCISCO")):
            sys.exit("skipped: set DTMARL_SAN_FRANCISCO to the folder of cabs.csv and cells.csv")
        files = {"trace_file": f"{folder}/cabs.csv", "stations_file": f"{folder}/cells.csv"}
        keys = keys | files | {"merge_within_m": 50}
    scenario = dtmarl.load_scenario("mobile", **keys)

    if not (kept := Path(out, f"{name}.npz")).exists():
        tried = [
            costs(scenario, "local_search_scaled", Stream.VALIDATION, tuning, each).mean()
            for each in SCALES
        ]
        scale = SCALES[int(np.argmin(tried))]
        kept.parent.mkdir(parents=True, exist_ok=True)
        found = costs(scenario, "local_search_scaled", Stream.EVALUATION, episodes, scale)
        np.savez(kept, tried=tried, scale=scale, costs=found)
    saved = np.load(kept)
    played = {"local_search_scaled": saved["costs"]}
    print(f"{name}: scale {saved['scale']}, from the validation costs {saved['tried'].round(4)}")
    print(f"  local_search_scaled: {saved['costs'].mean():.4f}")
    for spec in specs:
        if spec == "bound":
            options = default_options().replace(exact_gap=0.003, exact_time_limit_s=1.5)
            exact: Any = dtmarl.make_policy("exact", scenario, options=options)
            bound = episode_bounds(scenario, exact, 1, bounded, scenario.episode_slots).mean()
            for other, each in played.items():
                print(f"  {other}: {each[:bounded].mean() / bound - 1:+.1%} above the bound")
            continue
        played[spec] = costs(scenario, spec, Stream.EVALUATION, episodes)
        mean, _, high = excess_interval(played[spec], saved["costs"])
        print(f"  {spec}: {played[spec].mean():.4f}, {mean:+.2%} +/- {high - mean:.2%}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
