"""The simulator: N episodes of a scenario, advanced together."""

from collections.abc import Callable, Sequence

import numpy as np

from dtmarl.network import servers
from dtmarl.network.batch import Floats, Ints
from dtmarl.network.channel import make_channel, rate_bps
from dtmarl.network.deployment import Deployment
from dtmarl.network.geometry import distances_m
from dtmarl.network.movement import make_movement
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream, generator
from dtmarl.network.snapshot import NOWHERE, Snapshot


class Simulator:
    """One episode for each generator.

    An episode draws only from its own generator, and the same numbers whatever is decided. So it
    is the same in any batch and under any policy, which makes comparisons paired.
    """

    snapshot: Snapshot
    mean_snr: Floats  # (N, K, B), of the current slot, before fading

    def __init__(self, scenario: Scenario, rngs: Sequence[np.random.Generator]) -> None:
        self.scenario = scenario
        self.channel = make_channel(scenario)
        self._rngs = rngs
        self._area_m = np.array([scenario.area_width_m, scenario.area_height_m])
        devices, stations, layout = scenario.devices, scenario.stations, scenario.layout

        self._station_xy_m = self._fixed_or(layout.station_xy_m, self._points(stations))
        start_xy_m = self._fixed_or(layout.device_xy_m, self._points(devices))
        self._movement = make_movement(scenario, rngs, start_xy_m)
        self._history_bits = self._fixed_or(
            layout.history_bits,
            self._per_device(scenario.history_min_bits, scenario.history_max_bits),
        )
        self._update_bits = self._fixed_or(
            layout.update_bits, self._per_device(scenario.update_min_bits, scenario.update_max_bits)
        )
        self._capacity = np.tile(scenario.capacities, (len(rngs), 1))
        self._cpu_level = self._draw(lambda rng: rng.standard_normal(stations))
        self._observe(np.full((len(rngs), devices), NOWHERE), self._movement.xy_m)

    @classmethod
    def for_episodes(
        cls,
        scenario: Scenario,
        seed: int,
        episodes: Sequence[int],
        stream: Stream = Stream.EVALUATION,
    ) -> "Simulator":
        """The episodes of `seed` that have the given numbers."""
        return cls(scenario, [generator(seed, stream, episode) for episode in episodes])

    def step(self, deployment: Deployment) -> None:
        """Move on to the next slot, with the twins where `deployment` leaves them."""
        scenario = self.scenario
        self._movement.advance()
        noise = self._draw(lambda rng: rng.standard_normal(scenario.stations))
        self._cpu_level = servers.drift(self._cpu_level, scenario.cpu_correlation, noise)
        self._observe(deployment.twin.copy(), self.snapshot.device_xy_m)

    def _observe(self, twin_at: Ints, last_xy_m: Floats) -> None:
        xy_m = self._movement.xy_m
        self.mean_snr = self.channel.mean_snr(distances_m(xy_m, self._station_xy_m))
        gain = self._draw(lambda rng: self.channel.fading(rng, self.mean_snr.shape[1:]))
        # Read-only, or a policy could alter the network on which its cost is computed.
        self.snapshot = Snapshot.unchecked(
            station_xy_m=self._station_xy_m,
            cpu_hz=servers.cpu_hz(self.scenario, self._cpu_level),
            capacity=self._capacity,
            device_xy_m=xy_m,
            history_bits=self._history_bits,
            update_bits=self._update_bits,
            rate_bps=rate_bps(self.scenario.bandwidth_hz, gain * self.mean_snr),
            twin_at=twin_at,
            device_velocity_mps=(xy_m - last_xy_m) / self.scenario.slot_s,
        ).read_only()

    def _draw(self, draw: Callable[[np.random.Generator], Floats]) -> Floats:
        return np.array([draw(rng) for rng in self._rngs])

    def _points(self, count: int) -> Floats:
        return self._draw(lambda rng: rng.random((count, 2))) * self._area_m

    def _per_device(self, low: float, high: float) -> Floats:
        return low + (high - low) * self._draw(lambda rng: rng.random(self.scenario.devices))

    @staticmethod
    def _fixed_or(fixed: Sequence[object] | None, drawn: Floats) -> Floats:
        return (
            drawn if fixed is None else np.broadcast_to(np.array(fixed, float), drawn.shape).copy()
        )
