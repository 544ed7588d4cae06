import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtmarl import Deployment, UserError
from dtmarl.env.actions import JointAction, open_hosts, seat_twins, to_action, to_deployment


@st.composite
def networks(draw):
    """A generator, K, and uneven capacities (N, B) that often leave no seat to spare."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    devices, stations = draw(st.integers(1, 12)), draw(st.integers(1, 6))
    capacity = rng.multinomial(devices + draw(st.integers(0, 8)), [1 / stations] * stations, 3)
    return rng, devices, capacity


@given(networks(), st.sampled_from([0.0, 1.0, 3.0, 1e6]), st.sampled_from([1e-6, 1, 1e302]))
def test_any_joint_action_gives_a_feasible_deployment(network, levels, scale):
    rng, devices, capacity = network
    # Few levels make ties common.
    vectors = scale * np.round(levels * rng.uniform(-1, 1, (*capacity.shape, 1 + 2 * devices)))
    action = JointAction.from_vectors(vectors)
    placed = to_deployment(action, capacity)
    for episode, seats in enumerate(capacity * placed.hosts):
        assert (np.bincount(placed.twin[episode], minlength=len(seats)) <= seats).all()
        alone = to_deployment(action[episode], capacity[[episode]])
        assert np.array_equal(alone.twin[0], placed.twin[episode])
    assert placed.hosts[action.host_score > 0].all()
    assert np.array_equal(placed.access, action.access_bid.argmax(axis=2))


@given(networks())
def test_any_feasible_deployment_survives_the_trip_to_an_action_and_back(network):
    rng, devices, capacity = network
    station = np.arange(capacity.shape[1])
    twin = np.array([rng.permutation(np.repeat(station, seats))[:devices] for seats in capacity])
    hosts = (twin[..., None] == station).any(axis=1) | (rng.random(capacity.shape) < 0.3)
    placed = Deployment(hosts, rng.choice(station, twin.shape), twin)
    back = to_deployment(JointAction.from_vectors(to_action(placed).to_vectors()), capacity)
    for name, array in vars(placed).items():
        assert np.array_equal(getattr(back, name), array)


def test_more_hosts_open_in_order_of_score_until_all_twins_fit():
    hosts = open_hosts(np.array([[-0.5, 0.2, -0.1, -0.9]]), np.array([[2, 2, 2, 2]]), devices=4)
    assert hosts.tolist() == [[False, True, True, False]]


def test_a_full_host_keeps_the_twins_that_prefer_it_most():
    bid = np.array([[[0.9, 0.8, 0.0], [0.5, -1.0, -1.0], [0.7, 0.0, 0.6]]])
    assert seat_twins(bid, np.array([[1, 1, 1]])).tolist() == [[1, 0, 2]]


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinite")])
def test_an_action_that_is_not_a_number_is_refused_with_its_agent(value, word):
    vectors = np.zeros((1, 3, 5))
    vectors[0, 2, 4] = value
    with pytest.raises(UserError, match=f"station_2 has a twin_bid that is {word}"):
        to_deployment(JointAction.from_vectors(vectors), np.full((1, 3), 2))


def test_too_little_capacity_is_refused():
    with pytest.raises(UserError, match="too little capacity: 2 seats in total for 3 twins"):
        to_deployment(JointAction.from_vectors(np.zeros((1, 2, 7))), np.ones((1, 2), int))
