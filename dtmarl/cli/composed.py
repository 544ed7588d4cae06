"""Hydra's `--cfg job`: print a command's settings, and run nothing."""

from collections.abc import Sequence
from typing import Any

import yaml

from dtmarl.config.compose import compose, compose_unresolved
from dtmarl.config.request import read_call
from dtmarl.config.scenario_layers import FILE_KEYS
from dtmarl.config.search_space import is_search, outlines
from dtmarl.config.settings import unknown_option
from dtmarl.errors import UserError
from dtmarl.storage.paths import CONFIG_FILE, user_path


def composed_text(command: str, arguments: Sequence[str]) -> str:
    """A YAML document for the job, or each trial of a grid, or each option that a search tries."""
    is_resolved, package, settings = _sort(arguments)
    documents = []
    call = read_call(command, settings)
    for request in outlines(call) if is_search(call) else call.grid():
        values = compose(request).values if is_resolved else compose_unresolved(request)
        if not values.get("scenario", {}).get("layout", True):
            del values["scenario"]["layout"]
        comments = [" ".join(request.swept or []), *_caveats(values)]
        text = yaml.safe_dump(_part(values, package), sort_keys=False, allow_unicode=True)
        documents.append("".join(f"# {each}\n" for each in comments if each) + text)
    return "---\n".join(documents).removesuffix("...\n").rstrip()


def _sort(arguments: Sequence[str]) -> tuple[bool, str, list[str]]:
    """Whether to resolve, the section to print, and the arguments that are the command's own."""
    is_resolved, package, settings = False, "", []
    remaining = iter(arguments)
    for argument in remaining:
        name, equals, text = argument.partition("=")
        if argument == "--resolve":
            is_resolved = True
        elif name in ("--package", "-p"):
            if not (package := text if equals else next(remaining, "")):
                raise UserError(f"{name} takes a section, as in {name} scenario")
        elif name in ("--cfg", "-c"):
            if (text if equals else next(remaining, "")) not in ("job", "all"):
                raise UserError(f"write {name} job; Hydra has no settings of its own here")
        else:
            settings.append(argument)
    return is_resolved, package, settings


def _part(values: Any, package: str) -> Any:
    for name in package.split(".") if package not in ("", "_global_") else []:
        keys = list(values) if isinstance(values, dict) else []
        if name not in keys:
            raise UserError(unknown_option("--package", name, keys or ["the section above"]))
        values = values[name]
    return values


def _caveats(values: dict[str, Any]) -> list[str]:
    """What the command would still change, once it reads the files that the settings name."""
    caveats = []
    if any(values.get("scenario", {}).get(key) for key in FILE_KEYS):
        caveats.append("The scenario's files are not read yet. They set its sizes and its area.")
    policies = values.get("policies") or values.get("policy")
    for policy in policies if isinstance(policies, list) else [policies]:
        if user_path(f"{str(policy).removesuffix('+polish')}/{CONFIG_FILE}").is_file():
            caveats.append(f"Unless you name a scenario, that of {policy} replaces the one below.")
            break
    return caveats
