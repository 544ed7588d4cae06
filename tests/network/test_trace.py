"""Episodes on a trace: who is drawn, where they are, and when."""

import copy
import json
import pickle

import numpy as np
import pytest

import dtmarl
from dtmarl import UserError, load_scenario, make_policy, parallel_env
from dtmarl.network.movement import trace_windows
from dtmarl.network.simulator import Simulator
from dtmarl.network.trace import PARTS


def circling(vehicles=6, seconds=400, every=5):
    """Rows of id, time, x and y."""
    return [
        (f"v{v}", t, *(round(500 + 60 * (v + 1) * f(t / 60 + v), 2) for f in (np.cos, np.sin)))
        for t in range(0, seconds + 1, every)
        for v in range(vehicles)
    ]


@pytest.fixture
def scenario_of(tmp_path):
    def load(rows, **keys):
        path = tmp_path / "trace.csv"
        path.write_text(
            "id,time,x_m,y_m\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
        )
        keys = {"devices": 3, "stations": 2, "episode_slots": 10} | keys
        return load_scenario("mobile", trace_file=path, **keys)

    return load


def slots_of(scenario, episodes=range(1), stream=PARTS[2]):
    simulator, seen = Simulator.for_episodes(scenario, 0, episodes, stream), []
    for _ in range(scenario.episode_slots):
        seen.append(simulator.snapshot)
        simulator.step(make_policy("nearest", scenario).decide(simulator.snapshot))
    return seen


def test_positions_are_interpolated_and_velocity_comes_from_the_past(scenario_of):
    # 2 m/s east for 20 s, and then 1 m/s north.
    rows = [("a", 0, 10, 10), ("a", 20, 50, 10), ("a", 80, 50, 70)]
    keys = {"region": [0, 0, 100, 100], "trace_split": [0, 0, 1], "episode_slots": 40}
    seen = slots_of(scenario_of(rows, devices=1, **keys))

    assert [seen[slot].device_xy_m[0, 0].tolist() for slot in (0, 3, 10, 39)] == [
        [10, 10], [22, 10], [50, 10], [50, 68],
    ]  # fmt: skip
    assert [seen[slot].device_velocity_mps[0, 0].tolist() for slot in (0, 10, 11)] == [
        [0, 0], [2, 0], [0, 1],
    ]  # fmt: skip


def test_no_evaluation_window_overlaps_a_training_or_validation_one(scenario_of):
    # Every vehicle's x is the time, so the positions show which part of the trace was played.
    rows = [(v, t, t, 10 * v) for v in range(3) for t in range(0, 1001, 50)]
    scenario = scenario_of(rows)
    times = [
        np.array([each.device_xy_m[..., 0] for each in slots_of(scenario, range(300), stream)])
        for stream in PARTS
    ]
    for played, (low, high) in zip(times, [(0, 600), (600, 700), (700, 1000)], strict=True):
        assert low <= played.min() < low + 20 and high - 20 < played.max() < high

    for name, (low, high) in {"training": (0, 600), "evaluation": (700, 1000)}.items():
        env = parallel_env(scenario, episodes=name)
        env.reset(seed=0)
        assert low <= env.snapshot.device_xy_m[0, 0, 0] < high


def test_only_vehicles_that_stay_inside_without_a_gap_are_drawn(scenario_of, capsys):
    times = range(0, 401, 20)
    rows = [
        *(("steady", t, 10, 10) for t in times),
        *(("leaves_at_the_end", t, 20 + t / 5, 20) for t in times),
        *(("leaves", t, 30 + t / 2, 30) for t in times),
        *(("silent", t, 40, 40) for t in times if not 100 < t < 300),
        *(("jumps", t, 50 + 5000 * (t == 200), 50) for t in times),
        *(("elsewhere", t, 500, 500) for t in times),
    ]
    keys = {"region": [0, 0, 100, 100], "trace_split": [0, 0, 1], "episode_slots": 200}
    scenario = scenario_of(rows, devices=2, **keys)

    told = capsys.readouterr().err
    assert "using 5 of 6 vehicles" in told and "1 never in the region" in told
    assert "1 above scenario.trace_max_gap_s" in told and "2 above scenario.trace_max_speed" in told
    y_m = Simulator.for_episodes(scenario, 0, range(8)).snapshot.device_xy_m[..., 1]
    assert (np.sort(y_m) == [10, 20]).all()
    with pytest.raises(UserError, match=r"devices=3, but .* at most 2 vehicles"):
        parallel_env(scenario, devices=3)


