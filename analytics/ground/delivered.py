"""Checks of a ground class as it was delivered: whether it holds crowns, and where it is missing."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Mask
from silvadb.analytics.classes import OVERLAP, Role
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.ground.lowest import lowest_of_cells
from silvadb.analytics.ground.seeds import planes
from silvadb.analytics.windows import near, window_highest, window_sums

RAISED_CELL_M, RAISED_M = 2, 2.0
GAP_CELL_M = 4
# A cell is in a gap if no more than this many of the 25 around it hold ground.
GAP_RADIUS, MOST_GROUND_CELLS = 2, 4
SMOOTH_M, ON_FLOOR_M = 0.35, 0.3
FEWEST_CELLS = 4
GAP_MARGIN_M = 2 * (GAP_RADIUS + 1) * GAP_CELL_M


def count_raised(box: Box, ground: Cloud) -> tuple[int, int]:
    """How many ground points stand well over the lowest of their own cell, and how many over those
    of all cells beside it too. No point of a cliff does that, since the cell above it is higher.
    """
    grid = Grid.covering(box, RAISED_CELL_M)
    cell, floor = grid.cell_of(ground.x, ground.y), np.full(grid.size, np.inf)
    np.minimum.at(floor, cell, ground.z)
    suspects = np.flatnonzero(ground.z > floor[cell] + RAISED_M)
    if not len(suspects):
        return 0, 0
    highest = window_highest(np.where(np.isinf(floor), -np.inf, floor).reshape(grid.shape), 1)
    return len(suspects), int(
        (ground.z[suspects] > highest.ravel()[cell[suspects]] + RAISED_M).sum()
    )


@dataclass(frozen=True)
class Gaps:
    """Where the ground is plain to see, but was not classified."""

    grid: Grid
    cells: Mask
    starts: Floats
    """Rows of x, y and z: points that are ground for sure, in the gaps and around them."""

    def covers(self, cloud: Cloud) -> Mask:
        return np.r_[self.cells, False][self.grid.cell_of(cloud.x, cloud.y)]


def find_gaps(
    box: Box, ground: Cloud, held: Box, chunks: Callable[[], Iterable[Cloud]]
) -> Gaps | None:
    """`ground` is as delivered, and `held` the part of the box in which gaps are wanted. `chunks`
    gives all points with their `role`, and is called only if the ground is sparse somewhere.

    The lowest returns of a gap must be smooth, which those of a closed canopy are not. And since a
    roof is smooth too, some must be delivered ground, overlap, or the last of several returns.
    """
    grid = Grid.covering(box, GAP_CELL_M)
    cell = grid.cell_of(ground.x, ground.y)
    has_ground = np.bincount(cell[cell >= 0], minlength=grid.size).reshape(grid.shape) > 0
    sparse = window_sums(has_ground.view(np.uint8), GAP_RADIUS) <= MOST_GROUND_CELLS
    if (sparse.ravel() & held.owns(*grid.cell_centres())).sum() < FEWEST_CELLS:
        return None
    lowest = lowest_of_cells(grid, (c.take(c.columns["role"] <= Role.ground) for c in chunks()))
    smooth = _smooth(lowest, grid, near(sparse, GAP_RADIUS))
    if not (smooth & sparse).any():
        return None
    sure = lowest_of_cells(grid, map(_sure_ground, chunks()))
    is_start = smooth.ravel() & (sure[:, 2] < lowest[:, 2] + ON_FLOOR_M)
    evident = smooth & sparse & near(is_start.reshape(grid.shape), GAP_RADIUS)
    if (evident.ravel() & held.grown(GAP_MARGIN_M).owns(*grid.cell_centres())).sum() < FEWEST_CELLS:
        return None
    delivered = lowest_of_cells(grid, [ground])
    starts = np.where(has_ground.reshape(-1, 1), delivered, sure)[is_start | has_ground.ravel()]
    cells = near(smooth & sparse, GAP_RADIUS + 1) & (sparse | ~has_ground)
    return Gaps(grid, cells.ravel(), starts)


def _sure_ground(cloud: Cloud) -> Cloud:
    role = cloud.columns["role"]
    passed_foliage = cloud.is_last & (cloud.return_number > 1)
    unseen = (role == Role.unclassified) & (passed_foliage | (cloud.classification == OVERLAP))
    return cloud.take(unseen | (role == Role.ground))


def _smooth(lowest: Floats, grid: Grid, wanted: Mask) -> Mask:
    """The wanted cells where the lowest points of the nine around lie on a plane."""
    index = np.where(np.isfinite(lowest[:, 2]), np.arange(grid.size), -1).reshape(grid.shape)
    nines = np.lib.stride_tricks.sliding_window_view(np.pad(index, 1, constant_values=-1), (3, 3))
    cells = wanted & (index >= 0) & (window_sums((index >= 0).view(np.uint8), 1) >= 6)
    around = nines[cells].reshape(-1, 9)
    groups = lowest[np.where(around >= 0, around, around[:, 4:5])]
    smooth = np.zeros(grid.shape, np.bool_)
    smooth[cells] = planes(groups, (around >= 0).astype(np.float64), groups[:, 4, :2])[1] < SMOOTH_M
    return smooth
