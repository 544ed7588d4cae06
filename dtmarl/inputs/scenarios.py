"""Scenarios by name or from a file, with the tables they point to read in."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from dtmarl.config.entries import CODE_KEYS, KEPT_IN, Entry, anchored
from dtmarl.config.scenario_layers import (
    AREA_KEYS,
    FILE_KEYS,
    SIDES,
    apply_layers,
    preset_files,
    preset_values,
    scenario_source,
)
from dtmarl.config.settings import plain
from dtmarl.errors import UserError
from dtmarl.inputs.kept_trace import with_kept_trace
from dtmarl.network.layout import Layout, TableKeys
from dtmarl.network.scenario import TERM_KEYS, Scenario
from dtmarl.runtime.progress import warn
from dtmarl.storage.paths import user_path

_KEYS_OF_COLUMNS = {
    "cpu_hz": ("cpu_min_hz", "cpu_max_hz", "cpu_correlation"),
    "capacity": ("capacity", "capacity_factor"),
    "history_bits": ("history_min_bits", "history_max_bits"),
    "update_bits": ("update_min_bits", "update_max_bits"),
}


def load_scenario(
    scenario: str | os.PathLike[str] | Scenario = "paper", **overrides: Any
) -> Scenario:
    """A checked scenario, with some keys changed: `load_scenario("mobile", devices=30)`.

    Args:
        scenario: A preset ("paper" or "mobile"), a YAML file of the keys that differ from
            "paper", or a `Scenario`.
        **overrides: Any keys of `Scenario`. Tables named by `stations_file` or `devices_file`, and
            a `trace_file`, are read now, and set B or K and the area.
            They are read again if `region` or another key
            that acts on them changes.

    Returns:
        The scenario, which no longer needs its tables.

    Raises:
        UserError: A key is unknown, a value is out of range, or a file cannot be read.
    """
    return resolve_scenario(*scenario_values(scenario, overrides))


def scenario_values(
    scenario: str | os.PathLike[str] | Scenario, overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], set[str]]:
    """The unchecked values, and the keys that the user set."""
    layers: list[list[Entry]] = []
    if isinstance(scenario, Scenario):
        values = dict(scenario)
    else:
        preset, entries = scenario_source(str(plain(scenario)))
        values = {**preset_values(preset), "layout": {}}
        layers.append(entries)
    layers.append([Entry(f"scenario.{key}", plain(value)) for key, value in overrides.items()])
    return values, apply_layers({"scenario": values}, layers)


def resolve_scenario(
    values: Mapping[str, Any], explicit: Collection[str] | None = None, task: str = "placement"
) -> Scenario:
    """Check a scenario's values and read its files, so that it no longer depends on them.

    The `explicit` keys were set by the user, so a table that conflicts with one gives a warning or
    an error. By default they are the keys whose value no preset has.
    """
    values = plain(values)
    if explicit is None:
        explicit = () if "layout" in values else _unlike_presets(values)
    values = {key: _with_code_anchored(key, value) for key, value in values.items()}
    layout = values.get("layout") or {}
    folder = None
    if not isinstance(layout, Layout):
        folder = layout.pop(KEPT_IN, None) if isinstance(layout, dict) else None
        layout = Layout.parse(layout, prefix="scenario.layout.")
    values["layout"] = layout = with_kept_trace(layout, folder) if folder else layout
    wanted = _table_keys(values)
    is_changed = any(value != getattr(layout, name) for name, value in wanted)
    if is_changed or isinstance(layout.trace, str):
        values |= _from_tables(values, wanted, explicit)
    scenario = Scenario.parse(values, prefix="scenario.")
    if not is_changed and getattr(scenario.layout.trace, "digest", None) != getattr(
        layout.trace, "digest", layout.trace
    ):
        warn(f"{scenario.trace_file} has changed since these settings were saved")
    if scenario.trace_file:
        for key in sorted({"speed_min_mps", "speed_max_mps"}.intersection(explicit)):
            warn(f"scenario.{key} has no effect, as the devices follow the trace")
    for column, keys in _KEYS_OF_COLUMNS.items():
        if getattr(scenario.layout, column) is not None:
            for key in sorted(set(keys).intersection(explicit)):
                warn(f"scenario.{key} has no effect, as the table has a column for {column}")
    if task == "placement" and not scenario.freshness_weight and not scenario.objective:
        for key in sorted(set(TERM_KEYS["freshness_weight"]).intersection(explicit)):
            if getattr(scenario, key) != Scenario.model_fields[key].default:
                warn(f"scenario.{key} has no effect while scenario.freshness_weight is 0")
    return scenario


def _with_code_anchored(key: str, value: Any) -> Any:
    key = f"scenario.{key}"
    return anchored(key, value, Path.cwd()) if key in CODE_KEYS else value


def _table_keys(values: Mapping[str, Any]) -> TableKeys:
    for key in FILE_KEYS:
        file = values.get(key)
        if file is not None and (not isinstance(file, str) or not file):
            raise UserError(f"scenario.{key}={file!r} must be a path, or null")
    given = {key: values[key] for key in TableKeys.model_fields if key in values}
    return TableKeys.parse(given, prefix="scenario.")


def _from_tables(
    values: dict[str, Any], keys: TableKeys, explicit: Collection[str]
) -> dict[str, Any]:
    from dtmarl.inputs.layout import read_layout  # most runs need none of the table readers

    names = {key: getattr(keys, key) for key in FILE_KEYS}
    files = {key: str(user_path(name)) for key, name in names.items() if name}
    keys = keys.replace(**files)
    if not files:
        return {"layout": Layout(**dict(keys))}
    for file in files.values():
        if file in dict(values["layout"]).values() and not Path(file).exists():
            raise UserError(f"no such file: {file}; these settings need it to be read again")
    if keys.trace_file and keys.devices_file:
        raise UserError(
            "scenario.trace_file and scenario.devices_file both say where the devices are; "
            "give only one"
        )
    # The other keys are checked along with the tables, since the limits depend on K and B.
    area = {key: values[key] for key in AREA_KEYS if key in values}
    checked = Scenario.parse({**preset_values("paper"), **area}, prefix="scenario.")
    found = read_layout(keys, {key: getattr(checked, key) for key in AREA_KEYS}, explicit)
    for side in SIDES:
        if side in found and side in explicit and values[side] != found[side]:
            raise UserError(
                f"scenario.{side}={values[side]!r}, but {files[f'{side}_file']} lists "
                f"{found[side]} {side}; leave the key out and the number follows the file"
                + ", or choose that many with scenario.sample_stations"
                * (side == "stations")
            )
    return found | files


def _unlike_presets(values: Mapping[str, Any]) -> set[str]:
    presets = [preset_values(name) for name in preset_files()]
    return {key for key in values if all(values[key] != each.get(key) for each in presets)}
