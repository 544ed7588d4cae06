"""What a user asked for: a command's arguments or a call's keywords, read once into entries."""

import math
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from dtmarl.config.entries import Entry
from dtmarl.config.grammar import MAX_TRIALS, Axis, Interval, axis_of, entries_of, flatten
from dtmarl.config.groups import SEARCH
from dtmarl.config.hydra_habits import flag_advice, key_advice
from dtmarl.config.settings import plain
from dtmarl.errors import UserError
from dtmarl.storage.paths import user_path

# What a value typed straight after the command is likely meant for.
_SUBJECT_KEYS = {
    "resume": "run",
    "evaluate": "policies",
    "decide": "snapshots",
    "simulate": "policy",
    "export": "policy",
}
_PLACE_FLAGS = {"--config": "--config", "--config-dir": "--config-dir", "-cd": "--config-dir"}
_KEY = re.compile(r"\+{0,2}([\w./@-]+)")


@dataclass
class Shared:
    """What the trials of a sweep have in common, filled in as they are composed."""

    answers: dict[str, Any] = field(default_factory=dict)  # of `${now:...}`
    outs: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Request:
    """One job."""

    command: str
    config_file: str | None
    entries: list[Entry]
    swept: list[str] | None = None  # in a sweep, the `key=value` that set this trial apart
    config_dir: str | None = None
    shared: Shared = field(default_factory=Shared, compare=False)


@dataclass(frozen=True)
class Call:
    """All that was asked for: one job, or with `-m` the values from which trials take theirs."""

    command: str
    config_file: str | None
    config_dir: str | None
    is_sweep: bool
    typed: dict[str, str]
    axes: dict[str, Axis]  # for each typed key
    passed: list[Entry]  # the keywords
    shared: Shared = field(default_factory=Shared)

    @property
    def swept(self) -> dict[str, Axis]:
        return {
            key: axis
            for key, axis in self.axes.items()
            if isinstance(axis, Interval) or len(set(axis)) > 1
        }

    def request(self, point: Mapping[str, object]) -> Request:
        """The job in which swept keys have these values. Other swept keys are left out."""
        swept = self.swept
        texts = {
            key: axis[0] if isinstance(axis, list) and key not in swept else str(point[key])
            for key, axis in self.axes.items()
            if key in point or key not in swept
        }
        entries = [entry for each in texts.items() for entry in entries_of(self.command, *each)]
        label = [f"{key}={text}" for key, text in texts.items() if key in swept]
        return Request(
            self.command,
            self.config_file,
            entries + self.passed,
            label if self.is_sweep else None,
            self.config_dir,
            self.shared,
        )

    def grid(self) -> list[Request]:
        """A job for each combination. The last swept key varies fastest."""
        lists = {}
        for key, axis in self.axes.items():
            if isinstance(axis, Interval):
                raise UserError(
                    f"{key}={self.typed[key]} has no end of values; add search=optuna to search "
                    "them, or list them, or use range(...)"
                )
            lists[key] = axis
        if math.prod(map(len, lists.values())) > MAX_TRIALS:
            raise UserError(
                f"the {self.command} sweep over {', '.join(self.swept)} is above the limit of "
                f"{MAX_TRIALS:,} trials"
            )
        points = (dict(zip(lists, texts, strict=True)) for texts in product(*lists.values()))
        return [self.request(point) for point in points]


def read_request(
    command: str, arguments: Sequence[str] = (), keywords: Mapping[str, Any] | None = None
) -> list[Request]:
    """One request, or with `-m` one for each trial of the grid."""
    return read_call(command, arguments, keywords).grid()


def read_call(
    command: str, arguments: Sequence[str] = (), keywords: Mapping[str, Any] | None = None
) -> Call:
    keywords = plain(keywords or {})
    places, is_sweep, typed = _sort(command, arguments)
    config_file = _only("--config", "file", places, keywords.pop("config", None))
    config_dir = _only("--config-dir", "folder", places, keywords.pop("config_dir", None))
    if config_dir and not user_path(config_dir).is_dir():
        raise UserError(f"--config-dir: no folder {user_path(config_dir)}")
    if (is_sweep := keywords.pop("multirun", False) or is_sweep) and command != "train":
        raise UserError("only `dtmarl train` takes -m")
    passed = [entry for key, value in keywords.items() for entry in flatten(key, value)]
    if twice := typed.keys() & {entry.key for entry in passed}:
        raise UserError(f"{min(twice)} is given both as a string and as a keyword")

    axes = {key: axis_of(command, key, text, is_sweep, config_dir) for key, text in typed.items()}
    call = Call(command, config_file, config_dir, is_sweep, typed, axes, passed)
    if own := [key for key in call.swept if key.partition(".")[0] == SEARCH]:
        raise UserError(f"{own[0]} belongs to the whole sweep, and takes one value")
    return call


def _sort(
    command: str, arguments: Sequence[str]
) -> tuple[list[tuple[str, str]], bool, dict[str, str]]:
    """The flags that name a file or folder, whether `-m` was given, and each value as typed."""
    places: list[tuple[str, str]] = []
    is_sweep = False
    typed: dict[str, str] = {}
    remaining = iter(plain(list(arguments)))
    for argument in remaining:
        if not isinstance(argument, str):
            raise UserError(f"{argument!r:.60} is not a 'key=value' string; pass it as a keyword")
        name, equals, text = argument.partition("=")
        if argument in ("-m", "--multirun"):
            is_sweep = True
        elif name in _PLACE_FLAGS:
            places.append((_PLACE_FLAGS[name], text if equals else next(remaining, "")))
        elif name.startswith("-"):
            raise UserError(f"unknown option {name}; {flag_advice(name)}")
        elif advice := key_advice(name.lstrip("+~")):
            raise UserError(advice)
        elif name.startswith("~") and _KEY.fullmatch(name[1:]):
            raise UserError(f"{argument}: keys cannot be removed; to unset it, {name[1:]}=null")
        elif equals and (key := _KEY.fullmatch(name)):
            if {"/", "@"} & set(key[1]):
                raise UserError(f"unknown group {key[1]}; `dtmarl {command} --help` lists them")
            if not text.strip():
                raise UserError(f"{key[1]}= needs a value")
            typed.pop(key[1], None)  # the last value wins, and takes the last place
            typed[key[1]] = text
        else:
            hint = "put quotes around a setting that holds spaces"
            if command in _SUBJECT_KEYS and not (equals or typed or places):
                hint = f"did you mean {shlex.quote(f'{_SUBJECT_KEYS[command]}={argument}')}?"
            raise UserError(f"{argument!r} is not of the form key=value; {hint}")
    return places, is_sweep, typed


def _only(flag: str, kind: str, places: Sequence[tuple[str, str]], keyword: Any) -> str | None:
    given = [text for name, text in places if name == flag] + [keyword] * (keyword is not None)
    if len(given) > 1 or not all(each and isinstance(each, str) for each in given):
        raise UserError(f"{flag} takes one {kind}")
    return next(iter(given), None)
