"""Takes a run from its plan, through its tiles, to being the current result.

Each step is a function of a database, so it runs alike under CALL, over several connections and on
another machine. Views show published runs only, and so a result appears whole or not at all.
"""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from silvadb.analytics.grid import Box
from silvadb.schema.database import Database
from silvadb.schema.surveys import Survey
from silvadb.sql.runs.products import find_product
from silvadb.sql.runs.renewal import EDGES, digest, edges, merged, narrowed
from silvadb.sql.runs.runs import (
    PLANNED,
    Renewal,
    Renewed,
    Result,
    Run,
    current_run,
    input_run,
    published_run,
)


@dataclass(frozen=True)
class Draft:
    """A run that is planned and not yet published. With `old`, it holds only what has changed."""

    run: Run
    renewal: Renewal | None = None
    old: Run | None = None
    old_state: str | None = None

    @property
    def when_published(self) -> Run:
        if self.old is None:
            return self.run
        summary = self.old.summary | self.run.summary
        return replace(self.run, run_id=self.old.run_id, draft_id=self.run.run_id, summary=summary)


def ensure(
    db: Database, survey: Survey, product: str, label: str, parameters: dict[str, Any]
) -> Run:
    """The current result if it has these parameters and is not stale, or else one that is renewed
    in the caller's transaction."""
    run = current_run(db, survey, product, label)
    if run and not run.stale and run.parameters == json.loads(json.dumps(parameters)):
        return run
    draft = plan(db, Result(survey, product, label, parameters), whole=False)
    work_pending(db, draft.run)
    return publish(db, draft)


def plan(db: Database, result: Result, whole: bool) -> Draft:
    """Unless it is to be `whole`, it keeps what still holds of the current result."""
    run_id = db.value(
        "SELECT silva._begin_run($1::int, $2::text, $3::text, $4::text::jsonb)",
        result.survey.survey_id,
        result.product,
        result.label,
        json.dumps(result.parameters),
    )
    run, product = input_run(db, run_id), find_product(result.product)
    renewal = product.plan(db, run)
    if renewal:
        version = db.value("SELECT silva.version()")
        run = replace(run, basis=digest(version, run.parameters, renewal.basis))
    draft = Draft(run, renewal)
    if renewal and not whole and (old := published_run(db, run.survey, run.product, run.label)):
        state = _state(db, old)
        if renewed := narrowed(db, run, old, renewal):
            draft = Draft(replace(run, renewed=renewed), renewal, old, state)
    tiles = draft.run.renewed.tiles if draft.run.renewed else product.tiles(db, run)
    db.rows(
        f"CALL silva._plan_run($1::bigint, $2::bigint, {EDGES}, $7::text, $8::float8)",
        run_id,
        draft.old and draft.old.run_id,
        *edges(tiles),
        run.basis,
        _side(tiles),
    )
    return draft


def resumed(db: Database, draft: Draft) -> Draft:
    """An abandoned run with the very same plan takes the draft's place, with its finished tiles."""
    twin = db.value("SELECT silva._abandoned_twin($1::bigint)", draft.run.run_id)
    if twin is None:
        return draft
    discard(db, draft.run)
    return replace(draft, run=replace(draft.run, run_id=twin))


def discard(db: Database, run: Run) -> None:
    db.rows("DELETE FROM silva.runs WHERE run_id = $1::bigint", run.run_id)


def work(db: Database, run_id: int, tile: int) -> None:
    """Does nothing for a tile that is done, so a task may safely run twice."""
    # A crash then loses the last tiles whole, and they are pending again. `publish` waits for all.
    db.rows("SELECT set_config('synchronous_commit', 'off', true)")
    _work(db, input_run(db, run_id), tile)


def work_pending(db: Database, run: Run) -> None:
    pending = "SELECT tile FROM silva.pending_tiles WHERE run_id = $1::bigint ORDER BY tile"
    for row in db.rows(pending, run.run_id):
        _work(db, run, row["tile"])


def publish(db: Database, draft: Draft, together: Collection[str] = ()) -> Run:
    """`together` are the subjects that it was planned on as drafts, and that are now published."""
    run, old = draft.run, draft.old
    # Two runs of one result take turns.
    db.rows("SELECT silva._hold($1::text)", run.subject)
    if old and _state(db, old) != draft.old_state:
        discard(db, run)
        return ensure(db, run.survey, run.product, run.label, run.parameters)
    input_run(db, run.run_id)
    reads_whole = draft.renewal is not None and draft.renewal.watched is not None
    query = "CALL silva._settle_inputs($1::bigint, $2::text[], $3::boolean)"
    db.rows(query, run.run_id, list(together), reads_whole)
    planned = run.summary.pop(PLANNED, None)
    if old and run.renewed and draft.renewal:
        if _changes_nothing(db, run, old, run.renewed):
            db.rows("CALL silva._keep_run($1::bigint, $2::bigint)", old.run_id, run.run_id)
            return input_run(db, old.run_id)
        run = merged(db, run, old, run.renewed, draft.renewal.cell_m)
    find_product(run.product).finish(db, replace(run, summary=run.summary | {PLANNED: planned}))
    db.rows("CALL silva._publish_run($1::bigint)", run.run_id)
    return input_run(db, run.run_id)


def _changes_nothing(db: Database, run: Run, old: Run, renewed: Renewed) -> bool:
    summary = json.loads(json.dumps(run.summary))
    if renewed.tiles or old.summary | summary != old.summary:
        return False
    return db.value("SELECT silva._same_places($1::bigint, $2::bigint)", old.run_id, run.run_id)


def _state(db: Database, run: Run) -> str | None:
    """Differs once another has renewed the run."""
    query = """SELECT concat(extract(epoch FROM finished_at), inputs) FROM silva.runs
               WHERE run_id = $1::bigint"""
    return db.value(query, run.run_id)


def _side(tiles: Sequence[Box]) -> float | None:
    side_m = tiles[0].ymax - tiles[0].ymin if tiles else math.inf
    return round(side_m, 3) if side_m < math.inf else None


def _work(db: Database, run: Run, tile: int) -> None:
    found = db.row(
        """DELETE FROM silva.pending_tiles WHERE run_id = $1::bigint AND tile = $2::int
           RETURNING west, south, east, north""",
        run.run_id,
        tile,
    )
    if found:
        find_product(run.product).work(db, run, Box(*found.values()))
