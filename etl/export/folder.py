"""The stand tables that an inventory leaves beside its report, for a spreadsheet."""

from __future__ import annotations

from pathlib import Path

from silvadb.etl.export.delimited import Dialect, write_csv
from silvadb.etl.export.destination import whole_file
from silvadb.etl.export.layers import Layer, named_layer
from silvadb.etl.export.rows import Rows, without_geometry
from silvadb.schema.wire import WireDatabase

# Each view, and how many of its first columns put its rows in order.
TABLES = {"stands": 2, "estimates": 3, "totals": 4, "stock": 4}


def ordered_view(db: WireDatabase, view: str, survey: str, units: str) -> Layer:
    layer = named_layer(db, f"silva_bi.{view}", survey, "", units)
    return without_geometry(db, layer, "id", keys=TABLES[view])


def write_tables(db: WireDatabase, survey: str, folder: Path, units: str) -> list[str]:
    """Gives the files' names. A view with no rows leaves no file. It needs a transaction."""
    written = []
    for view in TABLES:
        path = folder / f"{view}.csv"
        query = f"SELECT true FROM silva_bi.{view} WHERE survey = $1::text LIMIT 1"
        if not db.value(query, survey):
            path.unlink(missing_ok=True)
            path.with_suffix(".csvt").unlink(missing_ok=True)
            continue
        with whole_file(path) as draft:
            write_csv(Rows(db, ordered_view(db, view, survey, units)), draft, Dialect.spreadsheet)
        written.append(path.name)
    return written
