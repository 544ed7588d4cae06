"""Playing whole episodes of any PettingZoo environment, several copies in step."""

import copy
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dtmarl.env.action_spaces import ActionSpace
from dtmarl.env.guarded import EnvPool, GuardedEnv
from dtmarl.env.rows import forbidden_in
from dtmarl.network.batch import Floats
from dtmarl.network.seeding import Stream, generator
from dtmarl.objective.measures import slot_measures
from dtmarl.runtime.progress import warn

LONGEST_EPISODE = 10_000
"""The steps after which an episode is cut off unless told otherwise, as some never end."""

OF_AGENT, OF_INFO = "return/", "info/"
"""How the columns of one agent's return, and of a number from the infos, begin."""

_SEEDS_PER_STREAM = 2**28

Act = Callable[[list[GuardedEnv]], list[dict[Any, Any]]]
"""The actions of the agents in play, for each of some environments."""


def start_episode(env: GuardedEnv, address: tuple[Any, ...], limit: float = math.inf) -> None:
    """Reset `env` to the episode at `address`: a seed, a `Stream`, and a position in it.

    Our environment then plays the very episode that the batched simulator has at that address.
    """
    if env.numbered:
        env.numbered.pin(*address)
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


def random_player(env: GuardedEnv) -> Act:
    """Each agent samples its action space, within any mask. The episode's seed fixes the draws."""
    spaces: dict[GuardedEnv, dict[Any, Any]] = {}

    columns = {}
    for agent in env.possible_agents:
        with suppress(ValueError):  # any other space can still be sampled
            columns[agent] = ActionSpace(env.spaces_of(agent)[1])

    def draw(each: GuardedEnv, agent: Any) -> Any:
        space, given = spaces[each][agent], (each.observations.get(agent), each.infos.get(agent))
        own = columns.get(agent)
        forbidden = forbidden_in(own, agent, each.error, *given) if own else None
        if not own or (forbidden is None and not own.is_huge):
            return space.sample()
        drawn = space.np_random.uniform(-1, 1, (1, own.size))
        return own.decode(drawn if forbidden is None else drawn - 3 * forbidden)[0]

    def act(envs: list[GuardedEnv]) -> list[dict[Any, Any]]:
        for each in envs:
            if each.steps == 0:
                spaces[each] = {a: copy.deepcopy(env.spaces_of(a)[1]) for a in env.possible_agents}
                for number, space in enumerate(spaces[each].values()):
                    space.seed(each.seed * len(env.possible_agents) + number)
        return [{agent: draw(each, agent) for agent in each.agents} for each in envs]

    return act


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
    infos: Sequence[str] = (),
) -> dict[str, Floats]:
    """Each episode's `return` and `length`, each agent's return, and the means of those `infos`.

    Inside our environment also the means over slots. What an episode lacks is NaN.
    """
    episodes: list[dict[str, float]] = []
    sums: dict[GuardedEnv, Counter[str]] = {}
    logged: dict[GuardedEnv, dict[str, list[float]]] = {}

    def add_step(env: GuardedEnv) -> None:
        if (ours := env.ours) and ours.last_slot:
            measures = slot_measures(*ours.last_slot[1:])
            sums[env].update({name: values[0] for name, values in measures.items()})
        for key in infos:
            logged[env][key] += _numbers_in(env, key)

    def play() -> None:
        act = player(envs.copies(1)[0])
        while left := addresses[len(episodes) :]:
            wave = envs.copies(min(at_once, len(left)))
            for env, address in zip(wave, left, strict=False):
                start_episode(env, address, limit)
                sums[env], logged[env] = Counter(), defaultdict(list)
            play_to_the_end(wave, act, add_step)
            for env in wave:
                episodes.append(
                    {"return": env.mean_return, "length": env.steps}
                    | {name: total / env.steps for name, total in sums[env].items()}
                    | {f"{OF_AGENT}{a}": env.returns.get(a, math.nan) for a in env.possible_agents}
                    | {OF_INFO + k: float(np.mean(logged[env][k] or math.nan)) for k in infos}
                )
            on_episodes(wave)

    envs.watch(play)
    found = {name: np.array([each[name] for each in episodes], float) for name in episodes[0]}
    for key in (key for key in infos if np.isnan(found[OF_INFO + key]).all()):
        warn(f"env.infos names {key}, but no info held a number under that key")
    return found


def mean_of_known(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else math.nan


def _numbers_in(env: GuardedEnv, key: str) -> list[float]:
    """The latest step's values: those in the agents' infos, or one beside them."""
    holders = [*env.infos.values(), env.infos]
    values = [each[key] for each in holders if isinstance(each, Mapping) and key in each]
    try:
        return [float(np.asarray(each, float).item()) for each in values]
    except (TypeError, ValueError):
        raise env.error(f"gave an info {key} that is no single number") from None
