"""From a request to the values of all keys.

Hydra composes the defaults. Over them go a user's options such as a scenario file, then `--config`,
the experiments, and the request's own entries. OmegaConf resolves the interpolations.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import hydra.version
from hydra.core.global_hydra import GlobalHydra
from omegaconf import OmegaConf

from dtmarl.config.config_files import ConfigFiles, Layer
from dtmarl.config.entries import LAYOUT, OUT_ALIASES, Entry, assign, leaves
from dtmarl.config.groups import (
    EXPERIMENT,
    NO_OPTION,
    SEARCH,
    algo_option,
    config_text,
    default_options,
)
from dtmarl.config.hydra_habits import without_hydra_keys
from dtmarl.config.interpolation import Context, resolved_early, unresolved
from dtmarl.config.migration import missing_keys
from dtmarl.config.own_defaults import actions_for, algorithm_defaults
from dtmarl.config.request import Request
from dtmarl.config.scenario_layers import apply_layers, assign_layers, preset_values
from dtmarl.config.yaml_files import read_entries
from dtmarl.errors import UserError
from dtmarl.storage.paths import CONF_DIR


@dataclass(frozen=True)
class Composed:
    """A command's values. Their keys are checked, but not their types, and no table is read."""

    values: dict[str, Any]
    typed: set[str]  # the dotted keys that the request itself set
    filed: set[str]  # those that its config file or experiments set
    explicit: set[str]  # the scenario's keys that a table of sites may not overrule


@dataclass(frozen=True)
class Sources:
    """What goes over a command's defaults. The user's config files have been read."""

    command: str
    options: dict[str, str]  # the shipped one that each group starts from
    layers: list[Layer]  # the request's own is last
    about: dict[str, Any]  # for `${hydra:...}`
    typed: set[str]
    filed: set[str]


def compose(request: Request) -> Composed:
    composed = compose_sources(gather(request), request.shared.answers)
    if request.swept is not None:
        _require_same_out(composed.values["out"], request.shared.outs)
    return composed


def compose_sources(
    sources: Sources, answers: dict[str, Any], kept: dict[str, Any] | None = None
) -> Composed:
    """Defaults that are `kept`, by their options, go before today's. New ones are added there."""
    values = _defaults_under(sources, kept)
    explicit = apply_layers(values, sources.layers, Context(sources.about, answers))
    if sources.command == "train":
        _keep_a_given_discount(values, sources.layers)
    for key, value in leaves(values, is_leaf=lambda key: key == LAYOUT):
        if isinstance(value, str) and value == "???":
            raise UserError(f"{key} needs a value: add {key}=...")
    return Composed(values, sources.typed, sources.filed, explicit)


def _keep_a_given_discount(values: dict[str, Any], layers: list[Layer]) -> None:
    """On prices and in scheduling a learner has its own discount, unless the user gives one."""
    is_scheduling = values.get("task") == "scheduling"
    if values["env"].get("actions") not in ("prices", "discrete") and not is_scheduling:
        return
    scenarios, algos = (
        [(at, e.value) for at, layer in enumerate(layers) for e in layer if e.key == key]
        for key in ("scenario.discount", "algo.discount")
    )
    is_later = scenarios and all(at < scenarios[-1][0] for at, _ in algos)
    if is_later and any(entry.key == LAYOUT for entry in layers[scenarios[-1][0]]):
        # A saved scenario holds every key. There, its preset's discount is nobody's choice.
        preset = "mobile" if values["scenario"]["rebuild"] == "on_move" else "paper"
        is_later = scenarios[-1][1] != preset_values(preset)["discount"]
    # A saved run's algo.discount may itself have come from its scenario.
    if is_later and values["algo"].get("discount", "") in (None, *dict(scenarios[:-1]).values()):
        values["algo"]["discount"] = values["scenario"]["discount"]


def compose_unresolved(request: Request) -> dict[str, Any]:
    """The values with each `${...}` and `???` still in them."""
    sources = gather(request)
    assigned = _defaults_under(sources)
    assign_layers(assigned, sources.layers)
    values: dict[str, Any] = unresolved(assigned)
    if "scenario" in values:
        values["scenario"]["layout"] = assigned["scenario"]["layout"]
    return values


def gather(request: Request) -> Sources:
    choices = default_options(request.command)
    files = ConfigFiles(choices, request.config_dir)
    layers, is_saved = _user_layers(request, files)
    typed, filed = ({e.key for layer in part for e in layer} for part in (layers[-1:], layers[:-1]))
    given = [entry for layer in layers for entry in layer]
    if is_saved and request.command == "train":
        added = missing_keys({entry.key: entry.value for entry in layers[0]})
        layers[0] = [*(Entry(*each) for each in added.items()), *layers[0]]
    options: Layer = []
    chosen = {}
    for group, default in choices.items():
        named = [entry for layer in layers for entry in layer if _chooses(entry, group)]
        is_new = any(_chooses(entry, group) for layer in layers[1:] for entry in layer)
        if is_saved and is_new and not _is_moved_class(named):
            # The saved keys are complete, so they would leave nothing of the new choice.
            gone = {group, *["env.actions"] * (group == "algo" and _actions_follow_algo(layers[0]))}
            layers[0] = [e for e in layers[0] if not {e.key, e.key.partition(".")[0]} & gone]
        choice = resolved_early(named[-1], given) if named else Entry(group, default)
        choices[group], entries = files.option(group, choice)
        is_code = group == "algo" and ":" in str(choice.value)
        chosen[group] = (
            choices[group].rpartition(":")[2] if is_code else Path(str(choice.value)).stem
        )
        options += entries
        layers = [[entry for entry in layer if not _chooses(entry, group)] for layer in layers]

    layers = [options, *layers]
    if choices.get(SEARCH) == NO_OPTION:
        del choices[SEARCH]
        layers = _without_search(layers, is_turned_off=chosen[SEARCH] == str(None))
    elif SEARCH in choices and request.swept is None:
        raise UserError(f"search={chosen[SEARCH]} runs several trials; add -m, or multirun=True")
    return Sources(request.command, choices, layers, _about_job(request, chosen), typed, filed)


