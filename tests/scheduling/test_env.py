from functools import partial
from itertools import islice

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

import dtmarl
from dtmarl.aoci.solvers.solve import solve
from dtmarl.network.interference import survival
from dtmarl.network.seeding import Stream
from dtmarl.scheduling import coordinated
from dtmarl.scheduling.env import Episodes
from dtmarl.scheduling.schedulers import mean_costs
from dtmarl.scheduling.uplink import Uplink

SMALL = {"devices": 9, "stations": 3, "episode_slots": 40}
STILL = {"speed_min_mps": 0, "speed_max_mps": 0}


def episodes_of(env, count, **keys):
    return Episodes(env.game, [(0, Stream.VALIDATION, each) for each in range(count)], **keys)


@pytest.mark.parametrize("keys", [{}, {"interference": True, "power_dbm": [13, 23]}])
def test_it_passes_pettingzoos_api_and_seed_tests(keys):
    make = partial(dtmarl.scheduling_env, **SMALL, **keys)
    parallel_api_test(make(), num_cycles=50)
    parallel_seed_test(make, num_cycles=50)
    env = make()
    seen, _ = env.reset(seed=0)
    assert all(env.observation_space(agent).contains(seen[agent]) for agent in env.agents)
    assert env.state_space.contains(env.state())


def test_the_spaces_do_not_depend_on_the_size_of_the_network():
    small, large = (dtmarl.scheduling_env(devices=k, stations=b) for k, b in ((3, 2), (200, 30)))

    assert small.observation_space("station_0") == large.observation_space("station_7")
    assert small.action_space("station_0") == large.action_space("station_7")


def test_a_device_alone_has_the_solvers_cost_under_the_solvers_policy():
    keys = {"devices": 1, "stations": 1, "omega": 0.5, "source_change": 0.2, "max_aoci": 40}
    env = dtmarl.scheduling_env(**keys, **STILL, max_aoi=40, transmit_power_dbm=33)
    episodes = episodes_of(env, 50)
    p_s = episodes.uplink.slot().p_s[:, 0]
    solution, costs = solve(episodes.uplink.rules.model, p_s, 6), []
    for _ in range(1200):
        episodes.observe()
        state = (each[:, 0] for each in episodes.uplink.slot().state)
        sends = solution.gain[*state, np.arange(50)] > 0
        costs.append(episodes.cost(episodes.step(sends[:, None].astype(int))))

    assert np.mean(costs[100:]) == pytest.approx(solution.average_cost.mean(), rel=0.02)


def test_the_environment_plays_the_runs_of_simulate(tmp_path):
    keys = {"interference": True, "power_dbm": [13, 20]}
    env = dtmarl.scheduling_env(**SMALL, **keys, episodes="evaluation", places=9)
    (tmp_path / "mine.py").write_text(
        "class Lowest:\n"
        "    def __init__(self, scenario): pass\n"
        "    def schedule(self, slot):\n"
        "        device = slot.best((slot.number + 0 * slot.access) % 2)\n"
        "        return device, 13 + 0 * device\n"
    )
    own = {"policy": "nearest", "schedulers": [f"{tmp_path}/mine.py:Lowest"], "warmup_slots": 0}
    row = dtmarl.simulate(scenario=SMALL, **keys, **own, runs=2, seed=4, out=tmp_path / "a").summary

    found = []
    for seed in (4, None):
        _, infos = env.reset(seed=seed)
        for slot in range(40):
            lowest = {a: np.where(x["devices"] < 0, 99, x["devices"]) for a, x in infos.items()}
            actions = {a: (1 + 2 * x.argmin()) * (slot % 2) for a, x in lowest.items()}
            _, rewards, _, truncated, infos = env.step(actions)
            found.append(infos["station_0"] | {"total_cost": -rewards["station_1"]})
        assert all(truncated.values())
    for name in ("total_cost", "aoci", "update_rate", "energy_j", "twin_aoci"):
        assert np.mean([each[name] for each in found]) == pytest.approx(row[name][0]), name
    assert row.energy_j[0] == pytest.approx(row.update_rate[0] * 10**1.3 / 1000 * 0.01)


def test_the_aoci_at_the_twin_adds_the_backhaul_and_the_processing():
    env = dtmarl.scheduling_env(**SMALL, placement="greedy", episodes="evaluation")
    env.reset(seed=0)
    infos = env.step(dict.fromkeys(env.agents, 0))[4]["station_0"]

    placing = dtmarl.parallel_env(**SMALL)
    placing.reset(seed=0)
    x = placing.snapshot
    chosen = dtmarl.make_policy("greedy", env.scenario).decide(x)
    hop_m = np.hypot(*(x.station_xy_m[0, chosen.access[0]] - x.station_xy_m[0, chosen.twin[0]]).T)
    delay_s = x.update_bits[0] * (5e-11 * hop_m + 50 / x.cpu_hz[0, chosen.twin[0]])
    assert hop_m.any()
    assert infos["twin_aoci"] == pytest.approx(1 + delay_s.mean() / 0.01)


