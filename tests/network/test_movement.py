from pathlib import Path

import numpy as np
import pytest

from dtmarl import UserError, load_scenario, make_policy, parallel_env
from dtmarl.network.simulator import Simulator

EXAMPLE = f"{Path(__file__).parents[2]}/examples/gauss_markov.py:GaussMarkov"


def played(mobility, episodes=range(3), slots=40):
    scenario = load_scenario("mobile", mobility=mobility)
    simulator, seen = Simulator.for_episodes(scenario, 0, episodes), []
    for _ in range(slots):
        seen.append(simulator.snapshot)
        simulator.step(make_policy("nearest", scenario).decide(simulator.snapshot))
    return {name: np.array([getattr(each, name) for each in seen]) for name in vars(seen[0])}


@pytest.mark.parametrize("mobility", ["waypoint", "streets", EXAMPLE])
def test_an_episode_is_the_same_in_any_batch_and_velocity_is_the_last_slots_movement(mobility):
    seen = played(mobility)
    xy_m, velocity_mps = seen["device_xy_m"], seen["device_velocity_mps"]

    assert (xy_m[:, 2] == played(mobility, [2])["device_xy_m"][:, 0]).all()
    assert xy_m.min() >= 0 and xy_m.max() <= 1000
    assert not velocity_mps[0].any()
    assert velocity_mps[1:] == pytest.approx(np.diff(xy_m, axis=0) / 2)
    assert 1 < np.linalg.norm(velocity_mps, axis=-1).mean() < 12.5


def test_a_models_own_draws_change_nothing_else():
    assert (played("streets")["cpu_hz"] == played(EXAMPLE)["cpu_hz"]).all()


def test_vehicles_on_streets_halt_and_keep_to_the_speed_limit():
    speed_mps = np.linalg.norm(played("streets", range(10))["device_velocity_mps"][1:], axis=-1)
    assert 0.2 < (speed_mps == 0).mean() < 0.7 and speed_mps.max() <= 12.5


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return xy_m[:, 0]", r"must return the devices' positions, of the shape \(20, 2\)"),
        ("return xy_m + 2000", "outside the area"),
        ("return xy_m * float('nan')", r"put a device at \(nan, nan\)"),
        ("return 1 / 0", r"raised ZeroDivisionError in step\(\) .*line 4"),
    ],
)
def test_a_faulty_model_is_named_before_the_first_episode(tmp_path, body, message):
    (tmp_path / "mine.py").write_text(
        f"class Mine:\n    def __init__(self, scenario): pass\n"
        f"    def step(self, rng, xy_m):\n        {body}\n"
    )
    with pytest.raises(UserError, match=f"scenario.mobility=.*mine.py:Mine.*{message}"):
        parallel_env("mobile", mobility=f"{tmp_path / 'mine.py'}:Mine")
