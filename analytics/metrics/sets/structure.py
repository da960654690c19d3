"""Predictors of stem number, basal area and biomass that height percentiles lack.

Stem number is basal area over the size of a tree, and the size shows in the grain of the canopy:
how many tops, how rough, how low the foliage hangs. Every metric here is a mean or a rate, so it
holds for an area of any shape. A height is 0 where there is no canopy, so that a model reads a
clearing as short forest and not as unknown.
"""

from collections.abc import Iterator

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints, millimetres
from silvadb.analytics.metrics.declaration import INTENSITY_LEVEL, Metric, MetricSet, Trait
from silvadb.analytics.metrics.distribution import Distribution, ratio
from silvadb.analytics.metrics.sample import Sample
from silvadb.analytics.metrics.settings import Settings
from silvadb.analytics.metrics.summits import summits
from silvadb.analytics.trees.neighbours import any_higher, nearest_higher

CANOPY_MM = 2000
# About the height at which a tree reaches the least diameter that field crews measure.
TOP_M = 7
WINDOWS_M = (2, 3, 4)
LEVELS_M = (5, 10, 15, 20, 25)
LAYERS_M = ((0.5, 2), (2, 5), (5, 10), (10, 15), (15, 20), (20, 200))
PERCENTS = (10, 25, 50, 75, 90)
LEAST_OPEN_SHARE = 0.2
# Added to the returns that got through, as a share of all, so that a closed canopy stays finite.
LEAST_THROUGH_SHARE = 0.02


def declare(_: Settings) -> Iterator[Metric]:
    for window in WINDOWS_M:
        name = f"tops{window}"
        tops = f"the points above {TOP_M} m that are the highest in a circle {window} m across"
        yield Metric(f"{name}_ha", "1/ha", f"Number of {tops}")
        yield Metric(
            f"{name}_hidden_ha",
            "1/ha",
            f"{name}_ha with those under taller trees: each counts 1 / the share of the canopy "
            f"surface that is lower than it, and at most {1 / LEAST_OPEN_SHARE:g}",
        )
        yield Metric(f"{name}_small_ha", "1/(m ha)", f"Sum of 1 / height of {tops}")
        yield Metric(f"{name}_height_ha", "m/ha", f"Sum of the heights of {tops}")
        yield Metric(f"{name}_squares_ha", "m2/ha", f"Sum of the squared heights of {tops}")
        yield Metric(f"{name}_mean", "m", f"Mean height of {tops}; 0 without any")
        yield Metric(f"{name}_sd", "m", f"Standard deviation of the height of {tops}; 0 under two")
    chm = "the canopy height model (the highest point of each 1 m cell)"
    yield Metric("roof_mean", "m", f"Mean height of {chm}")
    yield Metric("roof_squares", "m2", f"Mean squared height of {chm}")
    yield Metric("roof_sd", "m", f"Standard deviation of {chm}")
    yield Metric("roof_step", "m", f"Mean difference between neighbouring cells of {chm}")
    yield Metric("roof_depth", "m", f"Mean depth of the returns above 2 m under {chm}")
    yield Metric(
        "roof_crowns_ha",
        "1/ha",
        f"Square crowns 1 m + 15% of height wide that fill {chm} over 5 m",
    )
    for level in LEVELS_M:
        yield Metric(f"roof_above{level}", "%", f"Share of {chm} above {level} m")
    high = "the returns above 2 m"
    yield Metric("foliage_mean", "m", f"Mean height of {high}; 0 without any")
    yield Metric("foliage_sd", "m", f"Standard deviation of the height of {high}; 0 under two")
    for percent in PERCENTS:
        yield Metric(f"foliage_q{percent}", "m", f"Percentile {percent} of {high}; 0 without any")
    for low, top in LAYERS_M:
        yield Metric(
            f"caught_under{top:g}",
            "1",
            f"Optical depth from {low:g} to {top:g} m: ln(returns up to {top:g} m / returns up to "
            f"{low:g} m), with {LEAST_THROUGH_SHARE:.0%} of all returns added to both",
        )
    for power, unit in ((1, "1/m"), (2, "1/m2")):
        yield Metric(
            f"caught_low{power}",
            unit,
            f"Optical depth above 5 m, each part divided by its height to the power {power}",
        )
    first = "the first returns above 2 m"
    yield Metric("foliage_first", "%", "First returns that are above 2 m", Trait.RETURNS)
    yield Metric("foliage_last", "%", "Last returns that are above 2 m", Trait.RETURNS)
    yield Metric("foliage_last_mean", "m", "Mean height of the last returns", Trait.RETURNS)
    yield Metric("foliage_single", "%", f"Single returns among {first}", Trait.RETURNS)
    yield Metric(
        "foliage_intensity",
        "intensity",
        f"Mean intensity of {first}",
        Trait.RETURNS | INTENSITY_LEVEL,
    )
    yield Metric(
        "foliage_intensity_cv",
        "1",
        f"Standard deviation over the mean of the intensity of {first}",
        Trait.RETURNS | Trait.INTENSITY,
    )


def compute(sample: Sample) -> dict[str, Array]:
    values, chm = _chm(sample)
    return {**values, **_tops(sample, chm), **_foliage(sample), **_returns(sample)}


