"""`scenario.mobility=streets`: vehicles that stop and go between the busy places of a town."""

import numpy as np

from dtmarl.network.batch import Floats
from dtmarl.network.scenario import Scenario

_HOT_SPOTS = 3
_SPREAD = (0.05, 0.25)  # of a hot spot, as a share of the area's sides
_ANYWHERE = (0.1, 0.7)  # the range of a town's share of trips that end at no hot spot
_MEAN_DRIVE_S, _MEAN_STOP_S, _MEAN_PARKING_S = 45.0, 20.0, 120.0


class Streets:
    """A trip follows a street grid, first along one axis and then along the other.

    Each episode has its own town: the grid's angle, and hot spots where most trips end. A vehicle
    halts now and then, parks on arrival, and draws a new speed whenever it sets off.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._area_m = np.array([scenario.area_width_m, scenario.area_height_m])

    def start(self, rng: np.random.Generator, xy_m: Floats) -> Floats:
        angle = rng.uniform(0, np.pi / 2)
        self._axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        self._spots = rng.uniform(0.1, 0.9, (_HOT_SPOTS, 2))
        self._spreads = rng.uniform(*_SPREAD, (_HOT_SPOTS, 1))
        self._anywhere = rng.uniform(*_ANYWHERE)
        count = len(xy_m)
        self._goal_m, self._corner_m = np.empty((2, count, 2))
        self._speed_mps, self._wait_s = self._speeds(rng, count), np.zeros(count)
        if self._scenario.layout.device_xy_m is None:
            xy_m = self._places(rng, count)
            is_halted = rng.random(count) < 0.4
            self._wait_s = is_halted * rng.exponential(_MEAN_PARKING_S / 2, count)
        self._plan(rng, xy_m, np.arange(count))
        return xy_m

    def step(self, rng: np.random.Generator, xy_m: Floats) -> Floats:
        slot_s, count = self._scenario.slot_s, len(xy_m)
        driving_s = np.maximum(slot_s - self._wait_s, 0)
        self._wait_s = np.maximum(self._wait_s - slot_s, 0)
        to_go_m = self._corner_m - xy_m
        left_m = np.hypot(*to_go_m.T) + 1e-9
        share = np.minimum(self._speed_mps * driving_s / left_m, 1)
        xy_m = xy_m + share[:, None] * to_go_m

        has_arrived = (share == 1) & (self._corner_m == self._goal_m).all(axis=1)
        self._corner_m[share == 1] = self._goal_m[share == 1]
        halts = np.flatnonzero(has_arrived | (rng.random(count) < driving_s / _MEAN_DRIVE_S))
        if len(halts):
            mean_s = np.where(has_arrived[halts], _MEAN_PARKING_S, _MEAN_STOP_S)
            self._wait_s[halts] = rng.exponential(mean_s)
            self._speed_mps[halts] = self._speeds(rng, len(halts))
        if has_arrived.any():
            self._plan(rng, xy_m, np.flatnonzero(has_arrived))
        return xy_m

    def _plan(self, rng: np.random.Generator, xy_m: Floats, who: np.ndarray) -> None:
        self._goal_m[who] = self._places(rng, len(who))
        axis = self._axes[rng.integers(2, size=len(who))]
        along_m = ((self._goal_m[who] - xy_m[who]) * axis).sum(axis=1, keepdims=True)
        self._corner_m[who] = np.clip(xy_m[who] + along_m * axis, 0, self._area_m)

    def _places(self, rng: np.random.Generator, count: int) -> Floats:
        spot = rng.integers(_HOT_SPOTS, size=count)
        near = self._spots[spot] + self._spreads[spot] * rng.standard_normal((count, 2))
        near = 1 - np.abs(1 - np.abs(near) % 2)  # reflected at the edges
        is_anywhere = rng.random((count, 1)) < self._anywhere
        return np.where(is_anywhere, rng.random((count, 2)), near) * self._area_m

    def _speeds(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.uniform(self._scenario.speed_min_mps, self._scenario.speed_max_mps, count)
