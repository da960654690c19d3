"""Kernels that find the peaks of a canopy and measure what lies around each.

The canopy is the highest point of each cell, by elevation. All lengths are whole millimetres, and
cells are visited in one order, so a peak's measures do not depend on the tile.
"""

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Array, Floats, Ints

CELL_MM = 400
# A peak has no higher canopy this near. Its nearest higher point is sought this far.
LEAST_MM, GREATEST_MM = 750, 4400
# A climb to a peak stays this near its start.
CLIMB_MM = 3000
# The columns of the canopy. EAST and SOUTH count from the grid's corner. LEAVES are the points
# above the undergrowth, and LEAF_DM is the sum of their heights.
Z, EAST, SOUTH, HEIGHT, POINTS, INDEX, LEAVES, LEAF_DM = range(8)
# The outer radii of the rings around a peak, each of which has eight sectors.
RINGS_MM = np.array([600, 1100, 1700, 2400, 3200, 4200])
RING_MEASURES = ("mean", "low", "high", "toward", "away", "higher", "open", "depth", "seen")
BLOCK_CELLS = 5
# Differences of elevation are squashed to between -1 and 1, and are half way at this.
HALF_MM = 2500.0
NOTHING = -(2**30)
# It is stored column by column, so that loops along a row of cells are vectorised.
CANOPY = "i4[::1, :]"
# The steps to the 5 x 5 cells around one.
FIRST_STEPS = 24


def _windows() -> tuple[Ints, Ints, Ints]:
    """Steps down and across from a cell: by the least distance squared, which comes with them; and
    by ring and sector, with where each sector ends."""
    radius = GREATEST_MM // CELL_MM
    down, across = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1)
    gap = (np.maximum(abs(down) - 1, 0) ** 2 + np.maximum(abs(across) - 1, 0) ** 2) * CELL_MM**2
    apart = np.hypot(down, across) * CELL_MM
    near = np.lexsort((apart, gap))[1 : np.count_nonzero(gap < GREATEST_MM**2)]
    sector = np.searchsorted(RINGS_MM, apart) * 8 + sector_of(down, across)
    ringed = np.flatnonzero((apart > 0) & (apart <= RINGS_MM[-1]))
    ringed = ringed[np.argsort(sector[ringed], kind="stable")]
    steps = np.c_[down, across, gap]
    return steps[near], steps[ringed], np.cumsum(np.bincount(sector[ringed]))


def sector_of(south: Array, east: Array) -> Ints:
    return np.rint(np.arctan2(south, east) * 4 / np.pi).astype(np.int64) % 8


NEAR, RINGED, SECTOR_ENDS = _windows()


@njit(f"i4[::1]({CANOPY}, {'f8[::1], ' * 4}i8, i8, i8, i8)", cache=True, nogil=True)
def fill_highest(
    canopy: Array,
    x: Floats,
    y: Floats,
    z: Floats,
    height: Floats,
    least: int,
    west: int,
    north: int,
    columns: int,
) -> Array:
    """Fills a canopy of zeros, which has a row for each cell. Returns each point's cell."""
    cells = np.empty(len(x), np.int32)
    for i in range(len(x)):
        column = np.floor((np.rint(x[i] * 1000) - west + 0.5) * (1 / CELL_MM))
        row = np.floor((np.rint(-y[i] * 1000) - north + 0.5) * (1 / CELL_MM))
        cells[i] = np.int32(row * columns + column)
    for i in range(len(x)):
        c = np.uint32(cells[i])
        east, south = int(np.rint(x[i] * 1000)) - west, int(np.rint(-y[i] * 1000)) - north
        up, tall = int(np.rint(z[i] * 1000)), int(np.rint(height[i] * 1000))
        is_first = (east << 32) + south < (canopy[c, EAST] << 32) + canopy[c, SOUTH]
        # All bits are set if it is the highest. A branch here would be mispredicted half the time.
        wins = -np.int64((canopy[c, POINTS] == 0) | (up + is_first > canopy[c, Z]))
        canopy[c, Z] ^= (canopy[c, Z] ^ up) & wins
        canopy[c, EAST] ^= (canopy[c, EAST] ^ east) & wins
        canopy[c, SOUTH] ^= (canopy[c, SOUTH] ^ south) & wins
        canopy[c, HEIGHT] ^= (canopy[c, HEIGHT] ^ tall) & wins
        canopy[c, POINTS] += 1
        canopy[c, LEAVES] += tall >= least
        canopy[c, LEAF_DM] += np.uint32(tall) // np.uint32(100) * (tall >= least)
        canopy[c, INDEX] ^= (canopy[c, INDEX] ^ i) & wins
    return cells


