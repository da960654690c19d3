"""The points of many groups, in order of height within each."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from silvadb.analytics.arrays import Array, Ints, Mask, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.metrics.distribution import Distribution


@dataclass(frozen=True)
class Points:
    """`index` picks them from the cloud, so a column is copied only when it is asked for."""

    cloud: Cloud
    index: Ints
    heights: Distribution

    @classmethod
    def of(cls, cloud: Cloud, index: Ints, group: Ints, groups: int) -> Points:
        """From pairs of a point's index and its group. Every height must be known."""
        height = millimetres(cloud.height[index])
        if not len(index):
            return cls(cloud, index, Distribution(group, height, groups, 1000))
        lowest = height.min()
        height -= lowest
        height_bits, index_bits = int(height.max()).bit_length(), len(cloud).bit_length()
        keys = (group << height_bits) | height
        if groups.bit_length() + height_bits + index_bits < 64:
            # Sorting numbers that carry the index is several times quicker than an argsort.
            keys <<= index_bits
            keys |= index
            keys.sort()
            index = keys & ((1 << index_bits) - 1)
            keys >>= index_bits
        else:
            order = np.argsort(keys)
            index, keys = index[order], keys[order]
        height = (keys & ((1 << height_bits) - 1)) + lowest
        return cls(cloud, index, Distribution(keys >> height_bits, height, groups, 1000))

    def __getitem__(self, column: str) -> Array:
        return self.cloud.columns[column].take(self.index)

    def where(self, keep: Mask) -> Points:
        kept = np.flatnonzero(keep)
        return Points(self.cloud, self.index.take(kept), self.heights.take(kept))

    def regrouped(self, group: Ints, groups: int) -> Points:
        """In finer groups, which must not change the order."""
        return Points(self.cloud, self.index, Distribution(group, self.height_mm, groups, 1000))

    @property
    def group(self) -> Ints:
        return self.heights.group

    @property
    def height_mm(self) -> Ints:
        return self.heights.values

    @property
    def count(self) -> Ints:
        return self.heights.count

    def total(self, amounts: Array) -> Ints:
        """Each group's sum of a flag or a whole number given for every point."""
        totals = np.zeros(len(self.count), np.int64)
        filled = self.count > 0
        totals[filled] = np.add.reduceat(amounts, self.heights.starts[:-1][filled], dtype=np.int64)
        return totals

    @cached_property
    def first_returns(self) -> Points:
        return self.where(self["return_number"] == 1)

    @cached_property
    def not_below_ground(self) -> Points:
        return self.where(self.height_mm >= 0)

    @cached_property
    def intensities(self) -> Distribution:
        return Distribution.of(self.group, self["intensity"], self.heights.groups)
