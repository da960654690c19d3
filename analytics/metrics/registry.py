"""The one list of metrics, and the way to compute any of them."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats, Ints, Mask
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.errors import InputError
from silvadb.analytics.methods import require_one_of
from silvadb.analytics.metrics.declaration import Metric, MetricSet, Trait
from silvadb.analytics.metrics.recording import (
    NO_INTENSITIES,
    NO_RETURN_NUMBERS,
    lacks_intensities,
    lacks_return_numbers,
)
from silvadb.analytics.metrics.regions import Regions
from silvadb.analytics.metrics.sample import Sample
from silvadb.analytics.metrics.settings import PointFilter, Settings

# Each is a module of `sets` that defines SET. It is imported when it is first asked for.
SETS = (
    "standard",
    "kim_point",
    "kim_voxel",
    "wu_distribution",
    "weibull",
    "canopy_volume",
    "cover",
    "l_moments",
    "leaf_area",
    "canopy_surface",
    "terrain",
    "trees",
    "zhou_tree",
    "structure",
)

# What some metrics need, the regions that lack it, and what to tell the user.
Lack = tuple[Trait, Mask, str]


def metric_set(name: str) -> MetricSet:
    require_one_of("a set of metrics", name, SETS)
    return importlib.import_module(f"silvadb.analytics.metrics.sets.{name}").SET


@dataclass(frozen=True)
class Measured:
    """`values` has a row for each region and a column for each metric, NaN where there is none.

    `points` counts each region's points before the filter. `notes` say why values are missing.
    """

    metrics: tuple[Metric, ...]
    values: Floats
    points: Ints
    notes: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        return [metric.name for metric in self.metrics]

    def __getitem__(self, name: str) -> Floats:
        return self.values[:, self.names.index(name)]


@dataclass(frozen=True)
class Request:
    """Which metrics, of which points. The set `all` stands for every set."""

    sets: Sequence[str] = ("standard",)
    filter: PointFilter = field(default_factory=PointFilter)
    settings: Settings = field(default_factory=Settings)

    def __post_init__(self) -> None:
        if not self.sets:
            raise InputError("no set of metrics is named", f"Use any of: all, {', '.join(SETS)}.")
        for name in self.sets:
            require_one_of("a set of metrics", name, ("all", *SETS))

    @cached_property
    def chosen(self) -> tuple[MetricSet, ...]:
        """In the registry's order, however they were named."""
        return tuple(metric_set(name) for name in SETS if name in self.sets or "all" in self.sets)

    @cached_property
    def metrics(self) -> tuple[Metric, ...]:
        return tuple(metric for _, metrics in self.declared for metric in metrics)

    @cached_property
    def declared(self) -> tuple[tuple[MetricSet, tuple[Metric, ...]], ...]:
        return tuple((chosen, tuple(chosen.declare(self.settings))) for chosen in self.chosen)

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """What the cloud must hold."""
        wanted = {column for chosen in self.chosen for column in chosen.columns(self.settings)}
        return tuple(sorted(wanted | self.filter.columns | {"x", "y", "height"}))

    @cached_property
    def margin_m(self) -> float:
        """How far beyond the regions the cloud should reach, where the survey does."""
        return max(chosen.margin_m(self.settings) for chosen in self.chosen)

    @property
    def minds_edge(self) -> bool:
        """Whether any set needs to know where the survey has data."""
        return any(chosen.minds_edge for chosen in self.chosen)

    def measure(
        self,
        cloud: Cloud,
        regions: Regions,
        surveyed: Area | None = None,
        covered_m2: Floats | None = None,
        pause: Callable[[], object] = lambda: None,
    ) -> Measured:
        """`surveyed` is where the survey has data, and `covered_m2` each region's area of that.

        Without them the survey has no edge. Points without a height are left out. `pause` is
        called before each set, so that a caller can be cancelled.
        """
        if np.isnan(cloud.height).any():
            cloud = cloud.take(~np.isnan(cloud.height))
        covered_m2 = regions.area_m2 if covered_m2 is None else covered_m2
        sample = Sample(cloud, regions, surveyed, covered_m2, self.filter, self.settings)
        lacks = _lacks(sample, self.columns)
        blocks, notes = [], []
        for chosen, metrics in self.declared:
            pause()
            values, told = _computed(chosen, metrics, sample, lacks)
            blocks.append(values)
            notes += told
        points = sample.unfiltered.count
        return Measured(self.metrics, np.concatenate(blocks).T, points, tuple(dict.fromkeys(notes)))


def _computed(
    chosen: MetricSet, metrics: Sequence[Metric], sample: Sample, lacks: Sequence[Lack]
) -> tuple[Floats, list[str]]:
    """A row for each metric, blank where it has no meaning, and the notes that say why."""
    if chosen.needs_low_returns and sample.filter.drops_low_returns:
        note = f"{chosen.name} is NULL, since the filter drops the returns that passed the foliage"
        return np.full((len(metrics), len(sample.regions)), np.nan), [note]
    computed = chosen.compute(sample)
    values = np.array([computed[metric.name] for metric in metrics], np.float64)
    empty = (sample.points if chosen.is_filtered else sample.unfiltered).count == 0
    notes = [note for name, note in chosen.notes.items() if np.isnan(computed[name][~empty]).any()]
    if not chosen.is_filtered and sample.filter != PointFilter():
        notes.append(f"the set {chosen.name} uses every point, whatever the filter")
    if empty.any():
        values[:, empty] = [[0 if Trait.ZERO_IF_EMPTY in m.traits else np.nan] for m in metrics]
    filtered = (
        Trait.RETURNS if chosen.is_filtered and sample.filter.returns != "all" else Trait.NONE
    )
    for trait, lacking, note in lacks:
        rows = [row for row, metric in enumerate(metrics) if trait in metric.traits | filtered]
        if rows:
            values[np.ix_(np.array(rows), np.flatnonzero(lacking))] = np.nan
            notes.append(note)
    return values, notes


def _lacks(sample: Sample, columns: Sequence[str]) -> list[Lack]:
    """What some regions' points were recorded without."""
    points, lacks = sample.unfiltered, []
    if "return_number" in columns and not sample.cloud.return_number.all():
        lacks.append((Trait.RETURNS, lacks_return_numbers(points), NO_RETURN_NUMBERS))
    if "intensity" in columns and not sample.cloud.intensity.all():
        lacks.append((Trait.INTENSITY, lacks_intensities(points), NO_INTENSITIES))
    return [lack for lack in lacks if lack[1].any()]
