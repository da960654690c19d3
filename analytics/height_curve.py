"""Heights for trees that have only a diameter.

Näslund's curve, h = 1.3 + d² / (a + b d)², written as 1.3 + top (d / (d + k))². It is fitted by
least squares to each species that has enough heights, and to all trees for the other species.
The measured trees of a rare species, then of a plot, scale the curve for their own kind.
"""

import numpy as np

from silvadb.analytics.arrays import Floats, Ints

BREAST_HEIGHT_M = 1.3
FEWEST_HEIGHTS = 5
FEWEST_FOR_A_SPECIES = 20
# A group's own heights are balanced against this many trees that lie on the curve.
PRIOR_TREES = 2.0
_BENDS_CM = np.geomspace(0.1, 300, 240)


def curve_heights(dbh_cm: Floats, height_m: Floats, species: Ints, plot: Ints) -> Floats:
    """Each tree's height by the curve. NaN without a diameter, or with too few heights to fit.

    `species` and `plot` number the groups from 0.
    """
    above = height_m - BREAST_HEIGHT_M
    measured = (dbh_cm > 0) & (above > 0)
    if measured.sum() < FEWEST_HEIGHTS:
        return np.full(len(dbh_cm), np.nan)
    expected = _fitted(dbh_cm[measured], above[measured], dbh_cm)
    for group in np.flatnonzero(np.bincount(species[measured]) >= FEWEST_FOR_A_SPECIES):
        own = species == group
        expected[own] = _fitted(dbh_cm[own & measured], above[own & measured], dbh_cm[own])
    for groups in (species, plot):
        size = int(groups.max()) + 1
        prior = PRIOR_TREES * expected[measured].mean()
        found = np.bincount(groups[measured], above[measured], size)
        foreseen = np.bincount(groups[measured], expected[measured], size)
        expected *= ((found + prior) / (foreseen + prior))[groups]
    return BREAST_HEIGHT_M + expected


def _fitted(dbh_cm: Floats, above_m: Floats, at_cm: Floats) -> Floats:
    """For a given k the best top has a closed form, so trying each k cannot fail to converge."""

    def fit(bend: float) -> tuple[float, float, float]:
        shape = (dbh_cm / (dbh_cm + bend)) ** 2
        top = float((shape * above_m).sum() / (shape * shape).sum())
        return float(((above_m - top * shape) ** 2).sum()), top, bend

    _, top, bend = min(map(fit, _BENDS_CM))
    return top * (at_cm / (at_cm + bend)) ** 2
