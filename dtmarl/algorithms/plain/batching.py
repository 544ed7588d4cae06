"""From a round of episodes to batches: through a replay buffer, or in epochs over that round."""

import math
from collections.abc import Callable
from itertools import accumulate
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dtmarl.algorithms.base import Algorithm
from dtmarl.algorithms.common.batches import Samples, Transitions
from dtmarl.algorithms.common.method import ROUNDS, Backward, Optimizers, Task
from dtmarl.algorithms.common.replay import Replay, concatenate, rows
from dtmarl.algorithms.common.rollout import with_n_step_returns
from dtmarl.algorithms.plain.contract import Checked
from dtmarl.algorithms.plain.method import PlainMethod
from dtmarl.env.guarded import EnvPool
from dtmarl.models.layers import span
from dtmarl.models.mlp_critic import Observed
from dtmarl.models.torch_state import evaluating
from dtmarl.network.seeding import Stream, generator
from dtmarl.storage.tensor_file import Arrays

# Unless told, the replay holds this much. Every checkpoint contains it.
_REPLAY_STATES = 200_000
_REPLAY_BYTES = 2**27
_OBSERVED = ("observation", "state", "present")
_COLUMNS = {
    *_OBSERVED, *(f"next_{name}" for name in _OBSERVED),
    "action", "acts", "reward", "terminated", "ahead",
}  # fmt: skip


