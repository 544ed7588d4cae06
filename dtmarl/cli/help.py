"""A command's help is its commented config file, so the two cannot drift apart."""

import re

from dtmarl.paths import CONF_DIR

_DEFAULTS_LIST = re.compile(r"^defaults:\n(?:  - .*\n)+\n?", re.MULTILINE)
_GROUP = re.compile(r"^  - (\w+): (\w+)", re.MULTILINE)


def command_help(command: str, summary: str) -> str:
    text = (CONF_DIR / f"{command}.yaml").read_text(encoding="utf-8")
    sections = [
        f"{summary}.\n\nusage: dtmarl {command} [--config FILE] [key=value ...]",
        _DEFAULTS_LIST.sub("", text).rstrip(),
    ]
    for group, default in _GROUP.findall(text):
        options = ", ".join(sorted(path.stem for path in (CONF_DIR / group).glob("*.yaml")))
        keys = (CONF_DIR / group / f"{default}.yaml").read_text(encoding="utf-8")
        sections.append(
            f"# {group}={default}, one of: {options}. Set its keys as {group}.KEY=VALUE.\n"
            f"{group}:\n" + re.sub(r"(?m)^(?=.)", "  ", keys).rstrip()
        )
    return "\n\n".join(sections)
