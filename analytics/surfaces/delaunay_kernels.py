"""Building and walking a Delaunay triangulation, compiled.

Bowyer-Watson insertion along a Hilbert curve, with one vertex at infinity to close the hull. The
predicates are exact, and four points on one circle are told apart by their coordinates (symbolic
perturbation).
"""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from silvadb.analytics.arrays import READ_FLOATS, Floats, Ints, Mask
from silvadb.analytics.inlining import inlined

Indices = NDArray[np.int32]

INFINITE = -1
# The predicates are exact while coordinates differ by less than this.
MAX_SPAN_MM = 2**26
# Triangles are numbered along the curve, so this many in a row lie close together.
RUN_TRIANGLES = 64
WALKS_AT_ONCE = 128


@inlined
def _require_mesh(xy: Ints, corners: Indices, twins: Indices) -> None:
    """From this the compiler learns the widths of the rows, and need not multiply by them."""
    if xy.shape[1] != 2 or corners.shape[1] != 3 or twins.shape[1] != 3:
        raise ValueError("these arrays are no mesh")


@inlined
def _turn(xy: Ints, a: int, b: int, x: int, y: int) -> int:
    """Twice the area of the triangle a, b, (x, y): positive when counter-clockwise."""
    return (xy[a, 0] - x) * (xy[b, 1] - y) - (xy[a, 1] - y) * (xy[b, 0] - x)


@inlined
def _in_circle(xy: Ints, a: int, b: int, c: int, p: int) -> bool:
    x, y = xy[p, 0], xy[p, 1]
    ax, ay, bx, by = xy[a, 0] - x, xy[a, 1] - y, xy[b, 0] - x, xy[b, 1] - y
    cx, cy = xy[c, 0] - x, xy[c, 1] - y
    lift_a, lift_b, lift_c = ax * ax + ay * ay, bx * bx + by * by, cx * cx + cy * cy
    turn_a, turn_b, turn_c = bx * cy - by * cx, cx * ay - cy * ax, ax * by - ay * bx
    if (lift_a | lift_b | lift_c) >> 30:
        rough = float(lift_a) * turn_a + float(lift_b) * turn_b + float(lift_c) * turn_c
        if abs(rough) > 2.0**61:
            return rough > 0
    # The true value is now known to fit 64 bits, so products that wrap around still give it.
    exact = np.int64(
        np.uint64(lift_a) * np.uint64(turn_a)
        + np.uint64(lift_b) * np.uint64(turn_b)
        + np.uint64(lift_c) * np.uint64(turn_c)
    )
    if exact != 0:
        return bool(exact > 0)
    # On the circle: raise the last of the four in (x, y) order by an infinitesimal.
    last, inside = (x, y), False
    for corner, turn in ((a, turn_a), (b, turn_b), (c, turn_c)):
        if (xy[corner, 0], xy[corner, 1]) > last:
            last, inside = (xy[corner, 0], xy[corner, 1]), turn > 0
    return inside


@inlined
def _conflicts(xy: Ints, a: int, b: int, c: int, p: int) -> bool:
    if a | b | c >= 0:
        return _in_circle(xy, np.uint32(a), np.uint32(b), np.uint32(c), np.uint32(p))
    if a == INFINITE:
        a, b = b, c
    elif b == INFINITE:
        a, b = c, a
    x, y = xy[p, 0], xy[p, 1]
    turn = _turn(xy, a, b, x, y)
    if turn != 0:
        return turn > 0
    return (xy[a, 0] - x) * (xy[b, 0] - x) + (xy[a, 1] - y) * (xy[b, 1] - y) < 0


@inlined
def _is_outer(corners: Indices, t: int) -> bool:
    return min(corners[t, 0], corners[t, 1], corners[t, 2]) == INFINITE


@inlined
def _walk(xy: Ints, corners: Indices, twins: Indices, t: int, x: int, y: int) -> int:
    """From triangle t to the one that holds (x, y), or to an outer one that faces it."""
    for k in range(3):
        if corners[t, k] == INFINITE:
            t = twins[t, (k + 1) % 3] >> 2
            break
    while not _is_outer(corners, t):
        a, b, c = np.uint32(corners[t, 0]), np.uint32(corners[t, 1]), np.uint32(corners[t, 2])
        ab, bc, ca = _turn(xy, a, b, x, y), _turn(xy, b, c, x, y), _turn(xy, c, a, x, y)
        if ab | bc | ca >= 0:
            break
        # Arithmetic, since a processor cannot foresee which side is crossed.
        t = twins[t, int(ab >= 0) * (1 + int(bc >= 0))] >> 2
    return t


