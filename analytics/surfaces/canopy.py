"""Canopy height and surface models."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from silvadb.analytics.arrays import Floats, Ints
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.grid import Grid, Raster, cell_millimetres
from silvadb.analytics.methods import require_between, require_one_of
from silvadb.analytics.surfaces.filters import filled, filter_buffer_m, smoothed

METHODS = ("highest", "first_echo", "last_echo", "highest_first_echo", "pit_free")
# A larger triangle would span a gap in the survey.
MAX_TRIANGLE_RADIUS_M = 10.0
PIT_FREE_LAYERS_M = (2.0, 5.0, 10.0, 15.0)
PIT_FREE_EDGE_M = 1.5


@dataclass(frozen=True)
class Canopy:
    """A way to make a canopy model.

    `highest` is the top point of each cell (Picos et al. 2020). The three echo methods are the TINs
    of Lee and Wang (2018), with the terrain taken off at each point and not at each cell.
    `pit_free` is Khosravipour et al. (2014), on the top first return of each cell.
    """

    method: str = "highest"
    cell_m: float = 1.0
    smooth_m: float = 0.0
    fill_m: float = 0.0

    def __post_init__(self) -> None:
        require_one_of("method", self.method, METHODS)
        cell_millimetres(self.cell_m)
        require_between("smooth_m", self.smooth_m, 0, 20 * self.cell_m)
        require_between("fill_m", self.fill_m, 0, 20 * self.cell_m)

    @property
    def columns(self) -> tuple[str, ...]:
        """What it reads besides x, y and the value."""
        return {
            "highest": (),
            "first_echo": ("return_number",),
            "last_echo": ("return_number", "number_of_returns"),
        }.get(self.method, ("return_number", "gps_time"))

    @property
    def tile_buffer_m(self) -> float:
        """How far around a grid the cloud must be complete for tiles to agree."""
        return self._filter_buffer_m + (
            0 if self.method == "highest" else 2 * MAX_TRIANGLE_RADIUS_M + self.cell_m
        )

    @property
    def _filter_buffer_m(self) -> float:
        return filter_buffer_m(self.cell_m, self.smooth_m, self.fill_m)

    def raster(self, cloud: Cloud, grid: Grid, value: str = "height") -> Raster:
        """A CHM from `height`, or a DSM from `z`."""
        if self.method == "pit_free" and value != "height":
            raise InputError(
                "pit_free works on heights above ground, so it makes no surface model",
                "Use highest_first_echo, or add silva.dtm to the pit-free silva.chm.",
            )
        wide = grid.grown(self._filter_buffer_m)
        if self.method == "highest":
            values = _highest(wide.cell_of(cloud.x, cloud.y), _floats(cloud, value), wide.size)
        else:
            values = self._triangulated(cloud, wide, value)
        raster = Raster(wide, values.reshape(wide.shape))
        return smoothed(filled(raster, self.fill_m), self.smooth_m).cropped(grid)

    def _triangulated(self, cloud: Cloud, grid: Grid, value: str) -> Floats:
        from silvadb.analytics.surfaces.delaunay import Tin
        from silvadb.analytics.surfaces.dense_tin import tin_at

        cloud = cloud.take(cloud.is_last if self.method == "last_echo" else cloud.is_first)
        if self.method in ("highest_first_echo", "pit_free"):
            cloud = top_of_each_cell(cloud, grid.grown(2 * MAX_TRIANGLE_RADIUS_M), value)
        x, y = grid.cell_centres()
        values = tin_at((cloud.x, cloud.y, cloud.columns[value]), x, y, MAX_TRIANGLE_RADIUS_M)
        for floor_m in PIT_FREE_LAYERS_M if self.method == "pit_free" else ():
            cloud = cloud.take(cloud.height >= floor_m)
            layer = Tin.of(cloud.x, cloud.y, cloud.height)
            values = np.fmax(values, layer.at(x, y, MAX_TRIANGLE_RADIUS_M, PIT_FREE_EDGE_M))
        return values


def top_of_each_cell(cloud: Cloud, grid: Grid, value: str = "height") -> Cloud:
    """Of equally high points, the one scanned first (if times were read), then the westmost."""
    cells, values = grid.cell_of(cloud.x, cloud.y), _floats(cloud, value)
    tops = np.flatnonzero((cells >= 0) & (values == _highest(cells, values, grid.size)[cells]))
    is_tied = np.bincount(cells[tops], minlength=grid.size)[cells[tops]] > 1
    tied = tops[is_tied]
    keys = [cloud.columns[key][tied] for key in ("y", "x", "gps_time") if key in cloud.columns]
    tied = tied[np.lexsort((*keys, cells[tied]))]
    winners = tied[np.diff(cells[tied], prepend=-1) != 0]
    return cloud.take(np.concatenate([tops[~is_tied], winners]))


def _floats(cloud: Cloud, column: str) -> Floats:
    return np.require(cloud.columns[column], "f8", ["C", "W"])


@njit("float64[::1](int64[::1], float64[::1], int64)", cache=True, nogil=True)
def _highest(cells: Ints, values: Floats, size: int) -> Floats:
    tops = np.full(size, np.nan)
    for i in range(len(cells)):
        cell = cells[i]
        if cell >= 0 and (values[i] > tops[cell] or np.isnan(tops[cell])):
            tops[cell] = values[i]
    return tops
