"""Tiles in which one date, or both, has no trees or no pulses."""

import numpy as np
import pytest

from silvadb.analytics.change.canopy import CanopyLoss
from silvadb.analytics.change.trees import follow
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.trees.adaptive import Adaptive
from support.forests import EAST, NORTH, cones, surface

WOODED = surface(cones([(10, 10, 20, 4)]), 20)
CLOUDS = {"wooded": WOODED, "bare": surface(cones([]), 20, seed=1), "empty": WOODED.take(slice(0))}


@pytest.mark.parametrize(
    ("earlier", "later", "statuses", "lost_m2"),
    [
        ("wooded", "bare", ["gone"], np.pi * 4**2),
        ("bare", "wooded", ["new"], 0),
        ("wooded", "empty", ["unmatched"], 0),
        ("bare", "bare", [], 0),
        ("empty", "empty", [], 0),
    ],
)
def test_only_pulses_that_reach_the_ground_show_a_loss(earlier, later, statuses, lost_m2):
    dates = CLOUDS[earlier], CLOUDS[later]
    assert follow(*map(Adaptive().tops, dates), *dates, 16).status.tolist() == statuses
    grid = Grid.covering(Box(EAST, NORTH, EAST + 20, NORTH + 20), 0.5)
    common = np.ones(grid.grown(CanopyLoss.tile_buffer_m(0.5)).shape, bool)
    patches = CanopyLoss().compare(*dates, grid, common).patches()
    assert patches.cells.sum() * 0.25 == pytest.approx(lost_m2, rel=0.15)
