"""`simulate_joint` on Ray workers, with the same results."""

from dtmarl.experiments.joint.simulation import (
    Joint,
    JointResult,
    index_table,
    play_runs,
    runs_per_batch,
)
from dtmarl.experiments.workers.piece import Piece, Surroundings, pack
from dtmarl.experiments.workers.pool import Workers
from dtmarl.experiments.workers.splitting import Portable, shares


def spread_runs(settings: Joint, policy: Portable, workers: Workers) -> JointResult:
    """Batches stay whole, since their size decides how the bound's sums are rounded."""
    scenario, batch = settings.scenario, runs_per_batch(settings)
    # A subclass would have the workers import the module that defines it.
    joint = Joint.model_construct(**{key: getattr(settings, key) for key in Joint.model_fields})
    shared = pack(joint, scenario), pack(index_table(settings), scenario), policy.packed
    pieces = {
        numbers: Piece(play_runs, (*shared, numbers), len(numbers))
        for numbers in shares(settings.runs, batch, workers.cpus)
    }
    why_few = f"runs are simulated in batches of {batch}, and runs={settings.runs}"
    results = workers.run(pieces, Surroundings.here(scenario, policy.code), why_few)
    return JointResult.concatenate(list(results.values()))
