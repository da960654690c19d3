"""The volume of the small Delaunay tetrahedra of points on the millimetre lattice.

Bowyer-Watson insertion with exact predicates, inside one tetrahedron whose corners are too far off
to touch any sphere of interest. Points on one sphere can be joined in several ways, but all share
that sphere, so the volume does not depend on their order. Qhull takes several times as long.
"""

from __future__ import annotations

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Array, Floats, Ints, millimetres

# The predicates are exact while the points' span and the spheres' diameter add up to less.
MAX_RADIUS_MM = 2**20 // 7
FULL = -1


def small_volume_m3(points: Floats, radius_m: float, block: Floats) -> float:
    """Of the tetrahedra whose circumsphere is within the radius and has its centre in the block."""
    lattice = millimetres(points)
    corner = lattice.min(axis=0)
    lattice -= corner
    far = int(lattice.max() + 2000 * radius_m) + 2
    if far > MAX_RADIUS_MM:
        raise ValueError("the points span too much for exact arithmetic")
    outer = far * (7 * np.eye(4, 3, -1, np.int64) - 1)
    lattice = np.ascontiguousarray(np.concatenate([outer, lattice[_near_order(lattice)]]))
    room, count = 5 * len(lattice), FULL
    while count == FULL:
        room *= 2
        corners = np.empty((room, 4), np.int32)
        count = _tetrahedralise(lattice, corners)
    limits = np.ascontiguousarray(block * 1000 - corner)
    return _six_volumes(lattice, corners[:count], radius_m * 1000, limits) / 6e9


def _near_order(lattice: Ints) -> Ints:
    """A sparse round and then the rest, each along a Z curve, which keeps the walks short."""
    cells = lattice >> max(int(lattice.max()).bit_length() - 6, 0)
    keys = (np.arange(len(lattice)) % 8 > 0).astype(np.int64)
    for bit in range(5, -1, -1):
        keys = keys << 3 | (cells >> bit & 1) @ np.array([4, 2, 1])
    return np.argsort(keys)


@njit(cache=True, nogil=True)
def _turn(xyz: Ints, o: int, a: int, b: int, c: int) -> int:
    """Six times the signed volume of the tetrahedron o, a, b, c."""
    ax, ay, az = xyz[a, 0] - xyz[o, 0], xyz[a, 1] - xyz[o, 1], xyz[a, 2] - xyz[o, 2]
    bx, by, bz = xyz[b, 0] - xyz[o, 0], xyz[b, 1] - xyz[o, 1], xyz[b, 2] - xyz[o, 2]
    cx, cy, cz = xyz[c, 0] - xyz[o, 0], xyz[c, 1] - xyz[o, 1], xyz[c, 2] - xyz[o, 2]
    return ax * (by * cz - bz * cy) + ay * (bz * cx - bx * cz) + az * (bx * cy - by * cx)


@njit(cache=True, nogil=True)
def _weight(xyz: Ints, corners: Array, t: int, k: int, p: int) -> int:
    """The turn of tetrahedron t with p in place of corner k: negative if p is beyond that face."""
    return _turn(xyz, p, corners[t, k ^ 1], corners[t, k ^ 2], corners[t, k ^ 3])


@njit(cache=True, nogil=True)
def _squared(xyz: Ints, a: int, b: int) -> int:
    x, y, z = xyz[a, 0] - xyz[b, 0], xyz[a, 1] - xyz[b, 1], xyz[a, 2] - xyz[b, 2]
    return x * x + y * y + z * z


@njit(cache=True, nogil=True)
def _in_sphere(xyz: Ints, corners: Array, t: int, p: int) -> bool:
    rough, exact = 0.0, np.uint64(0)
    for k in range(4):
        weight, lift = _weight(xyz, corners, t, k, p), _squared(xyz, corners[t, k], p)
        rough += float(weight) * lift
        exact += np.uint64(weight) * np.uint64(lift)
    # A sum that is known to fit 64 bits is right although its terms wrap around.
    return rough > 0 if abs(rough) > 2.0**61 else bool(np.int64(exact) > 0)


@njit(cache=True, nogil=True)
def _walk(xyz: Ints, corners: Array, beside: Array, t: int, p: int) -> int:
    """To the tetrahedron that holds p. Trying the faces in a changing order rules out a loop."""
    draw, tried = p, 0
    while tried < 4:
        k = ((draw >> 16) + tried) & 3
        tried += 1
        if _weight(xyz, corners, t, k, p) < 0:
            t, draw, tried = beside[t, k] >> 2, (draw * 1103515245 + 12345) & 0x7FFFFFFF, 0
    return t


