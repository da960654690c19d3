"""The TIN of a dense cloud at places that are fewer than its points, without building all of it.

The Delaunay triangle over a place is the lowest of all triangles over it, once each point is lifted
by its squared distance. That is a linear programme, which a few pivots among the nearest points
solve. Only the places that they leave open need a triangulation, and only of the points around those
places and around gaps. The values are exactly those of the whole TIN.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from silvadb.analytics.arrays import READ_FLOATS, Array, Floats, Ints, Mask, millimetres
from silvadb.analytics.grid import Box
from silvadb.analytics.inlining import inlined
from silvadb.analytics.surfaces.delaunay import BATCH_POINTS, Tin
from silvadb.analytics.surfaces.delaunay_kernels import MAX_SPAN_MM
from silvadb.analytics.windows import near

POINTS_A_BIN, MOST_RINGS = 2.5, 4
# Offsets then take 12 bits, and a determinant 52, which leaves 10 for the number of a point.
LARGEST_BIN_MM, MOST_CANDIDATES = 4096 // (MOST_RINGS + 1), 1024
# Wider than any circle that fits the largest window.
WIDEST_RADIUS_M = 5
DENSITY_CELL_MM, DENSITY_SAMPLE = 4000, 16
NONE = 2**62


def tin_at(
    points: tuple[Floats, Floats, Floats], x: Floats, y: Floats, max_radius_m: float
) -> Floats:
    """As `Tin.of(*points).at(x, y, max_radius_m)`."""
    box = Box.around(*points[:2]) if len(points[0]) and max_radius_m >= WIDEST_RADIUS_M else None
    is_dense = box and len(points[0]) > np.count_nonzero(box.owns(x, y))
    if not (size := box and is_dense and _bin_mm(box, *points[:2])):
        return Tin.of(*points).at(x, y, max_radius_m)
    # A rim of empty bins holds every window, and is a gap around the hull.
    west, south, east, north = (round(edge * 1000) for edge in box.bounds)
    west, south = west - MOST_RINGS * size, south - MOST_RINGS * size
    columns = ((east - west) // size + MOST_RINGS) // 2 * 2 + 2
    rows = ((north - south) // size + MOST_RINGS) // 2 * 2 + 2
    starts, binned = np.zeros(rows * columns + 2, np.int64), np.empty((3, len(points[0])), np.int32)
    given = (np.ascontiguousarray(values, float) for values in points)
    _fill_bins(*given, west, south, size, columns, starts, binned)
    across, up = millimetres(x) - west, millimetres(y) - south
    found, is_open = np.empty(len(x)), np.zeros((rows // 2, columns // 2), np.bool_)
    for first in range(0, len(x), BATCH_POINTS):
        part = slice(first, first + BATCH_POINTS)
        _solve(binned, starts, size, across[part], up[part], found[part], is_open)
    if is_open.any():
        counts = np.diff(starts[:-1]).reshape(rows, columns)
        pairs = counts[::2] + counts[1::2]
        # In squares of four bins. A circle over 3 squares wide holds an empty one, within 2 of each
        # point on it. A smaller circle lies within 3 of each place in it.
        wanted = near(pairs[:, ::2] + pairs[:, 1::2] == 0, 2) | near(is_open, 3)
        kept = np.repeat(wanted.repeat(2, axis=0).repeat(2, axis=1).ravel(), counts.ravel())
        rest = (binned.take(np.flatnonzero(kept), axis=1) + np.c_[[west, south, 0]]) / 1000
        left = np.flatnonzero(np.isnan(found))
        found[left] = Tin.of(*rest).at(x[left], y[left], max_radius_m)
    return found


def _bin_mm(box: Box, x: Floats, y: Floats) -> int:
    """0 where the cloud is too sparse for bins, or fills too little of its box."""
    across, up = (millimetres(values[::DENSITY_SAMPLE]) // DENSITY_CELL_MM for values in (x, y))
    counts = np.unique(across << 32 | up - up.min(), return_counts=True)[1] * DENSITY_SAMPLE
    size = math.ceil(DENSITY_CELL_MM * math.sqrt(POINTS_A_BIN / np.median(counts)))
    spans_m = box.xmax - box.xmin, box.ymax - box.ymin
    bins = math.prod(1000 * span_m / size + 2 * MOST_RINGS for span_m in spans_m)
    fits = size <= LARGEST_BIN_MM and 1000 * max(spans_m) < MAX_SPAN_MM
    return size if fits and bins <= 4 * len(x) else 0


@njit(
    f"void({READ_FLOATS}, {READ_FLOATS}, {READ_FLOATS}, i8, i8, i8, i8, i8[::1], i4[:, ::1])",
    cache=True,
    nogil=True,
    error_model="numpy",
)
def _fill_bins(
    x: Floats,
    y: Floats,
    z: Floats,
    west: int,
    south: int,
    size: int,
    columns: int,
    starts: Ints,
    binned: Array,
) -> None:
    """Bin k then holds the columns of `binned` from starts[k] up to starts[k + 1], in millimetres."""
    bins = np.empty(len(x), np.uint32)
    for i in range(len(x)):
        row = np.floor((np.rint(y[i] * 1000.0) - south) / size)
        bins[i] = row * columns + np.floor((np.rint(x[i] * 1000.0) - west) / size)
    counts, ends = starts[2:], starts[1:]
    for own in bins:
        counts[own] += 1
    for k in range(len(ends)):
        ends[k] += starts[k]
    for i in range(len(x)):
        at = np.uint32(ends[bins[i]])
        binned[0, at], binned[1, at] = np.rint(x[i] * 1000.0) - west, np.rint(y[i] * 1000.0) - south
        binned[2, at] = np.rint(z[i] * 1000.0)
        ends[bins[i]] += 1


@inlined
def _turns_left(x: Ints, y: Ints, one: int, other: int) -> bool:
    """As seen from the origin, moved by an infinitesimal so that it lies on no line."""
    turn = x[one] * y[other] - y[one] * x[other]
    return (turn << 28) + ((y[one] - y[other]) << 14) + x[other] - x[one] > 0


@inlined
def _first_triangle(x: Ints, y: Ints, count: int) -> tuple[int, int, int]:
    """Around the origin, from the nearest point of each quadrant; -1 if one has none."""
    a = b = c = d = NONE
    for k in range(count):
        key, is_east, is_north = (x[k] * x[k] + y[k] * y[k]) << 10 | k, x[k] > 0, y[k] > 0
        a = min(a, key if is_east & is_north else NONE)
        b = min(b, key if is_north > is_east else NONE)
        c = min(c, NONE if is_east | is_north else key)
        d = min(d, key if is_east > is_north else NONE)
    if (a | b | c | d) >= NONE:
        return -1, -1, -1
    a, b, c, d = a & 1023, b & 1023, c & 1023, d & 1023
    return (a, b, c) if _turns_left(x, y, c, a) else (a, c, d)


@inlined
def _at_origin(x: Ints, y: Ints, z: Ints, count: int, window: tuple[int, int, int]) -> float:
    """NaN unless the points settle it. They are all that lie in a square: west, south and side."""
    a, b, c = _first_triangle(x, y, count)
    if a < 0:
        return np.nan
    while True:
        ax, ay, bx, by, cx, cy = x[a], y[a], x[b], y[b], x[c], y[c]
        la, lb, lc = ax * ax + ay * ay, bx * bx + by * by, cx * cx + cy * cy
        wa, wb, wc = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
        # The circle is area (x^2 + y^2) + east x + north y + level = 0, and negative inside.
        area, level = wa + wb + wc, -(la * wa + lb * wb + lc * wc)
        east = la * (cy - by) + lb * (ay - cy) + lc * (by - ay)
        north = la * (bx - cx) + lb * (cx - ax) + lc * (ax - bx)
        deepest = on_circle = 0
        for k in range(count):
            power = x[k] * (area * x[k] + east) + y[k] * (area * y[k] + north) + level
            deepest, on_circle = min(deepest, power << 10 | k), on_circle + (power == 0)
        if deepest >= 0:
            break
        k = deepest & 1023
        past_a, past_b = _turns_left(x, y, a, k), _turns_left(x, y, b, k)
        past_c = _turns_left(x, y, c, k)
        a, b, c = (
            k if past_c > past_b else a,
            k if past_a > past_c else b,
            k if past_b > past_a else c,
        )
    across, up = -0.5 * east / area, -0.5 * north / area
    west, south, side = window
    room = min(across - west, west + side - across, up - south, south + side - up) - 1
    if room < 0 or room * room < (across - ax) ** 2 + (up - ay) ** 2:
        return np.nan
    za, zb, zc = z[a], z[b], z[c]
    for k in range(count if on_circle > 3 else 0):
        if x[k] == ax and y[k] == ay:
            za, on_circle = max(za, z[k]), on_circle - (k != a)
        elif x[k] == bx and y[k] == by:
            zb, on_circle = max(zb, z[k]), on_circle - (k != b)
        elif x[k] == cx and y[k] == cy:
            zc, on_circle = max(zc, z[k]), on_circle - (k != c)
    # Four places on one circle are for the triangulation to tell apart.
    if on_circle > 3:
        return np.nan
    base = min(za, zb, zc)
    rise = (float(wa) * (za - base) + float(wb) * (zb - base) + float(wc) * (zc - base)) / area
    return (base + np.floor(rise + 0.5)) / 1000


@njit(
    "void(i4[:, ::1], i8[::1], i8, i8[::1], i8[::1], f8[::1], b1[:, ::1])",
    cache=True,
    nogil=True,
    error_model="numpy",
)
def _solve(
    binned: Array, starts: Ints, size: int, east: Ints, north: Ints, found: Floats, is_open: Mask
) -> None:
    """Where it finds NaN, it marks the square of four bins. Places beyond the points are just NaN."""
    rows, columns = 2 * is_open.shape[0], 2 * is_open.shape[1]
    nearby = np.empty((3, MOST_CANDIDATES), np.int64)
    x, y, z = nearby[0], nearby[1], nearby[2]
    for i in range(len(found)):
        row, column, value = north[i] // size, east[i] // size, np.nan
        if min(row, column, rows - 1 - row, columns - 1 - column) >= MOST_RINGS:
            for ring in (1, 2, MOST_RINGS):
                count = np.uint64(0)
                for middle in range(row - ring, row + ring + 1):
                    first = np.uint64(starts[middle * columns + column - ring])
                    end = np.uint64(starts[middle * columns + column + ring + 1])
                    for j in range(first, min(end, first + np.uint64(MOST_CANDIDATES) - count)):
                        x[count], y[count] = binned[0, j] - east[i], binned[1, j] - north[i]
                        z[count] = binned[2, j]
                        count += np.uint64(1)
                if count == MOST_CANDIDATES:
                    break
                west, south = (column - ring) * size - east[i], (row - ring) * size - north[i]
                value = _at_origin(x, y, z, np.int64(count), (west, south, (2 * ring + 1) * size))
                if value == value or (ring > 1 and not count):
                    break
            is_open[row >> 1, column >> 1] |= value != value
        found[i] = value
