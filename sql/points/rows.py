"""The body of silva.points."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from silvadb.analytics.arrays import nullable
from silvadb.analytics.cloud import Cloud
from silvadb.schema.database import Database
from silvadb.schema.surveys import find_survey
from silvadb.sql.points.areas import resolve_area
from silvadb.sql.points.reading import read_cloud

COLUMNS = (
    "x",
    "y",
    "z",
    "height",
    "intensity",
    "return_number",
    "classification",
    "number_of_returns",
    "gps_time",
    "source_id",
    "scan_angle",
    "withheld",
    "overlap",
)
BATCH_ROWS = 20_000


def points(
    db: Database, name: str, geometry: str | None, all_points: bool | None
) -> Iterator[tuple[Any, ...]]:
    survey = find_survey(db, name)
    area = resolve_area(db, survey, geometry)
    cloud = read_cloud(db, survey, area, COLUMNS, "a smaller area", everything=True, weight=2)
    if not all_points:
        cloud = cloud.take(~cloud.is_noise & (cloud.columns["withheld"] == 0))
    return point_rows(cloud)


def point_rows(cloud: Cloud) -> Iterator[tuple[Any, ...]]:
    for start in range(0, len(cloud), BATCH_ROWS):
        batch = cloud.take(slice(start, start + BATCH_ROWS)).columns
        columns = (nullable(batch[n]) if n == "height" else batch[n].tolist() for n in COLUMNS)
        yield from zip(*columns, strict=True)
