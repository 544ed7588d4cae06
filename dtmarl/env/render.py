"""Pictures of one slot, for the environment, the map and the animation alike."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import NOWHERE, Snapshot
from dtmarl.storage.plotting import COLOURS, plain

_HOST_COLOURS = np.array(COLOURS[:7])  # the palette's grey is kept for what has no host
_GREY = "#777777"
_RADIO = "#BBBBBB"


def figure_rgb(figure: Figure) -> NDArray[np.uint8]:
    """An (H, W, 3) image."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def network_figure(
    scenario: Scenario, snapshot: Snapshot, deployment: Deployment | None, title: str = ""
) -> Figure:
    """A map of the batch's first episode. A device has the colour of its twin's host."""
    # Fixed margins keep the frames of an animation in register.
    figure = Figure(figsize=(5.6, 6.0), dpi=100)
    axes: Any = figure.add_axes((0.13, 0.175, 0.83, 0.765))
    margin_m = 0.03 * max(scenario.area_width_m, scenario.area_height_m)
    axes.set(
        xlim=(-margin_m, scenario.area_width_m + margin_m),
        ylim=(-margin_m, scenario.area_height_m + margin_m),
        xlabel="x (m)",
        ylabel="y (m)",
        aspect="equal",
    )
    figure.suptitle(plain(title), fontsize=10, y=0.98, wrap=True)
    size = float(np.clip(np.sqrt(60 / snapshot.devices), 0.3, 1))
    if deployment is None:
        axes.scatter(*snapshot.device_xy_m[0].T, s=18 * size**1.5, c=_GREY)
        axes.scatter(*snapshot.station_xy_m[0].T, s=80 * size, marker="^", c="w", ec=_GREY)
    else:
        _draw_deployment(axes, snapshot, deployment, size)
    shows_moves = scenario.rebuild == "on_move"
    if deployment is not None and shows_moves:
        _draw_moves(axes, snapshot, deployment, size)
    figure.legend(
        handles=_key(shows_moves), loc="lower center", ncols=3, frameon=False, fontsize=8.5
    )
    return figure


def _draw_deployment(axes: Any, snapshot: Snapshot, deployment: Deployment, size: float) -> None:
    station_xy_m, device_xy_m = snapshot.station_xy_m[0], snapshot.device_xy_m[0]
    hosts, access, twin = deployment.hosts[0], deployment.access[0], deployment.twin[0]
    colour = _HOST_COLOURS[np.arange(snapshot.stations) % len(_HOST_COLOURS)]

    radio = np.stack([device_xy_m, station_xy_m[access]], axis=1)
    axes.add_collection(LineCollection(list(radio), colors=_RADIO, linewidths=0.8 * size, zorder=1))
    hops, devices = np.unique(np.stack([access, twin], axis=1), axis=0, return_counts=True)
    backhaul = LineCollection(
        list(station_xy_m[hops]),
        colors=list(colour[hops[:, 1]]),
        linewidths=size * np.sqrt(devices),
        linestyles="--",
        zorder=2,
    )
    axes.add_collection(backhaul)
    axes.scatter(*device_xy_m.T, s=18 * size**1.5, c=colour[twin], linewidths=0, zorder=3)
    axes.scatter(*station_xy_m[~hosts].T, s=80 * size, marker="^", c="w", ec=_GREY, zorder=4)
    axes.scatter(
        *station_xy_m[hosts].T, s=110 * size, marker="s", c=colour[hosts], ec="k", zorder=5
    )


def _draw_moves(axes: Any, snapshot: Snapshot, deployment: Deployment, size: float) -> None:
    before, after = snapshot.twin_at[0], deployment.twin[0]
    moved = (before != NOWHERE) & (before != after)
    axes.scatter(*snapshot.device_xy_m[0, moved].T, s=130 * size, c="none", ec="k", zorder=6)
    for source, target in sorted(set(zip(before[moved], after[moved], strict=True))):
        axes.annotate(
            "",
            xy=snapshot.station_xy_m[0, target],
            xytext=snapshot.station_xy_m[0, source],
            arrowprops={"arrowstyle": "-|>", "color": "k", "connectionstyle": "arc3,rad=0.2"},
            zorder=6,
        )


def _key(shows_moves: bool) -> list[Line2D]:
    blue = COLOURS[0]
    key = [
        Line2D([], [], ls="", marker="s", ms=8, mfc=blue, mec="k", label="host"),
        Line2D([], [], ls="", marker="^", ms=8, mfc="w", mec=_GREY, label="other station"),
        Line2D([], [], color=_RADIO, label="radio link"),
        Line2D([], [], ls="--", color=blue, label="backhaul to the host"),
        Line2D([], [], ls="", marker="o", ms=4, color=blue, label="device, in its host's colour"),
    ]
    moving = Line2D([], [], ls="", marker="o", ms=9, mfc="none", mec="k", label="its twin migrates")
    return [*key, moving] if shows_moves else key
