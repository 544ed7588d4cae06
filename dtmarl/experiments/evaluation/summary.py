"""From the outcomes of paired episodes to tables."""

import re
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np

from dtmarl.env.episodes import OF_AGENT, OF_INFO, mean_of_known
from dtmarl.experiments.evaluation.playing import Outcome
from dtmarl.experiments.statistics import excess_interval, mean_interval
from dtmarl.objective.measures import LOCAL_COLUMNS, TERM_COLUMNS
from dtmarl.storage.outputs import style_for

Row = dict[str, Any]

_PARTS = ("radio_ms", "backhaul_ms", "compute_ms", "operating", "migrations", "length")
_GAPS = {"lower_bound": "gap", "slot_bound": "slot_gap"}

DIFFERENCES = {"return": "return_difference", "cost": "difference"}
"""For each score that a policy may have, the column that compares it with the baseline's."""
AXIS_LABELS = {"return": "episode return, mean over agents", "cost": "cost per device and slot"}


def main_score(columns: Container[str]) -> str:
    """Under a wrapper or in another environment, the return is what counts."""
    return "return" if "return" in columns else "cost"


def short_names(rows: Sequence[Row], sweeps: Sequence[str]) -> dict[str, str]:
    """Each policy's name for a paper: "runs/a algo=mine.py:Mine" becomes "Mine".

    The full names stay if there are several sweeps, or if two short ones would be the same.
    """
    full = {row["policy"]: row["policy"] for row in rows}
    if len(sweeps) != 1:
        return full
    prefix = f"{sweeps[0]} "
    short = full | {
        name: re.sub(r"\balgo=(\S*:)?", "", name.removeprefix(prefix))
        for name in full
        if name.startswith(prefix)
    }
    return short if len(set(short.values())) == len(full) else full


def episode_rows(outcomes: Mapping[str, Outcome]) -> list[Row]:
    return [
        {"policy": name, "episode": episode}
        | {
            measure: float(values[episode])
            for measure, values in outcome.episodes.items()
            if not measure.startswith(OF_AGENT)
        }
        for name, outcome in outcomes.items()
        for episode in range(len(outcome.episodes[main_score(outcome.episodes)]))
    ]


def agent_rows(outcomes: Mapping[str, Outcome]) -> list[Row]:
    """Each agent's return, over the episodes in which it took part."""
    return [
        {"policy": name, "agent": measure.removeprefix(OF_AGENT)}
        | mean_interval(values[~np.isnan(values)]).columns("return")
        for name, outcome in outcomes.items()
        for measure, values in outcome.episodes.items()
        if measure.startswith(OF_AGENT) and not np.isnan(values).all()
    ]


def rivals_text(rows: Sequence[Row]) -> str:
    """`agent_rows` for a terminal."""
    style = style_for(row["return"] for row in rows)
    cells = [["policy", "agent", "return"]]
    cells += [[row["policy"], row["agent"], estimate_text(row, "return", style)] for row in rows]
    note = "The agents' rewards are opposed, so a mean over them cannot rank the policies."
    return "\n".join([*aligned(cells), "", f"{note} In brackets are 95% intervals."])


def aligned(cells: Sequence[Sequence[str]], pad: Any = str.ljust) -> list[str]:
    """A table's lines. The first column is aligned on the left, and the others by `pad`."""
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    padded = ([name.ljust(first), *map(pad, others, widths)] for name, *others in cells)
    return ["  ".join(line).rstrip() for line in padded]


def summary_rows(outcomes: Mapping[str, Outcome], baseline: str) -> list[Row]:
    """A row for each policy, compared episode by episode with the policy `baseline`."""
    rows = []
    for name, outcome in outcomes.items():
        episodes, row = outcome.episodes, Row(policy=name)
        scores = [score for score in DIFFERENCES if score in episodes]
        for score in scores:
            row |= mean_interval(episodes[score]).columns(score)
        row |= _means(episodes, ("latency_ms", "hosts")) | {"decision_ms": outcome.decision_ms}
        row |= _means(episodes, _PARTS) | {"baseline": baseline}
        for score in scores:
            paired = episodes[score] - outcomes[baseline].episodes[score]
            row |= mean_interval(paired).columns(DIFFERENCES[score])
        for bound, gap in _GAPS.items():
            if bound in episodes:
                row[bound] = float(episodes[bound].mean())
                row |= excess_interval(episodes["cost"], episodes[bound]).columns(gap)
        infos = [name for name in episodes if name.startswith(OF_INFO)]
        rows.append(row | _means(episodes, (*TERM_COLUMNS, *LOCAL_COLUMNS, *infos)))
    return rows


