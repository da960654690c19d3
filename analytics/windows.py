"""Sums over small squares of a small raster, where SciPy's filters cost more to import than to run."""

from __future__ import annotations

import numpy as np

from silvadb.analytics.arrays import Array, Mask


def window_sums(values: Array, radius: int) -> Array:
    """Over the square that reaches so many cells each way, in the type of the values."""
    return _over_windows(np.add, values, radius)


def window_highest(values: Array, radius: int) -> Array:
    return _over_windows(np.maximum, values, radius)


def _over_windows(combine: np.ufunc, values: Array, radius: int) -> Array:
    for _ in range(2):
        total = values.copy()
        for step in range(1, radius + 1):
            combine(total[step:], values[:-step], out=total[step:])
            combine(total[:-step], values[step:], out=total[:-step])
        values = total.T
    return values


def near(cells: Mask, radius: int) -> Mask:
    """The cells within so many steps of one of those given."""
    return window_sums(cells.astype(np.bool_), radius)
