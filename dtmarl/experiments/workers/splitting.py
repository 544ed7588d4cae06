"""Which policies may play in pieces on workers, and how large the pieces are."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from dtmarl.experiments.workers.piece import pack
from dtmarl.network.scenario import Scenario
from dtmarl.policies.base import Policy
from dtmarl.policies.heuristics.hindsight import HindsightPolicy
from dtmarl.policies.heuristics.local_search import PolishedPolicy
from dtmarl.policies.registry import POLISH_SUFFIX, PolicyOptions, make_policy, network_of
from dtmarl.runtime.progress import note

_PIECES_PER_CPU = 8  # of what is left, at any time


@dataclass(frozen=True)
class Portable:
    """A policy as a piece's argument, and the plug-ins that a worker needs for it."""

    packed: bytes
    code: list[tuple[str, str]]
    ignores_batches: bool = False  # an episode's results are the same to the last bit in any batch


class _BuiltAnew:
    """Unpickles as `make_policy(*arguments)`, since a user's object need not be picklable."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return make_policy, self._arguments


def portable(
    spec: str, policy: Policy, scenario: Scenario, seed: int, options: PolicyOptions
) -> Portable | None:
    """`None`, after a note, for a policy that has to play in the calling process.

    Our own keep no state: the seeded ones derive their generator from each snapshot. A trained
    one travels with its weights, so no node needs its file.
    """
    kind = type(_unpolished(policy))
    if kind.__module__.startswith("dtmarl.policies."):  # a plug-in's file lies under another name
        try:
            code = [("network", name)] if (name := network_of(policy)) else []
            return Portable(pack(policy, scenario), code, _ignores_batches(kind, scenario))
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            reason = f"it cannot be sent to a worker ({error})"
    elif is_stateless(kind):
        name = spec
        while name.endswith(POLISH_SUFFIX):
            name = name.removesuffix(POLISH_SUFFIX)
        packed = pack(_BuiltAnew(spec, scenario, seed, options), scenario)
        return Portable(packed, [("policy", name)])
    else:
        reason = "it may keep state between calls; if it keeps none, give it `stateless = True`"
    note(f"{spec} plays in this process and not on Ray, because {reason}")
    return None


def is_stateless(plugin: Any) -> bool:
    """A subclass may add state, so it does not inherit the promise."""
    return getattr(plugin, "__dict__", {}).get("stateless") is True


def shares(episodes: int, batch: int, cpus: int) -> Iterator[range]:
    """Ranges of whole batches. They shrink towards the end, so that all workers finish together."""
    first = 0
    while first < episodes:
        size = batch * max(1, (episodes - first) // (batch * cpus * _PIECES_PER_CPU))
        yield range(first, min(first + size, episodes))
        first += size


def _ignores_batches(kind: type, scenario: Scenario) -> bool:
    """The heuristics and the solver work row by row. A matrix product, as in a network or in a
    user's code, may round differently when its shape changes."""
    by_rows = kind.__module__.startswith(("dtmarl.policies.heuristics.", "dtmarl.policies.exact."))
    by_rows &= kind is not HindsightPolicy  # one of its starts is a network
    return by_rows and not scenario.code and not scenario.freshness_weight


def _unpolished(policy: Policy) -> Policy:
    return _unpolished(policy.inner) if type(policy) is PolishedPolicy else policy
