"""Brings a tree list to a stand's own stems and basal area."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Ints
from silvadb.analytics.stock.tree_lists import TreeLists

# Past this, one end of the list would stand for all of it: a tree's weight may grow by exp(this)
# for each QMD of the list by which it is thicker, or thinner.
MOST_TILT = 4.0
# Volume and biomass grow about as this power of the diameter.
CONTENT_POWER = 2.5


def qmd_cm(stems_ha: Floats, basal_m2_ha: Floats) -> Floats:
    """NaN unless both are known and over 0."""
    known = (stems_ha > 0) & (basal_m2_ha > 0)
    return 200 * np.sqrt(
        np.where(known, basal_m2_ha, np.nan) / (np.pi * np.where(known, stems_ha, 1))
    )


def raked(dbh_cm: Floats, stems: Floats, wanted_qmd_cm: float) -> tuple[Floats, float]:
    """The trees' weights, and a factor on their diameters, that give the QMD wanted if there is one.

    Each weight is multiplied by exp(tilt x DBH), so none turns negative. What the greatest tilt
    leaves, as in a stand that no plot represents, is made up by the diameters.
    """
    from scipy.optimize import brentq

    if not wanted_qmd_cm > 0:
        return stems, 1.0
    own_cm = float(np.sqrt(np.average(dbh_cm**2, weights=stems)))
    size, stretch = np.minimum(dbh_cm / own_cm, 100), 1.0

    def excess(tilt: float) -> float:
        squared = np.average(dbh_cm**2, weights=stems * np.exp(tilt * size))
        return float(np.sqrt(squared) / wanted_qmd_cm - 1)

    tilt = MOST_TILT if wanted_qmd_cm > own_cm else -MOST_TILT
    if excess(tilt) * excess(0) < 0:
        tilt = brentq(excess, 0, tilt)
    else:
        stretch = 1 / (1 + excess(tilt))
    return stems * np.exp(tilt * size), stretch


@dataclass(frozen=True)
class StandList:
    """`shares` has a row for each tree: its share of the stand's stems, basal area, volume and
    biomass. `imputed_qmd_cm` is that before the calibration, and `stretch` the factor on diameters.
    """

    species: Ints
    dbh_cm: Floats
    shares: Floats
    imputed_qmd_cm: float
    stretch: float

    @classmethod
    def of(cls, lists: TreeLists, plots: Ints, weights: Floats, wanted_qmd_cm: float) -> StandList:
        """Its QMD becomes the one wanted, unless that is NaN."""
        trees, counts = lists.trees_of(plots)
        dbh_cm, stems = lists.dbh_cm[trees], lists.stems_ha[trees] * np.repeat(weights, counts)
        imputed_cm = float(np.sqrt(np.average(dbh_cm**2, weights=stems)))
        stems, stretch = raked(dbh_cm, stems, wanted_qmd_cm)
        amounts = stems[:, None] * np.column_stack(
            [np.ones(len(trees)), dbh_cm**2, lists.contents[trees]]
        )
        return cls(
            species=lists.species[trees],
            dbh_cm=dbh_cm * stretch,
            shares=amounts / amounts.sum(axis=0),
            imputed_qmd_cm=imputed_cm,
            stretch=stretch,
        )

    def table(self, class_cm: float) -> tuple[Ints, Ints, Floats]:
        """Species, diameter class and shares of each row."""
        classes = class_of(self.dbh_cm, class_cm)
        keys, row = np.unique_inverse(self.species * (classes.max() + 1) + classes)
        shares = np.zeros((len(keys), self.shares.shape[1]))
        np.add.at(shares, row, self.shares)
        return *np.divmod(keys, classes.max() + 1), shares


def class_of(dbh_cm: Floats, class_cm: float) -> Ints:
    """A class holds its lower bound, also one in inches that is a rounding short in centimetres."""
    return np.floor(dbh_cm / class_cm + 1e-9).astype(np.int64)


def filled(contents: Floats, dbh_cm: Floats) -> Floats:
    """A tree without a volume or a biomass gets one by its diameter, in step with the others'."""
    known, size = contents > 0, dbh_cm[:, None] ** CONTENT_POWER
    total, base = np.sum(contents, axis=0, where=known), np.sum(size * known, axis=0)
    return np.where(
        known, contents, size * np.divide(total, base, np.ones(len(base)), where=base > 0)
    )
