"""MAPPO as in Yu et al. (2022), on any PettingZoo environment."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from dtmarl.algorithms.common.method import Losses, Task
from dtmarl.algorithms.common.plain import MlpMethod
from dtmarl.algorithms.common.replay import Replay, concatenate, rows
from dtmarl.algorithms.common.rollout import discounted_sums
from dtmarl.algorithms.common.settings import MlpMappoSettings
from dtmarl.algorithms.placement.clipping import clipped_gain
from dtmarl.env.guarded import EnvPool
from dtmarl.models.mlp import MlpActor, MlpCritic, largest
from dtmarl.network.seeding import Stream, generator
from dtmarl.storage.tensor_file import Arrays

_RETURN_MEMORY_ROUNDS = 20  # how long the value normalisation remembers
_FIRST_LOG_STD = -0.5


class MlpMappo(MlpMethod):
    settings: MlpMappoSettings
    squash = False
    steps = (("actor", "critic"),)

    def __init__(self, task: Task, settings: MlpMappoSettings, envs: EnvPool) -> None:
        super().__init__(task, settings, envs)
        self._batches = math.ceil(settings.states_per_round / settings.batch_states)  # in an epoch
        if settings.updates_per_round < self._batches:
            self.notes.append(
                f"algo.updates_per_round={settings.updates_per_round} leaves samples unused: one "
                f"epoch takes {self._batches} minibatches"
            )

    def networks(self) -> dict[str, nn.Module]:
        settings = self.settings
        memory = _RETURN_MEMORY_ROUNDS * settings.states_per_round
        actor = self.new_actor()
        nn.init.constant_(actor.log_std, _FIRST_LOG_STD)
        return {
            "actor": actor,
            "critic": MlpCritic(self.spaces, settings.critic_hidden, False, memory),
        }

    def explore(
        self, actor: MlpActor, outputs: Tensor, round_: int, rng: np.random.Generator
    ) -> Tensor:
        """A draw from the policy: a Gaussian for a Box, and a softmax for Discrete."""
        gaussian = actor.log_std.exp().numpy() * rng.standard_normal(outputs.shape)
        noise = np.where(actor.is_continuous.numpy(), gaussian, rng.gumbel(size=outputs.shape))
        return actor.on_discrete(outputs + torch.from_numpy(noise).float(), largest)

    @torch.no_grad()
    def receive(self, module: Any, shards: list[Arrays]) -> list[Arrays]:
        """Generalised advantage estimation, with the value of the last state after a truncation."""
        played, critic = concatenate(shards), module.critic
        batch = self.tensors(module, played)
        acts = batch["acts"]
        log_p, _ = _log_p_and_entropy(module.actor, batch["observation"], batch["action"])
        self.observe(module, batch)
        if not critic.returns.count.any():  # the untrained critic then starts on the right scale
            sums = discounted_sums(played, played["reward"], self.discount)
            critic.returns.update(torch.from_numpy(sums).to(acts), acts)
        value = critic.in_reward_units(critic(batch["state"], batch["present"]))
        later = value.roll(-1, 0) * (1 - batch["terminated"])
        errors = (batch["reward"] + self.discount * later - value).cpu().numpy()
        sums = discounted_sums(played, errors, self.discount * self.settings.gae_lambda)
        advantage = torch.from_numpy(sums).to(acts)
        critic.returns.update(value + advantage, acts)

        # For each agent by itself, since their rewards may differ in scale.
        steps = acts.sum(0).clamp(min=1)
        centred = (advantage - advantage.sum(0) / steps) * acts
        spread = (centred.square().sum(0) / steps).sqrt()
        added = {
            "log_p": log_p,
            "advantage": centred / spread.clamp(min=1e-12),
            "target": critic.standardised(value + advantage),
        }
        kept = {name: played[name] for name in played.keys() - {"reward", "terminated"}}
        kept |= {name: each.cpu().numpy() for name, each in added.items()}
        return [{name: kept[name][played["acts"].any(1)] for name in sorted(kept)}]

    def draw(self, replay: Replay, iteration: int, rng: np.random.Generator) -> Arrays:
        """The next minibatch of a shuffled pass over the latest round.

        Long episodes can overfill a round. Its minibatches then grow, and the epochs stay as set.
        """
        held = replay.pooled()
        round_, position = divmod(iteration, self.settings.updates_per_round)
        batches = self._batches
        epoch, number = divmod(position, batches)
        order = generator(self.task.seed, Stream.LEARNING, round_, epoch, 2).permutation(rows(held))
        return {name: array[order[number::batches]] for name, array in held.items()}

    def losses(
        self,
        module: Any,
        batch: Arrays,
        networks: Sequence[str],
        iteration: int,
        rng: np.random.Generator,
    ) -> Losses:
        settings, x = self.settings, self.tensors(module, batch)
        share = x["acts"] / x["acts"].sum()  # agents that are out of play count for nothing
        log_p, entropy = _log_p_and_entropy(module.actor, x["observation"], x["action"])
        gain = clipped_gain(log_p - x["log_p"], x["advantage"], settings.clip)
        value = module.critic(x["state"], x["present"])
        error = nn.functional.huber_loss(value, x["target"], reduction="none", delta=10.0)
        losses = {"actor": -(gain + settings.entropy * entropy), "critic": error}
        return [(f"{name}_loss", (losses[name] * share).sum()) for name in networks]


def _log_p_and_entropy(
    actor: MlpActor, observation: Tensor, action: Tensor
) -> tuple[Tensor, Tensor]:
    """Of each agent's action and policy, up to constants: both (N, agents)."""
    outputs, log_std = actor(observation), actor.log_std
    gaussian = -0.5 * ((action - outputs) / log_std.exp()).square() - log_std
    log_softmax = actor.on_discrete(outputs, lambda logits: logits.log_softmax(1)).clamp(max=0)
    log_p = torch.where(actor.is_continuous, gaussian, action * log_softmax)
    entropy = torch.where(actor.is_continuous, log_std, -log_softmax.exp() * log_softmax)
    return log_p @ actor.owner, entropy @ actor.owner
