"""A run: one computation of one stored result, with what it was computed from."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from silvadb.analytics.grid import Box
from silvadb.schema.database import Database
from silvadb.schema.surveys import Survey


@dataclass(frozen=True)
class Run:
    run_id: int
    survey: Survey
    product: str
    label: str
    parameters: dict[str, Any]
    summary: dict[str, Any]
    stale: bool

    @property
    def subject(self) -> str:
        """The name in `silva.revisions` of this run, and of each that replaces it."""
        return f"run:{self.survey.survey_id}:{self.product}:{self.label}"

    def depends_on(self, db: Database, subject: str) -> None:
        """Makes the run stale when the subject changes. Call it before reading the subject."""
        db.rows(
            """UPDATE silva.runs SET inputs = jsonb_build_object($2::text, coalesce(
                   (SELECT revision FROM silva.revisions WHERE subject = $2), 0)) || inputs
               WHERE run_id = $1::bigint""",
            self.run_id,
            subject,
        )

    def note(self, db: Database, **facts: Any) -> None:
        """Keeps facts in the run's summary: from `plan` for the tiles, or from `finish`."""
        self.summary.update(facts)
        query = (
            "UPDATE silva.runs SET summary = summary || $2::text::jsonb WHERE run_id = $1::bigint"
        )
        db.rows(query, self.run_id, json.dumps(facts, allow_nan=False))


class Product:
    """A kind of stored result. A product without tiles does all its work in `finish`."""

    def plan(self, db: Database, run: Run) -> list[Box]:
        """Checks the parameters, names the inputs beyond the run's survey, and lists the tiles."""
        return []

    def work(self, db: Database, run: Run, tile: Box) -> None:
        """Writes what the tile owns. Tiles may run at once, in any order and on any machine."""

    def finish(self, db: Database, run: Run) -> None:
        """Runs after every tile, in the transaction that makes the result current."""


def find_runs(db: Database, condition: str, *parameters: Any) -> list[Run]:
    rows = db.rows(
        f"""SELECT run_id, survey_id, name, srid, product, label, parameters::text, summary::text,
                   run_id IN (SELECT run_id FROM silva._stale_runs()) AS stale
            FROM silva.runs JOIN silva.surveys USING (survey_id)
            WHERE {condition} ORDER BY run_id""",
        *parameters,
    )
    return [
        Run(
            row["run_id"],
            Survey(row["survey_id"], row["name"], row["srid"]),
            row["product"],
            row["label"],
            json.loads(row["parameters"]),
            json.loads(row["summary"]),
            row["stale"],
        )
        for row in rows
    ]


def current_run(db: Database, survey: Survey, product: str, label: str = "") -> Run | None:
    condition = """survey_id = $1::int AND product = $2::text AND label = $3::text
                   AND finished_at IS NOT NULL"""
    return next(iter(find_runs(db, condition, survey.survey_id, product, label)), None)


def stale_results(db: Database, survey: str | None) -> Iterator[tuple[str, ...]]:
    """The product, survey, label and parameters of each, once, and after those that it reads.

    The caller recomputes each before it asks for the next.
    """
    query = "SELECT product, survey, label, parameters::text FROM silva._next_stale_runs($1::text)"
    given: set[tuple[str, ...]] = set()
    while waiting := [
        key for row in db.rows(query, survey) if (key := (*row.values(),)) not in given
    ]:
        given.add(waiting[0])
        yield waiting[0]
