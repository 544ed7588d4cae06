"""The actor's first half: each station scores whether to host."""

import torch
from torch import Tensor, nn

from dtmarl.models.placement.features import Features, GeneralFeatures
from dtmarl.models.placement.labels import Labels
from dtmarl.models.placement.layers import Mlp, channels, log_count
from dtmarl.models.placement.projection import outranked_by

_SHARPNESS = (1.0, 4.0)  # of the soft shares by which a station counts the devices it hears
_TWIN_INPUTS = 6
_SUMMARY = 11 + _TWIN_INPUTS
_RANK_INPUTS = 5
_NEIGHBOUR_INPUTS = 5
_ABSOLUTE = 6
_RANKS = 3
_SELF_LOGIT = -20.723266  # log(1e-9): a station attends to itself only if it is alone
_REACH_KM = 0.08  # the scale on which a nearer host outweighs a farther one


class HostNetwork(nn.Module):
    """Ranking rounds: stations score themselves, and then see what the others' scores imply.

    A station has a priority (which of us is the better host?) and a score (is one more host worth
    it, once all who rank higher are open?). With scores alone, two equally good stations would
    both open, or neither.
    """

    def __init__(
        self, width: int, rounds: int, general: bool, labelled: tuple[int, int] | None = None
    ) -> None:
        super().__init__()
        self.labels = Labels(width, labelled) if labelled else None
        self.general = general
        summary = _SUMMARY + general * _ABSOLUTE
        of_rank = _RANK_INPUTS + general * _RANKS
        self.embed = Mlp(summary, width, width)
        self.priority = nn.ModuleList(nn.Linear(width, 1) for _ in range(rounds))
        self.offset = nn.ModuleList(Mlp(width + of_rank, width, 1) for _ in range(rounds))
        self.update = nn.ModuleList(
            Mlp(3 * width + of_rank + _NEIGHBOUR_INPUTS, 2 * width, width)
            for _ in range(rounds - 1)
        )

    def forward(self, x: Features) -> tuple[Tensor, Tensor]:
        """Priorities and scores after each round, both (rounds, N, B). The last round counts."""
        summary, traffic, demand = _summary(x)
        if self.general:
            summary = torch.cat([summary, _absolute(x)], 2)
        state = self.embed(summary, self.labels(x)[1] if self.labels else None)
        itself = torch.eye(state.shape[1], dtype=state.dtype, device=state.device)
        nearness = torch.exp(-x.hop_km.clamp(max=2) / _REACH_KM)
        attention = torch.softmax(_SELF_LOGIT * itself - x.hop_km / (2 * _REACH_KM), 2)
        priorities, scores = [], []
        for index, (rank, offset) in enumerate(zip(self.priority, self.offset, strict=True)):
            priority = 4 * rank(state)[..., 0]
            of_rank = _rank_inputs(x, priority, demand, self.general)
            score = priority + 4 * offset(torch.cat([state, of_rank], 2))[..., 0]
            priorities.append(priority)
            scores.append(score)
            if index < len(self.update):
                hosting = torch.sigmoid(score)
                around = _neighbour_inputs(x, hosting, traffic, demand, nearness, itself)
                mean = state.mean(1, keepdim=True).expand_as(state)
                inputs = [state, attention.bmm(state), mean, of_rank, around]
                state = state + self.update[index](torch.cat(inputs, 2))
        return torch.stack(priorities), torch.stack(scores)


def _summary(x: Features) -> tuple[Tensor, Tensor, Tensor]:
    """What a station knows alone (N, B, _SUMMARY), the backhaul cost per km of the devices it
    hears best (N, B), and the compute load that all twins would put on it (N, B)."""
    stations = x.speed.shape[1]
    loose, tight = (torch.softmax(-sharpness * x.radio, 1) for sharpness in _SHARPNESS)
    steady = x.update_backhaul_per_km
    traffic = (0.5 * (loose + tight) * steady).sum(2)
    demand = x.update_compute.sum(2) + 1e-6
    total_traffic = traffic.sum(1, keepdim=True) + 1e-6
    hop_to_traffic_km = x.hop_km.bmm(traffic[..., None])[..., 0] / total_traffic
    inputs = {
        "speed": 2 * (x.speed - 1),
        "speed below the fastest": 4 * (x.speed - x.speed.amax(1, keepdim=True)),
        "radio load, loosely shared": (loose * x.radio).sum(2).log1p(),
        "radio load, tightly shared": (tight * x.radio).sum(2).log1p(),
        "own traffic": traffic.log1p(),
        "distance to all traffic": 4 * hop_to_traffic_km.clamp(max=0.8),
        "capacity against a fair share": (x.capacity * stations / x.devices).log1p(),
        "capacity": x.capacity.log1p() - 2,
        "compute load of a fair share": (demand / stations).log1p(),
        "cost of a host": x.host_cost.log1p() - 3,
        "cost of backhaul": x.backhaul_per_km.mean(2).log1p(),
    }
    return torch.cat([channels(*inputs.values(), dim=2), _twin_inputs(x)], 2), traffic, demand


