import itertools
import json
from dataclasses import replace

import highspy
import numpy as np
import pytest

from dtmarl import Deployment, UserError, deployment_cost, load_scenario
from dtmarl.inputs.snapshots import read_snapshots
from dtmarl.network.deployment import check_feasible
from dtmarl.network.simulator import Simulator
from dtmarl.policies.exact.milp import Milp
from dtmarl.policies.exact.policy import ExactPolicy
from dtmarl.policies.heuristics.problem import Plans
from dtmarl.policies.registry import default_options, make_policy

HEURISTICS = ["random", "nearest", "greedy", "local_search", "local_search_scaled", "random+polish"]
CONSTANTS = [
    {},
    {"latency_weight": 0},
    {"latency_weight": 1},
    {"server_cost": 0},
    {"server_cost": 0.1},
    {"latency_weight": 0, "server_cost": 0, "twin_cost": 0},
    {"backhaul_s_per_bit_m": 0, "cycles_per_bit": 0},
]


def awkward_snapshots(scenario, episodes):
    """Uneven, tight capacities, and twins that are anywhere or not built yet."""
    snapshot = Simulator.for_episodes(scenario, 5, range(episodes)).snapshot
    rng, stations = np.random.default_rng(5), scenario.stations
    seats = scenario.devices + rng.integers(0, scenario.devices + 1, episodes)
    return replace(
        snapshot,
        capacity=rng.multinomial(seats, [1 / stations] * stations),
        twin_at=rng.integers(-1, stations, snapshot.twin_at.shape),
    )


def cost_of(spec, scenario, snapshot):
    placed = make_policy(spec, scenario).decide(snapshot)
    check_feasible(placed, snapshot)
    return deployment_cost(scenario, snapshot, placed).total


def least_cost_among(scenario, snapshot, access, twin):
    twins = (twin[..., None] == np.arange(snapshot.stations)).sum(axis=1)
    placed = Deployment(twins > 0, access, twin)[(twins <= snapshot.capacity).all(axis=1)]
    return deployment_cost(scenario, snapshot.repeat(len(placed)), placed).total.min()


def optimum(scenario, snapshot):
    choices = itertools.product(range(snapshot.stations), repeat=2 * snapshot.devices)
    return least_cost_among(scenario, snapshot, *np.split(np.array(list(choices)), 2, axis=1))


def references(data_dir, name):
    lines = (data_dir / "placement" / f"{name}.answers.jsonl").read_text().splitlines()
    snapshots = read_snapshots(data_dir / "placement" / f"{name}.jsonl")
    return list(zip(snapshots, map(json.loads, lines), strict=True))


@pytest.mark.parametrize("spec", [*HEURISTICS, "exact"])
@pytest.mark.parametrize(("devices", "stations"), [(1, 1), (6, 1), (1, 4), (3, 12), (9, 3)])
def test_a_decision_is_feasible_and_the_same_alone_as_in_a_batch(spec, devices, stations):
    scenario = load_scenario("mobile", devices=devices, stations=stations)
    snapshot = awkward_snapshots(scenario, 5)
    alone = [cost_of(spec, scenario, snapshot[episode])[0] for episode in range(5)]
    assert cost_of(spec, scenario, snapshot).tolist() == alone


@pytest.mark.parametrize("spec", [*HEURISTICS, "exact"])
def test_a_snapshot_with_too_little_capacity_is_refused(spec):
    scenario = load_scenario(devices=4, stations=3)
    snapshot = replace(awkward_snapshots(scenario, 1), capacity=np.ones((1, 3), int))
    with pytest.raises(UserError, match="too little capacity"):
        make_policy(spec, scenario).decide(snapshot)


def test_nearest_sends_a_twin_to_the_next_nearest_station_when_the_nearest_is_full():
    scenario = load_scenario(devices=2, stations=3, capacity=1)
    snapshot = replace(
        Simulator.for_episodes(scenario, 0, [0]).snapshot,
        station_xy_m=np.array([[[900.0, 0], [0, 0], [400, 0]]]),
        device_xy_m=np.array([[[150.0, 0], [10, 0]]]),
    )
    placed = make_policy("nearest", scenario).decide(snapshot)
    assert placed.access.tolist() == [[1, 1]]
    assert placed.twin.tolist() == [[2, 1]]
    assert placed.hosts.tolist() == [[False, True, True]]


def test_random_is_uniform_and_follows_its_seed():
    scenario = load_scenario(devices=40, stations=4)
    snapshot = Simulator.for_episodes(scenario, 0, range(100)).snapshot
    one, other = (make_policy("random", scenario, seed).decide(snapshot) for seed in (0, 1))
    routes = np.bincount((4 * one.access + one.twin).ravel()) / one.twin.size
    assert routes == pytest.approx([1 / 16] * 16, abs=0.015)
    assert (one.twin == other.twin).mean() == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize("name", ["paper", "mobile"])
