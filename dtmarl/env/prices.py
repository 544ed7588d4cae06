"""Placement by prices: each station says whether to host, and steers devices with two prices.

Rule 1 of `actions.py` settles the hosts. Each device then takes its cheapest route, through an
access station b to a host m:

    route[k,b,m] = p[b] sqrt(payload / R[k,b]) + q[m] sqrt(c payload / F[m])
                   + beta payload distance(b, m)

It keeps that access station, and rule 3 seats the twins by the routes through it. At prices of 0,
p and q are the marginal costs under an even load. docs/prices.md gives the details.

`xp` is the array library: NumPy, or torch when a policy is exported.
"""

from itertools import product
from typing import Any, Literal

import numpy as np

from dtmarl.env.actions import open_hosts, seat_twins
from dtmarl.network.batch import Floats
from dtmarl.network.deployment import Deployment
from dtmarl.network.geometry import distances_m
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import NOWHERE, Snapshot

Actions = Literal["bids", "prices", "discrete"]

HOSTING_SHARE = 0.4  # of the stations, under neutral prices
NEVER = 1e20  # a finite stand-in for infinity, which can be multiplied by 0

# Good prices lie well within these scales. With wider ones, a learner that starts with a spread of
# 1, as most libraries do, pushes its prices to a bound to be rid of its own noise, and stays there.
_RADIO_SCALE, _SERVER_SCALE = 0.4, 0.25

# The host score, radio price, server price and rebuild price. The last changes fastest.
_LEVELS = (-0.5, 0.5), (-1.0, -0.5, 0.0, 0.5, 1.0), (-0.6, 0.0, 0.6), (-0.5, 0.0, 1.0)
_GRIDS = {len(grid): grid for grid in (np.array([*product(*_LEVELS[:n])]) for n in (3, 4))}


def action_size(scenario: Scenario, actions: Actions) -> int:
    """The number of a station's values, or for "discrete" of its choices."""
    values = 4 if scenario.actions_carry_over else 3
    if actions == "discrete":
        return next(count for count, grid in _GRIDS.items() if grid.shape[1] == values)
    return values


def on_grid(choice: Any, choices: int, snapshot: Any, xp: Any = np) -> Any:
    """The values (N, B, 3 or 4) of the stations' choices (N, B).

    A faster server's host score is a little higher, so that rule 1 opens those first.
    """
    grid = xp.asarray(_GRIDS[choices], dtype=snapshot.cpu_hz.dtype)[choice]
    speed = snapshot.cpu_hz / (1 + xp.amax(snapshot.cpu_hz, 1)[:, None])
    return xp.concatenate([grid[..., :1] + 0.1 * speed[..., None], grid[..., 1:]], 2)


def nearest_choice(values: Floats, choices: int) -> Any:
    """The choices (N, B) on the grid that are closest to these values (N, B, 3 or 4)."""
    return np.abs(values[:, :, None] - _GRIDS[choices]).sum(axis=3).argmin(axis=2)


def to_deployment(scenario: Scenario, snapshot: Snapshot, values: Floats) -> Deployment:
    """The feasible deployments that the stations' finite `values` (N, B, 3 or 4) lead to."""
    hosts = open_hosts(values[..., 0], snapshot.capacity, snapshot.devices)
    seats = snapshot.capacity * hosts
    access, route = cheapest_routes(scenario, snapshot, seats > 0, values)
    return Deployment.unchecked(hosts=hosts, access=access, twin=seat_twins(-route, seats))


def cheapest_routes(
    scenario: Scenario, snapshot: Any, is_host: Any, values: Any, xp: Any = np
) -> tuple[Any, Any]:
    """Each device's access station (N, K), and its routes through it to every host (N, K, B)."""
    episodes, devices, stations = snapshot.rate_bps.shape
    prices, link = values.clip(-1, 1), link_demands(snapshot, xp)
    size = xp.sqrt(staying_bits(scenario, snapshot, xp))
    even_radio = (size * xp.amin(link, 2)).sum(1) / stations
    even_server = scenario.cycles_per_bit * size.sum(1) / (1 + (snapshot.cpu_hz * is_host).sum(1))
    # The first two terms of a route, for each root of a bit. F[m] cancels in the second.
    radio = (2 * even_radio[:, None] * xp.exp(_RADIO_SCALE * prices[..., 1]))[:, None] * link
    server = xp.where(
        is_host, 2 * even_server[:, None] * xp.exp(_SERVER_SCALE * prices[..., 2]), NEVER
    )
    xy_m = snapshot.station_xy_m
    hop = scenario.backhaul_s_per_bit_m * distances_m(xy_m, xy_m, xp)
    size = _sizes_by_host(scenario, snapshot, prices, xp)

    def routes(n: Any, k: Any, b: Any, m: Any) -> Any:
        own = (size[..., m] if scenario.actions_carry_over else size)[n, k]
        return own * (own * hop[..., m][n, b] + server[:, m][n] + radio[n, k, b][..., None])

    # A station can win only if the detour from the cheapest link costs more than its own link's
    # excess. Few pass that test, which spares most of the K x B x B routes.
    episode = xp.arange(episodes)[:, None]
    detour = xp.amax(size, 2)[..., None] * hop[episode, radio.argmin(2)]
    n, k, b = xp.where(radio - xp.amin(radio, 2)[..., None] <= detour)
    cheapest = xp.full_like(radio, NEVER)
    cheapest[n, k, b] = xp.amin(routes(n, k, b, xp.where(is_host.any(0))[0]), 1)
    access = cheapest.argmin(2)
    return access, routes(episode, xp.arange(devices)[None], access, slice(None))


def staying_bits(scenario: Scenario, snapshot: Any, xp: Any = np) -> Any:
    """The payloads (N, K) if no twin moves."""
    if not scenario.actions_carry_over:
        return snapshot.update_bits + snapshot.history_bits
    return snapshot.update_bits + xp.where(snapshot.twin_at == NOWHERE, snapshot.history_bits, 0)


def link_demands(snapshot: Any, xp: Any = np) -> Any:
    """sqrt(1 / R), (N, K, B). It is large but finite where a link is dead."""
    return 1 / xp.sqrt(snapshot.rate_bps + 1e-9)


def _sizes_by_host(scenario: Scenario, snapshot: Any, prices: Any, xp: Any) -> Any:
    """The root of the payload that counts in a route to each host: (N, K, B or 1).

    With rebuild=on_move, a move counts the share ((1 + rebuild price) / 2)^2 of its rebuild.
    """
    bits = staying_bits(scenario, snapshot, xp)[..., None]
    if not scenario.actions_carry_over:
        return xp.sqrt(bits)
    price = prices[..., 3] if prices.shape[2] > 3 else xp.zeros_like(prices[..., 0])
    twin_at = snapshot.twin_at[..., None]
    moves = (twin_at != NOWHERE) & (twin_at != xp.arange(prices.shape[1]))
    counted = snapshot.history_bits[..., None] * ((1 + price[:, None]) / 2) ** 2
    return xp.sqrt(bits + moves * counted)
