"""Faster single decisions, by replaying the actor's operations without Python."""

import warnings
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor, nn

from dtmarl.env.actions import JointAction
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.features import tensors_of
from dtmarl.models.placement.projection import joint_action
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot

_EAGER_DECISIONS = 8  # tracing takes as long as 100 decisions, so a few go without it


class TracedActor:
    """`Actor.act` for one scenario, and for an actor whose weights no longer change.

    A decision for one snapshot is 900 small operations, and calling them from Python takes longer
    than their arithmetic. A trace runs the same operations, and fits any K and B.
    """

    def __init__(self, actor: Actor, scenario: Scenario) -> None:
        self._actor, self._scenario = actor, scenario
        self._decisions = 0
        self._trace: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return TracedActor, (self._actor, self._scenario)  # a trace cannot be pickled

    def __call__(self, snapshot: Snapshot) -> JointAction:
        self._decisions += len(snapshot) == 1
        if len(snapshot) > 1 or self._decisions <= _EAGER_DECISIONS:
            return self._actor.act(self._scenario, snapshot)
        tensors = vars(tensors_of(snapshot, "cpu"))
        if self._trace is None:
            with warnings.catch_warnings():
                # TorchScript is deprecated, but `torch.compile` needs a C++ compiler.
                warnings.simplefilter("ignore")
                choice = _Choice(self._actor, self._scenario).eval()
                trace = torch.jit.trace(choice, (tensors,), check_trace=False)
                self._trace = torch.jit.freeze(trace, optimize_numerics=False)
        with torch.jit.optimized_execution(False):  # fused operations would round differently
            return joint_action(*self._trace(tensors))


class _Choice(nn.Module):
    def __init__(self, actor: Actor, scenario: Scenario) -> None:
        super().__init__()
        self.actor, self.scenario = actor, scenario

    def forward(self, tensors: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        return self.actor.choose(self.scenario, SimpleNamespace(**tensors))
