"""The shared system state, and each agent's view of it, as flat vectors of values near 1."""

import numpy as np
from numpy.typing import NDArray

from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import NOWHERE, Snapshot

Vectors = NDArray[np.float32]

# Fixed units keep a value's meaning the same in every scenario.
_KM = 1e3
_CPU_UNIT_HZ = 1e10
_DATA_UNIT_BITS = 1e7
_RATE_UNIT_BPS = 1e8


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
    stations = snapshot.stations
    twins = (previous.twin[..., None] == np.arange(stations)).sum(axis=1)
    parts = [
        snapshot.station_xy_m / _KM,
        snapshot.cpu_hz / _CPU_UNIT_HZ,
        snapshot.capacity / snapshot.devices,
        previous.hosts,
        twins / snapshot.devices,
        snapshot.device_xy_m / _KM,
        snapshot.history_bits / _DATA_UNIT_BITS,
        snapshot.update_bits / _DATA_UNIT_BITS,
        (previous.access + 1) / stations,
        (previous.twin + 1) / stations,
        snapshot.rate_bps / _RATE_UNIT_BPS,
    ]
    flat = [part.reshape(len(snapshot), -1) for part in parts]
    return np.concatenate(flat, axis=1, dtype=np.float32)


def observations(snapshot: Snapshot, previous: Deployment) -> Vectors:
    """(N, B, observation_size): who the agent is, its rates, devices and twins, then the state."""
    episodes, stations = len(snapshot), snapshot.stations
    station = np.arange(stations)[:, None]
    state = system_state(snapshot, previous)
    parts = [
        np.broadcast_to(station == station.T, (episodes, stations, stations)),
        snapshot.rate_bps.transpose(0, 2, 1) / _RATE_UNIT_BPS,
        previous.access[:, None] == station,
        previous.twin[:, None] == station,
        np.broadcast_to(state[:, None], (episodes, stations, state.shape[1])),
    ]
    return np.concatenate(parts, axis=2, dtype=np.float32)
