"""The `algo` keys of model=mlp, which each algorithm states in its class: defaults and help."""

import inspect
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from dtmarl.config.plugins import load_plugin

_COMMENTED = re.compile(r"^\s*(\w+):[^#\n]*# (.*?)(?:  # noqa.*)?$", re.MULTILINE)


def algorithm_defaults(name: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """They depend on the run's actions, and so on the other keys that are `given`."""
    problem = "" if actions_for(f"mlp/{name}", given) == "bids" else "prices"
    if given.get("task") == "scheduling":
        problem = "scheduling"
    return _algorithm(name).Settings.defaults_for(problem) | {"name": name}


def actions_for(option: str, given: Mapping[str, Any]) -> str:
    """`env.actions` for an `algo_option`: the given value, or else its default."""
    if actions := given.get("env.actions"):
        return str(actions)
    is_plain, name = option.startswith("mlp/"), option.partition("/")[2]
    if (
        given.get("env.factory")
        or given.get("task") == "scheduling"
        or not (is_plain or name == "ippo")
    ):
        return "bids"
    if is_plain and given.get("warm_start"):
        trained = load_plugin("dtmarl.policies.learned.file:actions_in", "warm_start")
        if actions := trained(str(given["warm_start"])):
            return str(actions)
    if is_plain and "Box" not in _algorithm(name).action_spaces:
        return "discrete"
    return "bids" if given.get("env.wrapper") else "prices"


def algorithm_help(name: str, given: Mapping[str, Any]) -> str:
    """Each key with its default, and with the comment beside it in the class or in a base."""
    comments: dict[str, str] = {}
    for each in reversed(_algorithm(name).Settings.__mro__):
        with suppress(OSError, TypeError):  # it has no source
            comments |= _COMMENTED.findall(inspect.getsource(each))
    lines = {
        key: f"{key}: {value if isinstance(value, str) else json.dumps(value)}"
        for key, value in algorithm_defaults(name, given).items()
    }
    return "\n".join(
        f"{line:<31} # {comments[key]}" if key in comments else line for key, line in lines.items()
    )


def _algorithm(name: str) -> Any:
    """Found by name, as a plug-in is, since the algorithms are built on this package."""
    return load_plugin("dtmarl.algorithms.plain.contract:load_algorithm", "algo")(name)
