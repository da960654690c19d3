"""Takes a run from its plan, through its tiles, to being the current result.

Each step is a function of a database, so it runs alike under CALL, over several connections and on
another machine. Views show finished runs only, and so a result appears whole or not at all.
"""

from __future__ import annotations

import json
from typing import Any

from silvadb.analytics.grid import Box
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey, find_survey
from silvadb.sql.runs.products import find_product
from silvadb.sql.runs.runs import Run, current_run, find_runs, stale_results

SAME_RESULT = "survey_id = $1::int AND product = $2::text AND label = $3::text"
# The client that shares out a run's tiles holds its lock. Without that, the run was abandoned.
ABANDONED = """CASE WHEN finished_at IS NULL
               THEN pg_try_advisory_xact_lock(silva._run_lock(run_id)) ELSE false END"""


def call(db: Database, product: str, name: str, label: str | None, parameters: str) -> None:
    """The body of every survey-wide procedure. It only plans, if the client has asked for that."""
    survey = find_survey(db, name)
    planned = db.value("SELECT current_setting('silva.planned_run', true)")
    if not planned:
        compute(db, survey, product, label or "", json.loads(parameters))
        return
    # Runs that this one starts, or that the same statement started before it, complete here.
    db.rows("SELECT set_config('silva.planned_run', '', true)")
    if planned.isdigit():
        _complete(db, _run(db, int(planned)))
        db.rows("SELECT pg_advisory_unlock(silva._run_lock($1::bigint))", int(planned))
    key = survey, product, label or "", json.loads(parameters)
    run = _interrupted(db, *key) or _plan(db, *key)
    db.rows(
        """SELECT pg_advisory_lock(silva._run_lock($1::bigint)),
                  set_config('silva.planned_run', $1::text, true)""",
        run.run_id,
    )


def compute(
    db: Database, survey: Survey, product: str, label: str, parameters: dict[str, Any]
) -> Run:
    """A whole run in the caller's transaction. It replaces the result of the same label."""
    run = _plan(db, survey, product, label, parameters)
    _complete(db, run)
    return _run(db, run.run_id)


def ensure(
    db: Database, survey: Survey, product: str, label: str, parameters: dict[str, Any]
) -> Run:
    """The current result if it has these parameters and is not stale, or else a new one."""
    run = current_run(db, survey, product, label)
    if run and not run.stale and run.parameters == json.loads(json.dumps(parameters)):
        return run
    return compute(db, survey, product, label, parameters)


def work(db: Database, run_id: int, tile: int) -> None:
    """Does nothing for a tile that is done, so a task may safely run twice."""
    # A crash then loses the last tiles whole, and they are pending again. `finish` waits for all.
    db.rows("SELECT set_config('synchronous_commit', 'off', true)")
    _work(db, _run(db, run_id), tile)


def finish(db: Database, run_id: int) -> None:
    _complete(db, _run(db, run_id))


def refresh(db: Database, name: str | None) -> None:
    for product, survey, label, parameters in stale_results(db, name):
        compute(db, find_survey(db, survey), product, label, json.loads(parameters))


def _plan(db: Database, survey: Survey, product: str, label: str, parameters: object) -> Run:
    run_id = db.value(
        """INSERT INTO silva.runs (survey_id, product, label, parameters, summary, inputs, version)
           VALUES ($1::int, $2::text, $3::text, $4::text::jsonb, '{}', '{}', silva.version())
           RETURNING run_id""",
        survey.survey_id,
        product,
        label,
        json.dumps(parameters),
    )
    run = _run(db, run_id)
    run.depends_on(db, survey.subject)
    tiles = find_product(product).plan(db, run)
    edges = {
        name: ("float8", [tile.bounds[side] for tile in tiles])
        for side, name in enumerate(("west", "south", "east", "north"))
    }
    numbers = {"run_id": ("bigint", run_id), "tile": ("int", list(range(len(tiles))))}
    db.insert("silva.pending_tiles", numbers | edges)
    return run


def _interrupted(
    db: Database, survey: Survey, product: str, label: str, parameters: object
) -> Run | None:
    condition = f"""CASE WHEN {SAME_RESULT} AND parameters = $4::text::jsonb
                    AND version = silva.version() THEN {ABANDONED} END"""
    runs = find_runs(db, condition, survey.survey_id, product, label, json.dumps(parameters))
    return next((run for run in runs if not run.stale), None)


def _work(db: Database, run: Run, tile: int) -> None:
    edges = db.row(
        """DELETE FROM silva.pending_tiles WHERE run_id = $1::bigint AND tile = $2::int
           RETURNING west, south, east, north""",
        run.run_id,
        tile,
    )
    if edges:
        find_product(run.product).work(db, run, Box(*edges.values()))


def _complete(db: Database, run: Run) -> None:
    pending = "SELECT tile FROM silva.pending_tiles WHERE run_id = $1::bigint ORDER BY tile"
    for row in db.rows(pending, run.run_id):
        _work(db, run, row["tile"])
    find_product(run.product).finish(db, run)
    # Writing the revision first makes two runs of one result take turns.
    db.rows("SELECT silva._touch($1::text)", run.subject)
    db.rows(
        f"""DELETE FROM silva.runs WHERE CASE WHEN {SAME_RESULT} AND run_id <> $4::bigint
            THEN finished_at IS NOT NULL OR {ABANDONED} END""",
        run.survey.survey_id,
        run.product,
        run.label,
        run.run_id,
    )
    query = "UPDATE silva.runs SET finished_at = clock_timestamp() WHERE run_id = $1::bigint"
    db.rows(query, run.run_id)


def _run(db: Database, run_id: int) -> Run:
    for run in find_runs(db, "run_id = $1::bigint", run_id):
        return run
    raise DataError(f"run {run_id} was replaced, or its survey dropped", "Start it again.")
