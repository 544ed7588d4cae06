"""`simulate_joint` on Ray workers, with the same results."""

from collections.abc import Iterable

from dtmarl.experiments.joint.simulation import (
    Joint,
    JointResult,
    Lineup,
    placed_runs,
    play_runs,
    runs_per_batch,
)
from dtmarl.experiments.workers.piece import Surroundings, pack
from dtmarl.experiments.workers.pool import Workers
from dtmarl.experiments.workers.splitting import Portable, shares
from dtmarl.network.deployment import Deployment
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.base import Policy
from dtmarl.runtime.tasks import Job


def spread_runs(settings: Joint, lineup: Lineup, policy: Portable, workers: Workers) -> JointResult:
    """Batches are scheduled whole, since their size decides how the bound's sums are rounded.

    If they are too few for the CPUs, a policy that allows it first places in smaller pieces.
    """
    scenario, runs, batch = settings.scenario, settings.runs, runs_per_batch(settings)
    surroundings, cpus = Surroundings.here(scenario, policy.code), workers.cpus
    # A subclass would have the workers import the module that defines it.
    plain = Joint.model_construct(**{key: getattr(settings, key) for key in Joint.model_fields})
    joint, shared = pack(plain, scenario), pack(lineup, scenario)
    placers = dict.fromkeys(shares(runs, batch, cpus), policy.packed)
    why_few = f"runs={runs} are simulated in batches of {batch}"
    if policy.ignores_batches and runs < batch * cpus:
        small = {
            each: Job(_deployments, (joint, policy.packed, each), len(each))
            for each in shares(runs, -(-runs // (2 * cpus)), cpus)
        }
        placed = workers.run("placed", small, surroundings, "a run is never split").values()
        decided = [Deployment.concatenate(each) for each in zip(*placed, strict=True)]
        placers = {
            part: pack(_Replay(x[list(part)] for x in decided), scenario) for part in placers
        }
        why_few = f"after placement, runs={runs} are scheduled in batches of {batch}"
    pieces = {
        part: Job(play_runs, (joint, shared, placer, part), len(part))
        for part, placer in placers.items()
    }
    results = workers.run("runs", pieces, surroundings, why_few)
    return JointResult.concatenate(list(results.values()))


def _deployments(settings: Joint, policy: Policy, runs: range) -> list[Deployment]:
    placed = placed_runs(settings, policy.decide, runs)
    return [x.deployment for slot, x in enumerate(placed) if slot % settings.redeploy_every == 0]


class _Replay:
    """A policy that gives, in turn, what another has decided for one batch."""

    def __init__(self, deployments: Iterable[Deployment]) -> None:
        self._left = list(deployments)

    def decide(self, snapshot: Snapshot) -> Deployment:
        return self._left.pop(0)
