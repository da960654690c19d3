"""The kernels of the mean shift, on the occupied voxels of a cloud."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Ints, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid
from silvadb.analytics.trees.tops import grid_over

# Voxels are cubes, and the shift moves in steps of half a voxel.
VOXEL_MM, LEVELS = 500, 512
# In voxels: the limits of the kernel, and how far from a top foliage is looked for.
LEAST_RADIUS, MOST_RADIUS, LEAST_LENGTH, LINK = 2.0, 8.0, 4.0, 6
# Crowns are longer than wide, so a rise counts for this share of a distance across.
RISE_SHARE = 0.3
# A kernel cannot be cancelled, so it answers for this many places at a time.
BATCH = 20_000


@dataclass(frozen=True)
class Voxels:
    """In order of cell, then of level. `top` is the highest point of each, and `places` has its x,
    y and height in millimetres. Those of cell i are `starts[i]:starts[i + 1]`."""

    grid: Grid
    of_point: Ints
    top: Ints
    cell: Ints
    level: Ints
    places: Ints
    starts: Ints

    @classmethod
    def of(cls, cloud: Cloud) -> Voxels:
        """Every height is over 0."""
        grid = grid_over(cloud, VOXEL_MM / 1000, (LINK + 1) * VOXEL_MM / 1000)
        x, y, height = map(millimetres, (cloud.x, cloud.y, cloud.height))
        level, rise = np.divmod(np.minimum(height, LEVELS * VOXEL_MM - 1), VOXEL_MM)
        key = grid.cell_of(cloud.x, cloud.y) * LEVELS + level
        within = (rise * VOXEL_MM + x % VOXEL_MM) * VOXEL_MM + y % VOXEL_MM
        order = np.argsort(key * VOXEL_MM**3 + within)
        top = order[np.diff(key[order], append=-1) != 0]
        cell, level = np.divmod(key[top], LEVELS)
        starts = np.r_[0, np.bincount(cell, minlength=grid.size).cumsum()]
        places = np.column_stack([x[top], y[top], height[top]])
        return cls(grid, np.searchsorted(key[top], key), top, cell, level, places, starts)

    def modes(self, diameter_ratio: float, length_ratio: float) -> Ints:
        """Numbers the places where the voxels' shifts end, from 0."""
        columns = self.grid.columns
        row, column = np.divmod(self.cell, columns)
        seeds = ((2 * row * columns + column) * 2 * LEVELS + self.level) * 2
        kernel = self.level, self.starts, columns, float(diameter_ratio), float(length_ratio)
        known, moves, new = [], [], seeds
        while len(new):
            known.append(new)
            moves.append(np.concatenate([_shifted(*kernel, some) for some in _batches(new)]))
            new = np.unique(moves[-1])
            for places in known:
                new = new[places.take(np.searchsorted(places, new), mode="clip") != new]
        places, moved = np.concatenate(known), np.concatenate(moves)
        order = np.argsort(places)
        step = np.searchsorted(places[order], moved[order])
        # 256 steps, and not "until it rests": rounding can send a shift round in a circle.
        for _ in range(8):
            step = step[step]
        return np.unique(step[np.searchsorted(places[order], seeds)], return_inverse=True)[1]

    def nearest_above(self, asked: Ints) -> tuple[Ints, Ints]:
        """The nearest higher voxel or -1, and the square of its distance in millimetres."""
        index = self.places, self.cell, self.starts, self.grid.columns
        found = np.concatenate([_nearest_above(*index, some) for some in _batches(asked)])
        return found[:, 0], found[:, 1]


def _batches(values: Ints) -> list[Ints]:
    return np.split(values, np.arange(BATCH, len(values), BATCH))


@njit("i8[::1](i8[::1], i8[::1], i8, f8, f8, i8[::1])", cache=True, nogil=True)
def _shifted(
    level: Ints, starts: Ints, columns: int, wide: float, long: float, places: Ints
) -> Ints:
    """One step from each place. The kernel is a cylinder without its lowest quarter, so that it
    climbs. Its weights are Gaussian across, and Epanechnikov's along."""
    moved, rows = places.copy(), (len(starts) - 1) // columns
    for i in range(len(places)):
        cell, up = divmod(places[i], 2 * LEVELS)
        south, east = divmod(cell, 2 * columns)
        z = up / 2
        radius = min(max(wide * z / 2, LEAST_RADIUS), MOST_RADIUS)
        length = max(long * z, LEAST_LENGTH)
        middle, half, span = z + length / 8, 3 * length / 8, int(radius) + 1
        total = sum_x = sum_y = sum_z = 0.0
        for row in range(max(south // 2 - span, 0), min(south // 2 + span + 1, rows)):
            for column in range(max(east // 2 - span, 0), min(east // 2 + span + 1, columns)):
                dx, dy, at = column - east / 2, row - south / 2, row * columns + column
                out = (dx * dx + dy * dy) / (radius * radius)
                if out > 1:
                    continue
                mass = rise = 0.0
                for j in range(starts[at], starts[at + 1]):
                    along = (level[j] - middle) / half
                    if abs(along) < 1:
                        mass += 1 - along * along
                        rise += (1 - along * along) * (level[j] - z)
                if mass > 0:
                    across = np.exp(-2.5 * out)
                    total += across * mass
                    sum_x += across * mass * dx
                    sum_y += across * mass * dy
                    sum_z += across * rise
        if total > 0:
            cell += round(2 * sum_y / total) * 2 * columns + round(2 * sum_x / total)
            moved[i] = cell * 2 * LEVELS + up + round(2 * sum_z / total)
    return moved


@njit("i8[:, ::1](i8[:, ::1], i8[::1], i8[::1], i8, i8[::1])", cache=True, nogil=True)
def _nearest_above(places: Ints, cell: Ints, starts: Ints, columns: int, asked: Ints) -> Ints:
    """Of equally high voxels, the earlier counts as the higher."""
    found = np.empty((len(asked), 2), np.int64)
    for k in range(len(asked)):
        i = asked[k]
        found[k, 0], found[k, 1] = -1, (LINK * VOXEL_MM) ** 2
        for down in range(-LINK, LINK + 1):
            at = cell[i] + down * columns
            for j in range(starts[at - LINK], starts[at + LINK + 1]):
                dx, dy = places[j, 0] - places[i, 0], places[j, 1] - places[i, 1]
                dz = places[j, 2] - places[i, 2]
                square = dx * dx + dy * dy + int(RISE_SHARE**2 * dz * dz)
                if (dz > 0 or (dz == 0 and j < i)) and square < found[k, 1]:
                    found[k, 0], found[k, 1] = j, square
    return found
