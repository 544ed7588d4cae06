"""A user's YAML settings, as entries that remember their line."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from dtmarl.config.entries import Entry, anchored, is_mapping_key, is_text_key
from dtmarl.errors import UserError
from dtmarl.runtime.progress import warn
from dtmarl.storage.folders import FORMAT_VERSION
from dtmarl.storage.paths import user_path
from dtmarl.storage.text import decode, read_bytes

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WHOLE = re.compile(r"[-+]?\d+(_\d+)*")
_REAL = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?")
_PACKAGE = re.compile(r"(?:[ \t]*(?:#.*)?\r?\n)*?[ \t]*#[ \t]*@package[ \t]+(\S+)")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# Text copied from a web page or a word processor has spaces that YAML takes for letters.
_ODD = "\u00a0\u2000-\u200b\u202f\u205f\u3000"
_SPACES = f"[ {_ODD}]+"
_SPACING = re.compile(
    rf"""(?P<quoted>(?<!\w)(?:"(?:[^"\\]|\\.)*"|'[^']*'))"""
    rf"|^{_SPACES}(?:-{_SPACES})?|^-{_SPACES}|(?<=:){_SPACES}|{_SPACES}(?=[#:]|$)"
    rf"|(?<=[,{{]){_SPACES}(?=\w+:)",
    re.MULTILINE,
)


def read_entries(path: str | Path, section: str = "", is_anchored: bool = True) -> list[Entry]:
    """The file's values under dotted keys, with relative paths taken from the file's folder.

    With a `section`, the file holds that section's keys, either bare or under their heading.
    Unless it `is_anchored`, its paths stay as written.
    """
    text, guessed = decode(read_bytes(path), path)
    root = _root(_SPACING.sub(_plain_spaces, text), path)
    if root is None:
        _warn_once(f"{path} holds no settings", path)
        return []
    headings = {str(key.value).partition(".")[0] for key, _ in root.value}
    prefix = f"{section}." if section and section not in headings else ""
    saved = "format_version" in headings
    try:
        found = list(_entries(root, prefix, str(path)))
    except RecursionError:
        raise UserError(f"{path}: an alias refers to itself") from None
    entries: dict[str, Entry] = {}
    for entry in found:
        if entry.key in entries:
            raise entry.error(f"{entry.key} is given twice")
        if entry.key == "format_version" and entry.value != FORMAT_VERSION:
            raise entry.error(
                f"format_version is {entry.value}, but this dtmarl reads {FORMAT_VERSION}"
            )
        if guessed and not str(entry.value).isascii():
            _warn_once(
                f"{entry.where}: the file is not UTF-8; reading {entry.key} as {entry.value!r}",
                path,
            )
        folder = user_path(path).parent
        value = anchored(entry.key, entry.value, folder) if is_anchored else entry.value
        literal = saved or "${" not in str(entry.value)
        entries[entry.key] = entry._replace(value=value, literal=literal)
    return list(entries.values())


def package_of(path: Path) -> str:
    """The section that a Hydra header `# @package NAME` puts a file's keys in, if any."""
    header = _PACKAGE.match(decode(read_bytes(path), path)[0])
    return header[1].removeprefix("_global_").lstrip(".") if header else ""


def _warn_once(message: str, path: str | Path) -> None:
    """One command may read a file several times, as a sweep does for each trial."""
    _warn_for_version(message, user_path(path).stat().st_mtime_ns)


@cache
def _warn_for_version(message: str, modified_ns: int) -> None:
    warn(message)


def _plain_spaces(match: re.Match[str]) -> str:
    return match["quoted"] or re.sub(f"[{_ODD}]", " ", match[0].replace("\u200b", ""))


def _root(text: str, path: str | Path) -> yaml.MappingNode | None:
    try:
        documents = [node for node in yaml.compose_all(text, _LOADER) if node.value]
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        index = mark.line if mark else 0
        line = (text + "\n").split("\n")[index]
        if re.match(r" *\t", line):
            reason = "indent with spaces, not tabs"
        elif "escape" in str(error.problem) or "hexdecimal" in str(error.problem):
            reason = "put a path with backslashes in single quotes"
        else:
            reason = str(error.problem)
        raise UserError(f"{path}, line {index + 1}: not valid YAML; {reason}") from None
    except yaml.YAMLError as error:
        raise UserError(f"{path}: not valid YAML; {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise UserError(f"{path} holds {len(documents)} YAML documents; keep one")
    root = documents[0] if documents else None
    if root is not None and not isinstance(root, yaml.MappingNode):
        raise UserError(f"{path} must hold lines of the form `key: value`")
    return root


def _entries(mapping: yaml.MappingNode, prefix: str, path: str) -> Iterator[Entry]:
    for name, (key_node, node) in _items(mapping, prefix, path).items():
        key = prefix + name
        if isinstance(node, yaml.MappingNode) and not is_mapping_key(key):
            yield from _entries(node, f"{key}.", path)
        else:
            yield Entry(key, _value(node, key, path), _where(key_node, path))


def _items(mapping: yaml.Node, prefix: str, path: str) -> dict[str, tuple[yaml.Node, yaml.Node]]:
    """A mapping's key and value nodes by name. PyYAML would let a repeated key win silently."""
    if not isinstance(mapping, yaml.MappingNode):
        raise UserError(f"{_where(mapping, path)}: << takes a mapping")
    merged: dict[str, tuple[yaml.Node, yaml.Node]] = {}
    own: dict[str, tuple[yaml.Node, yaml.Node]] = {}
    for key, node in mapping.value:
        if not isinstance(key, yaml.ScalarNode):
            raise UserError(f"{_where(key, path)}: a key must be a plain name")
        if key.value == "<<":
            for base in node.value if isinstance(node, yaml.SequenceNode) else [node]:
                merged = _items(base, prefix, path) | merged
        elif key.value in own:
            raise UserError(f"{_where(key, path)}: {prefix}{key.value} is given twice")
        else:
            own[key.value] = key, node
    return merged | own


def _value(node: yaml.Node, key: str, path: str) -> Any:
    """Scalars follow YAML 1.2. PyYAML's 1.1 reads 1e9 as text, 010 as 8 and 1:30 as 90."""
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, key, path) for item in node.value]
    if isinstance(node, yaml.MappingNode):
        items = _items(node, f"{key}.", path).items()
        return {name: _value(item, f"{key}.{name}", path) for name, (_, item) in items}
    text = node.value
    if isinstance(node, yaml.ScalarNode) and node.style:  # quoted
        return text
    text = text.strip()  # of the no-break spaces in a list such as [1, 2]
    word = _WORDS.get(text.lower(), text)
    if is_text_key(key):
        return None if word is None else text
    if _WHOLE.fullmatch(text):
        return int(text)
    return float(text) if _REAL.fullmatch(text) else word


def _where(node: yaml.Node, path: str) -> str:
    return f"{path}, line {node.start_mark.line + 1}"
