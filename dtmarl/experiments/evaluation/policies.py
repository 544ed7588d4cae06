"""Evaluating single policies, with intervals over episodes."""

from collections.abc import Mapping
from pathlib import Path

from dtmarl.experiments.evaluation import plots as plots
from dtmarl.experiments.evaluation.latex import latex_table
from dtmarl.experiments.evaluation.on_workers import spread_costs, spread_returns
from dtmarl.experiments.evaluation.playing import Outcome, play_all
from dtmarl.experiments.evaluation.recording import record_frames
from dtmarl.experiments.evaluation.returns import has_rivals, play_for_returns
from dtmarl.experiments.evaluation.settings import EvaluateSettings, save_config
from dtmarl.experiments.evaluation.summary import (
    Row,
    agent_rows,
    episode_rows,
    rivals_text,
    summary_rows,
    summary_text,
)
from dtmarl.experiments.workers.pool import Workers, workers_for
from dtmarl.objective.measures import changed_terms
from dtmarl.policies.base import Policy
from dtmarl.policies.registry import check_networks_used
from dtmarl.runtime.progress import note
from dtmarl.storage.folders import EVALUATION
from dtmarl.storage.lock import sole_writer
from dtmarl.storage.outputs import output_folder, write_atomically, write_csv
from dtmarl.storage.plotting import save_figure


def evaluate_policies(settings: EvaluateSettings) -> tuple[Path, str]:
    """Play, and write all files. Returns their folder, and the summary for a terminal."""
    scenario, names, slots = settings.scenario, settings.policies, settings.slots_played
    policies, baseline = settings.make_policies(names), settings.baseline_among(names)
    assert baseline is not None
    check_networks_used(settings.network, policies.values())
    if not settings.slots and not settings.env.factory and slots < scenario.episode_slots:
        note(f"playing {slots} of each episode's {scenario.episode_slots} slots; slots=N sets that")

    folder = output_folder(settings.out, "evaluate")
    EVALUATION.refuse_if_taken(folder)
    with sole_writer(folder):
        frames, first = [], policies[names[0]]
        if settings.animate and settings.env.code:  # first, as it may turn out not to render
            frames = record_frames(settings, names[0], first)
        with workers_for(settings.ray) as workers:
            outcomes = play_policies(settings, policies, workers)
        rows = summary_rows(outcomes, baseline)
        save_config(folder, settings.as_saved(baseline))
        write_csv(folder / "episodes.csv", episode_rows(outcomes))
        write_csv(folder / "summary.csv", rows)
        heading, caveats = f"{settings.setting}, {settings.extent}", settings.caveats(names)
        notes = [heading, "Means, with their 95% intervals over episodes.", *caveats]
        agents = agent_rows(outcomes)
        are_rivals = bool(agents) and has_rivals(settings, first)
        write_atomically(folder / "summary.tex", latex_table(agents if are_rivals else rows, notes))
        remove_pictures(folder)
        _save_pictures(folder, settings, rows, outcomes[names[0]])
        if frames:
            write_atomically(folder / "episode.gif", plots.gif_of(frames))
        if agents:
            write_csv(folder / "agents.csv", agents)
    table = summary_text(rows, changed_terms(scenario))
    if are_rivals:
        table = rivals_text(agents)
    return folder, "\n".join([heading, "", table, *caveats])


def play_policies(
    settings: EvaluateSettings, policies: Mapping[str, Policy], workers: Workers | None
) -> dict[str, Outcome]:
    if workers:
        spread = spread_returns if settings.env.code else spread_costs
        return spread(settings, policies, workers)
    if settings.env.code:
        return play_for_returns(settings, policies)
    return play_all(
        settings.scenario, policies, settings.seed, settings.episodes, settings.slots_played
    )


def remove_pictures(folder: Path) -> None:
    """An earlier evaluation's would pass for this one's."""
    for name in ("cost.png", "return.png", "breakdown.png", "map.png", "episode.gif", "agents.csv"):
        (folder / name).unlink(missing_ok=True)


def _save_pictures(
    folder: Path, settings: EvaluateSettings, rows: list[Row], first: Outcome
) -> None:
    scenario, name = settings.scenario, settings.policies[0]
    if settings.env.code:
        save_figure(plots.return_figure(rows), folder / "return.png")
        return
    save_figure(plots.cost_figure(rows), folder / "cost.png")
    save_figure(plots.breakdown_figure(rows, scenario), folder / "breakdown.png")
    save_figure(plots.map_figure(scenario, name, first.opening), folder / "map.png")
    if settings.animate:
        note(f"drawing {len(first.opening)} frames")
        write_atomically(folder / "episode.gif", plots.animation_gif(scenario, name, first.opening))
