"""Our algorithms beside other libraries' on mpe2: both sides at once, each on a core of its own.

    python benchmarks/mpe_race.py run spread:masac spread_discrete:qmix --peer PEER/bin/python
    python benchmarks/mpe_race.py report

`run` takes three seeds of five minutes for each pair of task and algorithm, and adds their curves
to results/mpe-curves.jsonl. The sides change cores from seed to seed. `mpe_peer.py` says what the
peer's environment needs. `report` prints the table of docs/results.md, and draws docs/img/mpe.png.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd

from dtmarl.storage.plotting import COLOURS, new_figure, save_figure

HERE = Path(__file__).parent
CURVES = HERE / "results/mpe-curves.jsonl"
EVERY_S = 30


def run(cells: list[str], seeds: list[int], peer: str) -> None:
    for seed in seeds:
        for cell in cells:
            print(f"{cell}, seed {seed}", flush=True)
            sides = [
                subprocess.Popen(
                    ["taskset", "-c", str(core % 2), *command, *cell.split(":"), f"--seed={seed}"],
                    stdout=subprocess.PIPE,
                    text=True,
                )
                for core, command in enumerate(
                    [(sys.executable, HERE / "mpe.py"), (peer, HERE / "mpe_peer.py")], seed
                )
            ]
            printed = "".join(side.communicate()[0] for side in sides).splitlines(keepends=True)
            with CURVES.open("a") as file:
                file.writelines(line for line in printed if line.startswith("{"))


def report() -> None:
    """A seed that ended early is named, and left out of the means."""
    rows = pd.read_json(CURVES, lines=True)
    rows["due"] = (rows.seconds // EVERY_S * EVERY_S).astype(int)
    rows["end"] = rows.groupby(["task", "algo", "library", "seed"]).due.transform("max")
    early = rows[(rows.end < rows.due.max()) & (rows.due == rows.end)]
    for row in early.to_dict("records"):
        print("ended early:", json.dumps(row))
    cells = rows[rows.end == rows.due.max()].groupby(["task", "algo"], sort=False)
    figure, panels = new_figure(2, len(cells), size_in=(4.2, 2.2))
    for number, ((task, algo), cell) in enumerate(cells):
        axes, curves = panels[2 * number : 2 * number + 2], {}
        for colour, (library, own) in zip(
            COLOURS, cell.groupby("library", sort=False), strict=False
        ):
            by_time = own.groupby("due")
            curve = curves[library] = by_time[["seconds", "steps", "return"]].mean()
            low, high = by_time["return"].min(), by_time["return"].max()
            print(
                f"{task} {algo} {library}: {curve['return'].iloc[-1]:.2f} ({low.iloc[-1]:.2f} to "
                f"{high.iloc[-1]:.2f}) after {curve.steps.iloc[-1]:,.0f} steps"
            )
            for each, x in zip(axes, (curve.seconds, curve.steps / 1000), strict=True):
                each.plot(x, curve["return"], color=colour, label=library)
                each.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
        ours = curves["dtmarl"]
        finals = cell[(cell.library != "dtmarl") & (cell.due == cell.end)]["return"]
        for name, final in (("mean", finals.mean()), ("best seed", finals.max())):
            met = ours[ours["return"] >= final]
            when = (
                f"by {met.index[0]} s and {met.steps.iloc[0]:,.0f} steps" if len(met) else "never"
            )
            print(f"  the final return of the peer's {name} is reached {when}")
        axes[0].set(title=f"{algo.upper()}, {task}", xlabel="Seconds of training", ylabel="Return")
        axes[1].set(xlabel="Environment steps (thousands)")
        axes[0].legend(loc="lower right")
    save_figure(figure, HERE.parent / "docs/img/mpe.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=["run", "report"])
    parser.add_argument("cells", nargs="*", metavar="TASK:ALGO")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--peer", default=sys.executable, help="the Python that has the peer")
    options = parser.parse_args()
    if options.command == "run":
        run(options.cells, options.seeds, options.peer)
    else:
        report()


if __name__ == "__main__":
    main()
