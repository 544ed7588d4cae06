"""The policy file: safetensors, with a format version and the network's settings inside."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import torch

from dtmarl.config.plugins import absolute, source_digest
from dtmarl.errors import NetworkNotNamedError, UserError
from dtmarl.models.flat import FlatActor, FlatSettings
from dtmarl.models.mlp import MlpActor
from dtmarl.models.mlp_settings import MlpSettings
from dtmarl.models.placement.actors.general import GeneralActor, GeneralActorSettings
from dtmarl.models.placement.actors.local.actor import LocalActor, LocalActorSettings
from dtmarl.models.placement.actors.network import Actor, ActorSettings
from dtmarl.policies.learned.checkpoint import actor_weights
from dtmarl.policies.learned.coverage import Coverage
from dtmarl.runtime.progress import warn
from dtmarl.storage.location import Location
from dtmarl.storage.paths import BEST_POLICY_FILE, CHECKPOINTS, POLICY_FILE
from dtmarl.storage.tensor_file import Arrays, read_tensors, write_tensors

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
    origin: Literal["latest", "best", "checkpoint"] = "latest"  # which of its run's actors it is
    collapse: str = ""  # how it is far worse than its run's best, if it is


def layout_of(network: Network) -> dict[str, Any]:
    """The part of a header from which the network can be built again."""
    name = next(name for name, (kind, _) in _NETWORKS.items() if type(network) is kind)
    return {"network": name, "settings": network.settings.model_dump(exclude_defaults=True)}


def weights_of(network: Network) -> Arrays:
    return {name: each.cpu().numpy() for name, each in network.state_dict().items()}


def set_weights(network: Network, weights: Arrays) -> None:
    network.load_state_dict({name: torch.from_numpy(each) for name, each in weights.items()})


def write_policy(path: Path, policy: SavedPolicy) -> None:
    header = layout_of(policy.network) | {
        "coverage": policy.coverage,
        "iterations": policy.iterations,
    }
    rare = {
        "objective": policy.objective,
        "origin": policy.origin != "latest" and policy.origin,
        "collapse": policy.collapse,
    }
    header |= {key: value for key, value in rare.items() if value}
    write_tensors(path, _KIND, _VERSION, header, weights_of(policy.network))


def read_policy(path: Path | Location, networks: Sequence[str] = ()) -> SavedPolicy:
    """Read a policy file, the one in a run folder, or the actor in a checkpoint.

    A file must not be able to run code, so a user's own network has to be among `networks`.
    """
    file = Location.of(path)
    file = file / POLICY_FILE if file.kind() == "folder" else file
    header, arrays = read_tensors(file, _KIND, _VERSION, or_kind="checkpoint")
    if is_checkpoint := header["kind"] != _KIND:
        header = _as_policy(file, header)
    if header["network"] not in _NETWORKS:
        raise UserError(f"{file} holds a network of another version of dtmarl: {header['network']}")
    kind, settings = _NETWORKS[header["network"]]
    with torch.random.fork_rng(devices=[]):  # loading must not disturb the caller's generator
        network = kind(settings.parse(_trusted(file, header["settings"], networks))).float().eval()
    try:
        set_weights(network, actor_weights(arrays, network.settings) if is_checkpoint else arrays)
    except RuntimeError:
        raise UserError(f"{file} does not fit its network; is it from another run?") from None
    return SavedPolicy(
        network,
        header["coverage"],
        tuple(header["iterations"]),
        **{key: header[key] for key in ("objective", "origin", "collapse") if key in header},
    )


def actions_in(path: str) -> str | None:
    """Those that a saved policy plays. `None` if it cannot be read, which others report."""
    with suppress(UserError, OSError, KeyError):
        file = Location.of(path)
        file = file / POLICY_FILE if file.kind() == "folder" else file
        header, _ = read_tensors(file, _KIND, _VERSION, or_kind="checkpoint")
        return str(header.get("actor", header).get("settings", {}).get("actions", "bids"))
    return None


def _trusted(file: Location, settings: dict[str, Any], networks: Sequence[str]) -> dict[str, Any]:
    """The settings, with the class that the user names in place of the one that the file names."""
    if not (saved := settings.get("network")):
        return settings
    same_class = [name for name in map(absolute, networks) if _class(name) == _class(saved)]
    digest = settings.get("network_sha256")  # files get moved and renamed; a module has none
    unchanged = [n for n in same_class if (source_digest(n) == digest if digest else n == saved)]
    if unchanged:
        return settings | {"network": unchanged[0]}
    if saved in same_class or len(same_class) == 1:
        name = saved if saved in same_class else same_class[0]
        warn(f"the code of {name} differs from the one that {file} was trained with")
        return settings | {"network": name}
    raise NetworkNotNamedError(
        f"{file} was trained with a network of its own; to run that code, add network={saved} "
        "(algo.network= in train), or give the place where that class is now"
    )


def _class(name: str) -> str:
    return name.rpartition(":")[2]


def _as_policy(file: Location, checkpoint: dict[str, Any]) -> dict[str, Any]:
    """A checkpoint's header, with what only its run's policy file records."""
    done, run = checkpoint["iteration"], file.parent.parent
    own = dict(checkpoint.get("actor", {}))  # earlier releases did not record the layout
    own |= {"iterations": (done, done), "origin": "checkpoint", "collapse": ""}
    for name in (POLICY_FILE, BEST_POLICY_FILE) if file.parent.name == CHECKPOINTS else ():
        with suppress(UserError):
            return read_tensors(run / name, _KIND, _VERSION)[0] | own
    if "network" not in own:
        raise UserError(
            f"{file} does not record its network's layout; it needs to lie in {CHECKPOINTS}/ of "
            f"its run, with the run's {POLICY_FILE}"
        )
    warn(f"{file} lies apart from its run's {POLICY_FILE}, so what it was trained for is unknown")
    return own | {"coverage": {}}
