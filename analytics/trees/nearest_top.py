"""The default crowns: each cell of the canopy goes to the nearest top that could bear it.

It works on elevations, so a slope does not skew a crown.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Array, Floats, Ints, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.methods import require_between
from silvadb.analytics.trees.canopy_crowns import MAX_CROWN_RADIUS_M
from silvadb.analytics.trees.crowns import Segmentation
from silvadb.analytics.trees.learned import Learned
from silvadb.analytics.trees.outlines import Outlines
from silvadb.analytics.trees.peak_kernels import CANOPY, CELL_MM, EAST, HEIGHT, SOUTH, Z
from silvadb.analytics.trees.peaks import CELL_M, CanopyCells
from silvadb.analytics.trees.tops import Detector, Tops

# A crown's greatest radius is this, and `radius_per_m` for each metre of its height.
LEAST_RADIUS_M = 2.0
# A seed from a smoothed model, or from a stem, lies a little under its crown's highest point.
OVER_TOP_MM = 500
WIDEST_MARGIN_M = 0.5


@dataclass(frozen=True)
class NearestTop:
    """A crown is the hull of the highest points of its cells, widened by half their spacing."""

    seeds: Detector | None = None
    share_of_top: float = 0.45
    radius_per_m: float = 0.2
    min_cells: int = 6
    min_height_m: float = 2.0
    max_radius_m: float = 10.0

    def __post_init__(self) -> None:
        require_between("share_of_top", self.share_of_top, 0, 1)
        require_between("radius_per_m", self.radius_per_m, 0, 5)
        require_between("min_cells", self.min_cells, 3, 1000)
        require_between("min_height_m", self.min_height_m, 0.1, 150)
        require_between("max_radius_m", self.max_radius_m, 0.5, MAX_CROWN_RADIUS_M)

    @property
    def _seeds(self) -> Detector:
        return self.seeds or Learned(self.min_height_m)

    @property
    def columns(self) -> tuple[str, ...]:
        return self._seeds.columns

    @property
    def tile_buffer_m(self) -> float:
        """A crown's farthest cell can be claimed by a top as far again."""
        return 2 * self.max_radius_m + self._seeds.tile_buffer_m

    def tops(self, cloud: Cloud) -> Tops:
        return self._seeds.tops(cloud)

    def segment(self, cloud: Cloud) -> Segmentation:
        if not len(cloud):
            return Segmentation.none(cloud)
        if isinstance(seeds := self._seeds, Learned):
            cells = seeds.canopy(cloud)
            tops = seeds.tops_on(cells)
        else:
            tops, cells = seeds.tops(cloud), CanopyCells.of(cloud, self.min_height_m)
        if not len(tops):
            return Segmentation.none(cloud)
        least, grid, canopy = round(self.min_height_m * 1000), cells.grid, cells.values
        radius_m = np.minimum(LEAST_RADIUS_M + self.radius_per_m * tops.height_m, self.max_radius_m)
        east, south = millimetres(tops.x), millimetres(-tops.y)
        z = millimetres(np.nan_to_num(tops.z))
        surface = _claim(
            canopy,
            grid.columns,
            least,
            east - grid.first_column * CELL_MM,
            south - grid.first_row * CELL_MM,
            z,
            millimetres((1 - self.share_of_top) * tops.height_m),
            millimetres(radius_m),
        )
        trees = _with_pits(canopy, grid.columns, least, surface, z)
        height = np.require(cloud.height, "f8", ["C", "W"])
        labels = _labels(trees, cells.cell_of_point, height, self.min_height_m)
        corner = grid.first_column * CELL_MM, grid.first_row * CELL_MM
        outlines = self._outlines(*_by_tree(canopy, surface, len(tops), self.min_cells, *corner))
        return Segmentation(tops, labels, outlines)

    def _outlines(self, x: Ints, y: Ints, starts: Ints) -> Outlines:
        hulls, cells = Outlines.around(x, y, starts), np.diff(starts)
        spacing_m = np.maximum(np.sqrt(hulls.area_m2 / np.maximum(cells, 1)), CELL_M)
        return hulls.widened(np.minimum(spacing_m / 2, WIDEST_MARGIN_M))


