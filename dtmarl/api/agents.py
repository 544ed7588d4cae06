"""`dtmarl.load_agents`."""

import os
from collections.abc import Sequence
from typing import Any

from dtmarl.api.settings import stock_env_of
from dtmarl.env.factory import parallel_env
from dtmarl.env.multi_agent import as_pettingzoo
from dtmarl.env.spaces import GymSpaces, spaces_from_text
from dtmarl.errors import UserError
from dtmarl.policies.learned.agents import Agents
from dtmarl.policies.registry import ONNX_SUFFIX
from dtmarl.storage.location import Location


def load_agents(
    policy: str | os.PathLike[str],
    network: str | Sequence[str] | None = None,
    env: Any = None,
    seed: int | None = None,
) -> Agents:
    """The trained agents of a run with plain networks, to act with in a loop of your own.

    Args:
        policy: The path or URI of a run, a policy file, a checkpoint or an exported .onnx file.
        network: The `algo.network` of a policy that was trained with one.
        env: The environment. It is needed only for a file that does not record its spaces.
        seed: Of the draws of `act(..., sample=True)`.

    Returns:
        An object with `reset()` and `act(observations, infos, sample=False)`. Ray is not started.

    Raises:
        UserError: The file is missing or damaged, or holds a structured placement policy.
    """
    place = Location.of(os.fspath(policy))
    if not place.has():
        raise UserError(f"policy {place}: there is no such file or folder")
    if place.name.lower().endswith(ONNX_SUFFIX):
        from dtmarl.policies.learned.exported import exported_team

        return Agents(*exported_team(place.read() or b"", str(place)), seed)
    from dtmarl.models.flat import FlatActor  # torch is slow to import
    from dtmarl.models.mlp import MlpActor
    from dtmarl.policies.learned.file import read_policy
    from dtmarl.policies.learned.player import flat_team, team_of

    actor = read_policy(place, [network] if isinstance(network, str) else network or ()).network
    if isinstance(actor, FlatActor):
        own = actor.settings
        rebuild = "on_move" if own.widths[-1] in (4, 90) and own.actions != "bids" else "every_slot"
        size: Any = {"devices": own.devices, "stations": own.stations, "rebuild": rebuild}
        spaces = _spaces_of(parallel_env(actions=own.actions, **size))
        return Agents(flat_team(actor, spaces), spaces, seed)
    if not isinstance(actor, MlpActor):
        raise UserError(
            f"{place} holds a structured placement policy, which decides for all stations at once; "
            "use dtmarl.make_policy, whose decide(snapshot) gives a deployment"
        )
    return Agents(team_of(actor), _spaces_of(env) if env else spaces_for(actor, str(place)), seed)


def spaces_for(actor: Any, name: str) -> GymSpaces:
    """A plain actor's spaces. An earlier release's file has only their sizes."""
    own = actor.settings
    if own.gym_spaces:
        return spaces_from_text(own.gym_spaces)
    if own.sees_snapshots:
        agents = own.spaces.agents
        return _spaces_of(parallel_env(devices=agents[0].action_size // 2, stations=len(agents)))
    if env := stock_env_of(name):
        return _spaces_of(env)
    raise UserError(
        f"{name} does not record the spaces of {own.environment}. Give load_agents that "
        "environment as env=, or resume the run for one more iteration, which writes them"
    )


def _spaces_of(env: Any) -> GymSpaces:
    env = as_pettingzoo(env)
    return {a: (env.observation_space(a), env.action_space(a)) for a in env.possible_agents}
