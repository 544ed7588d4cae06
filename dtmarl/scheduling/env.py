"""Scheduling as a game: each station polls one of its devices, or idles."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from gymnasium import spaces as gym
from pydantic import AfterValidator, BeforeValidator, Field

from dtmarl.aoci.settings import ModelSettings
from dtmarl.config.plugins import PolicyName
from dtmarl.config.settings import Count, Settings
from dtmarl.env.parallel import NumberedEpisodes, agent_names
from dtmarl.errors import UserError
from dtmarl.network.batch import Floats, Ints
from dtmarl.network.deployment import Deployment
from dtmarl.network.interference import IDLE, Polls, Radio
from dtmarl.network.scenario import Decibels, Scenario
from dtmarl.network.seeding import Stream, generator
from dtmarl.network.simulator import Simulator
from dtmarl.network.snapshot import Snapshot
from dtmarl.objective.freshness import update_problem
from dtmarl.scheduling.links import placed_slots, redeploy_interval
from dtmarl.scheduling.observations import Layout, View, view_of
from dtmarl.scheduling.uplink import Address, Played, Rules, Slot, Uplink

MEASURES = ("cost", "aoci", "update_rate", "energy_j", "twin_aoci")


def _distinct(powers: tuple[float, ...]) -> tuple[float, ...]:
    if not powers or len(set(powers)) < len(powers):
        raise ValueError("must list at least one power, and none twice")
    return powers


Powers = Annotated[
    tuple[Decibels, ...],
    BeforeValidator(lambda given: [given] if type(given) in (int, float) else given),
    AfterValidator(_distinct),
]


class SchedulingSettings(Settings):
    """The `scheduling` keys of conf/train.yaml, and the arguments of `scheduling_env`."""

    placement: PolicyName = "nearest"
    interference: bool = False
    power_dbm: Powers | None = None
    places: Annotated[Count, Field(le=1000)] = 8
    redeploy_slots: Count | None = None


class GameSettings(SchedulingSettings):
    """With what the game takes from the scenario. A trained scheduler's file holds these."""

    price: float
    problem: ModelSettings

    @classmethod
    def of(cls, settings: SchedulingSettings, scenario: Scenario) -> "GameSettings":
        own = {"price": scenario.omega * scenario.C, "problem": update_problem(scenario)}
        return cls.parse(dict(settings) | own)

    @property
    def layout(self) -> Layout:
        return Layout(self.places, len(self.power_dbm or [0]))

    def view(self, slot: Slot) -> View:
        return view_of(slot, self.places, self._powers_dbm(slot), self.interference)

    def polls(self, slot: Slot, view: View, actions: Ints) -> Polls:
        """For actions (N, B). To poll an empty place is to idle."""
        place, power = np.divmod(actions - 1, self.layout.powers)
        device = np.take_along_axis(view.device, place[..., None], 2)[..., 0]
        return Polls(np.where(actions > 0, device, IDLE), self._powers_dbm(slot)[power])

    def _powers_dbm(self, slot: Slot) -> Floats:
        return np.array(self.power_dbm or [slot.rules.scenario.transmit_power_dbm])


@dataclass(frozen=True)
class Game:
    scenario: Scenario
    settings: GameSettings
    decide: Callable[[Snapshot], Deployment]  # of the placement policy

    @property
    def rules(self) -> Rules:
        own = self.settings
        model = own.problem.build_model()
        return Rules(self.scenario, model, own.price, own.interference, own.power_dbm)


