"""The bodies of the functions that compare one method with field data."""

from __future__ import annotations

import json
from functools import partial
from typing import Any

from silvadb.analytics.studies.settings import varied
from silvadb.schema.database import Database
from silvadb.schema.surveys import find_survey
from silvadb.sql.studies.mapped_trees import match_rows
from silvadb.sql.studies.scorer import (
    ALL,
    Place,
    Scorer,
    build_scorer,
    observations,
    surveyed_places,
)
from silvadb.sql.studies.study import require_few_settings


def scores(db: Database, *arguments: Any) -> list[tuple[str | None, str | None, str]]:
    """Each subset's scores, and then each plot's own."""
    scorer, places, observed = _observed(db, *arguments)
    rows: list[tuple[str | None, str | None, str]] = [
        (subset, None, json.dumps(own)) for subset, own in scorer.scores(places, observed).items()
    ]
    for place, seen in zip(places, observed, strict=True):
        if place.place_id is not None:
            rows.append(("plot", place.place_id, json.dumps(scorer.scores([place], [seen])[ALL])))
    return rows


def matches(db: Database, *arguments: Any) -> list[tuple[str | None, str]]:
    _, places, observed = _observed(db, *arguments)
    return [
        (place.place_id, json.dumps(row))
        for place, seen in zip(places, observed, strict=True)
        for row in match_rows(place, seen)
    ]


def vary(db: Database, methods: str | None, values: str | None) -> str:
    given = json.loads(methods or "null"), json.loads(values or "null")
    return json.dumps(varied(*given, partial(require_few_settings, db)))


def _observed(
    db: Database, name: str, campaign: str | None, method: str | None, against: str
) -> tuple[Scorer, list[Place], list[Any]]:
    survey, scorer = find_survey(db, name), build_scorer(json.loads(against))
    methods = [scorer.method(json.loads(method or "null"))]
    places = surveyed_places(db, scorer, survey, campaign or name)
    return scorer, places, observations(db, scorer, survey, places, methods)[0]
