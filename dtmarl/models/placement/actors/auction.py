"""Prices that keep hosts within their capacity, so that twins can swap between full ones."""

import torch
from torch import Tensor, nn

from dtmarl.models.placement.layers import descending

_FAR = 1e3  # a margin that no price reaches
_NO_HOST = 1e5  # below any bid: the second choice where there is only one station


def seat_prices(bids: Tensor, price: Tensor, capacity: Tensor, steps: int) -> Tensor:
    """Each host's price (N, B, 1), to be taken off its twin `bids` (N, B, K).

    In a step every host sets its price between the margins of the last twin that it has room for
    and of the first that it has not, but not below 0. A margin is
    a twin's bid over its best alternative at the others' last `price`.
    """
    seats = capacity.long()[..., None]
    last_in = torch.cat([(seats - 1).clamp(min=0), seats], 2)
    for _ in range(steps):
        net = bids - price
        best, second = (
            nn.functional.pad(net, (0, 0, 0, 1), value=-_NO_HOST).topk(2, 1).values.split(1, 1)
        )
        margin = (bids - torch.where(net == best, second, best)).clamp(-_FAR, _FAR)
        ranked = nn.functional.pad(descending(margin).values, (0, 1), value=-_FAR)
        price = ranked.gather(2, last_in).mean(2, keepdim=True).relu()
    return price
