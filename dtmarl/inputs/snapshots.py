"""Snapshots from JSON Lines: one slot's state a line."""

import json
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dtmarl.errors import UserError
from dtmarl.inputs.documents import json_documents
from dtmarl.network.layout import MAX_STATIONS
from dtmarl.network.scenario import MAX_DEVICES, MAX_LINKS
from dtmarl.network.snapshot import NOWHERE, Snapshot
from dtmarl.runtime.progress import warn
from dtmarl.storage.text import read_text


class _Field(NamedTuple):
    axes: tuple[str, ...]
    low: float
    high: float
    whole: bool = False


# The bounds are far from any real value. They keep every cost finite.
_FIELDS = {
    "station_xy_m": _Field(("station", "coordinate"), -1e9, 1e9),
    "cpu_hz": _Field(("station",), 1e-6, 1e18),
    "capacity": _Field(("station",), 0, 1e9, whole=True),
    "device_xy_m": _Field(("device", "coordinate"), -1e9, 1e9),
    "history_bits": _Field(("device",), 0, 1e18),
    "update_bits": _Field(("device",), 0, 1e18),
    "rate_bps": _Field(("device", "station"), 1e-6, 1e18),
    "twin_at": _Field(("device",), NOWHERE, MAX_STATIONS, whole=True),
    "device_velocity_mps": _Field(("device", "coordinate"), -1e9, 1e9),
}
_OPTIONAL = ("twin_at", "device_velocity_mps")


def read_snapshots(path: str | Path) -> list[Snapshot]:
    """Every snapshot in the file, each a batch of one. Their sizes may differ."""
    snapshots = []
    unused: set[str] = set()
    for line, document in json_documents(read_text(path), path):
        listed = isinstance(document, list)
        for number, record in enumerate(document if listed else [document], start=1):
            try:
                snapshots.append(_snapshot(record))
            except UserError as error:
                place = f"line {line}" + f", item {number} of the list" * listed
                raise UserError(f"{path}, {place}: {error}") from None
            unused |= record.keys() - _FIELDS.keys()
    if not snapshots:
        raise UserError(f"{path} holds no snapshots")
    if unused:
        warn(f"{path}: ignoring {', '.join(sorted(unused))}")
    return snapshots


def _snapshot(record: Any) -> Snapshot:
    _check_keys(record)
    devices = _count(record, "device_xy_m", MAX_DEVICES)
    stations = _count(record, "station_xy_m", MAX_STATIONS)
    if devices * stations > MAX_LINKS:
        raise UserError(
            f"devices x stations = {devices * stations:,} is above the limit of {MAX_LINKS:,}"
        )
    if record.get("twin_at") is None:
        record = {**record, "twin_at": [NOWHERE] * devices}
    sizes = {"device": devices, "station": stations, "coordinate": 2}
    fields = {**_FIELDS, "twin_at": _FIELDS["twin_at"]._replace(high=stations - 1)}
    arrays: dict[str, Any] = {}
    if record.get("device_velocity_mps") is None:
        del fields["device_velocity_mps"]
    for key, field in fields.items():
        _check(record[key], key, field, sizes)
        arrays[key] = np.array([record[key]], np.int64 if field.whole else np.float64)
    if (seats := arrays["capacity"].sum()) < devices:
        raise UserError(
            f"too little capacity: the stations hold {seats} twins in total, "
            f"but there are {devices} devices"
        )
    return Snapshot(**arrays)


def _check_keys(record: Any) -> None:
    if not isinstance(record, dict):
        raise UserError(f"a snapshot is a JSON object, not {json.dumps(record):.40}")
    absent = [key for key in _FIELDS if key not in record]
    # Other keys, such as a time stamp, do no harm. A misspelt twin_at would change the cost.
    for key in record:
        close = get_close_matches(key.lower(), absent, n=1)
        # Files have always been free to hold other facts about the devices.
        if key not in _FIELDS and close and close != ["device_velocity_mps"]:
            raise UserError(f"unknown key {key}; did you mean {close[0]}?")
    if missing := [key for key in absent if key not in _OPTIONAL]:
        raise UserError(f"missing {', '.join(missing)}")


def _count(record: dict[str, Any], key: str, limit: int) -> int:
    points = record[key]
    if not isinstance(points, list) or not points:
        raise UserError(f"{key} must be a list of one or more [x, y] points")
    if len(points) > limit:
        raise UserError(f"{key} has {len(points):,} points, above the limit of {limit:,}")
    return len(points)


def _check(values: Any, name: str, field: _Field, sizes: dict[str, int]) -> None:
    """Check nested lists by hand: NumPy would take `true` and `"5"` for numbers."""
    axis, *inner = field.axes
    if not isinstance(values, list) or len(values) != sizes[axis]:
        found = f"has {len(values)}" if isinstance(values, list) else f"is {json.dumps(values):.40}"
        raise UserError(f"{name} must list one entry per {axis} ({sizes[axis]}), but {found}")
    for index, value in enumerate(values):
        if inner:
            _check(value, f"{name}[{index}]", field._replace(axes=tuple(inner)), sizes)
        elif (
            type(value) not in (int, float)
            or not field.low <= value <= field.high
            or (field.whole and value % 1)
        ):
            raise UserError(
                f"{name}[{index}] is {json.dumps(value):.40}, but must be a "
                f"{'whole ' * field.whole}number from {field.low:g} to {field.high:g}"
            )
