"""An algorithm behind checks that name the method that raises, or that returns the wrong thing."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from pydantic_core import to_jsonable_python
from torch import Tensor

from dtmarl.algorithms.base import Algorithm, OffPolicyAlgorithm, OnPolicyAlgorithm
from dtmarl.algorithms.common.batches import Samples, Transitions
from dtmarl.config.groups import TEXTBOOK
from dtmarl.config.plugins import blame, load_plugin
from dtmarl.env.action_spaces import Part
from dtmarl.env.spaces import Spaces
from dtmarl.errors import UserError
from dtmarl.models.mlp import MlpActor

_METHODS = ("__init__", "build", "explore", "losses", "prepare", "random_share", "update_targets")


def load_algorithm(name: str) -> type[Algorithm]:
    """The class that `algo=name` stands for."""
    return checked_class(load_plugin(TEXTBOOK.get(name, name), "algo"), name)


def checked_class(kind: Any, name: str) -> type[Algorithm]:
    bases = (OffPolicyAlgorithm, OnPolicyAlgorithm)
    base: Any = next((b for b in bases if isinstance(kind, type) and issubclass(kind, b)), None)
    if base is None:
        raise UserError(
            f"algo={name} must be a subclass of dtmarl.OffPolicyAlgorithm or "
            "dtmarl.OnPolicyAlgorithm; examples/matd3.py shows one"
        )
    if not (isinstance(kind.Settings, type) and issubclass(kind.Settings, base.Settings)):
        raise UserError(f"algo={name}: Settings must be a subclass of {base.__name__}.Settings")
    for method in (each for each in _METHODS if hasattr(base, each)):
        wanted = list(inspect.signature(getattr(base, method)).parameters)
        shown = f"{method}({', '.join(wanted)})"
        if method in kind.__abstractmethods__:
            raise UserError(f"algo={name} lacks the method {shown}")
        try:
            inspect.signature(getattr(kind, method)).bind(*wanted)
        except TypeError:
            raise UserError(f"algo={name}: {method}() must be defined as {shown}") from None
    return kind


def check_spaces(kind: type[Algorithm], spaces: Spaces, environment: str) -> None:
    for agent in spaces.agents:
        needed = set(map(_kind_of, agent.parts))
        if space := min(needed - set(kind.action_spaces), default=None):
            able = [n.upper() for n in TEXTBOOK if needed <= set(load_algorithm(n).action_spaces)]
            shown = "Box without bounds" if space == "unbounded Box" else space
            verb = "holds" if agent.several else "is"
            raise UserError(
                f"{environment}: the action space of {agent.name} {verb} a {shown}, which "
                f"{kind.__name__.upper()} cannot take; use {' or '.join(able)}, or "
                f"make the space a {' or '.join(kind.action_spaces)}"
            )


class Checked:
    """The methods of an `Algorithm`, under the same names."""

    def __init__(self, algorithm: Any) -> None:
        self._algorithm, self._name = algorithm, algorithm.settings.name

    @classmethod
    def build(cls, kind: type[Algorithm], settings: Any, *arguments: Any) -> Algorithm:
        algorithm = _call(settings.name, "build", kind, settings, *arguments)
        checked = cls(algorithm)
        if not isinstance(getattr(algorithm, "actor", None), MlpActor):
            raise checked.error("build", "must set self.actor = self.new_actor(...)")
        owners: dict[Tensor, str] = {}
        for name, weights in algorithm._weights.items():
            for weight in weights:
                if (other := owners.setdefault(weight, name)) != name:
                    raise checked.error(
                        "build",
                        f"gives {other} and {name} the same weights. Keep those in one attribute, "
                        "and list it for each loss that is to train it",
                    )
        return algorithm

    def explore(self, observation: Tensor, iteration: int, rng: np.random.Generator) -> Tensor:
        actions = self._call("explore", observation, iteration, rng)
        shape = (len(observation), len(self._algorithm.actor.owner))
        if not isinstance(actions, Tensor) or actions.shape != shape:
            raise self.error("explore", f"must return a tensor {shape}, not {_shown(actions)}")
        if not np.isfinite(actions.numpy()).all():
            raise self.error("explore", "returned NaN or infinity; training may have diverged")
        actor = self._algorithm.actor
        if actor.has_masks(observation) and actions[~actor.allowed(observation)].any():
            raise self.error("explore", "took a choice that a mask forbids; see actor.allowed()")
        return actions.float()

    def random_share(self, iteration: int) -> float:
        share = self._call("random_share", iteration)
        if not (isinstance(share, int | float) and 0 <= share <= 1):
            raise self.error("random_share", f"must return a number from 0 to 1, not {share!r:.40}")
        return share

    def prepare(self, episodes: Transitions, taken: Collection[str]) -> Mapping[str, Tensor]:
        added, count = self._call("prepare", episodes), len(episodes.acts)
        if not isinstance(added, Mapping):
            raise self.error("prepare", f"must return a dict of tensors, not {_shown(added)}")
        for name, column in added.items():
            if name in taken or not isinstance(name, str):
                raise self.error("prepare", f"cannot name a column {name!r}; choose another name")
            if not isinstance(column, Tensor) or column.shape[:1] != (count,):
                problem = f"must give {name} a row for each of {count} steps, not {_shown(column)}"
                raise self.error("prepare", problem)
        return added

    def losses(self, iteration: int) -> dict[tuple[str, ...], Callable[..., Tensor]]:
        listed, known = self._call("losses", iteration), self._algorithm._weights
        if not isinstance(listed, Mapping) or not all(map(callable, listed.values())):
            example = '{"critic": self.critic_loss, "actor": self.actor_loss}'
            raise self.error("losses", f"must return functions by network, as in {example}")
        steps = {key if isinstance(key, tuple) else (key,): loss for key, loss in listed.items()}
        if unknown := [name for names in steps for name in names if name not in known]:
            raise self.error(
                "losses", f"lists {unknown[0]!r}, but the networks are {', '.join(known)}"
            )
        return steps

    def loss(
        self, function: Any, networks: Sequence[str], batch: Samples, rng: np.random.Generator
    ) -> tuple[str, Tensor]:
        """One of the `losses`, with the name that it is reported under."""
        name = getattr(function, "__name__", "")
        name = name if name.isidentifier() else "_".join(networks)
        value = _call(self._name, name, function, batch, rng)
        if not isinstance(value, Tensor) or value.ndim:
            raise self.error(name, f"must return one number, as a tensor, not {_shown(value)}")
        if not value.requires_grad:
            raise self.error(name, f"has no gradient for {' or '.join(networks)}")
        return name if "loss" in name else f"{name}_loss", value

    def update_targets(self, iteration: int) -> None:
        self._call("update_targets", iteration)

    def unused_settings(self) -> list[str]:
        """A warning for each key that is not at its default, and that has no effect."""
        settings = self._algorithm.settings
        usual = type(settings).defaults_for(self._algorithm._team.problem)
        general = type(settings).defaults_for("")  # which env.factory gets, whatever it builds
        return [
            f"algo.{key} has no effect: {reason}"
            for key, reason in self._call("unused").items()
            if key in usual
            and to_jsonable_python(getattr(settings, key)) not in (usual[key], general[key])
        ]

    def error(self, method: str, problem: str) -> UserError:
        return UserError(f"algo={self._name}: {method}() {problem}")

    def _call(self, method: str, *arguments: Any) -> Any:
        return _call(self._name, method, getattr(self._algorithm, method), *arguments)


def _call(algo: str, method: str, function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except UserError:
        raise
    except Exception as error:
        raise blame(error, f"algo={algo}", f"in {method}()") from error


def _kind_of(part: Part) -> str:
    return "Discrete" if part.is_discrete else "Box" if part.is_bounded else "unbounded Box"


def _shown(value: Any) -> str:
    return f"one of shape {tuple(value.shape)}" if torch.is_tensor(value) else type(value).__name__
