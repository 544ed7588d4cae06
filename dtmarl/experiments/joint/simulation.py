"""Placement and update scheduling together, with a lower bound on any scheduler's cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from dtmarl.aoci.mdp import Model
from dtmarl.aoci.settings import ModelSettings, Weight
from dtmarl.config.settings import Count, Seed
from dtmarl.experiments.joint.links import play_placement
from dtmarl.network.batch import Batch, Floats
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream, generator
from dtmarl.network.simulator import Simulator
from dtmarl.policies.base import Policy
from dtmarl.runtime.progress import Report, progress
from dtmarl.scheduling import contention
from dtmarl.scheduling.bound import lower_bound
from dtmarl.scheduling.links import Links
from dtmarl.scheduling.multipliers import search_multipliers
from dtmarl.scheduling.schedulers import Freshness, measure, multiplier_levels, play_slots

MAX_RUN_SIZE = 25_000_000  # slots x devices: the bound needs all the links of a run at once
MAX_DEVICE_RUNS = 2_000_000
_CHUNK_SIZE = 1_250_000
_CHUNK_LINKS = 100_000
_REDEPLOY_S = 1.0


class Joint(ModelSettings):
    """All settings that affect the results, apart from the placement policy."""

    scenario: Scenario
    runs: Count
    slots: Count | None
    warmup_slots: Annotated[int, Field(ge=0, le=MAX_RUN_SIZE)]
    redeploy_slots: Count | None
    omega: Weight
    C: Weight
    seed: Seed

    @property
    def price(self) -> float:
        return self.omega * self.C

    @property
    def measured_slots(self) -> int:
        return self.slots or self.scenario.episode_slots

    @property
    def redeploy_every(self) -> int:
        return self.redeploy_slots or max(1, round(_REDEPLOY_S / self.scenario.slot_s))

    @property
    def run_size(self) -> int:
        return self.measured_slots * max(self.scenario.devices, self.scenario.stations)

    def checked_model(self) -> Model:
        return self.build_model(contention.MAX_STATES)

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        self.scenario.check_slots("slots", self.measured_slots)
        for name, size, limit in (
            ("slots x the larger of devices and stations", self.run_size, MAX_RUN_SIZE),
            ("runs x devices", self.runs * self.scenario.devices, MAX_DEVICE_RUNS),
        ):
            if size > limit:
                raise ValueError(f"{name} = {size:,} is above the limit of {limit:,}")
        return self


@dataclass(frozen=True, eq=False)
class JointResult(Batch):
    """Averages per slot in N runs, for S `SCHEDULERS` and K devices."""

    latency_s: Floats  # (N, K)
    p_s: Floats  # (N, K)
    aoci: Floats  # (N, S, K)
    update_rate: Floats  # (N, S, K)
    cap_share: Floats  # (N, S, K), the share of slots with AoCI at its cap
    total_cost: Floats  # (N, S, K)
    lower_bound: Floats  # (N,), on the expectation of the total cost per device


def simulate_joint(settings: Joint, policy: Policy, start: int = 0) -> JointResult:
    """Runs count from `start`. Run n has the network of `evaluate`'s episode n of that seed."""
    table = index_table(settings)
    with progress("slots", settings.runs * settings.measured_slots) as report:
        return play_runs(settings, table, policy, range(start, start + settings.runs), report)


def index_table(settings: Joint) -> contention.IndexTable:
    model = settings.checked_model()
    with progress("index table", len(contention.P_S_GRID)) as report:
        return contention.make_index_table(model, settings.price, lambda done: report(done, ""))


def runs_per_batch(settings: Joint) -> int:
    links = settings.scenario.devices * settings.scenario.stations
    return max(1, min(_CHUNK_SIZE // settings.run_size, _CHUNK_LINKS // links))


def play_runs(
    settings: Joint,
    table: contention.IndexTable,
    policy: Policy,
    numbers: range,
    report: Report = lambda done, status: None,
) -> JointResult:
    """The runs with those `numbers`, a batch at a time. Progress counts their slots."""
    slots, per_batch, batches = settings.measured_slots, runs_per_batch(settings), []
    for first in range(0, len(numbers), per_batch):
        runs = numbers[first : first + per_batch]

        def on_slot(done: int, first: int = first, runs: range = runs) -> None:
            # Placement is about half of a batch's time, and scheduling the other half.
            report(first * slots + done * len(runs) // 2, "")

        links, latency_s = place_batch(settings, policy, runs, on_slot)
        batches.append(finish_batch(settings, table, links, latency_s, runs))
        report((first + len(runs)) * slots, "")
    return JointResult.concatenate(batches)


def place_batch(
    settings: Joint, policy: Policy, runs: range, on_slot: Callable[[int], None] = lambda done: None
) -> tuple[Links, Floats]:
    simulator = Simulator.for_episodes(settings.scenario, settings.seed, runs)
    return play_placement(
        simulator, policy, settings.measured_slots, settings.redeploy_every, on_slot
    )


def finish_batch(
    settings: Joint, table: contention.IndexTable, links: Links, latency_s: Floats, runs: range
) -> JointResult:
    fresh, bound = schedule(settings, settings.checked_model(), table, links, runs)
    return JointResult(
        latency_s=latency_s,
        p_s=links.p_s.mean(axis=0),
        **vars(fresh),
        total_cost=fresh.aoci + settings.price * fresh.update_rate,
        lower_bound=bound,
    )


def schedule(
    settings: Joint, model: Model, table: contention.IndexTable, links: Links, runs: Sequence[int]
) -> tuple[Freshness, Floats]:
    """Each scheduler's results on the links of `runs`, and each run's lower bound."""
    rngs = [generator(settings.seed, Stream.SYNCHRONISATION, run) for run in runs]
    levels = multiplier_levels(table, links)
    fresh, starts = measure(play_slots(table, links, levels, rngs, settings.warmup_slots), model)
    multipliers = search_multipliers(
        model, settings.price, links, table.multipliers[levels], starts[0]
    )
    bound = lower_bound(model, settings.price, links, multipliers, starts)
    return fresh, np.maximum(bound, 1)  # no AoCI is below 1, whatever the multipliers
