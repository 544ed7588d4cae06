"""The look that all figures share. It draws without pyplot, so it needs no display."""

from pathlib import Path
from typing import Any, Literal

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.", ":")


def new_figure(
    columns: int = 1, rows: int = 1, size_in: tuple[float, float] = (5.6, 3.8)
) -> tuple[Figure, list[Any]]:
    """A figure and its axes, row by row, each panel `size_in` large."""
    figure = Figure(figsize=(size_in[0] * columns, size_in[1] * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def series_style(index: int) -> dict[str, Any]:
    """Colour, marker and dashes together, so that lines differ in greyscale too."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "linestyle": _DASHES[(index + index // len(COLOURS)) % len(_DASHES)],
        "markersize": 4,
    }


def plain(text: str) -> str:
    """A user's text as a label: Matplotlib reads `$` as maths and hides a leading `_`."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def log_scale_if_wide(axes: Any, which: Literal["x", "y"]) -> None:
    """Where the data span over a decade, a few large values would flatten the rest."""
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_data_interval()
    if high > 10 * low > 0:
        axes.set(**{f"{which}scale": "log"})
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG or PDF whose bytes depend only on the data."""
    figure.savefig(
        path, dpi=150, metadata={"CreationDate": None} if path.suffix == ".pdf" else None
    )
