"""Boxes, and rasters on the one global grid.

Every grid has a corner at the origin of the CRS, and a cell owns its left and top edges. Cells are
a whole number of millimetres wide, so a point's cell never depends on rounding.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, Mask
from silvadb.analytics.errors import InputError


@dataclass(frozen=True)
class Box:
    xmin: float
    ymin: float
    xmax: float
    ymax: float

    @classmethod
    def around(cls, x: Floats, y: Floats) -> Box:
        return cls(float(x.min()), float(y.min()), float(x.max()), float(y.max()))

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.xmin, self.ymin, self.xmax, self.ymax

    def grown(self, metres: float) -> Box:
        return Box(self.xmin - metres, self.ymin - metres, self.xmax + metres, self.ymax + metres)

    def owns(self, x: Floats, y: Floats) -> Mask:
        """Which points are inside, counting the left and top edges only."""
        return (x >= self.xmin) & (x < self.xmax) & (y > self.ymin) & (y <= self.ymax)


def cell_millimetres(cell_m: float, name: str = "cell_m") -> int:
    if not 0.001 <= cell_m <= 100_000:
        raise InputError(
            f"{name} is {cell_m}, which is not a size between 0.001 and 100000 m",
            "Give the size in metres.",
        )
    return round(cell_m * 1000)


@dataclass(frozen=True)
class Grid:
    """A window on the global grid. Columns count east and rows count south, as in an image."""

    cell_mm: int
    first_column: int
    first_row: int
    columns: int
    rows: int

    @classmethod
    def covering(cls, box: Box, cell_m: float) -> Grid:
        """The cells that hold what the box owns: its right and bottom edges add none."""
        cell = cell_millimetres(cell_m)
        left, bottom, right, top = (round(edge * 1000) for edge in box.bounds)
        column, row = left // cell, -top // cell
        columns, rows = -(-right // cell) - column, -(bottom // cell) - row
        return cls(cell, column, row, max(columns, 1), max(rows, 1))

    @classmethod
    def holding(cls, x: Floats, y: Floats, cell_m: float) -> Grid:
        """The smallest grid with a cell for each point."""
        box = Box.around(x, y)
        return cls.covering(Box(box.xmin, box.ymin - 0.001, box.xmax + 0.001, box.ymax), cell_m)

    @property
    def cell_m(self) -> float:
        return self.cell_mm / 1000

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def box(self) -> Box:
        return Box(
            self.first_column * self.cell_mm / 1000,
            -(self.first_row + self.rows) * self.cell_mm / 1000,
            (self.first_column + self.columns) * self.cell_mm / 1000,
            -self.first_row * self.cell_mm / 1000,
        )

    def grown(self, metres: float) -> Grid:
        """With a margin of whole cells, at least this wide."""
        cells = math.ceil(round(metres * 1000) / self.cell_mm)
        return Grid(
            self.cell_mm,
            self.first_column - cells,
            self.first_row - cells,
            self.columns + 2 * cells,
            self.rows + 2 * cells,
        )

    def centres(self) -> tuple[Floats, Floats]:
        """The x of each column's centre and the y of each row's."""
        x = (2 * (self.first_column + np.arange(self.columns)) + 1) * self.cell_mm / 2000
        y = -(2 * (self.first_row + np.arange(self.rows)) + 1) * self.cell_mm / 2000
        return x, y

    def indices(self) -> tuple[Ints, Ints]:
        """The global column and row of every cell, row by row."""
        row, column = np.divmod(np.arange(self.size), self.columns)
        return column + self.first_column, row + self.first_row

    def cell_centres(self) -> tuple[Floats, Floats]:
        """The x and y of every cell, row by row."""
        x, y = self.centres()
        return np.tile(x, self.rows), np.repeat(y, self.columns)

    def cells_in(self, box: Box) -> Ints:
        """The indices of the cells that hold what the box owns, in ascending order."""
        inner = Grid.covering(box, self.cell_m)
        top, left = inner.first_row - self.first_row, inner.first_column - self.first_column
        rows = np.arange(max(top, 0), min(top + inner.rows, self.rows))
        columns = np.arange(max(left, 0), min(left + inner.columns, self.columns))
        return (rows[:, None] * self.columns + columns).ravel()

    def cell_of(self, x: Floats, y: Floats) -> Ints:
        """Each point's index in the flattened grid, or -1 outside it."""
        from silvadb.analytics.cells import cells_of

        x, y = np.asarray(x, float), np.asarray(y, float)
        if x.shape != y.shape:
            x, y = (np.array(values) for values in np.broadcast_arrays(x, y))
        corner = self.first_column, self.first_row
        return cells_of(x.ravel(), y.ravel(), self.cell_mm, *corner, *self.shape).reshape(x.shape)


@dataclass(frozen=True)
class Raster:
    """Values of shape (rows, columns), NaN where there is no data."""

    grid: Grid
    values: Floats

    def at(self, x: Floats, y: Floats) -> Floats:
        """The value of the cell under each point; NaN outside the grid."""
        cell = self.grid.cell_of(x, y)
        return np.where(cell >= 0, self.values.ravel()[cell], np.nan)

    def cropped(self, inner: Grid) -> Raster:
        row = inner.first_row - self.grid.first_row
        column = inner.first_column - self.grid.first_column
        window = self.values[row : row + inner.rows, column : column + inner.columns]
        return Raster(inner, np.ascontiguousarray(window))
