"""Tops as the highest places within a window, on the points or on a canopy model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.grid import Raster
from silvadb.analytics.methods import require_between, require_one_of
from silvadb.analytics.surfaces.canopy import MAX_TRIANGLE_RADIUS_M, METHODS, Canopy
from silvadb.analytics.surfaces.filters import smoothed
from silvadb.analytics.trees.neighbours import peaks
from silvadb.analytics.trees.tops import PLATEAU_BUFFER_M, Tops, grid_over

MAX_WINDOW_M = 50.0


def canopy_over(cloud: Cloud, chm: str, cell_m: float, margin_m: float) -> Raster:
    """Without return numbers an echo's model would be empty, and read as land without trees."""
    if chm != "highest" and not cloud.return_number.any():
        raise InputError(
            f"the canopy model {chm} needs return numbers, and these points have none",
            "Use chm => 'highest'.",
        )
    return Canopy(chm, cell_m).raster(cloud, grid_over(cloud, cell_m, margin_m))


@dataclass(frozen=True)
class LocalMaxima:
    """The window is `window_m + window_per_m h + window_per_m2 h^2` across at height h.

    That covers Popescu and Wynne's (2004). It stops growing at `max_window_m`. On a canopy model
    it holds at least the eight neighbouring cells.
    """

    window_m: float = 3.0
    shape: str = "round"
    min_height_m: float = 2.0
    chm: str = "points"
    cell_m: float = 0.5
    smooth_m: float = 0.0
    window_per_m: float = 0.0
    window_per_m2: float = 0.0
    max_window_m: float = 10.0

    def __post_init__(self) -> None:
        require_between("window_m", self.window_m, 0.1, MAX_WINDOW_M)
        require_one_of("shape", self.shape, ("round", "square"))
        require_between("min_height_m", self.min_height_m, 0.1, 150)
        require_one_of("chm", self.chm, ("points", *METHODS))
        require_between("cell_m", self.cell_m, 0.05, 10)
        require_between("smooth_m", self.smooth_m, 0, 20 * self.cell_m)
        require_between("window_per_m", self.window_per_m, 0, 5)
        require_between("window_per_m2", self.window_per_m2, 0, 1)
        require_between("max_window_m", self.max_window_m, 0.1, MAX_WINDOW_M)
        if self.chm == "points" and self.smooth_m:
            raise InputError(
                "smooth_m smooths a canopy model, and this method works on the points",
                "Add chm => 'highest', or leave smooth_m out.",
            )

    @property
    def _canopy(self) -> Canopy:
        return Canopy(self.chm, self.cell_m, self.smooth_m)

    @property
    def columns(self) -> tuple[str, ...]:
        return () if self.chm == "points" else self._canopy.columns

    @property
    def tile_buffer_m(self) -> float:
        surface_m = 0 if self.chm == "points" else self._canopy.tile_buffer_m + self.cell_m
        return PLATEAU_BUFFER_M + float(self._radius_mm(np.array([1e4]))[0]) / 1000 + surface_m

    def _radius_mm(self, height_m: Floats) -> Ints:
        width = self.window_m + (self.window_per_m + self.window_per_m2 * height_m) * height_m
        radius_m = np.minimum(width, max(self.window_m, self.max_window_m)) / 2
        if self.chm != "points":
            radius_m = np.maximum(radius_m, self.cell_m * (1 if self.shape == "square" else 1.42))
        return millimetres(radius_m)

    def tops(self, cloud: Cloud) -> Tops:
        if not len(cloud):
            return Tops.none()
        if self.chm == "points":
            cloud = cloud.take(cloud.height >= self.min_height_m)
            return Tops.at_points(cloud.take(self._peaks(cloud.x, cloud.y, cloud.height)))
        raw = canopy_over(cloud, self.chm, self.cell_m, self.cell_m)
        return self.tops_on(cloud, raw, smoothed(raw, self.smooth_m))

    def tops_on(self, cloud: Cloud, raw: Raster, smooth: Raster) -> Tops:
        """Smoothing lowers a peak, so its height is the greatest of the nine raw cells there."""
        inner = smooth.values[1:-1, 1:-1]
        row, column = (index + 1 for index in np.nonzero(inner >= self.min_height_m))
        east, north = smooth.grid.centres()
        top = self._peaks(east[column], north[row], smooth.values[row, column])
        row, column = row[top], column[top]
        steps = (-1, 0, 1) if self.smooth_m else (0,)
        nine = [raw.values[row + down, column + across] for down in steps for across in steps]
        height_m = np.fmax.reduce([*nine, smooth.values[row, column]])
        return Tops.over(cloud, east[column], north[row], height_m, MAX_TRIANGLE_RADIUS_M)

    def _peaks(self, x: Floats, y: Floats, height_m: Floats) -> Ints:
        height = millimetres(height_m)
        radius = self._radius_mm(height / 1000)
        return peaks(millimetres(x), millimetres(y), height, radius, self.shape == "square")


@dataclass(frozen=True)
class CellMaxima:
    """Lee and Wang (2018): the highest cell of a k x k window, over 5 m (2 m for last echoes)."""

    window_cells: int = 5
    cell_m: float = 0.5
    chm: str = "first_echo"
    min_height_m: float | None = None
    smooth_m: float = 0.0

    def __post_init__(self) -> None:
        require_one_of("chm", self.chm, METHODS)
        require_between("cell_m", self.cell_m, 0.05, 10)
        require_between("window_cells", self.window_cells, 3, int(MAX_WINDOW_M / self.cell_m))
        if self.window_cells % 2 == 0:
            raise InputError(
                f"window_cells is {self.window_cells}, and an even window has no middle cell",
                "Give an odd number.",
            )
        self._general()

    def _general(self) -> LocalMaxima:
        usual_m = 2.0 if self.chm == "last_echo" else 5.0
        return LocalMaxima(
            self.window_cells * self.cell_m,
            "square",
            usual_m if self.min_height_m is None else self.min_height_m,
            self.chm,
            self.cell_m,
            self.smooth_m,
        )

    @property
    def columns(self) -> tuple[str, ...]:
        return self._general().columns

    @property
    def tile_buffer_m(self) -> float:
        return self._general().tile_buffer_m

    def tops(self, cloud: Cloud) -> Tops:
        return self._general().tops(cloud)
