"""The figures of a sweep's evaluation. Costs that cannot be compared get panels of their own."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dtmarl.experiments.evaluation.summary import AXIS_LABELS, Row, main_score, short_names
from dtmarl.storage.plotting import COLOURS, new_figure, plain, series_style

_MOST_COLUMNS = 3
_LABEL_WIDTH = 36
_GROUP = "D", COLOURS[0], "IQM, interval over seeds"
_SINGLE = "o", COLOURS[1], "mean, interval over episodes"
_HEADROOM = 0.2  # above the worst final cost
_ACROSS = {"env_steps": "Environment steps", "iteration": "Iteration"}
_BASELINE_DASHES = ((1, 2), (6, 3), (6, 2, 1, 2), (1, 0), (12, 3), (3, 2), (6, 2, 1, 2, 1, 2))


def seeds_figure(rows: Sequence[Row], trials: Sequence[Row]) -> Figure:
    """Each row of the summary with its interval, and beside a group the cost of each seed."""
    panels = _by(rows, "scenario")
    height_in = 1.6 + 0.5 * max(map(len, panels.values()))
    figure, all_axes = _grid(len(panels), (7.0, height_in))
    legend = {}
    for axes, (scenario, shown) in zip(all_axes, panels.items(), strict=True):
        score = main_score(shown[0])
        for place, row in enumerate(shown):
            marker, colour, label = _GROUP if "seeds" in row else _SINGLE
            (legend[label],) = axes.plot(row[score], place, marker, color=colour)
            if row[f"{score}_low"] is not None:
                axes.hlines(place, row[f"{score}_low"], row[f"{score}_high"], color=colour)
            seeds = [
                each[score]
                for each in trials
                if (each["scenario"], each["policy"]) == (scenario, row["policy"])
            ]
            (legend["one seed"],) = axes.plot(seeds, [place + 0.25] * len(seeds), "k|")
        axes.set_yticks(range(len(shown)), [_wrapped(row["policy"]) for row in shown])
        axes.set(ylim=(len(shown) - 0.4, -0.5), title=_wrapped(scenario, 50))
        axes.set_xlabel(f"{AXIS_LABELS[score]}, with 95% interval")
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3, frameon=False)
    return figure


def curves_figure(
    panels: Mapping[str, Sequence[Row]],
    baselines: Mapping[str, Sequence[Row]],
    sweeps: Sequence[str],
) -> Figure:
    """A curve and a band for each group in each titled panel, and a line for each baseline."""
    figure, all_axes = _grid(len(panels), (8.4, 4.4))
    for axes, (title, rows) in zip(all_axes, panels.items(), strict=True):
        score, curves = main_score(rows[0]), _by(rows, "policy")
        names = short_names([*rows, *baselines[title]], sweeps)
        across = "env_steps" if all("env_steps" in row for row in rows) else "iteration"
        for index, (name, curve) in enumerate(curves.items()):
            x, cost, low, high = (
                np.array([row[key] for row in curve], float)
                for key in (across, score, f"{score}_low", f"{score}_high")
            )
            style = series_style(index) | {"markevery": max(1, len(curve) // 10)}
            axes.plot(x, cost, label=_wrapped(names[name], 28), **style)
            axes.fill_between(x, low, high, color=style["color"], alpha=0.2, linewidth=0)
        for index, row in enumerate(sorted(baselines[title], key=lambda row: -row[score])):
            dashes = _BASELINE_DASHES[index % len(_BASELINE_DASHES)]
            label = f"{_wrapped(row['policy'], 28)} ({row[score]:.3g})"
            axes.axhline(row[score], color="0.35", linewidth=1, dashes=dashes, label=label)
        if score == "cost":
            ends = [curve[-1][score] for curve in curves.values()]
            _zoom_to_final_costs(axes, ends, [row[score] for row in (*rows, *baselines[title])])
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.set(title=_wrapped(title, 60), xlabel=_ACROSS[across])
        axes.set_ylabel(f"Validation {score}: IQM of seeds, 95% band")
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


def _zoom_to_final_costs(axes: Any, ends: Sequence[float], costs: Sequence[float]) -> None:
    """An untrained policy costs so much that it would flatten the differences that matter."""
    low, high = min(costs), max(ends) + _HEADROOM * abs(max(ends))
    if high < max(costs):
        axes.set_ylim(low - 0.05 * (high - low), high)


def _by(rows: Sequence[Row], key: str) -> dict[str, list[Row]]:
    values = dict.fromkeys(row[key] for row in rows)
    return {value: [row for row in rows if row[key] == value] for value in values}


def _grid(panels: int, size_in: tuple[float, float]) -> tuple[Figure, list[Any]]:
    columns = min(panels, _MOST_COLUMNS)
    figure, all_axes = new_figure(columns, math.ceil(panels / columns), size_in)
    for spare in all_axes[panels:]:
        spare.remove()
    return figure, all_axes[:panels]


def _wrapped(text: str, width: int = _LABEL_WIDTH) -> str:
    return plain(textwrap.fill(text, width))
