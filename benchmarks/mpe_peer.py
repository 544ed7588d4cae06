"""Train another library's MADDPG, MAPPO, MASAC or QMIX on an MPE task for a fixed wall time.

BenchMARL runs five of the six cases. Its MADDPG takes no discrete actions, so AgileRL runs
MADDPG on speaker_listener. Give each library a virtual environment of its own:

    pip install torch==2.13.0 mpe2==1.1.1 benchmarl==1.5.2
    pip install torch==2.13.0 mpe2==1.1.1 agilerl==2.58.0 peft

    taskset -c 1 python benchmarks/mpe_peer.py spread mappo --seed 0 --seconds 300

Every 30 s of training, and at the end, one JSON line gives the deterministic policy's return on
100 fixed episodes: the summed reward, as a mean over agents. Set-up and evaluation are not timed.

The learners are the libraries' own. This script adds what raises their return per second: a
batched environment in place of TorchRL's slower PettingZoo wrapper, standardized observations,
scaled rewards, normalized MAPPO advantages, and learning rates that fall linearly to zero over the
budget.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from mpe2 import simple_speaker_listener_v4, simple_spread_v3

Arrays = dict[str, np.ndarray]  # by agent, with one row for each copy of the environment
Policy = Callable[[Arrays], Arrays]

HORIZON = 25
EVAL_EPISODES = 100
EVAL_SECONDS = 30
TASKS = {
    "spread": lambda: simple_spread_v3.parallel_env(continuous_actions=True),
    "spread_discrete": lambda: simple_spread_v3.parallel_env(continuous_actions=False),
    "speaker_listener": lambda: simple_speaker_listener_v4.parallel_env(continuous_actions=False),
}
# Each is the best of the settings in results/mpe-tuning.jsonl. For MAPPO on speaker_listener it is
# the second best, because the best one failed on two of three longer runs.
# A round plays one episode in each of `envs` copies, then makes `updates` gradient steps, or
# for MAPPO `epochs` passes. `noise` falls to `noise_end` over `noise_steps` environment steps.
SETTINGS: dict[tuple[str, str], dict[str, Any]] = {
    ("spread", "maddpg"): {
        "envs": 32, "updates": 40, "batch": 512, "lr": 4e-3, "critic_lr": 6e-3, "gamma": 0.85,
        "tau": 0.1, "actor": [64, 64], "critic": [128, 128], "activation": "ReLU",
        "reward_scale": 1.0, "share": True, "noise": 0.4, "noise_end": 0.1, "noise_steps": 50_000,
    },
    ("spread", "mappo"): {
        "envs": 40, "epochs": 10, "batch": 500, "lr": 1e-3, "critic_lr": 3e-3, "gamma": 0.85,
        "lmbda": 0.5, "clip": 0.2, "entropy": 0.005, "actor": [64, 64], "critic": [128, 128],
        "activation": "ReLU", "reward_scale": 0.2, "share": True, "normalize": True,
    },
    ("spread", "masac"): {
        "envs": 32, "updates": 40, "batch": 256, "lr": 3e-3, "critic_lr": 4e-3, "gamma": 0.85,
        "tau": 0.06, "actor": [64, 64], "critic": [128, 128], "activation": "ReLU",
        "reward_scale": 1.0, "share": True, "alpha": 0.05, "target_entropy": -5.0,
    },
    ("spread_discrete", "qmix"): {
        "envs": 32, "updates": 60, "batch": 256, "lr": 2e-3, "gamma": 0.8, "tau": 0.015,
        "actor": [64, 64], "mixer": 32, "activation": "ReLU", "reward_scale": 1.0, "share": True,
        "noise": 0.8, "noise_end": 0.15, "noise_steps": 50_000,
    },
    ("speaker_listener", "maddpg"): {
        "envs": 32, "updates": 50, "batch": 128, "lr": 1.5e-4, "critic_lr": 3e-3, "gamma": 0.95,
        "tau": 0.05, "actor": [64, 64], "layer_norm": True, "reward_scale": 1.0, "noise": 0.1,
    },
    ("speaker_listener", "mappo"): {
        "envs": 80, "epochs": 8, "batch": 1000, "lr": 2e-3, "critic_lr": 5e-3, "gamma": 0.9,
        "lmbda": 0.3, "clip": 0.2, "entropy": 0.1, "actor": [64, 64], "critic": [64, 64],
        "activation": "ReLU", "reward_scale": 0.1, "share": True, "normalize": True,
    },
}  # fmt: skip


class Copies:
    """Copies of an mpe2 environment that step together, as all episodes have the same length."""

    def __init__(self, task: str, count: int, seed: int) -> None:
        self.envs = [TASKS[task]() for _ in range(count)]
        self.agents = self.envs[0].possible_agents
        first = self.stack([self.envs[0].reset(seed=3_000_000 + i)[0] for i in range(200)])
        self.mean = {a: x.mean(0) for a, x in first.items()}
        self.std = {a: np.where(x.std(0) > 1e-3, x.std(0), 1) for a, x in first.items()}
        self.reset(seed)

    def stack(self, rows: list[dict[str, Any]]) -> Arrays:
        return {a: np.array([row[a] for row in rows], np.float32) for a in self.agents}

    def observe(self, rows: list[dict[str, Any]]) -> Arrays:
        """Standardize by fixed statistics of first observations, the same in every instance."""
        return {a: (x - self.mean[a]) / self.std[a] for a, x in self.stack(rows).items()}

    def reset(self, seed: int | None = None) -> Arrays:
        seeds = [None if seed is None else seed + i for i in range(len(self.envs))]
        return self.observe([env.reset(seed=s)[0] for env, s in zip(self.envs, seeds, strict=True)])

    def step(self, actions: Arrays) -> tuple[Arrays, Arrays]:
        out = [env.step({a: actions[a][i] for a in self.agents}) for i, env in enumerate(self.envs)]
        return self.observe([o[0] for o in out]), self.stack([o[1] for o in out])


class Referee:
    """Times the training, anneals its learning rates, evaluates, and ends the process."""

    def __init__(
        self, args: argparse.Namespace, library: str, policy: Policy, optimizers: list
    ) -> None:
        self.args, self.library, self.policy = args, library, policy
        self.rates = [(group, group["lr"]) for o in optimizers for group in o.param_groups]
        self.copies = Copies(args.task, EVAL_EPISODES, args.eval_seed)
        self.clock = time.process_time if args.tuning else time.perf_counter
        self.every = args.seconds if args.tuning else EVAL_SECONDS
        self.due = min(self.every, args.seconds)
        self.evaluate()  # so that lazy imports happen before the clock starts
        self.wall, self.cpu = self.clock(), time.process_time()

    @torch.no_grad()
    def evaluate(self) -> float:
        obs, total = self.copies.reset(self.args.eval_seed), 0.0
        for _ in range(HORIZON):
            obs, rewards = self.copies.step(self.policy(obs))
            total += float(np.mean(list(rewards.values())))
        return total

    def tick(self, steps: int) -> None:
        seconds, cpu = self.clock() - self.wall, time.process_time() - self.cpu
        for group, rate in self.rates:
            group["lr"] = rate * max(0.0, 1 - seconds / self.args.seconds)
        if seconds < self.due:
            return
        line = {"library": self.library} | {k: vars(self.args)[k] for k in ("task", "algo", "seed")}
        line |= {"seconds": round(seconds, 2), "cpu_seconds": round(cpu, 2), "steps": steps}
        line |= {"set": self.args.set} if self.args.set else {}
        print(json.dumps(line | {"return": round(self.evaluate(), 3)}), flush=True)
        if seconds >= self.args.seconds:
            sys.exit()
        self.due = min(self.due + self.every, self.args.seconds)
        self.wall, self.cpu = self.clock() - seconds, time.process_time() - cpu


def train_benchmarl(args: argparse.Namespace, s: SimpleNamespace, folder: str) -> None:
    from benchmarl.algorithms import MaddpgConfig, MappoConfig, MasacConfig, QmixConfig
    from benchmarl.environments.pettingzoo.common import PettingZooClass
    from benchmarl.experiment import Callback, Experiment, ExperimentConfig
    from benchmarl.models import MlpConfig
    from tensordict import TensorDict
    from torchrl.data import Bounded, Categorical, Composite, Unbounded
    from torchrl.envs import EnvBase, ExplorationType, set_exploration_type

    raw, continuous = TASKS[args.task](), args.task == "spread"
    groups: dict[str, list[str]] = {}
    for agent in raw.possible_agents:
        groups.setdefault(agent.rpartition("_")[0], []).append(agent)

    def grouped(values: Arrays, group: str) -> torch.Tensor:
        return torch.from_numpy(np.stack([values[a] for a in groups[group]], 1))

    def pack(obs: Arrays) -> TensorDict:
        state = torch.from_numpy(np.concatenate(list(obs.values()), 1))  # as mpe2's state()
        data = TensorDict({"state": state}, [len(state)])
        for g, agents in groups.items():
            data[g] = TensorDict({"observation": grouped(obs, g)}, [len(state), len(agents)])
        return data

    def unpack(data: TensorDict) -> Arrays:
        return {a: data[g, "action"].numpy()[:, i] for g in groups for i, a in enumerate(groups[g])}

    class Env(EnvBase):
        def __init__(self, count: int) -> None:
            super().__init__(batch_size=[count])
            self.copies, self.group_map = Copies(args.task, count, args.seed * 1000), groups
            obs, action, reward = (Composite(shape=[count]) for _ in range(3))
            obs["state"] = Unbounded((count, *raw.state_space.shape))
            for g, agents in groups.items():
                shape, space = (count, len(agents)), raw.action_space(agents[0])
                seen = Unbounded((*shape, *raw.observation_space(agents[0]).shape))
                if continuous:
                    move = Bounded(0.0, 1.0, (*shape, *space.shape))
                else:
                    move = Categorical(int(space.n), shape)
                obs[g] = Composite(observation=seen, shape=shape)
                action[g] = Composite(action=move, shape=shape)
                reward[g] = Composite(reward=Unbounded((*shape, 1)), shape=shape)
            self.observation_spec, self.action_spec, self.reward_spec = obs, action, reward
            flag = Categorical(2, (count, 1), dtype=torch.bool)
            flags = {key: flag.clone() for key in ("done", "terminated", "truncated")}
            self.done_spec = Composite(flags, shape=[count])

        def _set_seed(self, seed: int) -> None:
            self.copies.reset(seed)

        def _reset(self, data: TensorDict | None) -> TensorDict:
            self.age = 0
            return pack(self.copies.reset())

        def _step(self, data: TensorDict) -> TensorDict:
            obs, rewards = self.copies.step(unpack(data))
            self.age += 1
            out, done = pack(obs), torch.full((*self.batch_size, 1), self.age == HORIZON)
            for g in groups:
                out[g, "reward"] = grouped(rewards, g)[..., None] * s.reward_scale
            return out.update({"done": done, "truncated": done.clone(), "terminated": done & False})

    class Task(PettingZooClass):
        def get_env_fun(self, num_envs: int, **_: Any) -> Callable[[], EnvBase]:
            return lambda: Env(num_envs)

        def observation_spec(self, env: EnvBase) -> Composite:
            return Composite({g: env.full_observation_spec_unbatched[g] for g in groups})

        def state_spec(self, env: EnvBase) -> Composite:
            return Composite(state=env.full_observation_spec_unbatched["state"])

        def action_spec(self, env: EnvBase) -> Composite:
            return env.full_action_spec_unbatched

        def __reduce__(self) -> tuple:  # BenchMARL pickles its task, and this class is local
            return str, (self.name,)

    class Tick(Callback):
        def on_train_step(self, batch: TensorDict, group: str) -> None:
            referee.tick(experiment.total_frames)

    def policy(obs: Arrays) -> Arrays:
        with set_exploration_type(ExplorationType.DETERMINISTIC):
            return unpack(experiment.policy(pack(obs)))

    def mlp(cells: list[int]) -> MlpConfig:
        return MlpConfig(cells, torch.nn.Linear, getattr(torch.nn, s.activation))

    c = ExperimentConfig.get_from_yaml()
    c.loggers, c.create_json, c.evaluation, c.save_folder = [], False, False, folder
    c.prefer_continuous_actions, c.share_policy_params = continuous, s.share
    c.lr, c.gamma, c.adam_extra_kwargs, c.max_n_frames = s.lr, s.gamma, {"fused": True}, 10**9
    c.on_policy_n_envs_per_worker = c.off_policy_n_envs_per_worker = s.envs
    c.on_policy_collected_frames_per_batch = s.envs * HORIZON
    c.off_policy_collected_frames_per_batch = s.envs * HORIZON
    if args.algo == "mappo":
        algo = MappoConfig.get_from_yaml()
        algo.lmbda, algo.clip_epsilon, algo.entropy_coef = s.lmbda, s.clip, s.entropy
        c.on_policy_n_minibatch_iters, c.on_policy_minibatch_size = s.epochs, s.batch
    else:
        configs = {"maddpg": MaddpgConfig, "masac": MasacConfig, "qmix": QmixConfig}
        algo, c.polyak_tau = configs[args.algo].get_from_yaml(), s.tau
        c.off_policy_n_optimizer_steps, c.off_policy_train_batch_size = s.updates, s.batch
    if args.algo in ("maddpg", "qmix"):
        c.exploration_eps_init, c.exploration_eps_end = s.noise, s.noise_end
        c.exploration_anneal_frames = s.noise_steps
    if args.algo == "masac":
        algo.alpha_init, algo.target_entropy = s.alpha, s.target_entropy
    if args.algo == "qmix":
        algo.mixing_embed_dim, s.critic = s.mixer, s.actor  # it builds no critic
    name = args.task.removesuffix("_discrete").upper()
    task = Task(f"SIMPLE_{name}", {"max_cycles": HORIZON})
    experiment = Experiment(task, algo, mlp(s.actor), args.seed, c, mlp(s.critic))
    experiment.callbacks.append(Tick())
    optimizers = []
    for g in groups:
        own = list(experiment.optimizers[g].values())  # the actor's, then any critic's
        for critic in own[1:2]:
            critic.param_groups[0]["lr"] = s.critic_lr
        optimizers += own
        if args.algo == "mappo":
            experiment.losses[g].normalize_advantage = s.normalize
    referee = Referee(args, "benchmarl", policy, optimizers)
    experiment.run()


def train_agilerl(args: argparse.Namespace, s: SimpleNamespace) -> None:
    from agilerl.algorithms import MADDPG
    from agilerl.components.replay_buffer import ReplayBuffer
    from agilerl.modules.custom_components import GumbelSoftmax
    from tensordict import TensorDict

    def layers(sizes: list[int]) -> dict[str, Any]:
        return {"hidden_size": sizes, "layer_norm": s.layer_norm}

    copies, memory = Copies(args.task, s.envs, args.seed * 1000), ReplayBuffer(1_000_000)
    learner = MADDPG(
        [copies.envs[0].observation_space(a) for a in copies.agents],
        [copies.envs[0].action_space(a) for a in copies.agents],
        copies.agents,
        O_U_noise=False,
        expl_noise=s.noise,
        vect_noise_dim=s.envs,
        net_config={
            "encoder_config": layers(s.actor[:1]),
            "latent_dim": s.actor[0],
            "head_config": layers(s.actor[1:]),
        },
        lr_actor=s.lr,
        lr_critic=s.critic_lr,
        gamma=s.gamma,
        tau=s.tau,
    )

    def policy(obs: Arrays) -> Arrays:
        # AgileRL draws Gumbel noise in evaluation too; the hooks hand on the bare logits.
        noisy = [m for a in learner.actors.values() for m in torch.nn.Module.modules(a)]
        noisy = [m for m in noisy if isinstance(m, GumbelSoftmax)]
        hooks = [m.register_forward_hook(lambda _m, logits, _out: logits[0]) for m in noisy]
        learner.set_training_mode(False)
        actions = learner.get_action(obs)[0]
        learner.set_training_mode(True)
        for hook in hooks:
            hook.remove()
        return actions

    wrappers = learner.actor_optimizers, learner.critic_optimizers
    optimizers = [wrapper[group] for wrapper in wrappers for group in learner.actors]
    done = {a: np.zeros(s.envs, np.float32) for a in copies.agents}  # episodes only time out
    referee = Referee(args, "agilerl", policy, optimizers)
    while True:
        obs = copies.reset()
        for _ in range(HORIZON):
            actions, soft = learner.get_action(obs)
            after, rewards = copies.step(actions)
            rewards = {a: r * s.reward_scale for a, r in rewards.items()}
            step = {"obs": obs, "action": soft, "reward": rewards, "next_obs": after, "done": done}
            memory.add(TensorDict(step, [s.envs]))
            obs = after
        for _ in range(s.updates):
            learner.learn(memory.sample(s.batch))
            referee.tick(memory.counter)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("task", choices=TASKS)
    parser.add_argument("algo", choices=["maddpg", "mappo", "masac", "qmix"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=300)
    parser.add_argument("--tuning", action="store_true", help="on other episodes, in CPU time")
    parser.add_argument("--set", nargs="+", action="extend", default=[], metavar="KEY=JSON")
    args = parser.parse_args()
    args.eval_seed = 2_000_000 if args.tuning else 1_000_000
    settings = dict(SETTINGS[args.task, args.algo])
    for key, _, value in (item.partition("=") for item in args.set):
        if key not in settings:
            parser.error(f"unknown setting {key!r}; choose from {', '.join(settings)}")
        settings[key] = value if isinstance(settings[key], str) else json.loads(value)

    os.environ.update(WANDB_MODE="disabled", RL_LOGGING_LEVEL="ERROR")  # TorchRL logs to stdout
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.distributions.Distribution.set_default_validate_args(False)
    torch.manual_seed(args.seed)
    if (args.task, args.algo) == ("speaker_listener", "maddpg"):
        train_agilerl(args, SimpleNamespace(**settings))
    else:
        with tempfile.TemporaryDirectory() as folder:
            train_benchmarl(args, SimpleNamespace(**settings), folder)


if __name__ == "__main__":
    main()
