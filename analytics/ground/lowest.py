"""The lowest point of each cell: all that the search for the ground needs of a cloud."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numba import njit

from silvadb.analytics.arrays import READ_FLOATS, Floats, Ints, Mask
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid


def may_be_ground(cloud: Cloud) -> Mask:
    """A return with another after it cannot be. Returns numbered 0 say nothing."""
    if not {"return_number", "number_of_returns"} <= cloud.columns.keys():
        return np.ones(len(cloud), dtype=bool)
    return cloud.is_last | (cloud.return_number == 0)


def lowest_points(grid: Grid, chunks: Iterable[Cloud]) -> Floats:
    """Rows of x, y and z, in the order of the cells. Of equally low points, the westernmost."""
    lowest = lowest_of_cells(grid, chunks)
    return lowest[np.isfinite(lowest[:, 2])]


def lowest_of_cells(grid: Grid, chunks: Iterable[Cloud]) -> Floats:
    """A row for every cell, of infinities where it has no point."""
    lowest = np.full((grid.size, 3), np.inf)
    for chunk in chunks:
        cells = np.where(may_be_ground(chunk), grid.cell_of(chunk.x, chunk.y), -1)
        _keep_lowest(cells, *(np.ascontiguousarray(chunk.columns[k], float) for k in "xyz"), lowest)
    return lowest


@njit(
    f"void(i8[::1], {READ_FLOATS}, {READ_FLOATS}, {READ_FLOATS}, f8[:, ::1])",
    cache=True,
    nogil=True,
)
def _keep_lowest(cells: Ints, east: Floats, north: Floats, up: Floats, lowest: Floats) -> None:
    for i in range(len(cells)):
        cell, x, y, z = cells[i], east[i], north[i], up[i]
        if cell >= 0 and (z, x, y) < (lowest[cell, 2], lowest[cell, 0], lowest[cell, 1]):
            lowest[cell, 0], lowest[cell, 1], lowest[cell, 2] = x, y, z
