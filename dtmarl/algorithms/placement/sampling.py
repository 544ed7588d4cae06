"""The episodes of a sampling round, and the batches that are drawn from them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dtmarl.algorithms.common.method import Method, Shard
from dtmarl.algorithms.common.replay import Replay, concatenate, rows
from dtmarl.algorithms.placement.calibration import Calibration
from dtmarl.algorithms.placement.experience import Experience
from dtmarl.algorithms.placement.mix import scaled_count
from dtmarl.algorithms.placement.rollout import Exploration, play
from dtmarl.algorithms.placement.settings import StructuredSettings
from dtmarl.algorithms.placement.wrapped import WrappedCost
from dtmarl.env.episodes import start_episode
from dtmarl.env.guarded import EnvPool, GuardedEnv, Listener
from dtmarl.env.parallel import agent_names
from dtmarl.models.placement.features import Features
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream, generator
from dtmarl.network.simulator import Simulator
from dtmarl.storage.tensor_file import Arrays

_SHARDS_PER_BATCH = 4
# Many short episodes show more networks than a long one.
_SLOTS_ON_MOVE = 24  # under rebuild=on_move
_SLOTS_WITH_MEMORY = 6  # if the rewards depend on earlier slots for another reason


class SamplingMethod(Method):
    """The part of `StructuredMethod` that gathers experience."""

    settings: StructuredSettings
    scenario: Scenario
    calibration: Calibration
    exploration: Exploration

    def sample(
        self, module: Any, envs: EnvPool, round_: int, shard: int, listener: Listener | None
    ) -> Shard:
        task, settings, actor = self.task, self.settings, module.actor
        rng = generator(task.seed, Stream.EXPLORATION, round_, shard)
        scenario = task.mix.draw(self.scenario, rng) if task.mix else self.scenario
        # The first slot's hosts last for long, but whole episodes hold few first slots.
        is_brief = settings.first_slot_share and rng.random() < settings.first_slot_share
        slots = 1 if is_brief else self._slots(scenario)
        episodes = scaled_count(
            settings.states_per_round / (settings.shards * slots),
            self.scenario,
            scenario.devices * scenario.stations,
        )
        addresses = [(task.seed, Stream.TRAINING, round_, shard, i) for i in range(episodes)]
        simulator = Simulator(scenario, [generator(*each) for each in addresses])
        # A new environment for each shard, so that a wrapper's own state cannot link two shards.
        env = envs.fresh(scenario) if task.is_wrapped or listener else None
        cost_of = WrappedCost(env, addresses) if env and task.is_wrapped else None
        played = play(actor, simulator, slots, self.exploration, rng, cost_of)
        if env:
            if listener:
                _play_again(env, addresses, played, listener)
            env.close()

        agents = agent_names(scenario)
        totals = -played.actions.cost[:, 0].reshape(slots, episodes).sum(0)
        actions = replace(played.actions, cost=self.calibration.normalised(played.actions.cost))
        arrays = replace(played, actions=actions).to_arrays()
        if actor.features is Features:  # these ignore velocities, which saved replays lack
            arrays = {name: each for name, each in arrays.items() if "velocity" not in name}
        return Shard(
            arrays,
            [slots] * episodes,
            [dict.fromkeys(agents, total) for total in totals.tolist()],
            dict.fromkeys(agents, slots * episodes),
        )

    def draw(self, replay: Replay, iteration: int, rng: np.random.Generator) -> Arrays:
        """A batch of one network size, with `batch_states` states if that is the scenario's."""
        devices, stations = size = _size(replay.shards[rng.integers(len(replay.shards))])
        peers = [shard for shard in replay.shards if _size(shard) == size]
        states = scaled_count(self.settings.batch_states, self.scenario, devices * stations)
        counts = [len(part) for part in np.array_split(range(states), _SHARDS_PER_BATCH)]
        chosen = np.resize(rng.permutation(len(peers)), _SHARDS_PER_BATCH)
        parts = []
        for index, count in zip(chosen, counts, strict=True):
            picked = rng.integers(rows(peers[index]), size=count)
            parts.append({name: array[picked] for name, array in peers[index].items()})
        return concatenate(parts)

    def _slots(self, scenario: Scenario) -> int:
        """The length of a training episode."""
        usual = _SLOTS_ON_MOVE if scenario.actions_carry_over else _SLOTS_WITH_MEMORY
        is_long = self.calibration.has_memory or self.calibration.reads_velocity
        slots = self.settings.episode_slots or (usual if is_long else 1)
        has_an_end = self.task.is_wrapped or scenario.trace_file
        return min(slots, scenario.episode_slots) if has_an_end else slots


def _play_again(
    env: GuardedEnv, addresses: Sequence[tuple[Any, ...]], played: Experience, listener: Listener
) -> None:
    """Step the PettingZoo environment through the episodes that were played, for callbacks."""
    taken = Deployment(
        *(getattr(played.actions, name)[:, 0] for name in ("hosts", "access", "twin"))
    )
    ours = env.ours
    assert ours is not None
    env.listener = listener
    for episode, address in enumerate(addresses):
        path = ours.joint_actions(taken[episode :: len(addresses)])
        start_episode(env, address, limit=len(path))
        for actions in path[: ours.scenario.episode_slots]:
            env.step(actions)


def _size(shard: Arrays) -> tuple[int, ...]:
    return shard["snapshot/rate_bps"].shape[1:]
