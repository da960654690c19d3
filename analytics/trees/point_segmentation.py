"""Trees segmented on the points themselves (Li et al. 2012)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Ints, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.methods import require_between
from silvadb.analytics.trees.canopy_crowns import MAX_CROWN_RADIUS_M
from silvadb.analytics.trees.crowns import Segmentation
from silvadb.analytics.trees.neighbours import any_higher, nearest_higher, plateau_middles
from silvadb.analytics.trees.outlines import Outlines
from silvadb.analytics.trees.tops import PLATEAU_BUFFER_M, Tops


@dataclass(frozen=True)
class PointSegmentation:
    """From the top down, a point joins the tree whose points are nearest.

    The points placed before it are exactly the higher ones, so it joins the tree of its nearest
    higher point, and starts a tree if there is none within the spacing. That needs no pass over
    the cloud for each tree, as the paper's wording does.
    """

    spacing_m: float = 2.0
    upper_spacing_m: float | None = None
    upper_from_m: float = 15.0
    min_height_m: float = 2.0
    max_radius_m: float = 10.0

    columns = ()

    def __post_init__(self) -> None:
        require_between("spacing_m", self.spacing_m, 0.1, 20)
        require_between("upper_spacing_m", self._upper_m, 0.1, 20)
        require_between("upper_from_m", self.upper_from_m, 0, 150)
        require_between("min_height_m", self.min_height_m, 0.1, 150)
        require_between("max_radius_m", self.max_radius_m, 0.5, MAX_CROWN_RADIUS_M)

    @property
    def _upper_m(self) -> float:
        return self.spacing_m if self.upper_spacing_m is None else self.upper_spacing_m

    @property
    def tile_buffer_m(self) -> float:
        return max(self.max_radius_m, PLATEAU_BUFFER_M) + 2 * max(self.spacing_m, self._upper_m)

    def tops(self, cloud: Cloud) -> Tops:
        return self._linked(cloud, whole_crowns=False)[0]

    def segment(self, cloud: Cloud) -> Segmentation:
        tops, index, up = self._linked(cloud, whole_crowns=True)
        x, y = millimetres(cloud.x[index]), millimetres(cloud.y[index])
        root = up
        while not np.array_equal(root, above := root[root]):
            root = above
        # A point that hangs on one beyond the crown's reach is out as well.
        is_out = (x - x[root]) ** 2 + (y - y[root]) ** 2 > (self.max_radius_m * 1000) ** 2
        while is_out.any() and not np.array_equal(up, root):
            is_out, up = is_out | is_out[up], up[up]
        starts = np.flatnonzero(root == np.arange(len(root)))
        top = cloud.take(index[starts])
        tree = np.full(len(root), -1)
        tree[starts] = np.searchsorted(tops.ids, Tops(top.x, top.y, top.height, top.z).ids)
        labels = np.full(len(cloud), -1)
        labels[index] = np.where(is_out, -1, tree[root])
        return Segmentation(tops, labels, Outlines.hulls(cloud.x, cloud.y, labels, len(tops)))

    def _linked(self, cloud: Cloud, whole_crowns: bool) -> tuple[Tops, Ints, Ints]:
        """The tops, the points that are high enough, and the one of those that each hangs on."""
        index = np.flatnonzero(cloud.height >= self.min_height_m)
        x, y, height = (millimetres(axis[index]) for axis in (cloud.x, cloud.y, cloud.height))
        is_upper = height > self.upper_from_m * 1000
        spacing = np.where(is_upper, round(self._upper_m * 1000), round(self.spacing_m * 1000))
        up = (nearest_higher if whole_crowns else any_higher)(x, y, height, spacing)
        free = np.flatnonzero(up < 0)
        up[free] = free[plateau_middles(x[free], y[free], height[free], spacing[free])]
        return Tops.at_points(cloud.take(index[np.unique(up[free])])), index, up