@njit("int64[::1](int64[:, ::1], int64)", cache=True, nogil=True)
def insertion_keys(xy: Ints, shift: int) -> Ints:
    """Hilbert index, after a round number: sparse rounds first keep the cavities small."""
    keys = np.empty(len(xy), np.int64)
    for i in range(len(xy)):
        x, y, key = xy[i, 0] >> shift, xy[i, 1] >> shift, 0
        for bit in range(14, -1, -1):
            east, north = (x >> bit) & 1, (y >> bit) & 1
            key = (key << 2) | ((3 * east) ^ north)
            flip = -(east & (1 - north))
            swap = (x ^ y) & (north - 1)
            x, y = x ^ flip ^ swap, y ^ flip ^ swap
        draw = (i * 2654435761 >> 12) & 255
        keys[i] = (key | (int(draw > 1) + int(draw > 23)) << 30) << 30 | i
    return keys


@njit(
    "int64(int64[:, ::1], int64[::1], int64, int64, int64, int32[:, ::1], int32[:, ::1])",
    cache=True,
    nogil=True,
)
def triangulate(
    xy: Ints, values: Ints, first: int, end: int, count: int, corners: Indices, twins: Indices
) -> int:
    """Adds the points from `first` up to `end` to `count` triangles, and gives their new number.

    Side k of triangle t runs from corner k to the next, and is numbered 4 t + k. Of points at one
    place the first becomes the vertex, and takes the highest value.
    """
    _require_mesh(xy, corners, twins)
    t = count - 1
    stack = np.empty(len(xy) + 8, np.int32)
    cavity = np.empty(len(xy) + 8, np.int32)
    rim = np.empty((len(xy) + 8, 3), np.int32)
    for p in range(first, end):
        t = _walk(xy, corners, twins, t, xy[p, 0], xy[p, 1])
        repeated = False
        for corner in range(3):
            v = corners[t, corner]
            if v != INFINITE and xy[v, 0] == xy[p, 0] and xy[v, 1] == xy[p, 1]:
                values[v] = max(values[v], values[p])
                repeated = True
        if repeated:
            continue
        stack[0], stack[1], stack[2] = twins[t, 2], twins[t, 1], twins[t, 0]
        cavity[0] = t
        depth, removed, sides = 3, 1, 0
        while depth:
            depth -= 1
            side = stack[np.uint32(depth)]
            at, k = np.uint32(side >> 2), np.uint32(side & 3)
            after, before = np.uint32((9 >> 2 * k) & 3), np.uint32((18 >> 2 * k) & 3)
            # All is written either way, since a processor cannot foresee the answer.
            goes = int(_conflicts(xy, corners[at, 0], corners[at, 1], corners[at, 2], p))
            cavity[np.uint32(removed)] = at
            stack[np.uint32(depth)], stack[np.uint32(depth + 1)] = (
                twins[at, before],
                twins[at, after],
            )
            edge = np.uint32(sides)
            rim[edge, 0], rim[edge, 1], rim[edge, 2] = corners[at, after], corners[at, k], side
            depth, removed, sides = depth + 2 * goes, removed + goes, sides + 1 - goes
        cavity[removed], cavity[removed + 1] = count, count + 1
        count += 2
        previous = np.uint32(cavity[sides - 1])
        for i in range(sides):
            at, side = np.uint32(cavity[i]), rim[i, 2]
            corners[at, 0], corners[at, 1], corners[at, 2] = rim[i, 0], rim[i, 1], p
            twins[at, 0], twins[np.uint32(side >> 2), np.uint32(side & 3)] = side, 4 * at
            twins[at, 2], twins[previous, 1] = 4 * previous + 1, 4 * at + 2
            previous = at
        t = int(previous)
    return count


@njit(
    "int32[::1](int64[:, ::1], int32[:, ::1], int32[:, ::1], int64[::1], int64[::1], int32[:, ::1],"
    " int64)",
    cache=True,
    nogil=True,
)
def locate(
    xy: Ints, corners: Indices, twins: Indices, x: Ints, y: Ints, starts: Indices, shift: int
) -> Indices:
    """A walk starts where the last one in its square ended."""
    _require_mesh(xy, corners, twins)
    found = np.full(len(x), -1, np.int32)
    t = 0
    for i in range(len(x)):
        row, column = y[i] >> shift, x[i] >> shift
        if 0 <= row < starts.shape[0] and 0 <= column < starts.shape[1]:
            start = starts[row, column]
            t = _walk(xy, corners, twins, t if start < 0 else start, x[i], y[i])
            starts[row, column] = t
            if not _is_outer(corners, t):
                found[i] = t
    return found


