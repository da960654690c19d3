"""Crowns as the basins of the inverted canopy model (Wu et al. 2019, section 2.5.1)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Array, Ints
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.trees.canopy_crowns import CanopyCrowns, Seeded
from silvadb.analytics.trees.local_maxima import LocalMaxima
from silvadb.analytics.trees.outlines import Outlines


@dataclass(frozen=True)
class Watershed(CanopyCrowns):
    """Tops come from a 3 x 3 window. A crown is the outline of its cells, with holes filled."""

    smooth_m: float = 0.5

    def _maxima(self) -> LocalMaxima:
        width_m = min(3 * self.cell_m, 30)
        return LocalMaxima(
            width_m, "square", self.min_height_m, self.chm, self.cell_m, self.smooth_m
        )

    def _delineate(self, cloud: Cloud, canopy: Seeded) -> tuple[Ints, Outlines]:
        grid = canopy.grid
        radius_squared = (self.max_radius_m / self.cell_m) ** 2
        cells = _flood(canopy.heights.ravel(), grid.columns, canopy.seeds, radius_squared)
        outlines = Outlines.of_cells(cells.reshape(grid.shape), grid, len(canopy.tops))
        return self._label_points(cloud, grid, cells), outlines


@njit(cache=True, nogil=True)
def _push(heap: Ints, size: int, key: int) -> None:
    while size and heap[(size - 1) // 2] > key:
        heap[size] = heap[(size - 1) // 2]
        size = (size - 1) // 2
    heap[size] = key


@njit("i4[::1](i4[::1], i8, i8[::1], f8)", cache=True, nogil=True)
def _flood(heights: Array, columns: int, seeds: Ints, radius_squared: float) -> Array:
    """From the highest wet cell outward. A key in the heap is a depth and then a cell."""
    labels = np.full(len(heights), -1, np.int32)
    heap = np.empty(len(heights), np.int64)
    size = np.int64(0)
    for tree in range(len(seeds)):
        if seeds[tree] >= 0:
            labels[seeds[tree]] = tree
            _push(heap, size, seeds[tree] - (np.int64(heights[seeds[tree]]) << 32))
            size += 1
    while size:
        cell = heap[0] & 0xFFFFFFFF
        size -= 1
        at, child = 0, 1
        while child < size:
            if child + 1 < size and heap[child + 1] < heap[child]:
                child += 1
            if heap[child] >= heap[size]:
                break
            heap[at] = heap[child]
            at, child = child, 2 * child + 1
        heap[at] = heap[size]
        seed = seeds[labels[cell]]
        for beside in (cell - columns, cell - 1, cell + 1, cell + columns):
            if labels[beside] < 0 < heights[beside]:
                down = beside // columns - seed // columns
                if down**2 + (beside - seed - down * columns) ** 2 <= radius_squared:
                    labels[beside] = labels[cell]
                    _push(heap, size, beside - (np.int64(heights[beside]) << 32))
                    size += 1
    return labels
