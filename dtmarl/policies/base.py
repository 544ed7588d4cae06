"""What every placement policy looks like."""

from typing import Protocol

from dtmarl.network.deployment import Deployment
from dtmarl.network.snapshot import Snapshot


class Policy(Protocol):
    def decide(self, snapshot: Snapshot) -> Deployment:
        """A feasible deployment for each of the N snapshots, whose K and B may be any."""
