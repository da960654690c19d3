"""Smoothing and gap filling of rasters. Empty cells never count as zeros."""

import math

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Floats
from silvadb.analytics.grid import Raster
from silvadb.analytics.inlining import inlined


def filter_buffer_m(cell_m: float, smooth_m: float, fill_m: float) -> float:
    """How far from a cell filling and then smoothing look."""
    return (_cells(3 * smooth_m, cell_m) + _cells(fill_m, cell_m)) * cell_m


def smoothed(raster: Raster, sigma_m: float) -> Raster:
    """A Gaussian mean, cut at three standard deviations. Empty cells stay empty."""
    radius = _cells(3 * sigma_m, raster.grid.cell_m)
    if not radius:
        return raster
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) * raster.grid.cell_m / sigma_m) ** 2)
    means = _weighted_mean(raster.values, weights)
    return Raster(raster.grid, np.where(np.isnan(raster.values), np.nan, means))


def filled(raster: Raster, distance_m: float) -> Raster:
    """Empty cells take the mean of their neighbours, ring by ring up to this far from data."""
    values = raster.values
    for _ in range(_cells(distance_m, raster.grid.cell_m)):
        empty = np.isnan(values)
        if not empty.any():
            break
        values = np.where(empty, _weighted_mean(values, np.ones(3)), values)
    return Raster(raster.grid, values)


def _cells(metres: float, cell_m: float) -> int:
    return math.ceil(metres / cell_m - 1e-9)


def _weighted_mean(values: Floats, weights: Floats) -> Floats:
    known, half = ~np.isnan(values), weights[: len(weights) // 2 + 1]
    totals = (
        _filtered(np.ascontiguousarray(np.pad(image, len(half) - 1)), half)
        for image in (np.where(known, values, 0.0), known.astype(np.float64))
    )
    with np.errstate(invalid="ignore"):
        return np.divide(*totals)


@inlined
def _add_pairs(sums: Floats, one: Floats, other: Floats, weight: float) -> None:
    for i in range(len(sums)):
        sums[i] += (one[i] + other[i]) * weight


@njit("f8[:, ::1](f8[:, ::1], f8[::1])", cache=True, nogil=True)
def _filtered(padded: Floats, half: Floats) -> Floats:
    """Down and then across. `half` is a symmetric filter's weights, from its rim to its middle."""
    radius = len(half) - 1
    sums = np.zeros((padded.shape[0] - 2 * radius, padded.shape[1] - 2 * radius))
    line = np.empty(padded.shape[1])
    for row in range(len(sums)):
        for i in range(len(line)):
            line[i] = padded[row + radius, i] * half[radius]
        for k in range(radius):
            _add_pairs(line, padded[row + k], padded[row + 2 * radius - k], half[k])
        for i in range(sums.shape[1]):
            sums[row, i] = line[i + radius] * half[radius]
        for k in range(radius):
            _add_pairs(sums[row], line[k:], line[2 * radius - k :], half[k])
    return sums
