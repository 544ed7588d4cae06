"""A sweep's learning curves, with the other policies as lines on the same validation episodes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from dtmarl.experiments.evaluation.playing import Outcome, playing
from dtmarl.experiments.evaluation.returns import player_of
from dtmarl.experiments.evaluation.seed_groups import Group, as_played, curve_rows
from dtmarl.experiments.evaluation.settings import EvaluateSettings, describe_setting, distinct
from dtmarl.experiments.evaluation.summary import Row
from dtmarl.experiments.evaluation.sweep_plots import curves_figure
from dtmarl.policies.base import Policy
from dtmarl.policies.registry import POLISH_SUFFIX
from dtmarl.runtime.progress import note, progress
from dtmarl.storage.outputs import write_csv
from dtmarl.storage.plotting import save_figure
from dtmarl.training.settings import TrainSettings
from dtmarl.training.validation import Validation

_LONGEST_LINE_S = 120


class Others(NamedTuple):
    """The policies that are not sweeps, with their outcomes in one scenario and environment."""

    settings: EvaluateSettings
    policies: Mapping[str, Policy]
    outcomes: Mapping[str, Outcome]


def save_curves(
    folder: Path, groups: Sequence[Group], others: Sequence[Others], sweeps: Sequence[str]
) -> None:
    """A curve comes from training: it shows the trial's own scenario, validation and raw policy."""
    alike: dict[tuple, list[Group]] = defaultdict(list)
    raw = (replace(group, sweep=group.sweep.removesuffix(POLISH_SUFFIX)) for group in groups)
    for group in {group.name: group for group in raw}.values():
        run = group.trials[0].run
        alike[
            (*_problem(run), run.evaluation.episodes, run.evaluation.slots, run.evaluation.sample)
        ].append(group)
    titles = distinct([describe_setting(scenario, env) for scenario, env, *_ in alike])
    curves, lines = {}, {}
    for title, members in zip(titles, alike.values(), strict=True):
        curves[title] = [row for group in members for row in curve_rows(group)]
        run = members[0].trials[0].run
        same = next((each for each in others if _problem(each.settings) == _problem(run)), None)
        lines[title] = _lines(run, same) if same else []
    write_csv(folder / "learning_curves.csv", (row for rows in curves.values() for row in rows))
    (folder / "learning_baselines.csv").unlink(missing_ok=True)
    if titled := [row | {"scenario": title} for title in lines for row in lines[title]]:
        write_csv(folder / "learning_baselines.csv", titled)
    save_figure(curves_figure(curves, lines, sweeps), folder / "learning_curves.png")


def _problem(settings: TrainSettings | EvaluateSettings) -> tuple:
    """Learners on bids and on prices are measured by the same cost or return."""
    return as_played(settings.scenario), settings.env.replace(
        actions=None, timeout_s=None, infos=()
    )


def _lines(run: TrainSettings, others: Others) -> list[Row]:
    rows = []
    with progress("baselines of the curves", len(others.policies)) as report:
        for done, (name, policy) in enumerate(others.policies.items(), start=1):
            settings = others.settings.model_copy(update={"sample": run.evaluation.sample})
            own = run.model_copy(update={"env": others.settings.env_for(policy)})
            with closing(Validation(own)) as validation, playing(name):
                outcome = others.outcomes[name]
                slots = min(validation.slots, *outcome.episodes.get("length", [validation.slots]))
                if outcome.decision_ms / 1000 * run.evaluation.episodes * slots > _LONGEST_LINE_S:
                    note(f"{name} is too slow to get a line in the learning curves")
                    continue
                if run.env.code:
                    found = validation.by_stepping(partial(player_of, settings, name, policy))
                else:
                    found = validation.by_simulating(policy)
            rows.append({"policy": name, run.score: found[run.score]})
            report(done, "")
    return rows
