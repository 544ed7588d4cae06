"""Recording episodes of any PettingZoo environment as rows.

An episode of T steps gives T + 1 rows. In the last no agent acts; it is only a next state. So the
state after a row is always in the row below.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from dtmarl.algorithms.common.replay import concatenate
from dtmarl.env.guarded import GuardedEnv
from dtmarl.env.rows import Rows
from dtmarl.storage.tensor_file import Arrays


def record(
    envs: Sequence[GuardedEnv],
    translate: Rows,
    explore: Callable[[np.ndarray], np.ndarray],
    remember: Callable[[np.ndarray], np.ndarray] | None = None,
    memory_size: int = 0,
) -> Arrays:
    """Play environments that have just been reset to their ends, all in step.

    `explore` gives actions (N, action_size) for observations (N, observation_size). Each of those
    ends with `memory_size` numbers, which `remember` gives for the step after. The columns:

    - `observation`, `action`, and `state` if the environment's adds to the observations
    - `acts` (rows, agents): 1 for the agents that act in this row
    - `present`: also 1 for those that have just been truncated, whose future still counts
    - `reward`, `terminated` (rows, agents): what this row's actions brought each agent
    """
    spaces, agents = translate.spaces, envs[0].possible_agents
    episodes: dict[GuardedEnv, list[dict[str, np.ndarray]]] = {env: [] for env in envs}
    nothing = np.zeros(len(agents), np.float32)

    no_action = np.zeros(spaces.action_size, np.float32)

    @cache
    def flags(*some: object) -> np.ndarray:
        return np.array([agent in some for agent in agents], np.float32)

    def add_row(env: GuardedEnv, memory: np.ndarray, truncated: Sequence[object] = ()) -> None:
        present = [*env.agents, *truncated]
        for agent in (agent for agent in truncated if agent not in env.observations):
            raise env.error(
                f"truncated {agent} without a last observation, which is needed to value what "
                "would have followed; return one for every agent that acted in the step"
            )
        seen = translate.of(env, present)
        row = {
            "observation": np.concatenate([seen, memory]) if memory_size else seen,
            "action": no_action,
            "acts": flags(*env.agents),
            "present": flags(*present),
            "reward": nothing,
            "terminated": nothing,
        }
        if spaces.state_size:
            row["state"] = env.state() if present else np.zeros(spaces.state_size, np.float32)
            if len(row["state"]) != spaces.state_size:
                raise env.error(f"changed the size of its state() from {spaces.state_size}")
        episodes[env].append(row)

    for env in envs:
        add_row(env, np.zeros(memory_size, np.float32))
    while playing := [env for env in envs if not env.is_over]:
        seen = np.array([episodes[env][-1]["observation"] for env in playing])
        actions, memories = explore(seen), remember(seen) if remember else seen[:, :0]
        chosen = translate.actions([env.agents for env in playing], actions)
        for env, action, by_agent, memory in zip(playing, actions, chosen, memories, strict=True):
            row, acting = episodes[env][-1], env.agents
            env.step(by_agent)
            ended = [agent for agent in acting if agent not in env.agents]
            truncated = [a for a in ended if env.truncated.get(a) and not env.terminated.get(a)]
            row["action"] = action
            row["reward"] = np.array([env.rewards.get(each, 0) for each in agents], np.float32)
            if ended:
                row["terminated"] = flags(*ended) - flags(*truncated)
            add_row(env, memory, truncated)
    return concatenate(
        [
            {name: np.array([row[name] for row in rows]) for name in rows[0]}
            for rows in episodes.values()
        ]
    )


def with_n_step_returns(shard: Arrays, steps: int, discount: float) -> Arrays:
    """Adds `ahead`, the rows to the state that is bootstrapped from, and sums the rewards up to it.

    The sum stops early where the set of agents changes.
    """
    acts, rewards = shard["acts"], shard["reward"]
    goes_on = np.append((acts[1:] == acts[:-1]).all(1) & acts[1:].any(1), False)
    ahead, is_open = np.ones(len(acts), np.int64), goes_on.copy()
    total, terminated = rewards.copy(), shard["terminated"].copy()
    for step in range(1, steps):
        (rows,) = is_open.nonzero()
        total[rows] += discount**step * rewards[rows + step]
        terminated[rows] = shard["terminated"][rows + step]
        ahead[rows] += 1
        is_open[rows] = goes_on[rows + step]
    return shard | {"reward": total, "terminated": terminated, "ahead": ahead * acts.any(1)}
