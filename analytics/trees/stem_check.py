"""Which of the places that a stem method proposes hold a stem, and how thick it is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, Mask, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.trees.neighbours import any_higher
from silvadb.analytics.trees.stem_section import (
    BREAST_HEIGHT_M,
    HALF_BAND_M,
    MOST_RADIUS_M,
    Section,
    section,
)

# A stem is followed through these heights, among the returns this near its place.
FROM_M, TO_M, AROUND_M = 0.5, 9.5, 2.0
CHECK_BUFFER_M = 3 * AROUND_M
# It shows in a metre of height where its core is this many times as full as the ring around that.
CORE_M, RING_M, CONTRAST = 0.4, 1.0, 6
# Such a metre scores 1, and more with an empty ring. One with foliage and no stem counts against
# those above it.
BARE, HIDDEN, LEAST_SCORE = 1.25, -0.5, 2.5
# What shows in none of the lowest metres hangs from a crown.
LOW_METRES = 5
VOXEL_MM = 100


def checked(cloud: Cloud, x: Floats, y: Floats) -> tuple[Mask, Floats]:
    """Which places are stems, each stem once. For each place, a row of x, y, radius, rmse and
    quality as in a `Section`: NaN where no diameter could be measured."""
    shown, rows = np.zeros(len(x)), np.full((len(x), 5), np.nan)
    feet = np.c_[x, y]
    for i, (points, z) in enumerate(_around(cloud, x, y)):
        line, shown[i] = _axis(points)
        foot = line[0] + BREAST_HEIGHT_M * line[1]
        if found := _measured(points, z, foot, line[1]):
            foot = foot + np.array([found.x, found.y])
            rows[i] = *(feet[i] + foot), found.radius_m, found.rmse_m, found.quality
        feet[i] += foot
    is_stem = (shown >= LEAST_SCORE) | ~np.isnan(rows[:, 0])
    # Of places that lead to one stem, the best measured stays, and else the clearest.
    keys = -y, -x, shown, np.nan_to_num(rows[:, 4]), is_stem
    rank = np.argsort(np.lexsort(keys))
    apart = millimetres(np.where(np.isnan(rows[:, 2]), CORE_M, rows[:, 2] + 0.02))
    is_best = any_higher(millimetres(feet[:, 0]), millimetres(feet[:, 1]), rank, apart) < 0
    return is_stem & is_best, rows


def _around(cloud: Cloud, x: Floats, y: Floats) -> Iterator[tuple[Floats, Floats]]:
    """For each place, rows of east, north and height from it, and the elevations; lowest first."""
    from scipy.spatial import KDTree

    cloud = cloud.take((cloud.height >= FROM_M) & (cloud.height < TO_M))
    rows = np.column_stack([millimetres(a) for a in (cloud.x, cloud.y, cloud.height, cloud.z)])
    # One return for each 2 cm, so that a stem beside the scanner costs no more than another.
    rows = rows[np.lexsort(rows[:, [3, 0, 1, 2]].T)]
    rows = rows[_one_a_voxel(rows[:, :3], 20)]
    index = KDTree(rows[:, :2], balanced_tree=False)
    for place in zip(millimetres(x), millimetres(y), strict=True):
        near = rows[index.query_ball_point(place, AROUND_M * 1000 + 0.5, return_sorted=True)]
        yield (near[:, :3] - (*place, 0)) / 1000, near[:, 3] / 1000


def _one_a_voxel(rows: Ints, side_mm: int) -> Ints:
    """The first of each, in their order."""
    voxel = rows // side_mm
    voxel -= voxel.min(axis=0, initial=2**40)
    keys = np.ravel_multi_index(tuple(voxel.T), voxel.max(axis=0, initial=0) + 1)
    return np.sort(np.unique(keys, return_index=True)[1])


def _axis(points: Floats) -> tuple[Floats, float]:
    """The line that the returns near the origin follow, as its foot and its lean, and its score
    as a stem. Voxels count, not returns, which crowd near a scanner."""
    points = points[_one_a_voxel(millimetres(points), VOXEL_MM)]
    terms, line = np.c_[np.ones(len(points)), points[:, 2]], np.zeros((2, 2))
    metre = (points[:, 2] - FROM_M).astype(np.int64)
    for _ in range(8):
        away = np.hypot(*(points[:, :2] - terms @ line).T)
        core = np.bincount(metre, away < CORE_M, round(TO_M - FROM_M))
        ring = np.bincount(metre, away < RING_M, len(core)) - core
        # Each metre has one vote, and less where there is foliage around it.
        weighted = terms.T * (away < CORE_M + 0.1) / (core + 3 * ring + 1)[metre]
        line = np.linalg.solve(weighted @ terms + np.diag([1e-6, 0.3]), weighted @ points[:, :2])
    shows = core / CORE_M**2 > CONTRAST * ring / (RING_M**2 - CORE_M**2)
    net = np.cumsum(np.where(ring > 0, np.where(shows, 1, HIDDEN), BARE * shows)).max()
    return line, float(net) if shows[:LOW_METRES].any() else 0.0


def _measured(points: Floats, z: Floats, foot: Floats, lean: Floats) -> Section | None:
    """On elevations, since heights above a slope would shear the stem."""
    level = points[:, :2] - foot
    away = np.hypot(*level.T)
    near = (away < 2 * MOST_RADIUS_M + 0.1) & (
        abs(points[:, 2] - BREAST_HEIGHT_M) < HALF_BAND_M + 0.3
    )
    if not near.any():
        return None
    ground = np.median((z - points[:, 2])[near][np.argsort(away[near], kind="stable")[:50]])
    band = np.c_[level, z - ground - BREAST_HEIGHT_M][near]
    return section(band, np.array([lean, (0, 0)]))