@njit("int64(int64[:, ::1], int32[:, ::1])", cache=True, nogil=True)
def _tetrahedralise(xyz: Ints, corners: Array) -> int:  # noqa: C901
    """Fills corners, and gives how many rows it used. A row that is free again starts with -1.

    The face of tetrahedron t that is opposite its corner k is numbered 4 t + k.
    """
    room, most_faces = len(corners), 2 * len(xyz)
    beside = np.full((room, 4), -1, np.int32)
    seen, free = np.zeros(room, np.int32), np.empty(room, np.int32)
    rim = np.empty((most_faces, 6), np.int32)
    # The rim's edges that wait for their second face, in one chain for each lower end.
    chain, edges = np.full(len(xyz), -1, np.int32), np.empty((3 * most_faces, 3), np.int32)
    for k in range(4):
        corners[0, k] = k
    count, spare, t = 1, 0, 0
    for p in range(4, len(xyz)):
        t = _walk(xyz, corners, beside, t, p)
        if not _in_sphere(xyz, corners, t, p):
            continue  # it repeats a corner
        free[spare], seen[t] = t, p
        visit, spare, faces = spare, spare + 1, 0
        while visit < spare:
            t, visit = free[visit], visit + 1
            for k in range(4):
                other = beside[t, k] >> 2
                if other >= 0 and abs(seen[other]) != p:
                    seen[other] = p if _in_sphere(xyz, corners, other, p) else -p
                    if seen[other] == p:
                        free[spare], spare = other, spare + 1
                if other < 0 or seen[other] != p:
                    for j in range(4):
                        rim[faces, j] = p if j == k else corners[t, j]
                    rim[faces, 4], rim[faces, 5], faces = k, beside[t, k], faces + 1
            corners[t, 0] = -1
        if count + faces > room:
            return FULL
        waiting = 0
        for face in range(faces):
            t = free[spare - 1] if spare else count
            spare, count = max(spare - 1, 0), count + (spare == 0)
            k, outside = rim[face, 4], rim[face, 5]
            beside[t, k] = outside
            if outside >= 0:
                beside[outside >> 2, outside & 3] = 4 * t + k
            for j in range(4):
                corners[t, j] = rim[face, j]
            for turn in range(1, 4):
                a, b = rim[face, k ^ (turn % 3 + 1)], rim[face, k ^ ((turn + 1) % 3 + 1)]
                low, high, side = min(a, b), max(a, b), 4 * t + (k ^ turn)
                edge = chain[low]
                while edge >= 0 and edges[edge, 0] != high:
                    edge = edges[edge, 2]
                if edge >= 0:
                    twin = edges[edge, 1]
                    beside[t, k ^ turn], beside[twin >> 2, twin & 3] = twin, side
                else:
                    edges[waiting, 0], edges[waiting, 1], edges[waiting, 2] = high, side, chain[low]
                    chain[low], waiting = waiting, waiting + 1
        for face in range(faces):
            for j in range(4):
                chain[rim[face, j]] = -1
    return count


@njit("int64(int64[:, ::1], int32[:, ::1], float64, float64[:, ::1])", cache=True, nogil=True)
def _six_volumes(xyz: Ints, corners: Array, radius: float, block: Floats) -> int:
    total = 0
    for t in range(len(corners)):
        o, a, b, c = corners[t, 0], corners[t, 1], corners[t, 2], corners[t, 3]
        if min(o, a, b, c) < 4:
            continue
        volume, distance, inside = _turn(xyz, o, a, b, c), 0.0, True
        for axis in range(3):
            u, v, lifted = (axis + 1) % 3, (axis + 2) % 3, 0.0
            for one, two, three in ((a, b, c), (b, c, a), (c, a, b)):
                area = (xyz[two, u] - xyz[o, u]) * (xyz[three, v] - xyz[o, v])
                area -= (xyz[two, v] - xyz[o, v]) * (xyz[three, u] - xyz[o, u])
                lifted += float(_squared(xyz, one, o)) * area
            to_centre = lifted / (2 * volume)
            distance += to_centre * to_centre
            inside = inside and block[0, axis] <= xyz[o, axis] + to_centre < block[1, axis]
        if inside and distance <= (radius + 1e-6) ** 2:
            total += volume
    return total
