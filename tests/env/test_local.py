import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from dtmarl import UserError, make_policy, parallel_env


def local_env(scenario="paper", **keys):
    return parallel_env(scenario, observation="local", **keys)


@pytest.mark.parametrize("scenario", ["paper", "mobile"])
@pytest.mark.parametrize(("devices", "stations"), [(20, 9), (1, 1), (1, 8)])
def test_pettingzoos_api_and_seed_tests_pass(scenario, devices, stations):
    def make():
        return local_env(scenario, devices=devices, stations=stations, episode_slots=4, heard=5)

    parallel_api_test(make(), num_cycles=6)
    parallel_seed_test(make, num_cycles=6)


def test_the_spaces_do_not_grow_with_the_network():
    small, large = local_env(devices=5, stations=2), local_env(devices=3000, stations=600)
    seen = large.reset(seed=0)[0]["station_599"]
    assert small.observation_space("station_0").contains(seen)
    assert small.action_space("station_0") == large.action_space("station_599")


def test_an_observation_has_the_documented_layout():
    env = local_env(devices=6, stations=4, reports=1, neighbours=1, heard=6)
    seen, now = env.reset(seed=3)[0], env.snapshot
    sites, devices = now.station_xy_m[0], now.device_xy_m[0]
    distance = np.linalg.norm(devices[:, None] - sites, axis=2)
    b = np.bincount(distance.argmin(1)).argmax()
    own = sorted(np.flatnonzero(distance.argmin(1) == b), key=lambda k: distance[k, b])
    other = np.argsort(np.linalg.norm(sites - sites[b], axis=1))[1]

    def server(b):
        return [now.cpu_hz[0, b] / 1e10, now.capacity[0, b] / 10, 0, 0]

    expected = [*server(b), 1, *(sites[other] - sites[b]) / 1e3, *server(other)]
    for k in own:
        sizes = now.history_bits[0, k] / 1e7, now.update_bits[0, k] / 1e7
        expected += [1, *(devices[k] - sites[b]) / 1e3, 0, 0, now.rate_bps[0, k, b] / 1e8, *sizes]
        expected += [1, 0, 0]
    expected += [0] * 11 * (6 - len(own))
    assert seen[f"station_{b}"] == pytest.approx(expected, rel=1e-6)


def test_a_bid_goes_to_the_device_in_its_place():
    env = local_env(devices=7, stations=3, heard=8, capacity=7)
    env.reset(seed=0)
    actions = {agent: np.r_[1.0, np.zeros(16)] for agent in env.agents}
    actions["station_2"][1 + 4] = actions["station_1"][1 + 8 + 2] = 1
    connected, hosted = env.heard[2, 4], env.heard[1, 2]
    env.step(actions)
    played = env.last_slot.deployment
    assert played.access[0].tolist() == [2 * (k == connected) for k in range(7)]
    assert played.twin[0].tolist() == [1 * (k == hosted) for k in range(7)]


def test_a_device_that_no_station_has_a_place_for_goes_to_its_nearest():
    env = local_env(devices=30, stations=3, heard=1)
    env.reset(seed=0)
    unheard = np.setdiff1d(range(30), env.heard)
    env.step({agent: np.ones(3) for agent in env.agents})
    slot = env.last_slot
    away = slot.snapshot.device_xy_m[0, unheard, None] - slot.snapshot.station_xy_m[0]
    assert (slot.deployment.access[0, unheard] == np.linalg.norm(away, axis=2).argmin(1)).all()


def test_what_cannot_work_is_refused_by_name():
    with pytest.raises(UserError, match='reports applies only with observation="local"'):
        parallel_env(reports=3)
    with pytest.raises(UserError, match="did you mean local"):
        parallel_env(observation="locl")
    env = local_env(devices=4, stations=2)
    env.reset()
    with pytest.raises(UserError, match="a deployment cannot be played"):
        env.actions_for(make_policy("nearest", env.scenario).decide(env.snapshot))
