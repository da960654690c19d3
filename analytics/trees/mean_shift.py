"""Trees of every layer, as clusters in three dimensions: adaptive mean shift (Ferraz et al. 2012, 2016).

Departures: occupied voxels stand for the points, and the shift moves on a lattice, so that each step
is computed once. Clusters are joined by their tops and not by their modes: one with foliage close above
its top is a bough. The trees that are seen from above are those of `seeds`, which tells the peaks of
one crown from two trees better than a kernel of one size does.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Ints, Mask, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.methods import require_between
from silvadb.analytics.trees.canopy_crowns import MAX_CROWN_RADIUS_M
from silvadb.analytics.trees.crowns import Segmentation
from silvadb.analytics.trees.layers import LAYER_BUFFER_M, is_understorey
from silvadb.analytics.trees.learned import Learned
from silvadb.analytics.trees.neighbours import first_of_each
from silvadb.analytics.trees.outlines import Outlines, grouped
from silvadb.analytics.trees.tops import Detector, Tops
from silvadb.analytics.trees.voxel_shift import Voxels

FEWEST_VOXELS = 10


@dataclass(frozen=True)
class MeanShift:
    """The kernel is `diameter_ratio` of its height wide, and `length_ratio` of it long."""

    seeds: Detector | None = None
    diameter_ratio: float = 0.15
    length_ratio: float = 0.3
    clearance_m: float = 1.3
    min_height_m: float = 2.0
    max_radius_m: float = 10.0

    def __post_init__(self) -> None:
        require_between("diameter_ratio", self.diameter_ratio, 0.02, 2)
        require_between("length_ratio", self.length_ratio, 0.02, 1)
        require_between("clearance_m", self.clearance_m, 0.5, 3)
        require_between("min_height_m", self.min_height_m, 0.1, 150)
        require_between("max_radius_m", self.max_radius_m, 0.5, MAX_CROWN_RADIUS_M)

    @property
    def _seeds(self) -> Detector:
        return self.seeds or Learned(min_height_m=self.min_height_m)

    @property
    def columns(self) -> tuple[str, ...]:
        return self._seeds.columns

    @property
    def tile_buffer_m(self) -> float:
        """A crown's farthest voxel can be claimed by a top as far again."""
        return 2 * max(self.max_radius_m, 10) + max(self._seeds.tile_buffer_m, LAYER_BUFFER_M)

    def tops(self, cloud: Cloud) -> Tops:
        return self.segment(cloud).tops

    def segment(self, cloud: Cloud) -> Segmentation:
        index = np.flatnonzero(cloud.height >= self.min_height_m)
        if not len(index):
            return Segmentation.none(cloud)
        points, seen = cloud.take(index), self._seeds.tops(cloud)
        seen = seen.take(seen.height_m >= self.min_height_m)
        voxels = Voxels.of(points)
        cluster, seeded = _seeded(
            voxels, voxels.modes(self.diameter_ratio, self.length_ratio), seen
        )
        top = first_of_each(cluster, -voxels.places[:, 2])
        root, is_hidden = self._joined(voxels, points, cluster, top, np.isin(cluster[top], seeded))
        hidden = points.take(voxels.top[top[is_hidden]])
        found = Tops.joined([seen, Tops(hidden.x, hidden.y, hidden.height, hidden.z)])
        tops = Tops.of(**vars(found))
        # The last place takes what belongs to no tree.
        tree = np.full(len(top) + 1, -1)
        tree[np.r_[seeded, np.flatnonzero(is_hidden)]] = np.searchsorted(tops.ids, found.ids)
        own = tree[root[cluster]][voxels.of_point]
        east, north = (
            millimetres(axis) - millimetres(np.r_[of_top, 0])[own]
            for axis, of_top in ((points.x, tops.x), (points.y, tops.y))
        )
        labels = np.full(len(cloud), -1)
        labels[index] = np.where(np.hypot(east, north) <= self.max_radius_m * 1000, own, -1)
        return Segmentation(tops, labels, Outlines.hulls(cloud.x, cloud.y, labels, len(tops)))

    def _joined(
        self, voxels: Voxels, points: Cloud, cluster: Ints, top: Ints, is_seeded: Mask
    ) -> tuple[Ints, Mask]:
        """The cluster that each one is part of, and which are trees that the seeds missed."""
        above, square_mm = voxels.nearest_above(top)
        own = np.arange(len(top))
        up = np.where(is_seeded | (above < 0), own, cluster[above])
        is_clear = square_mm >= (self.clearance_m * 1000) ** 2
        size = np.bincount(_roots(np.where(is_clear, own, up))[cluster], minlength=len(top))
        apex = points.take(voxels.top[top])
        is_hidden = is_clear & ~is_seeded & (size >= FEWEST_VOXELS)
        is_hidden &= is_understorey(points, apex.x, apex.y, apex.height)
        return _roots(np.where(is_hidden, own, up)), is_hidden


def _seeded(voxels: Voxels, cluster: Ints, seen: Tops) -> tuple[Ints, Ints]:
    """Each voxel's cluster, once those with several tops are shared among them; and each top's
    cluster, or -1. A top has the highest voxel at its place."""
    cell = voxels.grid.cell_of(seen.x, seen.y)
    placed = np.flatnonzero((cell >= 0) & (voxels.starts[cell + 1] > voxels.starts[cell]))
    placed = placed[first_of_each(cell[placed], -millimetres(seen.height_m[placed]))]
    voxel = voxels.starts[cell[placed] + 1] - 1
    count = int(cluster.max()) + 1
    (members, starts), (seeds, firsts) = grouped(cluster, count), grouped(cluster[voxel], count)
    cluster = cluster.copy()
    for shared in np.flatnonzero(np.diff(firsts) > 1):
        inside, rivals = members[slice(*starts[shared:][:2])], seeds[slice(*firsts[shared:][:2])]
        apart = voxels.places[inside, None, :2] - voxels.places[voxel[rivals], :2]
        cluster[inside] = count + rivals[(apart**2).sum(axis=2).argmin(axis=1)]
    cluster = np.unique(cluster, return_inverse=True)[1]
    seeded = np.full(len(seen), -1)
    seeded[placed] = cluster[voxel]
    return cluster, seeded


def _roots(up: Ints) -> Ints:
    while not np.array_equal(up, above := up[up]):
        up = above
    return up
