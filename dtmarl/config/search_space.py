"""What a search may draw, and all else that it takes to compose a trial.

Trials are composed for as long as the search lasts, perhaps by a later command in another
directory. So the user's config files are read once, and what they say is kept with the space.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from pydantic import Field

from dtmarl.config.compose import Composed, Sources, compose_sources, gather
from dtmarl.config.entries import LAYOUT, Entry, anchored, is_text_key
from dtmarl.config.grammar import MAX_TRIALS, Axis, Interval, entries_of
from dtmarl.config.groups import EXPERIMENT, SEARCH, default_options
from dtmarl.config.interpolation import marked, unresolved
from dtmarl.config.request import Call, Request
from dtmarl.config.settings import Settings
from dtmarl.errors import UserError
from dtmarl.redaction import redacted
from dtmarl.storage.uris import concealed

Point = dict[str, int | float | str]  # a number from each interval, and a text from each list

_COMMAND = "train"
_NOT_A_TRIALS = ("out", "ray", SEARCH)


class Base(Settings):
    """What the trials share that drew the groups' options and the paths in `when`."""

    when: dict[str, str] = Field(default={})
    options: dict[str, str]
    layers: list[dict[str, Any]]
    typed_groups: list[str] = Field(default=[])
    about: dict[str, Any] = Field(default={})


class Space(Settings):
    axes: dict[str, Axis]
    bases: list[Base]
    defaults: dict[str, dict[str, Any]] = Field(default={})  # a later release may have others

    @property
    def size(self) -> float:
        """The number of points."""
        return math.prod(map(_size, self.axes.values()))

    def corners(self) -> Iterator[Point]:
        """For each base, the point of all first values and the point of all last ones."""
        for base, end in product(self.bases, (0, -1)):
            yield {key: ends(axis)[end] for key, axis in self.axes.items()} | base.when

    def compose(self, point: Point) -> Composed:
        base = next((each for each in self.bases if each.when.items() <= point.items()), None)
        if base is None:
            raise UserError(f"the search has no settings for {' '.join(overrides_of(point))}")
        layers = [[Entry(*each) for each in layer.items()] for layer in base.layers]
        for key, value in point.items():
            layers[-1] += [] if key in base.when else entries_of(_COMMAND, key, str(value))
        typed = {entry.key for entry in layers[-1]} | set(base.typed_groups)
        filed = {entry.key for layer in layers[:-1] for entry in layer}
        sources = Sources(_COMMAND, base.options, layers, base.about, typed, filed)
        return compose_sources(sources, answers={}, kept=self.defaults)


def ends(axis: Axis) -> list[int | float | str]:
    """An interval's two ends, or all of a list."""
    return [axis.low, axis.high] if isinstance(axis, Interval) else list(axis)


def overrides_of(point: Point) -> list[str]:
    return [f"{key}={value}" for key, value in point.items()]


def is_search(call: Call) -> bool:
    """A config file or an experiment may be what asks for one."""
    first = {key: ends(axis)[0] for key, axis in call.swept.items()}
    return call.is_sweep and SEARCH in gather(call.request(first)).options


def space_of(call: Call) -> Space:
    axes = {key: _checked(key, call.typed[key], axis) for key, axis in call.swept.items()}
    if not axes:
        raise UserError(
            "search=optuna has nothing to search; give a key several values in an argument such "
            "as 'algo.learning_rate=tag(log,interval(1e-4,1e-1))' or algo=maddpg,mappo"
        )
    bases = [_base(when, gather(call.request(when))) for when in _selections(call)]
    return Space(axes=axes, bases=bases)


def outlines(call: Call) -> Iterator[Request]:
    """A request for each base, to be printed: a searched key's value is the text that was typed."""
    for when in _selections(call):
        request = call.request(when)
        shown = [Entry(key, call.typed[key], literal=True) for key in call.swept if key not in when]
        yield replace(request, entries=request.entries + shown)


def _size(axis: Axis) -> float:
    if isinstance(axis, Interval):
        return axis.high - axis.low + 1 if axis.is_whole else math.inf
    return len(axis)


def _checked(key: str, text: str, axis: Axis) -> Axis:
    if isinstance(axis, Interval):
        return axis
    if "tag(" in text and not is_text_key(key):
        raise UserError(f"{key}={text}: only an interval takes a tag, as in tag(log,interval(1,9))")
    if len(axis) > MAX_TRIALS:
        raise UserError(
            f"{key}={text} lists more than {MAX_TRIALS:,} values; search interval(...) or "
            "int(interval(...)) instead"
        )
    return list(dict.fromkeys(map(redacted, axis)))


def _selections(call: Call) -> list[dict[str, str]]:
    """Each combination of the searched values that name a file."""
    groups = (*default_options(_COMMAND), EXPERIMENT)
    lists = {
        key: list(dict.fromkeys(axis))
        for key, axis in call.swept.items()
        if isinstance(axis, list) and (key.removesuffix(".name") in groups or is_text_key(key))
    }
    if math.prod(map(len, lists.values())) > MAX_TRIALS:
        raise UserError(f"{', '.join(lists)} have more than {MAX_TRIALS:,} combinations")
    return [dict(zip(lists, texts, strict=True)) for texts in product(*lists.values())]


def _base(when: Mapping[str, str], sources: Sources) -> Base:
    *filed, typed = (
        {e.key: _kept(e) for e in layer if e.key.partition(".")[0] not in _NOT_A_TRIALS}
        for layer in sources.layers
    )
    layers = [*filter(None, filed), typed]
    options = {group: name for group, name in sources.options.items() if group != SEARCH}
    return Base(
        when={key: redacted(text) for key, text in when.items()},
        options=options,
        layers=layers,
        typed_groups=sorted(sources.typed & options.keys()),
        about=_redacted(sources.about) if "${hydra." in str(layers) else {},
    )


def _kept(entry: Entry) -> Any:
    """The value in a form that means the same in any directory, and holds no credentials."""
    if entry.key == LAYOUT:
        return entry.value
    value = anchored(entry.key, entry.value, Path.cwd())
    if is_text_key(entry.key) and isinstance(value, str):
        value = concealed(value)
    return unresolved(marked(entry._replace(value=value)).value)


def _redacted(about: dict[str, Any]) -> dict[str, Any]:
    return about | {"job": {name: redacted(text) for name, text in about["job"].items()}}
