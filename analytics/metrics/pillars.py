"""Points in upright square columns: the cells of a canopy surface, or stacks of voxels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, millimetres
from silvadb.analytics.metrics.distribution import Distribution, run_starts, stable_order
from silvadb.analytics.metrics.points import Points


@dataclass(frozen=True)
class Pillars:
    """They stand on the global grid, and are ordered by region, row and column.

    `points` has a group for each pillar.
    """

    points: Points
    region: Ints
    row: Ints
    column: Ints
    size_mm: int

    @classmethod
    def of(cls, points: Points, size_m: float) -> Pillars:
        size = round(size_m * 1000)
        row, column = -millimetres(points["y"]) // size, millimetres(points["x"]) // size
        keys = _packed(points.group, row, column)
        # A stable sort keeps each pillar's points in order of height.
        order = stable_order(keys)
        starts = run_starts(keys.take(order))
        pillar = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
        heights = Distribution(pillar, points.height_mm.take(order), len(starts), 1000)
        inner, first = Points(points.cloud, points.index.take(order), heights), order[starts]
        return cls(inner, points.group[first], row[first], column[first], size)

    @property
    def centres(self) -> tuple[Floats, Floats]:
        return (2 * self.column + 1) * self.size_mm / 2000, -(
            2 * self.row + 1
        ) * self.size_mm / 2000

    def neighbours(self, south: int, east: int) -> Ints:
        """The pillar of the same region so many steps away, or -1."""
        keys = _packed(
            np.tile(self.region, 2),
            np.concatenate([self.row, self.row + south]),
            np.concatenate([self.column, self.column + east]),
        )
        own, wanted = np.split(keys, 2)
        found = np.minimum(np.searchsorted(own, wanted), len(own) - 1)
        return np.where(own[found] == wanted, found, -1)


def _packed(region: Ints, row: Ints, column: Ints) -> Ints:
    """One number that sorts as the three do."""
    if not len(region):
        return region
    row, column = row - row.min(), column - column.min()
    rows, columns = int(row.max()) + 1, int(column.max()) + 1
    if (int(region.max()) + 1) * rows * columns >= 2**63:
        return np.unique(np.column_stack([region, row, column]), axis=0, return_inverse=True)[1]
    return (region * rows + row) * columns + column
