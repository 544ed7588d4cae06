"""The config groups in `conf/`, found without Hydra so that help stays instant."""

import re
from collections.abc import Mapping
from typing import Any

from dtmarl.storage.paths import CONF_DIR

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


def group_options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONF_DIR / group).glob("*.yaml"))


def algo_option(name: str, given: Mapping[str, Any]) -> str:
    """The file in `conf/algo/` for an algorithm, which depends on the other keys that are given."""
    if name == "ippo":
        return name
    model = given.get("model") or ("mlp" if given.get("env.factory") else "shared")
    if model == "mlp":
        return f"mlp/{name}"
    # Help passes the values as they were typed.
    is_on = {key: str(value).lower() not in _OFF for key, value in given.items()}
    is_general = is_on.get("algo.actor.general", any(map(is_on.get, _GENERAL_KEYS)))
    return f"{'general/' * is_general}{'local/' * (model == 'local')}{name}"