def _twin_inputs(x: Features) -> Tensor:
    """About the twins that need no rebuild if they stay at a station: (N, B, _TWIN_INPUTS)."""
    if not x.carries_over:
        return x.speed.new_zeros((*x.speed.shape, _TWIN_INPUTS))
    twins = x.here.sum(2)
    per_twin = x.here / twins.clamp(min=1)[..., None]
    inputs = {
        "holds twins": twins.clamp(max=1),
        "twins held": twins.log1p(),
        "share of twins that are built": twins.sum(1, keepdim=True) / x.devices,
        "their radio demand": (x.here * x.radio.amin(1, keepdim=True)).sum(2).log1p(),
        "their payload": (x.here * x.size).sum(2).log1p(),
        "their devices' distance": 4 * (per_twin * x.distance_km).sum(2).clamp(max=2),
    }
    return channels(*inputs.values(), dim=2)


def _absolute(x: Features) -> Tensor:
    """What an objective of unknown form may depend on besides: (N, B, _ABSOLUTE)."""
    assert isinstance(x, GeneralFeatures)
    best_link_s = x.radio.amin(1).square() * x.seconds[:, 0] + 1e-6
    inputs = {
        "clock": 2 * (x.clock - 1.25),
        "all clocks": 2 * (x.clock.mean(1, keepdim=True) - 1.25),
        "typical latency": 2 * (x.seconds[:, 0] / 0.05).log().clamp(-3, 3),
        "mean payload": 4 * x.log_payload.exp().mean(2).log(),
        "weakest link": (best_link_s.amax(1, keepdim=True) / 0.1).log().clamp(-3, 3),
        "twins held": x.was_here.sum(2).log1p(),
    }
    return channels(*inputs.values(), dim=2)


def _rank_inputs(x: Features, priority: Tensor, demand: Tensor, general: bool) -> Tensor:
    """What the stations of higher priority could do without this one: (N, B, _RANK_INPUTS)."""
    above = outranked_by(priority)
    speed, seats = above.bmm(torch.stack([x.speed, x.capacity], 2)).unbind(2)
    inputs = {
        "load it would take off them": _load_saved(x, speed, demand),
        "they lack seats": (seats < x.devices).float(),
        "their spare seats, per device": (2 * (seats / x.devices - 1)).clamp(max=2),
        "the same, in hosts": ((seats - x.devices) / x.capacity.clamp(min=1)).clamp(-2, 2),
        "its rank, as a share": above.mean(2),
    }
    if general:
        assert isinstance(x, GeneralFeatures)
        hosts = above.sum(2) + 1
        clock = (above @ x.clock[..., None])[..., 0]
        inputs |= {
            "its rank": log_count(hosts),
            "twins for each host": 2 * (x.devices / hosts / 6).log(),
            "their clocks, per device": 2 * (5 * (clock + 0.1) / x.devices).log().clamp(-2, 2),
        }
    return channels(*inputs.values(), dim=2)


def _neighbour_inputs(
    x: Features, hosting: Tensor, traffic: Tensor, demand: Tensor, nearness: Tensor, itself: Tensor
) -> Tensor:
    """(N, B, _NEIGHBOUR_INPUTS): what the others' provisional `hosting` (N, B) leaves to each."""
    speed, seats = hosting * x.speed, hosting * x.capacity
    # [j, b]: the distance from station j to a nearby host, were b closed.
    # Taking one dominant term back out of a sum needs double precision.
    weight = (hosting[:, None] * nearness).double()
    without_km = ((_of_others(weight * x.hop_km) + 1e-12) / (_of_others(weight) + 1e-12)).float()
    saved = (traffic[..., None] * (without_km - x.hop_km).relu()).sum(1)
    return channels(
        hosting,
        _load_saved(x, _of_others(speed), demand),
        (2 * (_of_others(seats) / x.devices - 1)).clamp(max=2),
        (8 * saved / (x.host_cost + 1)).log1p(),
        4 * (without_km * itself).sum(2).clamp(max=1),
        dim=2,
    )


def _load_saved(x: Features, other_speed: Tensor, demand: Tensor) -> Tensor:
    """On a log scale, the load a station would take off `other_speed`, against a host's cost."""
    share = x.speed / (other_speed + x.speed)
    saved = demand.square() * share * x.speed / (other_speed + 0.01)
    return 2 * ((saved + 0.1) / (x.host_cost + 0.1)).log().clamp(-2, 2)


def _of_others(values: Tensor) -> Tensor:
    """For each entry of the last axis, the sum of all the others."""
    return values.sum(-1, keepdim=True) - values
