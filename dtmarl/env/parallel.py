"""The PettingZoo view of one episode of the simulator."""

import secrets
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray
from pettingzoo import ParallelEnv

from dtmarl.env import observations
from dtmarl.env.actions import JointAction, to_action, to_deployment
from dtmarl.env.observations import Vectors
from dtmarl.env.prices import Actions
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import Deployment, check_feasible
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream, generator
from dtmarl.network.simulator import Simulator
from dtmarl.network.snapshot import Snapshot
from dtmarl.objective.cost import Cost, Objective

_MAX_OBSERVED_VALUES = 250_000_000  # 1 GB a step
_INFO_NAMES = {"total": "cost"}


def agent_names(scenario: Scenario) -> list[str]:
    return [f"station_{index}" for index in range(scenario.stations)]


class PlayedSlot(NamedTuple):
    """What the latest `step` did, which a reward wrapper needs. Each part is a batch of one."""

    number: int  # from 0
    snapshot: Snapshot  # as the agents saw it
    deployment: Deployment  # after the feasibility projection
    cost: Cost


class NumberedEpisodes(ParallelEnv):
    """`reset(seed=s)` starts episode 0 of that seed's `stream`; each later `reset()` the next."""

    stream = Stream.EVALUATION
    _seed: int | None = None
    _episode = -1
    _pinned: tuple[Any, ...] | None = None

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def pin(self, seed: int, stream: Stream, *position: int) -> None:
        """Make every `reset` start this one episode, whatever seed a wrapper passes on."""
        self._pinned = (seed, stream, *position)

    def _next_address(self, seed: int | None) -> tuple[Any, ...]:
        if seed is not None:
            self._seed, self._episode = seed, -1
        self._episode += 1
        # Drawn only now, so that the copies of an unseeded environment differ.
        root = secrets.randbits(63) if self._seed is None else self._seed
        return self._pinned or (root, self.stream, self._episode)

    def _check_agents(self, actions: dict[str, Any]) -> None:
        if not self.agents:
            raise UserError("no episode is running; call reset()")
        if odd := sorted(map(str, actions.keys() ^ set(self.agents))):
            raise UserError(f"step() needs one action for each agent; missing or unknown: {odd}")


