"""Evaluating sweeps, with intervals over training seeds."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from dtmarl.errors import UserError
from dtmarl.experiments.evaluation.curves import Others, save_curves
from dtmarl.experiments.evaluation.latex import latex_table
from dtmarl.experiments.evaluation.policies import play_policies, remove_pictures
from dtmarl.experiments.evaluation.returns import has_rivals
from dtmarl.experiments.evaluation.seed_groups import (
    Group,
    as_played,
    group_agent_rows,
    group_row,
    plain_row,
    seed_groups,
)
from dtmarl.experiments.evaluation.settings import (
    EvaluateSettings,
    distinct,
    save_config,
)
from dtmarl.experiments.evaluation.summary import (
    DIFFERENCES,
    Row,
    agent_rows,
    aligned,
    episode_rows,
    estimate_text,
    main_score,
    measure_styles,
    rivals_text,
)
from dtmarl.experiments.evaluation.sweep_plots import seeds_figure
from dtmarl.experiments.workers.pool import workers_for
from dtmarl.network.scenario import TERM_KEYS
from dtmarl.objective.measures import LOCAL_COLUMNS, changed_terms
from dtmarl.policies.registry import NEUTRAL, check_networks_used
from dtmarl.runtime.progress import warn
from dtmarl.storage.folders import EVALUATION
from dtmarl.storage.lock import sole_writer
from dtmarl.storage.outputs import output_folder, style_for, write_atomically, write_csv
from dtmarl.storage.paths import CONFIG_FILE
from dtmarl.storage.plotting import save_figure

_FEW_SEEDS = 10


def evaluate_sweeps(
    names: list[str], sweeps: list[str], settings_for: Callable[[str], EvaluateSettings]
) -> tuple[Path, str]:
    """Play, and write all files. Returns their folder, and the summary for a terminal.

    `settings_for` gives the settings under which a run folder would be evaluated alone. The
    policies in `names` that are not `sweeps` play in each of the sweeps' scenarios.
    """
    others = [name for name in names if name not in sweeps]
    everything = [group for sweep in dict.fromkeys(sweeps) for group in seed_groups(sweep)]
    left_out = _left_out(everything)
    groups = [group for group in everything if group.trials]
    for sweep in sweeps:
        if not any(group.sweep == sweep for group in groups):
            raise UserError(f"no trial of {sweep} has finished; `dtmarl resume` continues it")
    for line in left_out:
        warn(line)
    alike = _by_setting(groups, settings_for)
    first = alike[0][0]
    if first.baseline in sweeps or first.animate:
        key = "animate" if first.animate else "baseline"
        raise UserError(f"{key} does not apply to a sweep; name one of its trials' folders")
    baseline = first.baseline_among(others)
    players = [
        settings.make_policies([group.spec(t) for group in members for t in group.trials] + others)
        for settings, members in alike
    ]
    check_networks_used(first.network, (policy for each in players for policy in each.values()))

    folder = output_folder(first.out, "evaluate")
    EVALUATION.refuse_if_taken(folder)
    tables: dict[str, list[Row]] = defaultdict(list)
    text, latex, played = [], [], []
    with sole_writer(folder), workers_for(first.ray) as workers:
        for (settings, members), policies, title in zip(
            alike, players, _titles(alike), strict=True
        ):
            outcomes = play_policies(settings, policies, workers)
            summary = [group_row(group, outcomes, baseline) for group in members]
            beside = {name: policies[name] for name in (*others, NEUTRAL) if name in policies}
            summary += [plain_row(name, outcomes, baseline) for name in beside]
            played.append(Others(settings, beside, outcomes))
            trials = [
                plain_row(group.spec(trial), outcomes, baseline)
                | {"policy": group.name, "trial": trial.name, "seed": trial.run.seed}
                for group in members
                for trial in group.trials
            ]
            found = {"summary": summary, "trials": trials, "episodes": episode_rows(outcomes)}
            agents = [row for group in members for row in group_agent_rows(group, outcomes)]
            found["agents"] = agents = agents + agent_rows(
                {name: outcomes[name] for name in beside}
            )
            for name, rows in found.items():
                tables[name] += [row | {"scenario": title} for row in rows]
            table = _table(summary, changed_terms(settings.scenario))
            if agents and has_rivals(settings, next(iter(policies.values()))):
                table, summary = [rivals_text(agents)], agents
            heading, caveats = f"{title}; {settings.extent}", settings.caveats(others)
            text += [heading, "", *table, *caveats, ""]
            notes = [heading, *caveats, *_footnotes(members, baseline), *left_out]
            latex.append(latex_table(summary, notes, sweeps))
        _save(folder, tables)
        write_atomically(folder / "summary.tex", "\n".join(latex))
        save_curves(folder, groups, played, sweeps)
        if len(alike) == 1:  # a file of settings has room for only one scenario
            save_config(folder, first.as_saved(baseline))
    return folder, "\n".join([*text, *_footnotes(groups, baseline), *left_out])


def _left_out(groups: Sequence[Group]) -> list[str]:
    lines = (
        f"left out {group.spec(trial)}: "
        + {"failed": f"failed ({trial.error})", "pruned": "pruned"}.get(
            trial.status, "not finished"
        )
        for group in groups
        for trial in group.left_out
    )
    return list(dict.fromkeys(lines))


def _by_setting(
    groups: Sequence[Group], settings_for: Callable[[str], EvaluateSettings]
) -> list[tuple[EvaluateSettings, list[Group]]]:
    """The groups that play in the same scenario and environment, with their settings."""
    chosen: dict[object, EvaluateSettings] = {}
    alike: dict[object, tuple[EvaluateSettings, list[Group]]] = {}
    for group in groups:
        trial = group.trials[0]
        if (trained_on := (as_played(trial.run.scenario), trial.run.env)) not in chosen:
            chosen[trained_on] = settings_for(group.spec(trial))
        played = chosen[trained_on]
        alike.setdefault((as_played(played.scenario), played.env), (played, []))[1].append(group)
    return list(alike.values())


def _titles(alike: Sequence[tuple[EvaluateSettings, Sequence[Group]]]) -> list[str]:
    """A distinct name for each setting: its size, and what its groups were swept over."""
    titles = []
    for settings, groups in alike:
        shared = [
            each
            for each in groups[0].overrides
            if each.startswith(("scenario", "env.kwargs"))
            and not each.startswith(("scenario.devices=", "scenario.stations="))
            and each.removeprefix("scenario.").partition("=")[0] not in (*TERM_KEYS, "deadline_s")
            and all(each in group.overrides for group in groups)
        ]
        titles.append(", ".join([settings.setting, *shared * (len(alike) > 1)]))
    return distinct(titles)


def _save(folder: Path, tables: Mapping[str, list[Row]]) -> None:
    remove_pictures(folder)
    (folder / CONFIG_FILE).unlink(missing_ok=True)
    for name, rows in tables.items():
        if rows:
            write_csv(folder / f"{name}.csv", rows)
    picture = folder / f"{main_score(tables['summary'][0])}.png"
    save_figure(seeds_figure(tables["summary"], tables["trials"]), picture)


def _table(rows: Sequence[Row], terms: Sequence[str]) -> list[str]:
    def seeds(row: Row) -> str:
        count, missing = row.get("seeds", ""), row.get("seeds_left_out")
        return f"{count} of {count + missing}" if missing else str(count)

    score = main_score(rows[0])
    digits = style_for(row[score] for row in rows)
    styles = {score: digits, DIFFERENCES[score]: f"+{digits}", "gap": ".2%", "slot_gap": ".2%"}
    styles |= measure_styles(terms) if terms else {}
    styles = {name: style for name, style in styles.items() if name in rows[0]}
    styles |= {
        name: style for name, style in LOCAL_COLUMNS.items() if any(name in row for row in rows)
    }
    cells = [["policy", "seeds", *styles]] + [
        [row["policy"], seeds(row), *(estimate_text(row, *each) for each in styles.items())]
        for row in rows
    ]
    return aligned(cells)


def _footnotes(groups: Sequence[Group], baseline: str | None) -> list[str]:
    lines = ["With seeds: the interquartile mean, and its 95% bootstrap interval over seeds."]
    if baseline:
        lines += [
            "Without: the mean, and its 95% interval over episodes.",
            "To compare the two kinds use difference, whose interval covers seeds and episodes.",
        ]
    if any(len(group.trials) < _FEW_SEEDS for group in groups):
        lines.append(
            f"Below {_FEW_SEEDS} seeds a bootstrap interval is too narrow; one gives none."
        )
    return lines
