"""How far a cell is from the nearest plot, in all the leading predictors together.

After the dissimilarity index of Meyer and Pebesma (2021). We also undo most of the predictors'
correlation: tall and open forest is then far from plots that are tall and closed, or low and open,
although each predictor is within its range.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from silvadb.analytics.arrays import Floats, Ints
from silvadb.analytics.models.training import Predictor

# What tells forest types apart even where the plots gave the model no use for it.
STRUCTURE = ("roof_mean", "roof_step", "roof_depth", "foliage_q90", "pzabove2", "tops3_ha")
# Added to the variance along each axis, so that one on which the plots barely differ is not blown up.
LEAST_VARIANCE = 0.1
MOST_PLOTS = 2000
# A prediction is doubted by this share for each step of novelty past 1, up to `MOST_DOUBT`.
DOUBT, MOST_DOUBT = 0.25, 0.5


@dataclass(frozen=True)
class Novelty:
    """On `axes`, plots lie under 1 from the nearest of another cluster, but for a share of `strays`."""

    columns: Ints
    centre: Floats
    axes: Floats
    plots: Floats
    strays: float

    @classmethod
    def of(cls, predictor: Predictor, values: Floats, groups: Ints) -> Novelty:
        model, step = predictor.model, len(values) // MOST_PLOTS + 1
        named = np.flatnonzero(np.isin(model.names, STRUCTURE))
        columns = np.union1d(model.inputs[predictor.leading], named)
        values, groups = values[::step, columns], groups[::step]
        has_values = np.isfinite(values).any(axis=0)
        columns, values = columns[has_values], values[:, has_values]
        centre = np.nanmean(values, axis=0)
        offsets = np.nan_to_num(values - centre)
        size = offsets.std(axis=0)
        size = np.where(size > 1e-6 * np.abs(centre), size, np.inf)
        power, axes = np.linalg.eigh((offsets / size).T @ (offsets / size) / len(values))
        axes = axes / np.sqrt(power + LEAST_VARIANCE) / size[:, None]
        plots = offsets @ axes
        apart = np.where(groups[:, None] == groups, np.inf, _distances(plots, plots)).min(axis=1)
        low, high, far = np.quantile(apart if np.isfinite(apart).all() else 1, [0.25, 0.75, 0.95])
        # Among plots of very unlike forests, Tukey's fence lies beyond them all.
        fence = max(min(high + 1.5 * (high - low), far), 0.5)
        strays = float(np.mean(np.isfinite(apart) & (apart > fence)))
        return cls(columns, centre, axes / fence, plots / fence, strays)

    def at(self, values: Floats, first_covariate: int | None = None) -> Floats:
        """Over 1 where no plot represents the forest. A missing covariate takes no part in that."""
        found = self._nearest(values)
        if first_covariate is None:
            return found
        lacking = np.isnan(values[:, self.columns]) & (self.columns >= first_covariate)
        for free in np.unique(lacking[lacking.any(axis=1)], axis=0):
            across = np.eye(len(free)) - np.linalg.pinv(self.axes[free]) @ self.axes[free]
            rest = replace(self, axes=self.axes @ across, plots=self.plots @ across)
            rows = (lacking == free).all(axis=1)
            found[rows] = rest._nearest(values[rows])
        return found

    def _nearest(self, values: Floats) -> Floats:
        places = np.zeros((len(values), len(self.columns)))
        # Term by term, as the rounding of a matrix product depends on how many rows it has.
        for offset, axis in zip((values[:, self.columns] - self.centre).T, self.axes, strict=True):
            places += np.nan_to_num(offset)[:, None] * axis
        return _distances(places, self.plots).min(axis=1)


def unknown_share(novelty: Floats | float) -> Floats:
    """The error that plots cannot show, as a share of the prediction. It is shared by all such
    cells, so it does not fade with area. Its size is a judgement, not a measurement."""
    return np.asarray(np.clip(DOUBT * (novelty - 1), 0, MOST_DOUBT))


def _distances(some: Floats, others: Floats) -> Floats:
    squared = np.zeros((len(some), len(others)))
    for one, other in zip(some.T, others.T, strict=True):
        squared += (one[:, None] - other) ** 2
    return np.sqrt(squared)
