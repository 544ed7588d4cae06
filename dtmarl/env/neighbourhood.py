"""Who hears whom, when no station sees the whole network."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from dtmarl.config.settings import Positive, Settings
from dtmarl.env.actions import JointAction
from dtmarl.network.batch import Batch, Floats, Ints
from dtmarl.network.geometry import distances_m
from dtmarl.network.snapshot import NOWHERE, Snapshot

LARGEST_BID = 500.0  # in absolute value; `no_bids` lie below every bid


class Reach(Settings):
    reports: Annotated[int, Field(ge=1, le=64)]  # stations that a device reports to
    neighbours: Annotated[int, Field(ge=0, le=64)]  # stations that a station listens to
    range_m: Positive  # of a backhaul neighbour, and of a report beyond the nearest station


@dataclass(frozen=True, eq=False)
class Neighbourhood(Batch):
    """Stations by number, nearest first, and `NOWHERE` in the places that are out of range."""

    reports: Ints  # (N, K, R), those that each device reports to
    neighbours: Ints  # (N, B, M), those that each station listens to

    @classmethod
    def of(cls, snapshot: Snapshot, reach: Reach, keep_host: bool) -> "Neighbourhood":
        """With `keep_host`, a device always reports to its twin's host, in its last place."""
        to_station_m = distances_m(snapshot.device_xy_m, snapshot.station_xy_m)
        beyond_nearest_m = to_station_m - to_station_m.min(axis=2, keepdims=True)
        reports = _nearest(beyond_nearest_m, reach.reports, reach.range_m)
        if keep_host and reach.reports > 1:
            host = snapshot.twin_at
            is_lost = (reports != host[..., None]).all(axis=2) & (host != NOWHERE)
            reports[..., -1] = np.where(is_lost, host, reports[..., -1])
        hop_m = distances_m(snapshot.station_xy_m, snapshot.station_xy_m)
        itself = np.diag(np.full(snapshot.stations, np.inf))
        return cls(reports, _nearest(hop_m + itself, reach.neighbours, reach.range_m))

    def joint_action(self, snapshot: Snapshot, score: Floats, bids: Floats) -> JointAction:
        """From host scores (N, B), and the access and twin `bids` (N, K, R, 2) on each report."""
        episode, device, _ = heard = np.nonzero(self.reports != NOWHERE)
        return action_on_links(snapshot, score, (episode, device, self.reports[heard]), bids[heard])


def action_on_links(snapshot: Snapshot, score: Floats, links: Any, bids: Floats) -> JointAction:
    """From the `bids` (L, 2) on some `links`, which are indices of episode, device and station."""
    missing = no_bids(distances_m(snapshot.device_xy_m, snapshot.station_xy_m) / 1e3)
    both = np.stack([missing, missing])
    both[:, *links] = bids.T
    return JointAction(score, *both)


def no_bids(distance_km: Any) -> Any:
    """The default bid of a station that does not hear a device. It falls with distance.

    A twin for which none of its own stations has room thus goes to the nearest host that has.
    """
    return -2 * LARGEST_BID - 100 * distance_km


def _nearest(distance_m: Floats, count: int, range_m: float) -> Ints:
    order = np.argsort(distance_m, axis=2, kind="stable")[..., :count]
    return np.where(np.take_along_axis(distance_m, order, axis=2) <= range_m, order, NOWHERE)