def summary_text(rows: Sequence[Row], terms: Sequence[str] = ()) -> str:
    """The main columns for a terminal, with footnotes."""
    baseline = rows[0]["baseline"]
    columns = {"policy": [row["policy"] for row in rows]}
    for score in filter(rows[0].__contains__, DIFFERENCES):
        style = style_for(row[score] for row in rows)
        columns[score] = [with_margin(row, score, style) for row in rows]
        if len(rows) > 1 and score == main_score(rows[0]):
            columns[DIFFERENCES[score]] = [
                "baseline"
                if row["policy"] == baseline
                else with_margin(row, DIFFERENCES[score], f"+{style}")
                for row in rows
            ]
    for gap in _GAPS.values():
        if gap in rows[0]:
            columns[gap] = [with_margin(row, gap, ".2%") for row in rows]
    styles = measure_styles(terms) | {name: ".4g" for name in rows[0] if name.startswith(OF_INFO)}
    for name, style in (styles | {"decision_ms": ".2f"} | LOCAL_COLUMNS).items():
        if any(name in row for row in rows):
            columns[name] = [format(row[name], style) if name in row else "" for row in rows]
    lines = aligned([list(columns), *zip(*columns.values(), strict=True)], str.rjust)
    return "\n".join([*lines, "", *_footnotes(rows[0])])


def estimate_text(row: Row, name: str, style: str) -> str:
    """A column's value, with its interval if it has one."""
    if name not in row:
        return ""
    value, low, high = (row.get(name + end) for end in ("", "_low", "_high"))
    if value is None or (name in DIFFERENCES.values() and row["policy"] == row["baseline"]):
        return "undefined" if value is None else "baseline"
    return f"{value:{style}}" + ("" if low is None else f" [{low:{style}}, {high:{style}}]")


def measure_styles(terms: Sequence[str]) -> dict[str, str]:
    """The format of each measure that a terminal shows beside the scores."""
    styles = {term: ".1%" if term == "missed" else ".4f" for term in terms}
    return {"latency_ms": ".1f", "hosts": ".2f"} | styles


def _means(episodes: Mapping[str, Any], measures: Sequence[str]) -> Row:
    return {each: mean_of_known(episodes[each]) for each in measures if each in episodes}


def with_margin(row: Row, name: str, style: str, scale: float = 1) -> str:
    mean, high = row[name], row[f"{name}_high"]
    if mean is None:
        return "undefined"
    margin = "" if high is None else f" +/- {scale * (high - mean):{style.lstrip('+')}}"
    return f"{scale * mean:{style}}{margin}"


def _footnotes(row: Row) -> list[str]:
    notes = ["+/- is the 95% interval over episodes."]
    if row[f"{main_score(row)}_high"] is None:
        notes = ["One episode gives no intervals."]
    if "return" in row:
        notes.append("return: an episode's reward, as a mean over agents; higher is better.")
        notes += ["cost: the scenario's own, which the wrapper does not change."] * ("cost" in row)
    if "built_in" in row:
        notes.append("cost: that of scenario.objective. built_in: the cost that it replaces.")
    if "gap" in row:
        notes.append(f"gap: above {row['lower_bound']:.4f}, which no policy can beat here.")
        notes += ["It counts only a part of what migrations cost, so none will reach it."] * (
            "slot_gap" in row
        )
    if "slot_gap" in row:
        notes.append(
            "slot_gap: above each slot's bound, given where that policy had left the twins.\n"
            "It bounds no episode: a policy that plans ahead can have a larger one and cost less."
        )
    return notes
