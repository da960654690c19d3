"""What the volume methods have in common."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from silvadb.analytics.arrays import Floats
from silvadb.analytics.methods import require_between
from silvadb.analytics.volumes.crown_points import CrownPoints

Pause = Callable[[], object]

# Zhou et al. (2022), section 3.3: under these densities their volumes fell away.
OUTLINE_POINTS_M2 = 23.0
FILLING_POINTS_M2 = 115.0
# Some crowns of any survey are in the shadow of others, and have too few points.
TOLERATED_SPARSE_SHARE = 0.25


@dataclass(frozen=True, kw_only=True)
class VolumeMethod:
    """A crown's points are those above `min_height_m`."""

    name: ClassVar[str]
    # Whether it draws a hull, and so counts the air between two trees given as one crown.
    bridges_gaps: ClassVar[bool] = True
    min_height_m: float = 2.0

    def __post_init__(self) -> None:
        require_between("min_height_m", self.min_height_m, -10, 150)

    @property
    def needs_points_m2(self) -> float:
        """At a lower density the volume comes out too small."""
        return OUTLINE_POINTS_M2

    def volumes_m3(self, crowns: CrownPoints, pause: Pause = lambda: None) -> Floats:
        """To a cubic centimetre; 0 where a crown's points enclose nothing.

        `pause` is called now and then, so that a caller can be cancelled.
        """
        return self._measure(crowns.above(self.min_height_m), pause).round(6)

    def _measure(self, crowns: CrownPoints, pause: Pause) -> Floats:
        raise NotImplementedError
