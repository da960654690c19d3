"""A layer as a file of any format, a batch of rows at a time."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyproj import CRS

from silvadb.etl.export.delimited import Dialect, write_csv
from silvadb.etl.export.destination import file_crs, wkt_of
from silvadb.etl.export.layers import Layer, quoted
from silvadb.etl.export.rows import Rows, for_spreadsheet
from silvadb.schema.wire import WireDatabase

ARROW_TYPES = {
    "bool": pa.bool_(),
    "int4": pa.int32(),
    "int8": pa.int64(),
    "float8": pa.float64(),
    "date": pa.date32(),
    "timestamptz": pa.timestamp("us", "UTC"),
    "text": pa.string(),
    "wkb": pa.binary(),
}


@dataclass(frozen=True)
class Table:
    rows: Rows
    crs: CRS

    @cached_property
    def schema(self) -> Any:
        return pa.schema((name, ARROW_TYPES[kind]) for name, kind in self.rows.columns.items())

    def arrow_batches(self) -> Iterator[Any]:
        for rows in self.rows.batches():
            columns = zip(zip(*rows, strict=True), self.schema.types, strict=True)
            yield pa.record_batch([pa.array(*column) for column in columns], schema=self.schema)


def write_table(
    db: WireDatabase, layer: Layer, path: Path, dialect: Dialect = Dialect.plain
) -> tuple[int, bool]:
    """Gives the number of rows, and whether any says that it is stale. It needs a transaction."""
    if path.suffix == ".xlsx":
        from silvadb.etl.export.xlsx import workbook

        rows = Rows(db, for_spreadsheet(db, layer))
        with workbook(path) as sheets:
            sheets.add_table(layer.name, rows)
    elif path.suffix == ".csv":
        rows = Rows(db, layer if dialect is Dialect.plain else for_spreadsheet(db, layer))
        write_csv(rows, path, dialect)
    else:
        rows = Rows(db, layer, shape_as="wkb")
        write = _geopackage if path.suffix == ".gpkg" else _geoparquet
        write(Table(rows, file_crs(db, layer.srid)), path)
    return rows.count, rows.any_stale


def _geopackage(table: Table, path: Path) -> None:
    import pyogrio

    layer, faults, counts = table.rows.layer, [], []

    def batches() -> Iterator[Any]:
        # GDAL would turn an error in here, or an interrupt, into one of its own.
        try:
            for batch in table.arrow_batches():
                counts.append(batch.num_rows)
                yield batch
        except BaseException as error:
            faults.append(error)

    place = {}
    if layer.geometry:
        kind = "Unknown" if layer.kind == "Geometry" else layer.kind
        place = {"geometry_name": layer.geometry, "geometry_type": kind, "crs": wkt_of(table.crs)}
    try:
        pyogrio.write_arrow(
            pa.RecordBatchReader.from_batches(table.schema, batches()),
            path,
            layer=layer.name,
            driver="GPKG",
            # GDAL before 3.7.1, and so QGIS on it, warns of newer versions.
            dataset_options={"VERSION": "1.2"},
            layer_options={"GEOMETRY_NAME": layer.geometry or "geom"},
            **place,
        )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        faults.append(OSError(str(error)))
    if faults:
        raise faults[0]
    if not _is_whole(path, layer, sum(counts)):
        raise OSError("not all of it reached the disk")


def _is_whole(path: Path, layer: Layer, rows: int) -> bool:
    """A failure to commit the rows, or to build their index, is not raised by pyogrio."""
    try:
        with closing(sqlite3.connect(path)) as package:
            if layer.geometry:
                package.execute(f"SELECT 1 FROM {quoted(f'rtree_{layer.name}_{layer.geometry}')}")
            return package.execute(f"SELECT count(*) FROM {quoted(layer.name)}").fetchone() == (
                rows,
            )
    except sqlite3.Error:
        return False


def _geoparquet(table: Table, path: Path) -> None:
    from pyarrow import parquet

    layer, schema = table.rows.layer, table.schema
    if layer.geometry:
        kinds = [] if layer.kind == "Geometry" else [layer.kind]
        column = {"encoding": "WKB", "geometry_types": kinds, "crs": table.crs.to_json_dict()}
        geo = {"version": "1.0.0", "primary_column": layer.geometry}
        schema = schema.with_metadata(
            {"geo": json.dumps(geo | {"columns": {layer.geometry: column}})}
        )
    with parquet.ParquetWriter(path, schema, compression="zstd") as writer:
        for batch in table.arrow_batches():
            writer.write_batch(batch)
