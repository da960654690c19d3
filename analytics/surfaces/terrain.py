"""The ground's elevation at any place, from terrain points."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, millimetres
from silvadb.analytics.grid import Box
from silvadb.analytics.surfaces.delaunay import Tin
from silvadb.analytics.surfaces.nearest import Nearest

# Larger triangles span a gap that says nothing about the ground, or are slivers along the hull.
MAX_TRIANGLE_RADIUS_M = 30.0
# The ground at a place depends only on the terrain points this far from it in x and in y.
TERRAIN_BUFFER_M = 2 * MAX_TRIANGLE_RADIUS_M
SLIVER_CELL_M = 20
# A sliver joins far points, and on rough ground can pass metres from the nearest one.
MAX_SLIVER_DEPARTURE_M = 1.0


class Terrain:
    """Elevations come to 1 mm, and are NaN where no terrain point is within the buffer."""

    def __init__(self, x: Floats, y: Floats, z: Floats) -> None:
        self._x, self._y, self._z = x, y, z

    def at(self, x: Floats, y: Floats) -> Floats:
        """The TIN, and outside it the nearest terrain point."""
        ground = 0.0 - self._inverted_tin.at(x, y, MAX_TRIANGLE_RADIUS_M)
        outside = np.flatnonzero(np.isnan(ground))
        if not len(outside) or not len(self._x):
            return ground
        nearest = self._nearest.at(x[outside], y[outside], TERRAIN_BUFFER_M)
        sliver = self._on_slivers(x[outside], y[outside])
        ground[outside] = np.where(abs(sliver - nearest) < MAX_SLIVER_DEPARTURE_M, sliver, nearest)
        return ground

    def _on_slivers(self, x: Floats, y: Floats) -> Floats:
        """Slivers change with points at any distance, so each cell takes them from its own TIN."""
        ground = np.full(len(x), np.nan)
        in_hull = np.flatnonzero(self._inverted_tin.covers(x, y))
        cells = np.floor(x[in_hull] / SLIVER_CELL_M) + 1j * np.floor(y[in_hull] / SLIVER_CELL_M)
        for cell in np.unique(cells):
            east, north = (cell.real + 0.5) * SLIVER_CELL_M, (cell.imag + 0.5) * SLIVER_CELL_M
            near = Box(east, north, east, north).grown(TERRAIN_BUFFER_M - SLIVER_CELL_M / 2)
            here = in_hull[cells == cell]
            tin = self._inverted_tin.within(near, x[here], y[here])
            ground[here] = 0.0 - tin.at(x[here], y[here], max_edge_m=TERRAIN_BUFFER_M)
        return ground

    def weighted_at(self, x: Floats, y: Floats, neighbours: int = 10, power: float = 2) -> Floats:
        """Inverse distance weighting. Points that tie with the farthest neighbour count too."""
        if not len(x) or not len(self._x):
            return np.full(len(x), np.nan)
        places = np.column_stack([millimetres(x), millimetres(y)])
        batches = np.array_split(places, len(places) * (neighbours + 4) // 1_400_000 + 1)
        return np.concatenate([self._weighted(batch, neighbours, power) for batch in batches])

    def _weighted(self, places: Ints, neighbours: int, power: float) -> Floats:
        tree, z_mm = self._lowest_points
        distance, index = tree.query(
            places, k=neighbours + 4, distance_upper_bound=TERRAIN_BUFFER_M * 1000
        )
        used = np.isfinite(distance) & (distance <= distance[:, [neighbours - 1]])
        weight = np.where(used, np.maximum(distance, 1e-3) ** -float(power), 0.0)
        z = z_mm[np.where(used, index, 0)]
        with np.errstate(invalid="ignore"):
            mean = (weight * z).sum(axis=1) / weight.sum(axis=1)
        # Means of whole millimetres often end in .5, where the order of a sum must not decide.
        return np.floor(mean + 0.5001) / 1000

    @cached_property
    def _inverted_tin(self) -> Tin:
        """Upside down, so that of points at one place the lowest is the ground."""
        return Tin.of(self._x, self._y, -self._z)

    @cached_property
    def _nearest(self) -> Nearest:
        return Nearest.of(self._x, self._y, self._z)

    @cached_property
    def _lowest_points(self) -> tuple[Any, Ints]:
        from scipy.spatial import KDTree

        x, y, z = millimetres(self._x), millimetres(self._y), millimetres(self._z)
        order = np.argsort((x - x.min()) * (np.ptp(y) + 1) + (y - y.min()))
        x, y, z = x[order], y[order], z[order]
        first = np.r_[True, (x[1:] != x[:-1]) | (y[1:] != y[:-1])]
        lowest = np.minimum.reduceat(z, np.flatnonzero(first))
        return KDTree(np.column_stack([x[first], y[first]]), balanced_tree=False), lowest
