import warnings

import gymnasium.utils.env_checker
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pettingzoo.test import parallel_api_test, parallel_seed_test

import dtmarl
from dtmarl.env import prices
from dtmarl.env.actions import open_hosts, seat_twins
from dtmarl.env.price_observations import price_observations
from dtmarl.network.deployment import check_feasible
from dtmarl.network.simulator import Simulator

KINDS = [(s, a) for s in ("paper", "mobile") for a in ("prices", "discrete")]


def second_slots(scenario, count):
    simulator = Simulator.for_episodes(scenario, 3, range(count))
    simulator.step(dtmarl.make_policy("random", scenario).decide(simulator.snapshot))
    return simulator.snapshot


def by_the_formula(scenario, s, values):
    """docs/prices.md, with every one of the K x B x B routes."""
    hosts = open_hosts(values[None, :, 0], s.capacity, s.devices)[0]
    rate, cpu, c = s.rate_bps[0], s.cpu_hz[0], scenario.cycles_per_bit
    staying = s.update_bits[0] + s.history_bits[0] * (scenario.rebuild == "every_slot")
    payload = np.tile(staying[:, None], s.stations)
    if scenario.rebuild == "on_move":
        moves = s.twin_at[0][:, None] != np.arange(s.stations)
        payload += moves * s.history_bits[0][:, None] * ((1 + values[:, 3]) / 2) ** 2
    p = 2 * np.sqrt(staying[:, None] / rate).min(1).sum() / s.stations * np.exp(0.4 * values[:, 1])
    q = 2 * np.sqrt(c * staying).sum() * np.sqrt(cpu) / cpu[hosts].sum() * np.exp(values[:, 2] / 4)
    distance = np.linalg.norm(s.station_xy_m[0][:, None] - s.station_xy_m[0], axis=2)
    route = (
        p[:, None] * np.sqrt(payload[:, None] / rate[..., None])
        + (q * np.sqrt(c * payload / cpu))[:, None]
        + scenario.backhaul_s_per_bit_m * payload[:, None] * distance
    )
    access = np.where(hosts, route, np.inf).min(2).argmin(1)
    twin = seat_twins(-route[np.arange(s.devices), access][None], s.capacity * hosts)[0]
    return hosts, access, twin


@pytest.mark.parametrize("name", ["paper", "mobile"])
@pytest.mark.parametrize(("devices", "stations"), [(1, 1), (20, 5), (60, 25)])
def test_devices_take_their_cheapest_routes(name, devices, stations):
    scenario = dtmarl.load_scenario(name, devices=devices, stations=stations)
    snapshot = second_slots(scenario, 20)
    values = np.random.default_rng(0).uniform(-1, 1, (20, stations, 3 + (name == "mobile")))

    found = prices.to_deployment(scenario, snapshot, values)

    for n in range(20):
        expected = by_the_formula(scenario, snapshot[n], values[n])
        assert all(map(np.array_equal, (found.hosts[n], found.access[n], found.twin[n]), expected))


@settings(max_examples=150)
@given(st.data(), st.sampled_from(KINDS), st.integers(1, 12), st.integers(1, 6), st.floats(1, 3))
def test_any_action_gives_a_feasible_deployment(data, kind, devices, stations, capacity_factor):
    size = {"devices": devices, "stations": stations, "capacity_factor": capacity_factor}
    env = dtmarl.parallel_env(kind[0], actions=kind[1], **size)
    env.reset(seed=data.draw(st.integers(0, 99)))
    space = env.action_space("station_0")
    is_discrete, values = kind[1] == "discrete", st.floats(-1, 1, width=32)
    actions = (
        st.integers(0, space.n - 1) if is_discrete else arrays("f", space.shape, elements=values)
    )
    for _ in range(2):
        seen, *_ = env.step({agent: data.draw(actions) for agent in env.agents})

        check_feasible(env.last_slot.deployment, env.last_slot.snapshot)
        assert all(env.observation_space(a).contains(each) for a, each in seen.items())


def test_dead_links_and_servers_without_seats_leave_everything_finite():
    scenario = dtmarl.load_scenario(devices=6, stations=4)
    fields = {name: each.copy() for name, each in second_slots(scenario, 5).arrays().items()}
    fields["rate_bps"][:, 0], fields["rate_bps"][:, :, 1], fields["capacity"][:, 2] = 0, 0, 0
    snapshot = dtmarl.Snapshot(**fields)

    found = prices.to_deployment(scenario, snapshot, np.ones((5, 4, 3)))

    check_feasible(found, snapshot)
    assert (found.access[:, 1:] != 1).all()
    assert np.isfinite(price_observations(scenario, snapshot)).all()


