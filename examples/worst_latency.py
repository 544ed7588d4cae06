"""An objective of your own: the slowest device's latency, in place of the mean.

dtmarl train scenario.objective=examples/worst_latency.py:WorstLatency
"""

import numpy as np

import dtmarl


class WorstLatency:
    def __init__(self, scenario: dtmarl.Scenario) -> None:
        self.weight = scenario.latency_weight

    def cost(
        self, snapshot: dtmarl.Snapshot, deployment: dtmarl.Deployment, outcome: dtmarl.Outcome
    ) -> np.ndarray:
        """One cost for each of the N deployments."""
        return self.weight * outcome.latency_s.max(axis=1) + (1 - self.weight) * outcome.operating
