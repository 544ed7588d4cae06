"""The local actor's second half: a station bids for its devices and their twins.

It is the shared actor's best-response iteration, by message passing. A bidding round has two
exchanges. Devices answer the bids with their likely choices, from which a station knows its load.
They then answer its marginal costs with how far each lies above their best.
"""

import torch
from torch import Tensor, nn

from dtmarl.env.neighbourhood import LARGEST_BID
from dtmarl.models.placement.actors.bids import MAX_EXCESS
from dtmarl.models.placement.actors.local.messages import Outbox, Program
from dtmarl.models.placement.actors.local.view import REPORT, Devices, Stations
from dtmarl.models.placement.labels import Labels
from dtmarl.models.placement.layers import Mlp, channels, log_count

_CLOSED = 0.6 * LARGEST_BID  # taken off the twin bids of a station that does not host
_OPEN_BID = 0.25 * LARGEST_BID
_DYNAMIC = 6
_STATION = 10
_LATENCIES = 4
_URGENCY_WIDTH = 16
_LARGEST_STATE = 20.0
_PER_JOULE = 3.0  # in units of cost, if `per_joule` is 1


class LocalBids(nn.Module):
    """Bidding rounds that share their weights. A (L, 2) array holds access, then the twin.

    If `general`, it also learns how much each device's latency counts, from that latency and the
    largest that it has heard of.
    """

    def __init__(self, width: int, general: bool, labelled: tuple[int, int] | None) -> None:
        super().__init__()
        self.labels = Labels(width + _URGENCY_WIDTH, labelled) if labelled else None
        self.general = general
        self.embed = nn.Linear(REPORT + 1, width)
        self.first = nn.Linear(REPORT + 1, 2)
        self.extra_cost = nn.Linear(width, 2)
        self.station = Mlp((1 + general) * width + _STATION, 2 * width, width + 2)
        self.pair = nn.Linear(width + _DYNAMIC + general * _LATENCIES, width, bias=False)
        self.bid = nn.Linear(width, 2)
        self.memory = nn.Parameter(torch.full((2,), 1.4))  # a logit: the share that is kept
        self.response = nn.Parameter(torch.full((2,), -0.15))
        if general:
            self.urgency = Mlp(6, _URGENCY_WIDTH, 1)
            self.per_joule = nn.Parameter(torch.zeros(()))

    def forward(self, own: Stations, hosts: Tensor, rounds: int) -> Program[Tensor]:
        """Bids (L, 2), given which stations host (S,)."""
        is_host = own.on_links(hosts)[:, None]
        static = torch.cat([own.report, is_host], 1)
        embedded, urgency_label = self.embed(static), None
        if self.labels:
            sender, identity = own.sender, own.on_links(own.identity)
            label = self.labels.of_devices(sender[:, 0], sender[:, 1:3], sender[:, 3:])
            urgency_label = label[:, -_URGENCY_WIDTH:]
            label = label + self.labels.of_stations(identity[:, 0], identity[:, 1:])
            embedded = embedded + label[:, :-_URGENCY_WIDTH]
        pair, bids = embedded.relu(), 4 * self.first(static)
        closed = nn.functional.pad(_CLOSED * (1 - is_host), (1, 0))
        fixed_cost = 4 * self.extra_cost(pair) + closed
        if self.general:
            fixed_cost = fixed_cost + _PER_JOULE * self.per_joule * own.energy_j
        server = channels(hosts, 2 * own.clock.clamp(max=4) - 2.5, dim=1)
        state = hosts.new_zeros((hosts.shape[0], pair.shape[1]))
        price, memory = torch.zeros_like(hosts), self.memory.sigmoid()
        log_weight, largest_s = torch.zeros_like(is_host), torch.zeros_like(own.route)
        offered = bids - closed
        for _ in range(rounds):
            replies, _ = yield Outbox(choices, offered)
            choice, backhaul, size = replies.split(2, 1)
            demand = own.demand * size
            mine, weight = choice * demand, log_weight.exp()
            sums = own.total(torch.cat([mine, mine * weight, choice, choice * (1 - choice)], 1))
            load, _, count, variance = sums.split(2, 1)
            all_load, all_weighted = own.on_links(sums[:, :4]).split(2, 1)
            waiting = demand * (demand + all_load - mine)
            delays_others = demand * (all_weighted - mine * weight)
            quote = [fixed_cost + weight * (waiting + backhaul) + delays_others, choice]
            if self.general:
                quote += [waiting, backhaul[:, :1], largest_s[:, None]]
            replies, _ = yield Outbox(comparisons, torch.cat(quote, 1))

            excess = nn.functional.hardtanh(replies[:, :2], -0.5, MAX_EXCESS)
            seen = [pair, choice, excess.log1p(), excess.clamp(max=1)]
            overflow = count[:, 1] - own.capacity
            newton_step = 0.7 * overflow / (variance[:, 1].detach() + 0.5)
            price = (price + newton_step.clamp(-3, 3)).relu()
            about = [state, load.log1p(), variance.log1p(), log_count(count), server]
            about.append(channels(overflow.clamp(-3, 3), price.log1p(), dim=1))
            if self.general:
                latency_s = (replies[:, 2:5] * own.seconds[:, None]).clamp(min=1e-4)
                largest_s = torch.maximum(latency_s[:, 2], 0.9 * replies[:, 5]).detach()
                largest_s = own.on_links(own.largest(largest_s))
                absolute = 2 * nn.functional.hardtanh(4 * latency_s, 0.1, 10).log()
                relative = (3 * latency_s / largest_s[:, None] - 3).clamp(max=2)
                seen += [absolute[:, :2], relative[:, :2]]
                urgent = [absolute[:, 2:], relative[:, 2:], log_weight, own.report[:, 1:4]]
                change = self.urgency(torch.cat(urgent, 1), urgency_label)
                log_weight = (log_weight + change).clamp(-3, 3)
                about.append(own.total(pair * choice.sum(1, keepdim=True)) / 8)
            update = self.station(torch.cat(about, 1))
            state = nn.functional.hardtanh(update[:, 2:], -_LARGEST_STATE, _LARGEST_STATE)
            ours = own.on_links(torch.cat([state, update[:, :2], price[:, None]], 1))
            pair = self.pair(torch.cat(seen, 1)) + embedded + ours[:, :-3]
            pair = nn.functional.hardtanh(pair, 0, _LARGEST_STATE)
            bids = memory * bids + 4 * (self.bid(pair) + ours[:, -3:-1] + self.response * excess)
            net = bids - nn.functional.pad(ours[:, -1:], (1, 0))
            offered = nn.functional.hardtanh(net, -_OPEN_BID, _OPEN_BID) - closed
        return offered


