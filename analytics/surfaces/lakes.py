"""Water returns no pulses, so a lake is a hole in a survey. The terrain may span a small one."""

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Mask
from silvadb.analytics.grid import Grid, Raster
from silvadb.analytics.surfaces.terrain import MAX_TRIANGLE_RADIUS_M

LAKE_CELL_M = 2
LONGEST_M = 250
LAKE_BUFFER_M = LONGEST_M + 5 * LAKE_CELL_M


def lake_cells(surveyed: Area, grid: Grid) -> Mask:
    """The cells in holes that data encloses, and that the ground's triangles span whole."""
    window = Grid.covering(grid.box.grown(LONGEST_M + 3 * LAKE_CELL_M), LAKE_CELL_M)
    empty = ~surveyed.cells(window)
    if not _hemmed_in(empty).any():
        return np.zeros(grid.shape, np.bool_)
    from scipy import ndimage

    holes, count = ndimage.label(empty)
    is_lake = np.zeros(count + 1, np.bool_)
    for hole, spans in enumerate(ndimage.find_objects(holes), 1):
        # A hole that the window cuts is either too long or too far away to matter.
        if max(span.stop - span.start for span in spans) * LAKE_CELL_M <= LONGEST_M:
            from_shore = ndimage.distance_transform_edt(np.pad(holes[spans] == hole, 1))
            is_lake[hole] = from_shore.max() * LAKE_CELL_M <= MAX_TRIANGLE_RADIUS_M
    water = ndimage.binary_dilation(is_lake[holes], np.ones((3, 3), np.bool_))
    return (
        Raster(window, water.astype(np.float64)).at(*grid.cell_centres()).reshape(grid.shape) == 1
    )


def _hemmed_in(empty: Mask) -> Mask:
    """The empty cells with data somewhere on all four sides. Most tiles have none."""
    hemmed = empty.copy()
    for view, lines in ((hemmed, empty), (hemmed.T, empty.T)):
        view &= ~np.logical_and.accumulate(lines)
        view &= ~np.logical_and.accumulate(lines[::-1])[::-1]
    return hemmed