def test_a_visit_lasts_from_one_edge_of_the_region_to_the_other(scenario_of):
    rows = [("a", 0, -100, 50), ("a", 30, 200, 50), ("a", 60, 50, 50)]
    trace = scenario_of(rows, devices=1, region=[0, 0, 100, 100]).layout.trace
    assert np.transpose(trace.spans_s) == pytest.approx(np.array([[10, 20], [50, 60]]))
    assert trace.xy_m[:, 0].tolist() == pytest.approx([0, 100, 100, 50])


def test_a_table_and_sumos_two_forms_give_the_same_costs(scenario_of, tmp_path):
    rows = circling()
    steps = "".join(
        f'<timestep time="{t}.00">'
        + "".join(
            f'<vehicle id="{v}" x="{x}" y="{y}" speed="1"/>' for v, at, x, y in rows if at == t
        )
        + "</timestep>"
        for t in range(0, 401, 5)
    )
    (tmp_path / "fcd.xml").write_text(f"<fcd-export>{steps}</fcd-export>")
    (tmp_path / "fcd.csv").write_text(
        "timestep_time;vehicle_id;vehicle_x;vehicle_y\n"
        + "".join(f"{t}.00;{v};{x};{y}\n" for v, t, x, y in rows)
    )
    table = scenario_of(rows[::-1])
    costs = [
        dtmarl.evaluate(scenario=scenario, policies=["greedy"], out=tmp_path / "out").summary[
            "cost"
        ][0]
        for scenario in (
            table,
            *(load_scenario(table, trace_file=tmp_path / name) for name in ("fcd.xml", "fcd.csv")),
            load_scenario("mobile", devices=3, stations=2, episode_slots=10),
        )
    ]
    assert costs[0] == costs[1] == costs[2] != costs[3]


def test_stations_and_a_trace_in_degrees_share_one_map(tmp_path):
    (tmp_path / "sites.csv").write_text("lat,lon\n50.000,8.000\n50.005,8.010\n")
    fixes = "".join(f"a,{t},50.005,8.010\n" for t in range(0, 601, 60))
    (tmp_path / "trace.csv").write_text(f"id,time,lat,lon\n{fixes}")
    files = {"stations_file": tmp_path / "sites.csv", "trace_file": tmp_path / "trace.csv"}
    for region in (None, [49.99, 7.99, 50.01, 8.02]):
        snapshot = slots_of(load_scenario("mobile", devices=1, region=region, **files))[5]
        assert snapshot.device_xy_m[0, 0] == pytest.approx(snapshot.station_xy_m[0, 1], abs=0.01)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"episode_slots": 100}, "evaluation part lasts 120 s, but an episode 200 s"),
        ({"trace_split": [0.5, 0.1, 0.1]}, "must sum to 1"),
        ({"mobility": "streets"}, "give only one"),
        ({"region": [5000, 5000, 6000, 6000]}, "holds no part of the trace"),
        ({"trace_max_gap_s": 1}, "no vehicle that can be followed"),
    ],
)
def test_settings_that_leave_no_episode_are_refused(scenario_of, keys, message):
    with pytest.raises(UserError, match=message):
        parallel_env(scenario_of(circling(), **keys))


def test_more_slots_than_a_window_holds_and_keys_without_a_trace_are_refused(scenario_of, tmp_path):
    for command in (dtmarl.evaluate, dtmarl.simulate):
        with pytest.raises(UserError, match=r"slots=11, but .* scenario.episode_slots=10"):
            command(scenario=scenario_of(circling()), slots=11, out=tmp_path / "out")
    with pytest.raises(UserError, match="trace_max_gap_s has no file to act on"):
        load_scenario(trace_max_gap_s=10)


def test_a_copied_or_pickled_environment_plays_on_without_the_file(scenario_of, tmp_path):
    env = parallel_env(scenario_of(circling()))
    env.reset(seed=1)
    (tmp_path / "trace.csv").unlink()
    envs, actions = [env, copy.deepcopy(env), pickle.loads(pickle.dumps(env))], np.zeros(7)
    rewards = [each.step(dict.fromkeys(each.agents, actions))[1] for each in envs]
    assert rewards[0] == rewards[1] == rewards[2]
    assert len(json.dumps(env.scenario.model_dump(mode="json"))) < 4000
    assert trace_windows(envs[2].scenario, PARTS[0]).usable_share == 1
