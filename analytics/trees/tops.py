"""Detected trees, their ids, and what every way of detecting them has in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Protocol

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.trees.neighbours import first_of_each, nearest_higher

# An id is the tree's place to 0.1 m, in 15 digits so that spreadsheets keep it whole.
# Ids repeat only after 3,100 km.
ID_STEP_MM = 100
ID_PERIOD = 31_000_000
# A plateau up to twice this wide gives one top wherever tile borders fall.
PLATEAU_BUFFER_M = 10.0
# Nearly every top has a point this near.
NEAR_M = 0.75
MAX_CELLS = 60_000_000
LAYERS = ("overstorey", "understorey")


def _untold() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Tops:
    """Trees as places. `z` is the elevation of the apex.

    The other columns come from the methods that can tell, and are NaN from the rest. `layer` is an
    index into LAYERS.
    """

    x: Floats
    y: Floats
    height_m: Floats
    z: Floats
    probability: Floats = field(default_factory=_untold)
    layer: Floats = field(default_factory=_untold)
    stem_dbh_cm: Floats = field(default_factory=_untold)
    stem_dbh_rmse_cm: Floats = field(default_factory=_untold)
    stem_dbh_quality: Floats = field(default_factory=_untold)

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            if not len(values):
                object.__setattr__(self, name, np.full(len(self.x), np.nan))

    @classmethod
    def of(cls, x: Floats, y: Floats, height_m: Floats, z: Floats, **told: Floats) -> Tops:
        """To three decimals, in the order of their ids. Of two with one id, the higher stays."""
        columns = {"x": x, "y": y, "height_m": height_m, "z": z, **told}
        tops = cls(**{name: np.rint(values * 1000.0) / 1000 for name, values in columns.items()})
        return tops.take(
            first_of_each(tops.ids, -millimetres(height_m), millimetres(x), millimetres(y))
        )

    @classmethod
    def none(cls) -> Tops:
        return cls(np.empty(0), np.empty(0), np.empty(0), np.empty(0))

    @classmethod
    def at_points(cls, points: Cloud, **told: Floats) -> Tops:
        return cls.of(points.x, points.y, points.height, points.z, **told)

    @classmethod
    def over(
        cls, cloud: Cloud, x: Floats, y: Floats, height_m: Floats, within_m: float, **told: Floats
    ) -> Tops:
        """Tops that are not points themselves stand on the ground under the nearest point."""
        ground = np.full(len(x), np.nan)
        for radius_m in sorted({min(NEAR_M, within_m), within_m}):
            if len(asked := np.flatnonzero(np.isnan(ground))):
                ground[asked] = _ground_near(cloud, x[asked], y[asked], radius_m)
        return cls.of(x, y, height_m, ground + height_m, **told)

    @classmethod
    def joined(cls, parts: Sequence[Tops]) -> Tops:
        columns = zip(*(vars(tops).values() for tops in (cls.none(), *parts)), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.x)

    def take(self, which: Array) -> Tops:
        return Tops(**{name: values[which] for name, values in vars(self).items()})

    @property
    def ids(self) -> Ints:
        east, north = (millimetres(axis) // ID_STEP_MM % ID_PERIOD for axis in (self.x, self.y))
        return east * ID_PERIOD + north + 1


def _ground_near(cloud: Cloud, x: Floats, y: Floats, radius_m: float) -> Floats:
    """Only the points in the nine squares around a place are searched."""
    side_m = 1.01 * radius_m + 0.001
    grid = Grid.holding(x, y, side_m).grown(side_m)
    # The last stands for every place outside the grid.
    is_near, cells = np.zeros(grid.size + 1, np.bool_), grid.cell_of(x, y)
    for across, down in product((-1, 0, 1), repeat=2):
        is_near[cells + down * grid.columns + across] = True
    near = np.flatnonzero(is_near.take(grid.cell_of(cloud.x, cloud.y)))
    ground = cloud.z[near] - cloud.height[near]
    nearest = nearest_higher(
        millimetres(np.r_[cloud.x[near], x]),
        millimetres(np.r_[cloud.y[near], y]),
        np.r_[-millimetres(np.nan_to_num(ground)), np.full(len(x), -(2**60))],
        np.r_[np.full(len(near), -1), np.full(len(x), round(radius_m * 1000))],
    )
    return np.r_[ground, np.nan][nearest[len(near) :]]


def place_of(tree_id: int, near: Box) -> Box:
    """The 0.1 m square that an id stands for, in a survey that lies about this box."""
    step_m = ID_STEP_MM / 1000
    period_m = ID_PERIOD * step_m
    x, y = (steps * step_m for steps in divmod(tree_id - 1, ID_PERIOD))
    x += round(((near.xmin + near.xmax) / 2 - x) / period_m) * period_m
    y += round(((near.ymin + near.ymax) / 2 - y) / period_m) * period_m
    return Box(x, y, x + step_m, y + step_m)


class Detector(Protocol):
    @property
    def columns(self) -> tuple[str, ...]:
        """What it reads besides x, y, z and height."""

    @property
    def tile_buffer_m(self) -> float:
        """How far around a tree the cloud must be complete for tiles to agree."""

    def tops(self, cloud: Cloud) -> Tops:
        """The trees of a compact cloud, in which every point has a height."""


def grid_over(cloud: Cloud, cell_m: float, margin_m: float = 0.0) -> Grid:
    grid = Grid.holding(cloud.x, cloud.y, cell_m).grown(margin_m)
    if grid.size > MAX_CELLS:
        raise InputError(
            f"cells of {cell_m:g} m make a raster of {grid.size:,} cells for one tile, "
            f"and the limit is {MAX_CELLS:,}",
            "Use larger cells, or a smaller tile_m.",
        )
    return grid
