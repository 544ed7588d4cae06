"""Placement and update scheduling together, with a lower bound on any scheduler's cost."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from dtmarl.aoci.mdp import Model
from dtmarl.aoci.settings import ModelSettings, Weight
from dtmarl.config.settings import Count, Seed
from dtmarl.errors import UserError
from dtmarl.network.batch import Batch, Floats, Ints
from dtmarl.network.interference import Radio
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream
from dtmarl.network.simulator import Simulator
from dtmarl.policies.base import Decide, Policy
from dtmarl.runtime.progress import Report, muted, note, progress
from dtmarl.scheduling import contention, coordinated
from dtmarl.scheduling.bound import lower_bound
from dtmarl.scheduling.env import Powers
from dtmarl.scheduling.links import Links, Placed, placed_slots, redeploy_interval
from dtmarl.scheduling.multipliers import search_multipliers
from dtmarl.scheduling.schedulers import SCHEDULERS, Index, MaxAge, RoundRobin, Scheduler, play
from dtmarl.scheduling.uplink import Rules, Uplink

MAX_RUN_SIZE = 25_000_000  # slots x devices: the bound needs all the links of a run at once
MAX_DEVICE_RUNS = 2_000_000
_CHUNK_SIZE = 1_250_000
_CHUNK_LINKS = 100_000
_OPENING_SLOTS = 60
_TUNING_DEVICES, _MOST_TUNING_RUNS = 800, 32  # the first is summed over the runs

Builds = Mapping[str, Callable[[], Scheduler]]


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
    schedulers: tuple[str, ...] = SCHEDULERS
    interference: bool = False
    power_dbm: Powers | None = None

    @property
    def rules(self) -> Rules:
        model = self.checked_model()
        return Rules(self.scenario, model, self.price, self.interference, self.power_dbm)

    @property
    def price(self) -> float:
        return self.omega * self.C

    @property
    def measured_slots(self) -> int:
        return self.slots or self.scenario.episode_slots

    @property
    def redeploy_every(self) -> int:
        return redeploy_interval(self.scenario, self.redeploy_slots)

    @property
    def run_size(self) -> int:
        return self.measured_slots * max(self.scenario.devices, self.scenario.stations)

    def checked_model(self) -> Model:
        return self.build_model(contention.MAX_STATES)

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if not self.schedulers or len(set(self.schedulers)) < len(self.schedulers):
            raise ValueError("schedulers must name at least one scheduler, and none twice")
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
    """Averages per slot in N runs, for the S schedulers of `played_for` and K devices."""

    latency_s: Floats  # (N, K)
    p_s: Floats  # (N, K)
    aoci: Floats  # (N, S, K)
    update_rate: Floats  # (N, S, K)
    cap_share: Floats  # (N, S, K), the share of slots with AoCI at its cap
    total_cost: Floats  # (N, S, K)
    lower_bound: Floats  # (N,), on the expectation of the total cost per device
    # A reproduction's chunks do not hold the rest.
    delivery_rate: Any = None  # (N, S, K)
    energy_j: Any = None  # (N, S, K)
    twin_delay_slots: Any = None  # (N, K)
    opening: Any = None  # (1, T, S, 4, K): the station, AoCI, sent and delivered as run 0 begins


def played_for(schedulers: Sequence[str]) -> list[str]:
    """The order of the results. `index` always plays, since all are compared with it."""
    return list(dict.fromkeys(["index", *schedulers]))


class Lineup(NamedTuple):
    """What all batches of runs share."""

    table: contention.IndexTable
    builds: Builds  # in the order of `played_for`
    trained_powers_dbm: Sequence[float] = ()


def simulate_joint(
    settings: Joint, policy: Policy, start: int = 0, lineup: Lineup | None = None
) -> JointResult:
    """Runs count from `start`. Run n has the network of `evaluate`'s episode n of that seed."""
    lineup, numbers = lineup or line_up(settings, {}), range(start, start + settings.runs)
    with progress("slots", settings.runs * settings.measured_slots) as report:
        return play_runs(settings, lineup, policy, numbers, report)


def line_up(settings: Joint, others: Builds, trained_powers_dbm: Sequence[float] = ()) -> Lineup:
    model = settings.checked_model()
    with progress("index table", len(contention.P_S_GRID)) as report:
        table = contention.make_index_table(model, settings.price, lambda done: report(done, ""))
    builds: Builds = {
        "index": partial(Index, table),
        "round_robin": RoundRobin,
        "max_age": MaxAge,
        **others,
    }
    played = {name: builds[name] for name in played_for(settings.schedulers)}
    return Lineup(table, played, trained_powers_dbm)


