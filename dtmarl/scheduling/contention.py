"""Whittle indices for devices that share a station.

Relax the constraint of one device a slot with a Lagrange multiplier, which adds to the price of
an update. Each device is then the single-device MDP of `dtmarl.aoci`. Solving it over a grid of
p_s and multipliers gives which devices gain from sending, their Whittle indices, and the
multipliers that the lower bound starts from. A `level` is an index into the grid of multipliers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dtmarl.aoci.mdp import Model, multiplier_grid, trimmed
from dtmarl.aoci.solvers.solution import TIE
from dtmarl.aoci.solvers.solve import solve
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats, Ints, sum_by_station

MAX_STATES = 100_000  # the table then takes 360 MB

# Dense near 0, where the cost is steepest.
P_S_GRID = np.linspace(0, 1, 25) ** 2
_MULTIPLIER_LEVELS = 34


@dataclass(frozen=True, eq=False)
class IndexTable:
    """One device's MDP, solved at each of G values of p_s and L Lagrange multipliers."""

    model: Model
    multipliers: Floats  # (L,), from 0
    cost: Floats  # (G, L), the long-run cost, including the multiplier for each update
    gain: NDArray[np.float32]  # (A, D, V, G, L), Q(idle) - Q(send), not charging it in this slot
    whittle_index: Floats  # (A, D, V, G), the highest price at which the device would still send

    def best_levels(self, p_s: Floats, access: Ints, stations: int) -> Ints:
        """Each station's level (N, B) that maximises the long-run bound on fixed links (N, K)."""
        below, weight = _grid_position(p_s)
        bounds = [
            sum_by_station(access, stations, (1 - weight) * cost[below] + weight * cost[below + 1])
            - multiplier
            for multiplier, cost in zip(self.multipliers, self.cost.T, strict=True)
        ]
        return np.argmax(bounds, axis=0)

    def index(self, state: tuple[Ints, ...], p_s: Floats, level: Ints) -> Floats:
        """Each device's Whittle index (N, K); 0 if at its station's `level` it gains nothing."""
        below, weight = _grid_position(p_s)
        # The table's AoI stops where it no longer matters.
        at = np.ravel_multi_index((*state, below), self.whittle_index.shape, mode="clip")
        whittle = self.whittle_index
        whittle_index = (1 - weight) * whittle.take(at) + weight * whittle.take(at + 1)
        levels = len(self.multipliers)
        at = at * levels + level
        gain = (1 - weight) * self.gain.take(at) + weight * self.gain.take(at + levels)
        return np.where(gain > TIE, np.maximum(whittle_index, TIE), 0)


def make_index_table(
    model: Model, price: float, on_progress: Callable[[int], None] = lambda done: None
) -> IndexTable:
    """The table for updates that cost `price`, omega C. Progress counts through `P_S_GRID`."""
    model = trimmed(model)
    multipliers = multiplier_grid(model, _MULTIPLIER_LEVELS)
    cost = np.empty((len(P_S_GRID), len(multipliers)))
    gain = np.empty((*model.shape, *cost.shape), dtype=np.float32)
    whittle_index = np.empty(gain.shape[:-1])
    for place, p_s in enumerate(P_S_GRID):
        solution = solve(model, p_s, price + multipliers)
        if not solution.converged.all():
            raise UserError(f"the update policy did not converge at p_s={p_s:g}; lower the caps")
        cost[place], gain[..., place, :] = solution.average_cost, solution.gain + multipliers
        whittle_index[..., place] = price + _break_even(solution.gain, multipliers)
        on_progress(place + 1)
    return IndexTable(model, multipliers, cost, gain, whittle_index)


def _break_even(gain: Floats, multipliers: Floats) -> Floats:
    """The multiplier at which `gain` (..., L) first falls to 0, by linear interpolation.

    Where the gain is 0 or less even without a multiplier, the result is that gain.
    """
    loses = gain <= 0
    loses[..., -1] = True
    after = np.maximum(loses.argmax(axis=-1), 1)
    high, low = (np.take_along_axis(gain, at[..., None], -1)[..., 0] for at in (after - 1, after))
    share = np.divide(high, high - low, out=np.ones_like(high), where=high > low).clip(0, 1)
    crossing = multipliers[after - 1] + share * np.diff(multipliers)[after - 1]
    return np.where(loses[..., 0], gain[..., 0], crossing)


def _grid_position(p_s: Floats) -> tuple[Ints, Floats]:
    """The grid point below each p_s, and the weight of the one above."""
    steps = len(P_S_GRID) - 1
    below = np.minimum((np.sqrt(p_s) * steps).astype(np.int64), steps - 1)
    return below, (p_s - P_S_GRID[below]) / np.diff(P_S_GRID)[below]
