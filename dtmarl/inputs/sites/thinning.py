"""Fewer stations than rows: one for each site, and a sample that covers the area.

Both return their stations in order of position, so that the order of a file's rows changes nothing.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dtmarl.inputs.plane import in_space_m
from dtmarl.inputs.sites.table import Sites
from dtmarl.network.batch import Floats

_ROUNDING_M = 1e-6
_BATCH = 4096
_NEIGHBOURS = 12


def merge(sites: Sites, within_m: float) -> Sites:
    """One station for each site, with the largest of its rows' quantities.

    The position with the most rows becomes a station, and takes in all rows within `within_m`
    that are still free; and so on. Rows never join through one another, so a dense city does not
    become one station: each row is within `within_m` of its station, and no two stations are.
    """
    sites = _by_position(sites)
    starts = np.flatnonzero(np.r_[True, np.diff(sites.points, axis=0).any(axis=1)])
    counts = np.diff(starts, append=len(sites.points))
    points_m = in_space_m(sites.points[starts], sites.in_degrees)
    owners = _owners(points_m, np.argsort(-counts, kind="stable"), within_m + _ROUNDING_M)
    kept, station_of = np.unique(owners, return_inverse=True)
    quantities = {key: np.zeros(len(kept)) for key in sites.quantities}
    for key, largest in quantities.items():
        np.maximum.at(largest, station_of.repeat(counts), sites.quantities[key])
    return replace(sites.take(starts[kept]), quantities=quantities)


def sample(sites: Sites, count: int) -> Sites:
    """Farthest-point sampling: from the most central station, add the one farthest from the rest.

    No station is then farther from the sample than twice what the best choice would achieve.
    """
    sites = _by_position(sites)
    # To the millimetre, so that ties on a grid do not hang on the last bit of a sine.
    points_m = in_space_m(sites.points, sites.in_degrees).round(3)
    # In order along the longest side, only a slice can come closer to each new station.
    longest = int(np.ptp(points_m, axis=0).argmax())
    order = np.argsort(points_m[:, longest], kind="stable")
    axes_m = np.ascontiguousarray(points_m[order].T)
    middle_m = (axes_m.min(axis=1) + axes_m.max(axis=1)) / 2
    latest = int(np.square(axes_m - middle_m[:, None]).sum(axis=0).argmin())
    gaps_m2, chosen = np.full(len(order), np.inf), []
    for _ in range(count):
        chosen.append(latest)
        at_m, reach_m = axes_m[longest, latest], np.sqrt(gaps_m2[latest])
        near = slice(*np.searchsorted(axes_m[longest], [at_m - reach_m, at_m + reach_m]))
        away_m2 = sum(np.square(axis_m[near] - axis_m[latest]) for axis_m in axes_m)
        gaps_m2[near] = np.minimum(gaps_m2[near], away_m2)
        gaps_m2[latest] = -1  # below even another row at the same position
        latest = int(gaps_m2.argmax())
    return sites.take(np.sort(order[chosen]))


def _by_position(sites: Sites) -> Sites:
    quantities = [sites.quantities[key] for key in sorted(sites.quantities)]
    return sites.take(np.lexsort([*quantities, *sites.points.T[::-1]]))


def _owners(points_m: Floats, order: NDArray[np.intp], within_m: float) -> NDArray[np.intp]:
    """For each point, the first in `order` that was still free and has it within reach."""
    from scipy.spatial import KDTree  # slow to import, and needed only here

    tree, count = KDTree(points_m, balanced_tree=False), len(points_m)
    owners = np.full(count + 1, -1)  # the tree gives `count` for "no further neighbour"
    for start in range(0, count, _BATCH):
        batch = order[start : start + _BATCH]
        batch = batch[owners[batch] < 0]
        nearest = tree.query(points_m[batch], _NEIGHBOURS, distance_upper_bound=within_m)[1]
        is_alone = nearest[:, 1] == count
        owners[batch[is_alone]] = batch[is_alone]
        for point, near in zip(batch[~is_alone].tolist(), nearest[~is_alone], strict=True):
            if owners[point] < 0:
                if near[-1] < count:
                    near = np.array(tree.query_ball_point(points_m[point], within_m))
                owners[near[owners[near] < 0]] = point
    return owners[:-1]
