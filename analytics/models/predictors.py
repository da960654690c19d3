"""The predictors' training range: what stands in for a NULL, and how far a model may extrapolate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Mask

MAX_NULL_SHARE = 0.2
# A predictor is held within its training range, widened on each side by this share of the range.
# The kurtosis of a nearly bare cell, for one, can lie a hundred ranges out.
MAX_EXTRAPOLATION = 0.5
SORTED_AT_ONCE = 2_000_000


def column_blocks(values: Floats) -> list[slice]:
    """A few columns at a time, since a sort cannot be cancelled."""
    step = max(SORTED_AT_ONCE // len(values), 1)
    return [slice(first, first + step) for first in range(0, values.shape[1], step)]


def usable(values: Floats) -> Mask:
    """The columns that vary, and are seldom NULL."""
    known = np.isfinite(values)
    low = np.where(known, values, np.inf).min(axis=0)
    high = np.where(known, values, -np.inf).max(axis=0)
    varies = high - low > 1e-9 * np.maximum(np.abs(low), np.abs(high))
    return varies & (known.mean(axis=0) >= 1 - MAX_NULL_SHARE)


@dataclass(frozen=True)
class Ranges:
    low: Floats
    median: Floats
    high: Floats

    @classmethod
    def of(cls, values: Floats) -> Ranges:
        """Each column needs one finite value."""
        known = np.isfinite(values)
        ordered = np.where(known, values, np.inf)
        for some in column_blocks(values):
            ordered[:, some].sort(axis=0)
        count, column = known.sum(axis=0), np.arange(values.shape[1])
        median = (ordered[(count - 1) // 2, column] + ordered[count // 2, column]) / 2
        return cls(ordered[0], median, ordered[count - 1, column])

    def prepared(self, values: Floats) -> Floats:
        """With the median for each NULL, and each value held within the widened range."""
        margin = MAX_EXTRAPOLATION * (self.high - self.low)
        filled = np.where(np.isfinite(values), values, self.median)
        return np.ascontiguousarray(np.clip(filled, self.low - margin, self.high + margin))

    def outside(self, values: Floats, widening: float = 0.0) -> Mask:
        """Which values lie outside the widened range. A NULL does not."""
        margin = (widening + 1e-6) * (self.high - self.low)
        return (values < self.low - margin) | (values > self.high + margin)
