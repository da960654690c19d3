"""Finds wires: returns that hang free, along a line that is nearly level."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Array, Floats, Ints, Mask
from silvadb.analytics.built.columns import LAYER_M, Columns
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid

# In cells of 1 m.
OPEN_RADIUS, LINE_RADIUS = 3, 8
CLEAR_M, OPEN_SHARE = 1.5, 0.5
# A crown fills more of the layers above and below it.
BAND_LAYERS, MOST_LAYERS = 6, 4
ON_LINE_M, STEEPEST = 0.15, 0.5
FEWEST_RETURNS, SHORTEST_M = 7, 7.0
# A bundle of conductors is this thick.
AROUND_M = 0.6


@dataclass(frozen=True)
class Wires:
    grid: Grid
    lines: Floats
    """A point on each, and its direction."""

    def holds(self, cloud: Cloud) -> Mask:
        cell = self.grid.cell_of(cloud.x, cloud.y)
        through = np.full(self.grid.size, -1)
        through[self.grid.cell_of(self.lines[:, 0], self.lines[:, 1])] = np.arange(len(self.lines))
        points = np.column_stack([cloud.x, cloud.y, cloud.z])
        return _on_lines(points, cell, self.lines, through.reshape(self.grid.shape))


def find_wires(columns: Columns) -> Wires | None:
    """The topmost in each place. None if there is none."""
    free = _hanging_free(columns.tops, columns.counts, columns.layers, columns.grid.columns)
    lines = _lines(columns.tops, free.reshape(columns.grid.shape), np.flatnonzero(free))
    return Wires(columns.grid, lines) if len(lines) else None


@njit("b1[::1](f8[:, ::1], i8[:, ::1], u8[::1], i8)", cache=True, nogil=True)
def _hanging_free(tops: Floats, counts: Ints, layers: Array, columns: int) -> Mask:
    """The tops with nothing just under them, and with little at their level around them."""
    rows, free = len(tops) // columns, np.zeros(len(tops), np.bool_)
    for cell in range(len(tops)):
        if tops[cell, 2] == -np.inf:
            continue
        layer, under = int(tops[cell, 3] / LAYER_M), np.uint64(0)
        for step in (2, 3):
            under |= np.uint64(1) << np.uint64((layer - step) & 63)
        if layers[cell] & under:
            continue
        row, column = cell // columns, cell % columns
        beside = np.uint64(0)
        for r in range(max(row - 1, 0), min(row + 2, rows)):
            for c in range(max(column - 1, 0), min(column + 2, columns)):
                beside |= layers[r * columns + c]
        filled = np.uint64(0)
        for step in range(-BAND_LAYERS, BAND_LAYERS + 1):
            filled += beside >> np.uint64((layer + step) & 63) & np.uint64(1)
        if filled > MOST_LAYERS:
            continue
        seen = level = 0
        for r in range(max(row - OPEN_RADIUS, 0), min(row + OPEN_RADIUS + 1, rows)):
            for c in range(max(column - OPEN_RADIUS, 0), min(column + OPEN_RADIUS + 1, columns)):
                seen += counts[r * columns + c, 0] > 0
                level += tops[r * columns + c, 2] > tops[cell, 2] - CLEAR_M
        free[cell] = level < OPEN_SHARE * seen
    return free


@njit(cache=True, nogil=True, inline="always")
def _off_line(x: float, y: float, z: float, east: float, north: float, up: float) -> float:
    """The square of the distance from a line through the origin."""
    return x * x + y * y + z * z - (x * east + y * north + z * up) ** 2


@njit("f8[:, ::1](f8[:, ::1], b1[:, ::1], i8[::1])", cache=True, nogil=True, error_model="numpy")
def _lines(tops: Floats, free: Mask, cells: Ints) -> Floats:
    """Through each free top, the line that most others lie on, if enough do."""
    rows, columns = free.shape
    lines, found = np.empty((len(cells), 6)), 0
    others = np.empty(((2 * LINE_RADIUS + 1) ** 2, 3))
    for cell in cells:
        row, column, count = cell // columns, cell % columns, 0
        for r in range(max(row - LINE_RADIUS, 0), min(row + LINE_RADIUS + 1, rows)):
            for c in range(max(column - LINE_RADIUS, 0), min(column + LINE_RADIUS + 1, columns)):
                if free[r, c]:
                    other = r * columns + c
                    x, y = tops[other, 0] - tops[cell, 0], tops[other, 1] - tops[cell, 1]
                    z = tops[other, 2] - tops[cell, 2]
                    if abs(z) <= STEEPEST * np.sqrt(x * x + y * y) + ON_LINE_M:
                        others[count, 0], others[count, 1], others[count, 2] = x, y, z
                        count += 1
        most = FEWEST_RETURNS - 1
        for k in range(count if count > most else 0):
            length = np.sqrt(others[k, 0] ** 2 + others[k, 1] ** 2 + others[k, 2] ** 2)
            if length < SHORTEST_M / 2:
                continue
            east, north, up = others[k, 0] / length, others[k, 1] / length, others[k, 2] / length
            on_line, around, first, last = 0, 0, 0.0, 0.0
            for j in range(count):
                x, y, z = others[j, 0], others[j, 1], others[j, 2]
                off = _off_line(x, y, z, east, north, up)
                if off < ON_LINE_M**2:
                    along = x * east + y * north + z * up
                    on_line, first, last = on_line + 1, min(first, along), max(last, along)
                elif off < CLEAR_M**2:
                    around += 1
            # Two more wires may run beside it.
            if on_line > most and last - first >= SHORTEST_M and around <= 2.5 * on_line:
                most = on_line
                for axis in range(3):
                    lines[found, axis] = tops[cell, axis]
                lines[found, 3], lines[found, 4], lines[found, 5] = east, north, up
        found += most >= FEWEST_RETURNS
    return lines[:found]


@njit("b1[::1](f8[:, ::1], i8[::1], f8[:, ::1], i8[:, ::1])", cache=True, nogil=True)
def _on_lines(points: Floats, cells: Ints, lines: Floats, through: Ints) -> Mask:
    rows, columns = through.shape
    reached = np.zeros(through.shape, np.bool_)
    for row in range(rows):
        for column in range(columns):
            if through[row, column] >= 0:
                top, left = max(row - LINE_RADIUS, 0), max(column - LINE_RADIUS, 0)
                reached[top : row + LINE_RADIUS + 1, left : column + LINE_RADIUS + 1] = True
    on_line = np.zeros(len(points), np.bool_)
    for i in range(len(points)):
        row, column = cells[i] // columns, cells[i] % columns
        if cells[i] < 0 or not reached[row, column]:
            continue
        for r in range(max(row - LINE_RADIUS, 0), min(row + LINE_RADIUS + 1, rows)):
            for c in range(max(column - LINE_RADIUS, 0), min(column + LINE_RADIUS + 1, columns)):
                k = through[r, c]
                if k >= 0 and not on_line[i]:
                    x, y = points[i, 0] - lines[k, 0], points[i, 1] - lines[k, 1]
                    z = points[i, 2] - lines[k, 2]
                    off = _off_line(x, y, z, lines[k, 3], lines[k, 4], lines[k, 5])
                    on_line[i] = off < AROUND_M**2
    return on_line
