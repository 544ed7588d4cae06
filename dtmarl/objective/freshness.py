"""The freshness term: the long-run cost of scheduling updates under an association.

A station hears one device a slot. Relax that with a Lagrange multiplier lambda, which adds to the
price omega C of an update. Each device is then the MDP of `dtmarl.aoci`, with the least cost
g(p_s, price), and a station costs

    max over lambda >= 0 of (sum over its devices of g(p_s, omega C + lambda)) - lambda

So the term charges for weak links and for crowded stations. g comes from a table.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from dtmarl.aoci.mdp import multiplier_grid, trimmed
from dtmarl.aoci.settings import ModelSettings, SourceSettings
from dtmarl.aoci.solvers.solve import solve
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats, Ints
from dtmarl.network.channel import make_channel, success_probability
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.runtime.progress import progress

MAX_STATES = 100_000

_GRID = 129  # values of p_s, evenly spaced in its root: g is steepest near 0
_MULTIPLIERS = 64
_SOLVED_AT_ONCE = 1_000_000  # states x problems


@dataclass(frozen=True, eq=False)
class _Table:
    multipliers: Floats  # (L,), from 0
    cost: Floats  # (G, L), g at each p_s and multiplier


def update_problem(scenario: Scenario) -> ModelSettings:
    """The scenario's source and caps, in the form that `dtmarl simulate` has them."""
    source = SourceSettings(
        kind=scenario.source_kind,
        states=scenario.source_states,
        change=scenario.source_change,
        matrix=scenario.source_matrix,
        matrix_file=None,
    )
    return ModelSettings(source=source, max_aoci=scenario.max_aoci, max_aoi=scenario.max_aoi)


class Freshness:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._channel = scenario, make_channel(scenario)
        try:
            self._table = _table(update_problem(scenario), scenario.omega * scenario.C)
        except UserError as error:
            message = str(error).replace("source.matrix", "scenario.source_matrix")
            raise UserError(f"the freshness term: {message}") from None

    def __call__(self, snapshot: Snapshot, access: Ints) -> Floats:
        """(N,): the mean per device, given each device's station (N, K)."""
        episode = np.arange(len(snapshot))[:, None]
        way_m = snapshot.device_xy_m - snapshot.station_xy_m[episode, access]
        mean_snr = self._channel.mean_snr(np.hypot(way_m[..., 0], way_m[..., 1]))
        p_s = success_probability(self._scenario, self._channel, mean_snr, snapshot.update_bits)

        # A row for each station adds up its devices' weights for linear interpolation in the table.
        place = np.sqrt(p_s).ravel() * (_GRID - 1)
        below = np.minimum(place.astype(np.int64), _GRID - 2)
        station = np.tile((access + snapshot.stations * episode).ravel(), 2)
        weights = csr_array(
            (
                np.concatenate([below + 1 - place, place - below]),
                (station, np.concatenate([below, below + 1])),
            ),
            shape=(len(snapshot) * snapshot.stations, _GRID),
        )
        by_station = (weights @ self._table.cost - self._table.multipliers).max(axis=1)
        return by_station.reshape(len(snapshot), -1).sum(axis=1) / snapshot.devices


@lru_cache(maxsize=16)
def _table(settings: ModelSettings, price: float) -> _Table:
    model = trimmed(settings.build_model(MAX_STATES))
    multipliers = multiplier_grid(model, _MULTIPLIERS)
    p_s, prices = np.meshgrid(np.linspace(0, 1, _GRID) ** 2, price + multipliers, indexing="ij")
    parts = np.array_split(np.arange(p_s.size), -(-p_s.size * model.states // _SOLVED_AT_ONCE))
    cost = np.empty(p_s.size)
    with progress("freshness table", p_s.size) as report:
        for part in parts:
            solution = solve(model, p_s.flat[part], prices.flat[part])
            if not solution.converged.all():
                raise UserError("the update policy did not converge; lower scenario.max_aoci")
            cost[part] = solution.average_cost
            report(part[-1] + 1, "")
    return _Table(multipliers, cost.reshape(p_s.shape))
