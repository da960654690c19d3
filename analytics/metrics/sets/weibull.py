"""A Weibull distribution fitted to the foliage profile (Wu et al. 2019, eqs. 2 to 4).

The variable is the relative depth of a layer's middle, 1 - z / Hmax, weighted by its foliage.
The right side of eq. 4 is the mean of ln x, where the paper prints the mean of x.
"""

from collections.abc import Iterator

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints
from silvadb.analytics.metrics.declaration import Metric, MetricSet
from silvadb.analytics.metrics.distribution import ratio
from silvadb.analytics.metrics.layers import FOLIAGE_LAYER_MM, foliage_profile
from silvadb.analytics.metrics.sample import Sample
from silvadb.analytics.metrics.settings import Settings

SHAPE_RANGE = (0.01, 1000.0)
BISECTIONS = 45


def declare(_: Settings) -> Iterator[Metric]:
    of = "of the Weibull distribution of foliage over relative depth, 1 - height / greatest height"
    yield Metric("weibull_alpha", "1", f"Scale {of}")
    yield Metric("weibull_beta", "1", f"Shape {of}")


def compute(sample: Sample) -> dict[str, Array]:
    heights, floor = sample.points.heights, sample.settings.canopy_height_mm
    layers, foliage = foliage_profile(heights, floor)
    leafy = foliage > 0
    group, top = layers.group[leafy], heights.highest[layers.group[leafy]]
    bottom = floor + layers.level[leafy] * FOLIAGE_LAYER_MM
    middle = (bottom + np.minimum(bottom + FOLIAGE_LAYER_MM, top)) / 2
    alpha, beta = _fit(group, 1 - middle / top, foliage[leafy], layers.groups)
    return {"weibull_alpha": alpha, "weibull_beta": beta}


def _fit(group: Ints, x: Floats, weight: Floats, groups: int) -> tuple[Floats, Floats]:
    """By maximum likelihood, whose equation for the shape rises steadily. One layer has no fit."""

    def mean(amounts: Floats) -> Floats:
        return ratio(np.bincount(group, weight * amounts, groups), total)

    total = np.bincount(group, weight, groups)
    # Against its greatest value, no power of x overflows and not all of them vanish.
    greatest = np.zeros(groups)
    np.maximum.at(greatest, group, x)
    log_x = np.log(x / greatest[group])
    mean_log_x = mean(log_x)
    low, high = (np.full(groups, limit) for limit in SHAPE_RANGE)
    for _ in range(BISECTIONS):
        shape = np.sqrt(low * high)
        power = np.exp(shape[group] * log_x)
        is_over = mean(power * log_x) / mean(power) - 1 / shape > mean_log_x
        low, high = np.where(is_over, low, shape), np.where(is_over, shape, high)
    shape = np.where(high < SHAPE_RANGE[1], shape, np.nan)
    return np.where(np.isnan(shape), np.nan, greatest * mean(power) ** (1 / shape)), shape


SET = MetricSet("weibull", declare, compute, needs_low_returns=True, minds_edge=False)
