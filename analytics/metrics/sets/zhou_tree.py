"""The single-tree metrics of Zhou et al. (2022), Table 2: of first returns above the canopy height.

Densities are shares above tenths of the height range: above percentiles, as the table has it,
they would be constants.
"""

from collections.abc import Iterator

import numpy as np

from silvadb.analytics.arrays import Array
from silvadb.analytics.metrics.declaration import Metric, MetricSet, Trait
from silvadb.analytics.metrics.distribution import ratio
from silvadb.analytics.metrics.sample import Sample
from silvadb.analytics.metrics.settings import Settings

PERCENTILES = (5, 10, 20, 25, 30, 40, 50, 60, 70, 75, 80, 90, 95, 99)
TENTHS = range(1, 10)


def declare(settings: Settings) -> Iterator[Metric]:
    of = f"first returns above {settings.canopy_height_m:g} m"
    for name, unit, definition in (
        *((f"h{p}", "m", f"Height percentile {p}") for p in PERCENTILES),
        ("h_mean", "m", "Mean height"),
        ("h_max", "m", "Greatest height"),
        ("h_median", "m", "Median height"),
        ("h_iqr", "m", "Interquartile range of the height"),
        ("h_rms", "m", "Root mean square of the height"),
        ("h_kurtosis", "1", "Kurtosis (not excess) of the height"),
        ("h_cv", "1", "Standard deviation over mean of the height"),
        ("h_variance", "m2", "Variance of the height"),
        *((f"d{k}", "1", f"Share above {k}/10 of the range of heights") for k in TENTHS),
        ("crown_length", "m", "Range of the height"),
    ):
        yield Metric(f"zhou_{name}", unit, f"{definition} of {of}", Trait.RETURNS)
    # Of a plot or a cell, these two say only how large it is.
    size = Trait.RETURNS | Trait.SAMPLING
    yield Metric("zhou_crown_area", "m2", f"Area of the convex hull of {of}", size)
    yield Metric("zhou_crown_diameter", "m", f"Mean of the extents in x and y of {of}", size)


def compute(sample: Sample) -> dict[str, Array]:
    from silvadb.analytics.trees.outlines import Outlines

    first = sample.points.first_returns
    crown = first.where(first.height_mm > sample.settings.canopy_height_mm)
    heights, x, y = crown.heights, crown["x"], crown["y"]
    percentile = dict(zip(PERCENTILES, heights.percentiles(PERCENTILES), strict=True))
    densities = heights.shares_above_tenths()
    filled = heights.count > 0
    starts, diameter = heights.starts[:-1][filled], np.full(heights.groups, np.nan)
    extents = [np.maximum.reduceat(a, starts) - np.minimum.reduceat(a, starts) for a in (x, y)]
    diameter[filled] = np.round(np.mean(extents, axis=0), 4)
    values = {
        **{f"h{p}": row for p, row in percentile.items()},
        "h_mean": heights.mean,
        "h_max": heights.max,
        "h_median": percentile[50],
        "h_iqr": percentile[75] - percentile[25],
        "h_rms": np.sqrt(ratio(heights.total((heights.values / 1000) ** 2), heights.count)),
        "h_kurtosis": heights.kurtosis,
        "h_cv": ratio(heights.sd, heights.mean),
        "h_variance": heights.sd**2,
        **{f"d{k}": row for k, row in zip(TENTHS, densities, strict=True)},
        "crown_length": heights.max - heights.min,
        "crown_area": Outlines.hulls(x, y, heights.group, heights.groups).area_m2,
        "crown_diameter": diameter,
    }
    return {f"zhou_{name}": column for name, column in values.items()}


SET = MetricSet("zhou_tree", declare, compute, lambda _: ("return_number",), minds_edge=False)
