"""Candidate tops, and the features that tell a tree's top from a bough's.

Peaks are found on elevations: heights above sloping ground shear a crown, and move its top downhill.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints, Mask
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid
from silvadb.analytics.trees import peak_kernels as kernels
from silvadb.analytics.trees.neighbours import plateau_middles, window_sums
from silvadb.analytics.trees.peak_kernels import BLOCK_CELLS, EAST, HEIGHT, SOUTH, Z
from silvadb.analytics.trees.tops import Tops, grid_over

CELL_M = kernels.CELL_MM / 1000
GREATEST_M = kernels.GREATEST_MM / 1000
BLOCK_M, BLOCKS_AROUND = BLOCK_CELLS * CELL_M, 4
# A neighbour in the farthest block looks for a higher point, and climbs from there to a peak.
BUFFER_M = BLOCK_M * (BLOCKS_AROUND + 1) + GREATEST_M + kernels.CLIMB_MM / 1000 + 3 * CELL_M
# Equal peaks this near are one plateau.
TIE_MM = 1900
# A peak this near a higher point needs a pulse in this share of the circle between them.
UNSEEN_WITHIN_M, MOST_UNSEEN = 1.6, 0.75
# Sums over the neighbourhood are of whole numbers, so that they are the same in every tile.
FIXED_POINT = 4096
Features = dict[str, Array]


@dataclass(frozen=True)
class Peaks:
    """`isolation_m` is the distance to the nearest higher point, up to GREATEST_M. A peak
    `is_unproven` if that point is near, and no pulse fell between them to show a dip."""

    points: Cloud
    isolation_m: Floats
    features: Features
    is_unproven: Mask

    @property
    def places(self) -> Tops:
        return Tops(self.points.x, self.points.y, self.points.height, self.points.z)

    def take(self, which: Array) -> Peaks:
        features = {name: values[which] for name, values in self.features.items()}
        points = self.points.take(which)
        return Peaks(points, self.isolation_m[which], features, self.is_unproven[which])


@dataclass(frozen=True)
class CanopyCells:
    """The highest point of each cell by elevation, in the columns that peak_kernels names."""

    cloud: Cloud
    grid: Grid
    values: Array
    cell_of_point: Array
    least_mm: int

    @classmethod
    def of(cls, cloud: Cloud, least_m: float) -> CanopyCells:
        """Points from `least_m` above the ground count as leaves. The cloud must not be empty."""
        grid, least = grid_over(cloud, CELL_M, GREATEST_M + CELL_M), round(least_m * 1000)
        axes = (np.require(v, "f8", ["C", "W"]) for v in (cloud.x, cloud.y, cloud.z, cloud.height))
        corner = grid.first_column * kernels.CELL_MM, grid.first_row * kernels.CELL_MM
        values = np.zeros((grid.size, 8), np.int32, "F")
        cells = kernels.fill_highest(values, *axes, least, *corner, grid.columns)
        return cls(cloud, grid, values, cells, least)


def find_peaks(of: CanopyCells) -> Peaks | None:
    """Those among its leaves, if there are any."""
    cloud, grid, canopy, least = of.cloud, of.grid, of.values, of.least_mm
    up, apart = kernels.nearest_above(canopy, grid.columns, least)
    cells = np.flatnonzero(apart > kernels.LEAST_MM)
    if not len(cells):
        return None
    east, south, z = (canopy[cells, column].astype(np.int64) for column in (EAST, SOUTH, Z))
    middle = cells[plateau_middles(east, south, z, np.full(len(cells), TIE_MM))]
    up[cells[middle != cells]] = middle[middle != cells]
    cells = cells[middle == cells]

    isolation_m = apart[cells] / 1000
    own = _own(canopy, grid, cells, up, isolation_m)
    features = own | _neighbourhood(canopy, grid, cells, least, own, isolation_m)
    is_unproven = isolation_m < UNSEEN_WITHIN_M
    unseen = kernels.unseen_between(canopy, grid.columns, cells[is_unproven], up)
    is_unproven[is_unproven] = unseen > MOST_UNSEEN
    return Peaks(cloud.take(canopy[cells, kernels.INDEX]), isolation_m, features, is_unproven)


def _squashed(millimetres: Array, half: float = kernels.HALF_MM) -> Array:
    return millimetres / (abs(millimetres) + half)


def _own(canopy: Array, grid: Grid, cells: Ints, up: Array, isolation_m: Floats) -> Features:
    """Its basin, the rings around it, and its rival: the peak that would absorb it."""
    basin = kernels.basins(canopy, up, cells)
    sums = kernels.basin_sums(canopy, grid.columns, basin, cells).T
    count, points, leaves, leaf_dm, east, south, squares, depth, depth_squares, saddle = sums
    top, above = (np.asarray(canopy[at, :4].T, np.float32, "C") for at in (cells, up[cells]))
    itself, rival = np.arange(len(cells)), basin[up[cells]]
    rival = np.where(rival < 0, itself, rival)

    def log_distance(to: Ints) -> Floats:
        squared = (top[EAST, to] - top[EAST]) ** 2 + (top[SOUTH, to] - top[SOUTH]) ** 2
        return np.log(np.maximum(np.sqrt(squared) / 1000, isolation_m))

    isolation, support = np.log(isolation_m), np.log(count)
    radius_m, has_saddle = np.sqrt(squares / count) / 1000 + 0.2, saddle > kernels.NOTHING
    twigs = np.bincount(rival, count * ((isolation_m < 1.3) & (rival != itself)), len(cells))
    features = {
        "isolation": isolation,
        "height": np.log(top[HEIGHT] / 1000),
        "rise": _squashed(above[Z] - top[Z], 1000),
        "step": _squashed(top[Z, rival] - top[Z]),
        "rival_height": np.log(top[HEIGHT, rival] / top[HEIGHT]),
        "rival_distance": log_distance(rival),
        "rival_isolation": isolation[rival],
        "rival_support": support[rival],
        "next_step": _squashed(top[Z, rival[rival]] - top[Z]),
        "next_distance": log_distance(rival[rival]),
        "support": support,
        "support_with_twigs": np.log(count + twigs),
        "radius": np.log(radius_m),
        "lopsided": np.sqrt(east**2 + south**2) / count / 1000 / radius_m,
        "depth": depth / count,
        "depth_sd": np.sqrt(np.maximum(depth_squares / count - (depth / count) ** 2, 0)),
        "has_saddle": has_saddle,
        "prominence": np.where(has_saddle, _squashed(top[Z] - saddle, 1000), 1),
        "leaf_share": leaves / points,
        "leaf_depth": _squashed(top[HEIGHT] - 100 * leaf_dm / leaves),
        "points_a_cell": np.log(points / count),
        "leaves": np.log(leaves + 1),
    }
    toward = kernels.sector_of(above[SOUTH] - top[SOUTH], above[EAST] - top[EAST])
    z = np.where(canopy[:, kernels.POINTS] > 0, canopy[:, Z], np.int32(kernels.NOTHING))
    rings = kernels.rings(z, canopy[:, HEIGHT], grid.columns, cells, toward)
    for ring in range(len(kernels.RINGS_MM)):
        for at, name in enumerate(kernels.RING_MEASURES):
            features[f"ring{ring}_{name}"] = rings[:, ring, at]
    return features


def _neighbourhood(
    canopy: Array, grid: Grid, cells: Ints, least: int, own: Features, isolation_m: Floats
) -> Features:
    """The scan, the canopy and the other peaks of the 18 m square around it. They set the scale
    against which some of its own measures are given anew."""
    first_row, first_column = grid.first_row % BLOCK_CELLS, grid.first_column % BLOCK_CELLS
    blocks = kernels.block_sums(canopy, grid.columns, least, first_row, first_column)
    shape, (row, column) = blocks.shape[:2], np.divmod(cells, grid.columns)
    block = (row + first_row) // BLOCK_CELLS * shape[1] + (column + first_column) // BLOCK_CELLS

    def around(sums: Ints) -> Floats:
        return window_sums(sums, BLOCKS_AROUND).reshape(-1, *sums.shape[2:])[block].astype(float)

    def of_peaks(which: Array, values: Array | None = None) -> Floats:
        weights = None if values is None else np.rint(values[which] * FIXED_POINT)
        sums = np.bincount(block[which], weights, shape[0] * shape[1]).astype(np.int64)
        return around(sums.reshape(shape)) / (1 if values is None else FIXED_POINT)

    scanned, seen, points, leaves, leaf_dm, covered, dm, dm2, dm3 = around(blocks).T
    scanned_m2, fill = scanned * BLOCK_M**2, np.log(seen / scanned / BLOCK_CELLS**2)
    dominant = np.log(dm3 / dm2 / 10)
    features = {
        "fill": fill,
        "density": np.log(np.minimum(points / scanned_m2, 40)),
        "cover": covered / seen,
        "stand_leaf_share": leaves / points,
        "stand_leaf_height": np.log(leaf_dm / leaves / (dm / covered)),
        "stand_height": dominant,
        "over_dominant": own["height"] - dominant,
        "over_mean": own["height"] - np.log(dm / covered / 10),
        "points_a_cell": own["points_a_cell"] - np.log(points / seen),
        "leaves": own["leaves"] - np.log(leaves / covered) - fill,
        **{name: own[name] - fill for name in ("support", "rival_support", "support_with_twigs")},
    }
    canopy_m2 = scanned_m2 * covered / seen + 10
    for least_m in (0, 1, 1.4, 2, 3):
        features[f"peaks_{least_m:g}m"] = np.log((of_peaks(isolation_m > least_m) + 1) / canopy_m2)
    kinds = {"strong": isolation_m > 1.8, "weak": (isolation_m > 0.9) & (isolation_m <= 1.8)}
    for kind, which in kinds.items():
        members = np.flatnonzero(which)
        count = of_peaks(members) + 1
        for name in (
            *("ring1_mean", "ring2_mean", "ring3_mean", "ring1_depth"),
            *("prominence", "support", "height", "lopsided", "step"),
        ):
            features[f"{kind}_{name}"] = (of_peaks(members, own[name]) + own[name]) / count
        features[f"{kind}_support"] -= fill
    return features
