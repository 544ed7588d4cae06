"""Training the structured actor: its episodes, batches, optimisers and schedules."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dtmarl.algorithms.common.method import (
    Backward,
    Method,
    Optimizers,
    Shard,
    Task,
    clip_gradients,
)
from dtmarl.algorithms.common.muon import Muon, is_hidden_matrix
from dtmarl.algorithms.common.replay import Replay, concatenate, rows
from dtmarl.algorithms.common.settings import StructuredSettings
from dtmarl.algorithms.placement.calibration import (
    Calibration,
    calibrate_objective,
    calibrate_wrapper,
)
from dtmarl.algorithms.placement.experience import Experience
from dtmarl.algorithms.placement.mix import scaled_count
from dtmarl.algorithms.placement.rollout import Exploration, play
from dtmarl.algorithms.placement.wrapped import WrappedCost
from dtmarl.env.actions import to_action
from dtmarl.env.episodes import Act, start_episode
from dtmarl.env.guarded import EnvPool, GuardedEnv, Listener
from dtmarl.env.observations import observation_size, snapshot_in
from dtmarl.env.parallel import agent_names
from dtmarl.errors import UserError
from dtmarl.models.placement.actors.general import GeneralActor, GeneralActorSettings
from dtmarl.models.placement.actors.local.actor import LocalActor, LocalActorSettings
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.features import Features, GeneralFeatures
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream, generator
from dtmarl.network.simulator import Simulator
from dtmarl.policies.learned.policy import LearnedPolicy
from dtmarl.policies.players import placement_player
from dtmarl.storage.tensor_file import Arrays

_WARMUP_ITERATIONS = 30
_CANDIDATES = 3
_FINAL_RATE = 0.01
_MAX_GRADIENT_NORM = 0.5
_SHARDS_PER_BATCH = 4
_AVERAGING_RATE = 0.05  # at which the general actor's copy of the critic follows the critic
# Many short episodes show more networks than a long one.
_SLOTS_IF_TWINS_STAY = 24
_SLOTS_IF_REWARDS_REMEMBER = 6


class StructuredMethod(Method):
    """A subclass adds the critic, says how to explore, and gives the `losses`."""

    settings: StructuredSettings
    exploration: Exploration

    def __init__(self, task: Task, settings: StructuredSettings, envs: EnvPool) -> None:
        super().__init__(task, settings)
        assert task.scenario is not None
        self.scenario = task.scenario
        self.is_general = (
            task.is_wrapped or bool(self.scenario.terms) or self._needs_general_critic()
        )
        self.plays_anywhere = not task.is_wrapped
        self.has_outlook = settings.actor.general or settings.is_local  # see `Critic`
        self.calibration = Calibration(has_memory=self.scenario.actions_carry_over)
        if task.is_wrapped:
            self._calibrate(envs.copies(1)[0])
        elif self.scenario.terms:
            self.calibration = calibrate_objective(self.scenario)
        self.uses_discount = self.calibration.has_memory
        # Without memory all actions lead to the same future. The cost to come is then the same
        # for all of them, whatever the discount, and is left out.
        self.discount = self.scenario.discount if self.calibration.has_memory else 0.0
        if "scenario.mobility" in self.scenario.code and self._slots(self.scenario) == 1:
            self.notes.append(
                "no action affects a later slot here, so training plays only first slots, and "
                "never sees the step() of scenario.mobility. If later slots look different, raise "
                "algo.episode_slots and evaluation.slots"
            )
        is_unfit = self.is_general or self.calibration.has_memory
        if (settings.actor.candidates or 1) > 1 and is_unfit and not settings.actor.general:
            raise UserError(
                "algo.actor.candidates picks by one slot's latency and operating cost, which is "
                "not what counts here; leave it out, or add algo.actor.general=true"
            )
        if self.is_general and not settings.actor.general:
            self.notes.append(
                "with algo.actor.general=false, as in a warm start from a policy for the built-in "
                "cost, the actor lacks inputs that other objectives may need"
            )

    def _needs_general_critic(self) -> bool:
        """Whether the built-in cost, too, must be treated as an objective of unknown form."""
        return False

    def remaining(self, iteration: int) -> float:
        """The share of the schedules that is still to come."""
        return max(0.0, 1 - max(iteration, 0) / self.task.iterations)

    def entropy(self, iteration: int) -> float:
        """The bonus falls to 0. An unknown objective needs a large one early, to leave local
        optima, and then a long stretch of nearly certain choices, to get counts exactly right."""
        power = 3 if self.is_general or self.settings.actor.general else 1
        return self.settings.entropy * self.remaining(iteration) ** power

    def new_actor(self) -> Actor:
        actor, width = self.settings.actor, self.settings.critic_width
        if self.settings.is_local:
            return LocalActor(LocalActorSettings(**dict(actor), labelled=self.calibration.labelled))
        if not actor.general:
            usual = 1 if self.is_general or self.calibration.has_memory else _CANDIDATES
            plain = Actor(actor.replace(candidates=actor.candidates or usual))
            plain.features = GeneralFeatures if self.is_general else Features  # for the critic
            return plain
        settings = GeneralActorSettings(
            **dict(actor),
            critic_width=width,
            knows_cost=not self.is_general,
            labelled=self.calibration.labelled,
        )
        return GeneralActor(settings, self.discount)

    def start_from(self, module: Any, actor: Any) -> None:
        """A general actor brings a critic too. Parts for another objective are left out."""
        for name, network in module.named_children():
            if (source := getattr(actor, "critic", None) if "critic" in name else actor) is None:
                continue
            ours, theirs = network.state_dict(), source.state_dict()
            fitting = {
                key: each
                for key, each in theirs.items()
                if key in ours and key != "discount" and ours[key].shape == each.shape
            }
            network.load_state_dict(fitting, strict=False)

    def optimizers(self, module: Any) -> Optimizers:
        found: dict[str, torch.optim.Optimizer] = {}
        matrices = []
        for name in ("actor", "critic"):
            weights = [each for each in getattr(module, name).parameters() if each.requires_grad]
            matrices += [each for each in weights if is_hidden_matrix(each)]
            others = [each for each in weights if not is_hidden_matrix(each)]
            found[name] = torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
        return found | {"matrices": Muon([{"params": matrices}], self.settings.matrix_decay)}

    def sample(
        self, actor: Actor, envs: EnvPool, round_: int, shard: int, listener: Listener | None
    ) -> Shard:
        task, settings = self.task, self.settings
        rng = generator(task.seed, Stream.EXPLORATION, round_, shard)
        scenario = task.mix.draw(self.scenario, rng) if task.mix else self.scenario
        # The first slot settles the hosts for long, but is a small part of whole episodes.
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
        price = WrappedCost(env, addresses) if env and task.is_wrapped else None
        played = play(actor, simulator, slots, self.exploration, rng, price)
        if env:
            if listener:
                _play_again(env, addresses, played, listener)
            env.close()

        agents = agent_names(scenario)
        totals = -played.actions.cost[:, 0].reshape(slots, episodes).sum(0)
        actions = replace(played.actions, cost=self.calibration.normalised(played.actions.cost))
        arrays = replace(played, actions=actions).to_arrays()
        if actor.features is Features:  # they read no velocities, and saved replays hold none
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

    def update(
        self, module: Any, optimizers: Optimizers, backward: Backward, iteration: int
    ) -> dict[str, float]:
        settings = self.settings
        decay = _FINAL_RATE + (1 - _FINAL_RATE) * self.remaining(iteration)
        warmup = min(1, (max(iteration, 0) + 1) / _WARMUP_ITERATIONS)
        rates = {
            "actor": settings.learning_rate * warmup,
            "matrices": settings.matrix_learning_rate * warmup,
            "critic": settings.critic_learning_rate,
        }
        for name, optimizer in optimizers.items():
            optimizer.param_groups[0]["lr"] = rates[name] * decay
        losses = backward(("actor", "critic") if iteration >= 0 else ("critic",))
        # Each part by itself, because their losses are on different scales.
        for part in (module.actor.hosts, module.actor.bids, *module.critic.children()):
            clip_gradients(part, _MAX_GRADIENT_NORM, iteration)
        for optimizer in optimizers.values():
            optimizer.step()
        if isinstance(module.actor, GeneralActor):
            with torch.no_grad():
                torch._foreach_lerp_(*module.actor.critic_pairs(module.critic), _AVERAGING_RATE)
        return losses

    def read(self, module: Any, arrays: Arrays) -> tuple[Experience, Features]:
        batch = Experience.from_arrays(arrays)
        return batch, module.actor.observe(self.scenario, batch.snapshot)

    def player(self, actor: Actor, env: GuardedEnv) -> Act:
        return placement_player(LearnedPolicy(actor, (env.ours or self).scenario), env)

    def infer(self, actor: Actor, observation: Any, agent: str | None) -> dict[str, Tensor]:
        """An observation holds the shared state, and says which station it belongs to."""
        seen, scenario = torch.as_tensor(observation).cpu().numpy(), self.scenario
        if seen.shape[1:] != (observation_size(scenario),):
            raise UserError(f"obs has shape {seen.shape}, not (N, {observation_size(scenario)})")
        policy = LearnedPolicy(actor, scenario)
        vectors = to_action(policy.decide(snapshot_in(seen, scenario))).to_vectors()
        station = seen[:, : scenario.stations].argmax(1)
        return {"actions": torch.from_numpy(vectors[np.arange(len(seen)), station]).float()}

    def agent_of(self, module_id: str) -> str | None:
        stations = agent_names(self.scenario)
        return module_id if module_id in (*stations, *(self.task.groups or ())) else None

    def _slots(self, scenario: Scenario) -> int:
        """The length of a training episode."""
        usual = _SLOTS_IF_TWINS_STAY if scenario.actions_carry_over else _SLOTS_IF_REWARDS_REMEMBER
        is_long = self.calibration.has_memory or self.calibration.reads_velocity
        slots = self.settings.episode_slots or (usual if is_long else 1)
        return (
            min(slots, scenario.episode_slots)
            if self.task.is_wrapped or scenario.trace_file
            else slots
        )

    def _calibrate(self, env: GuardedEnv) -> None:
        prices = []

        def price_for(addresses: Sequence[tuple[Any, ...]]) -> WrappedCost:
            prices.append(WrappedCost(env, addresses))
            return prices[-1]

        self.calibration = calibrate_wrapper(self.scenario, price_for)
        if self.calibration.is_memory_long:
            self.notes.append(
                f"{env.name} gives rewards that depend on many earlier slots. The structured actor "
                "sees only the present one and trains on short episodes, so it will not learn "
                "that part; model=mlp can, if the wrapper adds its state to the observations"
            )
        if prices[0].rewards_differ:
            self.notes.append(
                f"{env.name} gives the stations different rewards. With model=shared they are one "
                "team, and learn from the mean; with model=mlp each learns from its own"
            )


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
