"""Leaf area by the Beer-Lambert law (MacArthur and Horn 1969), and foliage height diversity.

The values are effective ones: wood counts as leaf, and clumping is not corrected.
"""

from collections.abc import Iterator

import numpy as np

from silvadb.analytics.arrays import Array
from silvadb.analytics.metrics.declaration import Metric, MetricSet
from silvadb.analytics.metrics.distribution import ratio
from silvadb.analytics.metrics.layers import foliage_profile
from silvadb.analytics.metrics.sample import Sample
from silvadb.analytics.metrics.settings import Settings

PROFILE_TOP_M = 60


def _bottoms_m(settings: Settings) -> range:
    """The profile's layers are multiples of their thickness, from the first above the ground."""
    return range(settings.profile_layer_m, PROFILE_TOP_M, settings.profile_layer_m)


def declare(settings: Settings) -> Iterator[Metric]:
    floor, k = f"{settings.canopy_height_m:g} m", f"{settings.extinction:g}"
    yield Metric("lai", "m2/m2", f"Leaf area index: ln(returns / returns up to {floor}) / {k}")
    yield Metric(
        "fhd",
        "1",
        f"Foliage height diversity: Shannon entropy of leaf area in 1 m layers above {floor}",
    )
    for low in _bottoms_m(settings):
        high = low + settings.profile_layer_m
        yield Metric(
            f"lad_{low}_{high}",
            "m2/m3",
            f"Leaf area density: ln(returns up to {high} m / returns up to {low} m) / {k}, a metre",
        )


def compute(sample: Sample) -> dict[str, Array]:
    z, settings = sample.points.heights, sample.settings
    layers, foliage = foliage_profile(z, settings.canopy_height_mm)
    values = {
        "lai": np.log(ratio(z.count, z.count_up_to(settings.canopy_height_mm)))
        / settings.extinction,
        "fhd": layers.entropy(foliage),
    }
    for low in _bottoms_m(settings):
        high = low + settings.profile_layer_m
        depth = np.log(ratio(z.count_up_to(high * 1000), z.count_up_to(low * 1000)))
        values[f"lad_{low}_{high}"] = depth / (settings.extinction * settings.profile_layer_m)
    return values


SET = MetricSet(
    "leaf_area",
    declare,
    compute,
    notes={"lai": "leaf area is NULL where no return passed through the foliage"},
    needs_low_returns=True,
    minds_edge=False,
)
