"""The two baselines of papers on migration: move no twin, or move any as if that were free."""

from dataclasses import replace

import numpy as np

from dtmarl.network.batch import sum_by_station
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import NOWHERE, Snapshot
from dtmarl.policies.heuristics.greedy import GreedyPolicy
from dtmarl.policies.heuristics.local_search import reconnected


class NeverMigratePolicy:
    """Twins stay where they are, and only the access stations are chosen again.

    `greedy` decides if a twin is not built yet, or if its host has lost the room for it.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def decide(self, snapshot: Snapshot) -> Deployment:
        twins = sum_by_station(np.maximum(snapshot.twin_at, 0), snapshot.stations)
        stays = (snapshot.twin_at != NOWHERE).all(axis=1) & (twins <= snapshot.capacity).all(axis=1)
        kept = Deployment(twins > 0, snapshot.rate_bps.argmax(axis=2), snapshot.twin_at)
        parts = []
        if stays.any():
            parts.append(reconnected(self._scenario, snapshot[stays], kept[stays]))
        if not stays.all():
            parts.append(GreedyPolicy(self._scenario).decide(snapshot[~stays]))
        return Deployment.concatenate(parts)[np.argsort(np.argsort(~stays, kind="stable"))]


class AlwaysMigratePolicy:
    """`greedy`, as if rebuilding a twin cost nothing."""

    def __init__(self, scenario: Scenario) -> None:
        self._greedy = GreedyPolicy(scenario)

    def decide(self, snapshot: Snapshot) -> Deployment:
        return self._greedy.decide(replace(snapshot, history_bits=0 * snapshot.history_bits))
