"""A scenario's keys as layers: a preset, a user's file, then single keys.

`load_scenario` shares this with the commands, and must work without Hydra.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from dtmarl.config.entries import Entry, assign, is_scenario_file
from dtmarl.config.groups import option_files
from dtmarl.config.interpolation import Context, marked, resolve, resolved_early
from dtmarl.config.settings import unknown_option
from dtmarl.config.yaml_files import read_entries
from dtmarl.errors import UserError

SIDES = ("stations", "devices")
FILE_KEYS = ("stations_file", "devices_file", "trace_file")
AREA_KEYS = ("area_width_m", "area_height_m")


def scenario_source(name: str) -> tuple[str, list[Entry]]:
    """The preset that `scenario=name` starts from, and what a user's file changes in it."""
    name = str(resolved_early(Entry("scenario", name)).value)
    if not is_scenario_file(name):
        preset_values(name)
        return name, []
    preset, entries = "paper", []
    found = read_entries(name, section="scenario")
    saved = any(entry.key == "format_version" for entry in found)
    for entry in found:
        if entry.key == "scenario.defaults":
            preset = _base_of(entry) or preset
        elif not saved or entry.key.startswith("scenario."):
            entries.append(entry)
    return preset, entries


def apply_layers(
    values: dict[str, Any], layers: Iterable[Sequence[Entry]], context: Context | None = None
) -> set[str]:
    """`assign_layers`, and then resolve each `${...}`."""
    explicit = assign_layers(values, layers)
    scenario = values.get("scenario", {})
    files = {side: scenario.get(f"{side}_file") for side in SIDES}
    files["devices"] = files["devices"] or scenario.get("trace_file")
    files |= dict.fromkeys(AREA_KEYS, files["stations"] or files["devices"])
    unknown = {
        f"scenario.{key}": f"scenario.{key} follows from {file}, which is read only later; set "
        "that key as well, or do not refer to it"
        for key, file in files.items()
        if file and key not in explicit and not scenario.get("layout")
    }
    resolve(values, context or Context(), unknown)
    return explicit


def assign_layers(values: dict[str, Any], layers: Iterable[Sequence[Entry]]) -> set[str]:
    """Assign each layer's entries in turn. Returns the scenario keys that the user insists on.

    A table outranks the sizes in the layers below the one that names it, and is read afresh.
    """
    explicit: set[str] = set()
    for layer in layers:
        for entry in layer:
            assign(values, marked(entry))
        keys = {e.key.removeprefix("scenario.") for e in layer if e.key.startswith("scenario.")}
        if "layout" in keys:  # a saved scenario, whose sizes came from its tables
            explicit.clear()
            continue
        for side in (*SIDES, "trace"):
            if f"{side}_file" in keys:
                explicit -= {side, *AREA_KEYS}
                layout = dict(values["scenario"]["layout"] or {})
                if any(layout.get(key) for key in FILE_KEYS):
                    values["scenario"]["layout"] = {}
        explicit |= keys
    return explicit


def preset_files() -> dict[str, Path]:
    return option_files("scenario")


@cache
def preset_values(name: str) -> Mapping[str, Any]:
    files = preset_files()
    if name not in files:
        raise UserError(unknown_option("scenario", name, [*files, "a .yaml file"]))
    base, entries = None, {}
    for entry in read_entries(files[name], section="scenario"):
        if entry.key == "scenario.defaults":
            base = _base_of(entry)
        else:
            entries[entry.key.removeprefix("scenario.")] = entry.value
    return {**(preset_values(base) if base else {}), **entries}


def _base_of(defaults: Entry) -> str | None:
    """The preset in a scenario file's Hydra `defaults` list."""
    items = defaults.value if isinstance(defaults.value, list) else [defaults.value]
    names = [item for item in items if item != "_self_"]
    if len(names) > 1 or not all(name in list(preset_files()) for name in names):
        raise defaults.error(f"defaults takes one of {', '.join(preset_files())}")
    return names[0] if names else None