def test_greedy_equals_its_definition_spelt_out(name):
    scenario = load_scenario(name, devices=7, stations=3, capacity=4, server_cost=0.2)
    snapshots = awkward_snapshots(scenario, 3)

    def seat_on(hosts, snapshot):
        order = np.argsort(-(snapshot.history_bits + snapshot.update_bits)[0])
        access, twin = [], []
        for count in range(1, 8):
            names = ("device_xy_m", "history_bits", "update_bits", "rate_bps", "twin_at")
            part = replace(snapshot, **{n: getattr(snapshot, n)[:, order[:count]] for n in names})
            free = [m for m in hosts if twin.count(m) < snapshot.capacity[0, m]]
            options = [([*access, b], [*twin, m]) for b in range(3) for m in free]
            placed = Deployment(np.ones((len(options), 3), bool), *np.stack(options, axis=1))
            costs = deployment_cost(scenario, part.repeat(len(options)), placed).total
            access, twin = options[costs.argmin()]
        return least_cost_among(scenario, part, np.array([access]), np.array([twin]))

    for episode, cost in enumerate(cost_of("greedy", scenario, snapshots)):
        snapshot = snapshots[episode]
        fastest = [np.argsort(-snapshot.cpu_hz[0])[:n] for n in (1, 2, 3)]
        costs = [seat_on(top, snapshot) for top in fastest if snapshot.capacity[0, top].sum() >= 7]
        assert cost == pytest.approx(min(costs))


@pytest.mark.parametrize("name", ["paper", "mobile"])
def test_no_move_of_one_device_improves_on_local_search(name):
    scenario = load_scenario(name, devices=12, stations=4, server_cost=1)
    snapshots = Simulator.for_episodes(scenario, 1, range(8)).snapshot
    snapshots = replace(snapshots, twin_at=make_policy("nearest", scenario).decide(snapshots).twin)
    placed = make_policy("local_search", scenario).decide(snapshots)
    for episode, cost in enumerate(deployment_cost(scenario, snapshots, placed).total):
        hosts = np.flatnonzero(placed.hosts[episode])
        device, station, host = np.array(list(itertools.product(range(12), range(4), hosts))).T
        moved = placed[episode].repeat(len(device))
        moved.access[np.arange(len(device)), device] = station
        moved.twin[np.arange(len(device)), device] = host
        best = least_cost_among(scenario, snapshots[episode], moved.access, moved.twin)
        assert best == pytest.approx(cost)


@pytest.mark.parametrize("name", ["paper-20x5", "paper-50x10"])
def test_local_search_is_within_one_percent_of_the_reference_bounds(data_dir, name):
    cases = references(data_dir, name)
    costs = np.array([cost_of("local_search", load_scenario(), case)[0] for case, _ in cases])
    bounds = np.array([answer["lower_bound"] for _, answer in cases])
    assert (costs >= bounds).all()
    assert costs.mean() <= 1.01 * bounds.mean()


@pytest.mark.parametrize("name", ["paper", "mobile"])
@pytest.mark.parametrize("constants", CONSTANTS)
def test_searching_never_raises_the_cost_of_where_it_starts(name, constants):
    scenario = load_scenario(name, devices=14, stations=12, **constants)
    snapshot = awkward_snapshots(scenario, 3)
    for start, search in (("greedy", "local_search"), ("nearest", "nearest+polish")):
        before, after = (cost_of(spec, scenario, snapshot) for spec in (start, search))
        assert (after <= before * (1 + 1e-12)).all()


def test_polish_swaps_twins_between_full_hosts():
    scenario = load_scenario(devices=4, stations=2, capacity=2)
    snapshot = Simulator.for_episodes(scenario, 0, range(10)).snapshot
    best = [optimum(scenario, snapshot[episode]) for episode in range(10)]
    assert cost_of("random+polish", scenario, snapshot).mean() <= 1.005 * np.mean(best)


def test_local_search_is_close_to_exact_when_every_host_is_full():
    scenario = load_scenario(devices=20, stations=10, capacity=2)
    snapshot = Simulator.for_episodes(scenario, 2, range(4)).snapshot
    found, best = (cost_of(spec, scenario, snapshot).mean() for spec in ("local_search", "exact"))
    assert found <= 1.005 * best


def test_scaling_the_rebuild_cost_pays_off_over_mobile_episodes(play_slot):
    scenario = load_scenario("mobile")

    def mean_cost(spec):
        policy, simulator = (
            make_policy(spec, scenario),
            Simulator.for_episodes(scenario, 3, range(5)),
        )
        return np.mean(
            [play_slot(simulator, policy.decide(simulator.snapshot)).total for _ in range(40)]
        )

    assert mean_cost("local_search_scaled") < 0.98 * mean_cost("local_search")


def test_scaling_changes_nothing_when_twins_are_rebuilt_in_every_slot():
    scenario = load_scenario(devices=10, stations=4)
    snapshot = awkward_snapshots(scenario, 4)
    plain, scaled = (cost_of(f"local_search{end}", scenario, snapshot) for end in ("", "_scaled"))
    assert np.array_equal(plain, scaled)


