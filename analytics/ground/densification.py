"""Finds the ground by progressive TIN densification (Axelsson 2000).

The lowest point of each seed cell starts a TIN. Round by round each triangle takes its lowest
point, if that lies close to the triangle's plane and at a small angle from its corners.

Departures: the thresholds are fixed, not estimated from the cloud; only the lowest point of each
square metre competes; and seeds that stand above their neighbours are dropped, so that seed cells
can be smaller than a roof or a closed canopy.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, Mask
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.ground.lowest import lowest_points, may_be_ground
from silvadb.analytics.ground.seeds import ground_nearby, seeds, without_pits
from silvadb.analytics.ground.steps import Steps, find_steps
from silvadb.analytics.surfaces.delaunay import Tin

GROUND_MARGIN_M = 32.0
CELL_M = 1.0
MAX_ANGLE_DEG = 15.0
MAX_DISTANCE_M = 1.5
MIRROR_WITHIN_M = 4.0
MIRROR_ANGLE_DEG = 4.0
MIRROR_SLOPE_DEG = 25.0
MOST_ROUNDS = 40
FRAME_STEP_M = 6.0
# Any point this near the finished TIN is ground.
ABOVE_M = 0.1
BELOW_M = 0.5


@dataclass(frozen=True)
class Ground:
    tin: Tin
    steps: Steps | None

    def holds(self, cloud: Cloud) -> Mask:
        """Which points are ground."""
        rise = np.round(cloud.z - self.tin.at(cloud.x, cloud.y), 3)
        holds = (rise <= ABOVE_M) & (rise >= -BELOW_M) & may_be_ground(cloud)
        return holds if self.steps is None else holds | self.steps.holds(cloud)


def find_ground(box: Box, chunks: Iterable[Cloud], starts: Floats | None = None) -> Ground:
    """From the points in the box, which must hold no noise. Their order does not matter.

    With `starts`, rows of x, y and z, only those may be seeds.
    """
    grid = Grid.covering(box, CELL_M)
    points = without_pits(lowest_points(grid, chunks), grid)
    if not len(points):
        return Ground(Tin.of(*points.T), None)
    frame = _frame(Box.around(points[:, 0], points[:, 1]).grown(2 * CELL_M))
    if starts is None:
        is_ground = seeds(points)
    else:
        is_ground = np.r_[seeds(starts), np.zeros(len(points), np.bool_)]
        points = np.vstack([starts, points])
    for _ in range(MOST_ROUNDS):
        ground, waiting = points[is_ground], np.flatnonzero(~is_ground)
        vertices = np.vstack([ground, np.column_stack([frame, ground_nearby(ground, frame)])])
        tin = Tin.of(*vertices.T)
        taken = _next_vertices(tin, vertices, points[waiting])
        if not len(taken):
            break
        is_ground[waiting[taken]] = True
    x, y, z = ground.T
    return Ground(tin, find_steps(box, [Cloud.of(x=x, y=y, z=z)]))


def _frame(box: Box) -> Floats:
    """Places all round the points. The ground is carried out to them, so the TIN has no outside."""
    x = np.linspace(box.xmin, box.xmax, int((box.xmax - box.xmin) / FRAME_STEP_M) + 2)
    y = np.linspace(box.ymin, box.ymax, int((box.ymax - box.ymin) / FRAME_STEP_M) + 2)
    lattice = np.stack(np.meshgrid(x, y), axis=-1).round(3)
    return np.vstack([lattice[0], lattice[-1], lattice[1:-1, 0], lattice[1:-1, -1]])


def _next_vertices(tin: Tin, vertices: Floats, points: Floats) -> Ints:
    """The lowest acceptable point of each triangle."""
    corners = tin.corners_at(points[:, 0], points[:, 1])
    fit = _Fit.of(points, vertices[corners])
    accepted = fit.rise_m < np.minimum(MAX_DISTANCE_M, fit.to_corner_m * _sin(MAX_ANGLE_DEG))
    # At a cliff or a crest, a point continues the ground behind its nearest corner rather than
    # the triangle it is in. So it is mirrored in that corner, and tried there.
    again = np.flatnonzero(~accepted & (fit.to_corner_m < MIRROR_WITHIN_M))
    mirrored = 2 * fit.nearest[again] - points[again]
    behind = tin.corners_at(mirrored[:, 0], mirrored[:, 1])
    second = _Fit.of(mirrored, vertices[behind])
    steep = np.maximum(fit.slope_deg[again], second.slope_deg) > MIRROR_SLOPE_DEG
    close = abs(second.rise_m) < np.minimum(
        ABOVE_M, fit.to_corner_m[again] * _sin(MIRROR_ANGLE_DEG)
    )
    accepted[again] = (behind[:, 0] >= 0) & steep & close

    found = np.flatnonzero(accepted)
    triangle = corners[found, 0] * len(vertices) + corners[found, 1]
    order = np.lexsort((fit.rise_m[found], triangle))
    return found[order[np.diff(triangle[order], prepend=-1) != 0]]


def _sin(degrees: float) -> float:
    return math.sin(math.radians(degrees))


@dataclass(frozen=True)
class _Fit:
    """How points lie against their triangles."""

    rise_m: Floats  # above the triangle's plane, at right angles to it
    to_corner_m: Floats  # to the nearest corner
    nearest: Floats
    slope_deg: Floats

    @classmethod
    def of(cls, points: Floats, triangles: Floats) -> _Fit:
        offsets = triangles - points[:, None]
        normal = np.cross(offsets[:, 1] - offsets[:, 0], offsets[:, 2] - offsets[:, 0])
        length = np.maximum(np.sqrt(np.einsum("ij,ij->i", normal, normal)), 1e-12)
        squares = np.einsum("ijk,ijk->ij", offsets, offsets)
        corner = np.arange(len(points)), squares.argmin(axis=1)
        return cls(
            -np.einsum("ij,ij->i", normal, offsets[:, 0]) / length,
            np.sqrt(squares[corner]),
            triangles[corner],
            np.degrees(np.arccos(np.clip(normal[:, 2] / length, -1, 1))),
        )
