"""Runs the job of a CALL: at once, or round by round for a client that shares out the tiles.

Such a client sets silva.planned_run to `wanted`. After the CALL, and after each silva._resume, that
setting tells it the runs whose tiles are pending, or else how the job ended. The paused job lives in
the session, so one that is cut off leaves only unpublished runs, which the next job takes up.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import asdict
from typing import Any

from silvadb.schema.database import Database, Gravity
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import find_survey
from silvadb.sql.runs.job import Job, Round, Rounds, Step
from silvadb.sql.runs.runs import STAGED, Result

_paused: list[tuple[Job, Rounds]] = []
_held: set[tuple[int, str]] = set()
_asked: ContextVar[list[Result] | None] = ContextVar("asked", default=None)


def call(db: Database, product: str, name: str, label: str | None, parameters: str) -> None:
    """The body of every survey-wide procedure. It computes its result whole."""
    result = Result(find_survey(db, name), product, label or "", json.loads(parameters))
    if (asked := _asked.get()) is not None:
        asked.append(result)
        return

    def alone(job: Job) -> Rounds:
        job.take_turn(result.survey, shared=True)
        job.stage(Step(result, product.replace("_", " ")), whole=True)
        yield from job.work()
        job.publish()

    start(db, alone)


def result_of(db: Database, procedure: str, *parameters: Any) -> Result:
    """What a CALL would compute, with the defaults that its procedure gives."""
    asked: list[Result] = []
    token = _asked.set(asked)
    try:
        db.rows(procedure, *parameters)
    finally:
        _asked.reset(token)
    return asked[0]


def start(db: Database, steps: Callable[[Job], Rounds]) -> Job | None:
    """Gives the job if no client shares it out, and so it is complete."""
    job, state = Job(db), db.value("SELECT current_setting('silva.planned_run', true)")
    if not state:
        _complete(job, steps(job))
        return job
    # Jobs that this one starts, or that the same statement started before it, complete here.
    _tell(db, "")
    if state == "wanted":
        leave(db)
    else:
        job.refusals += [DataError(*refusal) for refusal in json.loads(state).get("refusals", ())]
    while _paused:
        _complete(*_paused.pop())
    _paused.append((job, steps(job)))
    resume(db)
    return None


def resume(db: Database) -> None:
    if not _paused:
        raise DataError("this session has no job to go on with", "Run the CALL again.")
    job, rounds = _paused.pop()
    if (waiting := _next_round(job, rounds)) is None:
        refusals = [(str(refusal), refusal.hint) for refusal in job.refusals]
        _tell(db, json.dumps({"results": len(job.published), "refusals": refusals}))
        return
    _paused.append((job, rounds))
    for key, mode in set(job.locks) - _held:
        db.rows(f"SELECT pg_advisory_lock{mode}($1::bigint)", key)
        _held.add((key, mode))
    _tell(db, json.dumps(asdict(waiting)))


def leave(db: Database) -> None:
    """Gives up any paused job, and the locks of the last."""
    _paused.clear()
    while _held:
        key, mode = _held.pop()
        db.rows(f"SELECT pg_advisory_unlock{mode}($1::bigint)", key)


def _complete(job: Job, rounds: Rounds) -> None:
    while _next_round(job, rounds):
        pass
    for refusal in job.refusals:
        job.db.warn(f"{refusal}. {refusal.hint}", Gravity.MAJOR)


def _next_round(job: Job, rounds: Rounds) -> Round | None:
    token = STAGED.set(job.staged)
    try:
        return next(rounds, None)
    finally:
        STAGED.reset(token)


def _tell(db: Database, state: str) -> None:
    db.rows("SELECT set_config('silva.planned_run', $1::text, true)", state)
