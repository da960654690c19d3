"""Shares tiles and files out over a dask.distributed cluster."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, TypeVar
from uuid import uuid4

from silvadb.etl.retry import RESUME
from silvadb.runner import tasks
from silvadb.schema.errors import ConnectionLostError, DataError
from silvadb.schema.wire import WireDatabase

if TYPE_CHECKING:
    from silvadb.etl.points.delivery.files import Delivered
    from silvadb.etl.points.options import LoadOptions
    from silvadb.etl.points.outcome import Outcome
    from silvadb.etl.points.workers import Crash, Pool, Work

Item = TypeVar("Item")
Tile = tuple[int, int]
"""A run, and the tile's number in it."""
CONNECT_S = 10
WAIT_FOR_WORKERS_S = 120
MOST_DEFAULT_JOBS = 32
KILLED = "every worker that took it died"


def open_scheduler(address: str | None) -> AbstractContextManager[Scheduler | None]:
    """Gives None without an address: the work is then done on this machine and the server."""
    return nullcontext() if address is None else _connected(address)


@contextmanager
def _connected(address: str) -> Iterator[Scheduler]:
    if not address.startswith(("tcp://", "tls://")) or "@" in address:
        raise DataError(
            "--scheduler is not the address of a Dask scheduler",
            "Write it as tcp://HOST:PORT or tls://HOST:PORT.",
        )
    try:
        from distributed import Client
    except ImportError:
        raise DataError(
            "--scheduler needs Dask, which is not installed",
            "Install it here and on every worker: pip install 'silvadb[dask]'",
        ) from None
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise DataError(
            f"cannot connect to the Dask scheduler at {address}: {error}",
            "Check the address, and that `dask scheduler` is running there.",
        ) from None
    try:
        scheduler = Scheduler(client)
        scheduler.check_releases()
        yield scheduler
    finally:
        client.close()


@dataclass(frozen=True)
class Scheduler:
    client: Any

    def default_jobs(self) -> int:
        """One for each thread of the cluster, which may have none yet."""
        return min(sum(self.client.nthreads().values()) or MOST_DEFAULT_JOBS, MOST_DEFAULT_JOBS)

    def check_releases(self) -> None:
        """Each task checks again, for the workers that join later."""
        for worker, theirs in self.client.run(tasks.release, on_error="return").items():
            # One that has just died is not at fault.
            if theirs != tasks.release() and not isinstance(theirs, OSError):
                held = theirs if isinstance(theirs, str) else "missing or broken"
                raise tasks.other_release(f"worker {worker}", held, tasks.release())

    def work_tiles(
        self, db: WireDatabase, tiles: Sequence[Tile], jobs: int
    ) -> Generator[Tile, None, None]:
        """Gives each tile when it is committed. After a refusal, its run's others are left."""
        refused: set[int] = set()
        due = (tile for tile in tiles if tile[0] not in refused)
        with closing(self.share(db, due, jobs, lambda tile: (tasks.work_tile, *tile))) as replies:
            for tile, reply in replies:
                if reply is None:
                    raise DataError(
                        f"tile {tile[1]} was given up: {KILLED}",
                        f"Give the workers more memory, or use a smaller tile_m. {RESUME}",
                    )
                if reply.mistake:
                    refused.add(tile[0])
                yield tile

    def loaders(
        self, db: WireDatabase, work: Work, survey: str, options: LoadOptions
    ) -> AbstractContextManager[Pool]:
        return nullcontext(_Loaders(self, db, work, survey, options))

    def share(
        self,
        db: WireDatabase,
        items: Iterable[Item],
        jobs: int,
        task_of: Callable[[Item], tuple[Any, ...]],
    ) -> Generator[tuple[Item, tasks.Reply | None], None, None]:
        """No more than `jobs` tasks are on the cluster at once, and that bounds the connections.

        The reply is None for an item that killed each worker that tried it.
        """
        waiting, login = iter(items), tasks.Login(db.dsn)
        running: dict[str, tuple[Any, Item]] = {}
        ended: SimpleQueue[Any] = SimpleQueue()
        try:
            while True:
                for item in islice(waiting, jobs - len(running)):
                    key = f"silvadb-{uuid4().hex}"
                    task = partial(tasks.perform, login, *task_of(item))
                    running[key] = self.client.submit(task, key=key), item
                    running[key][0].add_done_callback(ended.put)
                if not running:
                    return
                future, item = running.pop(self._next(db, ended).key)
                reply = _reply_of(future, login)
                future.release()
                if reply is not None:
                    _tell(db, reply)
                yield item, reply
        finally:
            for future, _ in running.values():
                future.release()

    def _next(self, db: WireDatabase, ended: SimpleQueue[Any]) -> Any:
        staffed_at, told = time.monotonic(), False
        while True:
            try:
                return ended.get(timeout=2)
            except Empty:
                pass
            try:
                has_workers = self.client.status == "running" and self.client.nthreads()
            except OSError:
                has_workers = False
            if has_workers:
                staffed_at = time.monotonic()
            elif time.monotonic() - staffed_at > WAIT_FOR_WORKERS_S:
                raise DataError(
                    f"the Dask cluster has had no worker for {WAIT_FOR_WORKERS_S} s",
                    f"Start some with `dask worker`. {RESUME}",
                )
            elif not told:
                told = True
                db.notice("waiting for a worker to join the Dask cluster")


def _reply_of(future: Any, login: tasks.Login) -> tasks.Reply | None:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return None
    except Exception as error:
        raise DataError(
            login.hidden(f"the Dask cluster failed: {type(error).__name__}: {error}"),
            f"The scheduler and every worker need this release of silvadb. {RESUME}",
        ) from None


def _tell(db: WireDatabase, reply: tasks.Reply) -> None:
    for gravity, text in reply.notes:
        if gravity:
            db.warn(text, gravity)
        else:
            db.notice(text)
    if reply.fault:
        # A worker that could not connect is not at fault if the server has gone.
        is_lost = reply.is_lost or not db.answers()
        raise (ConnectionLostError if is_lost else DataError)(*reply.fault)


@dataclass(frozen=True)
class _Loaders:
    scheduler: Scheduler
    db: WireDatabase
    work: Work
    survey: str
    options: LoadOptions

    def run(
        self, files: Sequence[Delivered], jobs: int, progress: Callable[[Delivered, float], None]
    ) -> Iterator[Outcome | Crash]:
        from silvadb.etl.points.workers import Crash, attempt

        for file, reply in self.scheduler.share(
            self.db, files, jobs, lambda file: (attempt, self.work, self.survey, file, self.options)
        ):
            progress(file, 1.0)
            if reply is None:
                yield Crash(file, KILLED, "The file may be damaged, or memory short.")
            elif reply.mistake:
                raise DataError(*reply.mistake)
            elif getattr(reply.value, "status", None) == "waiting" and file.is_as_hashed():
                # The worker found it changed or gone, and it is neither.
                yield Crash(
                    file,
                    "a worker has no such file, or another at its path",
                    "Every worker must see the files at the same paths, on a shared file system.",
                )
            else:
                yield reply.value
