"""Random waypoint movement."""

import numpy as np

from dtmarl.network.batch import Floats


def move(
    xy_m: Floats, waypoint_xy_m: Floats, step_m: Floats, next_waypoint_xy_m: Floats
) -> tuple[Floats, Floats]:
    """Walk `step_m` (N, K) towards the waypoints (N, K, 2): the new positions and waypoints.

    A device that arrives stays for the rest of the slot, then heads for its next waypoint.
    """
    to_go_m = waypoint_xy_m - xy_m
    left_m = np.hypot(to_go_m[..., 0], to_go_m[..., 1])
    arrived = left_m <= step_m
    fraction = np.divide(step_m, left_m, out=np.ones_like(left_m), where=~arrived)
    return (
        xy_m + fraction[..., None] * to_go_m,
        np.where(arrived[..., None], next_waypoint_xy_m, waypoint_xy_m),
    )
