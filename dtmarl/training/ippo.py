"""The baseline a user would otherwise write: RLlib's stock PPO on the PettingZoo environment."""

import math
from typing import Any

import numpy as np
import torch
from ray.rllib.algorithms.ppo import PPO, PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.rllib.utils.metrics import LEARNER_RESULTS
from torch import nn

from dtmarl.env.observations import Vectors, no_deployment
from dtmarl.env.parallel import TwinPlacementEnv
from dtmarl.network.seeding import Stream, generator
from dtmarl.policies.flat import FlatActor, FlatSettings
from dtmarl.policies.threads import one_thread
from dtmarl.tensor_file import Arrays
from dtmarl.training.settings import IppoSettings, TrainSettings
from dtmarl.training.trainer import Trainer, common_config


class _TrainingEnv(TwinPlacementEnv):
    stream = Stream.TRAINING

    def _observe(self) -> dict[str, Vectors]:
        """Leave out the last associations: they cost nothing to change, and a snapshot, which is
        all that the trained policy will get, does not have them."""
        self._previous = no_deployment(self.snapshot)
        return super()._observe()


class _RllibEnv(ParallelPettingZooEnv):
    def __init__(self, config: dict[str, Any]) -> None:
        env = _TrainingEnv(config["scenario"])
        # The wrapper would take its order of agents from a set, which differs between processes.
        self.agents, self.possible_agents = list(env.possible_agents), list(env.possible_agents)
        super().__init__(env)


class Ippo(Trainer, PPO):
    module_id = "station"  # under the default name, RLlib would take this for a single agent

    def advance(self, until: int) -> dict[str, float]:
        """One whole round of PPO, which cannot stop partway."""
        with one_thread():
            results = self.train()[LEARNER_RESULTS][self.module_id]
        config = self.config
        rows = config.train_batch_size_per_learner * config.env_config["scenario"].stations
        self.updates += math.ceil(config.num_epochs * rows / config.minibatch_size)
        return {
            "actor_loss": float(results["policy_loss"]),
            "critic_loss": float(results["vf_loss"]),
        }

    def network(self) -> FlatActor:
        scenario = self.config.env_config["scenario"]
        parts = (*self.module.encoder.actor_encoder.modules(), *self.module.pi.modules())
        layers = [part for part in parts if isinstance(part, nn.Linear)]
        widths = (*(layer.in_features for layer in layers), 1 + 2 * scenario.devices)
        with torch.random.fork_rng(devices=[]):
            flat = FlatActor(
                FlatSettings(devices=scenario.devices, stations=scenario.stations, widths=widths)
            )
        for ours, theirs, width in zip(flat.layers, layers, widths[1:], strict=True):
            # The last layer gives the Gaussian's means first, then its spreads.
            ours.load_state_dict({name: each[:width] for name, each in theirs.state_dict().items()})
        return flat

    def to_arrays(self) -> Arrays:
        return super().to_arrays() | {"kl_coefficient": np.array(self._kl_coefficient.item())}

    def restore_arrays(self, updates: int, arrays: Arrays) -> None:
        super().restore_arrays(updates, arrays)
        self._kl_coefficient.data.fill_(float(arrays["kl_coefficient"]))
        self.env_runner_group.sync_weights(
            from_worker_or_learner_group=self.learner_group, inference_only=True, timeout_seconds=60
        )

    @property
    def _kl_coefficient(self) -> torch.Tensor:
        return self.learner.curr_kl_coeffs_per_module[self.module_id]


def ippo_config(run: TrainSettings, updates: int) -> PPOConfig:
    """`updates` is where training starts, so that a resumed run gets new episodes."""
    algo = run.algo
    assert isinstance(algo, IppoSettings)
    scenario = run.scenario.replace(episode_slots=algo.slots(run.scenario))
    seed = int(generator(run.seed, Stream.LEARNING, updates).integers(2**30))
    return (
        common_config(PPOConfig(algo_class=Ippo), run, seed)
        .environment(_RllibEnv, env_config={"scenario": scenario}, disable_env_checking=True)
        .multi_agent(
            policies={Ippo.module_id}, policy_mapping_fn=lambda *_, **__: Ippo.module_id
        )
        .rl_module(
            model_config=DefaultModelConfig(fcnet_hiddens=list(algo.hidden), vf_share_layers=False)
        )
        .training(
            gamma=scenario.discount,
            lr=algo.learning_rate,
            train_batch_size_per_learner=algo.states_per_round,
            minibatch_size=min(algo.batch_rows, algo.states_per_round),
            num_epochs=algo.epochs,
            clip_param=algo.clip,
            entropy_coeff=algo.entropy,
        )
    )
