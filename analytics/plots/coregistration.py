"""Finds a plot in the canopy by the pattern of its trees (Monnet and Mermin 2014).

A picture of the trees is correlated with the canopy height model inside the plot, for every shift in
a disc. The paper puts each DBH in one cell. Here it is spread over a crown, since a top is seldom in
the cell of its stem. The constants were chosen on simulated stands.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats, Mask
from silvadb.analytics.grid import Grid, Raster
from silvadb.analytics.plots.heights import canopy_over

CELL_M = 0.5
SEARCH_M = 10.0
FILL_M, SMOOTH_M = 1.5, 0.4
# How far beyond the shifted plot a point can change the result.
BUFFER_M = 4.0
# A crown's radius in metres is a + b x DBH.
CROWN = 0.75, 0.06
FEWEST_TREES = 3
LEAST_COVERAGE = 0.5
# A peak this near the best is the same place.
SAME_PEAK_M = 2.0
CONFIDENT_RATIO, CONFIDENT_CORRELATION = 1.1, 0.4
# So much of the basal area must come under a canopy this high. Else a felled plot, which has nothing
# to match, would be drawn to the edge of the next stand.
STANDING_SHARE, STANDING_M = 0.85, 3.0
# A mirrored map of the trees must correlate at least so well, and so much better than the map itself.
MIRRORED_CORRELATION, MIRRORED_RATIO = 0.5, 1.5


@dataclass(frozen=True)
class Stems:
    x: Floats
    y: Floats
    dbh_cm: Floats

    def mirrored(self, x: float, y: float) -> Stems:
        """With their offsets east and north of that centre exchanged."""
        return Stems(x + self.y - y, y + self.x - x, self.dbh_cm)


@dataclass(frozen=True)
class Match:
    """Where the trees fit best, from where they were measured. `peak_ratio` is the correlation
    there over that of the next peak, and a match on the rim of the search may not be a peak at all."""

    east_m: float
    north_m: float
    correlation: float
    peak_ratio: float
    is_on_rim: bool
    is_standing: bool

    @property
    def is_confident(self) -> bool:
        is_clear = self.peak_ratio >= CONFIDENT_RATIO and self.correlation >= CONFIDENT_CORRELATION
        return is_clear and self.is_standing and not self.is_on_rim


def window(plot: Area, search_m: float) -> Grid:
    """The cells of the canopy model that `coregister` needs."""
    return Grid.covering(plot.box, CELL_M).grown(search_m + BUFFER_M)


def coregister(highest: Raster, plot: Area, stems: Stems, search_m: float) -> Match | None:
    """`highest` is the top point of each cell of the `window`. None if nothing can be matched:
    too few trees, too little of the survey, or a canopy without relief."""
    from silvadb.analytics.surfaces.filters import filled, smoothed

    inside = plot.cells(highest.grid)
    if plot.contains(stems.x, stems.y).sum() < FEWEST_TREES:
        return None
    canopy = smoothed(filled(highest, FILL_M), SMOOTH_M).values
    max_shift = int(search_m / CELL_M)
    south, east = np.indices((2 * max_shift + 1,) * 2) - max_shift
    distance = np.hypot(south, east)
    scores = _correlations(_crowns(highest.grid, stems), inside, canopy, max_shift)
    scores[distance > max_shift] = -np.inf
    best = np.unravel_index(np.argmax(scores), scores.shape)
    if scores[best] <= 0:
        return None
    around = np.lib.stride_tricks.sliding_window_view(
        np.pad(scores, 1, constant_values=-np.inf), (3, 3)
    )
    is_rival = scores == around.max(axis=(2, 3))
    is_rival &= np.hypot(south - south[best], east - east[best]) * CELL_M > SAME_PEAK_M
    east_m, north_m = float(east[best] * CELL_M), float(-south[best] * CELL_M)
    over_m = canopy_over(highest, stems.x + east_m, stems.y + north_m, SAME_PEAK_M)
    gone_share = np.average(over_m < STANDING_M, weights=stems.dbh_cm**2)
    return Match(
        east_m=east_m,
        north_m=north_m,
        correlation=float(scores[best]),
        peak_ratio=float(scores[best] / scores[is_rival].max(initial=scores[best] / 10)),
        is_on_rim=bool(np.isinf(around[best]).any()),
        is_standing=bool(1 - gone_share >= STANDING_SHARE),
    )


def is_mirrored(as_measured: Match | None, mirrored: Match | None) -> bool:
    if not (as_measured and mirrored and mirrored.is_confident):
        return False
    least = max(MIRRORED_CORRELATION, MIRRORED_RATIO * as_measured.correlation)
    return mirrored.correlation >= least


def _crowns(grid: Grid, stems: Stems) -> Floats:
    """Each tree as a bell, as high as its DBH."""
    x, y = grid.centres()
    picture = np.zeros(grid.shape)
    for east, north, dbh_cm in zip(stems.x, stems.y, stems.dbh_cm, strict=True):
        radius_m = CROWN[0] + CROWN[1] * dbh_cm
        across, down = (x - east) / radius_m, (y - north) / radius_m
        columns, rows = np.flatnonzero(np.abs(across) < 3), np.flatnonzero(np.abs(down) < 3)
        bell = dbh_cm * np.exp(-(across[columns] ** 2) - down[rows, None] ** 2)
        near = np.ix_(rows, columns)
        picture[near] = np.maximum(picture[near], bell)
    return picture


def _correlations(picture: Floats, inside: Mask, canopy: Floats, max_shift: int) -> Floats:
    """Pearson's, over the plot's surveyed cells, for each shift of up to `max_shift` cells."""
    known = ~np.isnan(canopy)
    picture, canopy = picture * inside, np.nan_to_num(canopy)
    ours = [np.fft.rfft2(image).conj() for image in (inside * 1.0, picture, picture**2)]
    theirs = [np.fft.rfft2(image) for image in (known * 1.0, canopy, canopy**2)]

    def sums(our_power: int, their_power: int) -> Floats:
        whole = np.fft.irfft2(ours[our_power] * theirs[their_power], canopy.shape)
        return np.roll(whole, max_shift, axis=(0, 1))[: 2 * max_shift + 1, : 2 * max_shift + 1]

    cells = np.maximum(sums(0, 0).round(), 1)
    our_mean, their_mean = sums(1, 0) / cells, sums(0, 1) / cells
    our_variance = sums(2, 0) / cells - our_mean**2
    their_variance = sums(0, 2) / cells - their_mean**2
    is_usable = (cells >= LEAST_COVERAGE * inside.sum()) & (their_variance > 0.01)
    is_usable &= our_variance > 0.01
    scale = np.sqrt(np.where(is_usable, our_variance * their_variance, 1))
    return np.where(is_usable, (sums(1, 1) / cells - our_mean * their_mean) / scale, -np.inf)
