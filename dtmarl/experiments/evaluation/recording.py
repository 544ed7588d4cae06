"""`animate=true` in any environment that renders: the frames of one episode."""

import inspect
import os
from contextlib import suppress

import numpy as np

from dtmarl.config.plugins import load_plugin
from dtmarl.env.episodes import play_to_the_end, start_episode
from dtmarl.env.guarded import EnvPool, GuardedEnv
from dtmarl.experiments.evaluation.playing import playing
from dtmarl.experiments.evaluation.returns import player_of
from dtmarl.experiments.evaluation.settings import EvaluateSettings
from dtmarl.network.seeding import Stream
from dtmarl.policies.base import Policy

_MOST_FRAMES = 200


def record_frames(settings: EvaluateSettings, name: str, policy: Policy) -> list[np.ndarray]:
    """The first episode, played in an environment of its own."""
    os.environ.setdefault("SDL_VIDEODRIVER", "dummy")  # pygame then needs no screen
    chosen, frames = settings.env_for(policy), []
    if chosen.factory:
        with suppress(TypeError, ValueError):  # it takes no such argument
            signature = inspect.signature(load_plugin(chosen.factory, "env.factory"))
            signature.bind_partial(render_mode="rgb_array")
            chosen = chosen.replace(kwargs=chosen.kwargs | {"render_mode": "rgb_array"})

    def keep(env: GuardedEnv) -> None:
        frames.append(env.render())

    def play() -> None:
        (env,) = envs.copies(1)
        limit = min(settings.slots_played, _MOST_FRAMES)
        start_episode(env, (settings.seed, Stream.EVALUATION, 0), limit)
        keep(env)
        play_to_the_end([env], player_of(settings, name, policy, env), keep)

    with EnvPool(chosen.source(settings.scenario)) as envs, playing(name):
        envs.watch(play)
    return frames
