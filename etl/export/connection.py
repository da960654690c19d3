"""How another program reaches the database, as a file that others may read can hold it."""

from __future__ import annotations

from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase

PUBLIC = ("service", "host", "hostaddr", "port", "dbname", "user", "sslmode", "sslrootcert")


def public_settings(db: WireDatabase, connection: str | None) -> dict[str, str]:
    """Those of the given string, or of this session. Never a password."""
    info = db.connection.info
    own: dict[str, Any] = {
        "host": info.host,
        "port": info.port,
        "dbname": info.dbname,
        "user": info.user,
    }
    try:
        given = conninfo_to_dict(connection) if connection else conninfo_to_dict(db.dsn, **own)
    except psycopg.ProgrammingError:
        # libpq's own message would quote the string.
        raise DataError(
            "--connection is not a connection string",
            "Write it as postgresql://USER@HOST:PORT/DATABASE, or service=NAME.",
        ) from None
    if connection and (left := sorted(given.keys() - PUBLIC)):
        db.notice(f"left out of the file: {', '.join(left)}")
    return {key: str(given[key]) for key in PUBLIC if key in given}
