"""What a run that was saved without an `algo` key was trained with, if today's default differs."""

from collections.abc import Mapping
from typing import Any

# Each set of values is under a key that only its kind of run has.
_BEFORE_THE_KEY: dict[str, dict[str, Any]] = {
    "critic_width": {"matrix_decay": 0.0, "warm_start_rounds": 0},
    "critic_hidden": {
        "critic_sees_observations": False,
        "warm_start_rounds": 0,
        "starts_in_bounds": False,
    },
    "output_penalty": {"choice_penalty": 0.0},
    "epochs": {"value_loss_cap": 10.0, "gae_lambda": 1.0},
    "actor.host_width": {"actor.general": False, "actor.candidates": 1},
}


def added_since(algo: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that a saved `algo` section lacks, with the values that keep its behaviour.

    Those of the actor are given only for dotted keys. In a nested section its class has them.
    """
    if ":" in str(algo.get("name")):  # a user's algorithm, whose keys are its own
        return {}
    return {
        key: value
        for marker, values in _BEFORE_THE_KEY.items()
        for key, value in values.items()
        if marker in algo and key not in algo
    }


def missing_keys(saved: Mapping[str, Any]) -> dict[str, Any]:
    """The same for a whole saved run, whose keys are dotted."""
    algo = {key.removeprefix("algo."): x for key, x in saved.items() if key.startswith("algo.")}
    added = {f"algo.{key}": value for key, value in added_since(algo).items()}
    return added | ({"env.actions": "bids"} if algo and "env.actions" not in saved else {})
