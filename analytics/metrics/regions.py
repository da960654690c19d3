"""The places that metrics describe: the cells of a grid, or polygons such as plots and crowns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats, Ints, Mask
from silvadb.analytics.grid import Grid


@dataclass(frozen=True)
class Cells:
    """Every cell of a grid, row by row."""

    grid: Grid

    def __len__(self) -> int:
        return self.grid.size

    @property
    def area_m2(self) -> Floats:
        return np.full(len(self), self.grid.cell_m**2)

    def members(self, x: Floats, y: Floats) -> tuple[Ints, Ints]:
        """Pairs of a point's index and the region that holds it."""
        cell = self.grid.cell_of(x, y)
        index = np.flatnonzero(cell >= 0)
        return index, cell[index]

    def hold(self, region: Ints, x: Floats, y: Floats) -> Mask:
        """Whether each point is in the region given for it. Regions come in ascending order."""
        return self.grid.cell_of(x, y) == region


@dataclass(frozen=True)
class Polygons:
    """They may overlap: a point then counts in each."""

    areas: Sequence[Area]

    def __len__(self) -> int:
        return len(self.areas)

    @property
    def area_m2(self) -> Floats:
        return np.array([area.area_m2 for area in self.areas], np.float64)

    def members(self, x: Floats, y: Floats) -> tuple[Ints, Ints]:
        if len(self) == 1:
            index = np.flatnonzero(self.areas[0].contains(x, y))
            return index, np.zeros(len(index), np.int64)
        eastward = np.argsort(x)
        x, y = x[eastward], y[eastward]
        found = [eastward[_inside(area, x, y)] for area in self.areas]
        region = np.repeat(np.arange(len(self)), [len(index) for index in found])
        return np.concatenate([np.empty(0, np.int64), *found]), region

    def hold(self, region: Ints, x: Floats, y: Floats) -> Mask:
        held = np.zeros(len(x), np.bool_)
        starts = np.searchsorted(region, np.arange(len(self) + 1))
        for area, first, end in zip(self.areas, starts, starts[1:], strict=False):
            held[first:end] = area.contains(x[first:end], y[first:end])
        return held


@dataclass(frozen=True)
class Labelled(Polygons):
    """Such as crowns. A point is a region's by its label (-1 for none), not by the outline."""

    labels: Ints

    def members(self, x: Floats, y: Floats) -> tuple[Ints, Ints]:
        if len(x) != len(self.labels):
            raise ValueError("the labels are of other points")
        index = np.flatnonzero(self.labels >= 0)
        return index, self.labels[index]


@dataclass(frozen=True)
class Pixels:
    """Each region is some cells of a fine grid, in ascending order. Regions may overlap."""

    grid: Grid
    cells: Sequence[Ints]

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def area_m2(self) -> Floats:
        return np.array([len(cells) for cells in self.cells]) * self.grid.cell_m**2

    def members(self, x: Floats, y: Floats) -> tuple[Ints, Ints]:
        from silvadb.analytics.cells import listed_under

        return listed_under(self.grid.cell_of(x, y), *self._by_cell)

    def hold(self, region: Ints, x: Floats, y: Floats) -> Mask:
        cell = self.grid.cell_of(x, y)
        keys = region * self.grid.size + cell
        found = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.asarray((self._keys[found] == keys) & (cell >= 0))

    @cached_property
    def _keys(self) -> Ints:
        keys = (at * self.grid.size + cells for at, cells in enumerate(self.cells))
        return np.concatenate([np.empty(0, np.int64), *keys])

    @cached_property
    def _by_cell(self) -> tuple[Ints, Ints]:
        """The regions of one cell after another, and where each cell's begin."""
        region, cell = np.divmod(self._keys, self.grid.size)
        starts = np.r_[0, np.cumsum(np.bincount(cell, minlength=self.grid.size))]
        return region[np.argsort(cell, kind="stable")], starts


def _inside(area: Area, ascending_x: Floats, y: Floats) -> Ints:
    if area.is_empty:
        return np.empty(0, np.int64)
    box = area.box
    first, end = np.searchsorted(ascending_x, [box.xmin, box.xmax])
    near = first + np.flatnonzero((y[first:end] >= box.ymin) & (y[first:end] <= box.ymax))
    return near[area.contains(ascending_x[near], y[near])]


Regions = Cells | Polygons | Pixels
