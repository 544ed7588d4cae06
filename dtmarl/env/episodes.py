"""Playing whole episodes of any PettingZoo environment, several copies in step."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dtmarl.env.guarded import EnvPool, GuardedEnv
from dtmarl.network.batch import Floats
from dtmarl.network.seeding import Stream, generator
from dtmarl.objective.measures import slot_measures

LONGEST_EPISODE = 10_000
"""The steps after which an episode is cut off unless told otherwise, as some never end."""

_SEEDS_PER_STREAM = 2**28

Act = Callable[[list[GuardedEnv]], list[dict[Any, Any]]]
"""The actions of the agents in play, for each of some environments."""


def start_episode(env: GuardedEnv, address: tuple[Any, ...], limit: float = math.inf) -> None:
    """Reset `env` to the episode at `address`: a seed, a `Stream`, and a position in it.

    Our environment then plays the very episode that the batched simulator has at that address.
    """
    if ours := env.ours:
        ours.pin(*address)
    # Environments pass their seed on to generators that take only 32 bits. Each stream has its own
    # remainder, so that even then no evaluation episode can be a training episode.
    seed = int(generator(*address).integers(_SEEDS_PER_STREAM)) * 8 + Stream(address[1])
    env.reset(seed, limit)


def play_to_the_end(
    envs: Sequence[GuardedEnv], act: Act, on_step: Callable[[GuardedEnv], None] = lambda env: None
) -> None:
    while playing := [env for env in envs if not env.is_over]:
        for env, actions in zip(playing, act(playing), strict=True):
            env.step(actions)
            on_step(env)


def cut_warnings(envs: Sequence[GuardedEnv]) -> list[str]:
    """What to tell a user who set no limit, if an episode has reached ours."""
    return [
        f"an episode of {env.name} had not ended after {env.steps:,} steps, and was cut off there"
        for env in envs
        if env.was_cut and env.steps == LONGEST_EPISODE
    ][:1]


def measure_episodes(
    envs: EnvPool,
    player: Callable[[GuardedEnv], Act],
    addresses: Sequence[tuple[Any, ...]],
    limit: float,
    at_once: int = 1,
    on_episodes: Callable[[list[GuardedEnv]], None] = lambda envs: None,
) -> dict[str, Floats]:
    """Each episode's `return` and `length`; inside our environment also its means over slots."""
    episodes: list[dict[str, float]] = []
    sums: dict[GuardedEnv, Counter[str]] = {}

    def add_slot(env: GuardedEnv) -> None:
        if (ours := env.ours) and ours.last_slot:
            measures = slot_measures(*ours.last_slot[1:])
            sums[env].update({name: values[0] for name, values in measures.items()})

    def play() -> None:
        act = player(envs.copies(1)[0])
        for first in range(0, len(addresses), at_once):
            wave = envs.copies(min(at_once, len(addresses) - first))
            for env, address in zip(wave, addresses[first:], strict=False):
                start_episode(env, address, limit)
                sums[env] = Counter()
            play_to_the_end(wave, act, add_slot)
            for env in wave:
                means = {name: total / env.steps for name, total in sums[env].items()}
                episodes.append({"return": env.mean_return, "length": env.steps, **means})
            on_episodes(wave)

    envs.watch(play)
    return {name: np.array([each[name] for each in episodes], float) for name in episodes[0]}
