"""Where the solids of a stand do not add up to its crowns' volume."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Mask
from silvadb.analytics.trees.crowns import Segmentation
from silvadb.analytics.volumes.method import TOLERATED_SPARSE_SHARE
from silvadb.analytics.volumes.solid import FEWEST

# Simulated stands with crowns this wide, over this share of the ground, are the furthest off.
WIDE_M, CLOSED = 9.0, 0.85


@dataclass(frozen=True)
class StandCrowns:
    """Sums over a stand's trees. `sparse_points` are in crowns of under FEWEST, and `width_m3` is
    of each crown's area times its diameter."""

    area_m2: float
    points: float
    sparse_points: float
    crown_m2: float
    width_m3: float

    @classmethod
    def of(cls, segments: Segmentation, which: Mask, area_m2: float) -> StandCrowns:
        points, crown_m2 = segments.points[which], segments.outlines.area_m2[which]
        width_m3 = np.nansum(crown_m2 * segments.diameter_m[which])
        sparse_points = points[points < FEWEST].sum()
        return cls(area_m2, points.sum(), sparse_points, np.nansum(crown_m2), width_m3)

    @classmethod
    def total(cls, parts: Sequence[StandCrowns]) -> StandCrowns:
        return cls(*np.reshape([[*vars(part).values()] for part in parts], (-1, 5)).sum(axis=0))

    @property
    def is_sparse(self) -> bool:
        return self.sparse_points > TOLERATED_SPARSE_SHARE * self.points

    @property
    def is_interlocked(self) -> bool:
        return self.crown_m2 > CLOSED * self.area_m2 and self.width_m3 > WIDE_M * self.crown_m2


def sparse_warning(stands: Sequence[StandCrowns]) -> str | None:
    return _where(
        [stand.is_sparse for stand in stands],
        f"much of the canopy is in crowns of under {FEWEST} points, as in a sparse or leaf-off "
        "scan. Green volume there can be less than half of what a denser scan gives.",
    )


def overlap_note(stands: Sequence[StandCrowns]) -> str | None:
    """No warning: nothing is amiss in the data, and most such stands read right."""
    return _where(
        [stand.is_interlocked for stand in stands],
        f"the canopy is closed, with crowns over {WIDE_M:.0f} m wide. A scan cannot see how far "
        "they overlap, and green volume there can be from a fifth too large to nearly half too small.",
    )


def _where(holds: Sequence[bool], what: str) -> str | None:
    if not any(holds):
        return None
    return f"in {sum(holds)} of {len(holds)} stands, {what}" if len(holds) > 1 else what
