import itertools
from dataclasses import replace

import numpy as np
import pytest

from dtmarl import Deployment, Snapshot, deployment_cost, load_scenario, make_policy
from dtmarl.network.simulator import Simulator
from dtmarl.policies.exact.episode import episode_bound


def episode(scenario, number, slots):
    simulator, seen = Simulator.for_episodes(scenario, 0, [number]), []
    for _ in range(slots):
        seen.append(simulator.snapshot)
        simulator.step(make_policy("nearest", scenario).decide(simulator.snapshot))
    return Snapshot.concatenate(seen)


def clairvoyant_optimum(scenario, slots):
    """Dynamic programming over all 8 placements of 3 twins on 2 stations."""
    places = np.array(list(itertools.product(range(2), repeat=3)))
    before, twin, access = places[np.indices((8, 8, 8)).reshape(3, -1)]
    every = Deployment((twin[..., None] == np.arange(2)).any(axis=1), access, twin)
    so_far = np.zeros(8)
    for slot in range(len(slots)):
        snapshot = replace(slots[slot].repeat(512), twin_at=before if slot else 0 * before - 1)
        cost = deployment_cost(scenario, snapshot, every).total.reshape(8, 8, 8).min(axis=2)
        so_far = (so_far[:, None] + cost).min(axis=0)
    return so_far.min() / len(slots)


@pytest.mark.parametrize("keys", [{}, {"energy_weight": 0.05}])
def test_the_bound_lies_between_free_migration_and_the_best_that_foresight_can_do(keys):
    scenario = load_scenario("mobile", devices=3, stations=2, slot_s=20, server_cost=0.2, **keys)
    exact, found = make_policy("exact", scenario), []
    for number in range(4):
        slots = episode(scenario, number, 10)
        free = replace(slots, history_bits=slots.history_bits * (np.arange(10) == 0)[:, None])
        simple = exact.decide(free).lower_bound.mean()
        bound, best = episode_bound(exact, scenario, slots), clairvoyant_optimum(scenario, slots)
        assert bound <= best * (1 + 1e-9)
        found.append([simple, bound, best])

    simple, bound, best = np.mean(found, axis=0)
    assert bound - simple > 0.3 * (best - simple)
