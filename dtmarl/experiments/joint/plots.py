"""Figures of the joint simulation."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from dtmarl.experiments.joint.simulation import JointResult
from dtmarl.experiments.joint.summary import places_of
from dtmarl.experiments.statistics import mean_interval
from dtmarl.storage.plotting import COLOURS, log_scale_if_wide, new_figure, plain, series_style

_QUANTILES = np.linspace(0, 1, 501)
_MOST_DEVICES = 50


def scheduler_figure(result: JointResult, names: Sequence[str], policy: str) -> Figure:
    """Each scheduler's cost in its two parts, against the bound."""
    figure, (axes,) = new_figure(size_in=(max(6.0, 1.3 * len(names)), 4.2))
    places, bars_at = list(places_of(names).values()), range(len(names))
    costs = result.total_cost[:, places].mean(axis=2)
    aoci, total = result.aoci[:, places].mean(axis=(0, 2)), costs.mean(axis=0)
    margins = [mean_interval(each).high - each.mean() for each in costs.T]
    axes.bar(bars_at, aoci, 0.6, color=COLOURS[5], label="AoCI (slots)")
    axes.set_xticks(bars_at, [textwrap.fill(_label(name), 15) for name in names])
    bars = axes.bar(
        bars_at,
        total - aoci,
        0.6,
        bottom=aoci,
        yerr=np.nan_to_num(margins),
        capsize=4,
        color=COLOURS[4],
        label="update cost",
    )
    axes.bar_label(bars, [f"{each:.2f}" for each in total], padding=2)
    bound = result.lower_bound.mean()
    axes.axhline(bound, color="black", linestyle="--", label=f"lower bound, {bound:.2f}")
    axes.set(xlabel="scheduler", ylabel="total cost per device and slot")
    axes.set_ylim(0, 1.12 * (total + np.nan_to_num(margins)).max())
    axes.grid(visible=False, axis="x")
    axes.set_title(f"Placement by {plain(policy):.40}; 95% intervals")
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def device_figure(result: JointResult, names: Sequence[str]) -> Figure:
    """How AoCI and latency are spread over the devices of all runs."""
    figure, (left, right) = new_figure(columns=2, size_in=(4.8, 3.8))
    for name, place in places_of(names).items():
        style = {**series_style(place), "marker": ""}
        aoci = np.quantile(result.aoci[:, place], _QUANTILES)
        left.plot(aoci, _QUANTILES, label=_label(name), **style)
    right.plot(np.quantile(1000 * result.latency_s, _QUANTILES), _QUANTILES, color="black")
    left.set(xlabel="a device's mean AoCI (slots)", title="Freshness")
    right.set(xlabel="a device's mean latency (ms)", title="Latency, under every scheduler")
    for axes in (left, right):
        axes.set_ylabel("share of devices at or below")
        log_scale_if_wide(axes, "x")
    left.legend(loc="lower right")
    return figure


def run_figure(result: JointResult, names: Sequence[str]) -> Figure:
    """Run 0's first slots under each scheduler: every twin's age, who sends, and what is lost."""
    opening = result.opening[0]
    devices = np.argsort(opening[0, 0, 0], kind="stable")[:_MOST_DEVICES]
    stations, firsts = np.unique(opening[0, 0, 0, devices], return_index=True)
    figure, panels = new_figure(rows=len(names), size_in=(9, 1.0 + 0.075 * max(len(devices), 14)))
    scale = LogNorm(1, max(2, opening[:, :, 1].max()))
    for axes, (name, place) in zip(panels, places_of(names).items(), strict=True):
        _, aoci, sent, delivered = opening[:, place][..., devices].transpose(1, 2, 0)
        ages = axes.imshow(aoci, cmap="YlOrBr", norm=scale, aspect="auto", interpolation="none")
        axes.plot(*delivered.nonzero()[::-1], "o", ms=3, color=COLOURS[0], label="delivered")
        axes.plot(*(sent - delivered).nonzero()[::-1], "kx", ms=4, label="sent, but lost")
        axes.hlines(firsts[1:] - 0.5, -0.5, len(opening) - 0.5, color="grey", linewidth=0.6)
        axes.set_yticks((firsts + np.append(firsts[1:], len(devices)) - 1) / 2, stations)
        axes.set(title=_label(name), ylabel="devices, by first station")
        axes.grid(visible=False)
    panels[-1].set_xlabel("slot of run 0, after the warm-up")
    figure.colorbar(ages, ax=panels, label="AoCI (slots)", format="{x:g}", aspect=20 * len(names))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _label(name: str) -> str:
    name = name.rpartition(".py:")[2]
    return plain(name if len(name) <= 30 else f"...{name[-27:]}")
