"""The ground, shrub, stem and canopy strata of Picos et al. (2020).

The paper sets the stem layer by eye. Here it can be proposed from the height profile: it is the
run of layers under the crowns in which the least space is taken up.
"""

from __future__ import annotations

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, Mask, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.grid import Grid
from silvadb.analytics.methods import require_between
from silvadb.analytics.trees.neighbours import window_sums

GROUND_TO_M = 0.25
STRATA = ("ground", "shrub", "stem", "canopy")
VOXEL_MM, LAYERS = 500, 160
# A deeper stem layer would smear leaning stems.
LOWEST_LAYER, LEAST_LAYERS, MOST_LAYERS = 2, 4, 12
# A block's layer is proposed from itself and the eight blocks around it.
BLOCK_M = 10.0
PROPOSAL_BUFFER_M = 2 * BLOCK_M
# A layer with this many times the voxels of the emptiest holds foliage as well as stems.
LEAFY = 1.5


def check_limits(stem_from_m: float | None, stem_to_m: float | None) -> None:
    for name, value in (("stem_from_m", stem_from_m), ("stem_to_m", stem_to_m)):
        if value is not None:
            require_between(name, value, GROUND_TO_M, LAYERS * VOXEL_MM / 1000)
    if stem_from_m is not None and stem_to_m is not None and stem_from_m >= stem_to_m:
        raise InputError(
            f"the stem layer from {stem_from_m:g} to {stem_to_m:g} m is empty",
            "Give a stem_to_m above stem_from_m, or leave both out to have them proposed.",
        )


def profiles(cloud: Cloud, block: Ints, blocks: int) -> Ints:
    """For each block, the occupied voxels in each layer. Unlike points, they do not favour stems
    that stood near the scanner."""
    voxels, one = np.unique(_voxels(cloud), return_index=True)
    counts = np.bincount(block[one] * LAYERS + voxels % LAYERS, minlength=blocks * LAYERS)
    return counts.reshape(blocks, LAYERS)


def profile(cloud: Cloud) -> Ints:
    """Of the whole cloud."""
    if not len(cloud):
        return np.zeros(LAYERS, np.int64)
    voxels = _voxels(cloud)
    # In place: np.unique would take several times the memory.
    voxels.sort()
    return np.bincount(voxels[np.r_[True, voxels[1:] != voxels[:-1]]] % LAYERS, minlength=LAYERS)


def _voxels(cloud: Cloud) -> Ints:
    """Each point's voxel, numbered upwards through each column."""
    voxels = Grid.holding(cloud.x, cloud.y, VOXEL_MM / 1000).cell_of(cloud.x, cloud.y) * LAYERS
    voxels += np.clip(millimetres(cloud.height) // VOXEL_MM, 0, LAYERS - 1)
    return voxels


def proposed_limits(profile: Ints) -> tuple[float, float]:
    """The bottom and top of the stem layer in metres; NaN where nothing is tall enough for one."""
    above = np.cumsum(profile[::-1])[::-1]
    top = int(np.count_nonzero(above > 0.01 * above[LOWEST_LAYER]))
    if top < LOWEST_LAYER + LEAST_LAYERS:
        return np.nan, np.nan
    crowns = max(top // 2 + int(profile[top // 2 : top].argmax()), LOWEST_LAYER + LEAST_LAYERS)
    runs = np.convolve(profile[LOWEST_LAYER:crowns], np.ones(LEAST_LAYERS), "valid") / LEAST_LAYERS
    bare = LEAFY * runs.min() + 2 * np.sqrt(runs.min() + 1)
    first = LOWEST_LAYER + int(runs.argmin())
    end = first + LEAST_LAYERS
    # The last layer before the foliage is left out, for the tips of shrubs and twigs.
    while first > max(LOWEST_LAYER, end - MOST_LAYERS) and profile[first - 2 : first].max() <= bare:
        first -= 1
    while end < min(crowns, first + MOST_LAYERS) and profile[end : end + 2].max() <= bare:
        end += 1
    return first * VOXEL_MM / 1000, end * VOXEL_MM / 1000


def completed(
    proposal: tuple[float, float], stem_from_m: float | None, stem_to_m: float | None
) -> tuple[float, float]:
    """A limit that is given wins, and the other one makes room for it."""
    least_m = LEAST_LAYERS * VOXEL_MM / 1000
    low, high = proposal
    if stem_from_m is not None:
        low, high = stem_from_m, float(np.maximum(high, stem_from_m + least_m))
    if stem_to_m is not None:
        high = stem_to_m
        if stem_from_m is None:
            low = float(np.maximum(np.minimum(low, stem_to_m - least_m), GROUND_TO_M))
    return low, high


def in_stem_layer(cloud: Cloud, stem_from_m: float | None, stem_to_m: float | None) -> Mask:
    if stem_from_m is not None and stem_to_m is not None:
        return (cloud.height >= stem_from_m) & (cloud.height < stem_to_m)
    grid = Grid.holding(cloud.x, cloud.y, BLOCK_M)
    block = grid.cell_of(cloud.x, cloud.y)
    around = window_sums(profiles(cloud, block, grid.size).reshape(*grid.shape, LAYERS), 1)
    limits: Floats = np.array(
        [completed(proposed_limits(p), stem_from_m, stem_to_m) for p in around.reshape(-1, LAYERS)]
    )
    return (cloud.height >= limits[block, 0]) & (cloud.height < limits[block, 1])
