"""Keeps a job's row in silva.job_log, from which silva.jobs shows its progress."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

import psycopg

from silvadb.etl.retry import retried
from silvadb.schema.errors import storable
from silvadb.schema.wire import WireDatabase, explained

NOTE_EVERY_S = 1


@dataclass
class Journal:
    job_id: int
    error: str | None = None
    """Of a job that runs to its end, and leaves something undone."""
    _noted_at: float = 0

    def step(
        self, db: WireDatabase, title: str, tiles: int | None = None, runs: Sequence[int] = ()
    ) -> None:
        """The view counts a step's finished tiles itself."""
        query = "CALL silva._note_step($1::bigint, $2::text, NULL, $3::int, $4::bigint[])"
        db.rows(query, self.job_id, title, tiles, list(runs))

    def loading(self, db: WireDatabase, done: int, total: int) -> None:
        if done == total or time.monotonic() - self._noted_at >= NOTE_EVERY_S:
            self._noted_at = time.monotonic()
            query = "CALL silva._note_step($1::bigint, 'loading points', $2::int, $3::int, NULL)"
            db.rows(query, self.job_id, done, total)


@contextmanager
def journal_of(db: WireDatabase, command: str, survey: str | None) -> Iterator[Journal]:
    """It first refuses a connection on which no job could finish."""

    def begin() -> int:
        db.require_primary()
        return db.value("SELECT silva._begin_job($1::text, $2::text)", command, storable(survey))

    journal = Journal(retried(db, begin))
    end = partial(db.rows, "CALL silva._end_job($1::bigint, $2::text)", journal.job_id)
    try:
        yield journal
    except BaseException as error:
        said = str(error) or type(error).__name__, getattr(error, "hint", "")
        said = explained(error) if isinstance(error, psycopg.Error) else said
        with suppress(psycopg.Error):
            end(storable(". ".join(filter(None, said))))
        raise
    retried(db, partial(end, storable(journal.error)))
