"""From Optuna's values to the settings of a trial that can run."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from dtmarl.config.compose import Composed
from dtmarl.config.grammar import Interval
from dtmarl.config.search_space import Point, Space, ends, overrides_of
from dtmarl.errors import UserError
from dtmarl.redaction import redacted
from dtmarl.training.settings import TrainSettings
from dtmarl.training.sweep.record import Rejection, SearchRecord
from dtmarl.training.sweep.search.sampler import propose, untried

Check = Callable[[Composed], TrainSettings]
"""Reads the scenario's tables, and checks the values."""

_MOST_REJECTIONS = 100  # in a row
_MOST_VARIANTS = 10  # of one key


def draw_valid(
    record: SearchRecord, settings_of: Callable[[Point], TrainSettings]
) -> tuple[Point, TrainSettings] | None:
    """The next trial, or `None` if the space is used up. Adds what it rejects to the record."""
    for _ in range(_MOST_REJECTIONS):
        if not untried(record):
            break
        point = propose(record)
        try:
            return point, settings_of(point)
        except UserError as error:
            reason = redacted(" ".join(str(error).split()))
            record.rejected.append(Rejection(values=point, reason=reason))
    if record.draws and not untried(record):
        return None
    last = record.rejected[-1]
    axes = record.space.axes.values()
    has_reals = any(isinstance(axis, Interval) and not axis.is_whole for axis in axes)
    hint = "; int(interval(...)) draws those" * (has_reals and "whole number" in last.reason)
    raise UserError(
        f"the search finds no valid values. With {' '.join(overrides_of(last.values))}: "
        f"{last.reason}{hint}"
    )


def variants(space: Space, point: Point, check: Check) -> Iterator[TrainSettings]:
    """The valid runs that differ from `point` in one key. They show early what draws will bring."""
    for key, axis in space.axes.items():
        *values, last = ends(axis)
        for value in (*values[:_MOST_VARIANTS], last):
            with suppress(UserError):
                yield check(space.compose(point | {key: value}))
