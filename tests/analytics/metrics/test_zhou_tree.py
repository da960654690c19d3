import numpy as np
import pytest
from scipy import spatial, stats

from silvadb.analytics.area import Area
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.metrics.regions import Labelled
from silvadb.analytics.metrics.registry import Request


def test_each_tree_is_described_by_its_own_first_returns_above_two_metres():
    rng = np.random.default_rng(0)
    x, y, height = rng.uniform(0, (4, 6, 12), (900, 3)).round(3).T
    number, labels = rng.choice([1, 2], 900).astype(np.uint8), rng.choice([-1, 0, 2], 900)
    cloud = Cloud.of(x=x, y=y, height=height, return_number=number)
    measured = Request(["zhou_tree"]).measure(cloud, Labelled([Area(())] * 3, labels))

    own = (labels == 2) & (number == 1) & (height > 2)
    h = height[own]
    expected = {
        "h5": np.percentile(h, 5),
        "h99": np.percentile(h, 99),
        "h_iqr": stats.iqr(h),
        "h_rms": np.sqrt(np.mean(h**2)),
        "h_kurtosis": stats.kurtosis(h, fisher=False),
        "h_cv": stats.variation(h, ddof=1),
        "h_variance": h.var(ddof=1),
        "d3": np.mean(h > h.min() + 0.3 * np.ptp(h)),
        "crown_length": np.ptp(h),
        "crown_area": spatial.ConvexHull(np.c_[x, y][own]).volume,
        "crown_diameter": (np.ptp(x[own]) + np.ptp(y[own])) / 2,
    }
    assert {name: measured[f"zhou_{name}"][2] for name in expected} == pytest.approx(expected)
    assert len(measured.names) == 14 + 8 + 9 + 3
    assert np.isnan(measured.values[1]).all()
