"""What a little random play shows of an environment, before anything is learned from it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium import spaces as gym

from dtmarl.env.action_spaces import members_of
from dtmarl.env.episodes import random_player, start_episode
from dtmarl.env.guarded import EnvPool, GuardedEnv
from dtmarl.env.rows import Rows, forbidden_in, masks_in
from dtmarl.env.spaces import Spaces, gym_spaces, sizes_of
from dtmarl.errors import UserError
from dtmarl.network.seeding import Stream
from dtmarl.runtime.process_state import generators_restored

_STEPS = 5
_TELLING_VALUES = 16  # with so many different values, a match is no coincidence
_RIVALRY_STEPS = 200
_TEAM_STEPS = 10  # of equal rewards, after which the agents count as a team
_OPPOSED = -0.5  # the correlation of two rivals' rewards is below this
_CANCELLED = 0.1  # or the variance of all rewards' sum is below this share of their own


def spaces_of(env: GuardedEnv) -> tuple[Spaces, np.ndarray]:
    """The spaces, with a `state_size` if `state()` works and adds to the observations; and the
    columns of a row of observations, without any copy of the whole state() in them."""
    spaces = sizes_of(gym_spaces(env), env.name)
    rows, steps = Rows(spaces, gym_spaces(env)), []
    for _ in random_play(env, 0, stream=Stream.TRAINING):
        if env.is_over or not env.has_state():
            break
        steps.append((env.state(), rows.of(env, env.agents)[: spaces.observation_size]))
    size = next((state.size for state, row in steps[::-1] if not np.array_equal(state, row)), 0)
    is_new = np.ones(spaces.observation_size, bool)
    if size and len({value for state, _ in steps for value in state}) >= _TELLING_VALUES:
        first_state, first_row = steps[0]
        for start in np.flatnonzero(first_row == first_state[0]):
            if all(np.array_equal(row[start : start + size], state) for state, row in steps):
                is_new[start : start + size] = False
    return Spaces(agents=spaces.agents, state_size=size), np.flatnonzero(is_new)


@dataclass
class Quirks:
    has_one_world: bool = False  # copies in one process disturb each other
    masks_in_infos: bool = False
    notes: list[str] = field(default_factory=list)  # for the user


def quirks_of(envs: EnvPool) -> Quirks:
    """Play one episode's start twice alone, and once beside a second copy."""
    (env,) = envs.copies(1)
    rows = Rows(sizes_of(gym_spaces(env), env.name), gym_spaces(env))
    quirks, seen = Quirks(), {agent: list[np.ndarray]() for agent in env.possible_agents}
    for _ in random_play(env, 0, 2 * _STEPS):
        for agent in env.agents:
            rows.of(env, [agent])  # raises unless it fits
            space, own = rows.action_spaces[agent], (env.observations[agent], env.infos.get(agent))
            seen[agent].append(_exact(env.spaces_of(agent)[0], own[0]))
            quirks.masks_in_infos |= forbidden_in(space, agent, env.error, own[1]) is not None
            if masks_in(*own) and forbidden_in(space, agent, env.error, *own) is None:
                quirks.notes.append(
                    f'the "mask" of {agent} does not fit its actions, so it masks none'
                )
    quirks.notes[1:] = []
    if agent := next((str(a) for a, each in seen.items() if _is_lost_in_float32(each)), None):
        quirks.notes.append(
            f"the networks compute in float32, which rounds away the changes in an observation of "
            f"{agent}. Subtract its large offset, as by counting time from the episode's start"
        )

    def history(play: Iterator[Any], env: GuardedEnv = env) -> list[Any]:
        return [(rows.of(env, env.agents).tobytes(), dict(env.returns)) for _ in play]

    alone = history(random_play(env, 0))
    if alone != history(random_play(env, 0)):
        quirks.notes.append(
            f"{env.name} plays another episode each time it gets the same seed, so a run will not "
            "repeat or resume exactly"
        )
        return quirks
    try:
        other = envs.copies(2)[1]
        quirks.has_one_world = alone != history(_beside(env, other))
        if not quirks.has_one_world and alone != history(random_play(other, 0), other):
            quirks.notes.append(
                f"two copies of {env.name} play different episodes for the same seed, so a run "
                "will not repeat or resume exactly. Draw at random in reset(), not when it is built"
            )
    except UserError:  # it allows no second copy, or the first breaks beside it
        quirks.has_one_world = True
    if quirks.has_one_world:
        quirks.notes.append(
            f"copies of {env.name} in one process disturb each other, so each process plays one "
            "at a time. More runners and algo.shards make that faster"
        )
    return quirks


def are_rivals(env: GuardedEnv, stream: Stream) -> bool:
    """Whether, in random play, what one agent gains another tends to lose."""
    paid: list[list[float]] = []
    for number in range(_RIVALRY_STEPS * (len(env.possible_agents) > 1)):
        for _ in random_play(env, number, _RIVALRY_STEPS - len(paid), stream):
            if env.steps:
                paid.append([env.rewards.get(agent, 0.0) for agent in env.possible_agents])
            if len(paid) == _TEAM_STEPS and np.all(paid) and not np.ptp(paid, axis=1).any():
                return False
        if len(paid) >= _RIVALRY_STEPS:
            varying = np.array(paid).T[np.ptp(paid, axis=0) > 0]
            if len(varying) < 2:
                return False
            is_zero_sum = varying.sum(axis=0).var() < _CANCELLED * varying.var(axis=1).sum()
            return bool(is_zero_sum or np.corrcoef(varying).min() < _OPPOSED)
    return False


def random_play(
    env: GuardedEnv, number: int, steps: int = _STEPS, stream: Stream = Stream.VALIDATION
) -> Iterator[dict[Any, Any]]:
    """Pauses after the reset and after each step, and gives the actions that come next, if any."""
    start_episode(env, (0, stream, number), steps)
    act = random_player(env)
    while not env.is_over:
        (actions,) = act([env])
        yield actions
        env.step(actions)
    yield {}


def _beside(env: GuardedEnv, other: GuardedEnv) -> Iterator[None]:
    """Sharing the global generators does no harm, so the other copy's draws are taken back."""
    others = random_play(other, 1)
    for _ in random_play(env, 0):
        yield
        with generators_restored():
            next(others, None)


def _exact(space: Any, seen: Any) -> np.ndarray:
    """The values of an observation's boxes, in the precision that they were given in."""
    if isinstance(space, gym.Dict | gym.Tuple):
        return np.concatenate([[], *(_exact(each, seen[key]) for key, each in members_of(space))])
    return np.asarray(seen, float).ravel()


def _is_lost_in_float32(observations: list[np.ndarray]) -> bool:
    if not observations:
        return False
    spread, size = np.ptp(observations, axis=0), np.abs(observations).max(axis=0)
    return bool(((spread > 1e-12 * size) & (spread < 1e-6 * size) & (size > 1e3)).any())
