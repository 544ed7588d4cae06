"""A learned policy as the content of an ONNX file, checked against the policy itself."""

import json
from typing import Any

import numpy as np
import torch

from dtmarl import __version__
from dtmarl.env.spaces import GymSpaces, spaces_to_text
from dtmarl.errors import UserError
from dtmarl.inputs.scenarios import load_scenario
from dtmarl.models.mlp import MlpActor
from dtmarl.models.onnx import agents_graph, onnx_graph
from dtmarl.models.placement.actors.general import GeneralActor
from dtmarl.models.placement.actors.local.actor import LocalActor
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.torch_state import one_thread
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import check_feasible
from dtmarl.network.scenario import Scenario
from dtmarl.network.seeding import Stream
from dtmarl.network.simulator import Simulator
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.heuristics.simple import NearestPolicy
from dtmarl.policies.learned.exported import (
    FORMAT_VERSION,
    METADATA_KEY,
    Graph,
    exported_team,
    onnx_package,
)
from dtmarl.policies.learned.file import SavedPolicy
from dtmarl.policies.learned.player import team_of
from dtmarl.policies.learned.policy import LearnedPolicy

# The scenario's keys that each actor computes with.
_OF_ALL = (
    "rebuild", "latency_weight", "server_cost", "twin_cost", "cycles_per_bit",
    "backhaul_s_per_bit_m",
)  # fmt: skip
_OF_GENERAL = (*_OF_ALL, "slot_s", "transmit_power_dbm", "kappa_j_per_cycle_hz2")
_OF_LOCAL = (
    *_OF_GENERAL, "cpu_min_hz", "cpu_max_hz", "history_min_bits", "history_max_bits",
    "update_min_bits", "update_max_bits",
)  # fmt: skip
_TRACED_SIZE = 11, 7
_CHECKED_SIZES = (3, 2), (24, 5), (30, 9)
_CHECKED_SNAPSHOTS = 4
_CHECKED_ROWS = 101
_LEAST_AGREEMENT = 0.8  # rounding can flip a near tie, and later bidding rounds amplify that


def exported(saved: SavedPolicy, scenario: Scenario, name: str) -> tuple[bytes, float]:
    """The file's content, and the share of test choices on which it agrees with the policy."""
    actor, policy = saved.network, LearnedPolicy(saved.network, scenario)
    if not isinstance(actor, Actor) and policy.trained_actions == "bids":
        raise UserError(f"{name} is a policy of ippo on bids; train it on prices to export it")
    keys = {GeneralActor: _OF_GENERAL, LocalActor: _OF_LOCAL}.get(type(actor), _OF_ALL)
    constants = {key: getattr(scenario, key) for key in keys}
    plain = load_scenario(**constants)
    traced, *checked = _TRACED_SIZE, *_CHECKED_SIZES
    about: dict[str, Any] = {"constants": constants}
    if policy.trained_actions != "bids":
        about["actions"] = policy.trained_actions
    if isinstance(actor, MlpActor) and not actor.settings.are_alike:
        stations = about["stations"] = len(actor.settings.spaces.agents)
        traced, *checked = ((devices, stations) for devices, _ in (traced, *checked))
    with one_thread():
        traced_graph = onnx_graph(actor, scenario, _snapshots(plain, *traced))
    about["training"] = {key: value for key, value in vars(saved).items() if key != "network"}
    content = _with_metadata(traced_graph, about)

    graph = Graph(content, name)
    same: list[Floats] = []
    for size in checked:
        snapshot = _snapshots(plain, *size)
        theirs, ours = graph.decide(snapshot), policy.decide(snapshot)
        check_feasible(theirs, snapshot)
        same += [each == getattr(ours, key) for key, each in vars(theirs).items()]
    return content, _agreement(same, name)


def exported_agents(actor: MlpActor, spaces: GymSpaces, name: str) -> tuple[bytes, float]:
    """As `exported`, for plain networks that act on an environment's observations."""
    team = team_of(actor)
    kept = {key: value for key, value in vars(team).items() if key not in ("step", "why_greedy")}
    about = {"team": kept | {"spaces": team.spaces.model_dump()}, "actions": actor.settings.actions}
    with one_thread():
        graph = agents_graph(actor, spaces)
    content = _with_metadata(graph, about | {"gym_spaces": spaces_to_text(spaces)})

    rng, sizes = np.random.default_rng(0), team.spaces
    scaled = torch.from_numpy(rng.standard_normal((_CHECKED_ROWS, sizes.observation_size)))
    forbidden = rng.random((_CHECKED_ROWS, sizes.mask_size)) < 0.3
    forbidden &= ~actor.is_continuous.numpy()[: sizes.mask_size]
    rows = np.hstack([actor.standardise.denormalise(scaled).numpy(), forbidden], dtype=np.float32)
    memory = rng.uniform(-1, 1, (_CHECKED_ROWS, team.memory_size)).astype(np.float32)
    ours, theirs = (x.step(rows, memory, None) for x in (team, exported_team(content, name)[0]))
    same = [np.isclose(one, other, atol=1e-3) for one, other in zip(ours, theirs, strict=True)]
    return content, _agreement(same, name, least=0.99)


def _with_metadata(graph: bytes, about: dict[str, Any]) -> bytes:
    onnx = onnx_package("onnx")
    model, about = onnx.load_from_string(graph), {"format_version": FORMAT_VERSION} | about
    onnx.helper.set_model_props(model, {METADATA_KEY: json.dumps(about)})
    model.producer_name, model.producer_version = "dtmarl", __version__
    return model.SerializeToString()


def _agreement(same: list[Any], name: str, least: float = _LEAST_AGREEMENT) -> float:
    if (agreement := float(np.concatenate(same, axis=None).mean())) < least:
        raise UserError(
            f"the exported graph makes only {agreement:.0%} of {name}'s choices, so it was not "
            "written; try the versions of torch and onnxruntime in requirements.txt"
        )
    return agreement


def _snapshots(scenario: Scenario, devices: int, stations: int) -> Snapshot:
    """Second slots, so that twins are built and devices move."""
    resized = scenario.replace(devices=devices, stations=stations)
    simulator = Simulator.for_episodes(resized, 0, range(_CHECKED_SNAPSHOTS), Stream.VALIDATION)
    simulator.step(NearestPolicy().decide(simulator.snapshot))
    return simulator.snapshot
