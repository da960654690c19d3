"""Coarser copies of a raster's tile, for drawing it from afar."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np

from silvadb.analytics.arrays import Array, Floats
from silvadb.analytics.grid import Grid


def overviews(
    grid: Grid, bands: Floats, factors: Collection[int], is_categorical: bool
) -> Iterator[tuple[int, Grid, Floats]]:
    """For each factor, a power of two: the coarse cells whose centres lie in the tile.

    So tiles share no coarse cell, and none depends on another tile. A cell is the mean of its
    part in the tile, or for classes the one at its centre.
    """
    known = ~np.isnan(bands)
    sums = np.stack([np.where(known, bands, 0), known])
    factor = 1
    while factor < max(factors, default=1):
        sums = _halved(sums, grid.first_row // factor, grid.first_column // factor)
        factor *= 2
        rows = _centres(grid.first_row, grid.rows, factor)
        columns = _centres(grid.first_column, grid.columns, factor)
        if factor not in factors or not len(rows) or not len(columns):
            continue
        if is_categorical:
            values = bands[:, rows[:, None] - grid.first_row, columns - grid.first_column]
        else:
            top = rows[0] // factor - grid.first_row // factor
            left = columns[0] // factor - grid.first_column // factor
            total, count = sums[..., top : top + len(rows), left : left + len(columns)]
            values = total / np.where(count > 0, count, np.nan)
        corner = int(columns[0]) // factor, int(rows[0]) // factor
        yield factor, Grid(grid.cell_mm * factor, *corner, len(columns), len(rows)), values


def _centres(first: int, count: int, factor: int) -> Array:
    """Those of a run of cells that are in the middle of a coarse one."""
    return np.arange(first + (factor // 2 - first) % factor, first + count, factor)


def _halved(sums: Array, first_row: int, first_column: int) -> Array:
    """The sums of 2 x 2 cells on the global grid."""
    rows, columns = sums.shape[-2:]
    margins = (
        (first_row % 2, (first_row + rows) % 2),
        (first_column % 2, (first_column + columns) % 2),
    )
    if np.any(margins):
        sums = np.pad(sums, [(0, 0), (0, 0), *margins])
    sums = sums[..., ::2, :] + sums[..., 1::2, :]
    return sums[..., ::2] + sums[..., 1::2]
