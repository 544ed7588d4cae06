"""What a scenario takes from a user's files, and the keys that say how to read them."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator

from dtmarl.config.settings import NonNegative, Positive, Settings
from dtmarl.network.trace import Trace, known_trace

MAX_STATIONS = 2_000

Point = tuple[float, float]
Capacity = Annotated[int, Field(ge=0, le=10**9)]


def _four_sides(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 4:
        raise ValueError(f"must be [south,west,north,east], not {value!r:.80}")
    return value


def _code_as_text(value: Any) -> Any:
    """A bare number is an EPSG code."""
    return f"EPSG:{value}" if str(value).isdigit() else value


def _number_as_text(value: Any) -> Any:
    """A bare number is the seconds that one frame lasts."""
    return str(value) if type(value) in (int, float) else value


Sides = Annotated[tuple[float, float, float, float], BeforeValidator(_four_sides)]
Crs = Annotated[str, Field(min_length=1), BeforeValidator(_code_as_text)]
TimeFormat = Annotated[str, BeforeValidator(_number_as_text)]
StationCount = Annotated[int, Field(ge=1, le=MAX_STATIONS)]


class TableKeys(Settings):
    """The scenario's keys that say which tables to read, and how."""

    stations_file: str | None = None
    devices_file: str | None = None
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


class Layout(TableKeys):
    """What a user's tables fix, one entry per row. Whatever is `None` is drawn at random.

    It records the keys that the rows were read with. If the scenario's keys differ from these, its
    files have not been read yet.
    """

    station_xy_m: tuple[Point, ...] | None = None
    cpu_hz: tuple[Positive, ...] | None = None
    capacity: tuple[Capacity, ...] | None = None
    device_xy_m: tuple[Point, ...] | None = None
    history_bits: tuple[NonNegative, ...] | None = None
    update_bits: tuple[NonNegative, ...] | None = None
    # A saved scenario has only the trace's digest, until `inputs.kept_trace` finds its copy.
    trace: Annotated[
        Trace | str | None,
        PlainValidator(known_trace),
        PlainSerializer(lambda trace: getattr(trace, "digest", trace)),
    ] = None
