"""BenchMARL's MAPPO on our PettingZoo environment with prices, through TorchRL's own wrapper.

pip install benchmarl==1.5.2
python benchmarks/prices_peer.py --seed 0
"""

import argparse
import tempfile
from typing import Any

import numpy as np
import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.environments.pettingzoo.common import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from torchrl.envs import ExplorationType, PettingZooWrapper, set_exploration_type

import dtmarl

SCENARIO = dtmarl.load_scenario(devices=20, stations=5, episode_slots=4)


def make(episodes: str, seed: int) -> PettingZooWrapper:
    env = dtmarl.parallel_env(SCENARIO, actions="prices", episodes=episodes)
    return PettingZooWrapper(env, return_state=True, seed=seed)


class Task(PettingZooClass):
    def get_env_fun(self, seed: int, **_: Any) -> Any:
        return lambda: make("training", seed)

    def supports_continuous_actions(self) -> bool:
        return True

    def has_state(self) -> bool:
        return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=20_000)
    options = parser.parse_args()
    torch.set_num_threads(1)
    config = ExperimentConfig.get_from_yaml()
    config.loggers, config.create_json, config.evaluation = [], False, False
    config.gamma, config.lr, config.max_n_frames = 0.0, 1e-3, options.steps
    config.on_policy_n_envs_per_worker, config.on_policy_collected_frames_per_batch = 1, 1000
    config.on_policy_n_minibatch_iters, config.on_policy_minibatch_size = 8, 250
    mlp = MlpConfig([64, 64], torch.nn.Linear, torch.nn.Tanh)
    with tempfile.TemporaryDirectory() as config.save_folder:
        task = Task("PRICES", {"max_cycles": SCENARIO.episode_slots})
        experiment = Experiment(task, MappoConfig.get_from_yaml(), mlp, options.seed, config, mlp)
        experiment.run()

    env, neutral, costs = make("evaluation", 0), dtmarl.make_policy("neutral_prices", SCENARIO), []
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        for _ in range(1000):
            env.step(experiment.policy(env.reset()))
            _, snapshot, _, cost = env.last_slot
            theirs = dtmarl.deployment_cost(SCENARIO, snapshot, neutral.decide(snapshot))
            costs.append([cost.total[0], theirs.total[0]])
    print("mappo {:.4f}, neutral_prices {:.4f}".format(*np.mean(costs, axis=0)))


if __name__ == "__main__":
    main()
