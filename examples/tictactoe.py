"""PettingZoo's tic-tac-toe, which has action masks. Train by self-play, then meet a random player:

dtmarl train algo=mappo env.factory=examples/tictactoe.py:make iterations=300 out=runs/ttt
python examples/tictactoe.py runs/ttt
"""

import sys
from collections import Counter

from pettingzoo import ParallelEnv
from pettingzoo.classic.tictactoe import tictactoe
from pettingzoo.utils.conversions import turn_based_aec_to_parallel

import dtmarl


def make() -> ParallelEnv:
    return turn_based_aec_to_parallel(tictactoe.env())


def against_random(agents: dtmarl.Agents | None, side: str, games: int = 500) -> Counter[int]:
    """How often `side` gets 1, 0 and -1. Without `agents` it plays at random too."""
    env, results = make(), Counter[int]()
    for number, agent in enumerate(env.possible_agents):
        env.action_space(agent).seed(number)
    for game in range(games):
        seen, infos = env.reset(seed=game)
        while env.agents:
            actions = {a: env.action_space(a).sample(seen[a]["action_mask"]) for a in env.agents}
            if agents:
                actions |= agents.act({side: seen[side]}, infos)
            seen, rewards, _, _, infos = env.step(actions)
        results[rewards[side]] += 1
    return results


if __name__ == "__main__":
    for side in make().possible_agents:
        for name, agents in ("trained", dtmarl.load_agents(sys.argv[1])), ("random", None):
            results = against_random(agents, side)
            print(f"{name} {side}: {results[1]} won, {results[0]} drawn, {results[-1]} lost")
