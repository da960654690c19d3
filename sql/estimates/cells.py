"""Reads the stored cells of a stand or of an area.

They come packed, since a stand can have millions and PL/Python makes a dict of every row.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from silvadb.analytics.arrays import Array, Floats
from silvadb.analytics.estimates.parts import Pieces
from silvadb.schema.database import Database
from silvadb.sql.points.limits import require_within_limit

CELLS_AT_ONCE = 250_000
PACKED = """
    SELECT count(*) AS count, string_agg(
               int4send(stand) || int4send(cell_column) || int4send(cell_row) || float8send(share)
               || float8send(value) || float8send(coalesce(sd, 'NaN'))
               || float8send(coalesce(novelty, 0)) || float8send(coalesce(weight, 1))
               || float8send(coalesce(gap, 0))
               || boolsend(extrapolated IS TRUE) || boolsend(mixed)
               || coalesce(loadings, ''), ''::bytea) AS packed
    FROM ({cells}) cells WHERE {batches} = 1 OR abs(cell_row + cell_column) % {batches} = {batch}"""
FIELDS = [
    *((name, ">i4") for name in ("stand", "column", "row")),
    *((name, ">f8") for name in ("share", "value", "sd", "novelty", "weight", "gap")),
    *((name, "?") for name in ("extrapolated", "mixed")),
]


def packed_loadings(loadings: Floats) -> list[bytes]:
    """As the tables hold them."""
    return list(map(bytes, loadings.astype(">f4", "C")))


def require_stand_within_limit(db: Database, cells: float, weight: float) -> None:
    require_within_limit(db, "cells", cells, "stands that divide the largest one", weight)


@dataclass(frozen=True)
class StoredCells:
    """`records` have the `FIELDS`, and `loadings`. They are in order of stand, row and column."""

    records: Array
    cell_m: float

    @classmethod
    def read(
        cls, db: Database, cell_m: float, about: float, cells: str, *parameters: Any
    ) -> StoredCells | None:
        """`cells` is a query of the columns that `PACKED` names, with `about` that many rows."""
        batches, parts = max(math.ceil(about / CELLS_AT_ONCE), 1), []
        for batch in range(batches):
            query = PACKED.format(cells=cells, batches=batches, batch=batch)
            count, packed = db.rows(query, *parameters)[0].values()
            if count:
                terms = (len(packed) // count - np.dtype(FIELDS).itemsize) // 4
                parts.append(np.frombuffer(packed, [*FIELDS, ("loadings", ">f4", (terms,))]))
        if not parts:
            return None
        found = np.concatenate(parts)
        return cls(found[np.lexsort([found[key] for key in ("column", "row", "stand")])], cell_m)

    def with_shares(self, share: Floats) -> StoredCells | None:
        """Those whose new share is over 0."""
        records = self.records[share > 0]
        records["share"] = share[share > 0]
        return StoredCells(records, self.cell_m) if len(records) else None

    def __getitem__(self, field: str) -> Array:
        return self.records[field].astype(np.int64 if (field, ">i4") in FIELDS else np.float64)

    @property
    def pieces(self) -> Pieces:
        return Pieces(
            x=(self["column"] + 0.5) * self.cell_m,
            y=-(self["row"] + 0.5) * self.cell_m,
            size=self["share"],
            value=self["value"],
            sd=self["sd"],
            loadings=self.records["loadings"],
            mixed=self.records["mixed"],
            extrapolated=self.records["extrapolated"],
            novelty=self["novelty"],
            weight=self["weight"],
            gap=self["gap"],
        )
