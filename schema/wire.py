"""The database interface over a psycopg connection."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from uuid import uuid4

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.pq import TransactionStatus
from psycopg.rows import dict_row

from silvadb.schema.database import Database, Gravity, Row
from silvadb.schema.errors import DataError

log = logging.getLogger("silvadb")

# Our queries name PostGIS and pgPointCloud objects without their schemas. Without keepalives, a session
# that the network has cut off would keep its locks for hours.
SESSION = """
    SELECT pg_backend_pid() AS pid, jsonb_strip_nulls(jsonb_build_object(
        'search_path', CASE WHEN NOT array_agg(nspname) <@ current_schemas(false) THEN concat_ws(', ',
            nullif(nullif(current_setting('search_path'), ''), '""'),
            string_agg(DISTINCT quote_ident(nspname), ', ')) END,
        'tcp_keepalives_idle', CASE WHEN inet_client_addr() IS NOT NULL THEN 60 END,
        'tcp_keepalives_interval', CASE WHEN inet_client_addr() IS NOT NULL THEN 10 END)) AS settings,
        ARRAY(SELECT name
              FROM unnest(ARRAY['idle_session_timeout', 'idle_in_transaction_session_timeout']) name
              WHERE current_setting(name, true) <> '0') AS timeouts
    FROM pg_catalog.pg_extension JOIN pg_catalog.pg_namespace ON pg_namespace.oid = extnamespace
    WHERE extname ~ '^(postgis|pointcloud)'"""
TCP = {"keepalives_idle": 60, "keepalives_interval": 10}
_pooled: dict[str, bool] = {}


class WireDatabase(Database):
    """Each statement commits alone, unless it runs inside `with db.transaction()`.

    Notices, the server's too, go to the logger `silvadb`.
    """

    def __init__(self, dsn: str) -> None:
        self.dsn = dsn
        self.open_companions: list[WireDatabase] = []
        self.connect()

    def connect(self) -> None:
        """Starts a new session."""
        given = conninfo_to_dict(self.dsn)
        defaults: dict[str, Any] = {name: value for name, value in TCP.items() if name not in given}
        self.connection = psycopg.connect(
            self.dsn,
            autocommit=True,
            client_encoding="UTF8",
            fallback_application_name="silvadb",
            **defaults,
        )
        self.connection.add_notice_handler(self._relay)
        found = self.rows(SESSION)[0]
        # A pooler greets its clients with process ids of its own making.
        self._is_direct = found["pid"] == self.connection.info.backend_pid
        if not self._is_direct:
            self.connection.prepare_threshold = None
        self._timeouts = found["timeouts"] if found["timeouts"] and not self._is_pooled() else []
        if found["settings"] and not self._is_pooled():
            query = "SELECT set_config(key, value, false) FROM jsonb_each_text($1::text::jsonb)"
            self.rows(query, json.dumps(found["settings"]))
        if self._timeouts:
            self.answers()

    def __enter__(self) -> WireDatabase:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.close_companions()
        self.connection.close()

    def companions(self, count: int) -> list[WireDatabase]:
        """More connections to the same database. They are kept, since a new backend starts cold."""
        self.open_companions = [each for each in self.open_companions if each.answers()]
        while len(self.open_companions) < count:
            self.open_companions.append(WireDatabase(self.dsn))
        return self.open_companions[:count]

    def close_companions(self) -> None:
        while self.open_companions:
            self.open_companions.pop().close()

    def answers(self) -> bool:
        """If so, the session may from now on be idle for as long as its client computes."""
        try:
            self._await_sent()
            self.rows("SELECT set_config(unnest($1::text[]), '0', false)", self._timeouts)
        except psycopg.Error as error:
            if is_lost(error):
                self.close()
        return not self.connection.closed

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """For a connection that lies idle between uses, when the server's timeouts may end it."""
        if not self.in_transaction and not self.answers():
            self.connect()
            self.notice("the session had ended; this is a new one, without its settings")
        try:
            yield
        finally:
            for each in [self, *self.open_companions] if self._timeouts else ():
                with suppress(psycopg.Error):
                    each.rows("; ".join(f"RESET {name}" for name in self._timeouts))

    @property
    def in_transaction(self) -> bool:
        status = self.connection.info.transaction_status
        return status in (TransactionStatus.INTRANS, TransactionStatus.INERROR)

    def require_session(self) -> None:
        """For work whose locks or settings outlive a transaction."""
        if self._is_pooled():
            raise DataError(
                "this needs a session of its own, and a pooler is sharing it out by transaction",
                "Nothing was changed. Connect to PostgreSQL itself, or to a pool with pool_mode = "
                "session. Queries and a plain CALL work through this one.",
            )

    def require_primary(self) -> None:
        """With a session of its own."""
        self.require_session()
        if self.value("SELECT pg_is_in_recovery()"):
            raise DataError(
                "this server is a standby", "Connect to the primary, or promote this one."
            )

    def _is_pooled(self) -> bool:
        """Two clients that take turns unevenly keep a backend each only if the sessions are theirs."""
        if not self._is_direct and self.dsn not in _pooled:
            with psycopg.connect(self.dsn, autocommit=True, prepare_threshold=None) as other:
                both = self.connection, other
                seen = {
                    (turn, both[turn].execute("SELECT pg_backend_pid()").fetchall()[0][0])
                    for turn in (0, 0, 1, 0, 1, 1) * 3
                }
            _pooled[self.dsn] = not len(seen) == len({pid for _, pid in seen}) == 2
        return not self._is_direct and _pooled[self.dsn]

    def transaction(self) -> Any:
        return self.connection.transaction()

    def rows(self, query: str, *parameters: Any) -> list[Row]:
        with psycopg.RawCursor(self.connection, row_factory=dict_row) as cursor:
            # Binary results halve the cost of reading patches, but not every type has them.
            cursor.execute(query, parameters or None, binary="::bytea AS" in query)
            return [] if cursor.description is None else cursor.fetchall()

    @contextmanager
    def meanwhile(self, statement: str) -> Iterator[None]:
        """Nothing inside may use this connection. There is no thread, so the process may fork."""
        self.send(statement)
        try:
            yield
        finally:
            self._await_sent()

    def send(self, statement: str) -> None:
        """Has the server run a statement whose outcome does not matter. `answers` waits for it."""
        self.connection.pgconn.send_query(statement.encode())

    def _await_sent(self) -> None:
        while self.connection.pgconn.get_result() is not None:
            pass

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Every query inside sees the results as they stood at the first one."""
        with self.transaction():
            self.rows("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            self.rows("SET LOCAL jit = off")
            self.rows("SET LOCAL cursor_tuple_fraction = 1")
            yield

    def stream(self, query: str, *parameters: Any, size: int) -> Iterator[list[tuple[Any, ...]]]:
        """The rows of a query, so many at a time. It needs a transaction, and ends with it."""
        name = f"stream_{uuid4().hex}"
        self.rows(f"DECLARE {name} NO SCROLL CURSOR FOR {query}", *parameters)
        while rows := self.connection.execute(f"FETCH {size} FROM {name}", binary=True).fetchall():
            yield rows
        self.rows(f"CLOSE {name}")

    def column_types(self, cursor: psycopg.Cursor[Any]) -> list[tuple[str, str]]:
        """The name of each column of a result, and of its type."""
        columns = cursor.description or []
        query = "SELECT oid, typname FROM pg_type WHERE oid = ANY ($1::oid[])"
        known = self.rows(query, [column.type_code for column in columns])
        names = {row["oid"]: row["typname"] for row in known}
        return [(column.name, names[column.type_code]) for column in columns]

    def notice(self, message: str) -> None:
        log.info(message)

    def warn(self, message: str, gravity: Gravity = Gravity.USUAL) -> None:
        log.warning(message, extra={"gravity": gravity})

    def _relay(self, diagnostic: psycopg.errors.Diagnostic) -> None:
        if diagnostic.sqlstate == psycopg.errors.LockNotAvailable.sqlstate:
            return  # VACUUM or ANALYZE has skipped a busy table, as it was asked to
        text = " ".join(filter(None, [diagnostic.message_primary, diagnostic.message_hint]))
        if diagnostic.severity_nonlocalized == "WARNING":
            stated = (each for each in Gravity if each.value == diagnostic.sqlstate)
            self.warn(text, next(stated, Gravity.USUAL))
        else:
            self.notice(text)


def is_lost(error: psycopg.Error) -> bool:
    """Whether it tells of a connection that has ended, or that could not be made."""
    if error.sqlstate is None:
        return isinstance(error, psycopg.OperationalError)
    return error.diag.severity_nonlocalized in ("FATAL", "PANIC")


def explained(error: psycopg.Error) -> tuple[str, str]:
    """A server's error as its message and its hint, without the context of the call."""
    message = (error.diag.message_primary or str(error)).removeprefix("silvadb: ")
    return message, " ".join(filter(None, [error.diag.message_detail, error.diag.message_hint]))
