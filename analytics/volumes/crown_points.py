"""The points of many crowns, as every volume method takes them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, Mask, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.metrics.distribution import Distribution, ratio, run_starts
from silvadb.analytics.metrics.points import Points
from silvadb.analytics.trees.outlines import Outlines


@dataclass(frozen=True)
class CrownPoints:
    """In order of crown, and within each of height. `heights` holds whole millimetres.

    `cloud` has these points and all those around them.
    """

    x: Floats
    y: Floats
    heights: Distribution
    cloud: Cloud

    @classmethod
    def of(cls, cloud: Cloud, labels: Ints | None = None, count: int = 1) -> CrownPoints:
        """`labels` gives each point's crown, or -1. Without them the cloud is one crown."""
        labels = np.zeros(len(cloud), np.int64) if labels is None else labels
        index = np.flatnonzero(labels >= 0)
        points = Points.of(cloud, index, labels[index], count)
        return cls(points["x"], points["y"], points.heights, cloud)

    def __len__(self) -> int:
        return self.heights.groups

    def where(self, keep: Mask) -> CrownPoints:
        if keep.all():
            return self
        return CrownPoints(self.x[keep], self.y[keep], self.heights.where(keep), self.cloud)

    def above(self, height_m: float) -> CrownPoints:
        return self.where(self.heights.values > round(height_m * 1000))

    def each(self) -> Iterator[Floats]:
        """Rows of x, y and height for each crown, in metres from a corner of its own."""
        rows = np.column_stack([millimetres(self.x), millimetres(self.y), self.heights.values])
        for first, end in pairwise(self.heights.starts):
            crown = rows[first:end]
            yield (crown - crown.min(axis=0)) / 1000 if end > first else np.empty((0, 3))

    def occupied(self, cell_mm: int, layer: Ints | int = 0) -> Ints:
        """How many cells of the global grid each crown has a point in, summed over its layers.

        A crown's layers must rise with its heights.
        """
        crown = self.heights.group
        if not len(crown):
            return np.zeros(len(self), np.int64)
        starts = run_starts(crown, np.broadcast_to(layer, crown.shape))
        sizes = np.diff(starts, append=len(crown))
        column, row = millimetres(self.x) // cell_mm, -millimetres(self.y) // cell_mm
        column, row = (a - np.repeat(np.minimum.reduceat(a, starts), sizes) for a in (column, row))
        columns, rows = int(column.max()) + 1, int(row.max()) + 1
        if len(starts) * rows * columns >= 2**63:
            raise InputError(
                f"voxels of {cell_mm / 1000:g} m are too small for points this far apart",
                "Use larger voxels, or a smaller area.",
            )
        keys = (np.repeat(np.arange(len(starts)), sizes) * rows + row) * columns + column
        keys.sort()
        return np.bincount(crown[run_starts(keys)], minlength=len(self))

    @cached_property
    def hull_m2(self) -> Floats:
        """The convex hull seen from above; NaN where it has no area."""
        return Outlines.around(
            millimetres(self.x), millimetres(self.y), self.heights.starts
        ).area_m2

    @cached_property
    def shaded_m2(self) -> Ints:
        """The square metres with a point in them."""
        return self.occupied(1000)

    @property
    def points_m2(self) -> Floats:
        """Over the ground that each crown covers."""
        return ratio(self.heights.count, np.fmin(self.hull_m2, self.shaded_m2))
