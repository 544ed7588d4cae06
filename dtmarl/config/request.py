"""What a user asked for: a command's arguments or a call's keywords, read once into entries.

Values follow Hydra's override grammar, except that paths and names are taken as typed.
"""

import math
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice, product
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, RangeSweep
from hydra.errors import HydraException

from dtmarl.config.entries import OUT_ALIASES, Entry, is_mapping_key, is_text_key
from dtmarl.config.groups import group_options
from dtmarl.config.hydra_habits import flag_advice, key_advice
from dtmarl.config.settings import Settings, plain
from dtmarl.errors import UserError
from dtmarl.storage.paths import user_path

MAX_TRIALS = 1_000

_NEVER_SWEPT = ("out", *OUT_ALIASES, "policies", "ray.address")
_AOCI_AXES = ("p_s", "omega", "C")  # a range(...) of these is one job's grid, not a sweep of jobs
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
_BRACKETS = re.compile(r"\[[^\[\]]*\]|\([^()]*\)|\$\{[^{}]*\}")
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""", re.DOTALL)
_ITEM = re.compile(rf"\s*(?:{_QUOTED.pattern})\s*(?=,|$)", re.DOTALL)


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


def read_request(
    command: str, arguments: Sequence[str] = (), keywords: Mapping[str, Any] | None = None
) -> list[Request]:
    """One request, or with `-m` one for each trial. The last swept key varies fastest."""
    keywords = plain(keywords or {})
    places, is_sweep, typed = _sort(command, arguments)
    config_file = _only("--config", "file", places, keywords.pop("config", None))
    config_dir = _only("--config-dir", "folder", places, keywords.pop("config_dir", None))
    if config_dir and not user_path(config_dir).is_dir():
        raise UserError(f"--config-dir: no folder {user_path(config_dir)}")
    if (is_sweep := keywords.pop("multirun", False) or is_sweep) and command != "train":
        raise UserError("only `dtmarl train` takes -m")
    passed = [entry for key, value in keywords.items() for entry in _flatten(key, value)]
    if twice := typed.keys() & {entry.key for entry in passed}:
        raise UserError(f"{min(twice)} is given both as a string and as a keyword")

    choices = {
        key: _swept_values(command, key, text, is_sweep, config_dir) for key, text in typed.items()
    }
    swept = [key for key, texts in choices.items() if len(set(texts)) > 1]
    if math.prod(map(len, choices.values())) > MAX_TRIALS:
        raise UserError(
            f"the {command} sweep over {', '.join(swept)} is above the limit of "
            f"{MAX_TRIALS:,} trials"
        )
    points = (dict(zip(choices, texts, strict=True)) for texts in product(*choices.values()))
    shared = Shared()
    return [
        Request(
            command,
            config_file,
            [entry for each in point.items() for entry in _entries(command, *each)] + passed,
            [f"{key}={point[key]}" for key in swept] if is_sweep else None,
            config_dir,
            shared,
        )
        for point in points
    ]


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


def _swept_values(
    command: str, key: str, text: str, is_sweep: bool, config_dir: str | None
) -> list[str]:
    """The text of each value that `key=text` stands for: just `text`, unless it is a sweep."""
    if _is_verbatim(command, key, text) and not text.startswith("glob("):
        is_choice = text.startswith("choice(") and text.endswith(")")
        values = _split_items(text.removeprefix("choice(")[:-1] if is_choice else text)
        # Without -m, a comma belongs to the path, unless it clearly lists scenarios.
        names = all(re.fullmatch(r"""\w+|.*\.ya?ml|['"].*['"]""", each) for each in values)
        may_sweep = key not in _NEVER_SWEPT if is_sweep else key == "scenario" and names
        if not (may_sweep and (is_choice or (len(values) > 1 and not user_path(text).exists()))):
            return [text]
    elif (override := _parse(key, text)).is_sweep_override():
        values = _enumerate(key, text, override, config_dir) if is_sweep else []
    else:
        return [text]
    if is_sweep:
        return values
    if command == "train":
        raise UserError(f"{key}={text} is a sweep; add -m to run a trial for each value")
    raise UserError(
        f"{key}={text} is a sweep, which only `dtmarl train -m` runs; "
        "give one value, or a list in [brackets] where the key takes one"
    )


def _enumerate(key: str, text: str, override: Override, config_dir: str | None) -> list[str]:
    """The values of a sweep in Hydra's grammar, up to one more than the limit."""
    if not override.is_discrete_sweep():
        raise UserError(f"{key}={text} has no end of values; list them, or use range(...)")
    sweep = override.value()
    values: Iterator[str]
    try:
        if isinstance(sweep, Glob):
            values = iter(sweep.filter(group_options(key, config_dir)))
        elif isinstance(sweep, RangeSweep) and not sweep.shuffle:
            # In binary, range(0,0.9,0.3) would run a fourth trial, at 0.8999999999999999.
            for name in ("start", "stop", "step"):
                if isinstance(value := getattr(sweep, name), float):
                    setattr(sweep, name, Decimal(str(value)))
            values = map(str, sweep.range())
        else:
            values = override.sweep_string_iterator()
        listed = list(islice(values, MAX_TRIALS + 1))
    except (HydraException, ValueError, ArithmeticError) as error:
        raise UserError(f"cannot sweep {key}={text}: {error}") from None
    if not listed:
        raise UserError(f"{key}={text} gives no values")
    return listed


def _entries(command: str, key: str, text: str) -> list[Entry]:
    """What `key=text` sets. That is several keys for a value such as `{a:1,b:2}`."""
    if key == "policies" and text.startswith("[") and text.endswith("]"):
        return [Entry(key, [_text(key, item) for item in _split_items(text[1:-1])])]
    if _is_verbatim(command, key, text):
        return [Entry(key, _text(key, text))]
    return list(_flatten(key, _parse(key, text).value()))


def _is_verbatim(command: str, key: str, text: str) -> bool:
    """Whether to keep the value from Hydra's grammar, which refuses most paths."""
    if command == "aoci" and key in _AOCI_AXES:
        return text.startswith("range(")
    return is_text_key(key) and not (key == "scenario" and text.startswith("{"))


def _parse(key: str, text: str) -> Override:
    try:
        return OverridesParser.create().parse_overrides([f"{key}={text}"])[0]
    except HydraException:
        raise UserError(
            f"cannot read {key}={text}; write a number, a word or a list such as '{key}=[1,2]', "
            f"and other text in quotes: \"{key}='...'\""
        ) from None


def _split_items(text: str) -> list[str]:
    """Split at the commas outside quotes and brackets."""
    items = []
    while text.strip():
        if quoted := _ITEM.match(text):
            end = quoted.end()
        else:
            masked, pairs = text, 1
            while pairs:  # from the innermost outwards
                masked, pairs = _BRACKETS.subn(lambda pair: "_" * len(pair[0]), masked)
            end = (masked + ",").index(",")
        items.append(text[:end].strip())
        text = text[end + 1 :]
    return [item for item in items if item]


def _text(key: str, text: str) -> str | None:
    if _QUOTED.fullmatch(text):
        return str(_parse(key, text).value())
    return None if text.lower() == "null" else text


def _flatten(key: str, value: Any, literal: bool = False) -> Iterator[Entry]:
    if isinstance(value, Settings):  # such as a `Scenario`
        value, literal = value.model_dump(mode="json"), True
    if isinstance(value, dict) and not is_mapping_key(key):
        for name, item in value.items():
            yield from _flatten(f"{key}.{name}", item, literal)
    else:
        yield Entry(key, list(value) if isinstance(value, tuple | range) else value, "", literal)
