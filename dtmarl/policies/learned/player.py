"""Plain networks as the players of a PettingZoo environment."""

from typing import Any

import numpy as np
import torch

from dtmarl.env.episodes import Act
from dtmarl.env.guarded import GuardedEnv
from dtmarl.env.spaces import Rows, agent_spaces
from dtmarl.errors import UserError
from dtmarl.models.mlp import MlpActor
from dtmarl.models.torch_state import one_thread


def check_spaces(actor: MlpActor, env: GuardedEnv) -> None:
    if agent_spaces(env) != actor.settings.spaces.agents:
        raise UserError(
            f"the policy was trained on {actor.settings.environment}, and its agents or their "
            f"spaces differ from those of {env.name} here"
        )


def mlp_player(actor: MlpActor, env: GuardedEnv) -> Act:
    """Each agent takes its network's action, without noise."""
    check_spaces(actor, env)
    rows = Rows(actor.settings.spaces, env)

    def act(envs: list[GuardedEnv]) -> list[dict[Any, Any]]:
        seen = torch.from_numpy(np.array([rows.observation(each, each.agents) for each in envs]))
        with one_thread(), torch.no_grad():
            actions = actor.greedy(actor(seen.to(actor.owner.device))).cpu().numpy()
        return rows.actions(envs, actions)

    return act
