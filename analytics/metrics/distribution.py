"""Statistics of one variable in many groups at once."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from silvadb.analytics.arrays import Array, Floats, Ints, Mask

# A key is the group in the upper 32 bits, plus the value.
_HALF = 1 << 31


def ratio(top: ArrayLike, bottom: ArrayLike) -> Floats:
    """NaN where the divisor is 0."""
    return np.divide(top, np.where(bottom, bottom, np.nan))


def run_starts(*keys: Array) -> Ints:
    """Where each run of equal keys begins."""
    changes = np.zeros(len(keys[0]), np.bool_)
    changes[:1] = True
    for key in keys:
        changes[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(changes)


def stable_order(keys: Ints) -> Ints:
    """Of keys from 0. Sorting numbers that carry the index is several times quicker than argsort."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits >= 64:
        return np.argsort(keys, kind="stable")
    order = keys << bits
    order |= np.arange(len(keys))
    order.sort()
    order &= (1 << bits) - 1
    return order


@dataclass(frozen=True)
class Distribution:
    """Whole numbers, ascending within ascending groups. Statistics are NaN for an empty group.

    Whole numbers make every comparison exact, and their order makes every sum repeatable.
    Statistics are divided by `per_unit`: heights are held in millimetres and come out in metres.
    """

    group: Ints
    values: Ints
    groups: int
    per_unit: int = 1

    @classmethod
    def of(cls, group: Ints, values: Array, groups: int, per_unit: int = 1) -> Distribution:
        """From values in any order."""
        keys = (group << 32) + values + _HALF
        keys.sort()
        return cls(keys >> 32, (keys & 0xFFFFFFFF) - _HALF, groups, per_unit)

    def where(self, keep: Mask) -> Distribution:
        return self.take(np.flatnonzero(keep))

    def take(self, ascending: Ints) -> Distribution:
        """Several times quicker than a mask whose flags are scattered."""
        group, values = self.group.take(ascending), self.values.take(ascending)
        return Distribution(group, values, self.groups, self.per_unit)

    @cached_property
    def starts(self) -> Ints:
        """Where each group begins, and where the last one ends."""
        return np.searchsorted(self.group, np.arange(self.groups + 1))

    @cached_property
    def count(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    @cached_property
    def lowest(self) -> Ints:
        """As held, not in units; meaningless for an empty group."""
        return self._at(self.starts[:-1])

    @cached_property
    def highest(self) -> Ints:
        """As held, not in units; meaningless for an empty group."""
        return self._at(self.starts[1:] - 1)

    @property
    def min(self) -> Floats:
        return self._in_units(self.lowest)

    @property
    def max(self) -> Floats:
        return self._in_units(self.highest)

    @property
    def sum(self) -> Floats:
        return self._in_units(self._moments[0])

    @property
    def mean(self) -> Floats:
        return ratio(self._moments[0], self.count * self.per_unit)

    @property
    def sd(self) -> Floats:
        """Divides by n - 1."""
        return np.sqrt(ratio(self._moments[1], np.maximum(self.count - 1, 0))) / self.per_unit

    @property
    def skewness(self) -> Floats:
        return ratio(self._moments[2] * np.sqrt(self.count), self._moments[1] ** 1.5)

    @property
    def kurtosis(self) -> Floats:
        """Not excess: 3 for a normal distribution."""
        return ratio(self._moments[3] * self.count, self._moments[1] ** 2)

    @property
    def median(self) -> Floats:
        return self.percentiles([50])[0]

    def percentiles(self, percents: ArrayLike) -> Floats:
        """A row for each whole percentage, interpolated linearly."""
        return self._in_units(self._hundredfold_percentiles(percents) / 100)

    def count_up_to_percentiles(self, percents: ArrayLike) -> Ints:
        return self.count_up_to(self._hundredfold_percentiles(percents) // 100)

    def count_up_to(self, limits: ArrayLike) -> Ints:
        """Values at or under whole limits, as held. The last axis of `limits` is the groups."""
        limits = np.minimum(np.maximum(limits, -_HALF), _HALF - 1)
        wanted = (np.arange(self.groups) << 32) + limits
        return self._keys.searchsorted(wanted, side="right") - self.starts[:-1]

    def count_above(self, limits: ArrayLike) -> Ints:
        return self.count - self.count_up_to(limits)

    def shares_above_tenths(self) -> Floats:
        """A row for each of 1/10 to 9/10 of the way from a group's lowest value to its highest."""
        limits = self.lowest + np.arange(1, 10)[:, None] * (self.highest - self.lowest) // 10
        return ratio(self.count_above(limits), self.count)

    @property
    def whole_mean(self) -> Ints:
        """The mean as held, rounded down: a value is above it if it is above the mean."""
        return self._moments[0].astype(np.int64) // np.maximum(self.count, 1)

    def total(self, amounts: Array) -> Floats:
        """Each group's sum of an amount given for every value."""
        return np.bincount(self.group, amounts, self.groups).astype(np.float64)

    def _hundredfold_percentiles(self, percents: ArrayLike) -> Ints:
        rank, part = np.divmod(np.asarray(percents)[:, None] * (self.count - 1), 100)
        lower = self.starts[:-1] + rank
        return self._at(lower) * (100 - part) + self._at(lower + 1) * part

    def _at(self, index: Ints) -> Ints:
        return self.values.take(index, mode="clip") if len(self.values) else np.zeros_like(index)

    def _in_units(self, held: Array) -> Floats:
        return np.where(self.count > 0, held / self.per_unit, np.nan)

    @cached_property
    def _keys(self) -> Ints:
        return (self.group << 32) + self.values

    @cached_property
    def _moments(self) -> Floats:
        if len(self.values) != len(self.group):
            raise ValueError("groups and values differ in length")
        return _moments(np.require(self.values, "i8", ["C", "W"]), self.starts)


@njit("float64[:, ::1](int64[::1], int64[::1])", cache=True, nogil=True)
def _moments(values: Ints, starts: Ints) -> Floats:
    """Each group's sum, and its sums of the 2nd, 3rd and 4th powers of deviations from the mean."""
    sums = np.zeros((4, len(starts) - 1))
    for group in range(len(starts) - 1):
        first, end = starts[group], starts[group + 1]
        total = 0
        for i in range(first, end):
            total += values[i]
        mean = total / max(end - first, 1)
        second = third = fourth = 0.0
        for i in range(first, end):
            deviation = values[i] - mean
            square = deviation * deviation
            second += square
            third += square * deviation
            fourth += square * square
        sums[0, group], sums[1, group] = total, second
        sums[2, group], sums[3, group] = third, fourth
    return sums
