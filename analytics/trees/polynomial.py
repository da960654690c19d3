"""Crowns from quartics through each top's two profiles (Wu et al. 2019, section 2.5.2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.trees.canopy_crowns import CanopyCrowns, Seeded
from silvadb.analytics.trees.local_maxima import LocalMaxima
from silvadb.analytics.trees.neighbours import first_of_each
from silvadb.analytics.trees.outlines import Outlines

ANGLES = np.arange(24) * np.pi / 12
# A shallower dip in a profile is the roughness of one crown.
LEAST_DIP_MM = 500
STEPS = np.linspace(0, 1, 41)


@dataclass(frozen=True)
class PolynomialFit(CanopyCrowns):
    """Tops come from Popescu's window. A crown is four quarter ellipses out to the minima.

    The paper leaves a profile's length open: here it runs one cell past the valley on each side.
    Where the quartic has no minimum on a side, the crown ends at that valley.
    """

    smooth_m: float = 0.5
    window_m: float = 2.51503
    window_per_m2: float = 0.00901
    max_window_m: float = 6.0

    def _maxima(self) -> LocalMaxima:
        return LocalMaxima(
            self.window_m,
            "round",
            self.min_height_m,
            self.chm,
            self.cell_m,
            self.smooth_m,
            window_per_m2=self.window_per_m2,
            max_window_m=self.max_window_m,
        )

    def _delineate(self, cloud: Cloud, canopy: Seeded) -> tuple[Ints, Outlines]:
        tree = np.flatnonzero(canopy.seeds >= 0)
        grid, radius = canopy.grid, max(int(self.max_radius_m / self.cell_m), 2)
        row, column = np.divmod(canopy.seeds[tree, None], grid.columns)
        steps = np.arange(-radius, radius + 1)
        eastward = canopy.heights[row, np.clip(column + steps, 0, grid.columns - 1)]
        northward = canopy.heights[np.clip(row - steps, 0, grid.rows - 1), column]
        radii = np.column_stack([*crown_edges(eastward), *crown_edges(northward)])
        cells = _painted(canopy, tree, radii)
        east, north = grid.centres()
        dx, dy = np.cos(ANGLES), np.sin(ANGLES)
        x = east[column] + dx * radii[:, np.where(dx < 0, 0, 1)] * self.cell_m
        y = north[row] + dy * radii[:, np.where(dy < 0, 2, 3)] * self.cell_m
        outlines = Outlines.hulls(x.ravel(), y.ravel(), tree.repeat(len(ANGLES)), len(canopy.tops))
        return self._label_points(cloud, grid, cells), outlines


def crown_edges(profiles: Array) -> tuple[Floats, Floats]:
    """How many cells before and after the middle of each profile its crown ends."""
    radius = profiles.shape[1] // 2
    before, after = _valley(profiles[:, radius::-1]), _valley(profiles[:, radius:])
    steps = np.arange(-radius, radius + 1)
    used = (steps >= -before[:, None] - 1) & (steps <= after[:, None] + 1)
    scale = np.maximum(before, after)[:, None] + 1
    powers = (steps / scale)[..., None] ** np.arange(5) * used[..., None]
    transposed = powers.transpose(0, 2, 1)
    quartic = np.linalg.solve(transposed @ powers, transposed @ profiles[..., None])[..., 0]

    def edge(valley: Ints, side: int) -> Floats:
        cells = valley[:, None] * STEPS
        curve = np.polynomial.polynomial.polyval(side * cells / scale, quartic.T[..., None], False)
        falls = np.diff(millimetres(curve), axis=1) < 0
        is_minimum = falls[:, :-1] & ~falls[:, 1:]
        share = np.where(is_minimum.any(axis=1), STEPS[is_minimum.argmax(axis=1) + 1], 1)
        # A valley in the open is the first cell outside the crown.
        in_the_open = profiles[np.arange(len(valley)), radius + side * valley] == 0
        return np.maximum(np.minimum(share * valley, valley - 0.5 * in_the_open), 0.5)

    return edge(before, -1), edge(after, 1)


def _valley(outward: Array) -> Ints:
    """The first bare step, or else the lowest step before the profile climbs another crown."""
    lowest = np.minimum.accumulate(outward, axis=1)
    has_fallen = lowest < outward[:, :1] - LEAST_DIP_MM
    ends = (outward == 0) | (has_fallen & (outward > lowest + LEAST_DIP_MM))
    ends[:, -1] = True
    floor = lowest[np.arange(len(outward)), ends.argmax(axis=1)]
    return np.maximum((outward == floor[:, None]).argmax(axis=1), 1)


def _painted(canopy: Seeded, tree: Ints, radii: Floats) -> Ints:
    """A cell that several crowns cover goes to the one that it lies deepest in."""
    grid = canopy.grid
    west, east, south, north = radii.astype(np.int64).T
    width = west + east + 1
    sizes = width * (south + north + 1)
    owner = np.repeat(np.arange(len(tree)), sizes)
    place = np.arange(sizes.sum()) - (np.cumsum(sizes) - sizes)[owner]
    down, across = np.divmod(place, width[owner])
    dx, dy = across - west[owner], north[owner] - down
    out = (dx / radii[owner, np.where(dx < 0, 0, 1)]) ** 2
    out += (dy / radii[owner, np.where(dy < 0, 2, 3)]) ** 2
    inside = np.flatnonzero(out <= 1)
    cell = (canopy.seeds[tree][owner] - dy * grid.columns + dx)[inside]
    first = first_of_each(cell, millimetres(out[inside]), owner[inside])
    labels = np.full(grid.size, -1)
    labels[cell[first]] = tree[owner[inside[first]]]
    return labels
