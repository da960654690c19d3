"""Crowns grown from their tops over a canopy model (Dalponte and Coomes 2016)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Array, Floats, Ints
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.methods import require_between
from silvadb.analytics.trees.canopy_crowns import CanopyCrowns, Seeded
from silvadb.analytics.trees.local_maxima import LocalMaxima
from silvadb.analytics.trees.outlines import Outlines

# A crown does not climb a taller neighbour.
MOST_OF_TOP = 1.05


@dataclass(frozen=True)
class RegionGrowing(CanopyCrowns):
    """A crown is the convex hull of the first returns in its cells.

    All crowns take one step at a time, and a contested cell goes to the nearer top, so that the
    order of the trees does not matter.
    """

    window_m: float = 3.0
    share_of_top: float = 0.45
    share_of_mean: float = 0.55

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("share_of_top", self.share_of_top, 0, 1)
        require_between("share_of_mean", self.share_of_mean, 0, 1)

    def _maxima(self) -> LocalMaxima:
        return LocalMaxima(
            self.window_m, "round", self.min_height_m, self.chm, self.cell_m, self.smooth_m
        )

    def _surface(self, raw: Floats, smooth: Floats) -> Floats:
        """Smoothing fills pits, but it must not wear away the rim of a crown in the open."""
        return np.fmax(raw, smooth)

    def _delineate(self, cloud: Cloud, canopy: Seeded) -> tuple[Ints, Outlines]:
        cells = _grow(
            canopy.heights.ravel(),
            canopy.grid.columns,
            canopy.seeds,
            canopy.tops.height_m * 1000,
            self.share_of_top,
            self.share_of_mean,
            (self.max_radius_m / self.cell_m) ** 2,
        )
        labels = self._label_points(cloud, canopy.grid, cells)
        firsts = labels | -(cloud.return_number > 1).view(np.int8)
        return labels, Outlines.hulls(cloud.x, cloud.y, firsts, len(canopy.tops))


@njit("i4[::1](i4[::1], i8, i8[::1], f8[::1], f8, f8, f8)", cache=True, nogil=True)
def _grow(
    heights: Array,
    columns: int,
    seeds: Ints,
    top: Floats,
    share_of_top: float,
    share_of_mean: float,
    radius_squared: float,
) -> Array:
    labels = np.full(len(heights), -1, np.int32)
    claimed_at = np.full(len(heights), -1, np.int32)  # the squared distance of this step's claim
    edge = np.empty(len(heights), np.int32)
    fresh = np.empty(len(heights), np.int32)
    total = np.full(len(seeds), 0, np.int64)
    size = np.full(len(seeds), 0, np.int64)
    edges = claims = 0
    for tree in range(len(seeds)):
        if seeds[tree] >= 0:
            labels[seeds[tree]], fresh[claims] = tree, seeds[tree]
            claims += 1
    while claims:
        for i in range(claims):
            cell = fresh[i]
            claimed_at[cell], edge[edges + i] = -1, cell
            total[labels[cell]] += heights[cell]
            size[labels[cell]] += 1
        visits, edges, claims = edges + claims, 0, 0
        for i in range(visits):
            cell, waits = edge[i], False
            tree = labels[cell]
            down = cell // columns - seeds[tree] // columns
            across = cell - seeds[tree] - down * columns
            for dy, dx in ((-1, 0), (1, 0), (0, -1), (0, 1)):
                beside = cell + dy * columns + dx
                height, distance = heights[beside], (down + dy) ** 2 + (across + dx) ** 2
                if (
                    (labels[beside] >= 0 and claimed_at[beside] < 0)
                    or not share_of_top * top[tree] < height <= MOST_OF_TOP * top[tree]
                    or distance > radius_squared
                ):
                    continue
                if height * size[tree] <= share_of_mean * total[tree]:
                    waits = True  # the crown's mean may yet fall
                elif labels[beside] < 0:
                    labels[beside], claimed_at[beside], fresh[claims] = tree, distance, beside
                    claims += 1
                elif distance < claimed_at[beside] or (
                    distance == claimed_at[beside] and tree < labels[beside]
                ):
                    labels[beside], claimed_at[beside] = tree, distance
            if waits:
                edge[edges] = cell
                edges += 1
    return labels