class TwinPlacementEnv(NumberedEpisodes):
    """One agent per station. Each gets the same reward: minus the slot's cost.

    An action is a host score, K access bids and K twin bids. `reset(seed=s)` starts episode 0 of
    `dtmarl evaluate seed=s`, and each later `reset()` the next one.
    """

    metadata: ClassVar[dict[str, Any]] = {
        "name": "dtmarl_v0",
        "render_modes": ["rgb_array"],
        "render_fps": 10,
        "is_parallelizable": True,
    }

    last_slot: PlayedSlot | None = None
    actions: Actions = "bids"
    takes_deployments = True  # whether every feasible deployment is some joint action

    def __init__(self, scenario: Scenario, render_mode: str | None = None) -> None:
        if render_mode not in (None, "rgb_array"):
            raise UserError(f"render_mode={render_mode!r} must be 'rgb_array' or None")
        self.scenario = scenario
        size, action_size = self._sizes()
        if size * scenario.stations > _MAX_OBSERVED_VALUES:
            raise UserError(
                f"{scenario.stations} stations would observe {size:,} values each, above the "
                f"environment's limit of {_MAX_OBSERVED_VALUES:,} in total; with "
                'observation="local" that size does not grow with the network'
            )
        self._objective = Objective(scenario)
        self.render_mode = render_mode
        self.possible_agents = agent_names(scenario)
        self.agents: list[str] = []
        self.state_space = Box(-np.inf, np.inf, (observations.state_size(scenario),))
        self.observation_spaces = dict.fromkeys(self.possible_agents, Box(-np.inf, np.inf, (size,)))
        self.action_spaces: dict[str, Any] = {
            agent: Box(-1.0, 1.0, (action_size,)) for agent in self.possible_agents
        }
        self._simulator: Simulator | None = None

    @property
    def snapshot(self) -> Snapshot:
        """The current slot, as a batch of one, which is what a placement policy takes."""
        if self._simulator is None:
            raise UserError("call reset() first")
        return self._simulator.snapshot

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Vectors], dict[str, dict[str, Any]]]:
        self._simulator = Simulator(self.scenario, [generator(*self._next_address(seed))])
        self.last_slot = None
        self._previous = observations.no_deployment(self.snapshot)
        self._slot = 0
        self.agents = list(self.possible_agents)
        # TorchRL keeps only the keys that it has seen here.
        parts = [_INFO_NAMES.get(name, name) for name in self._objective.parts]
        return self.observe_all(), {agent: dict.fromkeys(parts, 0.0) for agent in self.agents}

    def step(self, actions: dict[str, ArrayLike]) -> tuple[Any, Any, Any, Any, Any]:
        self._previous = self.deployment_of(actions)
        assert self._simulator is not None
        snapshot = self.snapshot
        cost = self._objective(snapshot, self._previous)
        self._simulator.step(self._previous)
        self.last_slot = PlayedSlot(self._slot, snapshot, self._previous, cost)
        self._slot += 1
        parts = {_INFO_NAMES.get(name, name): float(x[0]) for name, x in cost.arrays().items()}
        agents, is_over = self.agents, self._slot >= self.scenario.episode_slots
        if is_over:
            self.agents = []
        return (
            self.observe_all(),
            dict.fromkeys(agents, -parts["cost"]),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, is_over),
            {agent: dict(parts) for agent in agents},
        )

    def deployment_of(self, actions: dict[str, ArrayLike]) -> Deployment:
        """The deployment that these actions would bring about in this slot."""
        vectors = self._vectors(actions, (self._sizes()[1],))
        return to_deployment(self._joint(vectors), self.snapshot.capacity)

    def actions_for(self, deployment: Deployment) -> dict[str, Vectors]:
        """The actions that bring about a feasible deployment (a batch of one) in this slot."""
        check_feasible(deployment, self.snapshot)
        return self.joint_actions(deployment)[0]

    def joint_actions(self, deployments: Deployment) -> list[dict[str, Vectors]]:
        """`actions_for` each of several deployments, without checking them."""
        vectors = to_action(deployments).to_vectors().astype(np.float32)
        return [dict(zip(self.possible_agents, each, strict=True)) for each in vectors]

    def state(self) -> Vectors:
        return observations.system_state(self.snapshot, self._previous)[0]

    def render(self) -> NDArray[np.uint8] | None:
        if self.render_mode is None:
            return None
        from dtmarl.env.render import figure_rgb, network_figure  # Matplotlib is slow to import

        deployment = self._previous if self._slot else None
        return figure_rgb(network_figure(self.scenario, self.snapshot, deployment))

    def observe_all(self) -> dict[str, Vectors]:
        views = observations.observations(self.snapshot, self._previous)[0]
        return dict(zip(self.possible_agents, views, strict=True))

    def _sizes(self) -> tuple[int, int]:
        """Of an observation and of an action."""
        return observations.observation_size(self.scenario), 1 + 2 * self.scenario.devices

    def _joint(self, vectors: Floats) -> JointAction:
        return JointAction.from_vectors(vectors[None])

    def _vectors(self, actions: dict[str, ArrayLike], shape: tuple[int, ...]) -> Floats:
        self._check_agents(actions)
        vectors = [np.asarray(actions[agent]) for agent in self.agents]
        for agent, vector in zip(self.agents, vectors, strict=True):
            if vector.shape != shape:
                raise UserError(f"the action of {agent} has shape {vector.shape}, not {shape}")
        return np.array(vectors, float)


class SnapshotEnv(TwinPlacementEnv):
    """For training plain networks. Its agents do not observe the previous associations: those cost
    nothing to change, and a snapshot, which is all that the trained policy gets, lacks them."""

    stream = Stream.TRAINING

    def observe_all(self) -> dict[str, Vectors]:
        self._previous = observations.no_deployment(self.snapshot)
        return super().observe_all()


def our_env_in(env: Any) -> NumberedEpisodes | None:
    """Our environment under any wrappers, including those whose `unwrapped` does not lead to it."""
    layer, seen = [env], {id(env)}
    while layer:
        if found := [each for each in layer if isinstance(each, NumberedEpisodes)]:
            return found[0]
        # The class is asked, since an instance's own `__getattr__` may do anything.
        inside = (
            part for each in layer for part in _attributes(each) if hasattr(type(part), "step")
        )
        layer = list({id(part): part for part in inside if id(part) not in seen}.values())
        seen.update(map(id, layer))
    return None


def _attributes(thing: Any) -> list[Any]:
    try:
        return list(object.__getattribute__(thing, "__dict__").values())
    except AttributeError:
        return []
