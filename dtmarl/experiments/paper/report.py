"""The figures, their tables, and the page that sets each claim beside what was measured."""

import base64
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from dtmarl import __version__
from dtmarl.aoci.sweep.grid import POLICIES
from dtmarl.aoci.sweep.tables import CAP_SHARE_LIMIT, cap_warnings
from dtmarl.experiments.evaluation.summary import Row
from dtmarl.experiments.joint.summary import summary_rows
from dtmarl.experiments.paper import figures
from dtmarl.experiments.paper import placement_claims as placement
from dtmarl.experiments.paper import results as tables
from dtmarl.experiments.paper import update_claims as updates
from dtmarl.experiments.paper.folder import REPORT_FILE
from dtmarl.experiments.paper.results import Results
from dtmarl.experiments.paper.verdicts import Claim
from dtmarl.runtime.progress import warn
from dtmarl.scheduling.schedulers import SCHEDULERS
from dtmarl.storage.outputs import write_atomically, write_csv
from dtmarl.storage.plotting import save_figure

_TEMPLATE = Path(__file__).with_name("report.html.jinja")


@dataclass(frozen=True)
class Section:
    name: str  # of its files
    title: str
    draw: Callable[[Results], Figure]
    rows: Callable[[Results], Iterable[Row]]
    claims: tuple[Callable[[Results], Claim], ...] = ()
    needs: str | None = None  # a field of `Results` that some plans leave empty


SECTIONS = (
    Section(
        "convergence",
        "Convergence, and the size of the network",
        lambda results: figures.curves_figure(results.curves),
        lambda results: tables.curve_rows(results.curves),
        (
            placement.convergence,
            placement.more_devices,
            placement.more_stations,
            placement.devices_matter_more,
        ),
    ),
    Section(
        "prices",
        "The paper's own actor-critic, on prices",
        lambda results: figures.curves_figure(results.price_curves),
        lambda results: tables.curve_rows(results.price_curves),
        needs="price_curves",
    ),
    Section(
        "baselines",
        "Placement against random and nearest",
        figures.baselines_figure,
        tables.baseline_rows,
        (placement.beats_baselines, placement.lower_latency, placement.saves_energy),
    ),
    Section(
        "total_cost",
        "Total cost of the update policies",
        figures.total_cost_figure,
        tables.total_cost_rows,
        (
            updates.beats_zero_wait,
            updates.beats_sample_at_change,
            updates.saving_grows,
            updates.threshold_structure,
            updates.theorem_is_optimal,
        ),
    ),
    Section(
        "cost_parts",
        "AoCI and update cost",
        figures.cost_parts_figure,
        tables.cost_part_rows,
        (
            updates.trades_age_for_updates,
            updates.fresher,
            updates.zero_wait_is_constant,
            updates.sampling_rises,
            updates.sampling_becomes_zero_wait,
            updates.sampling_is_freshest,
        ),
    ),
    Section(
        "gap",
        "The gap to the optimum",
        figures.gap_figure,
        tables.gap_rows,
        (placement.near_optimal,),
    ),
    Section(
        "joint",
        "Placement and scheduling together",
        figures.joint_figure,
        lambda results: summary_rows(results.joint),
        (updates.index_is_best,),
    ),
    Section(
        "energy",
        "Latency against energy",
        lambda results: figures.tradeoff_figure(results, "energy_weight"),
        lambda results: tables.tradeoff_rows(results, "energy_weight"),
        needs="tradeoffs",
    ),
    Section(
        "freshness",
        "Latency against the cost of scheduling",
        lambda results: figures.tradeoff_figure(results, "freshness_weight"),
        lambda results: tables.tradeoff_rows(results, "freshness_weight"),
        needs="tradeoffs",
    ),
)


def write_report(folder: Path, results: Results) -> list[Claim]:
    """Write every result into `folder`, the page last. Returns the claims in the page's order."""
    sections = [each for each in SECTIONS if not each.needs or getattr(results, each.needs)]
    for section in sections:
        write_csv(folder / f"{section.name}.csv", section.rows(results))
        figure = section.draw(results)
        for suffix in ("png", "pdf"):
            save_figure(figure, folder / f"{section.name}.{suffix}")
    claims = {section.name: [judge(results) for judge in section.claims] for section in sections}
    flat = [claim for each in claims.values() for claim in each]
    rows = (
        {"claim": claim.key, "verdict": claim.verdict, "statement": claim.statement}
        for claim in flat
    )
    write_csv(folder / "claims.csv", rows)
    for message in (cautions := list(_cautions(results))):
        warn(message)

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    page = environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        sections=sections,
        claims=claims,
        embedded=lambda name: base64.b64encode((folder / name).read_bytes()).decode(),
        plan=results.plan,
        settings=results.plan.model_dump(mode="json", exclude={"scenario": {"layout"}}),
        networks=list(results.curves),
        folder=folder.name,
        version=__version__,
        cautions=cautions,
        **_solver_checks(results),
    )
    # A file name need not be valid Unicode.
    write_atomically(folder / REPORT_FILE, page.encode(errors="replace"))
    return flat


def _solver_checks(results: Results) -> dict[str, float]:
    grids = results.updates.values()
    errors = np.concatenate([grid.simulated[..., 0] / grid.total_cost - 1 for grid in grids])
    return {
        "residual": max(grid.residual.max() for grid in (*grids, *results.free_updates.values())),
        "simulation_error": abs(np.delete(errors, POLICIES.index("theorem"), axis=1)).max(),
    }


def _cautions(results: Results) -> Iterator[str]:
    for change, grid in results.updates.items():
        for message in cap_warnings(grid):
            yield f"With change {change:g}, {message}."
    for name, share in zip(SCHEDULERS, results.joint.cap_share.mean(axis=(0, 2)), strict=True):
        if share > CAP_SHARE_LIMIT:
            yield (
                f"In the joint simulation, AoCI is at its cap in {share:.1%} of the slots under "
                f"{name}, so that cost depends on the cap."
            )
