"""Rows as CSV: plain for GIS and programs, or as a spreadsheet opens it."""

from __future__ import annotations

import csv
from collections.abc import Callable, Sequence
from enum import Enum
from pathlib import Path
from typing import Any

from silvadb.etl.csv_text import csv_field
from silvadb.etl.export.destination import file_crs, wkt_of
from silvadb.etl.export.rows import CELL_CHARACTERS, EXACT_INTEGERS, Rows

GDAL_TYPES = {
    "bool": "Integer(Boolean)",
    "int4": "Integer",
    "int8": "Integer64",
    "float8": "Real",
    "date": "Date",
    "timestamptz": "DateTime",
    "text": "String",
    "wkt": "WKT",
}
BOOLEANS = {True: "true", False: "false"}


class Dialect(Enum):
    """Its encoding and delimiter. Excel reads UTF-8 only after a byte-order mark."""

    plain = "utf-8", ","
    spreadsheet = "utf-8-sig", ","
    decimal_comma = "utf-8-sig", ";"

    @classmethod
    def chosen(cls, spreadsheet: bool, decimal_comma: bool) -> Dialect:
        return cls.decimal_comma if decimal_comma else cls.spreadsheet if spreadsheet else cls.plain


def write_csv(rows: Rows, path: Path, dialect: Dialect) -> None:
    """GDAL takes the columns' types from the .csvt beside it, and the CRS from the .prj."""
    encoding, delimiter = dialect.value
    shown: dict[str, Callable[[Any], Any]] = {"text": csv_field, "bool": BOOLEANS.get}
    if dialect is Dialect.decimal_comma:
        shown["float8"] = lambda value: None if value is None else repr(value).replace(".", ",")
    doubts: dict[str, str] = {}
    with path.open("w", encoding=encoding, newline="") as stream:
        writer = csv.writer(stream, delimiter=delimiter)
        writer.writerow(map(csv_field, rows.columns))
        for batch in rows.batches():
            columns = []
            for (name, kind), values in zip(
                rows.columns.items(), zip(*batch, strict=True), strict=True
            ):
                if doubt := _unfit_for_a_cell(kind, values, dialect):
                    doubts[name] = doubt
                columns.append(map(shown[kind], values) if kind in shown else values)
            writer.writerows(zip(*columns, strict=True))
    for name, doubt in doubts.items():
        rows.db.warn(f"the column {name} has {doubt}")
    path.with_suffix(".csvt").write_text(
        ",".join(GDAL_TYPES[k] for k in rows.columns.values()) + "\n"
    )
    if rows.layer.geometry:
        path.with_suffix(".prj").write_text(wkt_of(file_crs(rows.db, rows.layer.srid)), "utf-8")


def _unfit_for_a_cell(kind: str, values: Sequence[Any], dialect: Dialect) -> str | None:
    if kind in ("text", "wkt") and max(map(len, filter(None, values)), default=0) > CELL_CHARACTERS:
        remedy = " --spreadsheet leaves the outlines out." if kind == "wkt" else ""
        return f"values over the {CELL_CHARACTERS:,} characters that a spreadsheet's cell holds.{remedy}"
    if kind == "int8" and dialect is not Dialect.plain:
        largest = max(map(abs, filter(None, values)), default=0)
        if largest >= EXACT_INTEGERS:
            return (
                "numbers of over 15 digits, which a spreadsheet rounds. An .xlsx file keeps them."
            )
    return None
