"""How a set declares its metrics."""

from __future__ import annotations

import enum
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from silvadb.analytics.arrays import Array
from silvadb.analytics.metrics.sample import Sample
from silvadb.analytics.metrics.settings import Settings


class Trait(enum.Flag):
    NONE = 0
    RETURNS = enum.auto()  # needs return numbers
    INTENSITY = enum.auto()  # needs intensities
    SCALED = enum.auto()  # changes when all intensities are multiplied
    SAMPLING = enum.auto()  # changes much with point density, or with the size of the area
    ADDITIVE = enum.auto()  # a count or a sum: two areas' values add up
    ZERO_IF_EMPTY = enum.auto()  # the number of points
    CIRCULAR = enum.auto()  # a direction: 359 is next to 0


INTENSITY_LEVEL = Trait.INTENSITY | Trait.SCALED
POINT_COUNT = Trait.ADDITIVE | Trait.ZERO_IF_EMPTY


@dataclass(frozen=True)
class Metric:
    name: str
    unit: str
    definition: str
    traits: Trait = Trait.NONE

    @property
    def is_predictor(self) -> bool:
        """Whether it means the same at another point density, or for an area of another size."""
        return not self.traits & (Trait.SAMPLING | Trait.ADDITIVE | Trait.CIRCULAR)

    @property
    def is_additive(self) -> bool:
        return Trait.ADDITIVE in self.traits

    @property
    def needs_returns(self) -> bool:
        return Trait.RETURNS in self.traits

    @property
    def depends_on_intensity_scale(self) -> bool:
        return Trait.SCALED in self.traits


@dataclass(frozen=True)
class MetricSet:
    """`compute` gives each declared name an array with a value for each region, NaN for none.

    `columns` is what it reads besides x, y and height, and `margin_m` how far beyond a region.
    One that never asks where the survey has data saves that look-up with `minds_edge=False`.
    The registry blanks what has no meaning: the metrics of a region without points, those that
    need return numbers or intensities where the survey has none, and a set that
    `needs_low_returns` when the filter drops them. `notes` has, by a metric's name, what to tell
    the user when it is missing although there are points.
    """

    name: str
    declare: Callable[[Settings], Iterable[Metric]]
    compute: Callable[[Sample], Mapping[str, Array]]
    columns: Callable[[Settings], Iterable[str]] = lambda _: ()
    margin_m: Callable[[Settings], float] = lambda _: 0.0
    is_filtered: bool = True
    needs_low_returns: bool = False
    minds_edge: bool = True
    notes: Mapping[str, str] = field(default_factory=dict)
