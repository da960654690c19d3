"""The metrics of many polygons at once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.metrics.distribution import ratio
from silvadb.analytics.metrics.regions import Labelled
from silvadb.analytics.metrics.registry import Measured, Request
from silvadb.schema.database import Database
from silvadb.schema.surveys import Survey
from silvadb.sql.metrics.of_area import cloud_around, covered_part, measure_area
from silvadb.sql.metrics.stored import MetricTable
from silvadb.sql.points.areas import resolve_area

BATCH_POINTS, BATCH_POLYGONS = 100_000, 100
Place = tuple[Area, float]
"""A polygon, and its area that the survey covers."""


def measure_polygons(
    db: Database, survey: Survey, geometries: Sequence[str], request: Request
) -> MetricTable:
    """Each is given as `geom::text`. Nothing is stored."""
    coverage = np.empty(len(geometries))

    def places() -> Iterator[Place]:
        for i, geometry in enumerate(geometries):
            area = resolve_area(db, survey, geometry)
            covered_m2 = covered_part(db, survey, geometry).area_m2
            coverage[i] = ratio(covered_m2, area.area_m2)
            yield area, covered_m2

    if request.margin_m or request.minds_edge:
        parts = [measure_area(db, survey, *place, request) for place in places()]
    else:
        parts = [_together(batch, request) for batch in _batches(db, survey, places(), request)]
    for note in dict.fromkeys(note for part in parts for note in part.notes):
        db.notice(note)
    return MetricTable(
        request.metrics,
        np.concatenate([np.empty((0, len(request.metrics))), *(part.values for part in parts)]),
        np.nan_to_num(coverage).round(6),
        np.concatenate([np.empty(0, np.int64), *(part.points for part in parts)]),
    )


def _batches(
    db: Database, survey: Survey, places: Iterable[Place], request: Request
) -> Iterator[list[tuple[Area, float, Cloud]]]:
    batch, points = [], 0
    for area, covered_m2 in places:
        cloud = cloud_around(db, survey, area, request)
        batch.append((area, covered_m2, cloud))
        points += len(cloud)
        if points >= BATCH_POINTS or len(batch) == BATCH_POLYGONS:
            yield batch
            batch, points = [], 0
    if batch:
        yield batch


def _together(batch: Sequence[tuple[Area, float, Cloud]], request: Request) -> Measured:
    """For sets that look at nothing but a polygon's own points. On one plot they are mostly calls."""
    areas, covered_m2, clouds = zip(*batch, strict=True)
    labels = np.repeat(np.arange(len(clouds)), [len(cloud) for cloud in clouds])
    joined = {name: np.concatenate([c.columns[name] for c in clouds]) for name in clouds[0].columns}
    return request.measure(Cloud(joined), Labelled(areas, labels), None, np.array(covered_m2))
