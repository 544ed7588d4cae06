"""Whether a repeated command asks for the work that its folder holds.

Defaults change between releases, so only the keys that the user gave are compared. The others keep
their saved values.
"""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dtmarl.config.entries import CODE_KEYS, LAYOUT, is_kwargs_key, leaves
from dtmarl.config.groups import option_files
from dtmarl.config.scenario_layers import FILE_KEYS, preset_values
from dtmarl.config.settings import Settings
from dtmarl.config.yaml_files import read_entries
from dtmarl.errors import UserError
from dtmarl.runtime.progress import note
from dtmarl.storage.folders import Kind

_SHOWN_CHANGES = 5
_LAYOUT_ROWS = (
    "station_xy_m", "device_xy_m", "cpu_hz", "capacity", "history_bits", "update_bits", "trace",
)  # fmt: skip


class Repeat(NamedTuple):
    saved: Mapping[str, Any]
    now: Mapping[str, Any]  # with today's defaults
    given: Collection[str]  # the dotted keys and groups that this command or the first one set


def begin_or_repeat(
    folder: Path, kind: Kind, settings: Settings, given: Collection[str], **more: Any
) -> None:
    """Make `folder` one of that `kind`, or check that it holds the same work."""
    now = settings.model_dump(mode="json")

    def parse(record: dict[str, Any]) -> Repeat:
        saved = settings.parse(record["settings"]).model_dump(mode="json")
        return Repeat(saved, now, {*given, *record.get("given", ())})

    if kind.marks(folder):
        require_same(folder, kind.name, [kind.read(folder, parse)])
    else:
        kind.refuse_if_taken(folder)
        kind.write(folder, {**more, "settings": now, "given": sorted(given)})


def require_same(folder: object, kind: str, repeats: Iterable[Repeat]) -> None:
    """Raise a `UserError` if a given key differs. One note lists the others that do."""
    changes: dict[str, str] = {}
    kept: dict[str, str] = {}
    for repeat in repeats:
        saved, now = _flattened(repeat.saved), _flattened(repeat.now)
        asked = _with_implied(repeat.given)
        for key in now | saved:
            if (old := saved.get(key)) == (new := now.get(key)):
                continue
            if key in asked or (key in CODE_KEYS and ":" in str(old)):  # never run code unasked
                change = "differs" if key == LAYOUT else f"was {old!s:.60}, now {new!s:.60}"
                changes.setdefault(key, f"{key} {change}")
            elif key in saved and key in now and key != LAYOUT:
                kept.setdefault(key, f"{key}={old!s:.60} (default {new!s:.60})")
        for group in asked & {"scenario", "size"}:
            if saved != now and (option := _likelier_option(group, saved, now, asked)):
                changes.setdefault(group, f"{group} was {option}")
    if changes:
        raise other_settings(folder, kind, changes.values())
    if kept:
        note(f"{folder} keeps the settings that it was begun with: {', '.join(kept.values())}")


def other_settings(folder: object, kind: str, changes: Iterable[str]) -> UserError:
    return UserError(
        f"{folder} holds a {kind} with other settings ({'; '.join([*changes][:_SHOWN_CHANGES])}). "
        "Choose another out=, or continue it with dtmarl resume"
    )


def _flattened(values: Mapping[str, Any]) -> dict[str, Any]:
    """Of a layout only the rows are kept, since the rest repeats the scenario's keys."""
    flat = dict(leaves(values))
    if LAYOUT in flat:
        flat[LAYOUT] = [(flat[LAYOUT] or {}).get(each) for each in _LAYOUT_ROWS]
    return flat


def _with_implied(given: Collection[str]) -> set[str]:
    """A file stands for what is read from it, as `source.matrix_file` does for `source.matrix`."""
    asked = {*given, *(key.removesuffix("_file") for key in given)}
    asked |= {f"{key}.name" for key in given}
    asked |= set(filter(is_kwargs_key, (".".join(key.split(".")[:2]) for key in given)))
    return asked | {LAYOUT for key in FILE_KEYS if f"scenario.{key}" in given}


def _likelier_option(
    group: str, saved: Mapping[str, Any], now: Mapping[str, Any], asked: set[str]
) -> str | None:
    """The group's option that fits the saved values better than the chosen one does, if any.

    A folder holds values and not the option's name, and some may be defaults that have changed.
    """

    def values_of(name: str) -> dict[str, Any]:
        if group == "scenario":
            return {f"{group}.{key}": value for key, value in preset_values(name).items()}
        return {entry.key: entry.value for entry in read_entries(files[name], section=group)}

    files = option_files(group)
    options = {name: values_of(name) for name in files}
    first, *others = options.values()
    telling = {key for key in first if any(each.get(key) != first[key] for each in others)} - asked

    def matches(values: Mapping[str, Any]) -> int:
        return sum(values.get(key) == saved.get(key) for key in telling)

    best = max(options, key=lambda name: matches(options[name]))
    return best if matches(options[best]) > matches(now) else None
