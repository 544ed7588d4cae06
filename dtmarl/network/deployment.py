"""What a placement policy decides for one slot."""

from dataclasses import dataclass

import numpy as np

from dtmarl.errors import UserError
from dtmarl.network.batch import Batch, Bools, Floats, Ints, sum_by_station
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Deployment(Batch):
    """A policy's decision for each of N slots, with K devices and B stations counted from 0.

    It is feasible if every twin is on a host, and no host holds more twins than its capacity.

    Attributes:
        hosts: (N, B) booleans: the stations that run a server, the paper's placement pl.
        access: (N, K) integers: a(k), the station that each device transmits to.
        twin: (N, K) integers: m(k), the host of each twin. The paper's v[k, m] is 1 for this m.
    """

    hosts: Bools
    access: Ints
    twin: Ints

    def __post_init__(self) -> None:
        for name, dtype in ("hosts", np.bool_), ("access", np.int64), ("twin", np.int64):
            self._convert(name, dtype, 2)
        episodes = max(len(self.hosts), len(self.access), len(self.twin))
        self._fit("hosts", (episodes, self.hosts.shape[-1]), "access and twin")
        self._fit("twin", (episodes, self.twin.shape[-1]), "hosts and access")
        self._fit("access", self.twin.shape, "twin")


@dataclass(frozen=True, eq=False)
class BoundedDeployment(Deployment):
    """A deployment with a proven lower bound on its slot's cost, as `exact` returns."""

    lower_bound: Floats  # (N,), no deployment of that snapshot costs less
    energy_weight: Floats  # (N,), in the objective that is bounded, which has no further term

    def bounds(self, scenario: Scenario) -> bool:
        """Whether that is the scenario's objective: a user's policy may solve another one."""
        has_no_other = scenario.terms.keys() <= {"energy_weight"}
        return has_no_other and bool((self.energy_weight == scenario.energy_weight).all())


@dataclass(frozen=True, eq=False)
class LocalDeployment(Deployment):
    """A deployment that stations reached by message passing, with its statistics, each (N,)."""

    sent_bytes: Floats  # by one station, on average
    forced_hosts: Floats  # stations with a negative score that the feasibility projection opened
    forced_twins: Floats  # twins that it did not place at their highest bidder


def check_capacity(capacity: Ints, devices: int) -> None:
    """Raise a `UserError` if some episode's servers (N, B) cannot hold all twins."""
    if (seats := capacity.sum(axis=1).min()) < devices:
        raise UserError(f"too little capacity: {seats} seats in total for {devices} twins")


def check_feasible(deployment: Deployment, snapshot: Snapshot) -> None:
    """Raise a `UserError` that names the first rule `deployment` breaks."""
    if not isinstance(deployment, Deployment):
        raise UserError(f"a policy must return a Deployment, not {type(deployment).__name__}")
    episodes, devices, stations = snapshot.rate_bps.shape
    for name, size in ("hosts", stations), ("access", devices), ("twin", devices):
        if (array := getattr(deployment, name)).shape != (episodes, size):
            raise UserError(f"a deployment's {name} must be a ({episodes}, {size}) array")
        if name != "hosts" and (array.min() < 0 or array.max() >= stations):
            raise UserError(f"a deployment's {name} must name stations from 0 to {stations - 1}")
    twins = sum_by_station(deployment.twin, stations)
    for broken, rule in (
        ((twins > 0) & ~deployment.hosts, "holds twins but is not a host"),
        (twins > snapshot.capacity, "holds more twins than its capacity"),
    ):
        if broken.any():
            raise UserError(f"infeasible deployment: station {np.argwhere(broken)[0, 1]} {rule}")
