"""`decision_ms`: the wall time of one decision, alone, in the calling process."""

import sys
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.base import Policy

BUDGET_S = 2.0
SAMPLES = 25

_CALIBRATION_BUDGET_S = 0.3


def timed_slots(episodes: int, slots: int) -> set[tuple[int, int]]:
    """The (episode, slot) of the snapshots that are kept for timing."""
    spread = np.linspace(0, 1, SAMPLES, endpoint=False)
    return {(int(at * episodes), int(at * slots)) for at in spread}


def median_ms(seconds: Sequence[float]) -> float:
    return 1000 * float(np.median(seconds))


def time_singly(
    policy: Policy, snapshots: Sequence[Snapshot], is_warm: bool, budget_s: float = BUDGET_S
) -> list[float]:
    """The seconds for each of the first snapshots, until the budget is spent."""
    seconds: list[float] = []
    with _one_torch_thread():
        if not is_warm:
            policy.decide(snapshots[0])  # the first call of a new shape pays for caches
        for snapshot in snapshots:
            started = time.perf_counter()
            policy.decide(snapshot)
            seconds.append(time.perf_counter() - started)
            if sum(seconds) > budget_s:
                break
    return seconds


def solver_ms(
    policy: Policy, on_workers: Sequence[float], kept: Sequence[tuple[Snapshot, float]]
) -> float:
    """For decisions that are too slow to repeat: only the most typical of those `kept` are."""
    median = float(np.median(on_workers))
    snapshots, theirs = zip(*sorted(kept, key=lambda each: abs(each[1] - median)), strict=True)
    ours = time_singly(policy, snapshots, is_warm=True, budget_s=_CALIBRATION_BUDGET_S)
    return calibrated_ms(on_workers, theirs, ours)


def calibrated_ms(
    on_workers: Sequence[float], theirs: Sequence[float], ours: Sequence[float]
) -> float:
    """The median of the workers' processor times, converted to this process's wall time.

    Processor time leaves out waiting for a core, but a node may be slower, or share its caches.
    So some decisions that took the workers `theirs` were repeated here, and took `ours`.
    """
    ratios = [here / max(there, 1e-9) for here, there in zip(ours, theirs, strict=False)]
    return median_ms(on_workers) * float(np.median(ratios))


def _one_torch_thread() -> AbstractContextManager[None]:
    """A user's own policy may compute in torch too; without one, torch stays unloaded."""
    if "torch" not in sys.modules:
        return nullcontext()
    from dtmarl.models.torch_state import one_thread

    return one_thread()
