"""What the crown methods that work on a canopy model share: the model, its seeds and its cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid
from silvadb.analytics.methods import require_between, require_one_of
from silvadb.analytics.surfaces.canopy import METHODS, Canopy
from silvadb.analytics.surfaces.filters import filled, smoothed
from silvadb.analytics.trees.crowns import Segmentation
from silvadb.analytics.trees.local_maxima import LocalMaxima, canopy_over
from silvadb.analytics.trees.outlines import Outlines
from silvadb.analytics.trees.tops import Detector, Tops

FILL_M = 1.0
MAX_CROWN_RADIUS_M = 30.0


@dataclass(frozen=True)
class Seeded:
    """A canopy model in millimetres, and the cell of each top.

    Cells that are too low for a crown hold 0, as do the outermost ones.
    """

    grid: Grid
    heights: Array
    tops: Tops
    seeds: Ints


@dataclass(frozen=True)
class CanopyCrowns:
    """Without `seeds`, tops are the local maxima of the method's own smoothed model."""

    seeds: Detector | None = None
    chm: str = "highest"
    cell_m: float = 0.5
    smooth_m: float = 0.3
    min_height_m: float = 2.0
    max_radius_m: float = 10.0

    def __post_init__(self) -> None:
        require_one_of("chm", self.chm, METHODS)
        require_between("max_radius_m", self.max_radius_m, 0.5, MAX_CROWN_RADIUS_M)
        self._maxima()

    def _maxima(self) -> LocalMaxima:
        raise NotImplementedError

    def _delineate(self, cloud: Cloud, canopy: Seeded) -> tuple[Ints, Outlines]:
        """Each point's tree, and the crowns."""
        raise NotImplementedError

    def _surface(self, raw: Floats, smooth: Floats) -> Floats:
        return smooth

    @property
    def _canopy(self) -> Canopy:
        return Canopy(self.chm, self.cell_m, self.smooth_m, min(FILL_M, 4 * self.cell_m))

    @property
    def columns(self) -> tuple[str, ...]:
        seeds = self.seeds.columns if self.seeds else ()
        return tuple(dict.fromkeys(("return_number", *self._canopy.columns, *seeds)))

    @property
    def tile_buffer_m(self) -> float:
        """A crown's farthest cell can be claimed by a top as far again."""
        tops_m = self.seeds.tile_buffer_m if self.seeds else self._maxima().tile_buffer_m + FILL_M
        return 2 * self.max_radius_m + max(tops_m, self._canopy.tile_buffer_m)

    def tops(self, cloud: Cloud) -> Tops:
        if self.seeds:
            return self.seeds.tops(cloud)
        return self._seeded(cloud).tops if len(cloud) else Tops.none()

    def segment(self, cloud: Cloud) -> Segmentation:
        canopy = self._seeded(cloud) if len(cloud) else None
        if canopy is None or not len(canopy.tops):
            return Segmentation.none(cloud)
        return Segmentation(canopy.tops, *self._delineate(cloud, canopy))

    def _seeded(self, cloud: Cloud) -> Seeded:
        raw = canopy_over(cloud, self.chm, self.cell_m, FILL_M + 2 * self.cell_m)
        grid = raw.grid
        smooth = smoothed(filled(raw, self._canopy.fill_m), self.smooth_m)
        tops = self.seeds.tops(cloud) if self.seeds else self._maxima().tops_on(cloud, raw, smooth)
        surface = self._surface(raw.values, smooth.values)
        heights = np.rint(np.where(surface >= self.min_height_m, surface, 0) * 1000).astype(
            np.int32
        )
        heights[[0, -1]] = heights[:, [0, -1]] = 0
        seeds = grid.cell_of(tops.x, tops.y)
        row, column = np.divmod(seeds, grid.columns)
        inner = (row > 0) & (row < grid.rows - 1) & (column > 0) & (column < grid.columns - 1)
        # Of tops in one cell, the highest gets the crown.
        by_height = np.argsort(-tops.height_m, kind="stable")
        owners = np.zeros(len(tops), np.bool_)
        owners[by_height[np.unique(seeds[by_height], return_index=True)[1]]] = True
        return Seeded(grid, heights, tops, np.where(inner & owners, seeds, -1))

    def _label_points(self, cloud: Cloud, grid: Grid, cells: Array) -> Ints:
        labels = cells.ravel().take(grid.cell_of(cloud.x, cloud.y)).astype(np.int64)
        # All bits set is -1. Picking points by a mask takes several times as long.
        labels |= -(cloud.height < self.min_height_m).view(np.int8)
        return labels
