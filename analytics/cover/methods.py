"""Canopy cover by crowns, by a canopy model and by first returns (Wu et al. 2019).

Each method gives samples of the surveyed ground. The cover of any place is the mean of the samples
in it, so plots, cells and stands all agree.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.methods import require_between
from silvadb.analytics.surfaces.canopy import Canopy


@dataclass(frozen=True)
class Samples:
    """`covered` is 1 under canopy and 0 in the open, or a share between."""

    x: Floats
    y: Floats
    covered: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats, covered: Any, keep: Any) -> Samples:
        return cls(x[keep], y[keep], covered[keep].astype(np.float64))


class CoverMethod(Protocol):
    @property
    def columns(self) -> tuple[str, ...]:
        """What it reads besides x, y, z and height."""

    @property
    def tile_buffer_m(self) -> float: ...

    @property
    def weight(self) -> float:
        """The memory that it takes for a point, against that of the plainest method."""

    @property
    def sample_m(self) -> float:
        """How far apart its samples lie on a grid; infinite if they are the points themselves."""

    def samples(self, cloud: Cloud, box: Box, surveyed: Area) -> Samples:
        """Those that the box owns, from a cloud that reaches `tile_buffer_m` past it."""


@dataclass(frozen=True)
class ChmCover:
    """The cells over a height. A cell without data counts as neither canopy nor gap."""

    min_height_m: float = 2.0
    cell_m: float = 0.5
    chm: str = "highest"

    def __post_init__(self) -> None:
        require_between("min_height_m", self.min_height_m, 0, 150)
        require_between("cell_m", self.cell_m, 0.1, 20)
        Canopy(self.chm, self.cell_m)

    @property
    def columns(self) -> tuple[str, ...]:
        return Canopy(self.chm, self.cell_m).columns

    @property
    def tile_buffer_m(self) -> float:
        return Canopy(self.chm, self.cell_m).tile_buffer_m + self.cell_m

    @property
    def weight(self) -> float:
        return 1 if self.chm == "highest" else 2.5

    @property
    def sample_m(self) -> float:
        return self.cell_m

    def samples(self, cloud: Cloud, box: Box, surveyed: Area) -> Samples:
        if self.columns:
            _require_returns(cloud)
        grid = Grid.covering(box, self.cell_m)
        heights = Canopy(self.chm, self.cell_m).raster(cloud, grid).values.ravel()
        x, y = grid.cell_centres()
        keep = ~np.isnan(heights) & box.owns(x, y)
        if self.chm != "highest":
            keep &= surveyed.contains(x, y)
        return Samples.of(x, y, heights.round(3) > self.min_height_m, keep)


@dataclass(frozen=True)
class ReturnCover:
    """The first returns over a height."""

    min_height_m: float = 2.0

    columns = ("return_number",)
    tile_buffer_m, weight, sample_m = 0.0, 1.0, math.inf

    def __post_init__(self) -> None:
        require_between("min_height_m", self.min_height_m, 0, 150)

    def samples(self, cloud: Cloud, box: Box, surveyed: Area) -> Samples:
        _require_returns(cloud)
        keep = cloud.is_first & box.owns(cloud.x, cloud.y)
        return Samples.of(cloud.x, cloud.y, cloud.height.round(3) > self.min_height_m, keep)


@dataclass(frozen=True)
class CrownCover:
    """The union of the crowns, those of trees that stand outside included, read every 0.25 m."""

    trees: Mapping[str, Any] | None = None
    weight, sample_m = 2.0, 0.25

    def __post_init__(self) -> None:
        self._segmenter()

    def _segmenter(self) -> Any:
        from silvadb.analytics.trees.catalogue import segmenter

        return segmenter(self.trees)

    @property
    def columns(self) -> tuple[str, ...]:
        return self._segmenter().columns

    @property
    def tile_buffer_m(self) -> float:
        return self._segmenter().tile_buffer_m + self._segmenter().max_radius_m

    def samples(self, cloud: Cloud, box: Box, surveyed: Area) -> Samples:
        grid = Grid.covering(box, self.sample_m)
        covered = self._segmenter().segment(cloud).outlines.cover(grid).ravel()
        x, y = grid.cell_centres()
        # Points without a height are not read, and say nothing of gaps.
        keep = box.owns(x, y) & surveyed.contains(x, y) & (len(cloud) > 0)
        return Samples.of(x, y, covered, keep)


COVER_METHODS: dict[str, type[Any]] = {
    "chm_cover": ChmCover,
    "return_cover": ReturnCover,
    "crown_cover": CrownCover,
}


def _require_returns(cloud: Cloud) -> None:
    if len(cloud) and not cloud.return_number.any():
        raise InputError(
            "this way of measuring cover needs return numbers, and these points have none",
            "Use silva.chm_cover() with its default canopy model, or silva.crown_cover().",
        )
