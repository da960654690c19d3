"""Crown polygons in bulk: convex hulls of points, and outlines of cells."""

from __future__ import annotations

import struct
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numba import njit

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Array, Floats, Ints, Mask, millimetres
from silvadb.analytics.grid import Grid

POLYGON_WITH_SRID = 0x20000003
# Eight directions, anticlockwise, and the first again.
OUTWARD = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0)])
FEWEST_TO_SIFT = 24


@dataclass(frozen=True)
class Outlines:
    """One anticlockwise ring for each tree, in millimetres, with its first corner again at its end.

    Ring i is `corners[starts[i]:starts[i + 1]]`. A degenerate crown has no corners.
    """

    corners: Ints
    starts: Ints

    @classmethod
    def none(cls) -> Outlines:
        return cls(np.empty((0, 2), np.int64), np.zeros(1, np.int64))

    @classmethod
    def hulls(cls, x: Floats, y: Floats, labels: Ints, count: int) -> Outlines:
        """The convex hull of the points of each label from 0 to count - 1."""
        order, starts = grouped(labels, count)
        return cls.around(millimetres(x.take(order)), millimetres(y.take(order)), starts)

    @classmethod
    def around(cls, x_mm: Ints, y_mm: Ints, starts: Ints) -> Outlines:
        """The convex hull of the points from each start to the next."""
        return cls(*_hulls(x_mm, y_mm, starts))

    @classmethod
    def of_cells(cls, labels: Array, grid: Grid, count: int) -> Outlines:
        """The outer edge of each 4-connected label. The grid's outermost cells have no label."""
        if max(labels[[0, -1]].max(), labels[:, [0, -1]].max()) >= 0 or labels.max() >= count:
            raise ValueError("a label is out of range, or touches the edge of the grid")
        corners, starts = _traced(np.require(labels, "i4", ["C", "W"]).ravel(), grid.columns, count)
        row, column = np.divmod(corners, grid.columns)
        places = np.column_stack([grid.first_column + column, -(grid.first_row + row)])
        return cls(places * grid.cell_mm, starts)

    def take(self, which: Ints) -> Outlines:
        sizes = np.diff(self.starts)[which]
        starts = np.r_[0, np.cumsum(sizes)]
        index = np.repeat(self.starts[which] - starts[:-1], sizes) + np.arange(starts[-1])
        return Outlines(self.corners[index], starts)

    def widened(self, margin_m: Floats) -> Outlines:
        """Convex rings, each with its corners moved that far from their mean."""
        sizes = np.diff(self.starts)
        ring = np.repeat(np.arange(len(sizes)), sizes)
        local = self.corners - self.corners[self.starts[ring]]
        # The first corner is counted twice, and is at 0.
        middle = np.column_stack([np.bincount(ring, axis, len(sizes)) for axis in local.T])
        out = local - middle[ring] / (sizes[ring, None] - 1)
        out *= (1000 * margin_m[ring] / np.hypot(*out.T))[:, None]
        x, y = (self.corners + np.rint(out).astype(np.int64)).T
        return Outlines(*_hulls(x.copy(), y.copy(), self.starts))

    @property
    def area_m2(self) -> Floats:
        """NaN for a degenerate crown."""
        sizes = np.diff(self.starts)
        ring = np.repeat(np.arange(len(sizes)), sizes)
        x, y = (self.corners - self.corners[self.starts[ring]]).T
        twice = np.bincount(ring[1:], x[:-1] * y[1:] - x[1:] * y[:-1], len(sizes))
        return np.where(sizes > 0, twice / 2e6, np.nan)

    def areas(self) -> list[Area]:
        rings = np.split(self.corners / 1000, self.starts[1:])[:-1]
        return [Area((ring,) if len(ring) else ()) for ring in rings]

    def cover(self, grid: Grid) -> Mask:
        """Which cells have their centre in any crown, by counting the edges west of it."""
        places = self.corners * (1, -1) / grid.cell_mm - (grid.first_column, grid.first_row)
        column, row = (places - 0.5).T
        edge = np.setdiff1d(np.arange(len(row)), self.starts - 1)
        first, end = (
            np.clip(np.ceil(row[at]), 0, grid.rows).astype(int) for at in (edge, edge + 1)
        )
        crossings = abs(end - first)
        at = np.repeat(edge, crossings)
        offsets = np.minimum(first, end) - (np.cumsum(crossings) - crossings)
        crossed = np.repeat(offsets, crossings) + np.arange(len(at))
        share = (crossed - row[at]) / (row[at + 1] - row[at])
        across = np.ceil(column[at] + share * (column[at + 1] - column[at]) - 1e-6)
        cell = crossed * (grid.columns + 1) + np.clip(across, 0, grid.columns).astype(int)
        turns = np.bincount(cell, np.sign(row[at + 1] - row[at]), grid.size + grid.rows)
        return turns.reshape(grid.rows, -1).cumsum(axis=1)[:, :-1] > 0

    def ewkb(self, srid: int) -> list[bytes | None]:
        corners = (self.corners / 1000).astype("<f8").tobytes()
        head = struct.Struct("<BIIII").pack
        starts = self.starts.tolist()
        return [
            head(1, POLYGON_WITH_SRID, srid, 1, end - first) + corners[16 * first : 16 * end]
            if end > first
            else None
            for first, end in pairwise(starts)
        ]


