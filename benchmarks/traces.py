"""Time and peak memory of loading large mobility traces.

Run with `python benchmarks/traces.py [--rows 10000000] [LAYOUT ...]`. Each trace is generated in a
temporary folder and loaded in a fresh process. The figures include that process's imports.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

LAYOUTS = ("epoch", "iso", "us-dates", "german", "gzip", "rome", "t-drive", "sumo-xml")
VEHICLES = 2000
START_S = 1_400_000_000
STEP_S = 15
BATCH_ROWS = 200_000


def load(path: Path) -> int:
    """Load the trace into a scenario, start an episode on it, and count the fixes that it keeps."""
    import dtmarl

    env = dtmarl.parallel_env("mobile", trace_file=path)
    env.reset(seed=0)
    return len(env.scenario.layout.trace.time_s)


def join(*parts: pa.Array | str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def text(values: np.ndarray) -> pa.Array:
    return pa.array(values).cast(pa.string())


def lines(layout: str, rows: np.ndarray) -> pa.Array:
    """The given rows of a trace in which each vehicle drives on its own circle."""
    step, vehicle = np.divmod(rows, VEHICLES)
    seconds = START_S + STEP_S * step
    angle = 0.05 * step + vehicle
    east, north = (12.5, 41.9) if layout == "rome" else (116.4, 39.9)
    lon = text(np.round(east + 0.02 * np.cos(angle), 6))
    lat = text(np.round(north + 0.02 * np.sin(angle), 6))
    name = join("taxi-", text(vehicle))

    def dates(pattern: str) -> pa.Array:
        coded = pa.array(seconds, pa.timestamp("s")).dictionary_encode()
        return pc.strftime(coded.dictionary, pattern).take(coded.indices)

    if layout == "sumo-xml":
        opening = join('</timestep>\n<timestep time="', text(STEP_S * step), '">\n')
        before = pc.if_else((vehicle == 0) & (step > 0), opening, "")
        rest = '" angle="46.82" type="DEFAULT_VEHTYPE" speed="2.78" lane="a_0"/>\n'
        return join(before, '<vehicle id="', name, '" x="', lon, '" y="', lat, rest)
    if layout == "rome":
        moment = dates("%Y-%m-%d %H:%M:%S.739166+01")
        return join(text(vehicle), ";", moment, ";POINT(", lat, " ", lon, ")\n")
    if layout == "german":
        place = pc.replace_substring(join(lon, ";", lat), ".", ",")
        return join(name, ";", dates("%d.%m.%Y %H:%M:%S"), ";", place, "\r\n")
    patterns = {"us-dates": "%m/%d/%Y %I:%M:%S %p", "t-drive": "%Y-%m-%d %H:%M:%S"}
    moment = (
        text(seconds) if layout == "epoch" else dates(patterns.get(layout, "%Y-%m-%dT%H:%M:%SZ"))
    )
    return join(
        text(vehicle) if layout == "t-drive" else name, ",", moment, ",", lon, ",", lat, "\n"
    )


def content(layout: str, rows: int) -> Iterator[str]:
    headers = {"rome": "", "german": "id;time;lon;lat\r\n"}
    headers["sumo-xml"] = '<fcd-export>\n<timestep time="0">\n'
    yield headers.get(layout, "id,time,lon,lat\n")
    # Shuffled rows are the hardest to sort.
    order = np.arange(rows) if layout == "sumo-xml" else np.random.default_rng(0).permutation(rows)
    for start in range(0, rows, BATCH_ROWS):
        yield "".join(lines(layout, order[start : start + BATCH_ROWS]).to_pylist())
    if layout == "sumo-xml":
        yield "</timestep>\n</fcd-export>\n"


def write(layout: str, rows: int, path: Path) -> None:
    if layout == "t-drive":
        path.mkdir()
        for vehicle in range(min(VEHICLES, rows)):
            own = lines(layout, np.arange(vehicle, rows, VEHICLES))
            (path / f"{vehicle}.txt").write_text("".join(own.to_pylist()))
        return
    with pa.output_stream(path, compression="gzip" if layout == "gzip" else None) as file:
        for part in content(layout, rows):
            file.write(part.encode())


def measure(path: Path) -> tuple[int, float, float, float]:
    """Fixes, wall seconds, CPU seconds and peak gigabytes."""
    started = time.perf_counter()
    fixes = load(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_gb = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    return fixes, time.perf_counter() - started, time.process_time(), peak_gb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("layouts", nargs="*", metavar="LAYOUT", help=", ".join(LAYOUTS))
    parser.add_argument("--rows", type=int, default=1_000_000)
    arguments = parser.parse_args()
    if unknown := set(arguments.layouts) - set(LAYOUTS):
        parser.error(f"unknown layout {min(unknown)}; choose from {', '.join(LAYOUTS)}")
    print("| Layout | Fixes | Wall (s) | CPU (s) | Peak (GB) |\n|---|---|---|---|---|")
    # A child starts with its parent's peak of memory, so the writing gets a process of its own too.
    spawn = multiprocessing.get_context("spawn")
    for layout in arguments.layouts or LAYOUTS:
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh,
        ):
            path = Path(folder, "trace")
            fresh.submit(write, layout, arguments.rows, path).result()
            fixes, wall_s, cpu_s, peak_gb = fresh.submit(measure, path).result()
        print(f"| {layout} | {fixes:,} | {wall_s:.1f} | {cpu_s:.1f} | {peak_gb:.2f} |", flush=True)


if __name__ == "__main__":
    main()
