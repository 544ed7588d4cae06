"""The time and memory of a step of the PettingZoo environment, with bids and with prices.

    python benchmarks/prices.py

The actions are random, and are drawn beforehand. The two kinds take turns.
"""

import time
import tracemalloc
from statistics import median

import dtmarl

STEPS, TURNS = 40, 7


def step_ms_and_mb(actions: str, devices: int, stations: int) -> tuple[float, float]:
    env = dtmarl.parallel_env(actions=actions, devices=devices, stations=stations)
    env.reset(seed=0)
    for number, agent in enumerate(env.agents):
        env.action_space(agent).seed(number)
    drawn = [{a: env.action_space(a).sample() for a in env.agents} for _ in range(STEPS)]
    started = time.perf_counter()
    for each in drawn:
        env.step(each)
    ms = 1000 * (time.perf_counter() - started) / STEPS
    tracemalloc.start()
    env.step(drawn[0])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return ms, peak / 2**20


for size in (50, 10), (500, 100):
    turns = [{a: step_ms_and_mb(a, *size) for a in ("bids", "prices")} for _ in range(TURNS)]
    for actions in turns[0]:
        ms, mb = map(median, zip(*(turn[actions] for turn in turns), strict=True))
        print(f"{size[0]}x{size[1]} {actions:<6} {ms:.2f} ms, at most {mb:.2f} MB")
