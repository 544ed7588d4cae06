"""Training on networks of many sizes, densities and capacities."""

import math
from itertools import product
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from dtmarl.config.settings import Count, Positive, Probability, Settings
from dtmarl.errors import UserError
from dtmarl.network.layout import Layout
from dtmarl.network.scenario import Scenario

_AtLeastOne = Annotated[float, Field(ge=1)]
_EVENNESS = (0.5, 8.0)  # Dirichlet's concentration: from many empty servers to nearly equal ones


class Mix(Settings):
    """Ranges to draw from, log-uniformly. Where one is `None`, the scenario's value holds."""

    devices: tuple[Count, Count] | None
    stations: tuple[Count, Count] | None
    devices_per_station: tuple[Positive, Positive] | None
    area_m: tuple[Positive, Positive] | None
    capacity_factor: tuple[_AtLeastOne, _AtLeastOne] | None
    uneven_share: Probability
    share: Probability
    stations_per_km2: tuple[Positive, Positive] | None = None
    top_speed_mps: tuple[Positive, Positive] | None = None
    streets_share: Probability = 0.0

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name, span in self:
            if isinstance(span, tuple) and span[0] > span[1]:
                raise ValueError(f"{name}={list(span)} must be [low, high]")
        if self.devices_per_station and not self.stations:
            raise ValueError("devices_per_station narrows the range of stations, so set that too")
        if self.area_m and self.stations_per_km2:
            raise ValueError("area_m and stations_per_km2 both set the area; give only one")
        return self

    @property
    def is_used(self) -> bool:
        has_range = any(isinstance(span, tuple) for _, span in self)
        return self.share > 0 and (has_range or self.uneven_share > 0 or self.streets_share > 0)

    def draw(self, scenario: Scenario, rng: np.random.Generator) -> Scenario:
        if not self.is_used or rng.random() >= self.share:
            return scenario
        drawn = self._at(scenario, *rng.random(4))
        # Drawn only if asked for, so that a seed's other networks stay the same.
        if self.top_speed_mps:
            drawn = self._at_speed(drawn, rng.random())
        if self.streets_share and rng.random() < self.streets_share:
            drawn = drawn.replace(mobility="streets")
        if rng.random() >= self.uneven_share:
            return drawn
        shares = rng.dirichlet(np.full(drawn.stations, _between(_EVENNESS, rng.random())))
        return _with_capacities(drawn, rng.multinomial(sum(drawn.capacities), shares).tolist())

    def extremes(self, scenario: Scenario) -> list[Scenario]:
        """The scenario itself and the corners of the ranges."""
        if not self.is_used:
            return [scenario]
        if scenario.layout != Layout():
            raise UserError(
                "mix draws its own networks, so it cannot go with a file of positions or a trace"
            )
        corners = [self._at(scenario, *corner) for corner in product((0, 1), repeat=4)]
        if self.top_speed_mps:
            corners += [self._at_speed(scenario, share) for share in (0, 1)]
        if self.streets_share:
            corners.append(scenario.replace(mobility="streets"))
        if self.uneven_share:
            last = corners[-1]
            corners.append(
                _with_capacities(last, [sum(last.capacities)] + [0] * (last.stations - 1))
            )
        return [scenario, *corners]

    def _at(self, scenario: Scenario, k: float, b: float, area: float, seats: float) -> Scenario:
        """The network at a point of the unit cube."""
        devices = round(_between(self.devices, k)) if self.devices else scenario.devices
        changes: dict[str, float | None] = {"devices": devices}
        if self.stations:
            span: tuple[float, float] = self.stations
            if self.devices_per_station:
                fewest, most = self.devices_per_station
                span = tuple(np.clip([devices / most, devices / fewest], *self.stations))
            changes["stations"] = round(_between(span, b))
        if self.area_m:
            changes["area_width_m"] = changes["area_height_m"] = _between(self.area_m, area)
        if self.stations_per_km2:
            area_km2 = (changes.get("stations") or scenario.stations) / _between(
                self.stations_per_km2, area
            )
            changes["area_width_m"] = changes["area_height_m"] = 1000 * math.sqrt(area_km2)
        if self.capacity_factor:
            changes |= {"capacity": None, "capacity_factor": _between(self.capacity_factor, seats)}
        return scenario.replace(**changes)

    def _at_speed(self, scenario: Scenario, share: float) -> Scenario:
        """The lowest speed keeps its ratio to the highest."""
        assert self.top_speed_mps is not None
        top_mps = _between(self.top_speed_mps, share)
        ratio = scenario.speed_min_mps / scenario.speed_max_mps if scenario.speed_max_mps else 0
        return scenario.replace(speed_min_mps=ratio * top_mps, speed_max_mps=top_mps)


def scaled_count(count: float, reference: Scenario, links: int) -> int:
    """Fewer states of a larger network and more of a smaller, so that no batch takes too long."""
    return max(1, round(count * math.sqrt(reference.devices * reference.stations / links)))


def _with_capacities(scenario: Scenario, capacities: list[int]) -> Scenario:
    return scenario.replace(layout=Layout(capacity=tuple(capacities)))


def _between(span: tuple[float, float], share: float) -> float:
    low, high = span
    return float(low ** (1 - share) * high**share)
