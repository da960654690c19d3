"""The distributional metrics of Wu et al. (2019), Table 2.

Densities are shares above tenths of the height range: above percentiles, as the table has it,
they would be constants.
"""

from collections.abc import Iterator

import numpy as np

from silvadb.analytics.arrays import Array
from silvadb.analytics.metrics.declaration import (
    Metric,
    MetricSet,
    Trait,
)
from silvadb.analytics.metrics.distribution import ratio
from silvadb.analytics.metrics.sample import Sample
from silvadb.analytics.metrics.settings import Settings

PERCENTILES = (25, 50, 75, 95)
TENTHS = range(1, 10)


def declare(_: Settings) -> Iterator[Metric]:
    for p in PERCENTILES:
        yield Metric(f"wu_h{p}", "m", f"Percentile {p} of first returns' height", Trait.RETURNS)
    yield Metric("wu_h_mean", "m", "Mean height")
    yield Metric("wu_h_cv", "1", "Standard deviation of height over its mean, if that is above 0")
    yield Metric("wu_h_skewness", "1", "Skewness of first returns' height", Trait.RETURNS)
    yield Metric(
        "wu_h_kurtosis", "1", "Kurtosis of first returns' height; not excess", Trait.RETURNS
    )
    for k in TENTHS:
        yield Metric(f"wu_d{k}", "1", f"Share of points above {k}/10 of the range of heights")
    yield Metric("wu_cc1m", "%", "First returns above 1 m, over all returns", Trait.RETURNS)


def compute(sample: Sample) -> dict[str, Array]:
    every, first = sample.points.heights, sample.points.first_returns.heights
    densities = every.shares_above_tenths()
    percentiles = first.percentiles(PERCENTILES)
    return {
        **{f"wu_h{p}": row for p, row in zip(PERCENTILES, percentiles, strict=True)},
        "wu_h_mean": every.mean,
        "wu_h_cv": ratio(every.sd, np.maximum(every.mean, 0)),
        "wu_h_skewness": first.skewness,
        "wu_h_kurtosis": first.kurtosis,
        **{f"wu_d{k}": row for k, row in zip(TENTHS, densities, strict=True)},
        "wu_cc1m": 100 * ratio(first.count_above(1000), every.count),
    }


SET = MetricSet("wu_distribution", declare, compute, lambda _: ("return_number",), minds_edge=False)
