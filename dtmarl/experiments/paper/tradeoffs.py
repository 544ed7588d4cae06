"""The work behind the trade-off figures: what latency a policy gives up for energy or freshness."""

from collections.abc import Mapping
from pathlib import Path

from dtmarl.experiments.joint.simulation import Joint
from dtmarl.experiments.paper.chunks import Episodes, Work
from dtmarl.experiments.paper.folder import Arrays
from dtmarl.experiments.paper.plan import TRADEOFF_BASELINES, TRAINED, Plan, Point
from dtmarl.network.scenario import Scenario
from dtmarl.scheduling.schedulers import SCHEDULERS
from dtmarl.storage.paths import POLICY_FILE

_SHARE_OF_RUNS = 0.4  # the points are paired, so they need fewer than the joint figure
_CHUNK_DEVICE_SLOTS = 250_000


def tradeoff_works(
    plan: Plan, joint: Joint, runs: Mapping[Point, tuple[Scenario, Path]]
) -> dict[Point, Work]:
    """`runs` has each trained point's scenario and folder. The baselines play in the first of
    each term, which is the plan's own."""
    works: dict[Point, Work] = {}
    size = plan.size
    for point, (scenario, run) in runs.items():
        is_first = not any(each.term == point.term for each in works)
        slots = size.slots if scenario.actions_carry_over else 1  # else slots are alike
        for policy in (TRAINED, *TRADEOFF_BASELINES * is_first):
            settings: Episodes | Joint
            if point.term == "energy_weight":
                settings = Episodes(
                    scenario=scenario, policies=(policy,), slots=slots, seed=plan.seed
                )
                samples, each_size = size.episodes, slots * scenario.devices
            else:
                settings = joint.replace(scenario=scenario)
                samples, each_size = max(2, round(_SHARE_OF_RUNS * size.runs)), settings.run_size
            name = f"{point.term}_{point.weight:g}_{policy}"
            per_chunk = max(1, _CHUNK_DEVICE_SLOTS // each_size)
            works[point._replace(policy=policy)] = Work(
                name, settings, run / POLICY_FILE, samples, per_chunk, policy
            )
    return works


def tradeoff_measures(point: Point, arrays: Arrays) -> Arrays:
    """The two axes of the point's figure, from its work's arrays."""
    if point.term == "energy_weight":
        return {name: arrays[f"{point.policy}.{name}"] for name in ("latency_ms", "energy_j")}
    return {
        "latency_ms": 1000 * arrays["latency_s"].mean(axis=1),
        "scheduling_cost": arrays["total_cost"][:, SCHEDULERS.index("index")].mean(axis=1),
    }
