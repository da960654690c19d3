"""Rock steps. A TIN cannot follow a face that is near vertical, so its returns seem to stand on it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Floats, Mask
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.ground.lowest import lowest_of_cells
from silvadb.analytics.windows import near

LOWEST_STEP_M = 3.0
STEEPNESS = 2.5  # 68 degrees
# In cells of 1 m.
PAIR_RADIUS = 4
STEP_BUFFER_M = 2 * PAIR_RADIUS + 2
OVER_CREST_M, BEYOND_FOOT_M, ASIDE_M = 0.2, 0.3, 1.25
POINTS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Steps:
    faces: Floats
    """Lines down the faces: rows of the x, y and z of a crest, and the x and y of its foot."""

    def holds(self, cloud: Cloud) -> Mask:
        """The single returns beside such a line, under its crest and not beyond its foot.

        A plant on the face lets part of a pulse through, and rock does not.
        """
        from scipy.spatial import KDTree

        crest, top, foot = self.faces[:, :2], self.faces[:, 2], self.faces[:, 3:]
        grid = Grid.covering(Box.around(*crest.T).grown(STEP_BUFFER_M), 2)
        crests = np.bincount(grid.cell_of(*crest.T), minlength=grid.size).reshape(grid.shape) > 0
        is_near = np.r_[near(crests, STEP_BUFFER_M // 2).ravel(), False][
            grid.cell_of(cloud.x, cloud.y)
        ]
        which = np.flatnonzero(is_near & (cloud.columns.get("number_of_returns", np.uint8(1)) <= 1))
        holds, lines = np.zeros(len(cloud), np.bool_), KDTree((crest + foot) / 2)
        for part in np.array_split(which, len(which) // POINTS_AT_ONCE + 1):
            places = np.column_stack([cloud.x[part], cloud.y[part]]).round(3)
            pairs = KDTree(places).sparse_distance_matrix(lines, PAIR_RADIUS, output_type="ndarray")
            point, face = part[pairs["i"]], pairs["j"]
            up, off = (crest - foot)[face], places[pairs["i"]] - foot[face]
            run = np.maximum(np.hypot(*up.T), 1e-3)
            along = (off * up).sum(axis=1) / run
            aside = abs(off[:, 0] * up[:, 1] - off[:, 1] * up[:, 0]) / run
            is_on = (
                (along > -BEYOND_FOOT_M)
                & (along < run + 1)
                & (aside < np.clip(run, ASIDE_M / 2, ASIDE_M))
            )
            holds[point[is_on & (cloud.z[point] <= top[face] + OVER_CREST_M)]] = True
        return holds


def find_steps(box: Box, ground: Iterable[Cloud]) -> Steps | None:
    """From ground points. None if they have no step."""
    grid = Grid.covering(box, 1)
    faces = _faces(lowest_of_cells(grid, ground).reshape(*grid.shape, 3))
    return Steps(faces) if len(faces) else None


@njit(cache=True, nogil=True)
def _floors(lowest: Floats) -> Floats:
    """For each square of PAIR_RADIUS cells, the lowest ground in it and beside it."""
    rows, columns = lowest.shape[0] // PAIR_RADIUS + 1, lowest.shape[1] // PAIR_RADIUS + 1
    own, around = np.full((rows + 2, columns + 2), np.inf), np.full((rows, columns), np.inf)
    for row in range(lowest.shape[0]):
        for column in range(lowest.shape[1]):
            r, c = row // PAIR_RADIUS + 1, column // PAIR_RADIUS + 1
            own[r, c] = min(own[r, c], lowest[row, column, 2])
    for r in range(3):
        for c in range(3):
            around = np.minimum(around, own[r : r + rows, c : c + columns])
    return around


@njit(cache=True, nogil=True)
def _foot(lowest: Floats, row: int, column: int) -> tuple[int, int]:
    """The nearest cell whose ground lies steeply under this one's; -1 if none does."""
    rows, columns = lowest.shape[:2]
    x, y, z = lowest[row, column, 0], lowest[row, column, 1], lowest[row, column, 2]
    foot, nearest2 = (-1, -1), np.inf
    for r in range(max(row - PAIR_RADIUS, 0), min(row + PAIR_RADIUS + 1, rows)):
        for c in range(max(column - PAIR_RADIUS, 0), min(column + PAIR_RADIUS + 1, columns)):
            drop = z - lowest[r, c, 2]
            if drop >= LOWEST_STEP_M:
                run2 = (x - lowest[r, c, 0]) ** 2 + (y - lowest[r, c, 1]) ** 2
                if drop * drop >= STEEPNESS**2 * run2 and run2 < nearest2:
                    foot, nearest2 = (r, c), run2
    return foot


@njit("f8[:, ::1](f8[:, :, ::1])", cache=True, nogil=True)
def _faces(lowest: Floats) -> Floats:
    """Rows of the x, y and z of a crest, and the x and y of its foot."""
    floors, faces = _floors(lowest), []
    for row in range(lowest.shape[0]):
        for column in range(lowest.shape[1]):
            x, y, z = lowest[row, column, 0], lowest[row, column, 1], lowest[row, column, 2]
            if (
                z < np.inf
                and z - floors[row // PAIR_RADIUS, column // PAIR_RADIUS] >= LOWEST_STEP_M
            ):
                r, c = _foot(lowest, row, column)
                if r >= 0:
                    faces.append((x, y, z, lowest[r, c, 0], lowest[r, c, 1]))
    found = np.empty((len(faces), 5))
    for k, face in enumerate(faces):
        found[k] = face
    return found
