"""A placement network as an ONNX graph, from one snapshot's arrays to a feasible deployment."""

import io
import warnings
from types import SimpleNamespace
from typing import Any

import torch
from torch import Tensor, nn

from dtmarl.env.prices import cheapest_routes
from dtmarl.models.placement.actors.network import Actor
from dtmarl.models.placement.features import tensors_of
from dtmarl.models.placement.projection import open_by_score, seated
from dtmarl.models.prices import prices_by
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
    given, file = tensors_of(example, "cpu"), io.BytesIO()
    target: Any = file
    with warnings.catch_warnings(), torch.no_grad():
        # The tracing exporter is deprecated, but torch's newer one takes minutes over this many
        # operations. It also warns of every constant; the caller checks the graph on other sizes.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            _Decision(actor, scenario).eval(),
            tuple(getattr(given, name)[0] for name in _INPUTS),
            target,
            input_names=list(_INPUTS),
            output_names=list(_OUTPUTS),
            dynamic_axes=_INPUTS | _OUTPUTS,
            opset_version=_OPSET,
            dynamo=False,
        )
    return file.getvalue()
