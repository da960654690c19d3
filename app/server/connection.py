"""Opens the database: the server in SILVA_DSN, or else the embedded one, started on demand."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import psycopg
from psycopg import pq

from silvadb.etl.retry import reconnect_s
from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase
from silvadb.server.release import fingerprint
from silvadb.server.routines import installed, refuse_newer


def external_dsn() -> str | None:
    return os.environ.get("SILVA_DSN") or None


@contextmanager
def first_start() -> Iterator[None]:
    """If the embedded server has yet to be made, another process makes it meanwhile."""
    from silvadb.server.cluster import Cluster, default_home

    if external_dsn() or os.path.lexists(Cluster(default_home()).data.parent):
        yield
        return
    with subprocess.Popen([sys.executable, "-I", "-m", "silvadb", "db", "up"]) as starting:
        yield
    if starting.returncode:
        raise DataError("the embedded server could not be made", "See the lines above.")


def reach_server(dsn: str | None = None) -> WireDatabase:
    """A connection, whatever state the database is in."""
    source = "the dsn" if dsn else "SILVA_DSN"
    dsn = dsn or external_dsn()
    if dsn is None:
        from silvadb.server.cluster import Cluster, default_home

        cluster = Cluster(default_home())
        cluster.start()
        dsn = cluster.dsn()
    try:
        return _once_ready(dsn)
    except psycopg.ProgrammingError:
        # libpq's own message would quote the string, and with it any password.
        raise DataError(
            f"{source} is not a connection string",
            "Write it as postgresql://USER@HOST:PORT/DATABASE.",
        ) from None
    except psycopg.OperationalError as error:
        raise DataError(
            f"cannot connect to PostgreSQL: {' '.join(str(error).split())}",
            f"Check {source} and that the server is up. Without it, the embedded server is used.",
        ) from None


def _once_ready(dsn: str) -> WireDatabase:
    """Waits for a server that is starting, or recovering from a crash."""
    deadline = time.monotonic() + reconnect_s()
    while True:
        try:
            return WireDatabase(dsn)
        except psycopg.OperationalError:
            if time.monotonic() > deadline or pq.PGconn.ping(dsn.encode()) != pq.Ping.REJECT:
                # It may have become ready since.
                return WireDatabase(dsn)
        time.sleep(0.5)


def open_database(dsn: str | None = None) -> WireDatabase:
    """A connection to a database of this release. Only the embedded one is migrated unasked."""
    embedded = not (dsn or external_dsn())
    db = reach_server(dsn)
    # A reader may not ask for the release, and sees only views that every release keeps.
    if db.value("SELECT NOT has_schema_privilege(to_regnamespace('silva')::oid, 'usage')"):
        return db
    record = installed(db)
    if record and record["fingerprint"] == fingerprint():
        return db
    db.close()
    refuse_newer(record)
    if not embedded:
        held = f"holds another release of silvadb ({record['version']})" if record else ""
        raise DataError(
            f"the database {held or 'has no silvadb in it'}",
            "Run `silva db migrate` as a superuser"
            + (", or install the database's release on this machine." if record else "."),
        )
    from silvadb.server.migrate import migrate

    migrate(db.dsn, only_if_outdated=True)
    return WireDatabase(db.dsn)
