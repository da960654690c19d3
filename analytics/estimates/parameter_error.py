"""The error that all predictions of a model share, because its plots are only a sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Ints


@dataclass(frozen=True)
class ParameterError:
    """The model is taken as linear in a few terms, with a cluster-robust covariance.

    Built from cross-validation residuals, this is the jackknife covariance of a linear model's
    coefficients, and an approximation for any other model. It is kept as a root: each place has
    `loadings`, and the variance of a weighted mean of predictions is the squared length of their
    weighted mean.
    """

    centre: Floats
    root: Floats

    @classmethod
    def of(cls, terms: Floats, errors: Floats, groups: Ints) -> ParameterError:
        """`terms` has a row for each plot, and no column for the intercept."""
        centre, size = terms.mean(axis=0), terms.std(axis=0)
        size = np.r_[1, np.where(size > 1e-9 * np.abs(centre), size, np.inf)]
        design = np.column_stack([np.ones(len(terms)), terms - centre]) / size
        pull = np.linalg.pinv(design, rcond=1e-3).T * errors[:, None]
        by_group = np.zeros((groups.max() + 1, design.shape[1]))
        np.add.at(by_group, groups, pull)
        return cls(centre, np.linalg.qr(by_group).R.T / size[:, None])

    def loadings(self, terms: Floats) -> Floats:
        # Term by term, as the rounding of a matrix product depends on how many rows it has.
        total = np.tile(self.root[0], (len(terms), 1))
        for term, row in zip((terms - self.centre).T, self.root[1:], strict=True):
            total += term[:, None] * row
        return total
