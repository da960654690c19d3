"""Local maxima, each with a window that follows from the cloud around it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Array, Floats, Ints, Mask
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid
from silvadb.analytics.methods import require_between
from silvadb.analytics.trees.neighbours import nearest_higher, plateau_middles, window_sums
from silvadb.analytics.trees.tops import Tops, grid_over

CELL_M, CELL_MM = 0.25, 250
# The least and the greatest radius of a window.
LEAST_MM, GREATEST_MM = 750, 4000
# Ground drains to a peak through steps shorter than this, from no farther than that.
STEP_MM, DRAIN_MM = 1250, 5000
# Equal peaks this near are one plateau, and a peak this isolated is on no other tree's flank.
TIE_MM, FLANK_MM = 1900, 2000
# Points on the rim of a disc lie beside the way to a rival, and show no dip.
DIP_SHARE = 0.8
BLOCK_M, BLOCKS_AROUND = 2.0, 5
# Random heights give four times as many peaks in a window half as wide.
CLUTTER_OF_NOISE = 4.0

# A window's radius is SCALE_M x the product of the evidence raised to POWERS.
SCALE_M = 0.336
POWERS = np.array([2 / 3, 1 / 2, -1 / 5, -1 / 8])


@dataclass(frozen=True)
class Peaks:
    """Candidate tops, and the evidence for each.

    `isolation_m` is the distance to the nearest higher point. The columns of `evidence` are:
    - clutter: nearby peaks isolated by 1 m over those isolated by 2 m. It is near 1 where each
      crown has one peak, and near 4 where peaks are twigs, or gaps between sparse points.
    - the height of the tree that would absorb the peak, since taller trees have wider crowns.
    - support: the number of canopy cells that drain to the peak.
    - prominence: how far the peak lies under that tree's top. The forks of one crown are level.
    """

    points: Cloud
    isolation_m: Floats
    evidence: Floats

    def are_tops(self, scale_m: float = SCALE_M, powers: Floats = POWERS) -> Mask:
        radius_m = scale_m * np.exp((np.log(self.evidence) * powers).sum(axis=1))
        return self.isolation_m >= np.minimum(radius_m, GREATEST_MM / 1000)


@dataclass(frozen=True)
class Adaptive:
    """`window_scale` widens or narrows every window."""

    min_height_m: float = 2.0
    window_scale: float = 1.0

    columns = ()
    tile_buffer_m = BLOCK_M * (BLOCKS_AROUND + 1) + GREATEST_MM / 1000 + CELL_M

    def __post_init__(self) -> None:
        require_between("min_height_m", self.min_height_m, 0.1, 150)
        require_between("window_scale", self.window_scale, 0.2, 5)

    def tops(self, cloud: Cloud) -> Tops:
        if not len(cloud) or round(cloud.height.max() * 1000) < round(self.min_height_m * 1000):
            return Tops.none()
        peaks = self.peaks(cloud)
        return Tops.at_points(peaks.points.take(peaks.are_tops(SCALE_M * self.window_scale)))

    def peaks(self, cloud: Cloud) -> Peaks:
        grid = grid_over(cloud, CELL_M, FLANK_MM / 1000 + CELL_M)
        west, north = grid.first_column * CELL_MM, grid.first_row * CELL_MM
        floats = (np.require(axis, "f8", ["C", "W"]) for axis in (cloud.x, cloud.y, cloud.height))
        least = round(self.min_height_m * 1000)
        cells, canopy = _canopy(*floats, least, west, north, grid.columns, grid.rows)
        x, y, height, index = (np.ascontiguousarray(column) for column in canopy)
        up = nearest_higher(x, y, height, np.full(len(x), GREATEST_MM))
        apart = np.where(up < 0, GREATEST_MM, np.sqrt((x - x[up]) ** 2 + (y - y[up]) ** 2))
        peak = np.flatnonzero(apart > LEAST_MM)
        middle = peak[plateau_middles(x[peak], y[peak], height[peak], np.full(len(peak), TIE_MM))]
        level = middle != peak
        up[peak[level]], apart[peak[level]] = middle[level], 0
        peak = peak[~level]
        support, summit = _drain(x, y, up, apart)
        rival = np.where(up[peak] < 0, peak, summit[up[peak]])
        points, isolation_m = cloud.take(index[peak]), apart[peak] / 1000
        rival_m = height[rival] / 1000
        step_m = rival_m - height[peak] / 1000
        evidence = np.c_[_clutter(points, isolation_m), rival_m, support[peak], 0.3 + step_m]
        keep = _has_dip(cells, grid.columns, x, y, apart, peak, up[peak])
        keep &= _has_dip(cells, grid.columns, x, y, apart, peak, rival)
        # A rival that is itself on a flank gives way to its own.
        beyond = np.arange(len(x))
        beyond[peak[~keep]] = rival[~keep]
        keep &= _has_dip(cells, grid.columns, x, y, apart, peak, beyond[beyond[rival]])
        return Peaks(points.take(keep), isolation_m[keep], evidence[keep])


def _clutter(peaks: Cloud, isolation_m: Floats) -> Floats:
    grid = Grid.holding(peaks.x, peaks.y, BLOCK_M)
    block = grid.cell_of(peaks.x, peaks.y)

    def around(which: Mask) -> Ints:
        counts = np.bincount(block[which], minlength=grid.size).reshape(grid.shape)
        return window_sums(counts, BLOCKS_AROUND).ravel()[block]

    ratio = (around(isolation_m > 1) + 1.5) / (around(isolation_m > 2) + 1)
    return np.minimum(ratio, CLUTTER_OF_NOISE)


@njit("UniTuple(i8[::1], 2)(i8[::1], i8[::1], i8[::1], f8[::1])", cache=True, nogil=True)
def _drain(x: Ints, y: Ints, up: Ints, apart: Floats) -> tuple[Ints, Ints]:
    """Climb from each cell: how many climbs pass each cell, and the first peak of each climb."""
    support = np.ones(len(x), np.int64)
    summit = np.empty(len(x), np.int64)
    for start in range(len(x)):
        at, first = start, -1
        while apart[at] < STEP_MM:
            if first < 0 and apart[at] > LEAST_MM:
                first = at
            if (x[up[at]] - x[start]) ** 2 + (y[up[at]] - y[start]) ** 2 > DRAIN_MM**2:
                break
            at = up[at]
            support[at] += 1
        summit[start] = at if first < 0 else first
    return support, summit


@njit(
    "Tuple((i4[::1], i8[:, :]))(f8[::1], f8[::1], f8[::1], i8, i8, i8, i8, i8)",
    cache=True,
    nogil=True,
)
def _canopy(
    x: Floats, y: Floats, height: Floats, least: int, west: int, north: int, columns: int, rows: int
) -> tuple[Array, Ints]:
    """The highest point of each cell: its east and south of the grid's corner, height and index.

    With it comes each cell's place in those lists, or -1.
    """
    cells = np.full(columns * rows, -1, np.int32)
    tops = np.empty((4, min(len(x), columns * rows)), np.int64)
    count = 0
    for i in range(len(x)):
        up = int(np.rint(height[i] * 1000))
        if up < least:
            continue
        east, south = int(np.rint(x[i] * 1000)) - west, int(np.rint(-y[i] * 1000)) - north
        cell = south // CELL_MM * columns + east // CELL_MM
        k = cells[cell]
        if k < 0:
            cells[cell] = k = count
            count += 1
        elif up < tops[2, k] or (
            up == tops[2, k] and east * 2**31 + south >= tops[0, k] * 2**31 + tops[1, k]
        ):
            continue
        tops[0, k], tops[1, k], tops[2, k], tops[3, k] = east, south, up, i
    return cells, tops[:, :count]


@njit("b1[::1](i4[::1], i8, i8[::1], i8[::1], f8[::1], i8[::1], i8[::1])", cache=True, nogil=True)
def _has_dip(
    cells: Array, columns: int, x: Ints, y: Ints, apart: Floats, peaks: Ints, rivals: Ints
) -> Mask:
    """Whether any canopy lies in the disc from each peak to the edge of its window, rivalward.

    Such canopy is lower than the peak. Without it, the peak is only the last point on a
    neighbour's flank before a gap in the scan.
    """
    found = np.full(len(peaks), True)
    for i in range(len(peaks)):
        peak, radius = peaks[i], apart[peaks[i]] / 2
        if apart[peak] >= FLANK_MM:
            continue
        dx, dy = x[rivals[i]] - x[peak], y[rivals[i]] - y[peak]
        scale = radius / max(dx * dx + dy * dy, 1) ** 0.5
        east, south = x[peak] + int(dx * scale), y[peak] + int(dy * scale)
        span = int(DIP_SHARE * radius)
        found[i] = False
        for row in range((south - span) // CELL_MM, (south + span) // CELL_MM + 1):
            for column in range((east - span) // CELL_MM, (east + span) // CELL_MM + 1):
                k = cells[row * columns + column]
                if k >= 0 and (x[k] - east) ** 2 + (y[k] - south) ** 2 < span * span:
                    found[i] = True
    return found
