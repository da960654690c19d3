"""Measures the cells along a stand's border on the stand's own side.

This is the edge-tree correction of Packalen et al. (2015), for stands in place of plots: a crown
belongs to the side on which its top stands. Ground under a neighbour's crown is left out, and the
stand's own crowns are folded back over the border, as the mirage method folds a plot. We find a
crown's top by climbing the canopy.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import hypot

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Array, Ints, Mask, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.estimates.windows import ENOUGH, windows_of
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.metrics.coverage import covered_shares
from silvadb.analytics.metrics.regions import Pixels
from silvadb.analytics.metrics.sample import SLIVER_M2

# A climb takes steps of 1 m in a low canopy and of 2 m in a tall one: this many on the canopy, and
# as many on its mean within `WIDE_M`. A ragged crown's highest point may be metres from its stem,
# and at a border the stem is likelier on the side where the forest is.
STEPS, WIDE_M, TALL_MM, CANOPY_MM = 2, 4, 15_000, 2000
LEAST_RISE_MM = 150
BUFFER_M = 4 * STEPS
# A crown is folded back from this far over the border. These are the steps to it, shortest first.
FOLD_M = 4
STEPS_BACK = sorted(
    (v for v in product(range(-FOLD_M, FOLD_M + 1), repeat=2) if 0 < hypot(*v) < FOLD_M + 0.5),
    key=lambda v: hypot(*v),
)
# How far beyond a window the points can change it: a fold, a climb, and the smoothing.
MARGIN_M = 2 * FOLD_M + BUFFER_M + WIDE_M
# Under this share of its top's height, a pixel may be a crown's skirt or a small tree beside it.
SURELY_CROWN = 0.5
WHOLE = 0.999
WINDOWS_AT_ONCE = 500


@dataclass(frozen=True)
class Crowns:
    """The highest return in each pixel of 1 m, or -1."""

    grid: Grid
    highest_mm: Ints

    @classmethod
    def of(cls, cloud: Cloud, box: Box) -> Crowns:
        grid = Grid.covering(box, 1)
        pixel, height = grid.cell_of(cloud.x, cloud.y), np.full(grid.size, -1)
        known = (pixel >= 0) & ~np.isnan(cloud.height)
        np.maximum.at(height, pixel[known], np.maximum(millimetres(cloud.height[known]), 0))
        return cls(grid, height)

    @cached_property
    def smooth_mm(self) -> Ints:
        return _smoothed(self.highest_mm.reshape(self.grid.shape), 1)

    @cached_property
    def height_mm(self) -> Ints:
        """An empty pixel of a sparse scan goes with the canopy around it."""
        return np.where(self.highest_mm < 0, self.smooth_mm.ravel(), self.highest_mm)

    def stems(self, is_surveyed: Mask) -> tuple[Ints, Mask]:
        """The pixel where each one's tree stands, and whether it is surely a part of that tree."""
        near, height, own = self.smooth_mm, self.height_mm, np.arange(self.grid.size)
        wide = _smoothed(self.highest_mm.reshape(near.shape), WIDE_M)
        is_tall, inside = near > TALL_MM, is_surveyed.reshape(near.shape)
        top = _climbed(np.where(inside, near, -1), is_tall, own)
        stem = _climbed(np.where(inside, wide, -1), is_tall, top)
        is_sure = height > SURELY_CROWN * np.maximum(height[top], near.ravel()[stem])
        return np.where(is_surveyed & (height > CANOPY_MM), stem, own), is_sure

    def pixels(self, box: Box) -> Ints:
        """Those whose centre is in it."""
        x, y = self.grid.centres()
        columns = np.flatnonzero((x >= box.xmin) & (x < box.xmax))
        rows = np.flatnonzero((y > box.ymin) & (y <= box.ymax))
        return (rows[:, None] * self.grid.columns + columns).ravel()


@dataclass(frozen=True)
class Border:
    """The cells to measure again, with the pixels of each one's window. `stand` indexes the stands."""

    stand: Ints
    column: Ints
    row: Ints
    windows: Pixels


def near_borders(stands: Sequence[Area], grid: Grid) -> Mask:
    """Which cells have more than one of the stands within a crown's reach."""
    wide = grid.grown(BUFFER_M)
    has = [covered_shares(s, wide.cell_mm, *wide.indices()).reshape(wide.shape) > 0 for s in stands]
    extra = (wide.rows - grid.rows) // 2
    count = sum(sum(near > 0 for _, _, near in _around(1 * one, 2 * extra**2)) > 0 for one in has)
    return np.asarray(count + np.zeros(wide.shape) > 1)[extra:-extra, extra:-extra].ravel()


