"""From a request to the values of all keys.

Hydra composes the defaults. Over them go a scenario file, then `--config`, then the request's own
entries. OmegaConf resolves the interpolations.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import Any

import hydra.version
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from dtmarl.config.entries import Entry, assign
from dtmarl.config.groups import algo_option, default_options, group_options
from dtmarl.config.request import Request
from dtmarl.config.scenario_layers import apply_layers, scenario_source
from dtmarl.config.settings import unknown_option
from dtmarl.config.yaml_files import read_entries
from dtmarl.errors import UserError
from dtmarl.storage.paths import CONF_DIR, CONFIG_FILE, user_path

# `train`'s own defaults for the folders of `conf/algo/`. An iteration of mlp is so short that
# validation would take longer; one of general is long, and fewer are needed.
_TRAIN_DEFAULTS = {
    "mlp": [Entry("evaluation.every", 1000)],
    "general": [Entry("evaluation.every", 250), Entry("iterations", 1500)],
}


@dataclass(frozen=True)
class Composed:
    """A command's values. Their keys are checked, but not their types, and no table is read."""

    values: dict[str, Any]
    typed: set[str]  # the dotted keys that the request itself set
    filed: set[str]  # those that its config file set
    explicit: set[str]  # the scenario's keys that a table of sites may not overrule


def compose(request: Request) -> Composed:
    choices = default_options(request.command)
    filed, is_saved = _config_entries(request.config_file, choices)
    layers = [filed, request.entries]
    scenario_file: list[Entry] = []
    for group in choices:
        if is_saved and any(_chooses(entry, group) for entry in request.entries):
            # The saved keys are complete, so they would leave nothing of the new choice.
            layers[0] = [entry for entry in layers[0] if entry.key.partition(".")[0] != group]
        if chosen := [entry for layer in layers for entry in layer if _chooses(entry, group)]:
            choices[group], entries = _option(group, chosen[-1])
            scenario_file += entries
        layers = [[entry for entry in layer if not _chooses(entry, group)] for layer in layers]

    if "algo" in choices:
        given = {entry.key: entry.value for layer in [scenario_file, *layers] for entry in layer}
        choices["algo"] = algo_option(choices["algo"], given)
    values = deepcopy(_defaults(request.command, tuple(choices.items())))
    if request.command == "train":
        for entry in _TRAIN_DEFAULTS.get(choices["algo"].partition("/")[0], []):
            assign(values, entry)
    if "scenario" in values:
        values["scenario"]["layout"] = {}
    escaped = [[_escaped(entry) for entry in layer] for layer in [scenario_file, *layers]]
    explicit = apply_layers(values, escaped)
    typed, filed_keys = ({entry.key for entry in each} for each in (request.entries, filed))
    return Composed(_interpolated(values), typed, filed_keys, explicit)


def _config_entries(path: str | None, groups: Collection[str]) -> tuple[list[Entry], bool]:
    """The entries of a `--config` file, and whether a run saved it."""
    found = read_entries(path) if path else []
    entries: list[Entry] = []
    for entry in found:
        entries += _defaults_list(entry, groups) if entry.key == "defaults" else [entry]
    if not path or not any(entry.key == "format_version" for entry in found):
        return entries, False
    if "algo" not in groups and any(entry.key.startswith("algo.") for entry in entries):
        # Of a training run's settings, other commands share only the network.
        return [entry for entry in entries if entry.key.startswith("scenario.")], True
    kept = (entry for entry in entries if entry.key != "format_version")
    return [entry for entry in kept if not _is_own_folder(entry, path)], True


def _defaults_list(defaults: Entry, groups: Collection[str]) -> Iterator[Entry]:
    """The choices in a file's Hydra `defaults` list, as `group: option` entries."""
    for item in defaults.value if isinstance(defaults.value, list) else [defaults.value]:
        if item in ("_self_", None):
            continue
        for name, option in item.items() if isinstance(item, dict) else [(str(item), None)]:
            group = name.removeprefix("override ").strip(" /")
            if group not in groups or not isinstance(option, str):
                raise defaults.error(
                    f"defaults has {name}, but takes only `- group: option` for "
                    f"{', '.join(groups) or 'no group here'}"
                )
            yield defaults._replace(key=group, value=option)


def _is_own_folder(entry: Entry, path: str) -> bool:
    """A repeat must not write over the run that it repeats, even if that was moved or copied."""
    if entry.key != "out" or not isinstance(entry.value, str):
        return False
    out = user_path(entry.value)
    return out.name == user_path(path).parent.name or (out / CONFIG_FILE).exists()


def _chooses(entry: Entry, group: str) -> bool:
    return entry.key in (group, f"{group}.name") and not (entry.where and entry.value is None)


def _option(group: str, entry: Entry) -> tuple[str, list[Entry]]:
    if group == "scenario":
        try:
            return scenario_source("null" if entry.value is None else str(entry.value))
        except UserError as error:
            raise entry.error(str(error)) from None
    if entry.value not in group_options(group):
        raise entry.error(unknown_option(group, entry.value, group_options(group)))
    return entry.value, []


@cache  # a sweep asks once per trial
def _defaults(command: str, choices: tuple[tuple[str, str], ...]) -> Any:
    with _own_hydra():
        config = hydra.compose(command, [f"{group}={option}" for group, option in choices])
    return OmegaConf.to_container(config)


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Hydra is a singleton, and the caller may be a Hydra application."""
    versions = hydra.version.VersionBase.instance()
    theirs, version_base = GlobalHydra.instance().hydra, versions.version_base
    GlobalHydra.instance().clear()
    try:
        with hydra.initialize_config_dir(str(CONF_DIR), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra, versions.version_base = theirs, version_base


def _escaped(entry: Entry) -> Entry:
    """Keep OmegaConf from taking the `${` in a path for an interpolation."""

    def escape(value: Any) -> Any:
        if isinstance(value, list):
            return [escape(item) for item in value]
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value

    return entry._replace(value=escape(entry.value)) if entry.literal else entry


def _interpolated(values: dict[str, Any]) -> dict[str, Any]:
    # OmegaConf would take seconds over a large layout, which holds only data.
    layout = values.get("scenario", {}).pop("layout", None)
    try:
        resolved: Any = OmegaConf.to_container(
            OmegaConf.create(values), resolve=True, throw_on_missing=True
        )
    except MissingMandatoryValue as error:
        raise UserError(f"{error.full_key} needs a value: add {error.full_key}=...") from None
    except OmegaConfBaseException as error:
        reason = str(error).partition("\n")[0]
        raise UserError(f"{error.full_key}: cannot resolve ${{...}} ({reason})") from None
    if layout is not None:
        resolved["scenario"]["layout"] = layout
    return resolved
