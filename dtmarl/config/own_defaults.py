"""The `algo` keys of model=mlp, which each algorithm states in its class: defaults and help."""

import inspect
import json
import re
from contextlib import suppress
from typing import Any

from dtmarl.config.plugins import load_plugin

_COMMENTED = re.compile(r"^\s*(\w+):[^#\n]*# (.*?)(?:  # noqa.*)?$", re.MULTILINE)


def algorithm_defaults(name: str) -> dict[str, Any]:
    return _schema(name).default_values() | {"name": name}


def algorithm_help(name: str) -> str:
    """Each key with its default, and with the comment beside it in the class or in a base."""
    comments: dict[str, str] = {}
    for each in reversed(_schema(name).__mro__):
        with suppress(OSError, TypeError):  # it has no source
            comments |= _COMMENTED.findall(inspect.getsource(each))
    lines = {
        key: f"{key}: {value if isinstance(value, str) else json.dumps(value)}"
        for key, value in algorithm_defaults(name).items()
    }
    return "\n".join(
        f"{line:<31} # {comments[key]}" if key in comments else line for key, line in lines.items()
    )


def _schema(name: str) -> Any:
    """Found by name, as a plug-in is, since the algorithms are built on this package."""
    return load_plugin("dtmarl.algorithms.plain.contract:load_algorithm", "algo")(name).Settings
