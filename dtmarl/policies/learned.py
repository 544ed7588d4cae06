"""A trained network as a placement policy. It needs torch, but not Ray."""

from pathlib import Path

import torch

from dtmarl.env.actions import to_deployment
from dtmarl.network.deployment import Deployment
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.actor import Actor
from dtmarl.policies.coverage import outside
from dtmarl.policies.flat import FlatActor
from dtmarl.policies.policy_file import read_policy
from dtmarl.policies.threads import one_thread
from dtmarl.progress import warn

_PRETRAINED = Path(__file__).parent / "pretrained"
_LINKS_AT_ONCE = 50_000  # bounds the memory of a large batch


class LearnedPolicy:
    """The network's scores and bids, with nothing after them but the seating rules."""

    def __init__(self, network: Actor | FlatActor, scenario: Scenario) -> None:
        self.network = network
        self.scenario = scenario

    def decide(self, snapshot: Snapshot) -> Deployment:
        at_once = max(1, _LINKS_AT_ONCE // (snapshot.devices * snapshot.stations))
        if len(snapshot) > at_once:
            starts = range(0, len(snapshot), at_once)
            return Deployment.concatenate([self.decide(snapshot[i : i + at_once]) for i in starts])
        with one_thread(), torch.inference_mode():
            action = self.network.act(self.scenario, snapshot)
        return to_deployment(action, snapshot.capacity)


def load_policy(path: Path, scenario: Scenario, name: str | None = None) -> LearnedPolicy:
    """The policy in a file or run folder, with a warning if `scenario` is new to it."""
    saved = read_policy(path)
    if phrases := outside(saved.coverage, scenario):
        warn(f"{name or path} is used outside its training: {', '.join(phrases)}")
    return LearnedPolicy(saved.network, scenario)


def pretrained_policy(scenario: Scenario) -> LearnedPolicy:
    """The shipped policy for the scenario's rule of rebuilding twins."""
    name = "mobile" if scenario.actions_carry_over else "paper"
    return load_policy(_PRETRAINED / f"{name}.safetensors", scenario, "pretrained")
