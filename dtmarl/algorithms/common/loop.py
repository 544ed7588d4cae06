"""The training loop of every method: sample a round, then learn from it. It needs no Ray.

`rllib/algorithm.py` runs it with env runners and learners, and `LocalLoop` without any.
"""

import copy
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from statistics import fmean
from typing import Any

import numpy as np
import torch
from torch import nn

from dtmarl.algorithms.common.gradients import Gradients
from dtmarl.algorithms.common.method import ROUNDS, Method, Shard
from dtmarl.algorithms.common.replay import Replay, rows
from dtmarl.algorithms.common.trainer import Trainer
from dtmarl.env.guarded import EnvPool, Listener
from dtmarl.models.torch_state import evaluating, globals_restored, one_thread, seed_globals
from dtmarl.network.seeding import Stream, generator, library_seed
from dtmarl.runtime.progress import note, warn
from dtmarl.storage.tensor_file import Arrays, prefixed, under


class MethodModule(nn.Module):
    """The actor, the centralised critic, and any target networks."""

    method: Method
    networks: Any  # what the method built

    def build(self, method: Method) -> None:
        with one_thread(), globals_restored():
            seed_globals(generator(method.task.seed, Stream.LEARNING))
            torch.manual_seed(library_seed(method.task.seed))
            networks = method.networks()
        # Its members become this module's own, so that their names in a checkpoint have no prefix.
        shared = ("_modules", "_parameters", "_buffers", "_non_persistent_buffers_set")
        vars(self).update({name: vars(networks)[name] for name in shared})
        vars(self).update(method=method, networks=networks)

    @cached_property
    def trained(self) -> list[torch.Tensor]:
        return [each for each in self.parameters() if each.requires_grad]

    def sample(
        self, envs: EnvPool, round_: int, numbers: Iterable[int], listener: Listener | None = None
    ) -> list[Shard]:
        """Play these shards of a sampling round."""
        play = partial(self.method.sample, self.networks, envs, round_, listener=listener)
        with evaluating(self.networks):
            return play_shards(envs, play, numbers)


class Loop(Trainer):
    """A subclass says who plays a round's episodes, and who takes a batch's gradient."""

    method: Method

    def _begin(self, method: Method) -> None:
        self.method = method
        self.replay = Replay(method.replay_states)
        self._warnings: list[str] = []
        self._warned: set[str] = set()

    def _play_round(self, round_: int) -> list[Shard]:
        raise NotImplementedError

    def _learn_from(self, batch: Arrays, iteration: int) -> dict[str, float]:
        raise NotImplementedError

    def _train_until(self, last: int) -> int:
        """Returns the number of states learned from."""
        method, trained = self.method, 0
        self._warn()
        with one_thread(), globals_restored():
            if self.updates == 0 and method.fitting_rounds:
                note(f"fitting a critic to the warm start, for {method.fitting_rounds} rounds")
                first = -method.fitting_rounds * method.settings.updates_per_round
                trained += sum(map(self._iterate, range(first, 0)))
            while self.updates < last:
                trained += self._iterate(self.updates)
                self.updates += 1
        self._warn()
        return trained

    def _iterate(self, iteration: int) -> int:
        """Sample if a round begins, and update."""
        method = self.method
        round_, position = divmod(iteration, method.settings.updates_per_round)
        rng = generator(method.task.seed, Stream.LEARNING, iteration % ROUNDS, 0)
        if position == 0:
            self._sample(round_ % ROUNDS)
        first = -method.critic_warmup if iteration == 0 else iteration
        return sum(self._update(each, rng) for each in range(first, iteration + 1))

    def _update(self, iteration: int, rng: np.random.Generator) -> int:
        batch = self.method.draw(self.replay, iteration, rng)
        self._losses = self._learn_from(batch, iteration)
        self.sampled = self.sampled | self._losses  # a delayed loss keeps its latest value
        return rows(batch)

    def _sample(self, round_: int) -> None:
        method, shards = self.method, self._play_round(round_)
        self._warnings += [message for shard in shards for message in shard.warnings]
        self.count_steps(sum(sum(shard.lengths) for shard in shards))
        if method.reports_return:
            means = [fmean(each.values()) for shard in shards for each in shard.returns]
            self.sampled = self.sampled | {"train_return": fmean(means)}
        seed_globals(generator(method.task.seed, Stream.LEARNING, round_, 3))
        self.replay.add_round(method.receive(self.module.networks, [x.arrays for x in shards]))

    def _warn(self) -> None:
        """Each warning once."""
        while self._warnings:
            if (message := self._warnings.pop(0)) not in self._warned:
                self._warned.add(message)
                warn(message)

    def network(self) -> Any:
        return copy.deepcopy(self.module.actor).cpu().eval()

    def start_from(self, actor: Any) -> None:
        self.method.start_from(self.module.networks, actor)

    def to_arrays(self) -> Arrays:
        return super().to_arrays() | prefixed("replay", self.replay.to_arrays())

    def restore_arrays(self, updates: int, arrays: Arrays) -> None:
        super().restore_arrays(updates, arrays)
        self.replay.restore(under("replay", arrays), self.method.restored)


class LocalLoop(Loop):
    """For a run with no remote runner or learner. It gives the same weights, and spares the
    seconds that it takes to import RLlib and to start Ray."""

    def __init__(self, method: Method) -> None:
        self._begin(method)
        self.module = MethodModule()
        self.module.build(method)
        self._optimizers = method.optimizers(self.module.networks)
        self.optimizers = self._optimizers.values()
        self._warnings += method.notes_on(self.module.networks)
        self._envs = EnvPool(method.task.source)
        self._envs.has_one_world = method.has_one_world

    def advance(self, until: int) -> dict[str, float]:
        self._train_until(min(until, self.updates + self.method.updates_per_step))
        return self._losses

    def stop(self) -> None:
        self._envs.close()

    def _play_round(self, round_: int) -> list[Shard]:
        return self.module.sample(self._envs, round_, range(self.method.settings.shards))

    def _learn_from(self, batch: Arrays, iteration: int) -> dict[str, float]:
        backward = Gradients(self.module, batch, iteration)
        return self.method.update(self.module.networks, self._optimizers, backward, iteration)


def play_shards(envs: EnvPool, play: Callable[[int], Shard], numbers: Iterable[int]) -> list[Shard]:
    def play_all() -> list[Shard]:
        # A user's objective or movement may draw from the global generators.
        with one_thread(), torch.no_grad(), globals_restored():
            return [play(number) for number in numbers]

    with one_thread():  # in this thread too, since the watched work may run in another
        return envs.watch(play_all)
