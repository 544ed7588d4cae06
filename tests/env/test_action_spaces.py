import numpy as np
import pytest
from gymnasium.spaces import Box, Dict, Discrete, MultiBinary, MultiDiscrete, Text, Tuple

from dtmarl.env.action_spaces import ActionSpace
from dtmarl.env.spaces import spaces_from_text, spaces_to_text

SPACES = [
    Discrete(4, start=-2),
    MultiDiscrete([[2, 3], [4, 1]], start=[[0, 1], [5, -1]]),
    MultiBinary((2, 2)),
    Box(np.float32([0, -np.inf, 3]), np.float32([1, -7, np.inf])),
    Box(-1, 3, (2,), np.int32),
    Box(0, 1, (), np.float64),
    Dict([("z", Discrete(2)), ("a", Tuple([Box(0, 1, (2, 1)), MultiBinary(3)]))]),
]


@pytest.mark.parametrize("space", SPACES, ids=str)
def test_any_columns_give_an_action_in_the_space(space):
    columns = ActionSpace(space)
    actions = columns.decode(np.random.default_rng(0).normal(0, 3, (50, columns.size)))

    assert all(space.contains(np.asarray(each) if space.shape == () else each) for each in actions)
    assert len({str(each) for each in actions}) > 3


@pytest.mark.parametrize("space", SPACES, ids=str)
def test_a_saved_space_is_the_same_space_in_the_same_order(space):
    ((seen, acted),) = spaces_from_text(spaces_to_text({0: (space, space)})).values()

    assert seen == acted == space and str(acted) == str(space)


@pytest.mark.parametrize(
    ("low", "high", "starts_in_bounds", "middle"),
    [
        (5, np.inf, True, 6),
        (-np.inf, 0, True, -1),
        (1e9, np.inf, True, 1.1e9),
        (5, np.inf, False, 5),
        (2, 6, True, 4),
        (-3e38, 3e38, True, 0),
    ],
)
def test_what_an_output_of_0_stands_for(low, high, starts_in_bounds, middle):
    (action,) = ActionSpace(Box(low, high, (1,)), starts_in_bounds).decode(np.zeros((1, 1)))

    assert action[0] == pytest.approx(middle)


@pytest.mark.parametrize(
    "mask",
    [
        [1, 0, 1, 1, 0],
        {"a": ([1, 0], [1, 1, 0])},
        {"a": np.array([True, False, True, True, False]), "b": None},
    ],
)
def test_a_mask_may_be_flat_or_nested(mask):
    space = ActionSpace(Dict(a=MultiDiscrete([2, 3]), b=Box(0, 1, (1,))))

    assert list(space.forbidden(mask)) == [0, 1, 0, 0, 1, 0]


@pytest.mark.parametrize("mask", [[1, 0], [0, -np.inf, 0], {"a": 1}, "yes"])
def test_a_mask_that_does_not_fit_is_refused(mask):
    with pytest.raises(ValueError):
        ActionSpace(Discrete(3)).forbidden(mask)


@pytest.mark.parametrize(
    ("space", "said"), [(Text(3), "supported are"), (Box(0, 999, (1,), int), "use floats")]
)
def test_other_spaces_are_refused(space, said):
    with pytest.raises(ValueError, match=said):
        ActionSpace(space)


def test_a_mask_may_be_nested_twice():
    space = ActionSpace(Tuple([MultiDiscrete([3, 2]), Dict(a=Discrete(2))]))

    assert list(space.forbidden((([1, 1, 0], [0, 1]), {"a": [1, 0]}))) == [0, 0, 1, 1, 0, 0, 1]