def grouped(labels: Ints, count: int) -> tuple[Ints, Ints]:
    """The points of label i are `order[starts[i]:starts[i + 1]]`. Label -1 is left out."""
    starts = np.r_[0, np.cumsum(np.bincount(labels + 1, minlength=count + 1)[1:])]
    if len(starts) != count + 1:
        raise ValueError("a label is out of range")
    return _in_order(np.require(labels, "i8", ["C", "W"]), starts.copy()), starts


@njit("i8[::1](i8[::1], i8[::1])", cache=True, nogil=True)
def _in_order(labels: Ints, free: Ints) -> Ints:
    order = np.empty(free[-1], np.int64)
    for i in range(len(labels)):
        if labels[i] >= 0:
            order[free[labels[i]]] = i
            free[labels[i]] += 1
    return order


@njit("i8(i8[::1], i8[::1], i8[::1], i8[::1])", cache=True, nogil=True)
def _outer(x: Ints, y: Ints, kept_x: Ints, kept_y: Ints) -> int:
    """Copies the points that are not strictly inside the octagon of the extreme ones, and counts
    them (Akl and Toussaint 1978)."""
    for i in range(len(x)):
        kept_x[i] = len(x) < FEWEST_TO_SIFT
    from_x = from_y = 0
    for side in range(len(OUTWARD) * (len(x) >= FEWEST_TO_SIFT)):
        east, north, best = OUTWARD[side, 0], OUTWARD[side, 1], -(2**62)
        for i in range(len(x)):
            best = max(best, (east * (x[i] - x[0]) + north * (y[i] - y[0])) * 2**28 + i)
        dx, dy = x[best % 2**28] - from_x, y[best % 2**28] - from_y
        if side and (dx or dy):
            for i in range(len(x)):
                kept_x[i] |= dx * (y[i] - from_y) <= dy * (x[i] - from_x)
        from_x, from_y = from_x + dx, from_y + dy
    count = 0
    for i in range(len(x)):
        is_kept = kept_x[i] != 0
        kept_x[count], kept_y[count] = x[i], y[i]
        count += is_kept
    return count


@njit("Tuple((i8[:, ::1], i8[::1]))(i8[::1], i8[::1], i8[::1])", cache=True, nogil=True)
def _hulls(all_x: Ints, all_y: Ints, groups: Ints) -> tuple[Ints, Ints]:
    """Gift wrapping, which is exact in whole millimetres, of the points that could be corners."""
    corners = np.empty((len(all_x) + len(groups), 2), np.int64)
    starts = np.empty(len(groups), np.int64)
    starts[0] = used = most = 0
    for group in range(len(groups) - 1):
        most = max(most, groups[group + 1] - groups[group])
    x, y = np.empty(most, np.int64), np.empty(most, np.int64)
    for group in range(len(groups) - 1):
        part = slice(groups[group], groups[group + 1])
        count, origin = _outer(all_x[part], all_y[part], x, y), 0
        for i in range(count):
            if x[i] < x[origin] or (x[i] == x[origin] and y[i] < y[origin]):
                origin = i
        at = origin
        while count:
            corners[used, 0], corners[used, 1] = x[at], y[at]
            used += 1
            if used > starts[group] + 1 and x[at] == x[origin] and y[at] == y[origin]:
                break
            best, best_x, best_y = at, 0, 0
            for i in range(count):
                dx, dy = x[i] - x[at], y[i] - y[at]
                turn = best_x * dy - best_y * dx
                if turn < 0 or (turn == 0 and abs(dx) + abs(dy) > abs(best_x) + abs(best_y)):
                    best, best_x, best_y = i, dx, dy
            at = best
        if used - starts[group] < 4:
            used = starts[group]
        starts[group + 1] = used
    return corners[:used], starts


@njit("UniTuple(i8[::1], 2)(i4[::1], i8, i8)", cache=True, nogil=True)
def _traced(labels: Array, columns: int, count: int) -> tuple[Ints, Ints]:
    """Walk round each label with it on the left. A corner is named by the cell south-east of it.

    Where a label touches itself at a corner the walk crosses over, so no ring touches itself.
    """
    origins = np.full(count, -1, np.int64)
    room = count
    for cell in range(len(labels)):
        if labels[cell] >= 0:
            room += 4
            if origins[labels[cell]] < 0:
                origins[labels[cell]] = cell
    corners = np.empty(room, np.int64)
    starts = np.empty(count + 1, np.int64)
    starts[0] = used = 0
    # Heading south, east, north and west: the step, and the cell ahead on the left.
    step = (columns, 1, -columns, -1)
    ahead_left = (0, -columns, -columns - 1, -1)
    for label in range(count):
        at, heading = origins[label], 0
        if at >= 0:
            corners[used] = at
            used += 1
        while at >= 0:
            at += step[heading]
            if labels[at + ahead_left[(heading + 3) % 4]] == label:
                heading = (heading + 3) % 4
            elif labels[at + ahead_left[heading]] == label:
                continue
            else:
                heading = (heading + 1) % 4
            corners[used] = at
            used += 1
            if at == origins[label]:
                break
        starts[label + 1] = used
    return corners[:used], starts
