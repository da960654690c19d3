"""Finds isolated points far above the canopy or below the ground.

Only the extremes of a neighbourhood can be noise. Stems, and anything else between the ground and
the canopy, are never touched however sparse they are.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view

from silvadb.analytics.arrays import READ_FLOATS, Bytes, Floats, Ints
from silvadb.analytics.cloud import HIGH_NOISE, LOW_NOISE, Cloud
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.inlining import inlined

CELL_M = 4.0
RING = 2  # a cell is judged by the cells up to this many steps away
NOISE_MARGIN_M = (RING + 1) * CELL_M
LARGEST_GROUP = 8  # more points than this beyond a gap are a thing, not noise
FEWEST_POINTS = 30  # a neighbourhood with fewer is no evidence
# The sparser the cloud, the wider the gaps that a real tree leaves between its points.
GAP_IN_SPACINGS = 28.0
NARROWEST_GAP_M = 6.0
TALLEST_TREE_M = 130.0
PIT_DEPTH_M = 2.0
SMOOTH_M = 0.6


@dataclass(frozen=True)
class Noise:
    """For each cell, the elevations beyond which a point is noise."""

    grid: Grid
    floor: Floats
    ceiling: Floats

    def classes(self, cloud: Cloud) -> Bytes:
        """7 for low noise, 18 for high noise and 0 for any other point."""
        classes = np.zeros(len(cloud.z), np.uint8)
        suspects = np.flatnonzero((cloud.z < self.floor.max()) | (cloud.z > self.ceiling.min()))
        cell, z = self.grid.cell_of(cloud.x[suspects], cloud.y[suspects]), cloud.z[suspects]
        classes[suspects[(cell >= 0) & (z < self.floor[cell])]] = LOW_NOISE
        classes[suspects[(cell >= 0) & (z > self.ceiling[cell])]] = HIGH_NOISE
        return classes


def find_noise(box: Box, chunks: Iterable[Cloud]) -> Noise:
    """The answer for a point depends only on the points within NOISE_MARGIN_M of it."""
    grid = Grid.covering(box, CELL_M)
    counts = np.zeros(grid.size, np.int64)
    # Each cell's highest z, and highest -z, in falling order.
    tops, bottoms = np.full((2, grid.size, LARGEST_GROUP + 1), -np.inf)
    for chunk in chunks:
        cell = grid.cell_of(chunk.x, chunk.y)
        _keep_extremes(cell, np.ascontiguousarray(chunk.z, float), counts, tops, bottoms)
    floor = -_limits(bottoms, counts, grid.columns)
    ceiling = _limits(tops, counts, grid.columns)
    if counts.sum() >= FEWEST_POINTS:
        lowest = np.where(counts > 0, -bottoms[:, 0], np.nan).reshape(grid.shape)
        around = sliding_window_view(
            np.pad(lowest, RING, constant_values=np.nan), (2 * RING + 1, 2 * RING + 1)
        )
        floor = np.maximum(floor, _under_smooth_ground(around, -bottoms, counts))
        ceiling = np.minimum(ceiling, _over_any_tree(around, tops[:, 0]))
    return Noise(grid, floor, ceiling)


def _over_any_tree(around: Floats, highest: Floats) -> Floats:
    """Clouds and haze, which come in any number. The third highest floor nearby spares cliffs."""
    limits = np.full(len(highest), np.inf)
    cells = np.flatnonzero(highest - around[:, :, RING, RING].ravel() > TALLEST_TREE_M)
    floors = around[np.divmod(cells, around.shape[1])].reshape(-1, (2 * RING + 1) ** 2)
    third = -np.sort(-floors, axis=1)[:, 2]
    limits[cells] = np.where(np.isnan(third), np.inf, third + TALLEST_TREE_M)
    return limits


def _under_smooth_ground(around: Floats, lowest: Floats, counts: Ints) -> Floats:
    """Shallow low noise, on slopes too: a few points well under a plane that most cells lie on.

    A lone ground return under a closed canopy is spared, since a canopy's underside is rough.
    """
    limits = np.full(len(lowest), -np.inf)
    near = around[:, :, RING - 1 : RING + 2, RING - 1 : RING + 2].reshape(-1, 9)
    across = np.fmin.reduce((near[:, :4] + near[:, :4:-1]) / 2, axis=1)
    cells = np.flatnonzero(across - near[:, 4] > PIT_DEPTH_M / 2)
    if not len(cells):
        return limits
    floors = around[np.divmod(cells, around.shape[1])]
    steps = np.arange(-RING, RING + 1)
    south, east = (_median(np.diff(floors, axis=axis)) for axis in (1, 2))
    level = floors - south * steps[:, None] - east * steps
    plane = _median(level)
    present = np.isfinite(floors).sum(axis=(1, 2))
    on_plane = (abs(level - plane) < SMOOTH_M).sum(axis=(1, 2))
    sunken = (level < plane - PIT_DEPTH_M / 2).sum(axis=(1, 2))
    # In a sparse cloud one point may be all that is seen of a ditch.
    limit = plane.ravel() - PIT_DEPTH_M - CELL_M / np.sqrt(counts[cells])
    isolated = lowest[cells, 3] > plane.ravel() - PIT_DEPTH_M / 2
    is_pit = (on_plane >= np.maximum(0.6 * present, 9)) & (sunken <= 3) & isolated
    limits[cells[is_pit]] = limit[is_pit]
    return limits


def _median(windows: Floats) -> Floats:
    """Of each window's known values, shaped to broadcast against the windows."""
    ordered = np.sort(windows.reshape(len(windows), -1), axis=1)
    middle = np.isfinite(ordered).sum(axis=1) // 2
    return ordered[np.arange(len(ordered)), middle][:, None, None]


