"""Metrics of any polygon."""

from __future__ import annotations

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import nullable
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.metrics.edge import RIM_M
from silvadb.analytics.metrics.regions import Polygons
from silvadb.analytics.metrics.registry import Measured, Request
from silvadb.schema.database import Database
from silvadb.schema.surveys import Survey, find_survey
from silvadb.sql.metrics.requests import parsed_request, weight_of
from silvadb.sql.points.areas import footprint, resolve_area
from silvadb.sql.points.reading import read_cloud

INSTEAD = "a smaller area, or CALL silva.build_metrics(survey) for a grid"


def metrics(
    db: Database, name: str, geometry: str | None, request_json: str
) -> list[tuple[str, float | None]]:
    """The body of silva.metrics."""
    survey, request = find_survey(db, name), parsed_request(request_json)
    area = resolve_area(db, survey, geometry)
    covered = covered_part(db, survey, geometry).area_m2 if request.minds_edge else area.area_m2
    measured = measure_area(db, survey, area, covered, request)
    for note in measured.notes:
        db.notice(note)
    return list(zip(measured.names, nullable(measured.values[0]), strict=True))


def covered_part(db: Database, survey: Survey, geometry: str | None) -> Area:
    """The part of a geometry argument where the survey has data."""
    query = "SELECT ST_AsBinary(part) AS wkb FROM silva._covered_parts($1::int, $2::geometry) part"
    rows = db.rows(query, survey.survey_id, geometry)
    return Area.joined(Area.from_wkb(row["wkb"]) for row in rows)


def cloud_around(db: Database, survey: Survey, area: Area, request: Request) -> Cloud:
    where = area.box.grown(request.margin_m) if request.margin_m and not area.is_empty else area
    return read_cloud(db, survey, where, request.columns, INSTEAD, weight=weight_of(request))


def measure_area(
    db: Database, survey: Survey, area: Area, covered_m2: float, request: Request
) -> Measured:
    cloud = cloud_around(db, survey, area, request)
    surveyed = None
    if request.minds_edge and len(cloud):
        surveyed = footprint(db, survey, area.box.grown(request.margin_m + RIM_M))
    covered = np.array([covered_m2], np.float64)
    return request.measure(cloud, Polygons([area]), surveyed, covered, db.check_interrupts)