@pytest.mark.parametrize("name", ["paper", "mobile"])
def test_renumbering_the_stations_only_renumbers_the_observations(name):
    scenario, order = dtmarl.load_scenario(name, devices=20, stations=5), np.array([3, 0, 4, 1, 2])
    snapshot = second_slots(scenario, 10)
    moved = {
        key: getattr(snapshot, key)[:, order] for key in ("station_xy_m", "cpu_hz", "capacity")
    }
    moved |= {
        "rate_bps": snapshot.rate_bps[..., order],
        "twin_at": order.argsort()[snapshot.twin_at],
    }

    seen = price_observations(scenario, dtmarl.Snapshot(**snapshot.arrays() | moved))

    assert seen == pytest.approx(price_observations(scenario, snapshot)[:, order], abs=1e-6)


@pytest.mark.parametrize(("name", "actions"), KINDS)
def test_the_libraries_own_checks_pass(name, actions):
    def make():
        return dtmarl.parallel_env(name, actions=actions, devices=7, stations=3, episode_slots=6)

    parallel_api_test(make())
    parallel_seed_test(make)
    with warnings.catch_warnings(action="error"):
        single = dtmarl.gym_env(name, actions=actions, devices=7, stations=3, episode_slots=6)
        gymnasium.utils.env_checker.check_env(single, skip_render_check=True)


def test_the_spaces_are_bounded_and_the_same_at_any_size():
    small, large = (dtmarl.parallel_env(actions="prices", devices=k, stations=k) for k in (2, 40))

    assert small.observation_space("station_0") == large.observation_space("station_39")
    assert small.action_space("station_0") == large.action_space("station_39")
    assert small.observation_space("station_0").is_bounded() and small.state_space.is_bounded()


@pytest.mark.parametrize("name", ["paper", "mobile"])
def test_all_views_have_the_same_episodes_and_costs(name):
    size = {"devices": 9, "stations": 4, "energy_weight": 0.01}
    bids, priced = (dtmarl.parallel_env(name, actions=each, **size) for each in ("bids", "prices"))
    single = dtmarl.gym_env(name, **size)
    for env in (bids, priced, single):
        env.reset(seed=5)
    for _ in range(4):
        action = single.action_space.sample()
        seen, reward, _, _, info = single.step(action)
        views, rewards, *_ = priced.step(
            dict(zip(priced.agents, action.reshape(4, -1), strict=True))
        )
        *_, infos = bids.step(bids.actions_for(priced.last_slot.deployment))

        assert reward == rewards["station_2"] == -info["cost"] and info == infos["station_0"]
        assert np.array_equal(seen, np.concatenate(list(views.values())))


@pytest.mark.parametrize(
    ("actions", "bad", "said"),
    [
        ("prices", [0, np.nan, 0], "holds NaN"),
        ("prices", [np.inf, 0, 0], "holds NaN or infinity"),
        ("prices", [0, 0], r"has shape \(2,\), not \(3,\)"),
        ("discrete", np.nan, "is no choice"),
        ("discrete", 30, "is no choice from 0 to 29"),
        ("discrete", -1, "is no choice"),
        ("discrete", [1, 2], "has shape"),
    ],
)
def test_a_bad_action_names_its_agent(actions, bad, said):
    env = dtmarl.parallel_env(actions=actions, devices=6, stations=3)
    env.reset(seed=0)
    chosen = {agent: env.action_space(agent).sample() for agent in env.agents}

    with pytest.raises(dtmarl.UserError, match=f"station_1 {said}"):
        env.step(chosen | {"station_1": bad})


def test_options_that_do_not_go_together_are_refused():
    with pytest.raises(dtmarl.UserError, match="did you mean prices"):
        dtmarl.parallel_env(actions="price")
    with pytest.raises(dtmarl.UserError, match="has its own observation"):
        dtmarl.parallel_env(actions="prices", observation="local")
    with pytest.raises(dtmarl.UserError, match=r"has shape \(3,\), not \(30,\)"):
        dtmarl.gym_env().step(np.zeros(3))
