"""A run: one computation of one stored result, with what it was computed from."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from silvadb.analytics.grid import Box
from silvadb.schema.database import Database, Gravity
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey

# Facts under this key of a summary are for the tiles and `finish`, and go when the run is published.
PLANNED = "planned"


@dataclass(frozen=True)
class Result:
    """What can be asked for. A survey has one result of each product and label."""

    survey: Survey
    product: str
    label: str
    parameters: dict[str, Any]

    @property
    def subject(self) -> str:
        """The name in `silva.revisions` of each run that computes it."""
        return subject_of(self.survey, self.product, self.label)


@dataclass(frozen=True)
class Renewed:
    """The tiles that a run computed again, and the ground of the plots and stands that changed."""

    tiles: Sequence[Box]
    moved: Sequence[Box]


@dataclass(frozen=True)
class Run(Result):
    run_id: int
    summary: dict[str, Any]
    stale: bool
    basis: str | None = None
    draft_id: int | None = None
    """While a job renews it: the run that holds its new rows until they are published."""
    renewed: Renewed | None = None
    """None if all of it is new."""

    @property
    def planned(self) -> dict[str, Any]:
        return self.summary[PLANNED]

    def as_input(self) -> dict[str, Any]:
        """As JSON, for the tiles of a run that reads this one while it may still be a draft."""
        tiles = [tile.bounds for tile in self.renewed.tiles] if self.renewed else []
        is_finite = all(map(math.isfinite, chain(*tiles)))
        return {"run": self.run_id, "draft": self.draft_id, "tiles": tiles if is_finite else []}

    @staticmethod
    def from_input(db: Database, noted: Mapping[str, Any]) -> Run:
        renewed = Renewed([Box(*edges) for edges in noted["tiles"]], [])
        return replace(input_run(db, noted["run"]), draft_id=noted["draft"], renewed=renewed)

    def depends_on(self, db: Database, subject: str) -> None:
        """Makes the run stale when the subject changes. Call it before reading the subject."""
        db.rows("CALL silva._depend($1::bigint, $2::text)", self.run_id, subject)

    def reads_rows_of(self, db: Database, other: Run) -> None:
        self.depends_on(db, other.subject)
        self.lags_behind(db, other)

    def lags_behind(self, db: Database, other: Run) -> None:
        """It has caught up with the points and the field data only as far as the other has."""
        query = "CALL silva._lag_behind($1::bigint, $2::bigint)"
        db.rows(query, self.run_id, input_run(db, other.draft_id or other.run_id).run_id)

    def note_places(
        self, db: Database, campaign: str | None, kind: str, column: str | None = None
    ) -> None:
        """The plots or the stands whose outlines it reads, with one column of the stands.

        A renewal then computes those that are due in silva.run_places, and keeps the others.
        """
        query = "CALL silva._note_places($1::bigint, $2::text, $3::text, $4::text)"
        db.rows(query, self.run_id, campaign, kind, column)

    def warn(self, db: Database, message: str, gravity: Gravity = Gravity.USUAL) -> None:
        """From `finish`: a doubt about the whole result, which is kept with it to be told again."""
        db.warn(message, gravity)
        self.note(
            db,
            warnings=[*self.summary.get("warnings", ()), message],
            gravity={**self.summary.get("gravity", {}), message: gravity.name},
        )

    def note(self, db: Database, **facts: Any) -> None:
        """Keeps facts in the run's summary: from `plan` for the tiles, or from `finish`."""
        self.summary.update(facts)
        query = (
            "UPDATE silva.runs SET summary = summary || $2::text::jsonb WHERE run_id = $1::bigint"
        )
        db.rows(query, self.run_id, json.dumps(facts, allow_nan=False))


@dataclass(frozen=True)
class Renewal:
    """When the rows of an earlier run with the same parameters still hold."""

    basis: object = None
    """As JSON, all that they rest on beside the points and the places. If it differs, none holds."""
    buffer_m: float = 0
    """How far from a row a point or the survey's outline can change it."""
    cell_m: float | None = None
    """A tile may be cut down to whole cells of this size. None if its tiles are lists of places."""
    follows_places: bool = False
    """Whether the tiles under a changed plot or stand must be computed again."""
    places_buffer_m: float = 0
    """And those how far around it."""
    watched: Sequence[Box] | None = None
    """For a result that is kept whole or not at all: where it reads points."""


class Product:
    """A kind of stored result. A product without tiles does all its work in `finish`."""

    tables: Mapping[str, str] = {}
    """Where a renewal replaces rows, and what a row is of: see silva._merge_rows."""
    is_shown = True
    """False if no view shows it, so that it need not wait for the other results of its job."""

    def plan(self, db: Database, run: Run) -> Renewal | None:
        """Checks the parameters, and names the inputs beyond the run's survey.

        With None, a stale result is always computed again whole.
        """

    def tiles(self, db: Database, run: Run) -> list[Box]:
        return []

    def work(self, db: Database, run: Run, tile: Box) -> None:
        """Writes what the tile owns. Tiles may run at once, in any order and on any machine."""

    def finish(self, db: Database, run: Run) -> None:
        """Runs after every tile, in the transaction that makes the result current.

        In a renewal, the run by then has the rows that were kept as well as the new.
        """


STAGED: ContextVar[Mapping[str, Run]] = ContextVar("staged")
"""By subject, the results that the running job has yet to publish, as they will then be."""


def subject_of(survey: Survey, product: str, label: str) -> str:
    return f"run:{survey.survey_id}:{product}:{label}"


def find_runs(db: Database, condition: str, *parameters: Any) -> list[Run]:
    return _runs(db, "run_id IN (SELECT run_id FROM silva._stale_runs())", condition, parameters)


def _runs(db: Database, stale: str, condition: str, parameters: Sequence[Any]) -> list[Run]:
    rows = db.rows(
        f"""SELECT run_id, survey_id, name, srid, product, label, parameters::text, summary::text,
                   basis, {stale} AS stale
            FROM silva.runs JOIN silva.surveys USING (survey_id)
            WHERE {condition} ORDER BY run_id""",
        *parameters,
    )
    return [
        Run(
            survey=Survey(row["survey_id"], row["name"], row["srid"]),
            product=row["product"],
            label=row["label"],
            parameters=json.loads(row["parameters"]),
            run_id=row["run_id"],
            summary=json.loads(row["summary"]),
            stale=row["stale"],
            basis=row["basis"],
        )
        for row in rows
    ]


def input_run(db: Database, run_id: int) -> Run:
    """A run that another's plan has noted, published or not. It is not asked whether it is stale."""
    for run in _runs(db, "false", "run_id = $1::bigint", [run_id]):
        return run
    raise DataError(
        f"run {run_id} was replaced while in use, or its survey dropped", "Start it again."
    )


def published_run(db: Database, survey: Survey, product: str, label: str = "") -> Run | None:
    condition = """survey_id = $1::int AND product = $2::text AND label = $3::text
                   AND finished_at IS NOT NULL"""
    return next(iter(find_runs(db, condition, survey.survey_id, product, label)), None)


def current_run(db: Database, survey: Survey, product: str, label: str = "") -> Run | None:
    """A job builds on its own results before anyone else sees them."""
    staged = STAGED.get({}).get(subject_of(survey, product, label))
    return staged or published_run(db, survey, product, label)
