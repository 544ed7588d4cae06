import pickle

import numpy as np
import pytest
import torch

from dtmarl import load_scenario, make_policy
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.actors.traced import TracedActor
from dtmarl.network.simulator import Simulator
from dtmarl.policies.heuristics.simple import NearestPolicy


def second_slot(name, devices, stations):
    scenario = load_scenario(name, devices=devices, stations=stations)
    simulator = Simulator.for_episodes(scenario, 0, [0])
    simulator.step(NearestPolicy().decide(simulator.snapshot))
    return simulator.snapshot


@pytest.mark.parametrize(("name", "traced_at"), [("paper", (1, 1)), ("mobile", (12, 4))])
def test_a_trace_gives_the_actors_own_bits_at_every_size(name, traced_at, monkeypatch):
    scenario, actor = load_scenario(name), make_policy("pretrained", load_scenario()).network
    snapshots = [second_slot(name, *size) for size in ((1, 4), (7, 1), (3, 8), (50, 10))]
    traced, first = TracedActor(actor, scenario), second_slot(name, *traced_at)
    with torch.inference_mode():
        expected = [actor.act(scenario, each) for each in snapshots]
        for _ in range(10):
            traced(first)
        monkeypatch.delattr(Actor, "choose")  # from here on, only the trace can answer

        for snapshot, action in zip(snapshots, expected, strict=True):
            np.testing.assert_array_equal(traced(snapshot).to_vectors(), action.to_vectors())


def test_a_policy_can_be_sent_to_a_worker_after_it_was_traced():
    policy, snapshot = make_policy("pretrained", load_scenario()), second_slot("paper", 20, 5)
    decided = [policy.decide(snapshot) for _ in range(10)]

    copied = pickle.loads(pickle.dumps(policy)).decide(snapshot)

    for name, array in vars(copied).items():
        np.testing.assert_array_equal(array, getattr(decided[-1], name))
