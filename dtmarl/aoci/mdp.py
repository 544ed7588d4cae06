"""The update MDP of one device: the paper's AoCI recursion (4) and its cost (8).

The state is (AoCI, AoI), the paper's (Delta, delta). Each age stops growing at its cap. A slot
costs its AoCI, plus omega C if the device sends. The code calls omega C the `price` of an update.

    action and outcome             probability           next state
    idle                           1                     (AoCI + 1, AoI + 1)
    send, lost                     1 - p_s               (AoCI + 1, AoI + 1)
    send, delivered, same value    p_s p_r(AoI)          (AoCI + 1, 1)
    send, delivered, new value     p_s (1 - p_r(AoI))    (1, 1)

p_r(d) is the return probability of equation (3): that the source is in the same state d slots
later. `make_model` computes it, and `look_ahead` applies the table to a value function.

Arrays over states have the shape (A, D, V, N):

    A  AoCI - 1, where A is the AoCI cap
    D  AoI - 1, where D is the AoI cap
    V  the last delivered value. V is 1, as in the paper, if p_r is the same from every source state
    N  independent problems that differ in p_s and in the price
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dtmarl.aoci.source import is_circulant, reachable_states
from dtmarl.network.batch import Floats, Ints

_SAME_RETURN = 1e-12  # return probabilities this close (relative) differ only by rounding
_LOWEST_MULTIPLIER = 0.5
_SETTLED = 1e-4  # return probabilities this close to that at the AoI cap count as equal


@dataclass(frozen=True, eq=False)
class Model:
    """What the MDP takes from the source and the caps. p_s and the price are arguments."""

    matrix: Floats  # (M, M), the source's transition matrix
    max_aoci: int  # A, the AoCI cap
    same: Floats  # (D, V), p_r(AoI): a delivery repeats the last value
    changed: Floats  # (D, V, V), the probability that it brings each new value instead
    value_states: Ints  # (V,), the source state at each index of the V axis

    @property
    def max_aoi(self) -> int:
        return len(self.same)

    @property
    def values(self) -> int:
        """V: how many last delivered values the state tells apart."""
        return self.same.shape[1]

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.max_aoci, self.max_aoi, self.values

    @property
    def states(self) -> int:
        return self.max_aoci * self.max_aoi * self.values

    @cached_property
    def value_index(self) -> Ints:
        """The index of each source state on the V axis, (M,)."""
        index = np.zeros(len(self.matrix), dtype=np.int64)
        index[self.value_states] = np.arange(self.values)
        return index

    @property
    def aoci(self) -> Floats:
        """The AoCI of each state, as (A, 1, 1, 1)."""
        return np.arange(1.0, self.max_aoci + 1).reshape(-1, 1, 1, 1)

    @property
    def aoi(self) -> Floats:
        """The AoI of each state, as (D, 1, 1)."""
        return np.arange(1.0, self.max_aoi + 1).reshape(-1, 1, 1)

    @property
    def new(self) -> Floats:
        """1 - p_r(AoI), as (D, V, 1). A sum, since subtracting is inaccurate for a slow source."""
        return self.changed.sum(axis=2, keepdims=True)


def make_model(matrix: Floats, max_aoci: int, max_aoi: int) -> Model:
    """The MDP of a source. p_r(d) is the diagonal of the d-th power of its transition `matrix`.

    The last delivered value joins the state only if p_r depends on it.
    """
    kept = np.array([0]) if is_circulant(matrix) else reachable_states(matrix)
    own = np.arange(len(kept)), kept
    same, new = np.empty((2, max_aoi, len(kept)))
    changed = np.empty((max_aoi, len(kept), len(kept)))
    power = np.eye(len(matrix))[kept]
    for age in range(max_aoi):
        power = power @ matrix
        power /= power.sum(axis=1, keepdims=True)
        others = power.copy()
        others[own] = 0
        same[age], new[age], changed[age] = power[own], others.sum(axis=1), others[:, kept]

    if np.allclose(new, new[:, :1], rtol=_SAME_RETURN, atol=0):
        return Model(matrix, max_aoci, same[:, :1], new[:, :1, None], kept[:1])
    return Model(matrix, max_aoci, same, changed, kept)


def look_ahead(model: Model, values: Floats) -> tuple[Floats, Floats]:
    """One step of the AoCI recursion (4), applied to a value function `values` (A, D, V, N).

    Returns two arrays of that shape. `ahead` is the next state's value if nothing is delivered,
    and `saving` is how much lower its expected value is after a delivery. So

        Q(idle) = AoCI + ahead
        Q(send) = AoCI + price + ahead - p_s saving
    """
    # No delivery: (AoCI + 1, AoI + 1), each up to its cap.
    ahead = np.empty_like(values)
    ahead[:-1, :-1], ahead[:-1, -1] = values[1:, 1:], values[1:, -1]
    ahead[-1, :-1], ahead[-1, -1] = values[-1, 1:], values[-1, -1]
    # A delivery: (AoCI + 1, 1) if it repeats the last value, and (1, 1) if it is new.
    repeated = np.concatenate([values[1:, :1], values[-1:, :1]])
    saving = model.same[..., None] * repeated
    saving += model.changed @ values[0, 0]
    return ahead, np.subtract(ahead, saving, out=saving)


def trimmed(model: Model) -> Model:
    """The model with its AoI cap lowered to where p_r stops changing."""
    distance = abs(model.changed - model.changed[-1]).max(axis=(1, 2))
    unsettled = np.flatnonzero(distance > _SETTLED * model.new[-1].max())
    ages = unsettled[-1] + 2 if unsettled.size else 1
    return replace(model, same=model.same[:ages], changed=model.changed[:ages])


def multiplier_grid(model: Model, count: int) -> Floats:
    """Surcharges on the price of an update, from 0 to where no device would send."""
    # No update saves more than about 1 + 2 + ... + max_aoci.
    highest = max(model.max_aoci**2 / 2, 2 * _LOWEST_MULTIPLIER)
    return np.append(0, np.geomspace(_LOWEST_MULTIPLIER, highest, count - 1))