@njit(f"i4[::1]({CANOPY}, i8, i8{', i8[::1]' * 5})", cache=True, nogil=True)
def _claim(
    canopy: Array,
    columns: int,
    least: int,
    east: Ints,
    south: Ints,
    z: Ints,
    depth: Ints,
    radius: Ints,
) -> Array:
    """The tree of each cell on a crown's surface, or -1.

    Of equally near tops the first wins, and tops are in the order of their places.
    """
    rows = len(canopy) // columns
    surface = np.full(len(canopy), -1, np.int32)
    nearest = np.full(len(canopy), 2**31 - 1, np.int32)
    xs, ys, zs, height = canopy.T[EAST], canopy.T[SOUTH], canopy.T[Z], canopy.T[HEIGHT]
    for cell in range(len(canopy)):
        nearest[cell] = nearest[cell] if height[cell] >= least else -(2**31)
    for tree in range(len(east)):
        span, x, y = radius[tree], np.int32(east[tree]), np.int32(south[tree])
        lowest, highest = np.int32(z[tree] - depth[tree]), np.int32(z[tree] + OVER_TOP_MM)
        first, most = max((x - span) // CELL_MM, 0), np.int32(span * span)
        width = min((x + span) // CELL_MM + 1, columns) - first
        for row in range(max((y - span) // CELL_MM, 0), min((y + span) // CELL_MM + 1, rows)):
            for i in range(width):
                c = np.uint64(row * columns + first + i)
                across, down = np.int32(xs[c] - x), np.int32(ys[c] - y)
                apart = np.int32(across * across + down * down)
                wins = (apart < nearest[c]) & (apart <= most)
                wins &= (zs[c] >= lowest) & (zs[c] <= highest)
                surface[c] = np.int32(tree) if wins else surface[c]
                nearest[c] = apart if wins else nearest[c]
    return surface


@njit(f"i4[::1]({CANOPY}, i8, i8, i4[::1], i8[::1])", cache=True, nogil=True)
def _with_pits(canopy: Array, columns: int, least: int, surface: Array, z: Ints) -> Array:
    """A low cell is a crown's if it lies in the octagon around that crown; of two, the lower's."""
    extents = np.full((len(z), 8), -(2**40), np.int64)
    for c in range(len(canopy)):
        if surface[c] >= 0:
            x, y = np.int64(canopy[c, EAST]), np.int64(canopy[c, SOUTH])
            outs = (x, -x, y, -y, x + y, -x - y, x - y, y - x)
            for side in range(8):
                extents[surface[c], side] = max(extents[surface[c], side], outs[side])
    trees = surface.copy()
    for tree in range(len(z)):
        most = extents[tree]
        for row in range(-most[3] // CELL_MM, most[2] // CELL_MM + 1):
            for column in range(-most[1] // CELL_MM, most[0] // CELL_MM + 1):
                c = row * columns + column
                if surface[c] < 0 and canopy[c, HEIGHT] >= least and canopy[c, Z] <= z[tree]:
                    east, south = canopy[c, EAST], canopy[c, SOUTH]
                    is_in = (
                        -most[5] <= east + south <= most[4] and -most[7] <= east - south <= most[6]
                    )
                    if is_in and (trees[c] < 0 or z[tree] < z[trees[c]]):
                        trees[c] = tree
    return trees


@njit("i8[::1](i4[::1], i4[::1], f8[::1], f8)", cache=True, nogil=True)
def _labels(trees: Array, cell_of_point: Array, height: Floats, least_m: float) -> Ints:
    labels = np.empty(len(height), np.int64)
    for i in range(len(height)):
        labels[i] = trees[np.uint32(cell_of_point[i])] | -np.int64(height[i] < least_m)
    return labels


@njit(f"UniTuple(i8[::1], 3)({CANOPY}, i4[::1], i8, i8, i8, i8)", cache=True, nogil=True)
def _by_tree(
    canopy: Array, surface: Array, trees: int, fewest: int, west: int, north: int
) -> tuple[Ints, Ints, Ints]:
    """x and y of the cells of each tree that has `fewest` or more, and where each tree starts."""
    free = np.full(trees + 1, 0, np.int64)
    for c in range(len(surface)):
        free[surface[c] + 1] += 1
    starts = np.full(trees + 1, 0, np.int64)
    for tree in range(trees):
        cells = free[tree + 1] * (free[tree + 1] >= fewest)
        starts[tree + 1], free[tree + 1] = starts[tree] + cells, starts[tree] if cells else -1
    free[0] = -1
    x, y = np.empty(starts[-1], np.int64), np.empty(starts[-1], np.int64)
    for c in range(len(surface)):
        at = free[surface[c] + 1]
        if at >= 0:
            x[at], y[at] = west + canopy[c, EAST], -north - canopy[c, SOUTH]
            free[surface[c] + 1] += 1
    return x, y, starts