def tuned_baselines(settings: Joint, new_policy: Callable[[], Policy]) -> Builds:
    """Those among the schedulers, each tuned on validation runs, which no result includes."""
    if not (names := [name for name in settings.schedulers if name in coordinated.TUNED]):
        return {}
    scenario, rules, builds = settings.scenario, settings.rules, {}
    runs = range(min(_MOST_TUNING_RUNS, 1 + _TUNING_DEVICES // scenario.devices))
    slots = min(settings.measured_slots, coordinated.VALIDATION_SLOTS)
    with muted():  # the policy gives the same warnings in the runs that count
        placed = _placed(settings, new_policy().decide, runs, 0, Stream.VALIDATION)
        radios = [each.radio for each in islice(placed, slots)]
    addresses = [(0, Stream.VALIDATION, run) for run in runs]
    warmup_slots = min(settings.warmup_slots, coordinated.VALIDATION_WARMUP_SLOTS)
    begin = partial(Uplink, rules, radios, addresses, warmup_slots=warmup_slots)
    for name in names:
        tuning = coordinated.tune(name, settings.price, begin, slots)
        note(
            f"{name} is tuned on {len(runs)} validation runs to a share of {tuning.share:.2f} "
            f"and a price of {tuning.price:.3g}"
        )
        builds[name] = partial(partial, coordinated.TUNED[name], tuning)
    return builds


def runs_per_batch(settings: Joint) -> int:
    links = settings.scenario.devices * settings.scenario.stations
    return max(1, min(_CHUNK_SIZE // settings.run_size, _CHUNK_LINKS // links))


def play_runs(
    settings: Joint,
    lineup: Lineup,
    policy: Policy,
    numbers: range,
    report: Report = lambda done, status: None,
) -> JointResult:
    """The runs with those `numbers`, a batch at a time. Progress counts their slots."""
    slots, per_batch, batches = settings.measured_slots, runs_per_batch(settings), []
    for first in range(0, len(numbers), per_batch):
        runs = numbers[first : first + per_batch]

        def on_slot(done: int, first: int = first, runs: range = runs) -> None:
            # The bound takes about a quarter of a batch's time.
            report(first * slots + done * len(runs) * 3 // 4, "")

        batches.append(_play_batch(settings, lineup, policy, runs, on_slot))
        report((first + len(runs)) * slots, "")
    return JointResult.concatenate(batches)


def placed_runs(settings: Joint, decide: Decide, runs: range) -> Iterator[Placed]:
    return islice(_placed(settings, decide, runs, settings.seed), settings.measured_slots)


def _placed(
    settings: Joint, decide: Decide, runs: range, seed: int, stream: Stream = Stream.EVALUATION
) -> Iterator[Placed]:
    simulator = Simulator.for_episodes(settings.scenario, seed, runs, stream)
    return placed_slots(simulator, decide, settings.redeploy_every)


def _play_batch(
    settings: Joint, lineup: Lineup, policy: Policy, runs: range, on_slot: Callable[[int], None]
) -> JointResult:
    delays = np.zeros((2, len(runs), settings.scenario.devices))

    def radios() -> Iterator[Radio]:
        for slot, placed in enumerate(placed_runs(settings, policy.decide, runs)):
            delays[:] += placed.delays()
            on_slot(slot)
            yield placed.radio

    found = schedule(settings, lineup, radios(), runs)
    if not np.isfinite(delays).all():
        raise UserError("a latency is not finite; check the scenario's values")
    latency_s, twin_delay_slots = delays / settings.measured_slots
    return JointResult(latency_s=latency_s, twin_delay_slots=twin_delay_slots, **found)


def schedule(
    settings: Joint, lineup: Lineup, radios: Iterable[Radio], runs: Sequence[int]
) -> dict[str, Any]:
    """The fields of a `JointResult` that follow from these links."""
    rules, slots = settings.rules, settings.measured_slots
    schedulers: list[Any] = [build() for build in lineup.builds.values()]
    addresses = [(settings.seed, Stream.EVALUATION, run) for run in runs]
    uplink = Uplink(rules, radios, addresses, len(schedulers), settings.warmup_slots)
    list(play(uplink, schedulers, 0))  # the warm-up
    starts = np.array([uplink.slot(copy).state for copy in range(len(schedulers))])

    shape, stations = (slots, *uplink.radio.access.shape), uplink.radio.mean_snr.shape[2]
    links = Links(np.empty(shape), np.empty(shape, np.int64), stations)
    highest_dbm = max([*rules.powers_dbm, *lineup.trained_powers_dbm])
    p_s, totals, opening = np.zeros(shape[1:]), np.zeros((5, len(schedulers), *shape[1:])), []
    for slot in range(slots):
        radio = uplink.radio
        links.p_s[slot], links.access[slot] = radio.p_s(highest_dbm), radio.access
        p_s += radio.p_s(rules.powers_dbm.max())
        (played,) = play(uplink, schedulers, slot + 1)
        for total, each in zip(totals.swapaxes(0, 1), played, strict=True):
            total += *each, each.aoci == rules.model.max_aoci
        if slot < _OPENING_SLOTS:
            opening.append([[radio.access[0], *(x[0] for x in each[:3])] for each in played])
    aoci, update_rate, delivery_rate, energy_j, cap_share = totals.swapaxes(1, 2) / slots
    multipliers = lineup.table.multipliers[np.array(schedulers[0].levels)]
    return {
        "p_s": p_s / slots,
        "aoci": aoci,
        "update_rate": update_rate,
        "cap_share": cap_share,
        "total_cost": aoci + rules.price * update_rate,
        "lower_bound": _bound(rules, links, multipliers, starts),
        "delivery_rate": delivery_rate,
        "energy_j": energy_j,
        "opening": np.array([opening])[: int(runs[0] == 0)],
    }


def _bound(rules: Rules, links: Links, steady_multipliers: Floats, starts: Ints) -> Floats:
    model, price = rules.model, rules.price
    multipliers = search_multipliers(model, price, links, steady_multipliers, starts[0])
    # No AoCI is below 1, whatever the multipliers.
    return np.maximum(lower_bound(model, price, links, multipliers, starts), 1)
