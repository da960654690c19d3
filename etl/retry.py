"""Does work again after its connection was lost, as when the server restarts."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from itertools import count
from typing import TypeVar

import psycopg

from silvadb.schema.database import Gravity
from silvadb.schema.errors import ConnectionLostError, DataError
from silvadb.schema.wire import WireDatabase, explained, is_lost

Result = TypeVar("Result")
# Work that itself brings the server down must not do so all night.
RETRIES = 3
WAIT_S = "60"
RESUME = "What was finished is kept. Run the same command again to do the rest."


def reconnect_s() -> int:
    """How long to wait for a server to come back."""
    given = os.environ.get("SILVA_RECONNECT_S") or WAIT_S
    if not given.isdecimal():
        raise DataError(f"SILVA_RECONNECT_S is {given!r}", "Give whole seconds, or 0 for no retry.")
    return int(given)


def retried(db: WireDatabase, work: Callable[[], Result]) -> Result:
    """`work` must be safe to repeat. A caller's own transaction cannot be, and is not retried."""
    wait_s = reconnect_s()
    retries = RETRIES if wait_s and not db.in_transaction else 0
    for tried in count():
        try:
            return work()
        except (psycopg.Error, ConnectionLostError) as error:
            if isinstance(error, psycopg.Error) and not is_lost(error):
                raise
            said = explained(error)[0] if isinstance(error, psycopg.Error) else str(error)
        cause = "the connection to the server was lost: " + said.partition("\n")[0]
        if tried == retries:
            break
        db.warn(f"{cause}. Trying again ({tried + 1} of {retries})", Gravity.PASSING)
        if not _is_back(db, time.monotonic() + wait_s):
            break
    raise DataError(cause, RESUME)


def _is_back(db: WireDatabase, deadline: float) -> bool:
    while time.monotonic() < deadline:
        time.sleep(0.5)
        try:
            if not db.answers():
                db.connect()
            return True
        except psycopg.OperationalError:
            continue
    return False
