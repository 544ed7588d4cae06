"""An evaluation's summary as a table to paste into a paper."""

import re
from collections.abc import Sequence

from dtmarl.experiments.evaluation.summary import (
    DIFFERENCES,
    Row,
    estimate_text,
    main_score,
    short_names,
)
from dtmarl.storage.outputs import style_for

_ESCAPES = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
    "[": "{[}", "*": "{*}",  # at the start of a row, these would belong to the \\ before them
} | {each: f"\\{each}" for each in "&%$#_{}"}  # fmt: skip


def latex_table(rows: Sequence[Row], notes: Sequence[str], sweeps: Sequence[str] = ()) -> str:
    """A `tabular` for the booktabs package, under `notes` as comments."""
    score, names = main_score(rows[0]), short_names(rows, sweeps)
    style = style_for(row[score] for row in rows)
    columns = {
        "seeds": ("Seeds", "d"),
        "env_steps": ("Training steps", ",.0f"),
        score: (score.title(), style),
        DIFFERENCES[score]: (f"Difference from {rows[0].get('baseline')}", f"+{style}"),
        "latency_ms": ("Latency (ms)", ".1f"),
        "hosts": ("Hosts", ".2f"),
    }
    columns = {key: each for key, each in columns.items() if any(key in row for row in rows)}
    cells = [["Policy", *(_escaped(title) for title, _ in columns.values())]] + [
        [_escaped(names[row["policy"]] + f": {row.get('agent')}" * ("agent" in row))]
        + [_number(estimate_text(row, key, style)) for key, (_, style) in columns.items()]
        for row in rows
    ]
    head, *body = (" & ".join(line) + r" \\" for line in cells)
    lines = [
        f"% {line}" for line in "\n".join([*notes, r"Needs \usepackage{booktabs}."]).split("\n")
    ]
    lines += [rf"\begin{{tabular}}{{l{'r' * len(columns)}}}", r"\toprule", head, r"\midrule"]
    return "\n".join([*lines, *body, r"\bottomrule", r"\end{tabular}", ""])


def _number(text: str) -> str:
    """In maths, for a true minus sign."""
    return re.sub(
        r"[-+]?\d(?:[\d.]|,\d|e[-+])*", lambda found: f"${found[0].replace(',', '{,}')}$", text
    )


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(each, each) for each in text)
