"""`dtmarl evaluate` of `exact` in one process and on two cores, start-up included.

Run with `python benchmarks/evaluation.py [EPISODES [CPUS]]` on an idle machine. The default of
100 episodes takes about four minutes.
"""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def evaluate(out: Path, episodes: int, *more: str) -> float:
    """The command's wall time in seconds."""
    keys = ["policies=[exact]", f"episodes={episodes}", "slots=1", f"out={out}", *more]
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "dtmarl", "evaluate", *keys], check=True, stdout=subprocess.DEVNULL
    )
    return time.perf_counter() - started


def decision_ms(out: Path) -> float:
    (row,) = csv.DictReader((out / "summary.csv").read_text().splitlines())
    return float(row["decision_ms"])


def main(episodes: int = 100, cpus: int = 2) -> None:
    with tempfile.TemporaryDirectory() as folder:
        alone, spread = Path(folder, "alone"), Path(folder, "spread")
        alone_s = evaluate(alone, episodes)
        spread_s = evaluate(spread, episodes, f"ray.cpus={cpus}")
        print(f"exact on {episodes} episodes of one slot, at 50x10")
        print(f"one process: {alone_s:.1f} s, decision_ms {decision_ms(alone):.0f}")
        print(f"ray.cpus={cpus}: {spread_s:.1f} s, decision_ms {decision_ms(spread):.0f}")
        print(f"{alone_s / spread_s:.2f} times as fast")
        if (alone / "episodes.csv").read_bytes() != (spread / "episodes.csv").read_bytes():
            sys.exit("episodes.csv differs; did a solve reach options.exact_time_limit_s?")
        print("episodes.csv is identical")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
