"""The elevation of the nearest point, for the few places that a TIN does not cover.

A k-d tree takes several times as long to build, and as long again to import.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Floats, Ints, millimetres
from silvadb.analytics.inlining import inlined
from silvadb.analytics.lattice import from_least

LEAST_BIN_MM = 1000
# No more lattice points than this lie on a circle, in any cloud that was not built to have them.
MOST_TIES = 64
# A kernel cannot be cancelled, so it answers for this many places at a time.
BATCH_PLACES = 50_000


@dataclass(frozen=True)
class Nearest:
    """Points in millimetres from `origin`, in square bins that are linked lists."""

    origin: tuple[int, int]
    points: Ints
    size: int
    first: Ints
    after: Ints

    @classmethod
    def of(cls, x: Floats, y: Floats, z: Floats) -> Nearest:
        """There must be a point."""
        points = np.empty((3, len(x)), np.int64)
        west, south, lowest = (
            from_least(np.ascontiguousarray(values, float), row)
            for values, row in zip((x, y, z), points, strict=True)
        )
        points[2] += lowest
        width, height = (int(values.max()) for values in points[:2])
        spacing = max(math.sqrt(width * height / len(x)), max(width, height) / len(x))
        size = max(int(2 * spacing), LEAST_BIN_MM)
        first = np.full((height // size + 1, width // size + 1), -1, np.int64)
        return cls((west, south), points, size, first, _linked(points, size, first))

    def at(self, x: Floats, y: Floats, tile_buffer_m: float) -> Floats:
        """To 1 mm; NaN where none is near enough.

        Equally near points give their mean, and of points at one place the lowest counts.
        """
        places = millimetres(np.stack([x, y])) - np.reshape(self.origin, (2, 1))
        bins = self.points, self.size, self.first, self.after
        return np.concatenate(
            [
                _nearest(*bins, np.ascontiguousarray(batch), round(tile_buffer_m * 1000))
                for batch in np.array_split(places, len(x) // BATCH_PLACES + 1, axis=1)
            ]
        )


@njit("i8[::1](i8[:, ::1], i8, i8[:, ::1])", cache=True, nogil=True)
def _linked(points: Ints, size: int, first: Ints) -> Ints:
    after = np.empty(points.shape[1], np.int64)
    for i in range(len(after)):
        row, column = points[1, i] // size, points[0, i] // size
        after[i], first[row, column] = first[row, column], i
    return after


@inlined
def _add_tie(points: Ints, tied: Ints, ties: int, j: int) -> int:
    for k in range(ties):
        if points[0, tied[k]] == points[0, j] and points[1, tied[k]] == points[1, j]:
            tied[k] = j if points[2, j] < points[2, tied[k]] else tied[k]
            return ties
    if ties == len(tied):
        return ties
    tied[ties] = j
    return ties + 1


@njit("f8[::1](i8[:, ::1], i8, i8[:, ::1], i8[::1], i8[:, ::1], i8)", cache=True, nogil=True)
def _nearest(
    points: Ints, size: int, first: Ints, after: Ints, places: Ints, radius: int
) -> Floats:
    found, tied = np.empty(places.shape[1]), np.empty(MOST_TIES, np.int64)
    rows, columns = first.shape
    for i in range(len(found)):
        x, y = places[0, i], places[1, i]
        row, column, least, ties, ring = y // size, x // size, radius * radius - 1, 0, 0
        while ring == 0 or ((ring - 1) * size) ** 2 <= least:
            for r in range(max(row - ring, 0), min(row + ring + 1, rows)):
                for c in range(
                    column - ring, column + ring + 1, 1 if abs(r - row) == ring else 2 * ring
                ):
                    j = first[r, c] if 0 <= c < columns else -1
                    while j >= 0:
                        across, up = abs(points[0, j] - x), abs(points[1, j] - y)
                        distance = min(across, radius) ** 2 + min(up, radius) ** 2
                        if distance <= least:
                            ties = _add_tie(points, tied, ties if distance == least else 0, j)
                            least = distance
                        j = after[j]
            ring += 1
        total = 0
        for k in range(ties):
            total += points[2, tied[k]]
        found[i] = (2 * total + ties) // (2 * ties) / 1000 if ties else np.nan
    return found
