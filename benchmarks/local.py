"""What it costs to act on local knowledge, in quality and in time.

    python benchmarks/local.py scaling
    python benchmarks/local.py locality BOUNDS FIGURE.png

`scaling` times a decision of `pretrained_local` at constant density, part by part.
`locality` gives the gap to the bound at 50x10 for other numbers of reports, neighbours and rounds.
Each setting is `pretrained_local` after a short further training with it. BOUNDS is the folder of
`dtmarl evaluate 'policies=[exact]' seed=1 slots=1`, whose episodes are played.
"""

import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import dtmarl
from dtmarl.env.actions import to_deployment
from dtmarl.env.neighbourhood import Neighbourhood
from dtmarl.experiments.statistics import excess_interval
from dtmarl.models.torch_state import one_thread
from dtmarl.network.simulator import Simulator
from dtmarl.storage.plotting import COLOURS, new_figure, save_figure

SIZES = [(200, 40), (750, 150), (3000, 600)]
FURTHER = [
    "iterations=120", "algo.learning_rate=2e-3", "algo.entropy=0.1",
    "algo.matrix_learning_rate=5e-3", "algo.states_per_round=192",
]  # fmt: skip
AXES = {
    "Stations that a device reports to": {n: {"reports": n} for n in (2, 3, 4, 6, 10)},
    "Backhaul neighbours": {n: {"neighbours": n} for n in (0, 3, 6)},
    "Rounds, for the hosts and again for the bids": {
        n: {"host_rounds": n, "bid_rounds": n, "extra_rounds": 0} for n in (1, 2, 4, 6)
    },
}


class Allocations(TorchDispatchMode):
    """The bytes of all tensors that are made, which bound the peak."""

    total = 0

    def __torch_dispatch__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = function(*args, **(kwargs or {}))
        if isinstance(result, torch.Tensor) and not result._is_view():
            self.total += result.nbytes
        return result


def least_ms(work: Callable[[], Any]) -> float:
    times = []
    for _ in range(15):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return 1e3 * min(times)


@torch.no_grad()
def time_parts(devices: int, stations: int) -> str:
    side_m = 1000 * math.sqrt(stations / 10)
    keys = {"devices": devices, "stations": stations}
    scenario = dtmarl.load_scenario(**keys, area_width_m=side_m, area_height_m=side_m)
    snapshot = Simulator.for_episodes(scenario, 1, [0]).snapshot
    policy: Any = dtmarl.make_policy("pretrained_local", dtmarl.load_scenario())
    actor = policy.network
    around = Neighbourhood.of(snapshot, actor.settings, False)
    with Allocations() as made:
        score, bids, sent_bytes = actor.decide(scenario, snapshot, around)
    parts = {
        "network": lambda: actor.decide(scenario, snapshot, around),
        "neighbours": lambda: Neighbourhood.of(snapshot, actor.settings, False),
        "feasibility rules": lambda: to_deployment(
            around.joint_action(snapshot, score, bids), snapshot.capacity
        ),
    }
    timed = ", ".join(f"{name} {least_ms(work):.1f} ms" for name, work in parts.items())
    return f"{timed}; the network allocates {made.total / 1e6:.0f} MB; {sent_bytes[0]:.0f} bytes"


def scaling() -> None:
    with one_thread():
        for devices, stations in SIZES:
            print(f"{devices}x{stations}: {time_parts(devices, stations)}", flush=True)


def locality(bounds_folder: str, picture: str) -> None:
    table = pd.read_csv(Path(bounds_folder, "episodes.csv"))
    bounds = table[table.policy == "exact"].lower_bound.to_numpy()
    scenario = dtmarl.load_scenario()
    snapshot = Simulator.for_episodes(scenario, 1, range(len(bounds))).snapshot

    def gap(spec: Any, label: object) -> tuple[float, float]:
        decided = dtmarl.make_policy(spec, scenario).decide(snapshot)
        costs = dtmarl.deployment_cost(scenario, snapshot, decided).total
        mean, _, high = excess_interval(costs, bounds)
        more = {key: each.mean().round(2) for key, each in vars(decided).items() if each.ndim == 1}
        print(f"{label}: {mean:.2%} +/- {high - mean:.2%}", *more.items(), flush=True)
        return 100 * mean, 100 * (high - mean)

    def trained(actor: dict[str, int]) -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as out:
            keys = {"model": "local", "warm_start": "pretrained_local", "algo": {"actor": actor}}
            return gap(dtmarl.train(*FURTHER, **keys, runners=0, out=out).folder, actor)

    lines = {name: gap(name, name)[0] for name in ("greedy", "pretrained")}
    figure, panels = new_figure(columns=len(AXES))
    with dtmarl.ray_session():
        usual = trained({})
        for axes, (title, settings) in zip(panels, AXES.items(), strict=True):
            is_usual = [each in ({"reports": 6}, {"neighbours": 3}) for each in settings.values()]
            found = [
                usual if same else trained(each)
                for same, each in zip(is_usual, settings.values(), strict=True)
            ]
            axes.errorbar(
                list(settings),
                *np.transpose(found),
                marker="o",
                color=COLOURS[0],
                label="model=local",
            )
            for colour, (name, level) in zip(COLOURS[1:], lines.items(), strict=False):
                axes.axhline(level, color=colour, linestyle="--", label=f"{name}, which sees all")
            axes.set(xlabel=title, xticks=list(settings), yscale="log", ylim=(0.2, 40))
            axes.set_yticks([0.3, 1, 3, 10, 30], ["0.3", "1", "3", "10", "30"])
    panels[0].set_ylabel("Cost above the bound at 50x10 (%)")
    panels[1].legend()
    save_figure(figure, Path(picture))


if __name__ == "__main__":
    {"scaling": scaling, "locality": locality}[sys.argv[1]](*sys.argv[2:])
