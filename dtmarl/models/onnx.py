"""Networks as ONNX graphs: from a snapshot to a deployment, or from observations to actions."""

import io
import warnings
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor, nn

from dtmarl.env.action_spaces import ActionSpace
from dtmarl.env.prices import cheapest_routes
from dtmarl.env.spaces import GymSpaces
from dtmarl.models.mlp import MlpActor
from dtmarl.models.on_snapshots import prices_by
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.features import tensors_of
from dtmarl.models.placement.projection import open_by_score, seated
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import Snapshot

_OPSET = 18
_INPUTS = {
    "station_xy_m": {0: "B"},
    "cpu_hz": {0: "B"},
    "capacity": {0: "B"},
    "device_xy_m": {0: "K"},
    "history_bits": {0: "K"},
    "update_bits": {0: "K"},
    "rate_bps": {0: "K", 1: "B"},
    "twin_at": {0: "K"},
    "device_velocity_mps": {0: "K"},
}
_OUTPUTS = {"hosts": {0: "B"}, "access": {0: "K"}, "twin": {0: "K"}}


class _Decision(nn.Module):
    def __init__(self, actor: Any, scenario: Scenario) -> None:
        super().__init__()
        self.actor, self.scenario = actor, scenario

    def forward(self, *arrays: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        batch = [(each.float() if each.is_floating_point() else each)[None] for each in arrays]
        snapshot = SimpleNamespace(**dict(zip(_INPUTS, batch, strict=True)))
        capacity = snapshot.capacity.float()
        if not isinstance(self.actor, Actor):
            values = prices_by(self.actor, self.scenario, snapshot, torch)
            hosts = open_by_score(values[..., 0], capacity, snapshot.rate_bps.shape[1])
            seats = hosts * capacity
            access, route = cheapest_routes(self.scenario, snapshot, seats > 0, values, torch)
            return hosts[0] > 0, access[0], seated(-route.transpose(1, 2), seats)[0]
        score, bids = self.actor.choose(self.scenario, snapshot)
        hosts = open_by_score(score, capacity, bids.shape[3])
        return hosts[0] > 0, bids[0, 0].argmax(0), seated(bids[:, 1], hosts * capacity)[0]


def onnx_graph(actor: Any, scenario: Scenario, example: Snapshot) -> bytes:
    """It is traced on `example`, but fits any K and B. Inputs that it never reads are left out."""
    given = tensors_of(example, "cpu")
    inputs = {name: getattr(given, name)[0] for name in _INPUTS}
    return _traced(_Decision(actor, scenario), inputs, list(_OUTPUTS), _INPUTS | _OUTPUTS)


class _Actions(nn.Module):
    def __init__(self, actor: MlpActor, spaces: GymSpaces) -> None:
        super().__init__()
        self.actor, shifts = actor, actor.settings.starts_in_bounds
        self.columns = {str(a): ActionSpace(own[1], shifts) for a, own in spaces.items()}
        sizes = {f"observation/{a.name}": a.observation_size for a in actor.settings.spaces.agents}
        sizes |= {f"action_mask/{a}": own.is_choice.sum() for a, own in self.columns.items()}
        self.inputs = {k: int(v) for k, v in (sizes | {"memory": actor.memory_size}).items() if v}

    def forward(self, *arrays: Tensor) -> tuple[Tensor, ...]:
        actor, agents = self.actor, len(self.columns)
        parts, masks = list(arrays[:agents]), arrays[agents : -1 if actor.memory else None]
        if masks:
            choices = torch.eye(len(actor.owner))[~actor.is_continuous.numpy()]
            parts.append((1 - torch.cat(masks, 1)) @ choices)
        row = actor.row(*parts, *arrays[-1:] if actor.memory else ())
        encoded = actor.greedy(actor(row))
        places = zip(self.columns.values(), actor.settings.spaces.action_slices, strict=True)
        actions = [x for own, place in places for x in own.leaf_values(encoded[:, place], torch)]
        return (*actions, encoded, *[actor.remember(row)] * bool(actor.memory))


def agents_graph(actor: MlpActor, spaces: GymSpaces) -> bytes:
    """For any number N of rows. docs/export.md names its inputs and outputs."""
    graph = _Actions(actor, spaces)
    outputs = [
        "/".join(map(str, ("action", agent, *leaf.path)))
        for agent, own in graph.columns.items()
        for leaf in own.leaves
    ]
    outputs += ["encoded", *["next_memory"] * bool(actor.memory)]
    inputs = {name: torch.ones(2, size) for name, size in graph.inputs.items()}
    return _traced(graph, inputs, outputs, {name: {0: "N"} for name in (*inputs, *outputs)})


def _traced(graph: nn.Module, inputs: dict[str, Tensor], outputs: list[str], axes: Any) -> bytes:
    file: Any = io.BytesIO()
    with warnings.catch_warnings(), torch.no_grad():
        # The tracing exporter is deprecated, but torch's newer one takes minutes over this many
        # operations. It also warns of every constant; the caller checks the graph on other sizes.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            graph.eval(),
            tuple(inputs.values()),
            file,
            input_names=list(inputs),
            output_names=outputs,
            dynamic_axes=axes,
            opset_version=_OPSET,
            dynamo=False,
        )
    return file.getvalue()
