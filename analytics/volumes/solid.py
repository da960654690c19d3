"""A crown as a solid of ellipses, from its base to its top.

A section is the ellipse with the moments of the crown's points above it, or of those below it if
that is smaller. Unlike hulls and voxels, moments do not shrink as points get fewer. A factor makes
up for what they do not see.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Array, Floats, Ints
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.trees.tops import grid_over
from silvadb.analytics.volumes.crown_points import CrownPoints
from silvadb.analytics.volumes.method import Pause, VolumeMethod

# The factor is exp of these times the terms of `CrownSolid.solids`. They are fitted to simulated
# stands by benchmarks/green_volume_accuracy.py.
COEFFICIENTS = np.array([0.05, 0.16, 3.15, 0.35, -1.97])
# Under the base, a metre holds less than this share of the foliage of a metre in the upper half,
# which undergrowth has no part in.
BARE_SHARE = 0.05
# A column with over this many times the usual number of points is a stem, and counts for no more.
COLUMN_MM, FULLEST_COLUMN, COLUMNS = 300, 2.0, 256
# Fewer points than this give too uncertain a section.
FEWEST = 10
# A crown's surroundings reach this share of its radius beyond it, up to a limit.
RING_SHARE, WIDEST_RING_M, BIN_M = 0.6, 3.0, 1.0


@dataclass(frozen=True, kw_only=True)
class CrownSolid(VolumeMethod):
    name = "crown_solid"
    bridges_gaps = False

    @property
    def needs_points_m2(self) -> float:
        return 1.5

    def _measure(self, crowns: CrownPoints, pause: Pause) -> Floats:
        volume_m3, terms = self.solids(crowns, pause)
        return volume_m3 * np.exp((terms * COEFFICIENTS).sum(axis=1))

    def solids(self, crowns: CrownPoints, pause: Pause) -> tuple[Floats, Floats]:
        """Each crown's volume before the factor, and the factor's terms, from 0 to 1.

        - A constant: returns come from a little under a crown's surface.
        - How few its points are. Few miss its ends.
        - The share of its points that lie deep inside, and make the ellipses too small; times
          how much it tapers, since a cone's narrow sections suffer most.
        - How full of crowns its surroundings are: there, crowns overlap and hide their undersides.
        - That times the share of returns from under its base. Where pulses get through, nothing is
          hidden, and the ellipses hold the air between neighbours.
        """
        heights, cloud = crowns.heights, crowns.cloud
        if not len(crowns.x):
            return np.zeros(len(crowns)), np.zeros((len(crowns), len(COEFFICIENTS)))
        volume_m3, inner, *disc = _solids(crowns.x, crowns.y, heights.values, heights.starts).T
        cylinder_m3 = np.pi * disc[2] ** 2 * (heights.highest - disc[3]) / 1e9
        inner *= 1 - np.minimum(volume_m3 / np.maximum(cylinder_m3, 1e-6), 1)
        few = FEWEST / np.maximum(heights.count, FEWEST)
        pause()
        discs = np.column_stack(disc)
        crowded, below = _around(discs, cloud).T
        return volume_m3, np.column_stack(
            [np.ones(len(crowns)), few, inner, crowded, crowded * below]
        )


def _around(discs: Floats, cloud: Cloud) -> Floats:
    x, y, radius, _ = discs[discs[:, 2] > 0].T / 1000
    if not len(x):
        return np.zeros((len(discs), 2))
    grid = grid_over(Cloud.of(x=x, y=y), BIN_M, radius.max() + WIDEST_RING_M + BIN_M)
    corner = grid.first_column * grid.cell_mm, grid.first_row * grid.cell_mm
    axes = (np.require(v, "f8", ["C", "W"]) for v in (cloud.x, cloud.y, cloud.height))
    return _surroundings(discs, *_binned(*axes, *corner, *grid.shape), *corner, grid.columns)


@njit("f8[::1](f8[::1], f8[::1], f8[::1])", cache=True, nogil=True)
def _sections(x: Floats, y: Floats, weights: Floats) -> Floats:
    """The area of the evenly filled ellipse with the moments of the first one, two, ... points.

    n points give it too small by (n - 2) / n, on average.
    """
    areas = np.empty(len(x))
    total = east = north = east2 = north2 = both = 0.0
    for i in range(len(x)):
        weight = weights[i]
        total, east, north = total + weight, east + weight * x[i], north + weight * y[i]
        east2, north2 = east2 + weight * x[i] ** 2, north2 + weight * y[i] ** 2
        both += weight * x[i] * y[i]
        spread = (east2 - east**2 / total) * (north2 - north**2 / total)
        spread -= (both - east * north / total) ** 2
        areas[i] = 4 * np.pi * max(spread, 0) ** 0.5 / total * (i + 1) / (i - 1) if i > 1 else 0
    return areas


@njit("UniTuple(f8, 5)(f8[::1], f8[::1], f8[::1])", cache=True, nogil=True)
def _moments(x: Floats, y: Floats, weights: Floats) -> tuple[float, float, float, float, float]:
    """The centre, the two variances and the covariance."""
    total = east = north = east2 = north2 = both = 0.0
    for i in range(len(x)):
        weight = weights[i]
        total, east, north = total + weight, east + weight * x[i], north + weight * y[i]
        east2, north2 = east2 + weight * x[i] ** 2, north2 + weight * y[i] ** 2
        both += weight * x[i] * y[i]
    east, north = east / total, north / total
    return (
        east,
        north,
        east2 / total - east**2,
        north2 / total - north**2,
        both / total - east * north,
    )


@njit("i8(f8[::1], f8[::1], f8[::1], f8[::1])", cache=True, nogil=True)
def _above_base(x: Floats, y: Floats, height: Floats, weights: Floats) -> int:
    """How many of the points, from the top down, come before the first bare metre. Those near the
    axis hardly count as foliage."""
    east, north, east2, north2, _ = _moments(x, y, weights)
    foliage, total = np.empty(len(x)), 0.0
    for i in range(len(x)):
        out = ((x[i] - east) ** 2 + (y[i] - north) ** 2) / max(east2 + north2, 1e-6)
        total += weights[i] * min(2 * out, 1) ** 2
        foliage[i] = total
    upper = middle = lower = 0
    for i in range(len(x) - 1):
        upper += foliage[i] < 0.1 * total
        middle += foliage[i] < 0.3 * total
        lower += foliage[i] < 0.5 * total
    bare = BARE_SHARE * 0.4 * total / max(height[upper] - height[lower], 0.5)
    best = middle
    for i in range(middle + 1, len(x)):
        gain = foliage[i] - foliage[best] - bare * (height[best] - height[i])
        if gain > 0:
            best = i
        elif gain < -bare - total / len(x):
            break
    return best + 1


@njit("void(i8[::1], i8[::1], i8[::1])", cache=True, nogil=True)
def _order_ties(x: Ints, y: Ints, height: Ints) -> None:
    """Equally high points go in order of place, so that every tile adds them up alike: Shell's sort."""
    first = 0
    for end in range(1, len(x) + 1):
        if end < len(x) and height[end] == height[first]:
            continue
        gap = end - first
        while gap > 1:
            gap = max(gap * 5 // 11, 1)
            for i in range(first + gap, end):
                j = i
                while j >= first + gap and (x[j - gap], y[j - gap]) > (x[j], y[j]):
                    x[j], y[j], x[j - gap], y[j - gap] = x[j - gap], y[j - gap], x[j], y[j]
                    j -= gap
        first = end


@njit("f8[:, ::1](f8[::1], f8[::1], i8[::1], i8[::1])", cache=True, nogil=True)
def _solids(x_m: Floats, y_m: Floats, heights: Ints, starts: Ints) -> Floats:
    """For each crown: volume, share of inner points, and centre, radius and base in millimetres."""
    found = np.full((len(starts) - 1, 6), 0.0)
    held = np.full(COLUMNS**2, 0, np.int64)
    for crown in range(len(found)):
        first, count = starts[crown], starts[crown + 1] - starts[crown]
        if count < 3:
            continue
        x_mm, y_mm, top = np.empty(count, np.int64), np.empty(count, np.int64), count - 1
        for i in range(count):
            x_mm[i], y_mm[i] = np.rint(x_m[first + i] * 1000), np.rint(y_m[first + i] * 1000)
        _order_ties(x_mm, y_mm, heights[first : first + count])
        x, y, height, weights = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
        column, columns = np.empty(count, np.int64), 0
        for i in range(count):
            east, north = x_mm[top - i], y_mm[top - i]
            x[i], y[i] = (east - x_mm[top]) / 1000, (north - y_mm[top]) / 1000
            height[i] = heights[first + top - i] / 1000
            column[i] = east // COLUMN_MM % COLUMNS * COLUMNS + north // COLUMN_MM % COLUMNS
            columns += held[column[i]] == 0
            held[column[i]] += 1
        for i in range(count):
            weights[i] = min(FULLEST_COLUMN * count / columns / held[column[i]], 1)
        for i in range(count):
            held[column[i]] = 0
        count = _above_base(x, y, height, weights)
        x, y, weights = x[:count], y[:count], weights[:count]
        above = _sections(x, y, weights)
        below = _sections(x[::-1].copy(), y[::-1].copy(), weights[::-1].copy())
        centre_x, centre_y, x2, y2, both = _moments(x, y, weights)
        spread, widest = x2 * y2 - both**2, above[-1]
        if spread < 1e-9 or count < 3:
            continue
        for i in range(count):
            if i:
                under = below[max(count - i, min(FEWEST, count - 1))]
                found[crown, 0] += min(above[i - 1], under) * (height[i - 1] - height[i])
            dx, dy = x[i] - centre_x, y[i] - centre_y
            out = (y2 * dx**2 - 2 * both * dx * dy + x2 * dy**2) / spread / 4
            if i >= FEWEST and out * widest < above[i] / 4:
                found[crown, 1] += 1 / max(count - FEWEST, FEWEST)
        found[crown, 2] = x_mm[top] + round(1000 * centre_x)
        found[crown, 3] = y_mm[top] + round(1000 * centre_y)
        found[crown, 4] = 1000 * max((widest / np.pi) ** 0.5, 0.3)
        found[crown, 5] = heights[first + top - count + 1]
    return found


@njit(f"Tuple((i4[:, ::1], i8[::1]))({'f8[::1], ' * 3}i8, i8, i8, i8)", cache=True, nogil=True)
def _binned(
    x: Floats, y: Floats, height: Floats, west: int, north: int, rows: int, columns: int
) -> tuple[Array, Ints]:
    """The points on a grid, bin by bin, and where each bin starts. The three rows are millimetres
    east and south of the grid's corner, and heights."""
    bins, outside = np.empty(len(x), np.int32), rows * columns
    for i in range(len(x)):
        column = np.floor((np.rint(x[i] * 1000) - west + 0.5) * (0.001 / BIN_M))
        row = np.floor((np.rint(-y[i] * 1000) - north + 0.5) * (0.001 / BIN_M))
        is_inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        bins[i] = np.int32(row * columns + column if is_inside else outside)
    starts = np.full(outside + 2, 0, np.int64)
    for i in range(len(x)):
        if bins[i] < outside:
            starts[bins[i] + 2] += 1
    for b in range(outside):
        starts[b + 2] += starts[b + 1]
    points = np.empty((3, starts[-1]), np.int32)
    for i in range(len(x)):
        if bins[i] < outside:
            at = np.uint64(starts[bins[i] + 1])
            starts[bins[i] + 1] += 1
            points[0, at], points[1, at] = (
                np.rint(x[i] * 1000) - west,
                -np.rint(y[i] * 1000) - north,
            )
            points[2, at] = np.rint(height[i] * 1000)
    return points, starts[:-1]


@njit("f8[:, ::1](f8[:, ::1], i4[:, ::1], i8[::1], i8, i8, i8)", cache=True, nogil=True)
def _surroundings(
    discs: Floats, points: Array, starts: Ints, west: int, north: int, columns: int
) -> Floats:
    """For each crown: the density of points over its base in the ring around it, as a share of that
    inside; and the share of the points in both that lie under its base."""
    found, side = np.full((len(discs), 2), 0.0), 1000 * BIN_M
    for crown in range(len(discs)):
        x, y = discs[crown, 0] - west, -discs[crown, 1] - north
        radius, base = discs[crown, 2], discs[crown, 3]
        if radius == 0:
            continue
        span = radius + min(RING_SHARE * radius, 1000 * WIDEST_RING_M)
        left, right = int((x - span) // side), int((x + span) // side) + 1
        inside = over = near = 0
        for row in range(int((y - span) // side), int((y + span) // side) + 1):
            first = starts[row * columns + left]
            for step in range(starts[row * columns + right] - first):
                i = np.uint64(first + step)
                out = (points[0, i] - x) ** 2 + (points[1, i] - y) ** 2
                near += out <= span**2
                over += (out <= span**2) & (points[2, i] >= base)
                inside += (out <= radius**2) & (points[2, i] >= base)
        ring, under = over - inside, near - over
        found[crown, 0] = min(ring / ((span / radius) ** 2 - 1) / max(inside, 1), 1)
        found[crown, 1] = under / max(under + inside + ring, 1)
    return found