class OffPolicyMethod(PlainMethod):
    def __init__(self, task: Task, settings: Any, envs: EnvPool, kind: type[Algorithm]) -> None:
        super().__init__(task, settings, envs, kind)
        spaces = self.spaces
        values = spaces.observation_size + spaces.state_size + spaces.action_size
        row_bytes = 4 * (values + 4 * len(spaces.agents) + 2)
        fitting = _REPLAY_BYTES // row_bytes
        self.replay_states = settings.replay_states or min(_REPLAY_STATES, fitting)
        if not settings.replay_states and fitting < _REPLAY_STATES:
            row_bytes += 4 * spaces.mask_size
            self.notes.append(
                f"a step takes {row_bytes / 2**10:,.1f} kB here, so the replay keeps {fitting:,} "
                f"steps rather than {_REPLAY_STATES:,}, in {fitting * row_bytes / 2**20:,.0f} MB. "
                "algo.replay_states=N sets that; every checkpoint holds the replay"
            )
            if (first := self.states_in(0)) > fitting:
                self.notes.append(
                    f"the replay always holds a whole round, so it will take over "
                    f"{first * row_bytes / 2**20:,.0f} MB, and training several times that. Lower "
                    "algo.warmup_states and algo.states_per_round for less"
                )

    def states_in(self, round_: int) -> int:
        return max(self.settings.states_per_round, self.settings.warmup_states * (round_ == 0))

    def explorer(
        self, algorithm: Algorithm, round_: int, rng: np.random.Generator
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Some agents play a random action instead, and during the warm-up all do."""
        explore, actor = super().explorer(algorithm, round_, rng), algorithm.actor
        is_warmup = round_ == 0 and self.settings.warmup_states and not self.fitting_rounds
        share = 1.0 if is_warmup else Checked(algorithm).random_share(self.first_iteration(round_))
        owner = actor.owner.argmax(1).numpy()

        def explore_or_random(seen: np.ndarray) -> np.ndarray:
            is_random = rng.random((len(seen), algorithm.agents)) < share
            actions = explore(seen)
            uniform = rng.uniform(-1, 1, actions.shape)
            if not is_random.any():
                return actions
            uniform -= 3 * ~actor.allowed(torch.from_numpy(seen)).numpy()
            random = actor.one_hot(torch.from_numpy(uniform).float()).numpy()
            return np.where(is_random[:, owner], random, actions)

        return explore_or_random

    @torch.no_grad()
    def receive(self, algorithm: Algorithm, shards: list[Arrays]) -> list[Arrays]:
        added = _prepare(self, algorithm, concatenate(shards))
        for target, network in algorithm._targets.items():  # they standardise as their networks do
            for copied, original in zip(target.buffers(), network.buffers(), strict=True):
                copied.copy_(original)
        return [
            with_n_step_returns(shard, self.settings.n_step, self.discount)
            | {name: column[end - rows(shard) : end] for name, column in added.items()}
            for shard, end in zip(shards, accumulate(map(rows, shards)), strict=True)
        ]

    def draw(self, replay: Replay, iteration: int, rng: np.random.Generator) -> Arrays:
        held = replay.pooled()
        drawn = rng.integers(len(held["ahead"]), size=self.settings.batch_states)
        while (is_last := held["ahead"][drawn] == 0).any():  # an episode's last row is no step
            drawn[is_last] = rng.integers(len(held["ahead"]), size=is_last.sum())
        next_rows = drawn + held["ahead"][drawn]
        ends = {f"next_{name}": held[name].take(next_rows, 0) for name in _OBSERVED if name in held}
        return {name: array.take(drawn, 0) for name, array in held.items()} | ends

    def batch(self, algorithm: Algorithm, arrays: Arrays) -> Transitions:
        x = _tensors(algorithm, arrays)
        return _transitions(self, x | {"present": x["acts"]}, self.discount ** x["ahead"][:, None])

    def update(
        self, algorithm: Algorithm, optimizers: Optimizers, backward: Backward, iteration: int
    ) -> dict[str, float]:
        losses = super().update(algorithm, optimizers, backward, iteration)
        Checked(algorithm).update_targets(self.counted(iteration))
        return losses


class OnPolicyMethod(PlainMethod):
    def __init__(self, task: Task, settings: Any, envs: EnvPool, kind: type[Algorithm]) -> None:
        super().__init__(task, settings, envs, kind)
        if settings.updates_per_round < self.epoch:
            self.notes.append(
                f"algo.updates_per_round={settings.updates_per_round} leaves samples unused: one "
                f"epoch takes {self.epoch} minibatches"
            )

    @property
    def epoch(self) -> int:
        """Its number of minibatches."""
        return math.ceil(self.settings.states_per_round / self.settings.batch_states)

    @torch.no_grad()
    def receive(self, algorithm: Algorithm, shards: list[Arrays]) -> list[Arrays]:
        played = concatenate(shards)
        kept = played | _prepare(self, algorithm, played)
        if algorithm.actor.memory:  # the last column says which rows continue a sequence
            row = np.arange(rows(played))
            is_first = np.append(True, ~played["acts"][:-1].any(1))
            step = row - np.maximum.accumulate(row * is_first)
            kept["observation"][:, -1] = step % self.settings.recurrent_steps > 0
        names = sorted(kept.keys() - {"reward", "terminated"})
        return [{name: kept[name][played["acts"].any(1)] for name in names}]

    def draw(self, replay: Replay, iteration: int, rng: np.random.Generator) -> Arrays:
        """The next minibatch of a shuffled pass over the latest round.

        Long episodes can overfill a round. Its minibatches then grow, and the epochs stay as set.
        """
        held, batches = replay.pooled(), self.epoch
        round_, position = divmod(iteration, self.settings.updates_per_round)
        epoch, number = divmod(position, batches)
        shuffler = generator(self.task.seed, Stream.LEARNING, round_ % ROUNDS, epoch, 2)
        if self.actor_settings.memory:  # whole sequences, each in the order of time
            sequence = np.cumsum(held["observation"][:, -1] == 0) - 1
            order = shuffler.permutation(sequence[-1] + 1)
            (drawn,) = np.isin(sequence, order[number % len(order) :: batches]).nonzero()
        else:
            drawn = shuffler.permutation(rows(held))[number::batches]
        return {name: array.take(drawn, 0) for name, array in held.items()}

    def batch(self, algorithm: Algorithm, arrays: Arrays) -> Samples:
        return _samples(self, _tensors(algorithm, arrays))


def _prepare(method: PlainMethod, algorithm: Algorithm, played: Arrays) -> Arrays:
    """The columns that the algorithm adds to a round."""
    x = _tensors(algorithm, played)
    x |= {f"next_{name}": x[name].roll(-1, 0) for name in _OBSERVED if name in x}
    with evaluating(algorithm):
        added = Checked(algorithm).prepare(_transitions(method, x, method.discount), _COLUMNS)
    return {name: each.detach().cpu().numpy() for name, each in added.items()}


def _tensors(algorithm: Algorithm, arrays: Arrays) -> dict[str, Tensor]:
    device = algorithm.actor.owner.device
    return {name: torch.from_numpy(each).to(device) for name, each in arrays.items()}


def _observed(method: PlainMethod, x: dict[str, Tensor], prefix: str = "") -> Observed:
    """Without a state(), a central critic sees all observations."""
    observation = x[f"{prefix}observation"]
    state = x.get(f"{prefix}state", observation[:, : method.spaces.observation_size])
    if len(method.beyond_state):
        state = torch.cat([state, observation[:, span(method.beyond_state)]], 1)
    return Observed(observation, state, x[f"{prefix}present"])


def _samples(method: PlainMethod, x: dict[str, Tensor]) -> Samples:
    extra = {name: each for name, each in x.items() if name not in _COLUMNS}
    return Samples(_observed(method, x), x["action"], x["acts"], extra)


def _transitions(method: PlainMethod, x: dict[str, Tensor], discount: Any) -> Transitions:
    return Transitions(
        **vars(_samples(method, x)),
        reward=x["reward"],
        discount=discount * (1 - x["terminated"]),
        next=_observed(method, x, "next_"),
    )
