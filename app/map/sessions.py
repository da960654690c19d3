"""The map's connections, and the rights that they have."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, LifoQueue

from psycopg.conninfo import make_conninfo
from psycopg.errors import DuplicateObject, UniqueViolation

from silvadb.schema.wire import WireDatabase
from silvadb.server.connection import external_dsn, open_database

READER, CONTRIBUTOR = "silva_reader", "silva_contributor"
LOGIN = "silva_map"
# Without a password, only the embedded server's private socket admits it.
MAKE_LOGIN = f"""CREATE ROLE {LOGIN} LOGIN NOINHERIT IN ROLE {CONTRIBUTOR};
                 ALTER ROLE {LOGIN} SET default_transaction_read_only = on"""
BEGIN = """SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; SET LOCAL jit = off;
           SET LOCAL statement_timeout = '2min'"""
# A login that is not in the role, such as a client, stays as it is.
STEP_DOWN = (
    "SELECT set_config('role', $1::text, true) WHERE pg_has_role(session_user, $1, 'member')"
)


def map_dsn() -> str:
    """That of SILVA_DSN, or else of the map's own login on the embedded server."""
    with open_database() as db:
        return db.dsn if external_dsn() else own_login(db)


def own_login(db: WireDatabase) -> str:
    if not db.value("SELECT to_regrole($1::text)", LOGIN):
        with suppress(DuplicateObject, UniqueViolation):
            db.rows(MAKE_LOGIN)
    return make_conninfo(db.dsn, user=LOGIN)


class Sessions:
    """Connections are kept by role, so that a drawn area gets one that has loaded Python."""

    def __init__(self, dsn: str) -> None:
        self._dsn = make_conninfo(dsn, application_name="silva serve")
        self._idle: dict[str, LifoQueue[WireDatabase]] = {
            role: LifoQueue() for role in (READER, CONTRIBUTOR)
        }

    @contextmanager
    def reading(self, role: str = READER) -> Iterator[WireDatabase]:
        """One read-only snapshot, with at most the rights of that role."""
        try:
            db = self._idle[role].get_nowait()
        except Empty:
            db = WireDatabase(self._dsn)
        try:
            with db.in_use(), db.transaction():
                db.rows(BEGIN)
                db.rows(STEP_DOWN, role)
                yield db
        finally:
            self._idle[role].put(db)

    def close(self) -> None:
        for idle in self._idle.values():
            while not idle.empty():
                idle.get().close()
