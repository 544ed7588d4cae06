"""`simulate_joint` on Ray workers, with the same results."""

import numpy as np

from dtmarl.experiments.joint.simulation import (
    Joint,
    JointResult,
    finish_batch,
    index_table,
    place_batch,
    play_runs,
    runs_per_batch,
)
from dtmarl.experiments.workers.piece import Piece, Surroundings, pack
from dtmarl.experiments.workers.pool import Workers
from dtmarl.experiments.workers.splitting import Portable, shares
from dtmarl.scheduling.links import Links


def spread_runs(settings: Joint, policy: Portable, workers: Workers) -> JointResult:
    """Batches are scheduled whole, since their size decides how the bound's sums are rounded.

    If they are too few for the CPUs, a policy that allows it first places in smaller pieces.
    """
    scenario, runs, batch = settings.scenario, settings.runs, runs_per_batch(settings)
    surroundings, table = Surroundings.here(scenario, policy.code), index_table(settings)
    # A subclass would have the workers import the module that defines it.
    plain = Joint.model_construct(**{key: getattr(settings, key) for key in Joint.model_fields})
    joint, indices, cpus = pack(plain, scenario), pack(table, scenario), workers.cpus
    parts = list(shares(runs, batch, cpus))
    if policy.ignores_batches and runs < batch * cpus:
        small = {
            each: Piece(place_batch, (joint, policy.packed, each), len(each))
            for each in shares(runs, -(-runs // (2 * cpus)), cpus)
        }
        placed = workers.run("placed", small, surroundings, "a run is never split").values()
        p_s = np.concatenate([links.p_s for links, _ in placed], axis=1)
        access = np.concatenate([links.access for links, _ in placed], axis=1)
        latency_s = np.concatenate([each for _, each in placed])
        pieces = {}
        for part in parts:
            links = Links(p_s.take(part, axis=1), access.take(part, axis=1), scenario.stations)
            arguments = joint, indices, links, latency_s[part], part
            pieces[part] = Piece(finish_batch, arguments, len(part))
        why_few = f"after placement, runs={runs} are scheduled in batches of {batch}"
    else:
        pieces = {
            part: Piece(play_runs, (joint, indices, policy.packed, part), len(part))
            for part in parts
        }
        why_few = f"runs={runs} are simulated in batches of {batch}"
    results = workers.run("runs", pieces, surroundings, why_few)
    return JointResult.concatenate(list(results.values()))
