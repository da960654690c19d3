"""Finds roofs and decks: planes of single returns that hide the ground, and what stands on them.

A closed canopy can stop every pulse too, and in a cloud from images it is a smooth sheet. But it is
curved, so the slopes of neighbouring places differ. On a roof they agree.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Floats, Ints, Mask
from silvadb.analytics.built.columns import TALL_M, Chunks, Columns
from silvadb.analytics.classes import Role
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid
from silvadb.analytics.ground.lowest import lowest_points
from silvadb.analytics.windows import near, window_highest, window_sums

SAMPLE_M = 0.5
# Only where the tops of such cells are smooth are the points looked at again.
OPAQUE_SHARE, SMOOTH_TOPS, ROUGH_TOPS_M, FEWEST_SMOOTH = 0.75, 7, 0.2, 4
# A place's plane is fitted to the samples of the smallest square around it that holds this many.
PLANE_SAMPLES, PLANE_RADIUS = 14, 6
ROUGH_M, STEEPEST = 0.08, 1.8
# Slopes around a place on a roof are its own, or another face's. On a crown they lie between.
SAME_SLOPE, OTHER_FACE = 0.07, 0.4
FACE_M2, FACE_SAMPLES = 5.0, 6
ON_PLANE_M, SPREAD_RADIUS = 0.25, 6
SOLID_LAYERS, SOLID_RISE_M, SOLID_RADIUS = 3, 1.5, 6
# Walls, eaves, chimneys and plant, in cells of 1 m.
FITTING_RADIUS, FITTING_M = 2, 3.0


@dataclass(frozen=True)
class Roofs:
    grid: Grid
    ceiling: Floats
    """For each cell, the elevation up to which its points are built."""

    def holds(self, cloud: Cloud) -> Mask:
        cell = self.grid.cell_of(cloud.x, cloud.y)
        return (cell >= 0) & (cloud.z <= self.ceiling[cell])


def find_roofs(columns: Columns, chunks: Chunks) -> Roofs | None:
    """Roofs that came classified count too, for what stands on them. None if there is none."""
    grid = columns.grid
    points, single, built = (column.reshape(grid.shape) for column in columns.counts.T)
    opaque = (single > 0) & (single >= OPAQUE_SHARE * points)
    smooth = _smooth(columns.tops, np.where(opaque, np.arange(grid.size).reshape(grid.shape), -1))
    if not smooth.any() and not built.any():
        return None
    smooth = near(smooth & (window_sums(smooth.view(np.uint8), 2) >= FEWEST_SMOOTH), 2)
    faces = _faces(grid, smooth & (single > 0), chunks) if smooth.any() else np.empty((0, 3))
    if not len(faces) and not built.any():
        return None
    roof = np.full(grid.size, -np.inf)
    np.maximum.at(roof, grid.cell_of(faces[:, 0], faces[:, 1]), faces[:, 2])
    for chunk in chunks() if built.any() else ():
        own = chunk.take((chunk.columns["role"] == Role.built) & (chunk.height > TALL_M))
        own = own.take(~own.goes_on & grid.box.owns(own.x, own.y))
        # Wires and masts share their cells with the ground, or with trees that are to stay.
        cell = grid.cell_of(own.x, own.y)
        covers = 2 * built.ravel()[cell] > points.ravel()[cell]
        np.maximum.at(roof, cell[covers], own.z[covers])
    top = columns.tops[:, 2].reshape(grid.shape)
    level = roof.reshape(grid.shape)
    # Hips, dormers and porches have faces too small to tell, but they stop pulses as well.
    solid = opaque & (np.bitwise_count(columns.layers).reshape(grid.shape) <= SOLID_LAYERS)
    for _ in range(SOLID_RADIUS):
        beside = window_highest(level, 1)
        level = np.where(solid & np.isinf(level) & (top <= beside + SOLID_RISE_M), beside, level)
    return Roofs(grid, _ceiling(level, top).ravel())


def _faces(grid: Grid, smooth: Mask, chunks: Chunks) -> Floats:
    """Rows of x, y and z: a sample of the points that lie on roof faces."""
    fine = Grid.covering(grid.box, SAMPLE_M)
    wanted = np.r_[near(smooth, round(PLANE_RADIUS * SAMPLE_M)).ravel(), False]

    def nearby(chunk: Cloud) -> Cloud:
        kept = wanted[grid.cell_of(chunk.x, chunk.y)] & (chunk.columns["role"] != Role.noise)
        return chunk.take(kept)

    # The lowest, so that a sheet with ground under it is no plane.
    samples = lowest_points(fine, map(nearby, chunks()))
    index = np.full(fine.size, -1)
    cell = fine.cell_of(samples[:, 0], samples[:, 1])
    index[cell] = np.arange(len(samples))
    may_seed = smooth.ravel()[grid.cell_of(samples[:, 0], samples[:, 1])]
    return samples[_on_faces(samples, cell, index.reshape(fine.shape), may_seed)]


def _ceiling(roof: Floats, top: Floats) -> Floats:
    """On and beside a roof all is built up to its level, and what rises a little above it too,
    unless that is the rim of a crown."""
    level = window_highest(roof, FITTING_RADIUS)
    is_clear = np.isfinite(top) & (top > window_highest(roof, 2 * FITTING_RADIUS) + FITTING_M)
    by_crown = window_sums(is_clear.view(np.uint8), FITTING_RADIUS) > 2 * FITTING_RADIUS + 1
    return np.where(by_crown, window_highest(roof, 1) + ON_PLANE_M, level + FITTING_M)


# With a signature it is compiled once, and not for each caller's constants.
@njit(
    "UniTuple(f8, 4)(f8[:, ::1], i8[:, ::1], i8, i8, i8, i8, f8)",
    cache=True,
    nogil=True,
    error_model="numpy",
)
def _plane(
    samples: Floats, index: Ints, row: int, column: int, fewest: int, farthest: int, rough_m: float
) -> tuple[float, float, float, float]:
    """Its rise to the east and north, its level at the sample, and the area that a sample stands
    for. That is 0 where the place is rough or steep."""
    (rows, columns), own = index.shape, index[row, column]
    for radius in range(1, farthest + 1):
        n = sx = sy = sz = xx = xy = yy = xz = yz = zz = 0.0
        for r in range(max(row - radius, 0), min(row + radius + 1, rows)):
            for c in range(max(column - radius, 0), min(column + radius + 1, columns)):
                other = index[r, c]
                if other >= 0:
                    x, y = samples[other, 0] - samples[own, 0], samples[other, 1] - samples[own, 1]
                    z = samples[other, 2] - samples[own, 2]
                    n, sx, sy, sz = n + 1, sx + x, sy + y, sz + z
                    xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
                    xz, yz, zz = xz + x * z, yz + y * z, zz + z * z
        if n < fewest:
            continue
        xx, xy, yy = xx - sx * sx / n, xy - sx * sy / n, yy - sy * sy / n
        xz, yz, zz = xz - sx * sz / n, yz - sy * sz / n, zz - sz * sz / n
        determinant = xx * yy - xy * xy
        # Samples along one line fit any plane.
        if determinant < 0.05 * (xx + yy) ** 2:
            continue
        east, north = (xz * yy - yz * xy) / determinant, (yz * xx - xz * xy) / determinant
        slope2 = east * east + north * north
        if zz - east * xz - north * yz > rough_m**2 * (n - 3) or slope2 > STEEPEST**2:
            break
        level = samples[own, 2] + (sz - east * sx - north * sy) / n
        return east, north, level, ((2 * radius + 1) * SAMPLE_M) ** 2 / n
    return 0.0, 0.0, 0.0, 0.0


@njit("b1[:, ::1](f8[:, ::1], i8[:, ::1])", cache=True, nogil=True)
def _smooth(tops: Floats, index: Ints) -> Mask:
    smooth = np.zeros(index.shape, np.bool_)
    for row in range(index.shape[0]):
        for column in range(index.shape[1]):
            if index[row, column] >= 0:
                smooth[row, column] = (
                    _plane(tops, index, row, column, SMOOTH_TOPS, 2, ROUGH_TOPS_M)[3] > 0
                )
    return smooth


@njit(cache=True, nogil=True)
def _around(index: Ints, cell: int) -> Ints:
    """The samples within SPREAD_RADIUS."""
    row, column = cell // index.shape[1], cell % index.shape[1]
    found, count = np.empty((2 * SPREAD_RADIUS + 1) ** 2, np.int64), 0
    for r in range(max(row - SPREAD_RADIUS, 0), min(row + SPREAD_RADIUS + 1, index.shape[0])):
        for c in range(
            max(column - SPREAD_RADIUS, 0), min(column + SPREAD_RADIUS + 1, index.shape[1])
        ):
            found[count] = index[r, c]
            count += index[r, c] >= 0
    return found[:count]


@njit(cache=True, nogil=True, inline="always")
def _is_on(samples: Floats, planes: Floats, own: int, other: int) -> bool:
    x, y = samples[other, 0] - samples[own, 0], samples[other, 1] - samples[own, 1]
    level = planes[own, 2] + planes[own, 0] * x + planes[own, 1] * y
    return abs(samples[other, 2] - level) <= ON_PLANE_M


@njit("b1[::1](f8[:, ::1], i8[::1], i8[:, ::1], b1[::1])", cache=True, nogil=True)
def _on_faces(samples: Floats, cells: Ints, index: Ints, may_seed: Mask) -> Mask:
    planes = np.zeros((len(samples), 4))
    for i in range(len(samples)):
        if may_seed[i]:
            row, column = cells[i] // index.shape[1], cells[i] % index.shape[1]
            plane = _plane(samples, index, row, column, PLANE_SAMPLES, PLANE_RADIUS, ROUGH_M)
            planes[i, 0], planes[i, 1], planes[i, 2], planes[i, 3] = plane
    is_flat, on_face = np.zeros(len(samples), np.bool_), np.zeros(len(samples), np.bool_)
    for i in range(len(samples)):
        if not planes[i, 3]:
            continue
        alike, bent, area_m2 = 0, 0, 0.0
        for j in _around(index, cells[i]):
            if not planes[j, 3]:
                continue
            turn2 = (planes[j, 0] - planes[i, 0]) ** 2 + (planes[j, 1] - planes[i, 1]) ** 2
            bent += SAME_SLOPE**2 <= turn2 < OTHER_FACE**2
            if turn2 < SAME_SLOPE**2 and _is_on(samples, planes, i, j):
                alike, area_m2 = alike + 1, area_m2 + planes[j, 3]
        # The sparser the samples, the wider a plane, and the less noise can turn it.
        is_flat[i] = alike >= max(FACE_SAMPLES, 4 * planes[i, 3] * bent) and area_m2 >= FACE_M2
    for i in range(len(samples)):
        if not is_flat[i]:
            continue
        around, flat, planar = _around(index, cells[i]), 0, 0
        for j in around:
            flat, planar = flat + is_flat[j], planar + (planes[j, 3] > 0)
        # Here and there a place on a crown passes by chance.
        if flat >= max(FACE_SAMPLES, 0.5 * planar):
            for j in around:
                on_face[j] |= _is_on(samples, planes, i, j)
    return on_face
