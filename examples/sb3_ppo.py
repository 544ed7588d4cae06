"""Stable-Baselines3's stock PPO as one agent that sets all stations' prices.

pip install stable-baselines3
python examples/sb3_ppo.py --devices 20 --stations 5
"""

import argparse

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env

import dtmarl

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
for name, default in {
    "devices": 20,
    "stations": 5,
    "steps": 150_000,
    "seed": 0,
    "slots": 4,
}.items():
    parser.add_argument(f"--{name}", type=int, default=default)
options = parser.parse_args()
scenario = dtmarl.load_scenario(devices=options.devices, stations=options.stations)
torch.set_num_threads(1)

# No slot affects the next, so gamma is 0. Short episodes show the learner many networks.
training = dtmarl.gym_env(scenario, episodes="training", episode_slots=options.slots)
check_env(training)
model = PPO("MlpPolicy", training, gamma=0, seed=options.seed)
model.learn(options.steps - options.steps % model.n_steps)

env, costs = dtmarl.gym_env(scenario), []
baselines = {name: dtmarl.make_policy(name, scenario) for name in ("neutral_prices", "greedy")}
for episode in range(1000):
    observation, _ = env.reset(seed=0 if episode == 0 else None)
    snapshot = env.stations.snapshot
    *_, info = env.step(model.predict(observation, deterministic=True)[0])
    others = (
        dtmarl.deployment_cost(scenario, snapshot, p.decide(snapshot)) for p in baselines.values()
    )
    costs.append([info["cost"], *(each.total[0] for each in others)])
for name, cost in zip(("ppo", *baselines), np.mean(costs, axis=0), strict=True):
    print(f"{name:<15} {cost:.4f}")
