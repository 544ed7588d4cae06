"""What a station observes when it sets prices: a few ratios that follow from the snapshot.

They describe a reference deployment. Its prices are 0, and its hosts are those that hold twins now
or else those of `neutral_prices`. Each ratio is scaled to mean the same at any K and B, which lets
one policy serve all sizes. docs/prices.md lists them. `xp` is the array library, as in `prices.py`.
"""

from typing import Any

import numpy as np

from dtmarl.env.prices import HOSTING_SHARE, NEVER, link_demands, staying_bits
from dtmarl.network.geometry import distances_m
from dtmarl.network.scenario import Scenario
from dtmarl.network.snapshot import NOWHERE

SIZE = 12
BOUND = 3.0
_SHARPNESS = 8.0  # a route that is an eighth dearer gets 1 / e as much of a device
_TINY = 1e-9


def price_observations(scenario: Scenario, snapshot: Any, xp: Any = np) -> Any:
    """(N, B, SIZE), within -BOUND and BOUND. Costs are in seconds, summed over the devices."""
    _, devices, stations = snapshot.rate_bps.shape
    bits, index = staying_bits(scenario, snapshot, xp) + _TINY, xp.arange(stations)
    size, speed = xp.sqrt(bits), 1 + snapshot.cpu_hz * (snapshot.capacity > 0)
    work = size.sum(1)[:, None]
    xy_m = snapshot.station_xy_m
    hop = scenario.backhaul_s_per_bit_m * distances_m(xy_m, xy_m, xp)  # for one bit
    hosts = _neutral_hosts(speed, snapshot.capacity, devices, index)
    if scenario.actions_carry_over:
        holds = 1.0 * (snapshot.twin_at[..., None] == index)  # (N, K, B)
        held = _summed(size, holds) / work
        hosts = (held > 0) | (hosts & (held.sum(1)[:, None] == 0))

    # From each station to its nearest host, and to the nearest but for that one.
    to_hosts = xp.where(hosts[:, None], hop, NEVER)
    is_nearest = to_hosts.argmin(2)[..., None] == index
    first = xp.amin(to_hosts, 2)
    second = xp.minimum(xp.amin(xp.where(is_nearest, NEVER, to_hosts), 2), xp.amax(hop, 2))
    to_twin = first[:, None]
    if scenario.actions_carry_over:
        to_twin = xp.where(snapshot.twin_at[..., None] == NOWHERE, to_twin, holds @ hop)
    shares, radio_step, radio = _radio(size, link_demands(snapshot, xp), to_twin, xp)
    traffic = _summed(bits, shares)  # through each station

    # What each server would take and save, were it a host beside the others.
    closer = xp.where(is_nearest, second[..., None], first[..., None]) - hop  # [station, server]
    total = (hosts * speed).sum(1)[:, None]
    compute = scenario.cycles_per_bit * work**2 / total
    saving = compute * speed / total + _summed(traffic, closer * (closer > 0))
    weight, two_devices = scenario.latency_weight, 2 / devices
    host_cost = (1 - weight) * scenario.server_cost + 0.02 * weight * compute / hosts.sum(1)[
        :, None
    ]
    worth = xp.log(0.4 + weight * saving / (host_cost + _TINY))
    merit = xp.log(saving + _TINY)
    rival = xp.where(
        hosts,
        xp.amax(xp.where(hosts, -NEVER, merit), 1)[:, None],
        xp.amin(xp.where(hosts, merit, NEVER), 1)[:, None],
    )
    taken = _summed(_summed(size, shares), 1.0 * (closer >= 0)) / work
    fair = speed / (total + ~hosts * speed)
    # Where hosts lie close together, a small change of price moves many twins.
    detour = (traffic * (second - first)).sum(1)[:, None]
    server_step = xp.log((taken + two_devices) / (fair + two_devices)) * detour / (detour + compute)

    nothing = 0 * speed
    of_twins = [nothing] * 3
    if scenario.actions_carry_over:
        detours = (shares * to_twin).sum(2) - (shares @ first[..., None])[..., 0]
        of_twins = [
            2 * xp.log((held + two_devices) / (fair + two_devices)) * (held > 0),
            _summed(snapshot.history_bits, holds) / (4 * fair * bits.sum(1)[:, None]),
            4 * _summed(bits * detours, holds) / (fair * compute),
        ]
    costs = radio, compute, (traffic * first).sum(1)[:, None]
    of_network = [nothing + 0.1 * xp.log(0.5 + each / (0.2 * devices)) for each in costs]
    of_station = [
        2.0 * hosts - 1,
        xp.tanh(2.5 * worth),
        (merit - rival).clip(-1, 1),
        xp.log(speed / 1.25e10) / 2,
    ]
    values = [*of_station, 6 * radio_step, 10 * server_step, *of_twins, *of_network]
    return xp.stack(values, 2).clip(-BOUND, BOUND)


def _neutral_hosts(speed: Any, capacity: Any, devices: int, index: Any) -> Any:
    theirs, mine = speed[:, None], speed[..., None]
    is_faster = (theirs > mine) | ((theirs == mine) & (index < index[:, None]))
    is_needed = (is_faster * capacity[:, None]).sum(2) < devices
    return (is_faster.sum(2) + 0.5 < HOSTING_SHARE * speed.shape[1]) | is_needed


def _radio(size: Any, link: Any, to_twin: Any, xp: Any) -> tuple[Any, Any, Any]:
    """Spread each device over its cheapest routes, rather than send it down the one cheapest.

    Returns the shares (N, K, B) of the access stations, one Newton step (N, B) towards the radio
    prices that equal the marginal costs, and the radio latency (N, 1).
    """
    _, devices, stations = link.shape
    even = (size * xp.amin(link, 2)).sum(1)[:, None] / stations
    route = link + (size / (2 * even))[..., None] * to_twin
    shares = xp.exp((route * (-_SHARPNESS / xp.amin(route, 2))[..., None]).clip(-40, 0))
    shares = shares / shares.sum(2)[..., None]
    demand = shares * link
    load, fixed = _summed(size, demand) / even, _summed(size, demand * shares) / even
    # A device does not crowd itself, so one device's load is added to both sides.
    one_device = stations / devices
    elasticity = 0.75 * _SHARPNESS * (load - fixed) / (load + one_device)
    step = xp.log((load + one_device) / (1 + one_device)) / (1 + elasticity)
    return shares, step, (load**2).sum(1)[:, None] * even**2


def _summed(weights: Any, table: Any) -> Any:
    """The weighted sum (N, B) of a table's rows (N, X, B)."""
    return (weights[:, None] @ table)[:, 0]
