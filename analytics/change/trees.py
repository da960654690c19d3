"""Follows trees from one survey to the next.

A top without a partner proves nothing, since detection differs from scan to scan. A tree is gone,
or new, only if the other scan's pulses went through the place of its crown.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from silvadb.analytics.arrays import Array, Floats, Ints, Mask, millimetres
from silvadb.analytics.change.pulses import (
    Hits,
    evidence_of_fall,
    rise_score,
    tops_at_equal_density,
)
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.trees.tops import Tops

# Two tops are one tree within this distance, unless the later is lower by both of the next two
# and the pulses bear that out. By tops alone, a sparse scan would lose the pairs whose noise is
# downward, and overstate the growth of the rest.
MATCH_M = 2.5
MOST_SHRINKAGE_M, MOST_SHRINKAGE = 2.0, 0.2
LEAST_SHRINKAGE_EVIDENCE = math.log(100)
# The disc around a top is as wide as holds this many pulses of the sparser scan.
PULSES_IN_A_DISC = 12
LEAST_RADIUS_M, GREATEST_RADIUS_M = 1.0, 4.0
GROWTH_RADIUS_M = 1.5
# A crown is what lies over this share of its tree's height.
GONE_LEVEL, NEW_LEVEL = 2 / 3, 1 / 2
# The other scan may still hit neighbours there, at up to this share of the rate.
MOST_LEFT = 0.25
LEAST_EVIDENCE = math.log(1000)
LEAST_RISE_SCORE = 3.0
# How far around a tree the tops and the pulses must be complete for tiles to agree.
BUFFER_M = 2 * MATCH_M + GREATEST_RADIUS_M
# Building and searching an index cannot be cancelled.
INDEXED_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Fates:
    """One row per tree. `earlier` and `later` index its tops, with -1 for none.

    Its place is that of its earlier top, if it has one.
    """

    earlier: Ints
    later: Ints
    x: Floats
    y: Floats
    status: Array
    growth_m: Floats


def follow(earlier: Tops, later: Tops, before: Cloud, after: Cloud, pulses_m2: float) -> Fates:
    """`before` and `after` are first returns, and `pulses_m2` is the sparser scan's density."""
    radius_m = math.sqrt(PULSES_IN_A_DISC / math.pi / pulses_m2)
    radius_m = min(max(radius_m, LEAST_RADIUS_M), GREATEST_RADIUS_M)
    first, second = _Scan(before), _Scan(after)
    old, young = _pairs(earlier, later, first, second, radius_m)
    middle = (earlier.x[old] + later.x[young]) / 2, (earlier.y[old] + later.y[young]) / 2
    hits = [scan.around(*middle, max(radius_m, GROWTH_RADIUS_M)) for scan in (first, second)]
    was_m, is_m = tops_at_equal_density(*hits)
    has_grown = (is_m > was_m) & (rise_score(*hits) >= LEAST_RISE_SCORE)
    left = np.setdiff1d(np.arange(len(earlier)), old)
    come = np.setdiff1d(np.arange(len(later)), young)
    is_gone = _absent(earlier.take(left), first, second, radius_m, GONE_LEVEL)
    is_new = _absent(later.take(come), second, first, radius_m, NEW_LEVEL)
    return Fates(
        np.r_[old, left, np.full(len(come), -1)],
        np.r_[young, np.full(len(left), -1), come],
        np.r_[earlier.x[old], earlier.x[left], later.x[come]],
        np.r_[earlier.y[old], earlier.y[left], later.y[come]],
        np.r_[
            np.where(has_grown, "grown", "standing"),
            np.where(is_gone, "gone", "unmatched"),
            np.where(is_new, "new", "unmatched"),
        ],
        np.r_[(is_m - was_m).round(3), np.full(len(left) + len(come), np.nan)],
    )


class _Scan:
    def __init__(self, pulses: Cloud) -> None:
        starts = range(0, max(len(pulses), 1), INDEXED_AT_ONCE)
        parts = (pulses.take(slice(first, first + INDEXED_AT_ONCE)) for first in starts)
        self._parts = [(_index(part.x, part.y), part.height) for part in parts]

    def around(self, x: Floats, y: Floats, radius_m: float) -> Hits:
        centres, place, height_m = _index(x, y), [], []
        for index, heights in self._parts:
            near = _near(centres, index, radius_m)
            place.append(near["i"])
            height_m.append(heights[near["j"]])
        return Hits.of(np.concatenate(place), np.concatenate(height_m), len(x))


def _absent(tops: Tops, own: _Scan, other: _Scan, radius_m: float, level: float) -> Mask:
    there, elsewhen = (scan.around(tops.x, tops.y, radius_m) for scan in (own, other))
    level_m = level * tops.height_m
    is_empty = (
        elsewhen.above(level_m) * there.count <= MOST_LEFT * there.above(level_m) * elsewhen.count
    )
    return is_empty & (evidence_of_fall(there, elsewhen, level_m) >= LEAST_EVIDENCE)


def _pairs(
    earlier: Tops, later: Tops, first: _Scan, second: _Scan, radius_m: float
) -> tuple[Ints, Ints]:
    """Tops that are each other's nearest. Unlike a greedy match, that is decided nearby."""
    near = _near(_index(earlier.x, earlier.y), _index(later.x, later.y), MATCH_M)
    was_m, is_m = earlier.height_m[near["i"]], later.height_m[near["j"]]
    lower = np.flatnonzero(was_m - is_m > np.maximum(MOST_SHRINKAGE_M, MOST_SHRINKAGE * was_m))
    tops = earlier.take(near["i"][lower])
    hits = [scan.around(tops.x, tops.y, radius_m) for scan in (first, second)]
    evidence = evidence_of_fall(hits[0], hits[1], np.maximum(is_m, GONE_LEVEL * was_m)[lower])
    near = np.delete(near, lower[evidence >= LEAST_SHRINKAGE_EVIDENCE])
    near = near[np.lexsort((later.ids[near["j"]], earlier.ids[near["i"]], near["v"]))]
    forward, backward = (np.unique(near[side], return_index=True)[1] for side in "ij")
    mutual = np.intersect1d(forward, backward)
    return near["i"][mutual], near["j"][mutual]


def _index(x: Floats, y: Floats) -> KDTree:
    places = np.column_stack([millimetres(x), millimetres(y)])
    return KDTree(places, balanced_tree=False, compact_nodes=False)


def _near(one: KDTree, other: KDTree, distance_m: float) -> Array:
    """Records of the index `i` in one, the index `j` in the other, and their distance `v`."""
    return one.sparse_distance_matrix(other, round(distance_m * 1000) + 0.25, output_type="ndarray")