class Episodes:
    """The game's episodes at some addresses, in step."""

    def __init__(self, game: Game, addresses: Sequence[Address], warmup_slots: int = 0) -> None:
        self._game = game
        self.uplink = Uplink(game.rules, self._radios(addresses), addresses, 1, warmup_slots)

    def observe(self) -> View:
        self._slot = self.uplink.slot()
        self._view = self._game.settings.view(self._slot)
        return self._view

    def step(self, actions: Ints) -> Played:
        """The stations' actions (N, B) refer to the places of the latest `observe`."""
        return self.uplink.step([self._game.settings.polls(self._slot, self._view, actions)])[0]

    def cost(self, played: Played) -> Floats:
        return np.mean(played.aoci + self.uplink.rules.price * played.sent, axis=1)

    def measures(self, played: Played) -> dict[str, Floats]:
        """The `MEASURES` of the slot that has just been played, as means per device (N,)."""
        at_twin = played.aoci + self._placed.delays()[1]
        means = (np.mean(x, axis=1) for x in (played.aoci, played.sent, played.energy_j, at_twin))
        return dict(zip(MEASURES, [self.cost(played), *means], strict=True))

    def _radios(self, addresses: Sequence[Address]) -> Iterator[Radio]:
        game = self._game
        simulator = Simulator(game.scenario, [generator(*each) for each in addresses])
        every = redeploy_interval(game.scenario, game.settings.redeploy_slots)
        for self._placed in placed_slots(simulator, game.decide, every):
            yield self._placed.radio


class SchedulingEnv(NumberedEpisodes):
    """One agent per station. Each gets the same reward: minus the slot's cost per device.

    With `stream` at evaluation, `reset(seed=s)` starts run 0 of `dtmarl simulate seed=s`, without
    its warm-up, and each later `reset()` the next run.
    """

    metadata: ClassVar[dict[str, Any]] = {
        "name": "dtmarl_scheduling_v0",
        "render_modes": [],
        "is_parallelizable": True,
    }
    render_mode = None

    def __init__(self, game: Game, stream: Stream = Stream.TRAINING) -> None:
        self.game, self.scenario, self.stream = game, game.scenario, stream
        self.possible_agents, layout = agent_names(game.scenario), game.settings.layout
        self.agents: list[str] = []
        seen = gym.Dict(
            action_mask=gym.MultiBinary(layout.actions),
            observation=gym.Box(-np.inf, np.inf, (layout.places * layout.features,)),
        )
        self.observation_spaces = dict.fromkeys(self.possible_agents, seen)
        self.action_spaces: dict[str, Any] = {
            each: gym.Discrete(layout.actions) for each in self.possible_agents
        }
        self.state_space = gym.Box(-np.inf, np.inf, (game.scenario.devices * layout.features,))

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        self._episodes = Episodes(self.game, [self._next_address(seed)])
        self.agents = list(self.possible_agents)
        return self._observe(dict.fromkeys(MEASURES, 0.0))

    def step(self, actions: dict[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        self._check_agents(actions)
        agents = self.agents
        for agent, space in self.action_spaces.items():
            if np.ndim(actions[agent]) or actions[agent] not in range(space.n):
                raise UserError(f"the action of {agent} is {actions[agent]!r}, not in {space}")
        played = self._episodes.step(np.array([[actions[each] for each in agents]], int))
        measures = {name: float(x[0]) for name, x in self._episodes.measures(played).items()}
        is_over = self._episodes.uplink.number >= self.scenario.episode_slots
        self.agents = [] if is_over else agents
        seen, infos = self._observe(measures)
        rewards = dict.fromkeys(agents, -measures["cost"])
        return seen, rewards, dict.fromkeys(agents, False), dict.fromkeys(agents, is_over), infos

    def state(self) -> np.ndarray:
        """The features of all K devices."""
        return self._view.features.ravel().copy()

    def _observe(self, measures: dict[str, float]) -> tuple[dict[str, Any], dict[str, Any]]:
        view = self._view = self._episodes.observe()
        masks = view.action_masks(self.game.settings.layout.powers)[0].astype(np.int8)
        stations = zip(self.possible_agents, view.observations()[0], masks, strict=True)
        seen = {agent: {"observation": x.ravel(), "action_mask": m} for agent, x, m in stations}
        devices = zip(self.possible_agents, view.device[0], strict=True)
        return seen, {agent: measures | {"devices": own.copy()} for agent, own in devices}
