"""Trying a scenario's movement and objective out, so that a fault shows before a long job."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dtmarl.errors import UserError
from dtmarl.network.channel import make_channel
from dtmarl.network.deployment import Deployment
from dtmarl.network.movement import make_movement, trace_windows
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream, generator
from dtmarl.network.simulator import Simulator
from dtmarl.network.snapshot import NOWHERE, Snapshot
from dtmarl.objective.cost import Objective
from dtmarl.runtime.progress import warn

_USABLE_SHARE = 0.9  # of a trace's windows; a smaller share gets a warning


def check_episodes(scenario: Scenario, stream: Stream) -> None:
    """Raise a `UserError` now if a trace has no episodes for `stream`, or the movement fails."""
    if scenario.trace_file:
        share = trace_windows(scenario, stream).usable_share
        if share < _USABLE_SHARE:
            warn(
                f"only {share:.0%} of the windows in the trace's {stream.name.lower()} part hold "
                f"{scenario.devices} vehicles throughout; the episodes come from those"
            )
    elif scenario.mobility != "waypoint":
        start_xy_m = Simulator.for_episodes(scenario, 0, [0], stream).snapshot.device_xy_m
        make_movement(scenario, [generator(0, stream, 0)], start_xy_m).advance()


def check_code(scenario: Scenario, stream: Stream = Stream.EVALUATION) -> None:
    """Raise a `UserError` now if the scenario's channel, movement or objective is faulty."""
    make_channel(scenario)
    check_episodes(scenario, stream)
    check_objective(scenario)


def check_objective(scenario: Scenario) -> None:
    objective = Objective(scenario)
    if scenario.objective is None:
        return
    name = f"scenario.objective={scenario.objective}"
    snapshot, deployment = _samples(scenario)
    objective.total(replace(snapshot, twin_at=deployment.twin[::-1]), deployment)
    together = objective.total(snapshot, deployment)
    if not _are_alike(together, objective.total(snapshot, deployment)):
        raise UserError(
            f"{name} gave the same deployments another cost at its second call. It is called on "
            "many trial deployments in any order, so it may keep no state and draw no random "
            "numbers; a reward that does belongs in env.wrapper"
        )
    alone = [objective.total(snapshot[row], deployment[row])[0] for row in range(len(snapshot))]
    if not _are_alike(together, np.array(alone)):
        raise UserError(
            f"{name} gives a deployment another cost in a batch than alone. The first axis runs "
            "over unrelated slots: reduce with axis=1, as in outcome.latency_s.max(axis=1)"
        )


class Dynamics(NamedTuple):
    """What a slot's cost takes from earlier slots."""

    has_memory: bool
    reads_velocity: bool


def dynamics_of(scenario: Scenario) -> Dynamics:
    return Dynamics(has_memory(scenario), _reads_velocity(scenario))


def has_memory(scenario: Scenario) -> bool:
    """Whether a slot's cost depends on where the slot before it left the twins."""
    if scenario.actions_carry_over or scenario.objective is None:
        return scenario.actions_carry_over
    objective, (snapshot, deployment) = Objective(scenario), _samples(scenario)
    stayed, moved = (
        objective.total(
            replace(snapshot, twin_at=(deployment.twin + shift) % scenario.stations), deployment
        )
        for shift in (0, 1)
    )
    return not _are_alike(stayed, moved)


def _reads_velocity(scenario: Scenario) -> bool:
    """Whether a slot's cost depends on the devices' velocity, which is 0 in every first slot."""
    if scenario.objective is None:
        return False
    objective, (snapshot, deployment) = Objective(scenario), _samples(scenario)
    velocity_mps = generator(0, Stream.EXPLORATION).normal(0, 20, snapshot.device_xy_m.shape)
    moving = replace(snapshot, device_velocity_mps=velocity_mps)
    return not _are_alike(
        objective.total(moving, deployment), objective.total(snapshot, deployment)
    )


def tells_apart(scenario: Scenario, snapshot: Snapshot, deployment: Deployment) -> bool:
    """Whether the objective depends on identities or absolute positions. The test renumbers devices
    and stations and rotates the map by 180 degrees, which changes no distance and no rate."""
    if scenario.objective is None:
        return False
    area_m = np.array([scenario.area_width_m, scenario.area_height_m])
    changed = {}
    for name, array in (snapshot.arrays() | deployment.arrays()).items():
        array = np.roll(array, 1, (1, 2) if name == "rate_bps" else 1)
        if name in ("access", "twin", "twin_at"):
            array = np.where(array == NOWHERE, NOWHERE, (array + 1) % scenario.stations)
        elif name.endswith("xy_m"):
            array = area_m - array
        changed[name] = -array if "velocity" in name else array
    rotated = Deployment(*map(changed.pop, ("hosts", "access", "twin")))
    cost = Objective(scenario).total
    return not _are_alike(cost(snapshot, deployment), cost(Snapshot(**changed), rotated))


def _samples(scenario: Scenario) -> tuple[Snapshot, Deployment]:
    """First slots, with feasible deployments on the best links. Their number is neither K nor B,
    or an answer along the wrong axis could have the right shape."""
    count = min({4, 5, 6} - {scenario.devices, scenario.stations})
    # Not on a trace, which need not have a training part.
    plain = scenario.model_copy(update={"trace_file": None})
    snapshot = Simulator.for_episodes(plain, 0, range(count), Stream.TRAINING).snapshot
    rng, stations = generator(0, Stream.EXPLORATION), np.arange(scenario.stations)
    seats = np.repeat(stations, np.minimum(scenario.capacities, scenario.devices))
    twin = np.array([rng.choice(seats, scenario.devices, replace=False) for _ in range(count)])
    hosts = (twin[..., None] == stations).any(axis=1)
    return snapshot, Deployment(hosts, snapshot.rate_bps.argmax(axis=2), twin)


def _are_alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Up to the rounding of single precision, in which an objective may compute."""
    return bool(np.allclose(one, other, rtol=0, atol=1e-6 * np.abs(one).max()))
