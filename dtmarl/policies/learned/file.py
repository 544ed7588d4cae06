"""The policy file: safetensors, with a format version and the network's settings inside."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch

from dtmarl.errors import UserError
from dtmarl.models.actor.general import GeneralActor, GeneralActorSettings
from dtmarl.models.actor.network import Actor, ActorSettings
from dtmarl.models.flat import FlatActor, FlatSettings
from dtmarl.models.local.actor import LocalActor, LocalActorSettings
from dtmarl.models.mlp import MlpActor, MlpSettings
from dtmarl.policies.learned.coverage import Coverage
from dtmarl.storage.paths import POLICY_FILE
from dtmarl.storage.tensor_file import read_tensors, write_tensors

Network = Actor | FlatActor | MlpActor

_KIND = "policy"
# A network's name fixes its inputs and layers for good: a changed network needs a new name.
_VERSION = 1
_NETWORKS: dict[str, tuple[Any, Any]] = {
    "actor": (Actor, ActorSettings),
    "general": (GeneralActor, GeneralActorSettings),
    "local": (LocalActor, LocalActorSettings),
    "mlp": (MlpActor, MlpSettings),
    "flat": (FlatActor, FlatSettings),
}


@dataclass(frozen=True)
class SavedPolicy:
    network: Network
    coverage: Coverage
    iterations: tuple[int, int]  # those done, and those that the run was to do
    objective: dict[str, Any] = field(default_factory=dict)  # from `objective_of`


def write_policy(path: Path, policy: SavedPolicy) -> None:
    network = policy.network
    name = next(name for name, (kind, _) in _NETWORKS.items() if type(network) is kind)
    header = {
        "network": name,
        "settings": network.settings.model_dump(exclude_defaults=True),
        "coverage": policy.coverage,
        "iterations": policy.iterations,
    } | ({"objective": policy.objective} if policy.objective else {})
    weights = {name: each.cpu().numpy() for name, each in network.state_dict().items()}
    write_tensors(path, _KIND, _VERSION, header, weights)


def read_policy(path: Path) -> SavedPolicy:
    """Read a policy file, or the one in a run folder."""
    path = path / POLICY_FILE if path.is_dir() else path
    header, weights = read_tensors(path, _KIND, _VERSION)
    if header["network"] not in _NETWORKS:
        raise UserError(f"{path} holds a network of another version of dtmarl: {header['network']}")
    kind, settings = _NETWORKS[header["network"]]
    with torch.random.fork_rng(devices=[]):  # loading must not disturb the caller's generator
        network = kind(settings.parse(header["settings"])).float()
    network.load_state_dict({name: torch.from_numpy(each) for name, each in weights.items()})
    iterations = tuple(header["iterations"])
    return SavedPolicy(network, header["coverage"], iterations, header.get("objective", {}))
