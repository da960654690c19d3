"""Decimating a cloud, to see how dense a survey needs to be."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Array, Ints, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.methods import require_between
from silvadb.analytics.surfaces.terrain import Terrain

MOST_LEVELS = 50
MOST_RETURNS = 15


class Decimation(Protocol):
    @property
    def columns(self) -> tuple[str, ...]:
        """What it reads besides x, y, z and height."""

    @property
    def margin_m(self) -> float:
        """How much more ground it needs around what a method reads."""

    @property
    def levels(self) -> Sequence[float]: ...

    def prepared(self, cloud: Cloud, area: Area) -> tuple[Cloud, float]:
        """The cloud as `decimated` wants it, and its own level in the surveyed area."""

    def decimated(self, cloud: Cloud, share: float, rng: np.random.Generator) -> Cloud:
        """`share` is the level wanted over the cloud's own, and is under 1."""


def require_levels(name: str, levels: object, most: float) -> None:
    given = levels if isinstance(levels, list | tuple) else ()
    if not 0 < len(given) <= MOST_LEVELS or not all(isinstance(n, int | float) for n in given):
        raise InputError(f"{name} is not a list of numbers", f"Give 1 to {MOST_LEVELS} of them.")
    for level in given:
        require_between(name, level, 0.001, most)


@dataclass(frozen=True)
class WholePulses:
    """Lee and Wang (2018): a random share of the pulses stays, each with all its returns.

    The terrain is rebuilt from the ground returns that are left. They keep their class.
    """

    pulses_m2: Sequence[float] = (1, 2, 3, 4, 5, 10, 20, 30, 40, 50)

    columns = ("gps_time", "source_id", "return_number", "number_of_returns", "classification")
    margin_m = 5.0

    def __post_init__(self) -> None:
        require_levels("pulses_m2", self.pulses_m2, 100_000)

    @property
    def levels(self) -> Sequence[float]:
        return self.pulses_m2

    def prepared(self, cloud: Cloud, area: Area) -> tuple[Cloud, float]:
        keys = ("z", "y", "x", "return_number", "gps_time", "source_id")
        order, pulse = (
            _ordered([cloud.columns[key] for key in keys]),
            np.empty(len(cloud), np.int64),
        )
        # The cloud keeps its order, in which neighbours lie together and are found quickly.
        pulse[order] = _pulses(cloud.take(order))
        first = order[np.diff(pulse[order], prepend=-1) != 0]
        inside = np.count_nonzero(area.contains(cloud.x[first], cloud.y[first]))
        return Cloud({**cloud.columns, "pulse": pulse}), inside / area.area_m2

    def decimated(self, cloud: Cloud, share: float, rng: np.random.Generator) -> Cloud:
        pulse = cloud.columns["pulse"]
        count = pulse.max() + 1
        kept = cloud.take((rng.permutation(count) < share * count)[pulse])
        # A cloud of heights has no terrain to rebuild.
        if np.array_equal(cloud.z, cloud.height):
            return kept
        ground = kept.take(kept.is_terrain)
        height = (kept.z - Terrain(ground.x, ground.y, ground.z).at(kept.x, kept.y)).round(3)
        return Cloud({**kept.columns, "height": height}).take(~np.isnan(height))


def _ordered(keys: Sequence[Array]) -> Ints:
    """As `np.lexsort`, but a key at a time, since a sort cannot be cancelled."""
    order = np.arange(len(keys[0]))
    for key in keys:
        order = order[np.argsort(key[order], kind="stable")]
    return order


def _pulses(cloud: Cloud) -> Ints:
    """Numbers the pulses of a cloud that is sorted by source and time."""
    time = np.nan_to_num(cloud.gps_time)
    is_new = np.r_[True, (np.diff(time) != 0) | (np.diff(cloud.columns["source_id"]) != 0)]
    if np.all(cloud.number_of_returns <= 1):
        return np.arange(len(cloud))
    if np.count_nonzero(is_new) * MOST_RETURNS < len(cloud):
        raise InputError(
            "these points have no GPS times that tell one pulse from the next",
            "Decimation by whole pulses needs files that kept their GPS time.",
        )
    return np.cumsum(is_new) - 1


@dataclass(frozen=True)
class HeightLayers:
    """Zhou et al. (2022): the same share of the points stays in every layer of height.

    Where the cloud has a `crown` column, that holds within each crown.
    """

    percents: Sequence[float] = (5, 10, 25, 50, 75)
    layer_m: float = 0.5

    columns = ()
    margin_m = 0.0

    def __post_init__(self) -> None:
        require_levels("percents", self.percents, 100)
        require_between("layer_m", self.layer_m, 0.01, 100)

    @property
    def levels(self) -> Sequence[float]:
        return self.percents

    def prepared(self, cloud: Cloud, area: Area) -> tuple[Cloud, float]:
        crown = cloud.columns.get("crown", np.zeros(len(cloud)))
        order = _ordered((cloud.y, cloud.x, cloud.height, crown))
        level = millimetres(cloud.height[order]) // round(self.layer_m * 1000)
        is_new = np.r_[False, (np.diff(level) != 0) | (np.diff(crown[order]) != 0)]
        return Cloud({**cloud.take(order).columns, "layer": np.cumsum(is_new)}), 100.0

    def decimated(self, cloud: Cloud, share: float, rng: np.random.Generator) -> Cloud:
        layer = cloud.columns["layer"]
        sizes = np.bincount(layer)
        # Rounding up or down by lot keeps the share right in layers of a few points.
        kept = np.floor(share * sizes + rng.random(len(sizes)))
        shuffled = np.argsort(layer + rng.random(len(layer)) / 2)
        rank = np.arange(len(layer)) - (np.cumsum(sizes) - sizes)[layer]
        return cloud.take(shuffled[rank < kept[layer]])


DECIMATIONS: dict[str, type[Any]] = {"whole_pulses": WholePulses, "height_layers": HeightLayers}


def enough(errors: dict[float, float], tolerance: float) -> float:
    """The least level whose error no higher level cuts by more than that share."""
    levels = sorted(errors)
    return next(
        level
        for i, level in enumerate(levels)
        if min(errors[higher] for higher in levels[i:]) >= (1 - tolerance) * errors[level]
    )
