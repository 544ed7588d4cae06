"""RLlib's usual `env_runners` results, from the shards that the runners return."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from ray.rllib.utils import metrics as names

from dtmarl.algorithms.common.method import Shard

Episode = tuple[int, dict[Any, float]]  # its length, and each agent's return


def log_episodes(
    logger: Any, shards: Sequence[Shard], recent: deque[Episode], policy_of: Callable[[str], str]
) -> None:
    """Count the steps of `shards`, add their episodes to `recent`, and log that window's means.

    As everywhere in RLlib, an episode's return is the sum over its agents.
    """
    key = (names.ENV_RUNNER_RESULTS,)
    counts: dict[tuple[Any, ...], int] = defaultdict(int)
    for shard in shards:
        recent.extend(zip(shard.lengths, shard.returns, strict=True))
        counts[names.NUM_EPISODES,] += len(shard.lengths)
        counts[names.NUM_ENV_STEPS_SAMPLED,] += sum(shard.lengths)
        for agent, steps in shard.agent_steps.items():
            counts[names.NUM_AGENT_STEPS_SAMPLED, str(agent)] += steps
    for (name, *agent_key), count in counts.items():
        logger.log_value((*key, name, *agent_key), count, reduce="sum")
        logger.log_value((*key, f"{name}_lifetime", *agent_key), count, reduce="lifetime_sum")

    by_agent, by_policy = defaultdict(list), defaultdict(list)
    for _, returns in recent:
        for agent, each in returns.items():
            by_agent[str(agent)].append(each)
            by_policy[policy_of(str(agent))].append(each)
    window: dict[str, Any] = {
        name: {owner: float(np.mean(each)) for owner, each in found.items()}
        for name, found in (
            (names.EPISODE_AGENT_RETURN_MEAN, by_agent),
            (names.EPISODE_MODULE_RETURN_MEAN, by_policy),
        )
    }
    for name, values in (
        ("episode_len", [length for length, _ in recent]),
        ("episode_return", [sum(returns.values()) for _, returns in recent]),
    ):
        window |= {
            f"{name}_{each}": float(getattr(np, each)(values)) for each in ("mean", "min", "max")
        }
    logger.log_dict(window, key=key, window=1)
