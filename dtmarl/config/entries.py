"""Settings that a user gave, one dotted key at a time, and the keys whose values are paths."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from dtmarl.errors import UserError
from dtmarl.storage.outputs import is_uri

KEPT_IN = "kept_in"  # added to a saved layout as it is read: where its trace's copy would be

LAYOUT = "scenario.layout"  # data from a user's tables, rather than settings
OUT_ALIASES = ("hydra.run.dir", "hydra.sweep.dir")

_PATH_KEYS = {"out", "run", "snapshots"}
_POLICY_KEYS = {
    "policy",
    "policies",
    "baseline",
    "warm_start",
    "schedulers",
    "scheduling.placement",
}
CODE_KEYS = {
    "scenario.channel",
    "scenario.mobility",
    "scenario.objective",
    "env.wrapper",
    "env.factory",
    "algo",
    "algo.name",
    "algo.network",
    "algo.critic_network",
    "network",
}
LIST_KEYS = ("policies", "schedulers", "network")  # their items are text
_NO_PATHS = ("_crs", "_time_format")
SHIPPED = ("pretrained", "pretrained_local")
BUILT_IN_POLICIES = (
    "random", "nearest", "greedy", "local_search", "local_search_scaled", "anneal", "exact",
    "neutral_prices", "never_migrate", "always_migrate", "hindsight", *SHIPPED,
)  # fmt: skip
BUILT_IN_SCHEDULERS = ("index", "round_robin", "max_age", "index_tuned", "best_response", "central")
_MODULE_PLUGIN = re.compile(r"[\w.]+(?<!\.py):\w+")


class Entry(NamedTuple):
    key: str
    value: Any
    where: str = ""  # the file and line, unless it was typed or passed in
    literal: bool = False  # whether ${...} in the value is plain text

    def error(self, message: str) -> UserError:
        return UserError(f"{self.where}: {message}" if self.where else message)


def is_text_key(key: str) -> bool:
    """Whether the value is a path, name or address, and so is text even if it looks like 007."""
    named = {*_PATH_KEYS, *OUT_ALIASES, *_POLICY_KEYS, *CODE_KEYS, "scenario", "ray.address"}
    file = "_file" if key.startswith("algo.") else "file"  # a user's key may be a noise_profile
    return key in named or key.endswith((file, *_NO_PATHS))


def is_mapping_key(key: str) -> bool:
    """Whether the value is one mapping of data, rather than a section of further keys."""
    return key == LAYOUT or is_kwargs_key(key)


def is_kwargs_key(key: str) -> bool:
    """Whether it holds arguments for a user's code, which may have any names."""
    return bool(re.fullmatch(r"env\.kwargs|algo\.\w*kwargs", key))


def leaves(
    values: Mapping[str, Any], is_leaf: Callable[[str], bool] = is_mapping_key, prefix: str = ""
) -> Iterator[tuple[str, Any]]:
    """Nested values under dotted keys. A mapping stays whole if its key `is_leaf`."""
    for name, value in values.items():
        if isinstance(value, Mapping) and not is_leaf(f"{prefix}{name}"):
            yield from leaves(value, is_leaf, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def anchored(key: str, value: Any, folder: Path) -> Any:
    """`value` with any relative path in it taken from `folder`."""
    if isinstance(value, list) and key in LIST_KEYS:
        return [anchored(key, item, folder) for item in value]
    if key == LAYOUT and isinstance(value, dict) and value.get("trace"):
        return {**value, KEPT_IN: str(folder)}
    if not isinstance(value, str) or not value or not is_text_key(key):
        return value
    if key in ("ray.address", *OUT_ALIASES) or key.endswith(_NO_PATHS):
        return value
    if key in _POLICY_KEYS:
        built_in = BUILT_IN_SCHEDULERS if key == "schedulers" else BUILT_IN_POLICIES
        name = re.sub(r"(\+\w+)+$", "", value)  # without +polish
        is_path = not (name in built_in or _MODULE_PLUGIN.fullmatch(name))
    elif key == "scenario":
        is_path = is_scenario_file(value)
    else:
        is_path = key not in CODE_KEYS or ".py:" in value
    if not is_path or is_uri(value) or value.startswith("~/"):
        return value
    if value.startswith("${") and not os.path.lexists(folder / re.split(r"/|\+polish$", value)[0]):
        return value  # it may well resolve to an absolute path
    return str(folder / value)


def is_scenario_file(name: str) -> bool:
    return name.lower().endswith((".yaml", ".yml", ".json")) or "/" in name


def assign(values: dict[str, Any], entry: Entry) -> None:
    """Set a key that the nested `values` already have."""
    *parents, name = entry.key.split(".")
    section: Any = values
    for parent in parents:
        section = section.get(parent) if isinstance(section, dict) else None
    is_open = is_kwargs_key(".".join(parents)) and isinstance(section, dict)
    if is_open:
        section[name] = entry.value
        return
    if not isinstance(section, dict) or name not in section:
        raise entry.error(f"unknown key {entry.key}{_suggestion(entry.key, values)}")
    old, new = section[name], entry.value
    if isinstance(old, dict) and not is_mapping_key(entry.key):
        if new is None:  # a heading with all its keys commented out
            return
        keys = ", ".join(f"{entry.key}.{key}" for key in old)
        raise entry.error(f"{entry.key} takes no value itself; set {keys:.200}")
    bare = isinstance(old, list) and new is not None and not isinstance(new, list)
    section[name] = [new] if bare and not str(new).startswith("${") else new


def _suggestion(key: str, values: Mapping[str, Any]) -> str:
    known = list(_dotted(values))
    section, _, name = key.lower().rpartition(".")
    # Names are compared without their section, which would make all its keys look alike.
    names = {each.lower().rpartition(".")[2]: each for each in reversed(known)}
    names |= {
        each.lower().rpartition(".")[2]: each
        for each in known
        if each.rpartition(".")[0] == section
    }
    close = get_close_matches(name, names, n=1) or [n for n in names if name in n.split("_")]
    return f"; did you mean {names[close[0]]}?" if close else ""


def _dotted(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in values.items():
        yield prefix + key
        if isinstance(value, dict) and not is_mapping_key(prefix + key):
            yield from _dotted(value, f"{prefix}{key}.")
