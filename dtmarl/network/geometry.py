"""Distances in the plane."""

from typing import Any

import numpy as np

from dtmarl.network.batch import Floats


def distances_m(from_xy_m: Floats, to_xy_m: Floats, xp: Any = np) -> Floats:
    """From each of (N, I, 2) points to each of (N, J, 2): (N, I, J). `xp` may be torch."""
    dx = from_xy_m[:, :, None, 0] - to_xy_m[:, None, :, 0]
    dy = from_xy_m[:, :, None, 1] - to_xy_m[:, None, :, 1]
    return xp.sqrt(dx * dx + dy * dy)
