"""Trying a user's algorithm on a few steps, so that its mistakes show before Ray starts."""

import copy
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import torch

from dtmarl.algorithms.base import Algorithm
from dtmarl.algorithms.common.replay import Replay
from dtmarl.algorithms.plain.contract import Checked
from dtmarl.algorithms.plain.method import PlainMethod
from dtmarl.env.guarded import EnvPool
from dtmarl.runtime.progress import warn

_STEPS = 7  # an odd number, so that a mix-up of axes is unlikely to go through
_ITERATIONS = 1000  # within which every loss must come up


def rehearse(method: PlainMethod, envs: EnvPool) -> None:
    """Play, prepare, and take the gradient of each loss once. Raises a `UserError`."""
    algorithm, brief = method.networks(), copy.copy(method)
    changes = {"shards": 1, "warmup_states": 0, "states_per_round": _STEPS, "episode_slots": _STEPS}
    brief.settings = method.settings.model_copy(update=changes)
    checked, replay, rng = Checked(algorithm), Replay(0), np.random.default_rng(0)

    # Runners explore with a copy of the networks, so whatever `explore` changes is lost.
    with _unchanged(algorithm, "explore", weights_too=True), torch.no_grad():
        shard = brief.sample(algorithm.eval(), envs, 0, 0, None)
    actions = torch.from_numpy(shard.arrays["action"][shard.arrays["acts"].any(1)])
    if (algorithm.actor.one_hot(actions) - actions).abs().max() > 1e-4:
        raise checked.error("explore", "must give a Discrete choice as a one-hot: actor.one_hot()")
    with _unchanged(algorithm, "prepare"):
        replay.add_round(brief.receive(algorithm.train(), [shard.arrays]))
    batch, steps = brief.batch(algorithm, brief.draw(replay, 0, rng)), dict[Any, Any]()
    with _unchanged(algorithm, "losses"):
        for iteration in range(_ITERATIONS):
            if list(listed := checked.losses(iteration)) != list(checked.losses(iteration)):
                raise checked.error("losses", "must depend on the iteration, and not on chance")
            steps = listed | steps

    for networks, loss in steps.items():
        with _unchanged(algorithm, getattr(loss, "__name__", "losses")):
            name, value = checked.loss(loss, networks, batch, rng)
        for network in networks:
            weights = algorithm._weights[network]
            found = torch.autograd.grad(value, weights, retain_graph=True, allow_unused=True)
            if all(each is None for each in found):
                raise checked.error(name, f"has no gradient for {network}")
            if not all(each is None or each.isfinite().all() for each in found):
                problem = f"gave {network} a gradient of NaN or infinity, on {_STEPS} trial steps"
                warn(str(checked.error(name, problem)))
    if not steps:
        raise checked.error("losses", "lists no loss")
    for network in sorted(algorithm._weights.keys() - set(chain(*steps))):
        problem = f"does not list {network} in {_ITERATIONS:,} iterations, so it is not trained"
        warn(str(checked.error("losses", problem)))
    if hasattr(algorithm, "update_targets"):
        with _unchanged(algorithm, "update_targets"):
            checked.update_targets(0)


@contextmanager
def _unchanged(algorithm: Algorithm, method: str, weights_too: bool = False) -> Iterator[None]:
    """State in a plain attribute would be missing from checkpoints, and from other processes."""

    def state() -> dict[str, Any]:
        saved = algorithm.state_dict()
        found = {name: each for name, each in algorithm.named_buffers() if name not in saved}
        for name, each in vars(algorithm).items():
            if name not in _OF_TORCH and not _is_cached(algorithm, name):
                found[name] = each
        found |= saved if weights_too else {}
        return {name: _fingerprint(each) for name, each in found.items()}

    before = state()
    yield
    if changed := [name for name, each in state().items() if each != before.get(name)]:
        remedy = "keep networks in an nn.ModuleList and a number in a buffer (register_buffer), or "
        raise Checked(algorithm).error(
            method,
            f"changes self.{changed[0]}, which a resumed run would not have; "
            f"{'' if weights_too else remedy}work it out from the iteration",
        )


_OF_TORCH = {
    *vars(torch.nn.Module()),
    "settings",
    "_team",
    "_targets",
    "_target_weights",
    "_weights",
}


def _is_cached(algorithm: Algorithm, name: str) -> bool:
    return isinstance(getattr(type(algorithm), name, None), cached_property)


def _fingerprint(value: Any) -> Any:
    try:
        return (
            value.detach().cpu().numpy().tobytes()
            if torch.is_tensor(value)
            else pickle.dumps(value)
        )
    except Exception:  # whatever the object's own pickling raises
        return repr(value)
