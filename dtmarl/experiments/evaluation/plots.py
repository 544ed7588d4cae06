"""The figures and the animation of an evaluation."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from dtmarl.env.render import figure_rgb, network_figure
from dtmarl.experiments.evaluation.playing import Slot
from dtmarl.experiments.evaluation.summary import AXIS_LABELS, Row
from dtmarl.network.scenario import Scenario
from dtmarl.storage.plotting import COLOURS, new_figure, plain

_LONGEST_LABEL = 36
_FRAME_MS = 250
_GIF_COLOURS = 48


def cost_figure(rows: Sequence[Row]) -> Figure:
    """Each policy's mean cost with its interval, from `summary_rows`."""
    figure, axes = _policy_axes(rows)
    cost = np.array([row["cost"] for row in rows])
    has_intervals = rows[0]["cost_high"] is not None
    high = np.array([row["cost_high"] for row in rows]) if has_intervals else cost
    bars = axes.barh(
        range(len(rows)),
        cost,
        height=0.6,
        color=COLOURS[5],
        xerr=high - cost if has_intervals else None,
        capsize=3,
    )
    axes.bar_label(bars, [f"{value:.4g}" for value in cost], padding=4)
    # A user's objective can be negative.
    low = (2 * cost - high).min() if cost.min() < 0 else 0
    room = 0.15 * (max(high.max(), 0) - low) or 1
    axes.set_xlim(low and low - room, max(high.max(), 0) + room)
    if "lower_bound" in rows[0]:
        axes.axvline(rows[0]["lower_bound"], color=COLOURS[1], ls="--", label="proven lower bound")
        figure.legend(loc="outside upper right", frameon=False)
    axes.set_xlabel("cost per device and slot" + (", with 95% interval" if has_intervals else ""))
    return figure


def return_figure(rows: Sequence[Row]) -> Figure:
    """Points rather than bars, because a return's zero means nothing."""
    figure, axes = _policy_axes(rows)
    for place, row in enumerate(rows):
        axes.plot(row["return"], place, "o", color=COLOURS[0])
        axes.annotate(
            f"{row['return']:.4g}",
            (row["return"], place),
            (0, 6),
            textcoords="offset points",
            ha="center",
        )
        if row["return_high"] is not None:
            axes.hlines(place, row["return_low"], row["return_high"], color=COLOURS[0])
    axes.set(ylim=(len(rows) - 0.5, -0.7), xmargin=0.1)
    axes.locator_params("x", nbins=5)
    axes.set_xlabel(AXIS_LABELS["return"] + ", with 95% interval" * (len(axes.collections) > 0))
    return figure


def breakdown_figure(rows: Sequence[Row], scenario: Scenario) -> Figure:
    """The weighted parts that add up to each policy's cost, or under a user's objective to the
    built-in cost, since the parts of the user's own are unknown."""
    figure, axes = _policy_axes(rows)
    per_ms = scenario.latency_weight / 1000
    parts = [
        ("radio_ms", per_ms, ""),
        ("backhaul_ms", per_ms, "//"),
        ("compute_ms", per_ms, ".."),
        ("operating", 1 - scenario.latency_weight, "xx"),
        ("energy_j", scenario.energy_weight or None, "\\\\"),
        ("missed", scenario.deadline_weight or None, "++"),
        ("freshness", scenario.freshness_weight or None, "oo"),
    ]
    left = np.zeros(len(rows))
    for colour, (part, weight, hatch) in zip(COLOURS, parts, strict=False):
        if weight is not None:
            share = weight * np.array([row[part] for row in rows])
            style = {"color": colour, "hatch": hatch, "edgecolor": "white"}
            axes.barh(range(len(rows)), share, 0.6, left, label=part.partition("_")[0], **style)
            left = left + share
    axes.set_xlim(0, 1.05 * left.max() or 1)
    label = "cost per device and slot, by weighted part"
    axes.set_xlabel(
        f"built-in {label}\n(not scenario.objective's)" if scenario.objective else label
    )
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    return figure


def map_figure(scenario: Scenario, policy: str, slots: Sequence[Slot], index: int = 0) -> Figure:
    """One slot of an outcome's `opening`."""
    slot = slots[index]
    title = (
        f"{_label(policy)} at {index * scenario.slot_s:g} s: cost {slot.cost:.3f}, "
        f"{slot.deployment.hosts.sum()} of {scenario.stations} stations host"
    )
    return network_figure(scenario, slot.snapshot, slot.deployment, title)


def animation_gif(scenario: Scenario, policy: str, slots: Sequence[Slot]) -> bytes:
    """A frame for each slot of an outcome's `opening`."""
    return gif_of([figure_rgb(map_figure(scenario, policy, slots, n)) for n in range(len(slots))])


def gif_of(frames: Sequence[np.ndarray]) -> bytes:
    # With one palette for all frames, the file needs only the pixels that change.
    sample = Image.fromarray(np.concatenate([each[::3] for each in frames]))
    palette = sample.quantize(_GIF_COLOURS, Image.Quantize.MAXCOVERAGE)
    first, *rest = (
        Image.fromarray(frame).quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in frames
    )
    content = io.BytesIO()
    first.save(content, "GIF", save_all=True, append_images=rest, duration=_FRAME_MS, loop=0)
    return content.getvalue()


def _policy_axes(rows: Sequence[Row]) -> tuple[Figure, Any]:
    figure, (axes,) = new_figure(size_in=(7.0, 1.3 + 0.4 * len(rows)))
    axes.set_yticks(range(len(rows)), [plain(_label(row["policy"])) for row in rows])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(False, axis="y")
    return figure, axes


def _label(policy: str) -> str:
    """Paths differ at their ends, so a long name loses its start."""
    return policy if len(policy) <= _LONGEST_LABEL else "..." + policy[3 - _LONGEST_LABEL :]
