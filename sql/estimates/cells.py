"""Reads the stored cells of a stand.

They come packed, since a stand can have millions and PL/Python makes a dict of every row.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Array, Floats
from silvadb.analytics.estimates.stands import Pieces
from silvadb.analytics.grid import cell_millimetres
from silvadb.analytics.metrics.coverage import covered_shares
from silvadb.schema.database import Database
from silvadb.sql.points.limits import require_within_limit

CELLS_AT_ONCE = 250_000
# A cell is mixed if its stand holds less than this of its surveyed part.
UNMIXED = 0.9
PACKED = """
    SELECT count(*) AS count, string_agg(
               int4send(cell_column) || int4send(cell_row) || float8send(share) || float8send(coverage)
               || float8send(value) || float8send(coalesce(sd, 'NaN')) || boolsend(extrapolated IS TRUE)
               || coalesce(loadings, ''), ''::bytea ORDER BY cell_row, cell_column) AS packed
    FROM ({cells}) cells WHERE abs(cell_row + cell_column) % {batches} = {batch}"""
FIELDS = [
    *((name, ">i4") for name in ("column", "row")),
    *((name, ">f8") for name in ("share", "coverage", "value", "sd")),
    ("extrapolated", "?"),
]


def packed_loadings(loadings: Floats) -> list[bytes]:
    """As the tables hold them."""
    return list(map(bytes, loadings.astype(">f4", "C")))


def require_stand_within_limit(db: Database, cells: float, weight: float) -> None:
    require_within_limit(db, "cells", cells, "stands that divide the largest one", weight)


@dataclass(frozen=True)
class StandCells:
    """`records` have the `FIELDS`, and `loadings`."""

    records: Array
    cell_m: float

    @classmethod
    def read(
        cls, db: Database, cell_m: float, weight: float, cells: str, *parameters: Any
    ) -> StandCells | None:
        """`cells` is a query of the columns that `PACKED` names, and `weight` is against the limit."""
        count = db.value(f"SELECT count(*) FROM ({cells}) cells", *parameters)
        require_stand_within_limit(db, count, weight)
        batches, parts = math.ceil(count / CELLS_AT_ONCE), []
        for batch in range(batches):
            query = PACKED.format(cells=cells, batches=batches, batch=batch)
            count, packed = db.rows(query, *parameters)[0].values()
            if count:
                terms = (len(packed) // count - np.dtype(FIELDS).itemsize) // 4
                parts.append(np.frombuffer(packed, [*FIELDS, ("loadings", ">f4", (terms,))]))
        return cls(np.concatenate(parts), cell_m) if parts else None

    def inside(self, ground: Area) -> StandCells | None:
        """Those that have a share in it, with that share."""
        column, row = (self.records[name].astype(np.int64) for name in ("column", "row"))
        share = covered_shares(ground, cell_millimetres(self.cell_m), column, row)
        records = self.records[share > 0]
        records["share"] = share[share > 0]
        return StandCells(records, self.cell_m) if len(records) else None

    @property
    def pieces(self) -> Pieces:
        column, row, share, coverage, value, sd = (
            self.records[name].astype(np.float64) for name, _ in FIELDS[:6]
        )
        x, y, mixed = column * self.cell_m, -row * self.cell_m, share < UNMIXED * coverage
        return Pieces(x, y, share, value, sd, self.records["loadings"], mixed)

    @property
    def extrapolated_share(self) -> float:
        return float(np.average(self.records["extrapolated"], weights=self.records["share"]))
