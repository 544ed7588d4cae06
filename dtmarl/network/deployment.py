"""What a placement policy decides for one slot."""

from dataclasses import dataclass

import numpy as np

from dtmarl.errors import UserError
from dtmarl.network.batch import Batch, Bools, Floats, Ints, sum_by_station
from dtmarl.network.snapshot import Snapshot


@dataclass(frozen=True, eq=False)
class Deployment(Batch):
    """A deployment for each of N snapshots."""

    hosts: Bools  # (N, B), the stations that run a server
    access: Ints  # (N, K), a(k): the station each device talks to
    twin: Ints  # (N, K), m(k): the host of each device's twin


@dataclass(frozen=True, eq=False)
class BoundedDeployment(Deployment):
    """A deployment that comes with a proof of how good it is."""

    lower_bound: Floats  # (N,), no deployment of that snapshot costs less


def check_capacity(capacity: Ints, devices: int) -> None:
    """Raise a `UserError` if some episode's servers (N, B) cannot hold all twins."""
    if (seats := capacity.sum(axis=1).min()) < devices:
        raise UserError(f"too little capacity: {seats} seats in total for {devices} twins")


def check_feasible(deployment: Deployment, snapshot: Snapshot) -> None:
    """Raise a `UserError` that names the first rule `deployment` breaks."""
    if not isinstance(deployment, Deployment):
        raise UserError(f"a policy must return a Deployment, not {type(deployment).__name__}")
    episodes, devices, stations = snapshot.rate_bps.shape
    for name, size, kinds in (
        ("hosts", stations, "b"),
        ("access", devices, "i"),
        ("twin", devices, "i"),
    ):
        array = getattr(deployment, name)
        if (
            not isinstance(array, np.ndarray)
            or array.shape != (episodes, size)
            or array.dtype.kind != kinds
        ):
            wanted = "booleans" if kinds == "b" else "integers"
            raise UserError(
                f"a deployment's {name} must be a ({episodes}, {size}) array of {wanted}"
            )
        if kinds == "i" and (array.min() < 0 or array.max() >= stations):
            raise UserError(f"a deployment's {name} must name stations from 0 to {stations - 1}")
    twins = sum_by_station(deployment.twin, stations)
    for broken, rule in (
        ((twins > 0) & ~deployment.hosts, "holds twins but is not a host"),
        (twins > snapshot.capacity, "holds more twins than its capacity"),
    ):
        if broken.any():
            raise UserError(f"infeasible deployment: station {np.argwhere(broken)[0, 1]} {rule}")
