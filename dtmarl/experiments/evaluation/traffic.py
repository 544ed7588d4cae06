"""The measure `sent_bytes`, of policies whose stations talk to each other."""

import numpy as np

from dtmarl.errors import UserError
from dtmarl.network.batch import Floats
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.base import Policy

SENT_BYTES = "sent_bytes"


def traffic(policy: Policy, snapshot: Snapshot) -> dict[str, Floats]:
    """The mean bytes (N,) that a station sends for this decision, if the policy tells."""
    if not callable(method := getattr(policy, SENT_BYTES, None)):
        return {}
    answer = method(snapshot)
    sent = np.asarray(answer)
    is_numbers = sent.dtype.kind in "fiu" and sent.shape == (len(snapshot),)
    if not is_numbers or not (np.isfinite(sent) & (sent >= 0)).all():
        raise UserError(
            "sent_bytes(snapshot) must return a finite number of 0 or more for each slot, in an "
            f"array of shape ({len(snapshot)},), not {answer!r:.60}"
        )
    return {SENT_BYTES: sent.astype(float)}
