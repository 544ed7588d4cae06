"""A sweep's trials, grouped so that the members of a group differ only in their seed."""

import operator
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from dtmarl.experiments.evaluation.playing import Outcome
from dtmarl.experiments.evaluation.summary import (
    DIFFERENCES,
    Row,
    agent_rows,
    main_score,
    summary_rows,
)
from dtmarl.experiments.seed_statistics import compared_interval, iqm_interval, middle_half
from dtmarl.network.scenario import Scenario
from dtmarl.policies.registry import POLISH_SUFFIX
from dtmarl.storage.location import Location
from dtmarl.training.folder import read_metrics
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.folder import Trial, read_trials
from dtmarl.training.sweep.run import differences


@dataclass(frozen=True)
class Group:
    sweep: str  # as typed among the policies
    overrides: list[str]
    trials: list[Trial]  # only those that finished
    left_out: list[Trial]

    @property
    def name(self) -> str:
        return " ".join([self.sweep, *self.overrides])

    def spec(self, trial: Trial) -> str:
        """The trial as a policy."""
        folder = self.sweep.removesuffix(POLISH_SUFFIX)
        inside = f"{folder.rstrip('/')}/{trial.name}"
        if trial.folder.is_uri:  # a URI's query must stay after the path
            inside = str(Location.of(folder) / trial.name)
        return inside + self.sweep[len(folder) :]


def seed_groups(sweep: str) -> list[Group]:
    """Grouped by each trial's saved settings, since one trial may have been extended alone."""
    labelled = defaultdict(list)
    for trial in read_trials(Location.of(sweep.removesuffix(POLISH_SUFFIX))):
        label = tuple(each for each in trial.overrides if not each.startswith("seed="))
        labelled[label].append(trial)
    groups = []
    for label, trials in labelled.items():
        alike: dict[TrainSettings, list[Trial]] = defaultdict(list)
        for trial in trials:
            if trial.settings:
                alike[trial.run.replace(seed=0, runners=0)].append(trial)
        unreadable = [trial for trial in trials if not trial.settings]
        for members, more in zip(alike.values(), differences(list(alike)), strict=True):
            finished = [trial for trial in members if trial.status == "finished"]
            others = [trial for trial in members if trial.status != "finished"]
            groups.append(Group(sweep, [*label, *more], finished, others + unreadable))
        if not alike:
            groups.append(Group(sweep, list(label), [], unreadable))
    return groups


def as_played(scenario: Scenario) -> Scenario:
    """The discount shapes training, but changes no episode and no cost."""
    return scenario.replace(discount=0.0)


def group_row(group: Group, outcomes: Mapping[str, Outcome], baseline: str | None) -> Row:
    """The group's row of the summary. Every column averages the same middle half of the seeds,
    ranked by the main score, so that the parts still add up."""
    members = [outcomes[group.spec(trial)] for trial in group.trials]
    measures = {
        name: np.stack([member.episodes[name] for member in members])
        for name in members[0].episodes
    }
    kept = middle_half(measures[main_score(measures)].mean(axis=1))
    middle = Outcome(
        {name: values[kept].mean(axis=0) for name, values in measures.items()},
        float(np.mean([members[index].decision_ms for index in kept])),
        opening=[],
    )
    row = plain_row(group.name, {**outcomes, group.name: middle}, baseline)
    score = main_score(measures)
    scores = measures[score]
    row |= iqm_interval(scores.mean(axis=1)).columns(score)
    if score != "cost" and "cost" in row:  # its intervals would leave out the seeds
        row |= {key: None for key in row if re.fullmatch("(cost|difference)_(low|high)", key)}
    comparisons: dict[str, tuple[np.ndarray | None, Callable[[float, float], float]]] = {
        DIFFERENCES[score]: (
            outcomes[baseline].episodes[score] if baseline else None,
            operator.sub,
        ),
        "gap": (measures.get("lower_bound"), _excess),
        "slot_gap": (measures.get("slot_bound"), _excess),
    }
    for name, (references, compare) in comparisons.items():
        if references is not None and row[name] is not None:
            row |= compared_interval(scores, references, compare).columns(name)
    row |= {"seeds": len(members), "seeds_left_out": len(group.left_out)}
    return row | _steps(
        [each for trial in group.trials for each in read_metrics(trial.folder)[-1:]]
    )


def group_agent_rows(group: Group, outcomes: Mapping[str, Outcome]) -> list[Row]:
    """Each agent's return, as the IQM over the seeds."""
    returns = defaultdict(list)
    for row in agent_rows({each.name: outcomes[group.spec(each)] for each in group.trials}):
        returns[row["agent"]].append(row["return"])
    return [
        {"policy": group.name, "agent": agent} | iqm_interval(np.array(each)).columns("return")
        for agent, each in returns.items()
    ]


def plain_row(name: str, outcomes: Mapping[str, Outcome], baseline: str | None) -> Row:
    """One policy's row, with intervals over episodes."""
    row = summary_rows(
        {each: outcomes[each] for each in (name, baseline or name)}, baseline or name
    )[0]
    unused = () if baseline else ("baseline", *DIFFERENCES.values())
    return {key: value for key, value in row.items() if not key.startswith(unused)}


def curve_rows(group: Group) -> list[Row]:
    """The IQM of the validation score, at each iteration at which all seeds were measured."""
    measure = group.trials[0].run.score
    curves = [{row["iteration"]: row for row in read_metrics(each.folder)} for each in group.trials]
    return [
        {"policy": group.name, "iteration": iteration}
        | iqm_interval(np.array([curve[iteration][measure] for curve in curves])).columns(measure)
        | _steps([curve[iteration] for curve in curves])
        for iteration in sorted(set(curves[0]).intersection(*curves))
    ]


def _steps(rows: list[Row]) -> Row:
    """The seeds' mean number of environment steps. Earlier releases did not count them."""
    is_counted = rows and all("env_steps" in row for row in rows)
    return {"env_steps": round(np.mean([row["env_steps"] for row in rows]))} if is_counted else {}


def _excess(cost: float, bound: float) -> float:
    return cost / bound - 1
