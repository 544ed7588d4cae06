"""The shared system state, and each agent's view of it, as flat vectors of values near 1."""

import numpy as np
from numpy.typing import NDArray

from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import NOWHERE, Snapshot

Vectors = NDArray[np.float32]

# Fixed units keep a value's meaning the same in every scenario.
KM = 1e3
CPU_UNIT_HZ = 1e10
DATA_UNIT_BITS = 1e7
RATE_UNIT_BPS = 1e8


def state_size(scenario: Scenario) -> int:
    return scenario.devices * scenario.stations + 6 * scenario.devices + 6 * scenario.stations


def observation_size(scenario: Scenario) -> int:
    return scenario.stations + 3 * scenario.devices + state_size(scenario)


def no_deployment(snapshot: Snapshot) -> Deployment:
    """What stands in for the previous deployment where only `twin_at` is known."""
    hosts = (snapshot.twin_at[..., None] == np.arange(snapshot.stations)).any(axis=1)
    return Deployment(hosts, np.full_like(snapshot.twin_at, NOWHERE), snapshot.twin_at)


def system_state(snapshot: Snapshot, previous: Deployment) -> Vectors:
    """(N, state_size), in the order that docs/model.md lists."""
    episodes, devices, stations = snapshot.rate_bps.shape
    twins = (previous.twin[..., None] == np.arange(stations)).sum(axis=1)
    parts = [
        snapshot.station_xy_m / KM,
        snapshot.cpu_hz / CPU_UNIT_HZ,
        snapshot.capacity / devices,
        previous.hosts,
        twins / devices,
        snapshot.device_xy_m / KM,
        snapshot.history_bits / DATA_UNIT_BITS,
        snapshot.update_bits / DATA_UNIT_BITS,
        (previous.access + 1) / stations,
        (previous.twin + 1) / stations,
        snapshot.rate_bps / RATE_UNIT_BPS,
    ]
    flat = [part.reshape(episodes, -1) for part in parts]
    return np.concatenate(flat, axis=1, dtype=np.float32)


def observations(snapshot: Snapshot, previous: Deployment) -> Vectors:
    """(N, B, observation_size): who the agent is, its rates, devices and twins, then the state."""
    episodes, devices, stations = snapshot.rate_bps.shape
    station = np.arange(stations)[:, None]
    state = system_state(snapshot, previous)
    own = stations + 3 * devices
    views = np.empty((episodes, stations, own + state.shape[1]), np.float32)
    views[..., :stations] = station == station.T
    views[..., stations : own - 2 * devices] = snapshot.rate_bps.transpose(0, 2, 1) / RATE_UNIT_BPS
    views[..., own - 2 * devices : own - devices] = previous.access[:, None] == station
    views[..., own - devices : own] = previous.twin[:, None] == station
    views[..., own:] = state[:, None]
    return views


def snapshot_in(seen: Vectors, scenario: Scenario) -> Snapshot:
    """The snapshots that agents' observations (N, observation_size) show, in single precision."""
    devices, stations = scenario.devices, scenario.stations
    state = seen[:, stations + 3 * devices :].astype(float)
    sizes = [2 * stations, *[stations] * 4, 2 * devices, *[devices] * 4]
    station_xy, cpu, capacity, _, _, device_xy, history, update, _, twin, rate = np.split(
        state, np.cumsum(sizes), axis=1
    )
    return Snapshot.unchecked(  # a wrapper's noise may have made a size negative
        station_xy_m=station_xy.reshape(-1, stations, 2) * KM,
        cpu_hz=cpu * CPU_UNIT_HZ,
        capacity=np.rint(capacity * devices).astype(np.int64),
        device_xy_m=device_xy.reshape(-1, devices, 2) * KM,
        history_bits=history * DATA_UNIT_BITS,
        update_bits=update * DATA_UNIT_BITS,
        rate_bps=rate.reshape(-1, devices, stations) * RATE_UNIT_BPS,
        twin_at=np.rint(twin * stations).astype(np.int64) - 1,
        device_velocity_mps=None,
    )
