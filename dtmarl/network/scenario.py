"""The constants of a network. `conf/scenario/` holds their values and meanings."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from dtmarl.config.settings import NonNegative, Positive, Probability, Settings
from dtmarl.errors import UserError
from dtmarl.network.layout import (
    MAX_STATIONS,
    Capacity,
    Crs,
    Layout,
    Sides,
    StationCount,
    TableKeys,
    TimeFormat,
)

MAX_DEVICES = 20_000
MAX_LINKS = 2_000_000
_BUILT_IN = {"channel": ("rayleigh",), "mobility": ("waypoint", "streets"), "objective": (None,)}

TERM_KEYS = {
    "energy_weight": ("kappa_j_per_cycle_hz2",),
    "deadline_weight": ("deadline_s",),
    "freshness_weight": (
        "omega", "C", "source_kind", "source_states", "source_change", "source_matrix", "max_aoci",
        "max_aoi",
    ),
    "objective": (),
}  # fmt: skip
"""The keys that switch a part of the objective on, each with the further keys of that part."""


Decibels = Annotated[float, Field(ge=-500, le=500)]  # beyond this, powers of ten overflow


class Scenario(Settings):
    """The constants of a network, checked and read-only. Make or change one with `load_scenario`.

    Attributes:
        devices, stations: K and B.
        devices_file, stations_file: Tables of positions, or `None` for random ones.
        devices_crs, stations_crs: A table's coordinate system, such as "EPSG:2263".
        skip_rows_without_position: Whether to skip and count such rows, rather than stop.
        region: (south, west, north, east). Keeps the rows inside it, and sets the area.
        merge_within_m: Then rows this close to a site become one station.
        sample_stations: Then this many stations are kept, spread over the area.
        trace_file: A mobility trace or a folder of them. An episode draws K of its vehicles.
        trace_columns, trace_crs, trace_time_format, trace_timezone: How to read it.
        trace_max_gap_s, trace_max_speed_mps: Fixes further apart, or faster, leave a gap.
        trace_split: The shares of its time for training, validation and evaluation.
        mobility: Without a trace: "waypoint", "streets", `module:Class` or `file.py:Class`.
        area_width_m, area_height_m: The area.
        slot_s, episode_slots: The length of a slot, T_s, and the slots in an episode, T.
        bandwidth_hz, noise_dbm_per_hz, transmit_power_dbm: W, the noise density, and p.
        path_loss_db_at_1km, path_loss_db_per_decade: The log-distance path loss.
        min_distance_m: Shorter links count as this long.
        channel: "rayleigh", `module:Class` or `file.py:Class`.
        speed_min_mps, speed_max_mps: The range of the devices' speeds.
        cpu_min_hz, cpu_max_hz: The range of the server speeds F_m.
        cpu_correlation: Of the process behind F_m, from one slot to the next.
        capacity, capacity_factor: N_m; if `capacity` is `None`, ceil(capacity_factor K / B).
        history_min_bits, history_max_bits: The range of D'_k.
        update_min_bits, update_max_bits: The range of Delta D_k.
        rebuild: Whether a twin's history is sent in "every_slot", or only "on_move".
        cycles_per_bit: c, the CPU cycles that a bit takes.
        backhaul_s_per_bit_m: The paper's backhaul constant beta.
        server_cost, twin_cost: The operating cost of a host, and of a twin (Theta).
        latency_weight: w, the weight of latency. The operating cost has 1 - w.
        energy_weight, kappa_j_per_cycle_hz2: The cost of a joule, and the servers' kappa.
        deadline_s, deadline_weight: A limit on each device's latency, and the cost of missing it.
        freshness_weight: The weight of the cost of scheduling updates.
        omega, C, source_kind, source_states, source_change, source_matrix, max_aoci, max_aoi:
            The update problem behind that cost, as in `dtmarl simulate`.
        objective: `None`, or a cost of your own as `module:Class` or `file.py:Class`.
        discount: gamma.
        layout: The rows of the two tables, and the trace.
    """

    devices: Annotated[int, Field(ge=1, le=MAX_DEVICES)]
    stations: StationCount
    devices_file: str | None
    stations_file: str | None
    area_width_m: Positive
    area_height_m: Positive
    slot_s: Positive
    episode_slots: Annotated[int, Field(ge=1)]

    bandwidth_hz: Positive
    noise_dbm_per_hz: Decibels
    transmit_power_dbm: Decibels
    path_loss_db_at_1km: Decibels
    path_loss_db_per_decade: NonNegative
    min_distance_m: Positive
    channel: str

    speed_min_mps: NonNegative
    speed_max_mps: NonNegative

    cpu_min_hz: Positive
    cpu_max_hz: Positive
    cpu_correlation: Probability
    capacity: Capacity | None
    capacity_factor: Annotated[float, Field(gt=0, le=MAX_STATIONS)]

    history_min_bits: NonNegative
    history_max_bits: NonNegative
    update_min_bits: NonNegative
    update_max_bits: NonNegative
    rebuild: Literal["every_slot", "on_move"]

    cycles_per_bit: NonNegative
    backhaul_s_per_bit_m: NonNegative
    server_cost: NonNegative
    twin_cost: NonNegative
    latency_weight: Probability
    discount: Annotated[float, Field(ge=0, lt=1)]

    # These have defaults here too, for saved scenarios that lack them.
    energy_weight: NonNegative = 0.0
    kappa_j_per_cycle_hz2: NonNegative = 1e-28
    deadline_s: Positive | None = None
    deadline_weight: NonNegative = 0.0
    freshness_weight: NonNegative = 0.0
    omega: Annotated[float, Field(ge=0, le=1e9)] = 1.0
    C: Annotated[float, Field(ge=0, le=1e9)] = 12.0
    source_kind: Literal["symmetric", "ring"] = "symmetric"
    source_states: Annotated[int, Field(ge=2, le=256)] = 2
    source_change: Probability = 0.5
    source_matrix: tuple[tuple[float, ...], ...] | None = None
    max_aoci: Annotated[int, Field(ge=1, le=5_000)] = 100
    max_aoi: Annotated[int, Field(ge=1, le=5_000)] = 100
    objective: str | None = None
    stations_crs: Crs | None = None
    devices_crs: Crs | None = None
    skip_rows_without_position: bool = False
    region: Sides | None = None
    merge_within_m: NonNegative | None = None
    sample_stations: StationCount | None = None
    trace_file: str | None = None
    trace_columns: tuple[str, ...] | None = None
    trace_crs: Crs | None = None
    trace_time_format: TimeFormat | None = None
    trace_timezone: str | None = None
    trace_max_gap_s: Positive = 180.0
    trace_max_speed_mps: Positive = 60.0
    trace_split: tuple[Probability, Probability, Probability] = (0.6, 0.1, 0.3)
    mobility: str = "waypoint"

    # Copied from the files, so that a scenario also works on nodes that cannot see them.
    layout: Layout = Layout()

    @property
    def actions_carry_over(self) -> bool:
        """Whether this slot's deployment changes what later slots cost."""
        return self.rebuild == "on_move"

    @property
    def code(self) -> dict[str, str]:
        """The user's code that the scenario names, by key."""
        named = {key: getattr(self, key) for key in _BUILT_IN}
        return {
            f"scenario.{key}": name for key, name in named.items() if name not in _BUILT_IN[key]
        }

    @property
    def terms(self) -> dict[str, Any]:
        """The keys that add to or replace the cost of latency and operation, with their values."""
        return {key: value for key in TERM_KEYS if (value := getattr(self, key))}

    @property
    def capacities(self) -> tuple[int, ...]:
        """N: the twins that each server can hold."""
        if self.layout.capacity is not None:
            return self.layout.capacity
        if self.capacity is not None:
            return (self.capacity,) * self.stations
        # In floats 1.1 * 50 / 5 is just above 11, and ceil would give 12. So round first.
        share = round(self.capacity_factor * self.devices / self.stations, 9)
        return (math.ceil(share),) * self.stations

    def check_slots(self, key: str, slots: int) -> None:
        """On a trace, an episode's vehicles are chosen to last for just `episode_slots`."""
        if self.trace_file and slots > self.episode_slots:
            raise UserError(
                f"{key}={slots}, but an episode on a trace ends after scenario.episode_slots="
                f"{self.episode_slots}; raise that too"
            )

    @field_validator("channel", "mobility", "rebuild", "source_kind", mode="before")
    @classmethod
    def _in_any_case(cls, name: Any) -> Any:
        return name.lower() if isinstance(name, str) and name.isidentifier() else name

    @field_validator("channel", "mobility")
    @classmethod
    def _check_model(cls, name: str, info: ValidationInfo) -> str:
        if name.isidentifier() and name not in (ours := _BUILT_IN[str(info.field_name)]):
            raise ValueError(
                f"{name!r} must be {', '.join(map(str, ours))}, module:Class or file.py:Class"
            )
        return name

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for low in (name for name in type(self).model_fields if "_min_" in name):
            high = low.replace("_min_", "_max_")
            if getattr(self, low) > getattr(self, high):
                raise ValueError(
                    f"{low}={getattr(self, low):g} is above {high}={getattr(self, high):g}"
                )
        if self.devices * self.stations > MAX_LINKS:
            raise ValueError(
                f"devices x stations = {self.devices * self.stations:,} is above the limit of "
                f"{MAX_LINKS:,}"
            )
        if self.deadline_weight and self.deadline_s is None:
            raise ValueError(
                f"deadline_weight={self.deadline_weight:g} needs a deadline; set deadline_s too"
            )
        self._check_files_named()
        self._check_trace()
        self._check_layout()
        if sum(self.capacities) < self.devices:
            raise ValueError(
                f"too little capacity: {self.stations} stations hold {sum(self.capacities)} "
                f"twins in total, but there are {self.devices} devices"
            )
        return self

    def _check_files_named(self) -> None:
        """A key that has no file to act on would be ignored."""
        either = ("stations_file", "devices_file")
        needs = {
            **{key: ("trace_file",) for key in type(self).model_fields if key.startswith("trace_")},
            "region": (*either, "trace_file"),
            "skip_rows_without_position": either,
            "merge_within_m": ("stations_file",),
            "sample_stations": ("stations_file",),
            "stations_crs": ("stations_file",),
            "devices_crs": ("devices_file",),
        }
        for key, files in needs.items():
            is_set = getattr(self, key) != type(self).model_fields[key].default
            if is_set and not any(getattr(self, file) for file in files):
                names = " or ".join(f"scenario.{file}" for file in files)
                raise ValueError(f"{key} has no file to act on; set {names}, or unset it")

    def _check_trace(self) -> None:
        if abs(sum(self.trace_split) - 1) > 1e-6:
            raise ValueError(f"trace_split={list(self.trace_split)} must sum to 1")
        if self.trace_file and (self.devices_file or self.mobility != "waypoint"):
            other = "devices_file" if self.devices_file else "mobility"
            raise ValueError(
                f"trace_file and {other} both say where the devices are; give only one"
            )

    def _check_layout(self) -> None:
        for key in TableKeys.model_fields:
            if getattr(self, key) != getattr(self.layout, key):
                problem = "has not been read" if key.endswith("file") else "has not been applied"
                raise ValueError(f"{key} {problem}; set it through load_scenario")
        for name, rows in self.layout:
            if name in TableKeys.model_fields:
                continue
            side = "stations" if name in ("station_xy_m", "cpu_hz", "capacity") else "devices"
            if isinstance(rows, tuple) and len(rows) != getattr(self, side):
                source = getattr(self, f"{side}_file") or name
                raise ValueError(f"{side}={getattr(self, side)}, but {source} has {len(rows)} rows")
        if self.stations_file or self.devices_file:
            points = (self.layout.station_xy_m or ()) + (self.layout.device_xy_m or ())
            for axis, key in enumerate(("area_width_m", "area_height_m")):
                reach_m = max((point[axis] for point in points), default=0)
                if reach_m > getattr(self, key) + 1e-6:
                    raise ValueError(
                        f"{key}={getattr(self, key):g}, but the positions reach {reach_m:.1f} m"
                    )
