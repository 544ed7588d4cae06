"""Resolving `${...}` as Hydra would, except in the part of a path that exists under that name."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from typing import Any

from dtmarl.config.entries import LAYOUT, Entry, is_text_key
from dtmarl.errors import UserError
from dtmarl.runtime.progress import note
from dtmarl.storage.paths import user_path

# We answer these ourselves. Any other is left to a Hydra application that may be calling us.
_HYDRA_RESOLVER = re.compile(
    r"(?<!\\)\$\{hydra:(?=job\.(name|override_dirname)|runtime\.(cwd|choices))"
)
_REFERENCE = re.compile(r"(?<!\\)\$\{\s*([\w.]+)\s*\}")
_PATH_END = re.compile(r"/|(?:(?<=\.py):\w+)?(?:\+polish)?$|$")


class _Template(str):
    """Text whose `${...}` is still to be resolved. In any other text it means nothing."""


@dataclass(frozen=True)
class Context:
    """What `${...}` can draw on besides the settings."""

    hydra: dict[str, Any] = field(default_factory=dict)  # for `${hydra:job.name}`
    answers: dict[str, Any] = field(default_factory=dict)  # of `now`; a sweep's trials share them


def marked(entry: Entry) -> Entry:
    """`entry`, ready to be assigned to values that `resolve` will get."""

    def mark(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return list(map(mark, value))
        if isinstance(value, dict):
            return {name: mark(item) for name, item in value.items()}
        if not isinstance(value, str) or "${" not in value:
            return value
        kept = _existing_part(value) if is_text_key(entry.key) else ""
        return _Template(_escaped(kept) + value.removeprefix(kept))

    is_data = entry.literal or entry.key == LAYOUT or "${" not in str(entry.value)
    return entry if is_data else entry._replace(value=mark(entry.value))


def resolve(values: dict[str, Any], context: Context, unknown: Mapping[str, str]) -> None:
    """Resolve what was `marked`, in place. `unknown` says why a key cannot be referred to."""
    found = list(_templates(values))
    config = _config(values, context) if found else None
    for path, template in found:
        key = ".".join(part for part in path if isinstance(part, str))
        for name in _REFERENCE.findall(template):
            name = key.rpartition(".")[0] + name if name.startswith(".") else name
            if name in unknown:
                raise UserError(f"{key}={template}: {unknown[name]}")
            if is_text_key(key) and isinstance(values.get(name), dict):
                raise UserError(
                    f"{key}={template}: {name} is a whole section; name one of its keys, or its "
                    f"option as ${{hydra:runtime.choices.{name}}}"
                )
        value = _select(config, path, key, context)
        if is_text_key(key) and isinstance(value, int | float):
            value = str(value)
        section: Any = values
        for part in path[:-1]:
            section = section[part]
        section[path[-1]] = [value] if path == ("policies",) and isinstance(value, str) else value


def resolved_early(entry: Entry, others: Iterable[Entry] = ()) -> Entry:
    """An entry that decides which defaults apply, and so can refer only to `others`."""
    if not isinstance(template := marked(entry).value, _Template):
        return entry
    values: dict[str, Any] = {}
    for other in others:
        *parents, name = other.key.split(".")
        section = values
        with suppress(AttributeError, TypeError):  # `algo=mappo`, and then `algo.clip=...`
            for parent in parents:
                section = section.setdefault(parent, {})
            section[name] = marked(other).value
    config = _config(values | {"_value": template}, Context())
    value = _select(config, ("_value",), entry.key, Context())
    return entry._replace(value=value, literal=True)


def unresolved(value: Any, key: str = "") -> Any:
    """A copy in OmegaConf's notation, where a `${` that is plain text is escaped.

    The layout is left out: it is only data, over which OmegaConf would take seconds.
    """
    if isinstance(value, dict):
        items = ((name, f"{key}.{name}".lstrip("."), item) for name, item in value.items())
        return {name: unresolved(item, at) for name, at, item in items if at != LAYOUT}
    if isinstance(value, list | tuple):
        return [unresolved(item, key) for item in value]
    if isinstance(value, _Template):
        return _HYDRA_RESOLVER.sub("${hydra.", value)
    return _escaped(value) if isinstance(value, str) else value


def _existing_part(text: str) -> str:
    """The longest start of a path that holds `${` and exists, or else nothing."""
    for end in sorted({match.start() for match in _PATH_END.finditer(text)}, reverse=True):
        if "${" in (part := text[:end]) and os.path.lexists(user_path(part)):
            _say_kept(str(user_path(part)))
            return part
    return ""


@cache  # a sweep asks once per trial
def _say_kept(path: str) -> None:
    note(f"{path} exists, so the ${{...}} in that name is not resolved")


def _escaped(text: str) -> str:
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def _templates(value: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], str]]:
    if isinstance(value, _Template):
        yield path, value
    elif isinstance(value, dict | list) and path != ("scenario", "layout"):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _templates(item, (*path, name))


def _config(values: dict[str, Any], context: Context) -> Any:
    from omegaconf import OmegaConf  # most settings hold no `${`, and start sooner without it
    from omegaconf.errors import OmegaConfBaseException

    if not OmegaConf.has_resolver("now"):  # Hydra's, but `load_scenario` works without Hydra
        OmegaConf.register_new_resolver(
            "now", lambda pattern: datetime.now().strftime(pattern), use_cache=True
        )
    try:
        config = OmegaConf.create(
            unresolved(values) | {"hydra": unresolved(context.hydra)}, flags={"allow_objects": True}
        )
    except OmegaConfBaseException as error:
        raise _failure(str(error.full_key).removeprefix("_value") or "a setting", error) from None
    OmegaConf.get_cache(config).update(context.answers)
    return config


def _select(config: Any, path: tuple[Any, ...], key: str, context: Context) -> Any:
    from omegaconf import OmegaConf
    from omegaconf.errors import OmegaConfBaseException

    try:
        value = config
        for part in path:
            value = value[part]
        if OmegaConf.is_config(value):
            value = OmegaConf.to_container(value, resolve=True)
    except OmegaConfBaseException as error:
        raise _failure(key, error) from None
    context.answers.update(OmegaConf.get_cache(config))
    return value


def _failure(key: str, error: Exception) -> UserError:
    reason = str(error).partition("\n")[0]
    return UserError(
        f"{key}: cannot resolve ${{...}} ({reason}); for those characters themselves, write \\${{"
    )
