"""How devices move: by random waypoints, along streets, as in a trace, or by a user's own model."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np

from dtmarl.config.plugins import blamed, load_plugin
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream, stream_of
from dtmarl.network.streets import Streets
from dtmarl.network.trace import Trace, Windows

_SLOTS_AT_ONCE = 32  # a trace is interpolated for this many slots at a time

Rngs = Sequence[np.random.Generator]


class Movement(Protocol):
    """The devices of N episodes. Each episode draws only from its own generator."""

    xy_m: Floats  # (N, K, 2); `advance` replaces the array, and never writes into it

    def advance(self) -> None:
        """Move on one slot."""


def make_movement(scenario: Scenario, rngs: Rngs, start_xy_m: Floats) -> Movement:
    """`start_xy_m` is uniform over the area, or from `devices_file`."""
    if scenario.trace_file is not None:
        return Replay(scenario, rngs)
    if scenario.mobility == "waypoint":
        return RandomWaypoint(scenario, rngs, start_xy_m)
    return _ByEpisode(scenario, rngs, start_xy_m)


class RandomWaypoint:
    def __init__(self, scenario: Scenario, rngs: Rngs, start_xy_m: Floats) -> None:
        self._rngs, self.xy_m = rngs, start_xy_m
        self._area_m = np.array([scenario.area_width_m, scenario.area_height_m])
        self._waypoint_xy_m = self._points()
        low, high = scenario.speed_min_mps, scenario.speed_max_mps
        share = np.array([rng.random(scenario.devices) for rng in rngs])
        self._step_m = (low + (high - low) * share) * scenario.slot_s

    def advance(self) -> None:
        self.xy_m, self._waypoint_xy_m = move(
            self.xy_m, self._waypoint_xy_m, self._step_m, self._points()
        )

    def _points(self) -> Floats:
        return np.array([rng.random(self.xy_m.shape[1:]) for rng in self._rngs]) * self._area_m


def move(
    xy_m: Floats, waypoint_xy_m: Floats, step_m: Floats, next_waypoint_xy_m: Floats
) -> tuple[Floats, Floats]:
    """Walk `step_m` (N, K) towards the waypoints (N, K, 2): the new positions and waypoints.

    A device that arrives stays for the rest of the slot, then heads for its next waypoint.
    """
    to_go_m = waypoint_xy_m - xy_m
    left_m = np.hypot(to_go_m[..., 0], to_go_m[..., 1])
    arrived = left_m <= step_m
    fraction = np.divide(step_m, left_m, out=np.ones_like(left_m), where=~arrived)
    return (
        xy_m + fraction[..., None] * to_go_m,
        np.where(arrived[..., None], next_waypoint_xy_m, waypoint_xy_m),
    )


def trace_windows(scenario: Scenario, stream: Stream) -> Windows:
    if not isinstance(trace := scenario.layout.trace, Trace):
        raise UserError("scenario.trace_file has not been read; set it through load_scenario")
    return _windows(
        trace,
        stream,
        scenario.trace_split,
        scenario.episode_slots,
        scenario.slot_s,
        scenario.devices,
    )


_windows = lru_cache(maxsize=8)(Windows)


class Replay:
    def __init__(self, scenario: Scenario, rngs: Rngs) -> None:
        self._scenario, self._slot = scenario, -1
        windows = trace_windows(scenario, stream_of(rngs[0]))
        self._trace = windows.trace
        self.drawn = [windows.draw(rng.spawn(1)[0]) for rng in rngs]  # starts and visits
        self.advance()

    def advance(self) -> None:
        self._slot += 1
        self._scenario.check_slots("an episode's slots", self._slot)
        if self._slot % _SLOTS_AT_ONCE == 0:
            time_s = (self._slot + np.arange(_SLOTS_AT_ONCE)) * self._scenario.slot_s
            paths = [
                self._trace.positions_m(visits, start + time_s) for start, visits in self.drawn
            ]
            self._ahead_m = np.stack(paths, axis=1)
        self.xy_m = self._ahead_m[self._slot % _SLOTS_AT_ONCE]


class _ByEpisode:
    """Runs a mobility class that moves one episode's devices, with an instance per episode."""

    def __init__(self, scenario: Scenario, rngs: Rngs, start_xy_m: Floats) -> None:
        self._name = f"scenario.mobility={scenario.mobility}"
        self._area_m = np.array([scenario.area_width_m, scenario.area_height_m])
        # Generators of their own, so that what a model draws changes no fading and no server.
        self._rngs = [rng.spawn(1)[0] for rng in rngs]
        with blamed(self._name, "while it was built"):
            is_ours = scenario.mobility == "streets"
            kind = Streets if is_ours else load_plugin(scenario.mobility, "scenario.mobility")
            if not isinstance(kind, type) or not callable(getattr(kind, "step", None)):
                raise UserError(f"{self._name} must be a class with a method step(rng, xy_m)")
            self._models = [kind(scenario) for _ in rngs]
        self.xy_m = start_xy_m
        if hasattr(kind, "start"):
            self._call("start")

    def advance(self) -> None:
        self._call("step")

    def _call(self, method: str) -> None:
        with blamed(self._name, f"in {method}()"):
            moved = [
                np.asarray(getattr(model, method)(rng, xy_m.copy()), float)
                for model, rng, xy_m in zip(self._models, self._rngs, self.xy_m, strict=True)
            ]
        if shapes := {each.shape for each in moved} - {self.xy_m.shape[1:]}:
            raise UserError(
                f"{self._name}: {method}() must return the devices' positions, of the shape "
                f"{self.xy_m.shape[1:]}, not {shapes.pop()}"
            )
        self.xy_m = np.array(moved)
        is_inside = ((self.xy_m >= -1e-6) & (self.xy_m <= self._area_m + 1e-6)).all(axis=2)
        if not is_inside.all():
            (x, y), (width, height) = self.xy_m[~is_inside][0], self._area_m
            raise UserError(
                f"{self._name}: {method}() put a device at ({x:g}, {y:g}) m, outside the area of "
                f"{width:g} x {height:g} m; clip or reflect the positions"
            )