@pytest.fixture
def poor_start(monkeypatch):
    """Leave the work to the solver: local search alone finds the optimum of small cases."""

    def at_random(problem):
        rng, (_, devices, stations) = np.random.default_rng(0), problem.link.shape
        seats = np.repeat(np.arange(stations), problem.capacity[0])
        access, twin = rng.integers(stations, size=devices), rng.permutation(seats)[:devices]
        return Plans(np.zeros(1, int), np.ones((1, stations), bool), access[None], twin[None])

    monkeypatch.setattr("dtmarl.policies.exact.policy.search", at_random)


@pytest.mark.usefixtures("poor_start")
@pytest.mark.parametrize("name", ["paper", "mobile"])
@pytest.mark.parametrize("constants", CONSTANTS)
def test_exact_matches_enumeration(name, constants):
    scenario = load_scenario(name, devices=4, stations=3, **constants)
    snapshot = awkward_snapshots(scenario, 4)
    best = [optimum(scenario, snapshot[episode]) for episode in range(4)]
    placed = ExactPolicy(scenario, gap=0, time_limit_s=60).decide(snapshot)
    check_feasible(placed, snapshot)
    assert deployment_cost(scenario, snapshot, placed).total == pytest.approx(best, rel=2e-6)
    assert placed.lower_bound == pytest.approx(best, rel=3e-6)
    assert (placed.lower_bound <= np.array(best) * (1 + 1e-9)).all()


@pytest.mark.parametrize("name", ["paper-5x3", "mobile-5x3", "paper-20x5"])
def test_exact_agrees_with_the_reference_answers_and_prints_nothing(data_dir, name, capfd):
    scenario = load_scenario(name.split("-")[0])
    for snapshot, answer in references(data_dir, name)[:4]:
        placed = make_policy("exact", scenario).decide(snapshot)
        cost, bound = deployment_cost(scenario, snapshot, placed).total[0], placed.lower_bound[0]
        assert bound <= answer["cost"] * (1 + 1e-9)
        assert answer["lower_bound"] * (1 - 1e-9) <= cost <= 1.001 * bound
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("faded", [np.s_[0, 0, 1], np.s_[0, 0, :]])
def test_exact_survives_deep_fades(faded):
    scenario = load_scenario(devices=4, stations=3)
    snapshot = awkward_snapshots(scenario, 1)[0]
    snapshot.rate_bps[faded] = 1e-6
    assert cost_of("exact", scenario, snapshot) == pytest.approx(optimum(scenario, snapshot), 1e-3)


@pytest.mark.parametrize("limit_s", [1e-6, 0.2])
def test_at_its_time_limit_exact_returns_a_valid_bound_and_says_so(data_dir, limit_s, capsys):
    snapshot, answer = references(data_dir, "paper-50x10")[0]
    scenario = load_scenario()
    options = default_options().replace(exact_time_limit_s=limit_s, exact_gap=0)
    placed = make_policy("exact", scenario, options=options).decide(snapshot)
    check_feasible(placed, snapshot)
    assert 0 < placed.lower_bound[0] < answer["cost"]
    assert "exact_time_limit_s" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("owner", "method", "broken", "message"),
    [
        (highspy.Highs, "run", lambda self: highspy.HighsStatus.kError, "HiGHS stopped"),
        (
            highspy.Highs,
            "getModelStatus",
            lambda self: highspy.HighsModelStatus.kInfeasible,
            "Infeasible",
        ),
        (Milp, "solve", lambda *_: (None, 1e9, True), "claims a bound"),
    ],
)
def test_a_solver_failure_is_an_error_and_not_an_answer(
    monkeypatch, owner, method, broken, message
):
    monkeypatch.setattr(owner, method, broken)
    scenario = load_scenario(devices=6, stations=3)
    with pytest.raises(UserError, match=message):
        make_policy("exact", scenario).decide(awkward_snapshots(scenario, 1))


def test_exact_refuses_a_network_too_large_for_it():
    scenario = load_scenario(devices=816, stations=125)
    with pytest.raises(UserError, match=r"816 devices and 125 stations.*local_search"):
        make_policy("exact", scenario).decide(awkward_snapshots(scenario, 1))


@pytest.mark.parametrize(("devices", "stations"), [(1, 1), (3, 3), (4, 2)])
def test_anneal_finds_small_optima_whatever_the_batch(devices, stations):
    scenario = load_scenario("mobile", devices=devices, stations=stations)
    snapshot = awkward_snapshots(scenario, 4)
    policy = make_policy("anneal", scenario, 1, default_options().replace(anneal_evaluations=2000))

    placed = policy.decide(snapshot)

    check_feasible(placed, snapshot)
    best = [optimum(scenario, snapshot[episode]) for episode in range(4)]
    assert deployment_cost(scenario, snapshot, placed).total == pytest.approx(best)
    assert (policy.decide(snapshot[2]).twin == placed[2].twin).all()
