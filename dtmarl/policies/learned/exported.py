"""A policy that `dtmarl export` wrote, run by ONNX Runtime. It needs no torch."""

import json
import os
from collections import Counter
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import numpy as np

from dtmarl.env.episodes import Act
from dtmarl.env.guarded import GuardedEnv
from dtmarl.env.spaces import GymSpaces, Spaces, spaces_from_text
from dtmarl.errors import UserError
from dtmarl.network.deployment import Deployment, check_capacity
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot
from dtmarl.policies.learned.agents import Team
from dtmarl.policies.learned.coverage import Fit
from dtmarl.runtime.progress import warn

METADATA_KEY = "dtmarl"
FORMAT_VERSION = 1
_OFTEN = 8  # after this many decisions at one size, a session with fixed shapes is a tenth faster


def onnx_package(name: str) -> Any:
    # ONNX Runtime sends usage data by default. The end of a call removes the variable again, so
    # each session asks for the package anew, in whichever process it is opened.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    try:
        return import_module(name)
    except ImportError:
        raise UserError(
            f"ONNX files need {name}, which comes with dtmarl's optional extra `onnx`: in a clone, "
            "pip install '.[onnx]'"
        ) from None


class Graph:
    """The file's graph, on one thread: it has many operations, and each is small."""

    def __init__(self, content: bytes, name: str) -> None:
        self._content, self._name = content, name
        self.session = self._open()
        self._inputs = {
            each.name: np.int64 if "int" in each.type else np.float64
            for each in self.session.get_inputs()
        }
        metadata = self.session.get_modelmeta().custom_metadata_map
        if METADATA_KEY not in metadata:
            raise UserError(f"{name} is an ONNX file, but `dtmarl export` did not write it")
        self.about = json.loads(metadata[METADATA_KEY])
        if (version := self.about["format_version"]) != FORMAT_VERSION:
            raise UserError(f"{name} has format {version}, but this dtmarl reads {FORMAT_VERSION}")
        self._seen = Counter[tuple[int, int]]()
        self._fixed: dict[tuple[int, int], Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Graph, (self._content, self._name)

    def decide(self, snapshot: Snapshot) -> Deployment:
        check_capacity(snapshot.capacity, snapshot.devices)
        size = snapshot.devices, snapshot.stations
        self._seen[size] += len(snapshot)
        if self._seen[size] >= _OFTEN and size not in self._fixed:
            self._fixed[size] = self._open(K=size[0], B=size[1])
        session = self._fixed.get(size, self.session)
        arrays = {"device_velocity_mps": np.zeros_like(snapshot.device_xy_m)} | snapshot.arrays()
        given = {name: np.asarray(arrays[name], kind) for name, kind in self._inputs.items()}
        found = [
            session.run(None, {name: each[n] for name, each in given.items()})
            for n in range(len(snapshot))
        ]
        return Deployment(*map(np.array, zip(*found, strict=True)))

    def _open(self, **sizes: int) -> Any:
        runtime = onnx_package("onnxruntime")
        options = runtime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        # The level above this one reorders arrays for large convolutions, which ours are not.
        options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_ENABLE_EXTENDED
        for name, size in sizes.items():
            options.add_free_dimension_override_by_name(name, size)
        try:
            return runtime.InferenceSession(self._content, options, ["CPUExecutionProvider"])
        except Exception as error:  # its exceptions have no common base
            reason = str(error).rpartition(" : ")[2]
            raise UserError(f"{self._name} is damaged, or no ONNX file: {reason}") from None


def exported_policy(content: bytes, scenario: Scenario, name: str) -> Any:
    graph = Graph(content, name)
    return ExportedAgents(graph) if "team" in graph.about else ExportedPolicy(graph, scenario, name)


def exported_team(content: bytes, name: str) -> tuple[Team, GymSpaces]:
    graph = Graph(content, name)
    if "team" not in graph.about:
        raise UserError(f"{name} decides deployments; use dtmarl.make_policy, or load its run")
    return ExportedAgents(graph).team(), spaces_from_text(graph.about["gym_spaces"])


class ExportedAgents:
    """Plain networks, from each agent's observation and mask to its action."""

    reads_observations = can_sample = True  # asked to sample, it warns and acts greedily

    def __init__(self, graph: Graph) -> None:
        self._graph, self.trained_actions = graph, graph.about["actions"]

    def team(self) -> Team:
        own = self._graph.about["team"]
        spaces, session = Spaces.parse(own["spaces"]), self._graph.session
        wanted = [each.name for each in session.get_inputs()]

        def step(seen: np.ndarray, memory: np.ndarray, rngs: Any) -> Any:
            given, allowed = {"memory": memory}, 1 - seen[:, spaces.observation_size :]
            places = zip(
                spaces.agents, spaces.observation_slices, spaces.action_slices, strict=True
            )
            for agent, observed, acted in places:
                given[f"observation/{agent.name}"] = seen[:, observed]
                if agent.is_choice.any():
                    given[f"action_mask/{agent.name}"] = allowed[:, acted][:, agent.is_choice]
            outputs = ["encoded", *["next_memory"] * bool(own["memory_size"])]
            return (*session.run(outputs, {name: given[name] for name in wanted}), memory)[:2]

        return Team(step, **own | {"spaces": spaces, "why_greedy": "an exported policy"})

    def plays_observations(self, env: GuardedEnv, sample: bool) -> bool:
        return True

    def pettingzoo_player(self, env: GuardedEnv, sample: bool = False) -> Act:
        return self.team().player(env, sample)

    def decide(self, snapshot: Snapshot) -> Deployment:
        raise UserError(
            f"this file needs the observations of {self._graph.about['team']['environment']}; "
            "name that environment to `dtmarl evaluate`, or use dtmarl.load_agents"
        )


class ExportedPolicy:
    reads_observations = False  # as for a `LearnedPolicy`

    def __init__(self, graph: Graph, scenario: Scenario, name: str) -> None:
        self._graph, about = graph, graph.about
        if other := [
            f"{key}={value} (here {getattr(scenario, key)})"
            for key, value in about["constants"].items()
            if value != getattr(scenario, key)
        ]:
            warn(
                f"{name} decides with the constants that it was exported with: {', '.join(other)}. "
                "Give that scenario, or export it again for this one"
            )
        self._fit = Fit(SimpleNamespace(**about["training"]), scenario, name)
        self.trained_actions, self._stations = about.get("actions", "bids"), about.get("stations")

    def decide(self, snapshot: Snapshot) -> Deployment:
        if self._stations not in (None, snapshot.stations):
            raise UserError(
                f"this policy tells its stations apart, so it fits only the {self._stations} "
                f"that it was trained with, not {snapshot.stations}"
            )
        self._fit.check_size(snapshot)
        return self._graph.decide(snapshot)
