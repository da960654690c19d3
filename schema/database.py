"""One small interface to PostgreSQL, for code that runs both in the server and over the wire.

Parameters are written `$1::type`, with the cast at each one's first use: PL/Python takes their
types from it. JSON goes in as text (`$1::text::jsonb`) and comes out as text (`value::text`).
Geometry goes both ways as WKB in a bytea.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager
from enum import Enum
from typing import Any

Row = dict[str, Any]


class Gravity(Enum):
    """Of a warning, worst first. Its value is the SQLSTATE that carries it from the server."""

    MAJOR = "01V01"  # an estimate is missing or stale, or may be far off
    USUAL = "01000"
    MINOR = "01V03"  # it touches no stand's estimate
    PASSING = "01V04"  # about the job and not its results, so it is told at once


class Database(ABC):
    @abstractmethod
    def rows(self, query: str, *parameters: Any) -> list[Row]:
        """Runs any statement, in the caller's transaction."""

    @abstractmethod
    def notice(self, message: str) -> None:
        """Tells the user something that they should know."""

    @abstractmethod
    def warn(self, message: str, gravity: Gravity = Gravity.USUAL) -> None:
        """Tells the user that a result may not be what they expect."""

    @abstractmethod
    def transaction(self) -> AbstractContextManager[Any]:
        """All that is done inside is undone if it ends in an error."""

    def row(self, query: str, *parameters: Any) -> Row | None:
        return next(iter(self.rows(query, *parameters)), None)

    def value(self, query: str, *parameters: Any) -> Any:
        """The first column of the first row, or None."""
        row = self.row(query, *parameters)
        return None if row is None else next(iter(row.values()))

    def check_interrupts(self) -> None:
        """Lets a cancel or a timeout take effect. Long computations call it every second or so."""
        self.rows("SELECT 1")

    def insert(self, table: str, columns: Mapping[str, tuple[str, Any]]) -> None:
        """Writes many rows at once. Each column is (SQL type, values), or (SQL type, one value).

        NaN becomes NULL. A `geometry` is given as WKB and takes its SRID from the type, as in
        `geometry(2154)`. A `float8[]` is given as the rows of a matrix. Names come from our own
        code, never from a user.
        """
        selected, arrays, names = [], [], []
        parameters: list[Any] = []
        for name, (kind, values) in columns.items():
            carrier, expression = _carrier(kind)
            many = getattr(values, "ndim", 0) > 0 or isinstance(values, list | tuple)
            slot = f"${len(parameters) + 1}::{carrier}"
            if many:
                if not len(values):
                    return
                parameters.append(_as_list(values, kind))
                arrays.append(slot + "[]")
                names.append(f'"{name}"')
            else:
                parameters.append(_as_list([values], kind)[0])
            selected.append(expression.format(f'given."{name}"' if many else slot))
        if len({len(values) for values in parameters if isinstance(values, list)}) > 1:
            raise ValueError(f"the columns for {table} differ in length")
        source = f" FROM unnest({', '.join(arrays)}) given({', '.join(names)})" if arrays else ""
        targets = ", ".join(f'"{name}"' for name in columns)
        self.rows(
            f"INSERT INTO {table} ({targets}) SELECT {', '.join(selected)}{source}", *parameters
        )


def _carrier(kind: str) -> tuple[str, str]:
    """The type that a value travels as, and the SQL that makes the column's type of it."""
    if kind.startswith("geometry("):
        return "bytea", f"ST_GeomFromWKB({{}}, {int(kind[9:-1])})"
    if kind == "raster":
        return "bytea", "ST_RastFromWKB({})"
    if kind == "float8[]":
        return "text", "array_replace({}::float8[], 'NaN', NULL)"
    if kind == "jsonb":
        return "text", "{}::jsonb"
    return kind, "{}"


def _as_list(values: Any, kind: str) -> list[Any]:
    if hasattr(values, "tolist"):
        plain = values.tolist()
    else:
        plain = [value.tolist() if hasattr(value, "tolist") else value for value in values]
    if kind == "float8[]":
        return [None if row is None else "{" + ",".join(map(repr, row)) + "}" for row in plain]
    if kind in ("float8", "float4"):
        return [None if value is None or math.isnan(value) else float(value) for value in plain]
    return plain