def border_of(stands: Sequence[Area], grid: Grid, crowns: Crowns) -> Border:
    """`stands` divide the surveyed ground between them. They and the crowns must reach a cell and
    `MARGIN_M` beyond the grid. A window too small to read is left out."""
    column, row = grid.indices()
    shares = [covered_shares(stand, grid.cell_mm, column, row) for stand in stands]
    coverage, (x, y) = np.sum(shares, axis=0), crowns.grid.cell_centres()
    cell_of, owner = grid.cell_of(x, y), np.full(len(x), -1)
    for number, stand in enumerate(stands):
        near = crowns.pixels(stand.box) if not stand.is_empty else np.zeros(0, np.int64)
        owner[near[stand.contains(x[near], y[near])]] = number
    seen = _folded(crowns, owner)
    is_crossed = np.isin(np.arange(grid.size), cell_of[seen != np.arange(len(seen))])
    # At the survey's edge a cell's own window is grown, perhaps over a border.
    is_crossed |= (coverage < ENOUGH) & near_borders(stands, grid)
    found: list[tuple[int, int, Ints]] = []
    for number, (stand, share) in enumerate(zip(stands, shares, strict=True)):
        due = np.flatnonzero((share > 0) & (is_crossed | (share < WHOLE * coverage)))
        boxes = windows_of(stand, grid.cell_mm, column[due], row[due], share[due])[0]
        for cell, box in zip(due.tolist(), boxes, strict=True):
            near = crowns.pixels(box)
            window = np.sort(seen[near[(owner[near] == number) & (seen[near] >= 0)]])
            if len(window) >= min(SLIVER_M2, grid.cell_m**2 / 4):
                found.append((number, cell, window))
    cells = np.array([one[1] for one in found], np.int64)
    return Border(
        stand=np.array([one[0] for one in found], np.int64),
        column=column[cells],
        row=row[cells],
        windows=Pixels(crowns.grid, [one[2] for one in found]),
    )


def _folded(crowns: Crowns, owner: Ints) -> Ints:
    """The pixel that is measured in place of each; -1 for ground that a neighbour's crown hides.

    What a crown has beyond the border is mirrored there, and shows where it is the highest.
    """
    (rows, columns), own = crowns.grid.shape, np.arange(len(owner))
    stem, is_sure = crowns.stems(owner >= 0)
    crosses = owner != owner[stem]
    over = np.flatnonzero(crosses & is_sure)
    side, mirror = owner[stem[over]], np.full(len(over), -1)

    def owned(south: int, east: int) -> Ints:
        row, column = over // columns + south, over % columns + east
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        pixel = np.where(inside, row * columns + column, 0)
        return np.where(inside & (owner[pixel] == side), pixel, -1)

    for south, east in STEPS_BACK:
        # The border lies half a pixel short of the first one that is the stand's own.
        image = owned(*(round(v * (2 - 1 / hypot(south, east))) for v in (south, east)))
        mirror = np.where((mirror < 0) & (owned(south, east) >= 0), image, mirror)
    place, pixel = (
        np.r_[own[~crosses], mirror[mirror >= 0]],
        np.r_[own[~crosses], over[mirror >= 0]],
    )
    order = np.lexsort((pixel, crowns.height_mm[pixel], place))
    last = order[np.diff(place[order], append=-1) != 0]
    seen = np.full(len(own), -1)
    seen[place[last]] = pixel[last]
    return seen


def _smoothed(height: Ints, radius: int) -> Ints:
    """The mean of the pixels with a return, in a square."""
    size = 2 * radius + 1, 2 * radius + 1
    total, seen = (
        sliding_window_view(np.pad(v, radius), size).sum(axis=(2, 3))
        for v in (np.maximum(height, 0), height >= 0)
    )
    return np.asarray(total // np.maximum(seen, 1))


def _climbed(height: Ints, is_tall: Mask, pixels: Ints) -> Ints:
    """A step, or a longer one, must gain more than the canopy's noise."""
    best, step = height + LEAST_RISE_MM, np.zeros(height.shape, np.int64)
    for south, east, near in sorted(_around(height, 5), key=lambda v: hypot(*v[:2])):
        is_higher = (near > best) & (is_tall | (south**2 + east**2 <= 2))
        best = np.where(is_higher, near + LEAST_RISE_MM, best)
        step = np.where(is_higher, south * height.shape[1] + east, step)
    for _ in range(STEPS):
        pixels = pixels + step.ravel()[pixels]
    return pixels


def _around(values: Array, squared: int) -> Iterator[tuple[int, int, Array]]:
    """The raster as seen from each step south and east, up to this squared length; -1 beyond it."""
    radius, (rows, columns) = int(squared**0.5), values.shape
    padded = np.pad(values, radius, constant_values=-1)
    for down, across in np.ndindex(2 * radius + 1, 2 * radius + 1):
        if (down - radius) ** 2 + (across - radius) ** 2 <= squared:
            yield (
                down - radius,
                across - radius,
                padded[down : down + rows, across : across + columns],
            )
