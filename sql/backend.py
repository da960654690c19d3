"""The door between PL/Python and the package: every stored procedure is one `call`."""

from __future__ import annotations

import gc
import importlib
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from silvadb.analytics.errors import InputError
from silvadb.analytics.heap import keep_freed_memory, return_freed_memory
from silvadb.analytics.kernel_cache import skip_compiler_for_cached_kernels
from silvadb.schema.database import Database, Gravity, Row
from silvadb.schema.errors import DataError
from silvadb.sql.interrupts import Interrupts
from silvadb.sql.memory import memory_ceiling
from silvadb.sql.points.limits import limit_of

PARAMETER = re.compile(r"\$(\d+)::([\w.]+(?:\[\])?)")
MAX_PLANS = 200
# Bad data, a read-only transaction, a missing privilege, too little memory, and timeouts.
USERS_OWN = ("22", "25006", "42501", "53200", "55P03", "57")
OUT_OF_MEMORY = (
    "this needs more memory than silva.max_memory_mb allows, or than the server has",
    "Use a smaller area or tile_m, coarser settings, or the survey-wide procedure silva.build_... "
    "If the server has the memory, raise the limit with SET silva.max_memory_mb.",
    "53200",
)


class ServerDatabase(Database):
    def __init__(self, plpy: Any) -> None:
        self._plpy = plpy
        self._plans: dict[str, Any] = {}
        self.interrupts = Interrupts(self.check_interrupts)

    def rows(self, query: str, *parameters: Any) -> list[Row]:
        with self.interrupts.in_server():
            return self._rows(query, parameters)

    def _rows(self, query: str, parameters: tuple[Any, ...]) -> list[Row]:
        if query not in self._plans:
            if len(self._plans) >= MAX_PLANS:
                self._plans.clear()
            types = {int(number): kind for number, kind in reversed(PARAMETER.findall(query))}
            self._plans[query] = self._plpy.prepare(query, [types[n] for n in sorted(types)])
        return list(self._plans[query].execute(list(parameters)))

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """A refusal by a SQL function leaves it as one of ours."""
        inner, outcome = self._plpy.subtransaction(), None
        with self.interrupts.in_server():
            inner.enter()
        try:
            yield
        except BaseException as error:
            outcome = error
            if isinstance(error, self._plpy.SPIError) and error.sqlstate == "22023":
                raise DataError(_message_of(error), error.spidata[2] or "") from None
            raise
        finally:
            with self.interrupts.held_off():
                inner.exit(outcome and type(outcome), outcome, None)

    def notice(self, message: str) -> None:
        with self.interrupts.in_server():
            self._plpy.notice(message)

    def warn(self, message: str, gravity: Gravity = Gravity.USUAL) -> None:
        with self.interrupts.in_server():
            self._plpy.warning(message, sqlstate=gravity.value)


class Backend:
    def __init__(self, plpy: Any) -> None:
        # Imports and result rows make many objects and few cycles, so collecting often is waste.
        gc.set_threshold(100_000)
        gc.disable()
        skip_compiler_for_cached_kernels()
        keep_freed_memory()
        self._db = ServerDatabase(plpy)
        self._spi_error = plpy.SPIError
        # PL/Python starts a message with the name of the exception's class.
        self._refusal = type("silvadb", (plpy.Error,), {"__module__": "builtins"})

    def __call__(self, body: str, *arguments: Any, keeps_memory: bool = False) -> Any:
        """Runs `body`, such as "points.rows.points", with the database and the arguments.

        `keeps_memory` is for a call that another like it follows, or else silva._rest.
        """
        module, _, function = f"silvadb.sql.{body}".rpartition(".")
        try:
            run = getattr(importlib.import_module(module), function)
            if not gc.isenabled():
                gc.freeze()
                gc.enable()
            with memory_ceiling(limit_of(self._db, "memory_mb")), self._db.interrupts.watched():
                return run(self._db, *arguments)
        except (InputError, DataError) as error:
            message, hint, sqlstate = str(error), error.hint, "22023"
        except MemoryError:
            message, hint, sqlstate = OUT_OF_MEMORY
        except self._spi_error as error:
            if not (error.sqlstate or "").startswith(USERS_OWN):
                raise
            message, sqlstate = _message_of(error), error.sqlstate
            hint = error.spidata[2]
        finally:
            if not keeps_memory:
                return_freed_memory()
        refusal = self._refusal(message)
        refusal.hint, refusal.sqlstate = hint or None, sqlstate
        raise refusal


def _message_of(error: Exception) -> str:
    return str(error).removeprefix("silvadb: ")


def warm(_: Database) -> None:
    """Loads what nearly every tile needs, while another session plans the job."""
    for module in ("sql.runs.engine", "sql.points.reading", "analytics.cells"):
        importlib.import_module(f"silvadb.{module}")


def libraries(_: Database) -> str:
    names = ("numpy", "scipy", "numba")
    versions = [f"{name} {importlib.import_module(name).__version__}" for name in names]
    return ", ".join([f"Python {sys.version.split()[0]}", *versions])
