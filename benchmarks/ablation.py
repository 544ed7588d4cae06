"""What of the default learner's quality is learned, and what is built in.

Run with `python benchmarks/ablation.py`. Costs are means over 200 unseen snapshots of `paper`.
"""

from typing import Any

import torch

import dtmarl
from dtmarl.api.settings import load_settings
from dtmarl.experiments.statistics import mean_interval
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.features import Features
from dtmarl.network.simulator import Simulator
from dtmarl.policies.base import Policy
from dtmarl.policies.learned.policy import LearnedPolicy
from dtmarl.training.build import build_trainer
from dtmarl.training.settings import TrainSettings

ITERATIONS = 400
HOSTS = 4


def report(name: str, scenario: dtmarl.Scenario, policy: Policy) -> None:
    snapshot = Simulator.for_episodes(scenario, 1, range(200)).snapshot
    cost = dtmarl.deployment_cost(scenario, snapshot, policy.decide(snapshot)).total
    mean, _, high = mean_interval(cost)
    size = f"{scenario.devices}x{scenario.stations}"
    print(f"{size} {name}: {mean:.4f} +/- {high - mean:.4f}", flush=True)


def train(name: str, *overrides: str, freeze_critic: bool = False) -> None:
    size = ("scenario.devices=20", "scenario.stations=5", f"iterations={ITERATIONS}", "runners=0")
    run = load_settings("train", TrainSettings, [*size, "algo.actor.candidates=1", *overrides])
    with build_trainer(run) as trainer:
        if freeze_critic:
            for weight in trainer.module.critic.parameters():
                weight.register_post_accumulate_grad_hook(lambda each: setattr(each, "grad", None))
        before = [each.clone() for each in trainer.module.critic.parameters()]
        while trainer.updates < ITERATIONS:
            trainer.advance(ITERATIONS)
        is_unchanged = all(map(torch.equal, before, trainer.module.critic.parameters()))
        assert is_unchanged == freeze_critic
        report(name, run.scenario, LearnedPolicy(trainer.network(), run.scenario))


class FastestHosts(torch.nn.Module):
    def forward(self, x: Features) -> tuple[torch.Tensor, torch.Tensor]:
        score = (HOSTS - 0.5 - x.speed.argsort(1, descending=True).argsort(1))[None]
        return score, score


def best_response_actor() -> Actor:
    """No learned weight: the bids only answer each round's marginal costs."""
    actor = Actor(load_settings("train", TrainSettings).algo.actor).requires_grad_(False)
    for weight in actor.parameters():
        weight.zero_()
    for each in actor.bids.rounds:
        each.response.fill_(-0.25)
        each.memory.fill_(1)
    actor.hosts = FastestHosts()
    return actor


def main() -> None:
    paper = dtmarl.load_scenario()
    report("untrained best response", paper, LearnedPolicy(best_response_actor(), paper))
    for name in ("greedy", "pretrained"):
        report(name, paper, dtmarl.make_policy(name, paper))
    alone: Any = dtmarl.make_policy("pretrained", paper)
    alone.network.settings = alone.network.settings.replace(candidates=1)
    report("pretrained, with its own hosts only", paper, alone)
    train("MADDPG")
    train("MADDPG, its critic frozen at its random start", freeze_critic=True)
    small = dtmarl.load_scenario(devices=20, stations=5)
    for name in ("greedy", "nearest"):
        report(name, small, dtmarl.make_policy(name, small))


if __name__ == "__main__":
    main()
