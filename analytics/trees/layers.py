"""Which layer of the canopy a tree is in."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from silvadb.analytics.arrays import Floats, Mask
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Grid
from silvadb.analytics.surfaces.canopy import Canopy
from silvadb.analytics.trees.tops import LAYERS, Tops
from silvadb.analytics.windows import window_highest

# The canopy's height at a tree is that of the highest point in 5 x 5 cells.
CELL_M, CELLS_AROUND = 2.0, 2
LAYER_BUFFER_M = CELL_M * (CELLS_AROUND + 1)
UNDERSTOREY_SHARE = 2 / 3


def is_understorey(cloud: Cloud, x: Floats, y: Floats, height_m: Floats) -> Mask:
    if not len(x):
        return np.empty(0, np.bool_)
    grid = Grid.holding(x, y, CELL_M).grown(LAYER_BUFFER_M)
    canopy_m = np.nan_to_num(Canopy("highest", CELL_M).raster(cloud, grid).values)
    around_m = window_highest(canopy_m, CELLS_AROUND).ravel()[grid.cell_of(x, y)]
    return height_m < UNDERSTOREY_SHARE * around_m


def with_layers(tops: Tops, cloud: Cloud) -> Tops:
    is_lower = is_understorey(cloud, tops.x, tops.y, tops.height_m)
    lower, upper = (float(LAYERS.index(name)) for name in ("understorey", "overstorey"))
    return replace(tops, layer=np.where(is_lower, lower, upper))