@njit("void(int64[:, ::1], int32[:, ::1], int32[:, ::1], int64)", cache=True, nogil=True)
def first_starts(xy: Ints, corners: Indices, starts: Indices, shift: int) -> None:
    _require_mesh(xy, corners, corners)
    for t in range(len(corners)):
        if not _is_outer(corners, t):
            a, b, c = np.uint32(corners[t, 0]), np.uint32(corners[t, 1]), np.uint32(corners[t, 2])
            x, y = (xy[a, 0] + xy[b, 0] + xy[c, 0]) // 3, (xy[a, 1] + xy[b, 1] + xy[c, 1]) // 3
            starts[y >> shift, x >> shift] = t
    # Else places in no spatial order would each walk across the whole surface.
    for row in range(starts.shape[0]):
        for column in range(1, starts.shape[1]):
            if starts[row, column] < 0:
                starts[row, column] = starts[row, column - 1]
        for column in range(starts.shape[1] - 2, -1, -1):
            if starts[row, column] < 0:
                starts[row, column] = starts[row, column + 1]


@njit("int64[:, ::1](int64[:, ::1], int32[:, ::1])", cache=True, nogil=True)
def bounds_of_runs(xy: Ints, corners: Indices) -> Ints:
    """West, south, east and north of each run of triangles."""
    _require_mesh(xy, corners, corners)
    bounds = np.empty((-(-len(corners) // RUN_TRIANGLES), 4), np.int64)
    for run in range(len(bounds)):
        west, south, east, north = MAX_SPAN_MM, MAX_SPAN_MM, 0, 0
        for t in range(run * RUN_TRIANGLES, min((run + 1) * RUN_TRIANGLES, len(corners))):
            for k in range(3):
                v = np.uint32(corners[t, k] if corners[t, k] >= 0 else corners[t, (k + 1) % 3])
                west, east = min(west, xy[v, 0]), max(east, xy[v, 0])
                south, north = min(south, xy[v, 1]), max(north, xy[v, 1])
        bounds[run, 0], bounds[run, 1], bounds[run, 2], bounds[run, 3] = west, south, east, north
    return bounds


@inlined
def _is_inside(xy: Ints, v: int, box: Ints) -> bool:
    return v == INFINITE or (box[0] < xy[v, 0] < box[2] and box[1] < xy[v, 1] < box[3])


@njit(
    "boolean[::1](int64[:, ::1], int32[:, ::1], int64[:, ::1], int32[::1], int64[::1])",
    cache=True,
    nogil=True,
)
def rim_of(xy: Ints, corners: Indices, runs: Ints, also: Indices, box: Ints) -> Mask:
    """Of the vertices inside the box, those joined to one outside, and those in `also`."""
    # The last stands for the vertex at infinity.
    rim = np.zeros(len(xy) + 1, np.bool_)
    for run in range(len(runs)):
        west, south, east, north = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        is_apart = east <= box[0] or north <= box[1] or west >= box[2] or south >= box[3]
        if is_apart or (west > box[0] and south > box[1] and east < box[2] and north < box[3]):
            continue
        for t in range(run * RUN_TRIANGLES, min((run + 1) * RUN_TRIANGLES, len(corners))):
            a, b, c = corners[t, 0], corners[t, 1], corners[t, 2]
            in_a, in_b, in_c = (
                _is_inside(xy, a, box),
                _is_inside(xy, b, box),
                _is_inside(xy, c, box),
            )
            if in_a != in_b or in_b != in_c:
                rim[a], rim[b], rim[c] = in_a, in_b, in_c
    for v in also:
        rim[v] = _is_inside(xy, v, box)
    return rim[:-1]


@inlined
def _is_small(xy: Ints, a: int, b: int, c: int, radius: float, edge: float) -> bool:
    ab = float((xy[a, 0] - xy[b, 0]) ** 2 + (xy[a, 1] - xy[b, 1]) ** 2)
    bc = float((xy[b, 0] - xy[c, 0]) ** 2 + (xy[b, 1] - xy[c, 1]) ** 2)
    ca = float((xy[c, 0] - xy[a, 0]) ** 2 + (xy[c, 1] - xy[a, 1]) ** 2)
    area = _turn(xy, a, b, xy[c, 0], xy[c, 1])
    return max(ab, bc, ca) <= edge * edge and ab * bc * ca <= (2 * radius * area) ** 2


@inlined
def _walk_together(
    xy: Ints, corners: Indices, twins: Indices, x: Ints, y: Ints, found: Ints, walkers: Ints
) -> None:
    """Takes each place from its triangle in `found` to the one that holds it, or to -1.

    They step in turn and without a branch, so that the processor waits for many at once.
    """
    left = len(walkers)
    while left:
        walking, left = left, 0
        for k in range(walking):
            i = np.uint32(walkers[k])
            t = np.uint32(found[i])
            is_inner = (corners[t, 0] | corners[t, 1] | corners[t, 2]) >= 0
            a, b = np.uint32(max(corners[t, 0], 0)), np.uint32(max(corners[t, 1], 0))
            c = np.uint32(max(corners[t, 2], 0))
            ab, bc = _turn(xy, a, b, x[i], y[i]), _turn(xy, b, c, x[i], y[i])
            goes_on = (ab | bc | _turn(xy, c, a, x[i], y[i])) < 0
            beyond = twins[t, np.uint32(int(ab >= 0) * (1 + int(bc >= 0)))] >> 2
            found[i] = (t ^ ((t ^ beyond) & -int(goes_on))) | (int(is_inner) - 1)
            walkers[np.uint32(left)] = i
            left += goes_on & is_inner


@njit(
    f"f8[::1](i8[:, ::1], i8[::1], i4[:, ::1], i4[:, ::1], {READ_FLOATS}, {READ_FLOATS},"
    " UniTuple(i8, 2), i4[:, ::1], i8, f8, f8)",
    cache=True,
    nogil=True,
    error_model="numpy",
)
def interpolate(
    xy: Ints,
    values: Ints,
    corners: Indices,
    twins: Indices,
    x_m: Floats,
    y_m: Floats,
    origin: tuple[int, int],
    starts: Indices,
    shift: int,
    radius: float,
    edge: float,
) -> Floats:
    """NaN outside the hull, and in triangles with a longer radius or edge."""
    _require_mesh(xy, corners, twins)
    result, room = np.empty(len(x_m)), np.empty((4, WALKS_AT_ONCE), np.int64)
    x, y, found, walkers = room[0], room[1], room[2], room[3]
    for first in range(0, len(x_m), WALKS_AT_ONCE):
        count, walking = min(WALKS_AT_ONCE, len(x_m) - first), 0
        for i in range(count):
            x[i] = np.int64(np.rint(x_m[first + i] * 1000.0)) - origin[0]
            y[i] = np.int64(np.rint(y_m[first + i] * 1000.0)) - origin[1]
            row, column, found[i] = y[i] >> shift, x[i] >> shift, -1
            if 0 <= row < starts.shape[0] and 0 <= column < starts.shape[1]:
                found[i], walkers[walking] = starts[row, column], i
                walking += 1
        _walk_together(xy, corners, twins, x, y, found, walkers[:walking])
        for i in range(count):
            t, result[first + i] = found[i], np.nan
            if t < 0:
                continue
            starts[y[i] >> shift, x[i] >> shift] = t
            a, b, c = np.uint32(corners[t, 0]), np.uint32(corners[t, 1]), np.uint32(corners[t, 2])
            wa, wb = _turn(xy, b, c, x[i], y[i]), _turn(xy, c, a, x[i], y[i])
            wc = _turn(xy, a, b, x[i], y[i])
            # On a side or a vertex the answer must not depend on where the walk came from.
            usable = _is_small(xy, a, b, c, radius, edge) or max(wa, wb, wc) == wa + wb + wc
            if not usable and min(wa, wb, wc) == 0:
                t = twins[t, 0 if wc == 0 else 1 if wa == 0 else 2] >> 2
                usable = not _is_outer(corners, t) and _is_small(
                    xy, corners[t, 0], corners[t, 1], corners[t, 2], radius, edge
                )
            if usable:
                base = min(values[a], values[b], values[c])
                rise = float(wa) * (values[a] - base) + float(wb) * (values[b] - base)
                rise = (rise + float(wc) * (values[c] - base)) / (wa + wb + wc)
                result[first + i] = (base + np.floor(rise + 0.5)) / 1000
    return result
