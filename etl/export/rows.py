"""A layer's rows, a batch at a time, in the few types that every format has."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from silvadb.etl.export.layers import Layer, described, quoted
from silvadb.schema.errors import DataError
from silvadb.schema.wire import WireDatabase

BATCH_VALUES = 400_000
# What each of PostgreSQL's types is cast to. Any other becomes text.
CASTS = {
    **{kind: kind for kind in ("bool", "int4", "int8", "float8", "date", "timestamptz")},
    "int2": "int4",
    "float4": "float8",
    "numeric": "float8",
}
# Excel's limits. A sheet's first row is its header.
SHEET_ROWS, CELL_CHARACTERS, EXACT_INTEGERS = 1_048_575, 32_767, 10**15


class Rows:
    """`columns` gives each one's type: a cast, text, or for the layer's geometry wkt or wkb.

    `count` and `any_stale` describe the rows that have been read. Reading needs a transaction.
    """

    def __init__(self, db: WireDatabase, layer: Layer, shape_as: str = "wkt") -> None:
        self.db, self.layer, self.count, self.any_stale = db, layer, 0, False
        self.columns: dict[str, str] = {}
        self._selected = []
        for name, kind in described(db, layer):
            cast = shape_as if name == layer.geometry else CASTS.get(kind, "text")
            value = f"{quoted(name)}::{cast}"
            if kind == "geometry":
                value = ("ST_AsBinary({})" if cast == "wkb" else "ST_AsText({}, 9)").format(
                    quoted(name)
                )
            self.columns[name] = cast
            self._selected.append(value)

    def batches(self) -> Iterator[list[tuple[Any, ...]]]:
        flags = [i for i, column in enumerate(self.columns.items()) if column == ("stale", "bool")]
        query = f"SELECT {', '.join(self._selected)} FROM ({self.layer.query}) layer"
        size = BATCH_VALUES // len(self._selected)
        for rows in self.db.stream(query, *self.layer.parameters, size=size):
            self.count += len(rows)
            self.any_stale |= any(row[flag] for flag in flags for row in rows)
            yield rows


def for_spreadsheet(db: WireDatabase, layer: Layer, *dropped: str) -> Layer:
    """Without geometry, which can be longer than a cell. Too many rows are refused at once."""
    beyond = f"SELECT true FROM ({layer.query}) layer OFFSET {SHEET_ROWS} LIMIT 1"
    if db.value(beyond, *layer.parameters):
        raise DataError(
            f"{layer.name} has more rows than the {SHEET_ROWS:,} that a spreadsheet holds",
            "Export it as .gpkg, .parquet or plain .csv, or sum it first with `silva sql`.",
        )
    return without_geometry(db, layer, *dropped)


def without_geometry(db: WireDatabase, layer: Layer, *dropped: str, keys: int = 0) -> Layer:
    """In the order of its first `keys` columns."""
    shown = [
        quoted(name)
        for name, kind in described(db, layer)
        if kind != "geometry" and name not in dropped
    ]
    order = f" ORDER BY {', '.join(shown[:keys])}" if keys else ""
    query = f"SELECT {', '.join(shown)} FROM ({layer.query}) whole{order}"
    return replace(layer, query=query, geometry=None)
