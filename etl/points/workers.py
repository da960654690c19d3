"""Files on several processes. A file that brings its process down fails alone."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any, Protocol

import psycopg

from silvadb.analytics.heap import keep_freed_memory
from silvadb.etl.points.delivery.files import Delivered
from silvadb.etl.points.delivery.identify import hashed
from silvadb.etl.points.options import LoadOptions
from silvadb.etl.points.outcome import Outcome
from silvadb.etl.retry import RESUME
from silvadb.schema.errors import ConnectionLostError, DataError
from silvadb.schema.wire import WireDatabase, explained, is_lost

Work = Callable[[WireDatabase, str, Delivered, LoadOptions, Callable[[float], None]], Outcome]
Prepare = Callable[[WireDatabase, Delivered, LoadOptions], Work]
"""Does the part of a file's work that needs no survey, and gives the rest."""


@dataclass(frozen=True)
class Crash:
    file: Delivered
    cause: str
    hint: str


class Pool(Protocol):
    def run(
        self, files: Sequence[Delivered], jobs: int, progress: Callable[[Delivered, float], None]
    ) -> Iterator[Outcome | Crash]: ...


OpenPool = Callable[[WireDatabase, Work, str, LoadOptions], AbstractContextManager[Pool]]


class Workers:
    """Each has its own connection. They end with the block, or with this process."""

    def __init__(self, db: WireDatabase, work: Work, survey: str, options: LoadOptions) -> None:
        self._job = work, db.dsn, survey, options
        self._processes: dict[Connection, Any] = {}
        self._prepared: dict[Delivered, Connection] = {}

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        for pipe in list(self._processes):
            self._end(pipe)

    def prepare(self, files: Sequence[Delivered], prepare: Prepare) -> None:
        """Each on a new process, which then waits for its file to be run."""
        for file in files:
            self._prepared[file] = self._start()
            with suppress(BrokenPipeError):
                self._prepared[file].send((prepare, file))

    def run(
        self, files: Sequence[Delivered], jobs: int, progress: Callable[[Delivered, float], None]
    ) -> Iterator[Outcome | Crash]:
        waiting = deque(files)
        busy: dict[Any, Delivered] = {}
        while waiting or busy:
            while waiting and len(busy) < jobs:
                taken = {*busy, *self._prepared.values()}
                free = (pipe for pipe in self._processes if pipe not in taken)
                pipe = self._prepared.pop(waiting[0], None) or next(free, None) or self._start()
                busy[pipe] = waiting.popleft()
                with suppress(BrokenPipeError):
                    pipe.send(busy[pipe])
            ready: Any = wait(list(busy))[0]
            try:
                message = ready.recv()
            except (EOFError, ConnectionError):
                cause = f"the process that read it ended with status {self._end(ready)}"
                message = Crash(busy[ready], cause, "The file may be damaged, or memory short.")
            if isinstance(message, DataError):
                raise message
            if isinstance(message, float):
                progress(busy[ready], message)
            else:
                progress(busy.pop(ready), 1.0)
                yield message

    def _start(self) -> Connection:
        # A fork has the libraries and kernels loaded already.
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        ours, theirs = context.Pipe()
        self._processes[ours] = context.Process(target=_serve, args=(theirs, *self._job))
        self._processes[ours].start()
        theirs.close()
        return ours

    def _end(self, pipe: Connection) -> int:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()
        return process.exitcode


def attempt(
    db: WireDatabase,
    work: Work,
    survey: str,
    file: Delivered,
    options: LoadOptions,
    progress: Callable[[float], None] = lambda share: None,
) -> Outcome | Crash:
    """Raises only what would stop every other file too."""
    try:
        with hashed(file) as known:
            return work(db, survey, known, options, progress)
    except DataError as error:
        return Crash(file, str(error), error.hint)
    except (psycopg.OperationalError, psycopg.errors.InsufficientPrivilege):
        raise
    except psycopg.errors.InvalidParameterValue as error:
        return Crash(file, str(error.diag.message_primary), error.diag.message_hint or "")
    except Exception as error:
        if db.connection.closed:
            raise
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__} in {place.name}: {error}"
        return Crash(file, cause, "This is a fault in silvadb. Please report it.")


def _serve(pipe: Connection, work: Work, dsn: str, survey: str, options: LoadOptions) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    keep_freed_memory()
    try:
        with WireDatabase(dsn) as db:
            # After waiting for a block, a load must see what its holder committed.
            db.rows("SET default_transaction_isolation = 'read committed'")
            due = work
            while file := pipe.recv():
                if isinstance(file, tuple):
                    due = file[0](db, file[1], options)
                    continue
                pipe.send(attempt(db, due, survey, file, options, lambda s: pipe.send(float(s))))
                due = work
    except psycopg.Error as error:
        said = " ".join(str(error).split())
        stopped = DataError(f"the database stopped the load: {said}", RESUME)
        pipe.send(ConnectionLostError(explained(error)[0]) if is_lost(error) else stopped)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
