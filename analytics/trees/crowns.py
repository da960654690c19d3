"""Segmented trees, and what every way of delineating crowns has in common."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol, runtime_checkable

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, Mask
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.trees.outlines import Outlines, grouped
from silvadb.analytics.trees.tops import Detector, Tops

LAYER_M = 1.0
MAX_LAYERS = 150
# Under the crown, a layer holds less than this share of the returns of the fullest one.
BARE_SHARE = 0.1


@dataclass(frozen=True)
class Segmentation:
    """`labels` gives each point of the cloud the index of its tree in `tops`, or -1."""

    tops: Tops
    labels: Ints
    outlines: Outlines

    @classmethod
    def none(cls, cloud: Cloud) -> Segmentation:
        return cls(Tops.none(), np.full(len(cloud), -1), Outlines.none())

    def take(self, which: Mask) -> Segmentation:
        """Only these trees. The points of the others lose their label."""
        kept = np.flatnonzero(which)
        renumbered = np.full(len(self.tops) + 1, -1)
        renumbered[kept] = np.arange(len(kept))
        labels = renumbered.take(self.labels, mode="wrap")
        return Segmentation(self.tops.take(kept), labels, self.outlines.take(kept))

    def points_of_each(self, cloud: Cloud) -> Iterator[Cloud]:
        order, starts = grouped(self.labels, len(self.tops))
        points = cloud.take(order)
        for first, end in pairwise(starts):
            yield points.take(slice(first, end))

    @property
    def points(self) -> Ints:
        return np.bincount(self.labels + 1, minlength=len(self.tops) + 1)[1:]

    @property
    def diameter_m(self) -> Floats:
        """That of a circle with the crown's area."""
        return 2 * np.sqrt(self.outlines.area_m2 / np.pi)

    def base_height_m(self, cloud: Cloud) -> Floats:
        """Down from the fullest 1 m layer, the lowest return before two bare layers in a row.

        A tree with fewer than five returns has none.
        """
        index = np.flatnonzero(self.labels >= 0)
        tree, height = self.labels.take(index), cloud.height.take(index)
        layer = np.clip(height / LAYER_M, 0, MAX_LAYERS).astype(np.int64)
        layers = int(layer.max(initial=0)) + 1
        counts = np.bincount(tree * layers + layer, minlength=len(self.tops) * layers)
        counts = counts.reshape(-1, layers)
        full = counts > BARE_SHARE * counts.max(axis=1, keepdims=True)
        below = np.pad(full, [(0, 0), (2, 0)])
        is_base = full & ~below[:, :-2] & ~below[:, 1:-1]
        # Of equally full layers the upper counts, since undergrowth is what competes.
        fullest = layers - 1 - counts[:, ::-1].argmax(axis=1)
        is_base &= np.arange(layers) <= fullest[:, None]
        base_layer = (is_base * np.arange(layers)).max(axis=1)
        lowest = np.flatnonzero(layer == base_layer.take(tree))
        base_m = np.array(self.tops.height_m)
        np.minimum.at(base_m, tree[lowest], height[lowest])
        return np.where(counts.sum(axis=1) >= 5, base_m.round(3), np.nan)


@runtime_checkable
class Segmenter(Detector, Protocol):
    """Its `tile_buffer_m` makes crowns agree between tiles as well as tops."""

    @property
    def max_radius_m(self) -> float: ...

    def segment(self, cloud: Cloud) -> Segmentation: ...
