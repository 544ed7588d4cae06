"""The interface that every placement policy has."""

from collections.abc import Callable
from typing import Protocol

from dtmarl.network.deployment import Deployment
from dtmarl.network.snapshot import Snapshot

Decide = Callable[[Snapshot], Deployment]


class Policy(Protocol):
    def decide(self, snapshot: Snapshot) -> Deployment:
        """A feasible deployment for each of the N slots in `snapshot`, of any K and B."""
