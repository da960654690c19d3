"""Delaunay triangulation of points on the millimetre lattice.

A set of points has one triangulation whatever its order, which is what makes tiles agree. Qhull
gives no such promise, and is many times slower.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, Mask, millimetres
from silvadb.analytics.errors import InputError
from silvadb.analytics.grid import Box
from silvadb.analytics.lattice import from_least
from silvadb.analytics.surfaces.delaunay_kernels import (
    INFINITE,
    MAX_SPAN_MM,
    Indices,
    bounds_of_runs,
    first_starts,
    insertion_keys,
    interpolate,
    locate,
    rim_of,
    triangulate,
)

# A kernel cannot be cancelled, so it inserts this many points at a time.
BATCH_POINTS = 500_000


@dataclass(frozen=True)
class Tin:
    """A surface of triangles. Fewer than three points, or points in a line, give none."""

    origin: tuple[int, int]
    xy: Ints
    values: Ints
    source: Ints
    corners: Indices
    twins: Indices

    @classmethod
    def of(cls, x: Floats, y: Floats, z: Floats) -> Tin:
        """Where points share a place, the surface takes the highest."""
        if not len(x) == len(y) == len(z):
            raise ValueError("x, y and z differ in length")
        xy = np.empty((len(x), 2), np.int64)
        origin = from_least(_floats(x), xy[:, 0]), from_least(_floats(y), xy[:, 1])
        span = int(xy.max(initial=0))
        if span >= MAX_SPAN_MM or len(xy) >= 2**27:
            raise InputError(
                f"{len(xy):,} points spanning {span / 1e6:.0f} km are too much for one TIN",
                "Work tile by tile.",
            )
        order = np.sort(insertion_keys(xy, max(span.bit_length() - 15, 0))) & (2**30 - 1)
        xy, values = xy.take(order, axis=0), millimetres(z).take(order, mode="clip")
        corners, twins = np.empty((2, 2 * len(xy) + 2, 3), np.int32)
        # Nearly always the first few points hold a triangle to start from.
        seed = _first_triangle(xy[:64]) or _first_triangle(xy)
        count = 0
        if seed:
            (b, c), count = seed, 4
            corners[:4] = (0, b, c), (b, 0, INFINITE), (c, b, INFINITE), (0, c, INFINITE)
            twins[:4] = (4, 8, 12), (0, 14, 9), (1, 6, 13), (2, 10, 5)
            for first in range(1, len(xy), BATCH_POINTS):
                end = min(first + BATCH_POINTS, len(xy))
                count = triangulate(xy, values, first, end, count, corners, twins)
        return cls(origin, xy, values, order, corners[:count], twins[:count])

    def triangles(self) -> Ints:
        """The corners of each triangle, counter-clockwise, as indices of the points given."""
        return self.source[self.corners[self.corners.min(axis=1) != INFINITE]]

    def corners_at(self, x: Floats, y: Floats) -> Ints:
        """The corners of the triangle under each point; -1 outside the hull."""
        found = self._find(x, y, fine=True)
        corners = np.full((len(found), 3), -1, np.int64)
        corners[found >= 0] = self.source[self.corners[found[found >= 0]]]
        return corners

    def covers(self, x: Floats, y: Floats) -> Mask:
        """Which places lie in the hull."""
        return self._find(x, y) >= 0

    def at(
        self, x: Floats, y: Floats, max_radius_m: float = np.inf, max_edge_m: float = np.inf
    ) -> Floats:
        """The surface to 1 mm; NaN outside the hull and in triangles that pass a limit.

        A triangle whose circumcircle has a radius of at most r is the same in any set of points
        that is complete within 2 r of it.
        """
        if len(x) != len(y):
            raise ValueError("x and y differ in length")
        if not len(self.corners):
            return np.full(len(x), np.nan)
        mesh = self.xy, self.values, self.corners, self.twins
        places = _floats(x), _floats(y), self.origin
        return interpolate(*mesh, *places, *self._starts, max_radius_m * 1000, max_edge_m * 1000)

    def within(self, box: Box, x: Floats, y: Floats) -> Tin:
        """At the places given, the same surface as the TIN of only the points inside the box.

        Taking points away changes just their own triangles, and their neighbours fill the hole.
        """
        (west, east), (south, north) = self._local(*np.reshape(box.bounds, (2, 2)).T)
        found = self._find(x, y)
        # On a side, the triangle across it has a say too.
        beside = self.corners[self.twins[found[found >= 0]] >> 2].ravel()
        across, up = self.xy[beside[beside != INFINITE]].T
        if np.all((across > west) & (across < east) & (up > south) & (up < north)):
            return self
        bounds = np.array([west, south, east, north])
        which = np.flatnonzero(rim_of(self.xy, self.corners, self._runs, beside, bounds))
        east_m, north_m = (self.xy[which] + self.origin).T / 1000
        return Tin.of(east_m, north_m, self.values[which] / 1000)

    def _local(self, x: Floats, y: Floats) -> tuple[Ints, Ints]:
        return millimetres(x) - self.origin[0], millimetres(y) - self.origin[1]

    def _find(self, x: Floats, y: Floats, fine: bool = False) -> Indices:
        if len(x) != len(y):
            raise ValueError("x and y differ in length")
        if not len(self.corners):
            return np.full(len(x), -1, np.int32)
        starts = self._fine_starts if fine else self._starts
        return locate(self.xy, self.corners, self.twins, *self._local(x, y), *starts)

    @cached_property
    def _runs(self) -> Ints:
        return bounds_of_runs(self.xy, self.corners)

    @cached_property
    def _starts(self) -> tuple[Indices, int]:
        starts, shift = self._starts_in(len(self.xy) * 0.75)
        # `interpolate` needs one in every square. Only whole rows lack them.
        held = np.flatnonzero(starts[:, 0] >= 0)
        if len(held) < len(starts):
            starts = starts[held.take(np.searchsorted(held, np.arange(len(starts))), mode="clip")]
        return starts, shift

    @cached_property
    def _fine_starts(self) -> tuple[Indices, int]:
        """They decide which triangle a place on a side gets, and so a few points' ground class."""
        return self._starts_in(len(self.xy) * (4 if len(self.xy) < BATCH_POINTS else 1))

    def _starts_in(self, squares: float) -> tuple[Indices, int]:
        """A triangle in or near each square of 2**shift mm. There are at least so many squares."""
        width, height = (int(self.xy[:, axis].max()) for axis in (0, 1))
        shift = max(int(math.sqrt(width * height / squares)).bit_length() - 1, 0)
        starts = np.full(((height >> shift) + 1, (width >> shift) + 1), -1, np.int32)
        first_starts(self.xy, self.corners, starts, shift)
        return starts, shift


def _floats(values: Floats) -> Floats:
    return np.ascontiguousarray(values, float)


def _first_triangle(xy: Ints) -> tuple[int, int] | None:
    """Two points that make a counter-clockwise triangle with point 0."""
    if len(xy) < 3:
        return None
    offsets = xy - xy[0]
    second = int(offsets.any(axis=1).argmax())
    turns = offsets[second, 0] * offsets[:, 1] - offsets[second, 1] * offsets[:, 0]
    third = int((turns != 0).argmax())
    if turns[third] == 0:
        return None
    return (second, third) if turns[third] > 0 else (third, second)
