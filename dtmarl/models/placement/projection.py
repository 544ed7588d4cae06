"""Between the actor's tensors and the environment's actions and feasibility projection."""

import torch
from torch import Tensor, nn

from dtmarl.env.actions import JointAction, seat_twins
from dtmarl.models.placement.features import Features
from dtmarl.models.placement.layers import one_of

_NEVER = 1e30


def hosts_from(score: Tensor, x: Features) -> Tensor:
    """The hosts that the feasibility projection opens: (N, B) of 0 and 1."""
    return open_by_score(score.detach(), x.capacity, x.devices)


def open_by_score(score: Tensor, capacity: Tensor, devices: int) -> Tensor:
    """`open_hosts` in torch."""
    seats_above = outranked_by(score).bmm(capacity[..., None])[..., 0]
    return ((score > 0) | ((seats_above < devices) & (capacity > 0))).float()


def outranked_by(value: Tensor) -> Tensor:
    """(N, B, B): 1 where the second station has the higher `value`, or is equal and comes first."""
    index = torch.arange(value.shape[1], device=value.device)
    theirs, mine = value[:, None], value[..., None]
    return ((theirs > mine) | ((theirs == mine) & (index < index[:, None]))).float()


def probabilities(choice: Tensor, x: Features) -> Tensor:
    """Chosen stations (N, S, 2, K) as one-hots (N, S, 2, B, K). Probabilities stay as they are."""
    if choice.ndim == 5:
        return choice
    empty = x.radio.new_zeros((*choice.shape[:3], *x.radio.shape[1:]))
    return empty.scatter_(3, choice[:, :, :, None], 1)


def joint_action(score: Tensor, bids: Tensor) -> JointAction:
    access_bid, twin_bid = bids.cpu().numpy().astype(float).transpose(1, 0, 3, 2)
    return JointAction(score.cpu().numpy().astype(float), access_bid, twin_bid)


def scores_for(hosts: Tensor, score: Tensor) -> Tensor:
    """Scores that open `hosts`, and if those lack the capacity, more in the order of `score`."""
    return hosts - 0.5 + 0.4 * (score.detach() / 100).tanh()


def nearest_hosts(x: Features, priority: Tensor, score: Tensor, count: int) -> Tensor:
    """`count` feasible sets of hosts (N, count, B): the actor's own, then those it likes best
    among the sets with one station opened, closed or swapped. If too few exist, its own repeats."""
    hosts, pad = hosts_from(score, x), nn.functional.pad
    if count == 1:
        return hosts[:, None]
    # [closed, opened]: how strongly the actor is against that change. Index B is no station.
    swap = torch.cat([priority[..., None] - priority[:, None], score[..., None]], 2)
    against = torch.cat([swap, pad(-score, (0, 1), value=-_NEVER)[:, None]], 1)
    seats, spare = pad(x.capacity, (0, 1)), (hosts * x.capacity).sum(1) - x.devices
    can_close = pad(hosts, (0, 1), value=1.0)
    can_open = pad((1 - hosts) * x.capacity, (0, 1), value=1.0)
    is_possible = (can_close[..., None] * can_open[:, None] > 0) & (
        seats[..., None] - seats[:, None] <= spare[:, None, None]
    )
    against = pad(torch.where(is_possible, against, _NEVER).flatten(1), (0, count), value=_NEVER)
    against, change = against.topk(count, largest=False)
    change, places = torch.where(against < _NEVER / 2, change, change[:, :1]), seats.shape[1]
    closed, opened = (one_of(each, hosts.shape[1]) for each in (change // places, change % places))
    return hosts[:, None] - closed + opened


def project(x: Features, hosts: Tensor, bids: Tensor) -> Tensor:
    """The stations (N, S, 2, K) that bids (N, S, 2, B, K) lead to in the environment."""
    chosen, seats = bids.max(3).indices, hosts * x.capacity[:, None]
    if torch.onnx.is_in_onnx_export():
        twin = seated(bids[:, :, 1].flatten(0, 1), seats.flatten(0, 1))
        return torch.stack([chosen[:, :, 0], twin.view_as(chosen[:, :, 0])], 2)
    seats = seats.long()
    twins = torch.zeros_like(seats).scatter_add_(
        2, chosen[:, :, 1], torch.ones_like(chosen[:, :, 1])
    )
    is_overbooked = (twins > seats).any(2) & (seats.sum(2) >= x.devices)
    if is_overbooked.any():
        twin_bids = bids[:, :, 1][is_overbooked].transpose(1, 2).cpu().numpy()
        found = seat_twins(twin_bids, seats[is_overbooked].cpu().numpy())
        chosen[:, :, 1][is_overbooked] = torch.from_numpy(found).to(chosen)
    return chosen


@torch.jit.script_if_tracing
def seated(bids: Tensor, seats: Tensor) -> Tensor:
    """`seat_twins` as a loop that ONNX can hold: from (N, B, K) and (N, B) to (N, K).

    Each pass fills a host or seats all who wait. Without enough seats, some stay overbooked.
    """
    station = torch.arange(bids.size(1)).unsqueeze(1)
    room = seats.unsqueeze(2)
    twin = torch.where(room > 0, bids, torch.full_like(bids, -1e30)).argmax(1)
    asked = (twin.unsqueeze(1) == station).float().sum(2, keepdim=True)
    waiting = (asked > room).float().amax(1, keepdim=True).expand_as(bids[:, :1])
    passes = 0
    while bool(waiting.sum() > 0) and passes <= bids.size(1):
        passes += 1
        offers = torch.where(room > 0, bids, torch.full_like(bids, -1e30))
        best, choice = offers.max(1, keepdim=True)
        is_asked = choice == station
        regret = (
            best
            - torch.where(is_asked, torch.full_like(bids, -1e30), offers).max(1, keepdim=True)[0]
        )
        order = regret.topk(regret.size(2), 2)[1].expand_as(bids)
        asks = is_asked.float() * waiting
        place = asks.scatter(2, order, asks.gather(2, order).cumsum(2))
        kept = asks * (place <= room).float()
        is_seated = kept.sum(1, keepdim=True)
        twin = torch.where(is_seated[:, 0] > 0, choice[:, 0], twin)
        room, waiting = room - kept.sum(2, keepdim=True), waiting - is_seated
    return twin
