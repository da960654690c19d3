"""Lee and Wang's (2018) correction of tree counts.

The detected count is fitted as a polynomial of the field count, and the curve is read backwards.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from silvadb.analytics.arrays import Floats, Ints, Mask

NODES = 2001
# No count is corrected to more than this many times the highest in the field.
HEADROOM = 2.0
MOST_FOLDS = 100


@dataclass(frozen=True)
class Curve:
    """detected = coefficients[0] + coefficients[1] counted + ..., rising from `low` to `high`.

    The paper is silent on a count beyond the vertex: it gets the vertex, and is flagged.
    """

    coefficients: Floats
    low: float
    high: float

    @classmethod
    def fitted(cls, counted: Floats, detected: Floats, degree: int) -> Curve:
        """Where the fit nowhere rises, detections say nothing, and every count gets the mean."""
        most = max(float(counted.max()), 1e-9)
        degree = min(degree, len(np.unique(counted)) - 1)
        scaled = np.linalg.lstsq(polynomial.polyvander(counted / most, degree), detected)[0]
        coefficients = scaled / most ** np.arange(degree + 1)
        turns = polynomial.polyroots(polynomial.polyder(scaled))
        turns = np.sort(turns.real[(turns.imag == 0) & (turns.real > 0) & (turns.real < HEADROOM)])
        edges = np.r_[0, turns * most, HEADROOM * most]
        rises = np.diff(polynomial.polyval(np.clip(edges, counted.min(), most), coefficients))
        if rises.max() <= 1e-9 * abs(detected).max():
            return cls(coefficients, float(counted.mean()), float(counted.mean()))
        return cls(coefficients, *map(float, edges[rises.argmax() :][:2]))

    def corrected(self, detected: Floats) -> Floats:
        """A place without a single tree stays without."""
        counted = np.linspace(self.low, self.high, NODES)
        rising = polynomial.polyval(counted, self.coefficients)
        return np.where(detected > 0, np.interp(detected, rising, counted), 0.0)

    def beyond(self, detected: Floats) -> Mask:
        """Which counts the rising branch does not reach."""
        least, most = polynomial.polyval(np.array([self.low, self.high]), self.coefficients)
        return (detected > 0) & ((detected < least) | (detected > most))


def cross_validated(
    counted: Floats, detected: Floats, degree: int, groups: Ints | None = None
) -> Floats:
    """Each plot's count, corrected by a curve fitted without it, or without its group."""
    folds = np.arange(len(counted)) if groups is None else np.unique_inverse(groups)[1]
    folds = folds % MOST_FOLDS
    corrected = np.empty(len(counted))
    for fold in np.unique(folds):
        out = folds == fold
        corrected[out] = Curve.fitted(counted[~out], detected[~out], degree).corrected(
            detected[out]
        )
    return corrected
