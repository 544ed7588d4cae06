"""From measurements to verdicts, by rules that are the same for every claim."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from dtmarl.experiments.paper.results import Results
from dtmarl.experiments.statistics import Interval

_Checks = Callable[[Results], Iterable["Check"]]


class Verdict(StrEnum):
    HOLDS = "holds"
    IN_PART = "holds in part"
    FAILS = "does not hold"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class Check:
    case: str
    measured: str
    verdict: Verdict | None  # None: shown for context, and not counted


@dataclass(frozen=True)
class Claim:
    key: str
    statement: str
    test: str  # how it is decided
    checks: list[Check]

    @property
    def verdict(self) -> Verdict:
        return combined(check.verdict for check in self.checks if check.verdict)


def claim(statement: str, test: str) -> Callable[[_Checks], Callable[[Results], Claim]]:
    """Decorates the function that gives a claim's checks. Its name is the key in claims.csv."""

    def decorate(checks: _Checks) -> Callable[[Results], Claim]:
        return lambda results: Claim(checks.__name__, statement, test, list(checks(results)))

    return decorate


def combined(verdicts: Iterable[Verdict]) -> Verdict:
    """A claim holds only if every check does. An undecided check never counts in its favour."""
    found = set(verdicts)
    if Verdict.IN_PART in found or {Verdict.HOLDS, Verdict.FAILS} <= found:
        return Verdict.IN_PART
    if Verdict.FAILS in found:
        return Verdict.FAILS
    return Verdict.HOLDS if found == {Verdict.HOLDS} else Verdict.UNDECIDED


def decided(is_confirmed: bool, is_refuted: bool) -> Verdict:
    if is_refuted:
        return Verdict.FAILS
    return Verdict.HOLDS if is_confirmed else Verdict.UNDECIDED


def below(interval: Interval, limit: float) -> Verdict:
    """Whether the value is below `limit`. Undecided if the interval spans it or is NaN."""
    return decided(interval.high < limit, interval.low >= limit)


def above(interval: Interval, limit: float) -> Verdict:
    return decided(interval.low > limit, interval.high <= limit)


def everywhere(is_true: ArrayLike) -> Verdict:
    """The verdict on an exact result that should be true at each of several points."""
    return combined(decided(each, not each) for each in np.ravel(is_true))


def with_limits(interval: Interval, style: str = "+.1%") -> str:
    if np.isnan(interval.mean):
        return "undefined"
    text = f"{interval.mean:{style}} [{interval.low:{style}}, {interval.high:{style}}]"
    return text.replace(" ", "\N{NO-BREAK SPACE}")
