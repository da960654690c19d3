"""Runs a survey-wide procedure over several connections, or on a Dask cluster."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any

import psycopg
from psycopg.pq import TransactionStatus

from silvadb.etl.retry import retried
from silvadb.runner.journal import Journal, journal_of
from silvadb.runner.scheduler import Scheduler, Tile
from silvadb.runner.vacuum import vacuum_small_tables
from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase, is_lost
from silvadb.server.cores import usable_cores

Progress = Callable[[int, int], None]
"""Is told the work done, and the work in all."""
Steps = Callable[[str], AbstractContextManager[Progress]]
"""Opens a titled step of a longer job."""
WARMED_SESSIONS = 4
PENDING = """SELECT run_id, tile FROM silva.pending_tiles WHERE run_id = ANY ($1::bigint[])
             ORDER BY array_position($1, run_id), tile"""


def silent(_: str) -> AbstractContextManager[Progress]:
    return nullcontext(lambda done, total: None)


def default_jobs(scheduler: Scheduler | None = None) -> int:
    return scheduler.default_jobs() if scheduler else min(usable_cores(), 16)


def warm_companions(db: WireDatabase, jobs: int) -> None:
    """They start while the job is planned. It may have few tiles, so only some do."""
    # The job itself meets any failure again, and retries or explains it.
    with suppress(psycopg.OperationalError):
        db.require_primary()
        for companion in db.companions(min(jobs, WARMED_SESSIONS) - 1):
            companion.send("CALL silva._warm_for_tiles()")


@dataclass(frozen=True)
class Ending:
    """How many results a job brought up to date, and what it could not do."""

    results: int = 0
    refusals: Sequence[DataError] = ()

    def require_complete(self) -> None:
        if self.refusals:
            first, last = self.refusals[0], self.refusals[-1]
            message = "\n".join(f"{each}. {each.hint}" for each in self.refusals[:-1])
            raise first if first is last else DataError(f"{message}\n{last}", last.hint)


def run_procedure(
    db: WireDatabase,
    call: str,
    *parameters: Any,
    jobs: int | None = None,
    progress: Progress = lambda done, total: None,
    scheduler: Scheduler | None = None,
    step: Steps | None = None,
    survey: str | None = None,
    journal: Journal | None = None,
) -> Ending:
    """The CALL pauses wherever it has tiles. They are then shared out, and each commits alone.

    So a job that is interrupted goes on from its finished tiles when the same CALL is run again,
    as it is at once after a lost connection. With `step`, each round of tiles is a step of its own.
    It is a job of its own in silva.jobs, unless it is part of that of `journal`.
    """
    named = re.search(r'silva"?\."?(\w+)', call)
    command = named[1] if named else "run"
    with nullcontext(journal) if journal else journal_of(db, command, survey) as kept:

        def share(title: str, runs: list[int]) -> None:
            with step(title) if step else nullcontext(progress) as told:
                tiles = [(row["run_id"], row["tile"]) for row in db.rows(PENDING, runs)]
                kept.step(db, title, len(tiles), runs)
                _share(db, tiles, jobs or default_jobs(scheduler), told, scheduler)

        def attempt() -> Ending:
            kept.step(db, "planning")
            return _run(db, call, parameters, share)

        ending = retried(db, attempt)
        if ending.results:
            vacuum_small_tables(db)
        kept.error = "\n".join(f"{each}. {each.hint}" for each in ending.refusals) or None
    return ending


def _run(
    db: WireDatabase, call: str, parameters: Sequence[Any], share: Callable[[str, list[int]], None]
) -> Ending:
    # Until the CALL returns, it may have started a job and taken locks.
    state: dict[str, Any] | None = {}
    try:
        with db.transaction():
            db.rows("SELECT set_config('silva.planned_run', 'wanted', true)")
            db.rows(call, *parameters)
            state = _state(db)
        while state and "runs" in state:
            share(state["title"], state["runs"])
            with db.transaction():
                db.rows("CALL silva._resume()")
                state = _state(db)
    except psycopg.Error as error:
        if state is None and is_lost(error):
            raise DataError(
                "the connection was lost while the statement was being committed",
                "It started no job, and may be unsafe to repeat. See whether it took effect.",
            ) from None
        raise
    finally:
        for each in [db, *db.open_companions] if state is not None else ():
            if each.connection.info.transaction_status == TransactionStatus.IDLE:
                # A session that has ended has given up its locks too.
                with suppress(psycopg.Error):
                    each.rows("CALL silva._rest()")
    if not state:
        return Ending()
    return Ending(state["results"], [DataError(*refusal) for refusal in state["refusals"]])


def _state(db: WireDatabase) -> dict[str, Any] | None:
    """None if the statement started no job."""
    text = db.value("SELECT current_setting('silva.planned_run')")
    return None if text == "wanted" else json.loads(text)


def _share(
    db: WireDatabase, tiles: list[Tile], jobs: int, progress: Progress, scheduler: Scheduler | None
) -> None:
    """A run with a refused tile is left to the job, which meets the refusal itself."""
    if not tiles:
        return
    jobs = min(jobs, len(tiles))
    work = scheduler.work_tiles if scheduler else _work_tiles
    with closing(work(db, tiles, jobs)) as finished:
        progress(0, len(tiles))
        for done, _ in enumerate(finished, 1):
            progress(done, len(tiles))


def _work_tiles(db: WireDatabase, tiles: Sequence[Tile], jobs: int) -> Generator[Tile, None, None]:
    idle: SimpleQueue[WireDatabase] = SimpleQueue()
    refused: set[int] = set()

    def work(tile: Tile) -> Tile:
        worker = idle.get()
        try:
            if tile[0] not in refused:
                worker.rows("CALL silva._run_tile($1::bigint, $2::int)", *tile)
        except psycopg.errors.InvalidParameterValue:
            refused.add(tile[0])
        finally:
            idle.put(worker)
        return tile

    workers = [db, *db.companions(jobs - 1)]
    for worker in workers:
        idle.put(worker)
    with ThreadPoolExecutor(jobs) as pool:
        try:
            for task in as_completed([pool.submit(work, tile) for tile in tiles]):
                yield task.result()
        except BaseException:
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in workers:
                with suppress(psycopg.Error):
                    worker.connection.cancel_safe()
            pool.shutdown()
            db.close_companions()
            raise
