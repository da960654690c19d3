"""The cell under each point. It is apart from Grid, which must import without numba."""

import numpy as np
from numba import njit

from silvadb.analytics.arrays import READ_FLOATS, Floats, Ints


@njit(
    f"i8[::1]({READ_FLOATS}, {READ_FLOATS}, i8, i8, i8, i8, i8)",
    cache=True,
    nogil=True,
    error_model="numpy",
)
def cells_of(
    x: Floats, y: Floats, cell_mm: int, first_column: int, first_row: int, rows: int, columns: int
) -> Ints:
    cells = np.empty(len(x), np.int64)
    for i in range(len(x)):
        # Whole millimetres are exact as floats, and so is the floor of their quotient.
        column = np.floor(np.rint(x[i] * 1000.0) / cell_mm) - first_column
        row = np.floor(-np.rint(y[i] * 1000.0) / cell_mm) - first_row
        inside = 0 <= column < columns and 0 <= row < rows
        cells[i] = int(row) * columns + int(column) if inside else -1
    return cells


@njit("UniTuple(i8[::1], 2)(i8[::1], i8[::1], i8[::1])", cache=True, nogil=True)
def listed_under(cells: Ints, listed: Ints, starts: Ints) -> tuple[Ints, Ints]:
    """Pairs of a point and each entry of its cell's list. The lists follow one another."""
    pairs = 0
    for cell in cells:
        pairs += starts[cell + 1] - starts[max(cell, 0)]
    points, entries = np.empty(pairs, np.int64), np.empty(pairs, np.int64)
    pair = 0
    for point, cell in enumerate(cells):
        for at in range(starts[max(cell, 0)], starts[cell + 1]):
            points[pair], entries[pair] = point, listed[at]
            pair += 1
    return points, entries
