"""The highest point of each cell of each region, found without sorting the points into cells."""

from __future__ import annotations

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Ints
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid
from silvadb.analytics.metrics.distribution import Distribution
from silvadb.analytics.metrics.points import Points


def summits(points: Points, cell_m: float, above_mm: int) -> Points:
    """With the columns x and y; `count`, of the cell's points above that height; and `depth_mm`,
    the sum of their depths under the highest."""
    cloud = points.cloud
    cells: Ints = np.empty(0, np.int64)
    if len(cloud):
        grid = Grid.holding(cloud.x, cloud.y, cell_m)
        cells = grid.cell_of(cloud.x, cloud.y)
        if grid.size > 4 * len(cloud) + 1_000_000:
            cells = np.unique_inverse(cells)[1]
    slots = np.full(cells.max(initial=0) + 1, -1)
    found = _summits(cells, points.index, points.height_mm, points.heights.starts, above_mm, slots)
    at, count, depth_mm = found[::-1].T
    index = points.index[at]
    own = Cloud.of(x=cloud.x[index], y=cloud.y[index], count=count, depth_mm=depth_mm)
    heights = Distribution(points.group[at], points.height_mm[at], points.heights.groups, 1000)
    return Points(own, np.arange(len(at)), heights)


@njit("i8[:, ::1](i8[::1], i8[::1], i8[::1], i8[::1], i8, i8[::1])", cache=True, nogil=True)
def _summits(cells: Ints, index: Ints, height: Ints, starts: Ints, above: int, slots: Ints) -> Ints:
    """From the last point to the first, so that each cell's highest comes before its others."""
    found, used = np.empty((len(index), 3), np.int64), 0
    for group in range(len(starts) - 2, -1, -1):
        first = used
        for at in range(starts[group + 1] - 1, starts[group] - 1, -1):
            cell = cells[index[at]]
            if slots[cell] < first:
                slots[cell], found[used, 0], found[used, 1], found[used, 2] = used, at, 0, 0
                used += 1
            if height[at] > above:
                slot = slots[cell]
                found[slot, 1] += 1
                found[slot, 2] += height[found[slot, 0]] - height[at]
    return found[:used]