def _actions_follow_algo(saved: Layer) -> bool:
    """Whether a saved run's actions came with its algorithm, rather than by a choice."""
    values = {entry.key: entry.value for entry in saved}
    is_structured = "algo.critic_width" in values
    return is_structured or not (values.get("env.wrapper") or values.get("env.actions") == "bids")


def _without_search(layers: list[Layer], is_turned_off: bool) -> list[Layer]:
    """`search=null` overrules a file's search. Otherwise its keys would be set in vain."""
    for layer in layers[-1:] if is_turned_off else layers:
        for entry in layer:
            if entry.key.startswith(f"{SEARCH}."):
                raise entry.error(f"{entry.key} has no effect without search=optuna")
    return [[e for e in layer if e.key.partition(".")[0] != SEARCH] for layer in layers]


def _defaults_under(sources: Sources, kept: dict[str, Any] | None = None) -> dict[str, Any]:
    options = dict(sources.options)
    known = _known_values(sources.layers) if "algo" in options else {}
    if sources.command != "train":  # `reproduce` plays its `algo` on bids
        known["env.actions"] = "bids"
    if "algo" in options:
        options["algo"] = algo_option(options["algo"], known)
    name = " ".join(map("=".join, options.items()))
    if kept and (before := name.replace("prices/", "")) in kept:  # an earlier release's name
        name = before
    name += f" {known.get('env.actions') or ''}".rstrip()
    name += " scheduling" * (known.get("task") == "scheduling")
    if kept and name in kept:
        return dict(deepcopy(kept[name]))
    is_plain = options.get("algo", "").startswith("mlp/")  # its class has its defaults
    if is_plain and sources.command != "train":
        raise UserError(f"{sources.command} takes algo=maddpg, mappo or ippo")
    files = {group: option for group, option in options.items() if group != "algo" or not is_plain}
    values: dict[str, Any] = deepcopy(_defaults(sources.command, tuple(files.items())))
    if is_plain:
        values["algo"] = algorithm_defaults(sources.options["algo"], known)
    if sources.command == "train":
        values["env"]["actions"] = actions_for(options["algo"], known)
        own = CONF_DIR / "algo" / options["algo"].partition("/")[0] / "train.yaml"
        for entry in read_entries(own) if own.is_file() else ():
            assign(values, entry)
    if "scenario" in values:
        values["scenario"]["layout"] = {}
    if kept is not None:
        kept[name] = deepcopy(values)
    return values


def _user_layers(request: Request, files: ConfigFiles) -> tuple[list[Layer], bool]:
    """The layers up to the request's own, which is last, and whether a run saved the first."""
    experiments = [entry for entry in request.entries if entry.key == EXPERIMENT]
    layers: list[Layer] = []
    is_saved = False
    if request.config_file:
        layers, is_saved = files.config(request.config_file, with_experiments=not experiments)
    for choice in experiments:
        layers += files.experiments(choice)
    layers.append([entry for entry in request.entries if entry.key != EXPERIMENT])
    is_sweep, has_out = request.swept is not None, "\nout:" in config_text(request.command)
    return [without_hydra_keys(layer, is_sweep, has_out) for layer in layers], is_saved


def _chooses(entry: Entry, group: str) -> bool:
    return entry.key in (group, f"{group}.name") and not (entry.where and entry.value is None)


def _is_moved_class(named: Layer) -> bool:
    """Whether the last choice only gives a new place for the user's class that the first names."""
    first, last = (str(entry.value) for entry in (named[0], named[-1]))
    return ".py:" in first and first.rpartition(":")[2] == last.rpartition(":")[2]


def _known_values(layers: list[Layer]) -> dict[str, Any]:
    """The given keys' values, resolved where that needs none of the defaults."""
    entries = [entry for layer in layers for entry in layer]
    values = {entry.key: entry.value for entry in entries}
    for entry in {entry.key: entry for entry in entries}.values():
        with suppress(UserError):  # a real mistake is reported once the defaults are known
            values[entry.key] = resolved_early(entry, entries).value
    return values


def _about_job(request: Request, chosen: dict[str, str]) -> dict[str, Any]:
    """The part of Hydra's own config that people put into the names of folders."""
    typed = {entry.key: entry.value for entry in request.entries if not entry.literal}
    named = sorted(typed.keys() - {"out", *OUT_ALIASES})
    overrides = ",".join(f"{key}={typed[key]}" for key in named)
    experiment = {EXPERIMENT: typed[EXPERIMENT]} if EXPERIMENT in typed else {}
    return {
        "job": {"name": request.command, "override_dirname": overrides},
        "runtime": {"cwd": str(Path.cwd()), "choices": chosen | experiment},
    }


def _require_same_out(out: Any, earlier: list[Any]) -> None:
    earlier.append(out)
    if out != earlier[0]:
        raise UserError(
            f"out cannot differ between trials, but is both {earlier[0]} and {out}. It names the "
            "whole sweep's folder, where each trial gets its own, such as 000_mappo_seed0. "
            "Give an out= that uses no swept key"
        )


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
