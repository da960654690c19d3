"""The alpha shape of a crown: its Delaunay tetrahedra whose circumsphere is small enough.

Zhou et al. call alpha a diameter, but MATLAB, which they used, takes it as a radius.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, millimetres
from silvadb.analytics.methods import require_between
from silvadb.analytics.volumes.crown_points import CrownPoints
from silvadb.analytics.volumes.method import FILLING_POINTS_M2, Pause, VolumeMethod
from silvadb.analytics.volumes.tetrahedra import small_volume_m3

# A kernel cannot be interrupted, and its arithmetic is exact only over a limited span.
BLOCK_POINTS = 40_000
BLOCK_M = 60
# Points on a lattice put many centres on round numbers, where a cut must not fall.
OFF_CENTRE = 0.5 + math.pi / 1000


@dataclass(frozen=True, kw_only=True)
class AlphaShape(VolumeMethod):
    name = "alpha_shape"
    bridges_gaps = False
    radius_m: float = 0.6

    def __post_init__(self) -> None:
        super().__post_init__()
        require_between("radius_m", self.radius_m, 0.02, 20)

    @property
    def needs_points_m2(self) -> float:
        return FILLING_POINTS_M2 * (0.6 / self.radius_m) ** 2

    def _measure(self, crowns: CrownPoints, pause: Pause) -> Floats:
        everywhere = np.array([[-np.inf] * 3, [np.inf] * 3])
        volumes = [self._in_block(points, everywhere, pause) for points in crowns.each()]
        return np.array(volumes, dtype=float)

    def _in_block(self, points: Floats, block: Floats, pause: Pause) -> float:
        """The tetrahedra centred in the block. Only points within the radius of it bear on them."""
        pause()
        if len(points) < 4:
            return 0.0
        if len(points) > BLOCK_POINTS or np.ptp(points, axis=0).max() > BLOCK_M:
            low, high = np.clip([points.min(axis=0), points.max(axis=0)], *block)
            axis = int(np.argmax(high - low))
            if high[axis] - low[axis] > 2 * self.radius_m:
                cut = low[axis] + OFF_CENTRE * (high[axis] - low[axis])
                before, after = block.copy(), block.copy()
                before[1, axis] = after[0, axis] = cut
                beyond = points[:, axis] - cut
                return self._in_block(
                    points[beyond <= self.radius_m], before, pause
                ) + self._in_block(points[beyond >= -self.radius_m], after, pause)
        if len(points) > BLOCK_POINTS:
            points = _evenly_decimated(points)
        return small_volume_m3(points, self.radius_m, block)


def _evenly_decimated(points: Floats) -> Floats:
    """One point of each cube, with the smallest cubes that leave few enough."""
    corner = points.min(axis=0)
    lattice = millimetres(points - corner)
    # Keys are sorted in place of the points, which is several times quicker.
    keys = np.sort(lattice[:, 0] | lattice[:, 1] << 20 | lattice[:, 2] << 40)
    lattice = np.column_stack([keys >> shift & 2**20 - 1 for shift in (0, 20, 40)])
    cube_mm = lattice.max() / 1000 + 1
    while True:
        cubes = (lattice / cube_mm).astype(np.int64) @ [1, 2**10, 2**20]
        cubes, index = np.divmod(np.sort(cubes << 32 | np.arange(len(cubes))), 2**32)
        first = index[np.diff(cubes, prepend=-1) != 0]
        if len(first) <= BLOCK_POINTS:
            return corner + lattice[first] / 1000
        cube_mm *= 1.4
