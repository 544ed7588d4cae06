"""The config groups in `conf/`, found without Hydra so that help stays instant."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dtmarl.storage.paths import CONF_DIR, user_path

EXPERIMENT = "experiment"  # the group whose files may set any key
SEARCH = "search"
NO_OPTION = "null"  # the default of a group that is left out unless it is chosen
# The textbook algorithms, for model=mlp. They are plug-ins, as a user's are.
TEXTBOOK = {
    name: f"dtmarl.algorithms.{name}:{name.title()}"
    for name in ("maddpg", "mappo", "masac", "qmix")
}
DEFAULTS_LIST = re.compile(r"^defaults:\n(?:  - .*\n)+\n?", re.MULTILINE)
_GENERAL_KEYS = (
    "env.wrapper",
    "scenario.energy_weight",
    "scenario.deadline_weight",
    "scenario.freshness_weight",
    "scenario.objective",
)
_OFF = ("none", "null", "false", "0", "0.0")


def config_text(name: str) -> str:
    """The text of a shipped config, such as "train" or "algo/maddpg"."""
    return (CONF_DIR / f"{name}.yaml").read_text(encoding="utf-8")


def default_options(command: str) -> dict[str, str]:
    """Each group that a command has, with the option it takes unless told."""
    defaults = "".join(DEFAULTS_LIST.findall(config_text(command)))
    return dict(re.findall(r"^  - (\w+): (\w+)", defaults, re.MULTILINE))


def group_options(group: str, config_dir: str | None = None) -> list[str]:
    return list(option_files(group, config_dir))


def built_in_options(group: str) -> list[str]:
    """Also the algorithms that have no file, since their class holds their settings."""
    return sorted({*group_options(group), *(TEXTBOOK if group == "algo" else ())})


def option_files(group: str, config_dir: str | None = None) -> dict[str, Path]:
    """A group's files by name. One in the user's `config_dir` hides a shipped one."""
    files = {}
    for root in [CONF_DIR, user_path(config_dir)] if config_dir else [CONF_DIR]:
        # The folders in conf/algo/ are no options: `algo_option` chooses among them.
        for path in (root / group).glob("**/*.yaml" if group == EXPERIMENT else "*.yaml"):
            files[path.relative_to(root / group).with_suffix("").as_posix()] = path
    return dict(sorted(files.items()))


def algo_option(name: str, given: Mapping[str, Any]) -> str:
    """The file in `conf/algo/` for an algorithm, which depends on the other keys that are given.

    `mlp/NAME` is no file, but stands for the `Settings` of that algorithm's class.
    """
    if name == "ippo":
        return name if given.get("env.actions") == "bids" else "prices/ippo"
    is_plain = given.get("env.factory") or given.get("env.actions") in ("prices", "discrete")
    is_plain = is_plain or given.get("task") == "scheduling"
    model = given.get("model") or ("mlp" if is_plain else "shared")
    if model == "mlp" or name not in ("maddpg", "mappo"):
        return f"mlp/{name}"
    # Help passes the values as they were typed.
    is_on = {key: str(value).lower() not in _OFF for key, value in given.items()}
    is_general = is_on.get("algo.actor.general", any(map(is_on.get, _GENERAL_KEYS)))
    return f"{'general/' * is_general}{'local/' * (model == 'local')}{name}"
