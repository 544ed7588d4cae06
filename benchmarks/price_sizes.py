"""Policies that were trained on prices at one size, against neutral_prices at others.

    python benchmarks/price_sizes.py RUN [RUN ...]

Each cell is the change in cost, in percent, on evaluation snapshots.
"""

import sys
from contextlib import redirect_stderr
from io import StringIO

import dtmarl
from dtmarl.network.simulator import Simulator

SIZES = "4x2 8x3 10x10 20x30 50x10 60x30 100x5 100x20 200x10 200x15 200x30"

for size in SIZES.split():
    devices, stations = map(int, size.split("x"))
    scenario = dtmarl.load_scenario(devices=devices, stations=stations)
    snapshot = Simulator.for_episodes(scenario, 0, range(200 if devices <= 50 else 50)).snapshot
    with redirect_stderr(StringIO()):  # each policy warns that it is outside its training
        policies = [
            dtmarl.make_policy(each, scenario) for each in ("neutral_prices", *sys.argv[1:])
        ]
        neutral, *costs = (
            dtmarl.deployment_cost(scenario, snapshot, each.decide(snapshot)).total.mean()
            for each in policies
        )
    print(f"{size:>7}", *(f"{100 * (cost / neutral - 1):+6.1f}" for cost in costs))
