"""The paper's two baselines (Section V). Each station that ends up with a twin is a host."""

import hashlib

import numpy as np

from dtmarl.env.actions import seat_twins
from dtmarl.network.batch import Floats, sum_by_station
from dtmarl.network.deployment import Deployment, check_capacity
from dtmarl.network.geometry import distances_m
from dtmarl.network.seeding import Stream, generator
from dtmarl.network.snapshot import Snapshot


class NearestPolicy:
    """Device and twin go to the nearest station; if it is full, the twin to the next nearest."""

    def decide(self, snapshot: Snapshot) -> Deployment:
        closeness = -distances_m(snapshot.device_xy_m, snapshot.station_xy_m)
        return _deploy(snapshot, closeness, closeness)


class RandomPolicy:
    """Each device talks to a random station, and its twin goes to a random one with room."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def decide(self, snapshot: Snapshot) -> Deployment:
        bids = np.array([self._draw(snapshot, episode) for episode in range(len(snapshot))])
        return _deploy(snapshot, bids[:, 0], bids[:, 1])

    def _draw(self, snapshot: Snapshot, episode: int) -> Floats:
        rng = generator_for(snapshot, episode, self._seed)
        return rng.random((2, snapshot.devices, snapshot.stations))


def generator_for(snapshot: Snapshot, episode: int, seed: int) -> np.random.Generator:
    """Seeded by the snapshot itself, so neither batching nor earlier calls change a decision."""
    digest = hashlib.blake2b(digest_size=8)
    for name, array in snapshot.arrays().items():
        if name != "device_velocity_mps":
            # Single precision hides the last bits, in which maths libraries differ.
            digest.update(array[episode].astype("<f4").tobytes())
    return generator(seed, Stream.POLICY, int.from_bytes(digest.digest()))


def _deploy(snapshot: Snapshot, access_bid: Floats, twin_bid: Floats) -> Deployment:
    check_capacity(snapshot.capacity, snapshot.devices)
    twin = seat_twins(twin_bid, snapshot.capacity)
    hosts = sum_by_station(twin, snapshot.stations) > 0
    return Deployment(hosts, access_bid.argmax(axis=2), twin)