@pytest.mark.parametrize("places", [1, 3])
def test_every_device_of_a_crowded_station_gets_a_place_in_turn(places):
    env = dtmarl.scheduling_env(devices=30, stations=1, places=places)
    offered = [env.reset(seed=0)[1]["station_0"]["devices"]]
    offered += [env.step({"station_0": 0})[4]["station_0"]["devices"] for _ in range(89)]

    assert all(len(set(each)) == places for each in offered)
    for first in range(0, 90, 30):
        assert set(np.concatenate(offered[first : first + 30])) == set(range(30))


def test_an_empty_place_is_masked_and_idles_and_other_actions_are_refused():
    env = dtmarl.scheduling_env(devices=2, stations=1)
    seen, _ = env.reset(seed=0)

    assert seen["station_0"]["action_mask"].tolist() == [1, 1, 1, 0, 0, 0, 0, 0, 0]
    assert env.step({"station_0": 5})[4]["station_0"]["update_rate"] == 0
    assert env.step({"station_0": 2})[4]["station_0"]["update_rate"] == 0.5
    for action in (9, -1, 0.5, [1, 2]):
        with pytest.raises(dtmarl.UserError, match="action of station_0"):
            env.step({"station_0": action})


def test_without_interference_a_station_observes_nothing_of_the_other_cells():
    def seen_by_the_first(interference, others):
        env = dtmarl.scheduling_env(**SMALL, interference=interference)
        env.reset(seed=1)
        actions = dict.fromkeys(env.agents, others) | {"station_0": 0}
        return [env.step(actions)[0]["station_0"]["observation"] for _ in range(20)]

    assert np.array_equal(seen_by_the_first(False, 0), seen_by_the_first(False, 1))
    assert not np.array_equal(seen_by_the_first(True, 0), seen_by_the_first(True, 1))


def test_dead_links_and_a_still_source_leave_the_observations_finite():
    keys = {"update_max_bits": 1e9, "source_change": 0.0, "interference": True}
    for own in (keys, keys | {"source_change": 1.0}):
        env = dtmarl.scheduling_env(**SMALL, **own)
        env.reset(seed=0)
        for _ in range(10):
            env.step(dict.fromkeys(env.agents, 1))
            assert np.isfinite(env.state()).all()


def test_the_scenarios_update_keys_apply_without_a_warning(capsys):
    env = dtmarl.scheduling_env(devices=1, stations=1, omega=2, C=5)
    env.reset(seed=0)

    assert env.step({"station_0": 1})[1] == {"station_0": -11}
    assert not capsys.readouterr().err


@pytest.mark.parametrize("power_dbm", [None, [13, 23]])
def test_central_stops_when_no_further_sender_would_gain(power_dbm):
    env = dtmarl.scheduling_env(devices=20, stations=6, interference=True, power_dbm=power_dbm)
    episodes, tuning = episodes_of(env, 20), coordinated.Tuning(0.6, 50)
    for _ in range(15):
        episodes.observe()
        episodes.step(np.zeros((20, 6), int))
    slot = episodes.uplink.slot()

    polls = coordinated.central(tuning, slot)

    value, runs = coordinated.values(slot, 0.6, slot.power_dbm), np.arange(20)[:, None]
    own = value[runs, polls.device, np.searchsorted(slot.power_dbm, polls.power_dbm)]
    suffered, harm = slot.radio.coupling(polls, own, slot.power_dbm)
    net_gain = (value * survival(suffered) - harm.sum(axis=3) - 50).max(axis=2)
    is_idle = (polls.device == -1)[runs, slot.access]
    assert 0.1 < is_idle.mean() < 0.9
    assert net_gain[is_idle].max() < 1e-9


def test_tuning_finds_settings_that_beat_the_true_price_and_coordination_beats_those():
    env = dtmarl.scheduling_env(devices=15, stations=4, interference=True)
    addresses = [(0, Stream.VALIDATION, each) for each in range(8)]
    radios = list(islice(episodes_of(env, 8)._radios(addresses), 100))
    begin = partial(Uplink, env.game.rules, radios, addresses, warmup_slots=30)

    tuned = coordinated.tune("index_tuned", 12, begin, 100)

    players = [partial(coordinated.index_tuned, x) for x in (coordinated.Tuning(1, 12), tuned)]
    players += [partial(each, coordinated.Tuning(0.6, 15)) for each in coordinated.TUNED.values()]
    untuned, index_tuned, _, best_response, central = mean_costs(begin(5), players, 100)
    assert central < best_response < index_tuned < 0.9 * untuned
