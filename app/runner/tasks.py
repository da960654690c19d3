"""What a Dask worker runs: one tile or one file, on a connection of its own.

Dask logs a failed task with its arguments and its traceback. So a task never raises: it replies.
"""

from __future__ import annotations

import hashlib
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from silvadb import __version__
from silvadb.analytics.errors import InputError
from silvadb.etl.retry import RESUME
from silvadb.schema.database import Gravity
from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase, explained, is_lost
from silvadb.server.release import fingerprint, part_files


@cache
def release() -> str:
    """Differs whenever the code that computes or loads does."""
    digest = hashlib.sha256(fingerprint().encode())
    for path in part_files("etl").values():
        digest.update(path.read_bytes())
    return f"{__version__}+{digest.hexdigest()[:12]}"


def other_release(worker: str, theirs: str, ours: str) -> DataError:
    return DataError(
        f"{worker} has silvadb {theirs}, and this machine has {ours}",
        "Install the same release on the scheduler and every worker, and restart them.",
    )


class Login:
    """A connection string that never prints. It is no dataclass, which Dask would take apart."""

    def __init__(self, dsn: str) -> None:
        self.dsn, self.release = dsn, release()

    def __repr__(self) -> str:
        return "<login>"

    def hidden(self, text: str) -> str:
        given = conninfo_to_dict(self.dsn)
        for secret in filter(None, [self.dsn, given.get("password"), given.get("sslpassword")]):
            text = text.replace(str(secret), "***")
        return text


@dataclass
class Reply:
    value: Any = None
    notes: list[tuple[Gravity | None, str]] = field(default_factory=list)
    """The gravity of each that is a warning, and its text."""
    mistake: tuple[str, str] | None = None
    """The user's, as a message and a hint."""
    fault: tuple[str, str] | None = None
    """The cluster's, the server's or ours."""
    is_lost: bool = False
    """Whether the fault is a connection that ended."""


class _NotingDatabase(WireDatabase):
    """Keeps its notices for the user, who does not see a worker's log."""

    def __init__(self, dsn: str, reply: Reply) -> None:
        self._notes = reply.notes
        super().__init__(dsn)

    def notice(self, message: str) -> None:
        self._notes.append((None, message))

    def warn(self, message: str, gravity: Gravity = Gravity.USUAL) -> None:
        self._notes.append((gravity, message))


def perform(login: Login, work: Callable[..., Any], *arguments: Any) -> Reply:
    """Calls `work` with a database and the arguments."""
    reply = Reply()
    if release() != login.release:
        refusal = other_release("a worker", release(), login.release)
        return Reply(fault=(str(refusal), refusal.hint))
    try:
        db = _NotingDatabase(login.dsn, reply)
    except psycopg.Error as error:
        message = f"a worker cannot connect to PostgreSQL: {' '.join(str(error).split())}"
        hint = "SILVA_DSN must name a server that every worker can reach and log in to."
        return Reply(fault=(login.hidden(message), hint))
    try:
        with db:
            # After waiting for a tile or a block, a task must see what its holder committed.
            db.rows("SET default_transaction_isolation = 'read committed'")
            reply.value = work(db, *arguments)
    except (InputError, DataError) as error:
        reply.mistake = str(error), error.hint
    except psycopg.errors.InvalidParameterValue as error:
        reply.mistake = explained(error)
    except MemoryError:
        reply.fault = "a worker ran out of memory", "Use a smaller tile_m."
    except psycopg.Error as error:
        reply.fault = login.hidden(f"the database stopped a worker: {explained(error)[0]}"), RESUME
        reply.is_lost = is_lost(error)
    except Exception:
        hint = "This is a fault in silvadb. Please report it with the lines above."
        reply.fault = login.hidden(traceback.format_exc().strip()), hint
    return reply


def work_tile(db: WireDatabase, run_id: int, tile: int) -> None:
    from silvadb.sql.runs.engine import work

    with db.transaction():
        work(db, run_id, tile)
