"""The report's figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dtmarl.aoci.sweep.plots import against_p_s
from dtmarl.experiments.evaluation.summary import Row
from dtmarl.experiments.joint.plots import scheduler_figure
from dtmarl.experiments.paper.plan import TRADEOFF_BASELINES, TRAINED, Network
from dtmarl.experiments.paper.results import Results, baseline_rows, gap_rows, tradeoff_rows
from dtmarl.scheduling.schedulers import SCHEDULERS
from dtmarl.storage.plotting import COLOURS, log_scale_if_wide, new_figure, series_style

_COST_LABEL = "cost per device and slot"
_HATCHES = ("", "//", "..", "xx", "\\\\", "--")
_MARKERS_PER_LINE = 10
_TRADEOFF_AXES = {
    "energy_weight": ("energy_j", "energy per device and slot (J)"),
    "freshness_weight": ("scheduling_cost", "scheduling cost per device and slot"),
}


def curves_figure(curves: Mapping[Network, Sequence[Row]]) -> Figure:
    figure, (whole, late) = new_figure(columns=2, size_in=(4.8, 4.0))
    for index, (network, curve) in enumerate(curves.items()):
        iterations, costs = ([row[key] for row in curve] for key in ("iteration", "cost"))
        style = series_style(index) | {"markevery": max(1, len(curve) // _MARKERS_PER_LINE)}
        whole.plot(iterations, costs, label=str(network), **style)
        skipped = max(1, len(curve) // 10)
        late.plot(iterations[skipped:], costs[skipped:], **style)
    log_scale_if_wide(whole, "y")
    for axes, title in ((whole, "The whole run"), (late, "After its first tenth")):
        axes.set(title=title, xlabel="iteration (actor updates)", ylabel=_COST_LABEL)
    figure.legend(loc="outside lower center", ncols=len(curves))
    return figure


def baselines_figure(results: Results) -> Figure:
    figure, axes = _bars(results, list(baseline_rows(results)), "cost", 1, "#.3g")
    axes.set_ylabel(f"{_COST_LABEL}\nwith 95% interval")
    return figure


def gap_figure(results: Results) -> Figure:
    figure, axes = _bars(results, list(gap_rows(results)), "gap", 100, ".2f")
    axes.set_ylabel("cost above the lower bound (%)\nwith 95% interval")
    return figure


def total_cost_figure(results: Results) -> Figure:
    return _by_source(results, {"total_cost": "total cost per slot"})


def cost_parts_figure(results: Results) -> Figure:
    return _by_source(results, {"aoci": "mean AoCI (slots)", "update_cost": "update cost per slot"})


def joint_figure(results: Results) -> Figure:
    policy = f"{results.plan.algo.name} at {next(iter(results.curves))}"
    return scheduler_figure(results.joint, SCHEDULERS, policy)


def tradeoff_figure(results: Results, term: str) -> Figure:
    """A line through the trained policies, each marked with its weight, and the baselines.

    The second panel leaves out `random`, whose distance would squeeze the rest together.
    """
    figure, panels = new_figure(columns=2, size_in=(4.8, 4.2))
    measure, label = _TRADEOFF_AXES[term]
    rows = sorted(tradeoff_rows(results, term), key=lambda row: row[term])
    for index, policy in enumerate((TRAINED, *TRADEOFF_BASELINES)):
        own = [row for row in rows if row["policy"] == policy]
        x, x_high, y, y_high = (
            np.array([row[name + end] for row in own])
            for name in (measure, "latency_ms")
            for end in ("", "_high")
        )
        style = series_style(index) | ({} if policy == TRAINED else {"linestyle": "none"})
        name = f"trained, at each {term}" if policy == TRAINED else policy
        for axes in panels[: 1 if policy == "random" else 2]:
            shown = name if axes is panels[0] else None
            axes.errorbar(x, y, y_high - y, x_high - x, elinewidth=0.8, label=shown, **style)
        if policy == TRAINED:
            for number, (row, *place) in enumerate(zip(own, x, y, strict=True)):
                offset = (5, 6) if number % 2 else (5, -13)  # neighbours can lie close together
                panels[1].annotate(f"{row[term]:g}", place, offset, textcoords="offset points")
    for axes, title in zip(panels, (str(min(results.curves)), "Without random"), strict=True):
        axes.set(title=title, xlabel=label, ylabel="latency (ms), with 95% intervals")
        axes.margins(0.1)
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _bars(
    results: Results, rows: Sequence[Row], column: str, scale: float, style: str
) -> tuple[Figure, Any]:
    """A group of bars for each network, and in it a bar for each policy."""
    figure, (axes,) = new_figure(size_in=(10.0, 4.4))
    networks = sorted(results.curves)
    policies = list(dict.fromkeys(row["policy"] for row in rows))
    cells = {(Network(row["devices"], row["stations"]), row["policy"]): row for row in rows}
    width = 0.84 / len(policies)
    for index, policy in enumerate(policies):
        mean, high = (
            scale * np.array([cells[network, policy][name] for network in networks], float)
            for name in (column, f"{column}_high")
        )
        bars = axes.bar(
            np.arange(len(networks)) + width * (index - (len(policies) - 1) / 2),
            mean,
            width,
            yerr=high - mean,
            capsize=3,
            color=COLOURS[index],
            hatch=_HATCHES[index],
            edgecolor="white",
            label=f"{policy} ({results.plan.algo.name})" if policy == TRAINED else policy,
        )
        axes.bar_label(bars, [format(each, style) for each in mean], padding=2, fontsize="x-small")
    axes.set_xticks(range(len(networks)), map(str, networks))
    axes.set_xlabel("network of K devices and B stations")
    axes.margins(y=0.08)
    axes.set_ylim(bottom=0)
    axes.grid(visible=False, axis="x")
    figure.legend(loc="outside lower center", ncols=len(policies))
    return figure, axes


def _by_source(results: Results, labels: dict[str, str]) -> Figure:
    """A column for each source, and a row on one scale for each measure."""
    columns = len(results.updates)
    height_in = 4.2 if len(labels) == 1 else 3.4
    figure, panels = new_figure(columns, len(labels), size_in=(3.4, height_in))
    for column, (change, grid) in enumerate(results.updates.items()):
        own = zip(panels[column::columns], labels.items(), strict=True)
        against_p_s(figure, [(axes, getattr(grid, name), text) for axes, (name, text) in own], grid)
        panels[column].set_title(f"source with change = {change:g}", fontsize="medium")
    for legend in figure.legends[1:]:
        legend.remove()
    for first in range(0, len(panels), columns):
        row = panels[first : first + columns]
        top = max(axes.get_ylim()[1] for axes in row)
        for axes in row:
            axes.set_ylim(top=top)
    return figure
