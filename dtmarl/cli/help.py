"""A command's help is its commented config file, so the two cannot drift apart."""

import re
import textwrap
from collections.abc import Sequence

from dtmarl.config.groups import (
    DEFAULTS_LIST,
    EXPERIMENT,
    NO_OPTION,
    algo_option,
    built_in_options,
    config_text,
    default_options,
    group_options,
)


def command_help(command: str, summary: str, arguments: Sequence[str]) -> str:
    """The keys of a command, and of the option that `arguments` choose in each group."""
    flags = "[-m] " * (command == "train")
    sections = [
        f"{summary}.\n\nusage: dtmarl {command} {flags}[--config FILE] [key=value ...]\n"
        "  --config-dir DIR +experiment=NAME  applies DIR/experiment/NAME.yaml"
        + f"; built in: {', '.join(group_options(EXPERIMENT))}" * (command == "train")
        + "\n  --cfg job [--resolve]              prints the settings and runs nothing",
        _keys(command),
    ]
    for group, default in default_options(command).items():
        known = built_in_options(group) if command == "train" else group_options(group)
        named = [option for option in known if f"{group}={option}" in arguments]
        is_optional = default == NO_OPTION
        shown = named[0] if named else known[0] if is_optional else default
        others = ["FILE.yaml"] * (group == "scenario") + ["null (the default)"] * is_optional
        others += ["FILE.py:Class"] * (group == "algo" and command == "train")
        options = ", ".join(known + others)
        if group == "algo":
            given = dict(each.split("=", 1) for each in arguments if "=" in each)
            shown = given["algo"] if re.fullmatch(r"[^,]+:\w+", given.get("algo", "")) else shown
            keys = _algo_keys(shown, given)
        else:
            keys = _keys(f"{group}/{shown}")
        sections.append(
            f"# {group}={shown}, one of: {options}. Set its keys as {group}.KEY=VALUE.\n"
            f"{group}:\n" + textwrap.indent(keys, "  ")
        )
    if any(each.startswith((f"+{EXPERIMENT}", "--config")) for each in arguments):
        sections.append(
            "# These are the defaults WITHOUT your experiment or file, which may choose other\n"
            "# keys. Type --cfg job in place of --help to see what the command will use."
        )
    return "\n\n".join(sections)


def _algo_keys(name: str, given: dict[str, str]) -> str:
    if (option := algo_option(name, given)).startswith("mlp/"):
        from dtmarl.config.own_defaults import algorithm_help  # it imports torch

        return algorithm_help(name, given)
    folders = option.split("/")[:-1]
    layers = ("/".join(["algo", *folders[:n], name]) for n in range(len(folders) + 1))
    return "\n\n".join(map(_keys, layers))


def _keys(name: str) -> str:
    return DEFAULTS_LIST.sub("", config_text(name)).rstrip()
