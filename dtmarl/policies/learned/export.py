"""A learned policy as the content of an ONNX file, checked against the policy itself."""

import json
from typing import Any

import numpy as np

from dtmarl import __version__
from dtmarl.errors import UserError
from dtmarl.inputs.scenarios import load_scenario
from dtmarl.models.mlp import MlpActor
from dtmarl.models.onnx import onnx_graph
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
from dtmarl.policies.learned.exported import FORMAT_VERSION, METADATA_KEY, Graph, onnx_package
from dtmarl.policies.learned.file import SavedPolicy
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
_LEAST_AGREEMENT = 0.8  # rounding can turn a close call, and a chaotic network many


def exported(saved: SavedPolicy, scenario: Scenario, name: str) -> tuple[bytes, float]:
    """The file's content, and the share of a few decisions' choices that are the policy's own."""
    onnx, actor = onnx_package("onnx"), saved.network
    onnx_package("onnxruntime")
    policy = LearnedPolicy(actor, scenario)
    if not isinstance(actor, Actor) and (
        policy.trained_actions == "bids" or policy.reads_observations
    ):
        raise UserError(
            f"{name} is a plain network, which fits only the spaces that it was trained on; "
            "export takes a policy of model=shared, model=local or env.actions=prices"
        )
    keys = {GeneralActor: _OF_GENERAL, LocalActor: _OF_LOCAL}.get(type(actor), _OF_ALL)
    constants = {key: getattr(scenario, key) for key in keys}
    plain = load_scenario(**constants)
    traced, *checked = _TRACED_SIZE, *_CHECKED_SIZES
    about: dict[str, Any] = {"format_version": FORMAT_VERSION, "constants": constants}
    if policy.trained_actions != "bids":
        about["actions"] = policy.trained_actions
    if isinstance(actor, MlpActor) and not actor.settings.are_alike:
        stations = about["stations"] = len(actor.settings.spaces.agents)
        traced, *checked = ((devices, stations) for devices, _ in (traced, *checked))
    with one_thread():
        model = onnx.load_from_string(onnx_graph(actor, scenario, _snapshots(plain, *traced)))
    about["training"] = {key: value for key, value in vars(saved).items() if key != "network"}
    onnx.helper.set_model_props(model, {METADATA_KEY: json.dumps(about)})
    model.producer_name, model.producer_version = "dtmarl", __version__
    content = model.SerializeToString()

    graph = Graph(content, name)
    same: list[Floats] = []
    for size in checked:
        snapshot = _snapshots(plain, *size)
        theirs, ours = graph.decide(snapshot), policy.decide(snapshot)
        check_feasible(theirs, snapshot)
        same += [each == getattr(ours, key) for key, each in vars(theirs).items()]
    if (agreement := float(np.concatenate(same, axis=None).mean())) < _LEAST_AGREEMENT:
        raise UserError(
            f"the exported graph makes only {agreement:.0%} of {name}'s choices, so it was not "
            "written; try the versions of torch and onnxruntime in requirements.txt"
        )
    return content, agreement


def _snapshots(scenario: Scenario, devices: int, stations: int) -> Snapshot:
    """Second slots, so that twins are built and devices move."""
    resized = scenario.replace(devices=devices, stations=stations)
    simulator = Simulator.for_episodes(resized, 0, range(_CHECKED_SNAPSHOTS), Stream.VALIDATION)
    simulator.step(NearestPolicy().decide(simulator.snapshot))
    return simulator.snapshot