def choices(device: Devices, bids: Tensor) -> Tensor:
    """For each station, as access and as host: the chance of choosing it, the backhaul cost to the
    route's likely other end, and the factor on the device's demand."""
    choice = (bids - device.absent[..., None]).softmax(1)
    access, twin = choice.unbind(2)
    as_access = (device.backhaul * twin[:, None]).sum(2)
    as_host = (device.backhaul * access[..., None]).sum(1)
    size = (twin * device.kept).sum(1, keepdim=True)  # a twin that stays sends less
    return torch.cat([choice, channels(as_access, as_host, size, torch.ones_like(size), dim=2)], 2)


def comparisons(device: Devices, quote: Tensor) -> Tensor:
    """How far each station's marginal costs lie above the best.

    If the quote holds delays too: the device's latency with that station as access and as host,
    its likely latency, and the largest that any of its stations has heard of.
    """
    added, choice = quote[..., :2], quote[..., 2:4]
    airtime = (choice[..., 0] * added[..., 0]).sum(1, keepdim=True).detach().clamp(0, 100)
    added = added + nn.functional.pad((airtime * device.kept)[..., None], (1, 0))
    excess = added - (added + device.absent[..., None]).amin(1, keepdim=True)
    if quote.shape[2] == 4:
        return excess
    delay = quote[..., 4:6] + nn.functional.pad(quote[..., 6:7], (0, 1))
    usual = (choice * delay).sum(1, keepdim=True)
    largest_s = (quote[..., 7] - device.absent).amax(1, keepdim=True)
    overall = channels(usual.sum(2), largest_s, dim=2).expand_as(excess)
    return torch.cat([excess, delay + usual.flip(2), overall], 2)
