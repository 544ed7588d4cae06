"""The PettingZoo environment in which each agent observes, and bids for, only what it hears."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dtmarl.env.actions import JointAction
from dtmarl.env.neighbourhood import LARGEST_BID, Neighbourhood, Reach, action_on_links
from dtmarl.env.observations import CPU_UNIT_HZ, DATA_UNIT_BITS, KM, RATE_UNIT_BPS, Vectors
from dtmarl.env.parallel import TwinPlacementEnv
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats, Ints, sum_by_station
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import NOWHERE

_SERVER, _NEIGHBOUR, _DEVICE = 4, 7, 11  # values for each
_COUNT_UNIT = 10
_SPEED_UNIT_MPS = 10


class LocalOptions(Reach):
    reports: Annotated[int, Field(ge=1, le=64)] = 6
    neighbours: Annotated[int, Field(ge=0, le=64)] = 3
    range_m: Annotated[float, Field(gt=0)] = 3000.0
    heard: Annotated[int, Field(ge=1, le=4096)] = 64  # places for devices, at each station


class LocalEnv(TwinPlacementEnv):
    """An action is a host score, then an access bid and a twin bid for each place.

    Attributes:
        heard: (B, places), the device in each place of the latest observations, or -1.
    """

    takes_deployments = False

    def __init__(self, scenario: Scenario, render_mode: str | None, options: LocalOptions) -> None:
        self.options = options
        super().__init__(scenario, render_mode)

    def joint_actions(self, deployments: Any) -> Any:
        raise UserError(
            'with observation="local" an agent bids only for the devices that it hears, so a '
            "deployment cannot be played; use the default observation for that"
        )

    def observe_all(self) -> dict[str, Vectors]:
        snapshot, previous = self.snapshot, self._previous
        around = Neighbourhood.of(snapshot, self.options, self.scenario.actions_carry_over)
        self.heard, rank = self._places(around.reports[0])
        site_km, station = snapshot.station_xy_m[0] / KM, np.arange(snapshot.stations)[:, None]
        twins = sum_by_station(previous.twin + 1, snapshot.stations + 1)[0, 1:]
        server = np.column_stack(
            [
                snapshot.cpu_hz[0] / CPU_UNIT_HZ,
                snapshot.capacity[0] / _COUNT_UNIT,
                previous.hosts[0],
                twins / _COUNT_UNIT,
            ]
        )
        other = np.full((snapshot.stations, self.options.neighbours), NOWHERE)
        other[:, : around.neighbours.shape[2]] = around.neighbours[0]
        neighbours = _rows(other, site_km[other] - site_km[:, None], server[other])
        device, velocity_mps = self.heard, snapshot.device_velocity_mps
        assert velocity_mps is not None
        devices = _rows(
            device,
            snapshot.device_xy_m[0, device] / KM - site_km[:, None],
            velocity_mps[0, device] / _SPEED_UNIT_MPS,
            snapshot.rate_bps[0, device, station] / RATE_UNIT_BPS,
            snapshot.history_bits[0, device] / DATA_UNIT_BITS,
            snapshot.update_bits[0, device] / DATA_UNIT_BITS,
            1 / (1 + rank),
            previous.access[0, device] == station,
            previous.twin[0, device] == station,
        )
        views = np.concatenate([server, neighbours, devices], axis=1, dtype=np.float32)
        return dict(zip(self.possible_agents, views, strict=True))

    def _places(self, reports: Ints) -> tuple[Ints, Ints]:
        """Each station's devices (B, places), and its own rank among each one's stations.

        The twins that it must keep come first, and then the devices that rank it highest.
        """
        snapshot, places = self.snapshot, self.options.heard
        device, rank = np.nonzero(reports != NOWHERE)
        station = reports[device, rank]
        away_m = snapshot.device_xy_m[0, device] - snapshot.station_xy_m[0, station]
        is_kept = self.scenario.actions_carry_over & (snapshot.twin_at[0, device] == station)
        order = np.lexsort((np.hypot(*away_m.T), rank, ~is_kept, station))
        place = np.arange(len(order)) - np.searchsorted(station[order], station[order])
        order, place = order[place < places], place[place < places]
        found = np.full((2, snapshot.stations, places), NOWHERE)
        found[1] = 0
        found[:, station[order], place] = device[order], rank[order]
        return found[0], found[1]

    def _sizes(self) -> tuple[int, int]:
        options = self.options
        size = _SERVER + _NEIGHBOUR * options.neighbours + _DEVICE * options.heard
        return size, 1 + 2 * options.heard

    def _joint(self, vectors: Floats) -> JointAction:
        station, place = np.nonzero(self.heard != NOWHERE)
        bids = vectors[:, 1:].reshape(len(vectors), 2, -1)[station, :, place]
        bids = np.where(np.isinf(bids), bids, bids.clip(-LARGEST_BID, LARGEST_BID))
        links = 0, self.heard[station, place], station
        return action_on_links(self.snapshot, vectors[None, :, 0], links, bids)


def _rows(who: Ints, *columns: Any) -> Floats:
    """For each place (B, X): 1 and then the `columns`, or zeros if it is empty."""
    table = np.dstack([np.ones(who.shape), *columns]) * (who != NOWHERE)[..., None]
    return table.reshape(len(who), -1)
