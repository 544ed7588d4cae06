"""A user's own objective, and the checks on each of its answers."""

from dataclasses import dataclass

import numpy as np

from dtmarl.config.plugins import blamed, load_plugin
from dtmarl.errors import UserError
from dtmarl.network.batch import Batch, Floats
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Outcome(Batch):
    """What N deployments of K devices lead to, as an argument for `scenario.objective`.

    Attributes:
        cost: (N,) the built-in cost, with any energy, deadline and freshness terms.
        operating: (N,) its operating part per device, before the weight 1 - w.
        latency_s: (N, K) each device's own latency.
        energy_j: (N, K) what each device's radio and its twin's server spend on its payload.
    """

    cost: Floats
    operating: Floats
    latency_s: Floats
    energy_j: Floats


class UserObjective:
    """The class that `scenario.objective` names. Whatever goes wrong in it is reported by name."""

    def __init__(self, scenario: Scenario) -> None:
        assert scenario.objective is not None
        self._name = f"scenario.objective={scenario.objective}"
        with blamed(self._name, "while it was imported"):
            kind = load_plugin(scenario.objective, "scenario.objective")
        if not isinstance(kind, type) or not callable(getattr(kind, "cost", None)):
            raise UserError(
                f"{self._name} must be a class with a method cost(snapshot, deployment, outcome)"
            )
        with blamed(self._name, f"in {kind.__name__}(scenario)"):
            # Without its own name in the scenario, it can call `deployment_cost` itself.
            self._theirs = kind(scenario.model_copy(update={"objective": None}))

    def cost(self, snapshot: Snapshot, deployment: Deployment, outcome: Outcome) -> Floats:
        with blamed(self._name, "in cost()"):
            answer = self._theirs.cost(
                snapshot.read_only(), deployment.read_only(), outcome.read_only()
            )
            cost = np.array(answer)  # a copy, as it may fill the same array again
        if cost.dtype.kind not in "fiub":
            found = cost.dtype if isinstance(answer, np.ndarray) else type(answer).__name__
            raise UserError(f"{self._name} must return an array of real numbers, not {found}")
        if cost.shape != (len(snapshot),):
            raise UserError(
                f"{self._name} returned the shape {cost.shape} for {len(snapshot)} deployments. "
                "It must return one cost for each: reduce over the devices with axis=1"
            )
        if not np.isfinite(cost).all():
            raise UserError(
                f"{self._name} returned {'NaN' if np.isnan(cost).any() else 'an infinite cost'}. "
                "Every feasible deployment needs a finite cost; to rule one out, charge a penalty"
            )
        return cost.astype(float)
