"""The ground under an area, as a plane fitted to it.

A point's elevation less its height is the terrain under it, so no ground beyond the area is read.
"""

from collections.abc import Iterator

import numpy as np

from silvadb.analytics.arrays import Array, Floats, millimetres
from silvadb.analytics.metrics.declaration import (
    Metric,
    MetricSet,
    Trait,
)
from silvadb.analytics.metrics.distribution import ratio
from silvadb.analytics.metrics.pillars import Pillars
from silvadb.analytics.metrics.sample import Sample
from silvadb.analytics.metrics.settings import Settings

# Every such cell has the same weight, however many returns the vegetation above it gave.
CELL_M = 1.0
# Ground that spreads less than this in some direction is a line, and holds no plane.
LEAST_VARIANCE_M2 = 0.2
NO_ELEVATIONS = "terrain metrics are NULL where the survey holds heights but no elevations"


def declare(_: Settings) -> Iterator[Metric]:
    plane = "the plane fitted to the ground"
    yield Metric("terrain_elevation", "m", "Mean elevation of the ground")
    yield Metric("terrain_slope", "degrees", f"Slope of {plane}")
    yield Metric(
        "terrain_aspect",
        "degrees",
        f"Direction that {plane} faces, clockwise from grid north; NULL if level",
        Trait.CIRCULAR,
    )
    yield Metric("terrain_northness", "1", "cos(aspect) x sin(slope)")
    yield Metric("terrain_eastness", "1", "sin(aspect) x sin(slope)")
    yield Metric("terrain_roughness", "m", f"Root mean square of the ground's rise above {plane}")


def compute(sample: Sample) -> dict[str, Array]:
    regions = len(sample.regions)
    pillars = Pillars.of(sample.unfiltered, CELL_M)
    points, region = pillars.points, pillars.region
    cells = np.bincount(region, minlength=regions)

    def mean(amounts: Floats) -> Floats:
        return ratio(np.bincount(region, amounts, regions), cells)

    ground = millimetres(points["z"]) - points.height_mm
    x, y, z = (
        points.total(mm) / (1000 * points.count)
        for mm in (millimetres(points["x"]), millimetres(points["y"]), ground)
    )
    elevation = np.where(mean(abs(z)) > 0, mean(z), np.nan)
    x, y, z = x - mean(x)[region], y - mean(y)[region], z - elevation[region]
    xx, xy, yy, xz, yz = mean(x * x), mean(x * y), mean(y * y), mean(x * z), mean(y * z)
    spread = xx * yy - xy * xy
    spread = np.where(spread > LEAST_VARIANCE_M2 * (xx + yy), spread, np.nan)
    east, north = (xz * yy - yz * xy) / spread, (yz * xx - xz * xy) / spread
    rise = np.hypot(east, north)
    return {
        "terrain_elevation": elevation,
        "terrain_slope": np.degrees(np.arctan(rise)),
        "terrain_aspect": np.where(rise > 1e-9, np.degrees(np.arctan2(east, north)) + 180, np.nan)
        % 360,
        "terrain_northness": 0.0 - north / np.hypot(1, rise),
        "terrain_eastness": 0.0 - east / np.hypot(1, rise),
        "terrain_roughness": np.sqrt(mean((z - east[region] * x - north[region] * y) ** 2)),
    }


SET = MetricSet(
    "terrain",
    declare,
    compute,
    lambda _: ("z",),
    is_filtered=False,
    notes={"terrain_elevation": NO_ELEVATIONS},
    minds_edge=False,
)
