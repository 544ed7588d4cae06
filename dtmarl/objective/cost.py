"""The cost of a deployment. Every reward and every reported figure comes from here."""

from dataclasses import dataclass, fields

import numpy as np

from dtmarl.errors import UserError
from dtmarl.network.batch import Batch, Floats
from dtmarl.network.deployment import Deployment
from dtmarl.network.latency import Latency
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.objective.plugin import Outcome, UserObjective


@dataclass(frozen=True, eq=False)
class Cost(Batch):
    """The cost of N deployments and its parts. Each is (N,) and a mean per device."""

    total: Floats
    radio_s: Floats
    backhaul_s: Floats
    compute_s: Floats
    operating: Floats
    energy_j: Floats
    missed: Floats | None = None  # the share of devices, if there is a deadline
    freshness: Floats | None = None  # if it has a weight
    built_in: Floats | None = None  # the total that a user's objective replaces, if there is one

    @property
    def latency_s(self) -> Floats:
        return self.radio_s + self.backhaul_s + self.compute_s


@dataclass(frozen=True)
class Joules:
    """The energy of a payload, in joules times `weight`."""

    scenario: Scenario
    weight: float = 1.0

    def radio(self, bits: Floats | float, rate_bps: Floats) -> Floats:
        """The transmit power, for as long as the device itself sends."""
        return self.weight * 10 ** (self.scenario.transmit_power_dbm / 10 - 3) * bits / rate_bps

    def compute(self, bits: Floats | float, cpu_hz: Floats) -> Floats:
        per_bit = self.scenario.kappa_j_per_cycle_hz2 * self.scenario.cycles_per_bit
        return self.weight * per_bit * bits * cpu_hz**2


class Objective:
    """A scenario's cost. Build it once, and call it on any snapshots and deployments."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._own = None if scenario.objective is None else UserObjective(scenario)
        self._freshness = None
        if scenario.freshness_weight:
            from dtmarl.objective.freshness import Freshness  # SciPy is slow to import

            self._freshness = Freshness(scenario)

    @property
    def parts(self) -> list[str]:
        """The fields of its `Cost` that are not `None`."""
        optional = {
            "missed": self.scenario.deadline_s,
            "freshness": self._freshness,
            "built_in": self._own,
        }
        return [each.name for each in fields(Cost) if optional.get(each.name, True) is not None]

    def __call__(self, snapshot: Snapshot, deployment: Deployment) -> Cost:
        scenario, joules = self.scenario, Joules(self.scenario)
        latency = Latency.of(scenario, snapshot, deployment)
        radio_s, compute_s = latency.radio.mean_latency_s(), latency.compute.mean_latency_s()
        backhaul_s = latency.mean_backhaul_s()
        hosts = deployment.hosts.sum(axis=1)
        operating = scenario.server_cost * hosts / snapshot.devices + scenario.twin_cost
        bits = latency.bits
        energy_j = joules.radio(bits, latency.rate_bps) + joules.compute(bits, latency.cpu_hz)
        mean_energy_j = energy_j.mean(axis=1)

        weight = scenario.latency_weight
        total = weight * (radio_s + backhaul_s + compute_s) + (1 - weight) * operating
        missed = freshness = built_in = None
        if scenario.energy_weight:
            total += scenario.energy_weight * mean_energy_j
        if scenario.deadline_s is not None:
            missed = (latency.of_devices_s > scenario.deadline_s).mean(axis=1)
            total += scenario.deadline_weight * missed
        if self._freshness:
            freshness = self._freshness(snapshot, deployment.access)
            total += scenario.freshness_weight * freshness
        if not np.isfinite(total).all() and self._own:
            raise UserError("the built-in cost is not finite; check the scenario's values")
        if self._own:
            built_in = total
            outcome = Outcome(built_in, operating, latency.of_devices_s, energy_j)
            total = self._own.cost(snapshot, deployment, outcome)
        return Cost(
            total,
            radio_s,
            backhaul_s,
            compute_s,
            operating,
            mean_energy_j,
            missed,
            freshness,
            built_in,
        )

    def total(self, snapshot: Snapshot, deployment: Deployment) -> Floats:
        return self(snapshot, deployment).total


def deployment_cost(scenario: Scenario, snapshot: Snapshot, deployment: Deployment) -> Cost:
    """The cost of feasible deployments. Every agent's reward is minus its `total`.

    Args:
        scenario: Gives the constants and the objective: its weights, or `scenario.objective`.
        snapshot: The slot in each of N episodes. It gives K and B.
        deployment: One deployment for each of the N slots.

    Returns:
        `total`, `latency_s`, `radio_s`, `backhaul_s`, `compute_s`, `operating` and `energy_j`,
        each (N,). `missed`, `freshness` and `built_in` are `None` unless the scenario has a
        `deadline_s`, a `freshness_weight` or an `objective`.

    Raises:
        UserError: The scenario's `objective` fails, or gives no finite cost for each slot.
    """
    return Objective(scenario)(snapshot, deployment)