def _chm(sample: Sample) -> tuple[dict[str, Floats], Distribution]:
    regions = len(sample.regions)
    pillars = sample.pillars(summits(sample.unfiltered, 1.0, CANOPY_MM), 1.0)
    top_mm = np.maximum(pillars.points.height_mm, 0)
    chm = Distribution.of(pillars.region, top_mm, regions, 1000)
    height_m = chm.values / 1000
    steps, pairs = np.zeros((2, regions))
    for beside in (pillars.neighbours(0, 1), pillars.neighbours(1, 0)):
        steps += np.bincount(
            pillars.region, np.abs(top_mm - top_mm[beside]) * (beside >= 0), regions
        )
        pairs += np.bincount(pillars.region, beside >= 0, regions)
    foliage, depth = (
        np.bincount(pillars.region, pillars.points[name], regions) for name in ("count", "depth_mm")
    )
    crowns = (height_m > 5) * 10_000 / (1 + 0.15 * height_m) ** 2
    values = {
        "roof_mean": chm.mean,
        "roof_squares": ratio(chm.total(height_m**2), chm.count),
        "roof_sd": chm.sd,
        "roof_step": ratio(steps, pairs) / 1000,
        "roof_depth": depth / np.maximum(foliage, 1) / 1000,
        "roof_crowns_ha": ratio(chm.total(crowns), chm.count),
    }
    for level in LEVELS_M:
        values[f"roof_above{level}"] = 100 * ratio(chm.count_above(level * 1000), chm.count)
    return values, chm


def _tops(sample: Sample, chm: Distribution) -> dict[str, Floats]:
    cloud, hectares = sample.cloud, sample.inland_m2 / 10_000
    height = millimetres(cloud.height)
    tall = np.flatnonzero(height > TOP_M * 1000)
    x, y, height = millimetres(cloud.x[tall]), millimetres(cloud.y[tall]), height[tall]
    # Ties go by the low bits of the place, which differ between a window's centre and all in it.
    rank = height << 22 | (x & 2047) << 11 | (y & 2047)
    values: dict[str, Floats] = {}
    for window, found in zip(WINDOWS_M, _highest_in_circles(x, y, rank), strict=True):
        east, north, top = np.unique(np.stack([x[found], y[found], height[found]]), axis=1) / 1000
        inland = sample.inland(east, north)
        index, region = sample.regions.members(east[inland], north[inland])
        tops = Distribution.of(region, millimetres(top[inland][index]), len(hectares), 1000)
        height_m = tops.values / 1000
        lower = np.searchsorted(chm.group << 32 | chm.values, tops.group << 32 | tops.values)
        open_share = (lower - chm.starts[tops.group]) / np.maximum(chm.count, 1)[tops.group]
        sums: dict[str, Array] = {
            "ha": tops.count,
            "hidden_ha": tops.total(1 / np.maximum(open_share, LEAST_OPEN_SHARE)),
            "small_ha": tops.total(1 / height_m),
            "height_ha": tops.total(height_m),
            "squares_ha": tops.total(height_m**2),
        }
        values |= {f"tops{window}_{name}": total / hectares for name, total in sums.items()}
        values[f"tops{window}_mean"] = np.nan_to_num(tops.mean)
        values[f"tops{window}_sd"] = np.nan_to_num(tops.sd)
    return values


def _highest_in_circles(x: Ints, y: Ints, rank: Ints) -> list[Ints]:
    """The points that are, for each of the windows."""
    narrowest, widest = WINDOWS_M[0] * 500, WINDOWS_M[-1] * 500
    is_top = any_higher(x, y, rank, np.full(len(x), narrowest)) < 0
    tops = np.flatnonzero(is_top)
    higher = nearest_higher(x, y, rank, np.where(is_top, widest, -1))[tops]
    apart = (x[higher] - x[tops]) ** 2 + (y[higher] - y[tops]) ** 2
    return [tops[(higher < 0) | (apart > (window * 500) ** 2)] for window in WINDOWS_M]


def _foliage(sample: Sample) -> dict[str, Floats]:
    every = sample.unfiltered.heights
    high = every.where(every.values > CANOPY_MM)
    values = {"foliage_mean": np.nan_to_num(high.mean), "foliage_sd": np.nan_to_num(high.sd)}
    for percent, height_m in zip(PERCENTS, high.percentiles(PERCENTS), strict=True):
        values[f"foliage_q{percent}"] = np.nan_to_num(height_m)
    spare = LEAST_THROUGH_SHARE * every.count
    for low, top in LAYERS_M:
        entered, left = (every.count_up_to(round(m * 1000)) + spare for m in (top, low))
        values[f"caught_under{top:g}"] = np.log(ratio(entered, left))
    reached = np.arange(1, len(every.values) + 1) - every.starts[every.group] + spare[every.group]
    height_m = np.maximum(every.values, 5000) / 1000
    depth = (every.values > 5000) / reached / height_m
    return {
        **values,
        "caught_low1": every.total(depth),
        "caught_low2": every.total(depth / height_m),
    }


def _returns(sample: Sample) -> dict[str, Floats]:
    every = sample.unfiltered
    first = every.first_returns
    last = every.heights.where(sample.cloud.is_last[every.index])
    high = first.where(first.height_mm > CANOPY_MM)
    intensity = high.intensities
    return {
        "foliage_first": 100 * ratio(high.count, first.count),
        "foliage_last": 100 * ratio(last.count_above(CANOPY_MM), last.count),
        "foliage_last_mean": last.mean,
        "foliage_single": 100 * ratio(high.total(high["number_of_returns"] == 1), high.count),
        "foliage_intensity": intensity.mean,
        "foliage_intensity_cv": ratio(intensity.sd, intensity.mean),
    }


SET = MetricSet(
    "structure",
    declare,
    compute,
    lambda _: ("intensity", "return_number", "number_of_returns"),
    lambda _: max(WINDOWS_M) / 2,
    is_filtered=False,
)