@njit(f"UniTuple(i4[::1], 2)({CANOPY}, i8, i8)", cache=True, nogil=True)
def nearest_above(canopy: Array, columns: int, least: int) -> tuple[Array, Array]:
    """For each cell of `least` height or more, the nearest higher one and the distance to it.

    A cell with none names itself, and a lower cell names -1. The first steps settle most cells, and
    are taken for a whole row at once.
    """
    up = np.full(len(canopy), -1, np.int32)
    apart = np.full(len(canopy), 0, np.int32)
    steps = NEAR[:, 0] * columns + NEAR[:, 1]
    z, xs, ys, height = canopy.T[Z], canopy.T[EAST], canopy.T[SOUTH], canopy.T[HEIGHT]
    bests, limits = np.empty(columns, np.int32), np.empty(columns, np.int32)
    for first in range(3 * columns, len(canopy) - 3 * columns, columns):
        limits[:], bests[:] = GREATEST_MM**2, 0
        for k in range(FIRST_STEPS):
            step = np.int32(steps[k])
            for i in range(columns):
                c, o = np.uint64(first + i), np.uint64(first + i + step)
                east, south = np.int32(xs[o] - xs[c]), np.int32(ys[o] - ys[c])
                distance = np.int32(east * east + south * south)
                nearer = -np.int32((z[o] > z[c]) & (height[o] >= least) & (distance < limits[i]))
                bests[i] ^= (bests[i] ^ step) & nearer
                limits[i] ^= (limits[i] ^ distance) & nearer
        for i in range(columns):
            c = np.uint64(first + i)
            best, limit = np.int64(bests[i]), limits[i] * (height[c] >= least)
            for k in range(FIRST_STEPS, len(steps)):
                if NEAR[k, 2] >= limit:
                    break
                o = np.uint64(first + i + steps[k])
                far = (xs[o] - xs[c]) ** 2 + (ys[o] - ys[c]) ** 2
                wins = (z[o] > z[c]) & (height[o] >= least) & (far < limit)
                best, limit = (steps[k] if wins else best), (far if wins else limit)
            up[c], apart[c] = (first + i + best if height[c] >= least else -1), int(np.sqrt(limit))
    return up, apart


@njit(cache=True, nogil=True, inline="always")
def _squashed(rise: int) -> float:
    return rise / (abs(rise) + HALF_MM)


@njit(f"i4[::1]({CANOPY}, i4[::1], i8[::1])", cache=True, nogil=True)
def basins(canopy: Array, up: Array, peaks: Ints) -> Array:
    """The number of the peak that each cell climbs to, or -1."""
    own = np.full(len(up), -1, np.int32)
    for i in range(len(peaks)):
        own[peaks[i]] = i
    basin = np.full(len(up), -1, np.int32)
    for c in range(len(up)):
        at = c
        while own[at] < 0 <= up[at]:
            east = canopy[up[at], EAST] - canopy[c, EAST]
            south = canopy[up[at], SOUTH] - canopy[c, SOUTH]
            if east * east + south * south > CLIMB_MM**2:
                break
            at = up[at]
        basin[c] = own[at]
    return basin


@njit(f"f8[:, ::1]({CANOPY}, i8, i4[::1], i8[::1])", cache=True, nogil=True)
def basin_sums(canopy: Array, columns: int, basin: Array, peaks: Ints) -> Floats:
    """Of each peak's cells: their number, points, leaves and leaves' heights; their steps east and
    south of it, distance squared, depth and depth squared; and the highest pass to a higher peak."""
    sums = np.zeros((len(peaks), 10))
    sums[:, 9] = NOTHING
    for c in range(len(canopy)):
        b = basin[c]
        if b < 0:
            continue
        p = peaks[b]
        east, south = canopy[c, EAST] - canopy[p, EAST], canopy[c, SOUTH] - canopy[p, SOUTH]
        depth = _squashed(canopy[p, Z] - canopy[c, Z])
        sums[b, 0] += 1
        sums[b, 1] += canopy[c, POINTS]
        sums[b, 2] += canopy[c, LEAVES]
        sums[b, 3] += canopy[c, LEAF_DM]
        sums[b, 4] += east
        sums[b, 5] += south
        sums[b, 6] += east * east + south * south
        sums[b, 7] += depth
        sums[b, 8] += depth * depth
        for o in (c + 1, c + columns - 1, c + columns, c + columns + 1):
            if basin[o] >= 0 and basin[o] != b:
                lower = b if canopy[p, Z] < canopy[peaks[basin[o]], Z] else basin[o]
                sums[lower, 9] = max(sums[lower, 9], min(canopy[c, Z], canopy[o, Z]))
    return sums


