"""A command's help is its commented config file, so the two cannot drift apart."""

import textwrap

from dtmarl.cli.groups import DEFAULTS_LIST, config_text, default_options, group_options


def command_help(command: str, summary: str) -> str:
    flags = "[-m] " * (command == "train")
    sections = [
        f"{summary}.\n\nusage: dtmarl {command} {flags}[--config FILE] [key=value ...]",
        _keys(command),
    ]
    for group, default in default_options(command).items():
        options = ", ".join(group_options(group) + ["FILE.yaml"] * (group == "scenario"))
        sections.append(
            f"# {group}={default}, one of: {options}. Set its keys as {group}.KEY=VALUE.\n"
            f"{group}:\n" + textwrap.indent(_keys(f"{group}/{default}"), "  ")
        )
    return "\n\n".join(sections)


def _keys(name: str) -> str:
    return DEFAULTS_LIST.sub("", config_text(name)).rstrip()
