"""What the text after `key=` stands for: one value, several, or an interval.

Values follow Hydra's override grammar, except that paths and names are taken as typed.
"""

import math
import re
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, IntervalSweep, Override, RangeSweep
from hydra.errors import HydraException

from dtmarl.config.entries import LIST_KEYS, OUT_ALIASES, Entry, is_mapping_key, is_text_key
from dtmarl.config.groups import group_options
from dtmarl.config.settings import Settings
from dtmarl.errors import UserError
from dtmarl.storage.paths import user_path

MAX_TRIALS = 1_000

_NEVER_SWEPT = ("out", *OUT_ALIASES, "policies", "ray.address")
_AOCI_AXES = ("p_s", "omega", "C")  # a range(...) of these is one job's grid, not a sweep of jobs
_BRACKETS = re.compile(r"\[[^\[\]]*\]|\([^()]*\)|\$\{[^{}]*\}")
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""", re.DOTALL)
_ITEM = re.compile(rf"\s*(?:{_QUOTED.pattern})\s*(?=,|$)", re.DOTALL)


class Interval(Settings):
    """The numbers from `low` to `high`, both included; only whole ones if those two are `int`."""

    low: int | float
    high: int | float
    log: bool

    @property
    def is_whole(self) -> bool:
        return isinstance(self.low, int)


Axis = list[str] | Interval  # the values that a key may take; listed ones as they would be typed


def axis_of(command: str, key: str, text: str, is_sweep: bool, config_dir: str | None) -> Axis:
    """The values that `key=text` stands for: just `text`, unless it is a sweep."""
    if _is_verbatim(command, key, text) and not text.startswith("glob("):
        is_choice = text.startswith("choice(") and text.endswith(")")
        values = _split_items(text.removeprefix("choice(")[:-1] if is_choice else text)
        # Without -m, a comma belongs to the path, unless it clearly lists scenarios.
        names = all(re.fullmatch(r"""\w+|.*\.ya?ml|['"].*['"]""", each) for each in values)
        may_sweep = key not in _NEVER_SWEPT if is_sweep else key == "scenario" and names
        if not (may_sweep and (is_choice or (len(values) > 1 and not user_path(text).exists()))):
            return [text]
    elif isinstance(sweep := (override := _parse(key, text)).value(), IntervalSweep):
        if not is_sweep:
            raise UserError(
                f"{key}={text} is for a search: `dtmarl train -m search=optuna` runs one"
            )
        return _interval(key, text, sweep)
    elif override.is_sweep_override():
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


def _interval(key: str, text: str, sweep: IntervalSweep) -> Interval:
    low, high = sweep.start, sweep.end
    if low is None or high is None or not (low < high and math.isfinite(high - low)):
        raise UserError(f"{key}={text} needs two finite ends, the lower one first")
    if unknown := sweep.tags - {"log"}:
        raise UserError(f"{key}={text}: unknown tag {min(unknown)}; the only one is log")
    if sweep.tags and low <= 0:
        raise UserError(f"{key}={text}: on a log scale both ends must be above 0")
    return Interval(low=low, high=high, log=bool(sweep.tags))


def _enumerate(key: str, text: str, override: Override, config_dir: str | None) -> list[str]:
    """The values of a sweep in Hydra's grammar, up to one more than the limit."""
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


def entries_of(command: str, key: str, text: str) -> list[Entry]:
    """What `key=text` sets. That is several keys for a value such as `{a:1,b:2}`."""
    if key in LIST_KEYS and text.startswith("[") and text.endswith("]"):
        return [Entry(key, [_text(key, item) for item in _split_items(text[1:-1])])]
    if _is_verbatim(command, key, text):
        return [Entry(key, _text(key, text))]
    return list(flatten(key, _parse(key, text).value()))


def _is_verbatim(command: str, key: str, text: str) -> bool:
    """Whether to keep the value from Hydra's grammar, which refuses most paths."""
    if command == "aoci" and key in _AOCI_AXES:
        return text.startswith("range(")
    if key in ("algo", "algo.name"):
        return ".py:" in text and not text.startswith("{")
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


def flatten(key: str, value: Any, literal: bool = False) -> Iterator[Entry]:
    if isinstance(value, Settings):  # such as a `Scenario`
        value, literal = value.model_dump(mode="json"), True
    if isinstance(value, dict) and not is_mapping_key(key):
        for name, item in value.items():
            yield from flatten(f"{key}.{name}", item, literal)
    else:
        yield Entry(key, list(value) if isinstance(value, tuple | range) else value, "", literal)
