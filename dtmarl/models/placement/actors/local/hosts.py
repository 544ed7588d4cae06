"""The local actor's first half: a station decides whether to host.

In each ranking round it quotes its devices a price for their twins. They reply with their best
alternative: once among all their other stations, and once among those of a higher priority.
The second reply breaks the tie between two equally good stations.
"""

import torch
from torch import Tensor, nn

from dtmarl.models.placement.actors.local.messages import Outbox, Program
from dtmarl.models.placement.actors.local.view import REPORT, Devices, Stations
from dtmarl.models.placement.labels import Labels
from dtmarl.models.placement.layers import Mlp, channels
from dtmarl.models.placement.projection import outranked_by

_SUMMARY = 9
_HOSTING_INPUTS = 22
_NOTE = 4  # learned numbers in a message to the neighbours
_HEARD = 12
_NO_HOST = 8.0  # a device's cost if no other station hosts, above that of its best offer
_LARGEST_STATE = 20.0


class LocalHosts(nn.Module):
    """Its ranking rounds share their weights."""

    def __init__(self, width: int, rounds: int, labelled: tuple[int, int] | None) -> None:
        super().__init__()
        self.labels = Labels(width, labelled) if labelled else None
        self.rounds = rounds
        self.embed = Mlp(_SUMMARY + REPORT, width, width)
        self.speak = nn.Linear(width, 1 + _NOTE)
        self.listen = nn.Linear(_NOTE + 5, _HEARD)
        self.think = Mlp(width + _HOSTING_INPUTS + _HEARD, 2 * width, width + 1)

    def forward(self, own: Stations) -> Program[tuple[Tensor, Tensor]]:
        """Priorities and scores after each round, both (rounds, S). The last round counts."""
        demand = own.demand[:, 1]
        near = torch.exp(-own.route / 2)
        parts = [channels(torch.ones_like(near), demand, near, own.here, dim=1), own.report]
        sums = own.total(torch.cat(parts, 1))
        heard, all_demand, all_near, twins = sums[:, :4].unbind(1)
        count = heard.clamp(min=1)
        summary = {
            "clock": 2 * own.clock.clamp(max=4) - 2.5,
            "capacity": own.capacity.clamp(max=200).log1p() - 2,
            "seats for each device": (own.capacity / count).clamp(max=4).log1p(),
            "devices": heard.log1p() - 3,
            "their demand": all_demand.log1p() - 2,
            "those nearby": all_near.log1p() - 2,
            "cost of a host": own.host_cost.log1p() - 3,
            "holds twins": twins.clamp(max=1),
            "twins held": twins.log1p(),
        }
        inputs = [channels(*summary.values(), dim=1), sums[:, 4:] / count[:, None]]
        label = self.labels and self.labels.of_stations(own.identity[:, 0], own.identity[:, 1:])
        state = self.embed(torch.cat(inputs, 1), label)

        # What it could give each device that it hears: seats, and a share of the server.
        supply = channels(torch.minimum(own.capacity, heard) / count, 8 / (all_demand + 1), dim=1)
        load = torch.minimum(own.capacity, heard / 2) * all_demand / count * 0.7
        price, hosting = torch.zeros_like(load), torch.full_like(load, 0.4)
        priorities, scores = [], []
        for _ in range(self.rounds):
            message = self.speak(state)
            priority = 4 * message[:, 0]
            ours = own.on_links(channels(priority.detach(), hosting, load, price, dim=1))
            cost = own.route + demand * (demand + 2 * ours[:, 2]) + ours[:, 3]
            offer = torch.cat([ours[:, :2], cost[:, None], own.on_links(supply)], 1)
            note = torch.cat([message, hosting[:, None]], 1)
            replies, notes = yield Outbox(alternatives, offer, note)

            gains, load, price = _hosting_inputs(own, replies, cost, count, load, price, hosting)
            assert notes is not None
            around = self._heard(own, notes, message[:, 0])
            update = self.think(torch.cat([state, gains, around], 1))
            state = nn.functional.hardtanh(state + update[:, 1:], -_LARGEST_STATE, _LARGEST_STATE)
            priorities.append(priority)
            scores.append(priority + 4 * update[:, 0])
            hosting = scores[-1].detach().sigmoid()
        return torch.stack(priorities), torch.stack(scores)

    def _heard(self, own: Stations, notes: Tensor, priority: Tensor) -> Tensor:
        lead = (2 * (notes[:, 0] - priority.index_select(0, own.hop_owner))).tanh()
        near = torch.exp(-4 * own.hop_km)
        about = channels(lead, near, lead * notes[:, -1], near * notes[:, -1], dim=1)
        return own.total_heard(self.listen(torch.cat([notes[:, 1:], about], 1)).relu()) / 4