@inlined
def _insert(lists: Floats, row: int, value: float) -> None:
    """Puts a value in its place in a falling list, whose last value drops out."""
    # Without a branch, since the place cannot be foreseen.
    for at in range(LARGEST_GROUP, 0, -1):
        lists[row, at] = max(lists[row, at], min(lists[row, at - 1], value))
    lists[row, 0] = max(lists[row, 0], value)


@njit(f"void(i8[::1], {READ_FLOATS}, i8[::1], f8[:, ::1], f8[:, ::1])", cache=True, nogil=True)
def _keep_extremes(cells: Ints, z: Floats, counts: Ints, tops: Floats, bottoms: Floats) -> None:
    for i in range(min(len(cells), len(z))):
        if cells[i] >= 0:
            cell = np.uint64(cells[i])
            counts[cell] += 1
            if z[i] > tops[cell, LARGEST_GROUP]:
                _insert(tops, cell, z[i])
            if -z[i] > bottoms[cell, LARGEST_GROUP]:
                _insert(bottoms, cell, -z[i])


@njit("f8[::1](f8[:, ::1], i8[::1], i8)", cache=True, nogil=True)
def _limits(extremes: Floats, counts: Ints, columns: int) -> Floats:
    """The middle of the innermost wide gap among each neighbourhood's most extreme values."""
    limits = np.empty(len(counts))
    merged = np.empty((1, LARGEST_GROUP + 1))
    rows = len(counts) // columns
    for cell in range(len(counts)):
        limits[cell] = np.inf
        if counts[cell] == 0:
            continue
        for k in range(LARGEST_GROUP + 1):
            merged[0, k] = -np.inf
        row, column = cell // columns, cell % columns
        points = filled = 0
        for r in range(max(row - RING, 0), min(row + RING + 1, rows)):
            for c in range(max(column - RING, 0), min(column + RING + 1, columns)):
                other = r * columns + c
                points += counts[other]
                filled += counts[other] > 0
                for k in range(LARGEST_GROUP + 1):
                    if extremes[other, k] <= merged[0, LARGEST_GROUP]:
                        break
                    _insert(merged, 0, extremes[other, k])
        if points >= FEWEST_POINTS:
            gap = max(GAP_IN_SPACINGS * CELL_M * (filled / points) ** 0.5, NARROWEST_GAP_M)
            for k in range(LARGEST_GROUP):
                if merged[0, k] - merged[0, k + 1] > gap:
                    limits[cell] = merged[0, k + 1] + gap / 2
    return limits
