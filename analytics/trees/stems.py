"""Trees from the returns of their stems (Picos et al. 2020).

Departures: returns that belong to no upright column are dropped first, and places without a stem
afterwards (both unless `upright_share` is 0). A tree's height is that of the highest of the nine
canopy cells over it, since the one cell is often a hole in a thin crown.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Array, Floats, Ints, Mask, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid
from silvadb.analytics.methods import require_between
from silvadb.analytics.surfaces.canopy import Canopy
from silvadb.analytics.trees.neighbours import any_higher, linked_groups, peaks
from silvadb.analytics.trees.stem_check import CHECK_BUFFER_M, checked
from silvadb.analytics.trees.strata import LAYERS, PROPOSAL_BUFFER_M, check_limits, in_stem_layer
from silvadb.analytics.trees.tops import Tops, grid_over

COLUMN_M, SLICE_MM = 0.1, 250
SLICES = 2 * LAYERS + 1
# A column is compared with the fullest one beside it, and at half that with those farther off.
BESIDE_MM, FARTHER_MM = 1000, 4000
# Merged discs that are wider than this are a thicket.
MAX_PATCH_M = 10.0


@dataclass(frozen=True)
class Stems:
    """A limit of the stem layer that is None is proposed from the height profile."""

    stem_from_m: float | None = None
    stem_to_m: float | None = None
    min_height_m: float = 5.0
    cell_m: float = 0.5
    upright_share: float = 0.6

    columns = ()

    def __post_init__(self) -> None:
        check_limits(self.stem_from_m, self.stem_to_m)
        require_between("min_height_m", self.min_height_m, 0.1, 150)
        require_between("cell_m", self.cell_m, 0.1, 5)
        require_between("upright_share", self.upright_share, 0, 1)

    def _places(self, stems: Cloud) -> tuple[Floats, Floats]:
        raise NotImplementedError

    @property
    def _own_buffer_m(self) -> float:
        raise NotImplementedError

    @property
    def tile_buffer_m(self) -> float:
        layer_m = PROPOSAL_BUFFER_M if None in (self.stem_from_m, self.stem_to_m) else 0
        own_m = self._own_buffer_m + FARTHER_MM / 1000 + 1 + layer_m
        return max(own_m, 3 * self.cell_m) + CHECK_BUFFER_M

    def tops(self, cloud: Cloud) -> Tops:
        if not len(cloud):
            return Tops.none()
        stems = cloud.take(in_stem_layer(cloud, self.stem_from_m, self.stem_to_m))
        is_checked = self.upright_share > 0.001
        if len(stems) and is_checked:
            stems = stems.take(_is_upright(stems, self.upright_share))
        if not len(stems):
            return Tops.none()
        x, y = self._places(stems)
        canopy = Canopy("highest", self.cell_m).raster(cloud, grid_over(cloud, self.cell_m))
        steps = (-self.cell_m, 0, self.cell_m)
        height_m = np.fmax.reduce([canopy.at(x + dx, y + dy) for dx in steps for dy in steps])
        tall = height_m >= self.min_height_m
        x, y, height_m = x[tall], y[tall], height_m[tall]
        if not is_checked or not len(x):
            return Tops.over(cloud, x, y, height_m, 3 * self.cell_m)
        keep, sections = checked(cloud, x, y)
        east, north, radius_m, rmse_m, quality = sections[keep].T
        return Tops.over(
            cloud,
            np.where(np.isnan(east), x[keep], east),
            np.where(np.isnan(north), y[keep], north),
            height_m[keep],
            3 * self.cell_m,
            stem_dbh_cm=(200 * radius_m).round(1),
            stem_dbh_rmse_cm=(100 * rmse_m).round(1),
            stem_dbh_quality=quality.round(2),
        )


@dataclass(frozen=True)
class StemBuffers(Stems):
    """A disc on each stem return; a tree at the centroid of each patch of merged discs."""

    buffer_m: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("buffer_m", self.buffer_m, 0.05, 2.5)

    @property
    def _own_buffer_m(self) -> float:
        return MAX_PATCH_M + 2 * self.buffer_m

    def _places(self, stems: Cloud) -> tuple[Floats, Floats]:
        # Discs are drawn on pixels of a tenth of their radius, which also decimates dense scans.
        grid = Grid.holding(stems.x, stems.y, self.buffer_m / 10)
        row, column = np.divmod(np.unique(grid.cell_of(stems.x, stems.y)), grid.columns)
        x, y = column + grid.first_column, row + grid.first_row
        radius = self.buffer_m / grid.cell_m
        patch = linked_groups(x, y, np.zeros_like(x), np.full(len(x), round(2 * radius)))
        order = np.argsort(patch, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(patch))]
        middle = _centroids(x[order], y[order], starts, radius, MAX_PATCH_M / grid.cell_m)
        middle = (middle[~np.isnan(middle[:, 0])] + 0.5) * grid.cell_m
        return middle[:, 0], -middle[:, 1]


@dataclass(frozen=True)
class StemDensity(Stems):
    """A tree at each peak of the quartic kernel density of the stem returns.

    Standardising the raster, as the paper does, moves no peak, so it is left out.
    """

    radius_m: float = 1.0
    grid_m: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("radius_m", self.radius_m, 0.1, 5)
        require_between("grid_m", self.grid_m, max(self.radius_m / 50, 0.02), self.radius_m / 2)

    @property
    def _own_buffer_m(self) -> float:
        return 4 * self.radius_m

    def _places(self, stems: Cloud) -> tuple[Floats, Floats]:
        grid = grid_over(stems, self.grid_m, self.radius_m + 2 * self.grid_m)
        span = int(self.radius_m / grid.cell_m)
        dy, dx = np.mgrid[-span : span + 1, -span : span + 1]
        quartic = np.maximum(1 - (dx**2 + dy**2) * (grid.cell_m / self.radius_m) ** 2, 0) ** 2
        # Whole weights, so that the order of the sum cannot decide a peak.
        weights = np.rint(quartic * 2**20).astype(np.int64).ravel()
        cells, counts = np.unique(grid.cell_of(stems.x, stems.y), return_counts=True)
        offsets = (dy * grid.columns + dx).ravel()
        density = _density(cells, counts, offsets, weights, grid.size).reshape(grid.shape)
        inner = density[1:-1, 1:-1]
        is_ridge = (inner > 0) & (inner >= density[1:-1, :-2]) & (inner >= density[1:-1, 2:])
        row, column = (index + 1 for index in np.nonzero(is_ridge))
        beside = [density[row + down, column + across] for down in (-1, 1) for across in (-1, 0, 1)]
        is_peak = density[row, column] >= np.max(beside, axis=0)
        row, column = row[is_peak], column[is_peak]
        east, north = grid.centres()
        x, y = east[column], north[row]
        radius = np.full(len(x), max(round(self.radius_m * 500), round(1.5 * grid.cell_mm)))
        top = peaks(millimetres(x), millimetres(y), density[row, column], radius)
        return x[top], y[top]


def _is_upright(stems: Cloud, share: float) -> Mask:
    """Whether the 0.3 m column around each return is hit in as many slices as those near it."""
    grid = Grid.holding(stems.x, stems.y, COLUMN_M).grown(COLUMN_M)
    cell = grid.cell_of(stems.x, stems.y)
    voxels = np.unique(
        cell * SLICES + np.minimum(millimetres(stems.height) // SLICE_MM, SLICES - 1)
    )
    around = np.add.outer(np.arange(-1, 2) * grid.columns, np.arange(-1, 2)).ravel() * SLICES
    cells, slices = np.unique(np.unique(voxels[:, None] + around) // SLICES, return_counts=True)
    hit, of_point = np.unique(cell, return_inverse=True)
    slices = slices[np.searchsorted(cells, hit)]
    y, x = (axis * grid.cell_mm for axis in np.divmod(hit, grid.columns))
    is_weak = np.zeros(len(hit), np.bool_)
    # One more slice is granted against the farther stems, which a sparse scan hits by chance.
    for radius_mm, needed in ((BESIDE_MM, slices / share), (FARTHER_MM, 2 * (slices + 1) / share)):
        radius = np.full(len(hit), radius_mm)
        is_weak |= any_higher(x, y, slices, radius, than=(needed + 1e-9).astype(np.int64)) >= 0
    return ~is_weak[of_point]


@njit("f8[:, ::1](i8[::1], i8[::1], i8[::1], f8, f8)", cache=True, nogil=True)
def _centroids(x: Ints, y: Ints, starts: Ints, radius: float, widest: float) -> Floats:
    middles = np.full((len(starts) - 1, 2), np.nan)
    span = int(radius)
    for patch in range(len(starts) - 1):
        first, end = starts[patch], starts[patch + 1]
        west, east, north, south = x[first], x[first], y[first], y[first]
        for i in range(first, end):
            west, east = min(west, x[i]), max(east, x[i])
            north, south = min(north, y[i]), max(south, y[i])
        if max(east - west, south - north) > widest:
            continue
        width = east - west + 2 * span + 1
        drawn = np.full(width * (south - north + 2 * span + 1), 0, np.int64)
        pixels = sum_x = sum_y = 0
        for i in range(first, end):
            for dy in range(-span, span + 1):
                for dx in range(-span, span + 1):
                    pixel = (y[i] + dy - north + span) * width + x[i] + dx - west + span
                    if dx * dx + dy * dy <= radius * radius and not drawn[pixel]:
                        drawn[pixel] = 1
                        pixels, sum_x, sum_y = pixels + 1, sum_x + x[i] + dx, sum_y + y[i] + dy
        middles[patch, 0], middles[patch, 1] = sum_x / pixels, sum_y / pixels
    return middles


@njit("i8[::1](i8[::1], i8[::1], i8[::1], i8[::1], i8)", cache=True, nogil=True)
def _density(cells: Ints, counts: Ints, offsets: Ints, weights: Ints, size: int) -> Array:
    density = np.full(size, 0, np.int64)
    for i in range(len(cells)):
        for k in range(len(offsets)):
            density[cells[i] + offsets[k]] += counts[i] * weights[k]
    return density
