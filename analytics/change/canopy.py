"""The change in canopy height of each cell, and the patches where the canopy was lost."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from silvadb.analytics.arrays import Floats, Ints, Mask, millimetres
from silvadb.analytics.change.pulses import Hits, evidence_of_fall, tops_at_equal_density
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid, Raster
from silvadb.analytics.methods import require_between

CELL_SIZES_M = (1, 1.5, 2, 3, 4, 5, 10)
PULSES_IN_A_CELL = 3
# Narrower losses are the rims of crowns, seen from another angle or swayed by wind.
NARROWEST_M = 2.0
# Lost crowns up to twice this far apart are one patch, if the ground between them is open.
JOIN_M = 3.0
# A patch is reported if sampling alone would give it less than once in e^16, some 9 million times.
LEAST_EVIDENCE = 16.0


def cell_for(pulses_m2: float) -> float:
    """The finest cells that a scan of this density fills."""
    fitting = (size for size in CELL_SIZES_M if size**2 * pulses_m2 >= PULSES_IN_A_CELL)
    return next(fitting, CELL_SIZES_M[-1])


@dataclass(frozen=True)
class Patches:
    """Cells joined by their sides, within one grid. Sums are whole, so that parts add up exactly.

    Each row of `strips` is a patch's number, a row of the global grid, and its first and last column.
    """

    cells: Ints
    lost_cells: Ints
    earlier_mm: Ints
    later_mm: Ints
    evidence_thousandths: Ints
    on_border: Mask
    strips: Ints


@dataclass(frozen=True)
class CanopyChange:
    """Arrays of the grid's shape. `lost` cells are those of `opened` that had canopy and lost it."""

    grid: Grid
    earlier_m: Floats
    later_m: Floats
    evidence: Floats
    lost: Mask
    opened: Mask

    @property
    def difference(self) -> Raster:
        return Raster(self.grid, (self.later_m - self.earlier_m).round(3))

    def patches(self) -> Patches:
        labels, count = ndimage.label(self.opened)

        def total(values: Floats | Ints | Mask, cells: Mask) -> Ints:
            return np.bincount(labels[cells] - 1, values[cells], count).astype(np.int64)

        border = np.ones(self.grid.shape, np.bool_)
        border[1:-1, 1:-1] = False
        steps = np.diff(self.opened.astype(np.int8), axis=1, prepend=0, append=0)
        (row, first), (_, after) = np.nonzero(steps > 0), np.nonzero(steps < 0)
        corner = np.array([0, self.grid.first_row, self.grid.first_column, self.grid.first_column])
        return Patches(
            total(self.opened, self.opened),
            total(self.lost, self.lost),
            total(millimetres(np.nan_to_num(self.earlier_m)), self.lost),
            total(millimetres(np.nan_to_num(self.later_m)), self.lost),
            total(np.rint(1000 * self.evidence), self.lost),
            total(border, self.opened) > 0,
            np.column_stack([labels[row, first] - 1, row, first, after - 1]) + corner,
        )


@dataclass(frozen=True)
class CanopyLoss:
    """A cell is lost if it was `min_height_m` high and has lost `min_drop_share` of that."""

    min_height_m: float = 5.0
    min_drop_share: float = 0.5
    min_gap_m2: float = 10.0
    min_harvest_m2: float = 1000.0

    def __post_init__(self) -> None:
        require_between("min_height_m", self.min_height_m, 0.5, 100)
        require_between("min_drop_share", self.min_drop_share, 0.1, 0.99)
        require_between("min_gap_m2", self.min_gap_m2, 0, 1e9)
        require_between("min_harvest_m2", self.min_harvest_m2, self.min_gap_m2, 1e9)

    @staticmethod
    def tile_buffer_m(cell_m: float) -> float:
        """How far around a grid the clouds must be complete for tiles to agree."""
        return (2 + _narrowest(cell_m) + 2 * math.ceil(JOIN_M / cell_m)) * cell_m

    def compare(self, earlier: Cloud, later: Cloud, grid: Grid, common: Mask) -> CanopyChange:
        """Of the first returns of two scans. `common` marks the cells of the grid, grown by
        `tile_buffer_m`, that both surveys cover."""
        wide = grid.grown(self.tile_buffer_m(grid.cell_m))
        hits = [Hits.of(wide.cell_of(c.x, c.y), c.height, wide.size) for c in (earlier, later)]
        before, after = (
            np.where(common, top.reshape(wide.shape), np.nan)
            for top in tops_at_equal_density(*hits)
        )
        evidence = evidence_of_fall(hits[0], hits[1], hits[1].highest_m).reshape(wide.shape)
        fell = (before >= self.min_height_m) & (after <= (1 - self.min_drop_share) * before)
        unseen = common & np.isnan(before)
        among_fallen = unseen & (2 * _around(fell) > _around(~np.isnan(before)))
        side = _narrowest(grid.cell_m)
        cores = ndimage.binary_opening(fell | among_fallen, np.ones((side, side)))
        radius = math.ceil(JOIN_M / grid.cell_m)
        steps = np.arange(-radius, radius + 1)
        joined = ndimage.binary_closing(cores, np.hypot(steps[:, None], steps) < radius + 0.5)
        opened = joined & (fell | unseen | (after < self.min_height_m))
        margin = grid.first_row - wide.first_row
        inner = np.s_[margin:-margin, margin:-margin]
        return CanopyChange(
            grid,
            before[inner],
            after[inner],
            evidence[inner],
            (opened & fell)[inner],
            opened[inner],
        )


def _narrowest(cell_m: float) -> int:
    return max(math.ceil(NARROWEST_M / cell_m), 2)


def _around(cells: Mask) -> Ints:
    return ndimage.correlate(cells.astype(np.int64), np.ones((3, 3), np.int64), mode="constant")
