"""The time and memory of the joint simulation, and how a slot grows with the network.

Run with `OMP_NUM_THREADS=1 python benchmarks/joint.py [key=value ...]`, with the keys of
`dtmarl simulate`. Times are CPU time.
"""

import resource
import sys
import time
import tracemalloc

from dtmarl import scheduling_env
from dtmarl.api.settings import load_settings
from dtmarl.api.simulate import SimulateSettings
from dtmarl.experiments.joint.simulation import simulate_joint
from dtmarl.experiments.joint.summary import summary_rows
from dtmarl.policies.registry import make_policy

SIZES = (50, 10), (100, 20), (200, 40), (500, 10), (500, 100)
GROWTH_SLOTS = 200


def whole(arguments: list[str]) -> None:
    settings = load_settings("simulate", SimulateSettings, ["runs=100", *arguments])
    scenario = settings.scenario
    started = time.process_time()
    result = simulate_joint(settings, make_policy(settings.policy, scenario, settings.seed))
    seconds = time.process_time() - started
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in KiB
    print(
        f"{settings.runs} runs of {settings.measured_slots} slots at {scenario.devices}x"
        f"{scenario.stations}, placed by {settings.policy}: {seconds:.1f} s, {peak_mb:.0f} MB"
    )
    print(f"{'scheduler':<14}{'total cost':>12}{'above the bound':>18}")
    for row in summary_rows(result, settings.schedulers):
        print(f"{row['scheduler']:<14}{row['total_cost']:>12.3f}{row['gap']:>18.1%}")


def growth() -> None:
    """One slot of the environment under interference, with all stations' observations."""
    print(f"\n{'size':>8}{'K x B':>8}{'ms':>8}{'MB':>8}{'time ratio':>12}{'memory ratio':>14}")
    found = []
    for devices, stations in SIZES:
        env = scheduling_env(interference=True, devices=devices, stations=stations)
        polls = dict.fromkeys(env.possible_agents, 1)
        env.reset(seed=0)
        started = time.process_time()
        for _ in range(GROWTH_SLOTS):
            env.step(polls)
        ms = 1000 * (time.process_time() - started) / GROWTH_SLOTS
        tracemalloc.start()
        env.step(polls)
        found.append((ms, tracemalloc.get_traced_memory()[1] / 2**20))
        tracemalloc.stop()
        print(
            f"{f'{devices}x{stations}':>8}{devices * stations:>8}{ms:>8.2f}{found[-1][1]:>8.2f}"
            f"{ms / found[0][0]:>12.1f}{found[-1][1] / found[0][1]:>14.1f}"
        )


def main() -> None:
    whole(sys.argv[1:])
    growth()


if __name__ == "__main__":
    main()