@njit(f"f8[::1]({CANOPY}, i8, i8[::1], i4[::1])", cache=True, nogil=True)
def unseen_between(canopy: Array, columns: int, peaks: Ints, up: Array) -> Floats:
    """The radius of the circle without points half way from each peak to its nearest higher point,
    as a share of that half. It is at most 1."""
    shares = np.empty(len(peaks))
    for i in range(len(peaks)):
        p, q = peaks[i], up[peaks[i]]
        # Twice the place of the middle, so that it is whole.
        east, south = canopy[p, EAST] + canopy[q, EAST], canopy[p, SOUTH] + canopy[q, SOUTH]
        widest = (2 * canopy[p, EAST] - east) ** 2 + (2 * canopy[p, SOUTH] - south) ** 2
        across, nearest = int(np.sqrt(widest)), widest
        for row in range((south - across) // (2 * CELL_MM), (south + across) // (2 * CELL_MM) + 1):
            first = row * columns + (east - across) // (2 * CELL_MM)
            for c in range(first, row * columns + (east + across) // (2 * CELL_MM) + 1):
                out = (2 * canopy[c, EAST] - east) ** 2 + (2 * canopy[c, SOUTH] - south) ** 2
                nearest = min(nearest, out if canopy[c, POINTS] else widest)
        shares[i] = np.sqrt(nearest / max(widest, 1))
    return shares


@njit(f"i8[:, :, ::1]({CANOPY}, i8, i8, i8, i8)", cache=True, nogil=True)
def block_sums(canopy: Array, columns: int, least: int, first_row: int, first_column: int) -> Ints:
    """Of each block: whether it has points; its cells with points, its points, leaves and leaves'
    heights; and the sums of the powers 0 to 3 of its canopy's heights in dm."""
    rows = len(canopy) // columns
    sums = np.zeros((rows // BLOCK_CELLS + 2, columns // BLOCK_CELLS + 2, 9), np.int64)
    for row in range(rows):
        for column in range(columns):
            c = row * columns + column
            if canopy[c, POINTS]:
                i, j = (row + first_row) // BLOCK_CELLS, (column + first_column) // BLOCK_CELLS
                dm = min(canopy[c, HEIGHT] // 100, 2000) * (canopy[c, HEIGHT] >= least)
                sums[i, j, 0] = 1
                sums[i, j, 1] += 1
                sums[i, j, 2] += canopy[c, POINTS]
                sums[i, j, 3] += canopy[c, LEAVES]
                sums[i, j, 4] += canopy[c, LEAF_DM]
                sums[i, j, 5] += dm > 0
                sums[i, j, 6] += dm
                sums[i, j, 7] += dm * dm
                sums[i, j, 8] += dm * dm * dm
    return sums


@njit("f4[:, :, ::1](i4[::1], i4[::1], i8, i8[::1], i8[::1])", cache=True, nogil=True)
def rings(z: Array, height: Array, columns: int, peaks: Ints, toward: Ints) -> Array:
    """RING_MEASURES of each ring around each peak. `z` is NOTHING in a cell without points.

    The first five are of the highest points of its sectors, against the peak: `toward` and `away`
    look to the nearest higher point and from it. Then come the shares of its cells that are higher
    than the peak or under half its height, their mean depth, and the share of sectors with points.
    """
    found = np.empty((len(peaks), len(RINGS_MM), len(RING_MEASURES)), np.float32)
    steps = RINGED[:, 0] * columns + RINGED[:, 1]
    tops = np.empty(8)
    for i in range(len(peaks)):
        p, t, first = peaks[i], toward[i], 0
        for ring in range(len(RINGS_MM)):
            cells = higher = bare = depth = sectors = 0
            low, high, total = 1.0, -1.0, 0.0
            for sector in range(8):
                top = NOTHING
                for k in range(first, SECTOR_ENDS[ring * 8 + sector]):
                    o = np.uint64(p + steps[np.uint64(k)])
                    seen, rise = z[o] > NOTHING, z[o] - z[p]
                    cells += seen
                    higher += rise > 0
                    bare += seen & (2 * height[o] < height[p])
                    depth += min(max(rise, -6000), 1000) * seen
                    top = max(top, z[o])
                first = SECTOR_ENDS[ring * 8 + sector]
                tops[sector] = _squashed(top - z[p]) if top > NOTHING else np.nan
                if top > NOTHING:
                    sectors += 1
                    total += tops[sector]
                    low, high = min(low, tops[sector]), max(high, tops[sector])
            mean = total / sectors if sectors else -0.3
            for sector in range(8):
                tops[sector] = mean if np.isnan(tops[sector]) else tops[sector]
            cells = max(cells, 1)
            found[i, ring, 0] = mean
            found[i, ring, 1], found[i, ring, 2] = min(low, mean), max(high, mean)
            found[i, ring, 3] = (2 * tops[t] + tops[(t + 1) & 7] + tops[(t + 7) & 7]) / 4
            found[i, ring, 4] = (2 * tops[t ^ 4] + tops[(t + 3) & 7] + tops[(t + 5) & 7]) / 4
            found[i, ring, 5], found[i, ring, 6] = np.sqrt(higher / cells), bare / cells
            found[i, ring, 7], found[i, ring, 8] = depth / 6000 / cells, sectors / 8
    return found
