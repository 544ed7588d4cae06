"""The baseline a user would otherwise write: RLlib's stock PPO on the PettingZoo environment."""

import math
import time
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import flatdim
from ray.rllib.algorithms.ppo import PPO, PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.multi_agent_env_runner import MultiAgentEnvRunner
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.rllib.utils.metrics import LEARNER_RESULTS

from dtmarl.algorithms.common.settings import IppoSettings
from dtmarl.algorithms.rllib.trainer import RllibTrainer
from dtmarl.env.prices import Actions
from dtmarl.env.settings import EnvSettings
from dtmarl.errors import UserError
from dtmarl.models.flat import FlatActor, FlatSettings
from dtmarl.models.torch_state import one_thread
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream, generator
from dtmarl.objective.probe import has_memory
from dtmarl.policies.learned.checkpoint import actor_weights
from dtmarl.policies.learned.file import set_weights
from dtmarl.runtime.progress import warn
from dtmarl.storage.tensor_file import Arrays

_RUNNER_POLL_S = 0.5
_MOST_FAILED_ROUNDS = 5


class _RllibEnv(ParallelPettingZooEnv):
    def __init__(self, config: dict[str, Any]) -> None:
        """Number the agents. RLlib keeps them in sets, where the order of names would differ
        between processes."""
        scenario, actions = config["scenario"], config.get("actions", "bids")
        env = EnvSettings(actions=actions).source(scenario).build(None)
        numbers: list[Any] = list(range(scenario.stations))
        env.observation_spaces = dict(zip(numbers, env.observation_spaces.values(), strict=True))
        env.action_spaces = dict(zip(numbers, env.action_spaces.values(), strict=True))
        env.possible_agents = numbers
        super().__init__(env)


class _Runner(MultiAgentEnvRunner):
    """RLlib's runner, made to start each round afresh, so that a checkpoint needs none of it."""

    round_at: int | None = None  # in updates; a restarted runner has forgotten it

    def begin_round(self, weights: Arrays, seed: int, updates: int) -> None:
        # The weights come with the call: RLlib's `sync_weights` may drop an update unannounced.
        self.module[Ippo.module_id].set_state(weights)
        rng = generator(seed, Stream.EXPLORATION, updates, self.worker_index)
        self._seed, self._needs_initial_reset = int(rng.integers(2**62)), True
        torch.manual_seed(self._seed)
        self.round_at = updates

    def sample(self, **options: Any) -> Any:
        with one_thread():
            return super().sample(**options)


class Ippo(RllibTrainer, PPO):
    module_id = "station"  # under the default name, RLlib would take this for a single agent
    _has_warned = False
    _failed_rounds = 0  # in a row

    def advance(self, until: int) -> dict[str, float]:
        """One whole round of PPO, which cannot stop partway, or none while a runner is missing.

        PPO would let the other runners make up for a lost one, and so change the result.
        """
        config, before = self.config, self.to_arrays()
        self._begin_round()
        if self._are_all_in_round():
            with one_thread():
                results = self.train()
            if self._are_all_in_round():
                rows = config.train_batch_size_per_learner * config.env_config["scenario"].stations
                self.updates += math.ceil(config.num_epochs * rows / config.minibatch_size)
                self.count_steps(config.train_batch_size_per_learner)
                self._has_warned, self._failed_rounds = False, 0
                losses = results[LEARNER_RESULTS][self.module_id]
                return {
                    "actor_loss": float(losses["policy_loss"]),
                    "critic_loss": float(losses["vf_loss"]),
                }
            self.restore_arrays(self.updates, before)
            self._failed_rounds += 1
            if self._failed_rounds == _MOST_FAILED_ROUNDS:
                raise UserError("the env runners fail in every round; runners=0 shows their error")
        if not self._has_warned:
            warn("an env runner failed; its round is repeated once Ray has restarted it")
            self._has_warned = True
        time.sleep(_RUNNER_POLL_S)
        self.restore_env_runners(self.env_runner_group)
        return {}

    def _begin_round(self) -> None:
        weights = self.module.get_state(inference_only=True)
        seed, updates = self.config.seed, self.updates
        self.env_runner_group.foreach_env_runner(
            lambda runner: runner.begin_round(weights, seed, updates)
        )
        # RLlib shuffles its minibatches with NumPy's global generator.
        np.random.seed(generator(seed, Stream.LEARNING, updates).integers(2**32))  # noqa: NPY002

    def _are_all_in_round(self) -> bool:
        rounds = self.env_runner_group.foreach_env_runner(lambda runner: runner.round_at)
        return bool(rounds == [self.updates] * (1 + self.config.num_env_runners))

    def network(self) -> FlatActor:
        scenario, actions = map(self.config.env_config.get, ("scenario", "actions"))
        module, hidden = self.module, self.module.model_config["fcnet_hiddens"]
        widths = (flatdim(module.observation_space), *hidden, flatdim(module.action_space))
        size = {"devices": scenario.devices, "stations": scenario.stations}
        with torch.random.fork_rng(devices=[]):
            flat = FlatActor(FlatSettings(**size, widths=widths, actions=actions))
        set_weights(flat, actor_weights(self.to_arrays(), flat.settings))
        return flat

    def to_arrays(self) -> Arrays:
        return super().to_arrays() | {"kl_coefficient": np.array(self._kl_coefficient.item())}

    def restore_arrays(self, updates: int, arrays: Arrays) -> None:
        super().restore_arrays(updates, arrays)
        self._kl_coefficient.data.fill_(float(arrays["kl_coefficient"]))

    @property
    def _kl_coefficient(self) -> torch.Tensor:
        return self.learner.curr_kl_coeffs_per_module[self.module_id]


def ippo_config(algo: IppoSettings, scenario: Scenario, actions: Actions = "bids") -> PPOConfig:
    env_config: dict[str, Any] = {
        "scenario": scenario.replace(episode_slots=algo.slots(scenario)),
        "actions": actions,
    }
    usual = scenario.discount if actions == "bids" or has_memory(scenario) else 0.0
    return (
        PPOConfig(algo_class=Ippo)
        .framework("torch")
        .fault_tolerance(restart_failed_env_runners=True, env_runner_health_probe_timeout_s=0.2)
        .env_runners(env_runner_cls=_Runner, sample_timeout_s=None, create_env_on_local_worker=True)
        .environment(_RllibEnv, env_config=env_config, disable_env_checking=True)
        .multi_agent(policies={Ippo.module_id}, policy_mapping_fn=lambda *_, **__: Ippo.module_id)
        .rl_module(
            model_config=DefaultModelConfig(fcnet_hiddens=list(algo.hidden), vf_share_layers=False)
        )
        .training(
            gamma=usual if algo.discount is None else algo.discount,
            lr=algo.learning_rate,
            train_batch_size_per_learner=algo.states_per_round,
            minibatch_size=min(algo.batch_rows, algo.states_per_round),
            num_epochs=algo.epochs,
            clip_param=algo.clip,
            entropy_coeff=algo.entropy,
            vf_clip_param=algo.value_loss_cap or math.inf,
            lambda_=algo.gae_lambda,
        )
    )
