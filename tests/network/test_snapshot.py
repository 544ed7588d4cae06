from dataclasses import replace

import numpy as np
import pytest

from dtmarl import Deployment, Snapshot, UserError, deployment_cost, load_scenario, make_policy
from dtmarl.network.deployment import check_feasible
from dtmarl.network.simulator import Simulator

SCENARIO = load_scenario(devices=8, stations=3, energy_weight=0.05)
BY_DEVICE = ("device_xy_m", "history_bits", "update_bits", "rate_bps", "twin_at")
FORMS = {
    "lists": np.ndarray.tolist,
    "integers": lambda array: array.astype(np.int64),
    "small or unsigned": lambda array: array.astype(np.int32 if array.min() < 0 else np.uint64),
    "float32": lambda array: array.astype(np.float32),
    "reversed": lambda array: np.flip(np.flip(array).copy()),
    "fortran": np.asfortranarray,
    "broadcast": lambda array: np.broadcast_to(array[0], array.shape),
    "no batch axis": lambda array: array[0],
}


@pytest.fixture(scope="module")
def drawn():
    """In whole numbers, which every form holds exactly."""
    arrays = Simulator.for_episodes(SCENARIO, 1, [0]).snapshot.arrays()
    return Snapshot(**{key: each.astype(np.float32).round() for key, each in arrays.items()})


def cost(snapshot, policy="nearest"):
    deployment = make_policy(policy, SCENARIO).decide(snapshot)
    return deployment_cost(SCENARIO, snapshot, deployment).total.tolist()


@pytest.mark.parametrize("policy", ["nearest", "pretrained", "pretrained_local"])
def test_every_form_of_the_same_numbers_costs_the_same(drawn, policy):
    expected = cost(drawn, policy)
    for name, form in FORMS.items():
        given = Snapshot(**{key: form(each) for key, each in drawn.arrays().items()})
        assert cost(given, policy) == expected, name
    assert cost(drawn.repeat(2)[::-1], policy) == pytest.approx(expected * 2)


def test_a_deployment_takes_every_form_too(drawn):
    placed = make_policy("nearest", SCENARIO).decide(drawn)
    for name, form in FORMS.items():
        given = Deployment(*map(form, placed.arrays().values()))
        check_feasible(given, drawn)
        assert deployment_cost(SCENARIO, drawn, given).total.tolist() == cost(drawn), name
    with pytest.raises(UserError, match="hosts must hold booleans"):
        replace(placed, hosts=[[0, 1, 2]])
    with pytest.raises(UserError, match=r"access has the shape \(1, 8\), .* to match twin"):
        replace(placed, twin=placed.twin[:, :5])


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("cpu_hz", [[1e9, np.nan, 1e9]], "holds NaN"),
        ("history_bits", -1, "holds NaN or a value below 0"),
        ("twin_at", -2, "holds NaN or a value below -1"),
        ("capacity", 2.5, "must hold whole numbers"),
        ("capacity", [[4, 4]], r"has the shape \(1, 2\), but must have \(1, 3\)"),
        ("rate_bps", [[1], [1, 2]], "must be an array of numbers"),
    ],
)
def test_a_field_that_does_not_fit_is_named(drawn, field, value, message):
    with pytest.raises(UserError, match=f"Snapshot.{field} {message}"):
        replace(drawn, **{field: value})


def test_of_the_devices_fields_only_the_velocity_may_be_left_uncut(drawn, capsys):
    cut = {key: getattr(drawn, key)[:, :5] for key in BY_DEVICE}
    five = replace(drawn, **cut)
    assert five.device_velocity_mps is None and "device_velocity_mps" in capsys.readouterr().err
    assert cost(five, "pretrained") == cost(Snapshot(**five.arrays()), "pretrained")
    with pytest.raises(UserError, match=r"must have \(1, 2, 2\) to match rate_bps"):
        replace(drawn, rate_bps=drawn.rate_bps[..., :2])
    with pytest.raises(UserError, match="update_bits has the shape"):
        replace(drawn, **cut | {"update_bits": drawn.update_bits})


def test_arrays_that_fit_are_kept_and_so_stay_read_only(drawn):
    assert replace(drawn, twin_at=0).rate_bps is drawn.rate_bps
    for each in drawn.read_only(), replace(drawn.read_only()), drawn.read_only()[:1]:
        assert not any(array.flags.writeable for array in each.arrays().values())
