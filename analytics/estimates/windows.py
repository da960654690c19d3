"""Where to measure a cell that the survey only partly covers.

A sliver has a lower maximum and less spread than the forest it is cut from, so a model fitted on
whole plots misreads it. The cell is therefore grown until it holds about a plot's area of survey.
"""

import math

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats, Ints
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.metrics.coverage import covered_shares

# A window grows by an eighth of a cell on every side, up to one whole cell.
STEPS = 8
ENOUGH = 0.9
WINDOWS_AT_ONCE = 128


def cell_for(plot_area_m2: float) -> float:
    """The side in metres of a cell of this area, as a whole number of steps of whole millimetres."""
    return max(round(math.sqrt(plot_area_m2) * 1000 / STEPS), 1) * STEPS / 1000


def windows_of(
    surveyed: Area, cell_mm: int, column: Ints, row: Ints, coverage: Floats
) -> tuple[list[Box], Floats]:
    """As `windows`, for any number of cells. One with enough coverage is its own window."""
    boxes = [Grid(cell_mm, *at, 1, 1).box for at in zip(column.tolist(), row.tolist(), strict=True)]
    held, edge = coverage.copy(), np.flatnonzero(coverage < ENOUGH)
    for first in range(0, len(edge), WINDOWS_AT_ONCE):
        cells = edge[first : first + WINDOWS_AT_ONCE]
        grown, held[cells] = windows(surveyed, cell_mm, column[cells], row[cells])
        for cell, box in zip(cells, grown, strict=True):
            boxes[cell] = box
    return boxes, held


def windows(surveyed: Area, cell_mm: int, column: Ints, row: Ints) -> tuple[list[Box], Floats]:
    """Each cell's window, and its area of survey in cells. `surveyed` must reach a cell further."""
    step_mm, offsets = cell_mm // STEPS, np.arange(-STEPS, 2 * STEPS)
    east, south = np.broadcast_arrays(
        STEPS * column[:, None, None] + offsets, STEPS * row[:, None, None] + offsets[:, None]
    )
    shares = covered_shares(surveyed, step_mm, east.ravel(), south.ravel()).reshape(east.shape)
    millionths = np.rint(shares * 1e6).astype(np.int64)
    inner = [slice(STEPS - grown, 2 * STEPS + grown) for grown in range(STEPS + 1)]
    held = np.stack([millionths[:, span, span].sum(axis=(1, 2)) for span in inner]) / 1e6 / STEPS**2
    growth = np.argmax(held >= np.minimum(ENOUGH, held[-1]), axis=0)
    boxes = [
        Grid(step_mm, STEPS * c - g, STEPS * r - g, STEPS + 2 * g, STEPS + 2 * g).box
        for c, r, g in zip(column.tolist(), row.tolist(), growth.tolist(), strict=True)
    ]
    return boxes, held[growth, np.arange(len(column))]
