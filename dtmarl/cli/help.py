"""A command's help is its commented config file, so the two cannot drift apart."""

import textwrap
from collections.abc import Sequence

from dtmarl.config.groups import (
    DEFAULTS_LIST,
    EXPERIMENT,
    NO_OPTION,
    algo_option,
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
        named = [option for option in group_options(group) if f"{group}={option}" in arguments]
        is_optional = default == NO_OPTION
        shown = named[0] if named else group_options(group)[0] if is_optional else default
        others = ["FILE.yaml"] * (group == "scenario") + ["null (the default)"] * is_optional
        options = ", ".join(group_options(group) + others)
        keys = _keys(f"{group}/{shown}")
        if group == "algo":
            given = dict(each.split("=", 1) for each in arguments if "=" in each)
            *folders, _ = algo_option(shown, given).split("/")
            layers = [
                _keys(f"algo/{'/'.join(folders[:n])}/{shown}") for n in range(1, len(folders) + 1)
            ]
            keys = "\n\n".join([keys] * (folders != ["mlp"]) + layers)
        sections.append(
            f"# {group}={shown}, one of: {options}. Set its keys as {group}.KEY=VALUE.\n"
            f"{group}:\n" + textwrap.indent(keys, "  ")
        )
    return "\n\n".join(sections)


def _keys(name: str) -> str:
    return DEFAULTS_LIST.sub("", config_text(name)).rstrip()
