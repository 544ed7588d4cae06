"""The interface that every placement policy has, and deciding a batch in chunks."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from dtmarl.network.batch import Batch
from dtmarl.network.deployment import Deployment
from dtmarl.network.snapshot import Snapshot

Decide = Callable[[Snapshot], Deployment]
Decided = TypeVar("Decided", bound=Deployment)


class Policy(Protocol):
    def decide(self, snapshot: Snapshot) -> Deployment:
        """A feasible deployment for each of the N slots in `snapshot`, of any K and B."""


def in_chunks(decide: Callable[..., Decided], per_chunk: int, *batches: Batch) -> Decided:
    """Call `decide` on a few episodes of `batches` at a time, so that arrays stay small."""
    step = max(1, per_chunk)
    chunks = (slice(first, first + step) for first in range(0, len(batches[0]), step))
    parts = [decide(*(each[chunk] for each in batches)) for chunk in chunks]
    return parts[0].concatenate(parts)
