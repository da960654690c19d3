"""Two flights a growing season apart are two forests. Where both have points, the later counts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from silvadb.analytics.arrays import Floats, Mask
from silvadb.analytics.grid import Grid
from silvadb.analytics.windows import near
from silvadb.etl.points.readers.dating import DAY_S, FLIGHTS_APART_DAYS, Dating
from silvadb.etl.points.store.blocks import Block
from silvadb.etl.points.store.pieces import Piece

CELL_M = 1
# Gaps between the later flight's points are closed up to twice this many cells.
CLOSING_RADIUS = 2


def superseded_points(pieces: Sequence[Piece]) -> dict[Piece, Mask]:
    """Of the pieces of one block, those that have such points."""
    pieces = [piece for piece in pieces if not piece.origin.keeps_old_flights]
    times = [time for piece in pieces for time in piece.origin.times]
    if not pieces or max(times) - min(times) <= FLIGHTS_APART_DAYS * DAY_S:
        return {}
    grid = Grid.covering(Block.at(pieces[0].box.xmin, pieces[0].box.ymax).box, CELL_M)
    latest = np.full(grid.size, -np.inf)
    for piece in pieces:
        counts = piece["withheld"] == 0
        np.fmax.at(latest, grid.cell_of(piece["x"], piece["y"])[counts], _days(piece)[counts])
    closed = np.full(grid.shape, -np.inf)
    for day in np.unique(latest[np.isfinite(latest)]):
        flown = latest.reshape(grid.shape) >= day
        closed[~near(~near(flown, CLOSING_RADIUS), CLOSING_RADIUS)] = day
    found = {}
    for piece in pieces:
        later = closed.ravel()[grid.cell_of(piece["x"], piece["y"])]
        if (is_old := later - _days(piece) > FLIGHTS_APART_DAYS).any():
            found[piece] = is_old
    return found


def _days(piece: Piece) -> Floats:
    """The ordinal of each point's day; NaN where its time holds no date."""
    days, which = np.unique(piece["gps_time"] // DAY_S, return_inverse=True)
    dates = (Dating().flown_on(day * DAY_S) for day in days.tolist())
    return np.array([date.toordinal() if date else np.nan for date in dates])[which]
