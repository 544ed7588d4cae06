import copy
import pickle

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from dtmarl import UserError, deployment_cost, parallel_env
from dtmarl.env.actions import JointAction, to_deployment
from dtmarl.network.simulator import Simulator
from dtmarl.policies.heuristics.simple import NearestPolicy, RandomPolicy


def idle(env):
    return {agent: np.zeros(env.action_space(agent).shape) for agent in env.agents}


@pytest.mark.parametrize("scenario", ["paper", "mobile"])
@pytest.mark.parametrize(("devices", "stations"), [(8, 3), (1, 1), (4, 1), (1, 4), (2, 5)])
def test_pettingzoos_api_and_seed_tests_pass(scenario, devices, stations):
    def make():
        return parallel_env(scenario, devices=devices, stations=stations, episode_slots=5)

    parallel_api_test(make(), num_cycles=10)
    parallel_seed_test(make, num_cycles=10)


@pytest.mark.parametrize("scenario", ["paper", "mobile"])
def test_rewards_equal_the_batched_simulators_episode_by_episode(scenario, play_slot):
    env = parallel_env(scenario, devices=9, stations=4, capacity=3)
    vectors = np.random.default_rng(0).uniform(-1, 1, (6, 3, 4, 19))
    simulator = Simulator.for_episodes(env.scenario, 7, range(3))
    capacity = simulator.snapshot.capacity
    costs = [
        play_slot(simulator, to_deployment(JointAction.from_vectors(slot), capacity)).total
        for slot in vectors
    ]
    for episode in range(3):
        env.reset(seed=None if episode else 7)
        for slot, cost in zip(vectors, costs, strict=True):
            rewards = env.step(dict(zip(env.agents, slot[episode], strict=True)))[1]
            assert rewards == dict.fromkeys(env.possible_agents, -cost[episode])


def test_observations_and_state_have_the_documented_layout():
    env = parallel_env("mobile", devices=4, stations=3)
    env.reset(seed=0)
    placed = RandomPolicy(0).decide(env.snapshot)
    cost = deployment_cost(env.scenario, env.snapshot, placed).total[0]
    observations, *_, infos = env.step(env.actions_for(placed))
    assert infos["station_0"]["cost"] == cost

    now, state = env.snapshot, env.state()
    expected = [
        *(now.station_xy_m / 1e3, now.cpu_hz / 1e10, now.capacity / 4, placed.hosts),
        np.bincount(placed.twin[0], minlength=3) / 4,
        *(now.device_xy_m / 1e3, now.history_bits / 1e7, now.update_bits / 1e7),
        *((placed.access + 1) / 3, (placed.twin + 1) / 3, now.rate_bps / 1e8),
    ]
    assert state == pytest.approx(np.concatenate(expected, axis=None), rel=1e-6)
    own = [[0, 1, 0], now.rate_bps[0, :, 1] / 1e8, placed.access == 1, placed.twin == 1, state]
    assert observations["station_1"] == pytest.approx(np.concatenate(own, axis=None), rel=1e-6)
    assert env.state_space.contains(state)
    assert env.observation_space("station_1").contains(observations["station_1"])


def test_an_episode_is_truncated_with_a_real_observation_and_then_refuses_steps():
    env = parallel_env(devices=3, stations=2, episode_slots=2)
    env.reset(seed=0)
    actions = idle(env)
    assert not any(env.step(actions)[3].values())
    observations, _, terminated, truncated, _ = env.step(actions)
    assert all(truncated.values()) and not any(terminated.values())
    assert observations["station_0"][2:5].all()
    with pytest.raises(UserError, match="call reset"):
        env.step(actions)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"station_1": np.full(7, np.nan)}, "station_1 .* NaN"),
        ({"station_1": np.zeros(6)}, r"station_1 has shape \(6,\), not \(7,\)"),
        ({"station_9": np.zeros(7)}, "station_9"),
    ],
)
def test_a_bad_action_is_refused_with_its_agent(change, message):
    env = parallel_env(devices=3, stations=2)
    env.reset(seed=0)
    with pytest.raises(UserError, match=message):
        env.step(idle(env) | change)


def test_a_render_shows_the_deployment_once_there_is_one():
    env = parallel_env("mobile", render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(env.actions_for(NearestPolicy().decide(env.snapshot)))
    after = env.render()
    assert before.dtype == np.uint8 and before.shape == after.shape and before.shape[2] == 3

    def coloured_pixels(image):
        return (np.ptp(image, axis=2) > 100).sum()

    assert coloured_pixels(after) > coloured_pixels(before) + 500


@pytest.mark.parametrize("was_reset", [False, True])
@pytest.mark.parametrize("copy_of", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_differ_unless_they_were_seeded(copy_of, was_reset):
    def are_alike(env):
        one, other = (copy_of(env).reset()[0]["station_0"] for _ in range(2))
        return np.array_equal(one, other)

    env = parallel_env(devices=4, stations=2)
    if was_reset:
        env.reset()
    assert not are_alike(env)
    env.reset(seed=1)
    assert are_alike(env)


@pytest.mark.parametrize("keys", [{}, {"deadline_s": 0.3, "freshness_weight": 0.1}])
def test_reset_gives_the_infos_that_step_gives(keys):
    env = parallel_env(devices=4, stations=2, **keys)
    first = env.reset(seed=0)[1]
    later = env.step(idle(env))[4]
    assert first == {agent: dict.fromkeys(info, 0.0) for agent, info in later.items()}
