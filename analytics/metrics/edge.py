"""The rim of a survey: the strip along its edge in which a tree's top cannot be told."""

import math
from typing import Any

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats, Mask
from silvadb.analytics.metrics.regions import Regions

RIM_M = 1.0
# The rim's area is counted on a lattice, in those blocks of it that an edge comes near.
STEP_M = 0.25
BLOCK_M = 1.0
BLOCKS_AT_ONCE = 32_000
# Of the places at which an edge is followed.
SPACING_M = 0.5

_DIAGONAL = RIM_M / 2**0.5
_AROUND = [
    *((x, y) for x in (-_DIAGONAL, _DIAGONAL) for y in (-_DIAGONAL, _DIAGONAL)),
    (-RIM_M, 0),
    (RIM_M, 0),
    (0, -RIM_M),
    (0, RIM_M),
]


def is_inland(surveyed: Area, x: Floats, y: Floats) -> Mask:
    """Whether a place, and eight around it at the rim's width, are all in the survey."""
    left = np.arange(len(x))
    for east, north in [*_AROUND, (0, 0)]:
        left = left[surveyed.contains(east + x[left], north + y[left])]
    inland = np.zeros(len(x), np.bool_)
    inland[left] = True
    return inland


def rim_m2(surveyed: Area, regions: Regions) -> Floats:
    """Each region's area that is in the survey but not inland."""
    blocks = _blocks_along(surveyed)
    along = np.arange(STEP_M / 2, BLOCK_M, STEP_M)
    lattice = (along[:, None] + 1j * along).ravel()
    nodes = np.zeros(len(regions))
    for first in range(0, len(blocks), BLOCKS_AT_ONCE):
        places = (blocks[first : first + BLOCKS_AT_ONCE, None] + lattice).ravel()
        index, region = regions.members(places.real, places.imag)
        held = surveyed.contains(places.real[index], places.imag[index])
        places = places[index[held]]
        is_rim = ~is_inland(surveyed, places.real, places.imag)
        nodes += np.bincount(region[held], is_rim, len(regions))
    return nodes * STEP_M**2


def _blocks_along(surveyed: Area) -> Floats:
    """The south-west corners, as x + iy, of blocks that hold all that is near an edge."""
    marks: list[Any] = [np.empty(0, np.complex128)]
    for ring in surveyed.shells + surveyed.holes:
        corners = ring[:, 0] + 1j * ring[:, 1]
        walked = np.r_[0, np.cumsum(abs(np.diff(corners)))]
        marks.append(np.interp(np.r_[0 : walked[-1] : SPACING_M, walked[-1]], walked, corners))
    along = np.concatenate(marks)
    # Where two parts of the survey meet, there is no edge.
    beside = (0.001 * np.array([[-1 - 1j], [-1 + 1j], [1 - 1j], [1 + 1j]]) + along).ravel()
    along = along[~surveyed.contains(beside.real, beside.imag).reshape(4, -1).all(axis=0)]
    radius = RIM_M + SPACING_M
    steps = np.linspace(-radius, radius, math.ceil(2 * radius / BLOCK_M) + 1)
    column, row = (
        np.floor((axis[:, None] + steps) / BLOCK_M).astype(np.int64)
        for axis in (along.real, along.imag)
    )
    column, row = np.divmod(np.unique((column[:, None] << 32) + row[..., None] + 2**31), 2**32)
    return (column + 1j * (row - 2**31)) * BLOCK_M
