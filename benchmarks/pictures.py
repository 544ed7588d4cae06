"""The manual's pictures, into docs/img/. `local.py` and `mpe_race.py` draw two more.

    python benchmarks/pictures.py RUNS [NAME ...]

RUNS is the folder of the Makefile's runs. `city` reads the folder that MELBOURNE names.
"""

import os
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import dtmarl
from dtmarl.env.render import network_figure
from dtmarl.storage.plotting import COLOURS, new_figure, save_figure, series_style

IMAGES = Path(__file__).resolve().parents[1] / "docs/img"
BLUE, RED, GREEN = COLOURS[:3]
GREY = "#666666"
FILL = {BLUE: "#DCEBF5", RED: "#FBE5D6", GREY: "#EEEEEE"}


def canvas(width: float, height: float) -> tuple[Figure, Any]:
    """One unit is an inch."""
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    return figure, axes


def box(axes: Any, x: float, y: float, text: str, colour: str = GREY) -> Any:
    style = {"boxstyle": "round,pad=0.5", "facecolor": FILL[colour], "edgecolor": colour}
    return axes.text(x, y, text, ha="center", va="center", bbox=style, fontsize=10)


def arrow(axes: Any, start: Any, end: Any, colour: str = GREY, **style: Any) -> None:
    """From the edge of one box to the edge of another."""
    ends = {"patchA": start.get_bbox_patch(), "patchB": end.get_bbox_patch()}
    line = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.5, **ends, **style}
    axes.annotate("", end.get_position(), start.get_position(), arrowprops=line)


def system(_: Path) -> None:
    figure, axes = canvas(9, 3.5)
    devices = [box(axes, 1.2 + 1.3 * k, 0.4, f"device {k + 1}") for k in range(4)]
    stations = [
        box(axes, 1.2, 1.75, "station 1\nserver open", BLUE),
        box(axes, 3.15, 1.75, "station 2\nserver closed"),
        box(axes, 5.1, 1.75, "station 3\nserver open", BLUE),
    ]
    for device, station in zip(devices, (0, 1, 1, 2), strict=True):
        arrow(axes, device, stations[station], RED)
    for host, twins in ((0, "twins of\ndevices 1, 2"), (2, "twins of\ndevices 3, 4")):
        arrow(axes, stations[1], stations[host], GREEN, linestyle="--")
        arrow(axes, stations[host], box(axes, 1.2 + 1.95 * host, 3, twins, BLUE), BLUE)
    axes.text(2.2, 1.85, "backhaul", color=GREEN, ha="center")
    axes.text(3.15, 0.85, "radio", color=RED, ha="center")
    for y, title, text in (
        (3.2, "Placement", "Which servers are open?\nWhere does each twin run?"),
        (2.1, "Association", "Which station hears each device?"),
        (1.1, "Synchronisation", "When is a status update\nworth its cost?"),
    ):
        axes.text(6.3, y, title, weight="bold", va="top")
        axes.text(6.3, y - 0.25, text, va="top")
    save_figure(figure, IMAGES / "system.png")


def actor(_: Path) -> None:
    figure, axes = canvas(10, 3.5)
    state = box(axes, 0.75, 2, "Snapshot:\nK devices,\nB stations")
    hosts = box(axes, 2.4, 2, "1. Rank the\nstations, and\nscore the hosts", BLUE)
    costs = box(axes, 4.75, 2.85, "2a. Marginal cost of each option,\nfrom the cost's formula", RED)
    bids = box(axes, 4.75, 1.15, "2b. Bids for devices\nand twins", BLUE)
    best = box(axes, 7.3, 2, "3. Keep the\ncheapest of three\nsets of hosts", RED)
    rules = box(axes, 9.15, 2, "Feasibility\nrules give the\ndeployment", RED)
    for pair in (state, hosts), (hosts, costs), (bids, best), (best, rules):
        arrow(axes, *pair)
    for pair in (costs, bids), (bids, costs):
        arrow(axes, *pair, connectionstyle="arc3,rad=0.6")
    axes.text(4.75, 2, "bidding\nrounds", ha="center", va="center", color=GREY)
    box(axes, 0.75, 0.35, "learned", BLUE)
    box(axes, 1.75, 0.35, "built in", RED)
    save_figure(figure, IMAGES / "actor.png")


def curves(runs: Path) -> None:
    shutil.copy(runs / "compare/learning_curves.png", IMAGES / "curves.png")


def walkthrough(runs: Path) -> None:
    shutil.copy(runs / "walkthrough/runs/table/learning_curves.png", IMAGES / "walkthrough.png")


def threshold(_: Path) -> None:
    p_s = np.arange(4, 21) / 20
    with tempfile.TemporaryDirectory() as out:
        swept = dtmarl.sweep_aoci(p_s=p_s, omega=[0.5, 1, 2, 4], C=12, out=out)
        table = pd.read_csv(swept.folder / "thresholds.csv").query("aoi == 1")
    figure, (left, right) = new_figure(columns=2, size_in=(4.8, 3.4))
    for number, (omega, own) in enumerate(table.groupby("omega")):
        left.plot(own.p_s, own.threshold, label=f"ωC = {12 * omega:g}", **series_style(number))
    for number, (name, own) in enumerate(swept.summary.query("omega == 1").groupby("policy")):
        if name != "theorem":  # it never sends, and costs the cap
            right.plot(own.p_s, own.total_cost, label=name, **series_style(number))
    left.set(ylabel="Least AoCI at which the device sends", ylim=0)
    right.set(ylabel="Total cost at ωC = 12", ylim=0)
    for axes in left, right:
        axes.set(xlabel="Delivery probability $p_s$")
        axes.legend()
    save_figure(figure, IMAGES / "threshold.png")


def city(_: Path) -> None:
    folder = Path(os.environ["MELBOURNE"])
    env = dtmarl.parallel_env(
        stations_file=folder / "site-optus-melbCBD.csv",
        devices_file=folder / "users-melbcbd-generated.csv",
    )
    env.reset(seed=1)
    deployment = dtmarl.make_policy("pretrained", env.scenario).decide(env.snapshot)
    figure = network_figure(env.scenario, env.snapshot, deployment)
    figure.set_size_inches(7.5, 6)
    save_figure(figure, IMAGES / "city.png")


def scheduling(runs: Path) -> None:
    schedulers = ["index", "index_tuned", "central", "runs/polls"]
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(runs / "polls", f"{scratch}/runs/polls")  # for the manual's label
        with chdir(scratch):
            played = dtmarl.simulate(policy="nearest", interference=True, schedulers=schedulers)
        shutil.copy(played.folder / "run.png", IMAGES / "scheduling.png")


def episode(_: Path) -> None:
    with tempfile.TemporaryDirectory() as out:
        keys = {"scenario": "mobile", "policies": ["pretrained"], "episodes": 1, "animate": True}
        shutil.copy(dtmarl.evaluate(**keys, out=out).folder / "episode.gif", IMAGES)


if __name__ == "__main__":
    pictures = system, actor, curves, walkthrough, threshold, city, scheduling, episode
    for draw in pictures:
        if draw.__name__ in sys.argv[2:] or not sys.argv[2:]:
            draw(Path(sys.argv[1]).absolute())
