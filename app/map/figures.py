"""What the page says of a survey, a stand and a polygon."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from silvadb.report.words import in_order, title_of, typeset
from silvadb.schema.database import Database, Row
from silvadb.schema.errors import DataError

COLUMNS = "target, unit, area_ha, mean, se, lower, upper, total, estimator, note"
EXTENT = """
    SELECT ARRAY[ST_XMin(box), ST_YMin(box), ST_XMax(box), ST_YMax(box)]
    FROM (SELECT ST_Extent(outline) AS box FROM silva_bi.outlines
          WHERE survey = $1::text AND stand_id IS NULL) ground WHERE box IS NOT NULL"""
STAND_AT = """
    SELECT stand_id, ARRAY[ST_XMin(outline), ST_YMin(outline), ST_XMax(outline), ST_YMax(outline)] AS box
    FROM silva_bi.outlines, LATERAL (SELECT ST_Point($2::float8, $3::float8) AS place) given
    WHERE survey = $1::text AND stand_id IS NOT NULL AND outline && ST_Expand(place, $4::float8)
      AND ST_DWithin(ST_SetSRID(outline, 0), place, $4)
    ORDER BY ST_Distance(ST_SetSRID(outline, 0), place), ST_Area(outline), stand_id LIMIT 1"""
OUTLINE = """
    SELECT ST_AsGeoJSON(ST_CollectionHomogenize(ST_Collect(ST_Simplify(outline, 0.1, true))), 2, 0)::json
    FROM silva_bi.outlines WHERE survey = $1::text AND stand_id = $2::text"""
STOCK = """
    SELECT species, dbh_from_cm, dbh_to_cm, stems_ha, not_told_from, note FROM silva_bi.stock
    WHERE survey = $1::text AND stand_id = $2::text AND stems_ha > 0"""
STALE = "The inputs have changed since these figures were computed: run `silva refresh`"


def survey_names(db: Database) -> list[str]:
    if not db.value("SELECT to_regclass('silva_bi.outlines')"):
        raise DataError(
            "the database is of a release without the map", "Run `silva db migrate` as a superuser."
        )
    return [row["survey"] for row in db.rows("SELECT survey FROM silva_bi.surveys ORDER BY 1")]


def of_survey(db: Database, survey: str) -> dict[str, Any]:
    query = """SELECT srid, area_ha, points_m2, acquired_on::text FROM silva_bi.surveys
               WHERE survey = $1::text"""
    found = db.rows(query, survey)
    if not found:
        raise DataError(f"there is no survey named {survey!r} that this login may see")
    query = f"""SELECT {COLUMNS}, stale FROM silva_bi.totals
                WHERE survey = $1::text AND group_by = 'all'"""
    return {**found[0], "extent": db.value(EXTENT, survey), "whole": _table(db.rows(query, survey))}


def stand_means(db: Database, survey: str, target: str) -> list[tuple[str, float | None]]:
    query = """SELECT stand_id, mean FROM silva_bi.estimates
               WHERE survey = $1::text AND target = $2::text ORDER BY stand_id"""
    return [(row["stand_id"], row["mean"]) for row in db.rows(query, survey, target)]


def stand_at(db: Database, survey: str, x: float, y: float, within_m: float) -> dict[str, Any]:
    """The smallest stand there, or else the nearest, with the box of its part there."""
    found = db.rows(STAND_AT, survey, x, y, within_m)
    return {**of_stand(db, survey, found[0]["stand_id"]), **found[0]} if found else {}


def of_stand(db: Database, survey: str, stand: str) -> dict[str, Any]:
    query = f"""SELECT {COLUMNS}, stale FROM silva_bi.estimates
                WHERE survey = $1::text AND stand_id = $2::text"""
    estimates = db.rows(query, survey, stand)
    if not estimates:
        raise DataError(f"survey {survey} has no stand {stand!r}")
    stock = db.rows(STOCK, survey, stand)
    notes = {note for row in stock if (note := row.pop("note"))}
    if any(row["not_told_from"] for row in stock):
        query = "SELECT max(note) FROM silva_bi.stock_accuracy WHERE survey = $1::text"
        notes |= {*filter(None, (db.value(query, survey) or "").split("; "))}
    return {
        **_table(estimates),
        "stand_id": stand,
        "outline": db.value(OUTLINE, survey, stand),
        "stock": stock,
        "stock_notes": sorted(notes),
    }


def of_polygon(db: Database, survey: str, wkt: str) -> dict[str, Any]:
    query = f"""SELECT {COLUMNS}, EXISTS (SELECT FROM silva.current_runs
                    WHERE survey = $1 AND product = 'map' AND stale) AS stale
                FROM silva.estimate($1::text, $2::text::geometry)"""
    return _table(db.rows(query, survey, wkt))


def _table(estimates: Sequence[Row]) -> dict[str, Any]:
    """Each note stands once, with the targets that it is about unless it is about all."""
    by_target = {row["target"]: row for row in estimates}
    rows = [
        {**by_target[target], "title": title_of(target), "unit": typeset(unit or "")}
        for target in in_order(by_target)
        for unit in [by_target[target]["unit"]]
    ]
    about: dict[str, list[str]] = {}
    for row in rows:
        for note in [STALE] * row["stale"] + (row["note"] or "").split("; "):
            about.setdefault(note, []).append(row["title"])
    return {
        "area_ha": max((row["area_ha"] or 0 for row in rows), default=None),
        "estimates": rows,
        "notes": [
            {"text": note, "about": titles if len(titles) < len(rows) else []}
            for note, titles in about.items()
            if note
        ],
    }