def alternatives(device: Devices, offer: Tensor) -> Tensor:
    """For each station, what the device has without it: among all others, then among those that
    rank higher. Each is a soft least cost, a number of hosts, and their seats and speed."""
    priority, hosting, cost = offer[..., 0], offer[..., 1], offer[..., 2] + device.absent
    is_there = (device.absent == 0).to(offer)
    least = cost.amin(1, keepdim=True)
    given = torch.cat([channels((least - cost).exp(), is_there, dim=2), offer[..., 3:]], 2)
    given = given * (hosting * is_there)[..., None]
    place = torch.ones_like(cost).cumsum(1)
    is_other = place[:, None] != place[..., None]
    sums = torch.stack([is_other.to(offer) @ given, outranked_by(priority) @ given], 2)
    soft_least = least[..., None] - (sums[..., 0] + torch.e**-_NO_HOST).log()
    return torch.cat([soft_least[..., None], sums[..., 1:]], 3).flatten(2)


def _hosting_inputs(
    own: Stations,
    replies: Tensor,
    cost: Tensor,
    count: Tensor,
    load: Tensor,
    price: Tensor,
    hosting: Tensor,
) -> tuple[Tensor, Tensor, Tensor]:
    """What hosting would bring (S, _HOSTING_INPUTS), and Newton's next step towards the load and
    the price of a seat that the station would then have."""
    other_cost, hosts, seats, speed = replies.reshape(-1, 2, 4).unbind(2)
    saving, demand = other_cost - cost[:, None], own.demand[:, 1:]
    drawn = saving.sigmoid()
    variance = (drawn * (1 - drawn))[:, :1]
    of_links = [
        drawn,
        nn.functional.softplus(saving),
        (1 - hosts).relu(),
        hosts,
        seats,
        speed,
        (1 - seats).relu(),
        drawn * demand,
        variance,
        variance * demand.square(),
    ]
    sums = own.total(torch.cat(of_links, 1))
    twins, saved, alone, hosts, seats, speed, short, wanted = sums[:, :16].split(2, 1)
    variance, slope = sums[:, 16], sums[:, 17]
    count, capacity = count[:, None], own.capacity[:, None]
    surplus = saved + (load.square() + price * own.capacity.clamp(max=200))[:, None]
    inputs = [
        (twins / (capacity + 0.5)).clamp(max=3) - 1,
        twins.log1p() - 2,
        2 * ((surplus + 1) / (own.host_cost[:, None] + 1)).log().clamp(-2, 2),
        alone.log1p(),
        hosts / count - 1.5,
        (3 * (seats / count - 1)).clamp(max=3),
        2 * (speed / count + 0.1).log(),
        short.log1p() - 1,
        wanted.log1p() - 1.5,
        channels(2 * hosting - 1, load.log1p() - 1.5, price.log1p(), variance.log1p() - 1, dim=1),
    ]
    load = (load + (wanted[:, 0] - load) / (1 + 2 * slope)).relu()
    price = (price + (0.5 * (twins[:, 0] - own.capacity) / (variance + 1)).clamp(-2, 2)).relu()
    return torch.cat(inputs, 1), load, price
