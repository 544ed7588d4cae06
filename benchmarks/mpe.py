"""One run of one of our algorithms on an mpe2 task, through RLlib, under `mpe_peer.py`'s rules.

    python benchmarks/mpe.py spread masac --seed 0
    python benchmarks/mpe.py simple_reference_v3 examples/matd3.py:Matd3 --defaults --seconds 30

Set-up and evaluation are not timed. The score is an episode's reward, as a mean over agents, of
the policy without noise on 100 fixed episodes. `--defaults` leaves out the settings below, takes
any task of mpe2 with Discrete actions, and first gives the score of random play.
`mpe_race.py` runs this beside the peers.
"""

import argparse
import importlib
import json
import time
from collections.abc import Callable
from functools import partial
from statistics import mean
from typing import Any

import numpy as np
from ray.tune import register_env

import dtmarl

TASKS = {
    "spread": ("simple_spread_v3", True),  # and whether its actions are continuous
    "spread_discrete": ("simple_spread_v3", False),
    "speaker_listener": ("simple_speaker_listener_v4", False),
}
# Each is the best of the settings in results/mpe-tuning.jsonl.
TUNED: dict[tuple[str, str], dict[str, Any]] = {
    ("spread", "maddpg"): {
        "gamma": 0.85, "n_step": 1, "actor_lr": 4e-3, "critic_lr": 6e-3, "output_penalty": 3e-3,
        "batch_states": 512, "updates_per_round": 40, "tau": 0.12, "noise": 0.4, "shards": 1,
        "parallel_envs": 24, "halving_iterations": 3000, "critic_hidden": [128, 128],
    },
    ("spread", "mappo"): {
        "gamma": 0.85, "lambda_": 0.3, "entropy_coeff": 0.005, "muon_ratio": 5, "actor_lr": 2e-3,
        "states_per_round": 1000, "batch_states": 500, "updates_per_round": 24, "shards": 1,
        "parallel_envs": 40, "halving_iterations": 1500,
    },
    ("spread", "masac"): {
        "gamma": 0.85, "critic_hidden": [64, 64], "actor_lr": 4e-3, "critic_lr": 6e-3,
        "batch_states": 512, "updates_per_round": 25, "tau": 0.12, "shards": 1,
        "parallel_envs": 24, "halving_iterations": 3000,
    },
    ("spread_discrete", "qmix"): {
        "gamma": 0.85, "n_step": 1, "actor_lr": 5e-3, "critic_lr": 5e-3, "batch_states": 1024,
        "updates_per_round": 20, "tau": 0.18, "shards": 1, "parallel_envs": 24,
        "halving_iterations": 2000, "epsilon_iterations": 200,
    },
    ("speaker_listener", "maddpg"): {"gamma": 0.9, "critic_hidden": [64, 64], "choice_penalty": 0},
    ("speaker_listener", "mappo"): {
        "gamma": 0.9, "lambda_": 0.3, "entropy_coeff": 0.06, "actor_lr": 2e-3, "shards": 1,
        "states_per_round": 500, "batch_states": 250, "updates_per_round": 16, "parallel_envs": 20,
        "critic_hidden": [64, 64], "halving_iterations": 1500,
    },
}  # fmt: skip
EPISODES = 100
EVERY_S = 30


def score(act: Callable[[str, np.ndarray], Any], envs: list[Any], first_seed: int) -> float:
    """`act` gives one agent's actions for its observations in all `envs`."""
    seen = [env.reset(seed=seed)[0] for seed, env in enumerate(envs, first_seed)]
    total = 0.0
    while envs[0].agents:
        actions = {a: act(a, np.array([each[a] for each in seen])) for a in envs[0].agents}
        for index, env in enumerate(envs):
            seen[index], rewards, *_ = env.step({a: each[index] for a, each in actions.items()})
            total += mean(rewards.values())
    return round(total / len(envs), 3)


def train(options: argparse.Namespace) -> None:
    module, is_continuous = TASKS.get(options.task, (options.task, False))
    factory = importlib.import_module(f"mpe2.{module}").parallel_env
    make = partial(factory, continuous_actions=is_continuous)
    register_env(options.task, lambda _: make())
    settings = {} if options.defaults else dict(TUNED[options.task, options.algo])
    settings |= {k: json.loads(v) for k, _, v in (each.partition("=") for each in options.set)}
    config = dtmarl.rllib_config(options.algo).environment(options.task)
    algo = config.debugging(seed=options.seed).training(**settings).build_algo()
    envs, rng = [make() for _ in range(EPISODES)], np.random.default_rng(0)

    def trained(agent: str, seen: np.ndarray) -> Any:
        return algo.get_module(agent).forward_inference({"obs": seen})["actions"].numpy()

    def random(agent: str, seen: np.ndarray) -> Any:
        return rng.integers(envs[0].action_space(agent).n, size=len(seen))

    line = {"library": "dtmarl"} | {key: vars(options)[key] for key in ("task", "algo", "seed")}
    line |= {"set": options.set} if options.set else {}
    first_seed = 2_000_000 if options.tuning else 1_000_000
    line |= {"random": score(random, envs, first_seed)} if options.defaults else {}
    clock = time.process_time if options.tuning else time.perf_counter
    times = [] if options.tuning else range(EVERY_S, int(options.seconds), EVERY_S)
    spent_s, steps = 0.0, 0
    for due_s in [*times, options.seconds]:
        while spent_s < due_s:
            started = clock()
            steps = algo.train()["env_runners"]["num_env_steps_sampled_lifetime"]
            spent_s += clock() - started
        line |= {"seconds": round(spent_s, 2), "steps": int(steps)}
        print(json.dumps(line | {"return": score(trained, envs, first_seed)}), flush=True)
    algo.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task")
    parser.add_argument("algo")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--defaults", action="store_true")
    parser.add_argument("--tuning", action="store_true", help="on other episodes, in CPU time")
    parser.add_argument("--set", nargs="+", action="extend", default=[], metavar="KEY=JSON")
    options = parser.parse_args()
    with dtmarl.ray_session(cpus=1):
        train(options)


if __name__ == "__main__":
    main()
