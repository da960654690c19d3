"""Summaries of the trees detected in an area. A tree is in the area that holds its top.

Tops on the survey's rim are left out, and so is the rim's area. A plot whose cloud is cut at its
edge thus compares with a cell in the middle of a survey.
"""

from collections.abc import Iterator

import numpy as np

from silvadb.analytics.arrays import Array, millimetres
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.metrics.declaration import Metric, MetricSet, Trait
from silvadb.analytics.metrics.distribution import Distribution, ratio
from silvadb.analytics.metrics.sample import Sample
from silvadb.analytics.metrics.settings import Settings
from silvadb.analytics.trees import catalogue
from silvadb.analytics.trees.tops import Detector, Tops

TALLER_THAN_M = (10, 20, 30)
DOMINANT_HA = 100
# A detector takes a compact cloud, so one that is wider than two of these is cut up.
BLOCK_M = 500


def declare(_: Settings) -> Iterator[Metric]:
    # A sparser scan shows fewer tops.
    yield Metric("trees_ha", "1/ha", "Detected trees", Trait.SAMPLING)
    for height_m in TALLER_THAN_M:
        yield Metric(
            f"trees_over_{height_m}m_ha",
            "1/ha",
            f"Detected trees above {height_m} m",
            Trait.SAMPLING,
        )
    yield Metric("tree_height_mean", "m", "Mean height of the detected trees")
    yield Metric("tree_height_sd", "m", "Standard deviation of their height")
    yield Metric("tree_height_max", "m", "Height of the tallest")
    yield Metric("tree_top_height", "m", f"Mean height of the tallest {DOMINANT_HA} a hectare")
    yield Metric("tree_height_sum_ha", "m/ha", "Sum of their heights", Trait.SAMPLING)
    yield Metric(
        "tree_height_squares_ha", "m2/ha", "Sum of the squares of their heights", Trait.SAMPLING
    )


def compute(sample: Sample) -> dict[str, Array]:
    z, hectares = (
        detected(sample, _detector(sample.settings)),
        sample.inland_m2 / 10_000,
    )
    height_m = z.values / 1000
    from_top = z.starts[z.group + 1] - np.arange(len(height_m))
    is_dominant = from_top <= np.maximum(np.rint(DOMINANT_HA * hectares), 1)[z.group]
    return {
        "trees_ha": z.count / hectares,
        **{f"trees_over_{m}m_ha": z.count_above(m * 1000) / hectares for m in TALLER_THAN_M},
        "tree_height_mean": z.mean,
        "tree_height_sd": z.sd,
        "tree_height_max": z.max,
        "tree_top_height": ratio(z.total(height_m * is_dominant), z.total(is_dominant)),
        "tree_height_sum_ha": z.total(height_m) / hectares,
        "tree_height_squares_ha": z.total(height_m**2) / hectares,
    }


def _detector(settings: Settings) -> Detector:
    """Stored models were fitted to these metrics, so their detector stays when the default moves."""
    return catalogue.detector(settings.trees or {"name": "adaptive_maxima"})


def detected(sample: Sample, detector: Detector) -> Distribution:
    """The heights of each region's inland tops."""
    tops = Tops.joined(list(_tops_by_block(sample.cloud, detector)))
    tops = tops.take(sample.inland(tops.x, tops.y))
    index, region = sample.regions.members(tops.x, tops.y)
    return Distribution.of(region, millimetres(tops.height_m[index]), len(sample.regions), 1000)


def _tops_by_block(cloud: Cloud, detector: Detector) -> Iterator[Tops]:
    if not len(cloud):
        return
    if max(np.ptp(cloud.x), np.ptp(cloud.y)) <= 2 * BLOCK_M:
        yield detector.tops(cloud)
        return
    for corner in np.unique(np.floor(cloud.x / BLOCK_M) + 1j * np.ceil(cloud.y / BLOCK_M)):
        west, north = corner.real * BLOCK_M, corner.imag * BLOCK_M
        block = Box(west, north - BLOCK_M, west + BLOCK_M, north)
        tops = detector.tops(cloud.take(block.grown(detector.tile_buffer_m).owns(cloud.x, cloud.y)))
        yield tops.take(block.owns(tops.x, tops.y))


SET = MetricSet(
    "trees",
    declare,
    compute,
    lambda settings: ("z", *_detector(settings).columns),
    lambda settings: _detector(settings).tile_buffer_m,
    is_filtered=False,
    notes={"trees_ha": "trees a hectare are NULL where the survey is only a sliver"},
)
