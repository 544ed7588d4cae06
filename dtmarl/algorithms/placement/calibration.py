"""Measuring an unknown objective before training: its scale, and whether it has a memory."""

from dataclasses import dataclass

import numpy as np

from dtmarl.algorithms.placement.wrapped import WrappedCost
from dtmarl.env.actions import JointAction, to_deployment
from dtmarl.env.guarded import GuardedEnv
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import Deployment
from dtmarl.network.geometry import distances_m
from dtmarl.network.scenario import TERM_KEYS, Scenario
from dtmarl.network.seeding import Stream, generator
from dtmarl.network.simulator import Simulator
from dtmarl.network.snapshot import Snapshot
from dtmarl.objective.cost import deployment_cost
from dtmarl.objective.probe import Dynamics, tells_apart

_STATES = 16
_ACTIONS = 8
_ADDRESSES = [(0, Stream.TRAINING, episode) for episode in range(_STATES)]
_HISTORIES = (4, 16, 64)  # slots; a whole episode is tried too


@dataclass(frozen=True)
class Calibration:
    """Training sees (cost - offset) / scale, which varies about as the built-in cost does.

    The settings then suit an objective in any unit. A best action stays a best action.
    """

    offset: float = 0.0
    scale: float = 1.0
    has_memory: bool = False  # whether a slot's cost depends on earlier slots' actions
    labelled: tuple[int, int] | None = None  # K and B, if identities or positions matter
    reads_velocity: bool = False  # whether the cost depends on it; it is 0 in a first slot

    def normalised(self, cost: Floats) -> Floats:
        return (cost - self.offset) / self.scale


def calibrate_objective(scenario: Scenario, dynamics: Dynamics) -> Calibration:
    """For the scenario's own terms or `objective`."""
    is_moving = dynamics.reads_velocity
    snapshot, tried = _trials(scenario, is_moving)
    costs = deployment_cost(scenario, snapshot, tried).total
    is_labelled = is_moving or tells_apart(scenario, snapshot, tried)
    return Calibration(
        *_offset_and_scale(scenario, snapshot, tried, costs),
        dynamics.has_memory,
        labelled=(scenario.devices, scenario.stations) if is_labelled else None,
        reads_velocity=is_moving,
    )


def calibrate_wrapper(scenario: Scenario, env: GuardedEnv, notes: list[str]) -> Calibration:
    """For rewards that come from playing episodes, and so may depend on any earlier slot.

    What the user should know of them is added to `notes`.
    """
    cost_of, (snapshot, tried) = WrappedCost(env, _ADDRESSES), _trials(scenario)
    offset, scale = _offset_and_scale(scenario, snapshot, tried, cost_of([], snapshot, tried))

    def remembers(cost_of: WrappedCost, slots: int, episodes: int) -> bool:
        """Whether one deployment costs differently after two different histories."""
        one, other = (tried[first : episodes * _ACTIONS : _ACTIONS] for first in (0, 1))
        other = other if episodes > 1 else _unlike(one, tried[:_ACTIONS])
        costs = [cost_of([history] * slots, None, one) for history in (one, other)]
        return not np.allclose(costs[0], costs[1], rtol=0, atol=1e-9 * scale)

    last = scenario.episode_slots - 1
    is_short = scenario.actions_carry_over or (last > 0 and remembers(cost_of, 1, _STATES))
    histories = [slots for slots in _HISTORIES if slots < last] + [last] * (last > 1)
    is_long = not is_short and any(
        remembers(WrappedCost(env, _ADDRESSES[:1]), slots, 1) for slots in histories
    )
    if is_long:
        notes.append(
            f"{env.name} gives rewards that depend on many earlier slots. The structured actor "
            "sees only the present one and trains on short episodes, so it will not learn "
            "that part; model=mlp can, if the wrapper adds its state to the observations"
        )
    if cost_of.rewards_differ:
        notes.append(
            f"{env.name} gives the stations different rewards. With model=shared they are one "
            "team, and learn from the mean; with model=mlp each learns from its own"
        )
    return Calibration(offset, scale, has_memory=is_short)


def _trials(scenario: Scenario, is_moving: bool = False) -> tuple[Snapshot, Deployment]:
    """Sensible deployments that differ a little, several in a row for each state."""
    simulator = Simulator(scenario, [generator(*each) for each in _ADDRESSES])
    if is_moving:
        simulator.step(_sensible(simulator.snapshot, generator(0, Stream.EXPLORATION)))
    snapshot = simulator.snapshot.repeat(_ACTIONS)
    return snapshot, _sensible(snapshot, generator(0, Stream.EXPLORATION))


def _offset_and_scale(
    scenario: Scenario, snapshot: Snapshot, tried: Deployment, costs: Floats
) -> tuple[float, float]:
    """Compare `costs` with those of latency and operation alone."""
    plain = scenario.replace(**{key: Scenario.model_fields[key].default for key in TERM_KEYS})
    theirs = costs.reshape(_STATES, _ACTIONS)
    ours = deployment_cost(plain, snapshot, tried).total.reshape(_STATES, _ACTIONS)
    spreads = [np.abs(each - np.median(each, 1, keepdims=True)).mean() for each in (theirs, ours)]
    scale = float(spreads[0] / spreads[1]) if min(spreads) > 0 else 1.0
    return float(np.median(theirs) - scale * np.median(ours)), scale


def _unlike(one: Deployment, others: Deployment) -> Deployment:
    """The one among `others` that differs most from `one`, above all in its number of hosts."""
    hosts = np.abs(others.hosts.sum(1) - one.hosts.sum(1))
    return others[int((hosts + (others.twin != one.twin).mean(1)).argmax())]


def _sensible(snapshot: Snapshot, rng: np.random.Generator) -> Deployment:
    """Good links, a random set of hosts, and twins at hosts nearby."""
    rate = np.log(snapshot.rate_bps)
    nearness = -distances_m(snapshot.device_xy_m, snapshot.station_xy_m) / 300
    score = rng.standard_normal(snapshot.cpu_hz.shape)
    access, twin = 8 * rate + rng.gumbel(size=rate.shape), nearness + rng.gumbel(size=rate.shape)
    return to_deployment(JointAction(score, access, twin), snapshot.capacity)
