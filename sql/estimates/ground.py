"""What a stored map says of any ground: its parts by stand, with their stands' corrections."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats
from silvadb.analytics.estimates.parts import Parts
from silvadb.analytics.estimates.stands import Correction, Estimate, Estimator
from silvadb.analytics.grid import Box, Grid, cell_millimetres
from silvadb.analytics.metrics.coverage import covered_shares
from silvadb.schema.database import Database, Row
from silvadb.sql.estimates.cells import StoredCells
from silvadb.sql.estimates.gaps import Gaps
from silvadb.sql.estimates.plots import Evidence
from silvadb.sql.estimates.stands import CELL_WEIGHT
from silvadb.sql.points.limits import require_within_limit
from silvadb.sql.runs.runs import Run

SIDES = "SELECT * FROM silva._sides_of($1::bigint, $2::int, $3::geometry)"
CELLS = """
    SELECT stand::int - 1 AS stand, piece.*
    FROM silva._map_pieces piece JOIN unnest($2::text[]) WITH ORDINALITY side (id, stand)
      ON id = coalesce(stand_id, '')
    WHERE run_id = (SELECT $1::bigint) AND cell_row = ANY ($3::int[])
      AND cell_column >= $4::int AND cell_column < $5::int"""
STANDS = """SELECT stand_id, summary, mean, map_mean FROM silva.map_stands
            WHERE stand_id = ANY ($2::text[]) AND run_id + 0 = $1::bigint"""


@dataclass(frozen=True)
class Sides:
    """The surveyed ground of an area, by the stands that it is in."""

    names: list[str]
    grounds: list[Area]
    _shares: dict[bytes, Floats] = field(default_factory=dict)

    @classmethod
    def read(cls, db: Database, run: Run, geometry: str) -> Sides:
        rows = db.rows(SIDES, run.run_id, run.survey.survey_id, geometry)
        grounds = [Area.from_wkb(row["wkb"]) for row in rows]
        return cls([row["stand_id"] for row in rows], grounds)

    @cached_property
    def box(self) -> Box:
        return Area.joined(self.grounds).box

    def shares(self, cells: StoredCells) -> Floats:
        """Maps with the same cells share the answer."""
        stand, column, row = cells["stand"], cells["column"], cells["row"]
        key = np.r_[cells.cell_m, stand, column, row].tobytes()
        if key not in self._shares:
            starts = np.searchsorted(stand, np.arange(len(self.names) + 1))
            self._shares[key] = np.concatenate(
                [
                    covered_shares(ground, cell_millimetres(cells.cell_m), column[a:b], row[a:b])
                    for ground, a, b in zip(self.grounds, starts, starts[1:], strict=False)
                ]
            )
        return self._shares[key]


@dataclass(frozen=True)
class Ground:
    """`stands` is as in `Estimator.of_parts`, and `stored` has their rows of silva.map_stands.

    `cut_share` of it lies in cells that its outline cuts.
    """

    parts: Parts
    stands: list[tuple[Parts, Correction] | None]
    stored: Sequence[Row | None] = ()
    cut_share: float = 0
    gaps: Gaps | None = None

    @classmethod
    def joined(cls, grounds: Sequence[Ground]) -> Ground:
        stands = [stand for ground in grounds for stand in ground.stands]
        return cls(Parts.joined([ground.parts for ground in grounds]), stands)

    def estimate(self, estimator: Estimator) -> Estimate:
        """One whole stand has the error that is stored for it."""
        stand, size = self.stands[0], self.parts["size"].sum()
        if len(self.stands) == 1 and stand and size > 0.9999 * stand[0]["size"][0]:
            return estimator.of_stand(*stand)
        return estimator.of_parts(self.parts, self.stands)


class StoredMap:
    """A map of release 0.1.0, or one from the trees alone, has no `evidence`."""

    def __init__(self, db: Database, run: Run) -> None:
        self._db, self.run, self.evidence = db, run, Evidence.read(db, run)
        self._numbers = dict(self.evidence.numbers) if self.evidence else {}

    def ground(self, sides: Sides) -> Ground | None:
        if not sides.names or (near := self._cells(sides)) is None:
            return None
        if (cells := near.with_shares(share := sides.shares(near))) is None:
            return None
        numbers = [self._numbers.setdefault(name, len(self._numbers)) for name in sides.names]
        parts = Parts.of(cells.pieces, np.array(numbers)[cells["stand"]])
        rows = self._db.rows(STANDS, self.run.run_id, sides.names)
        by_number = {self._numbers[row["stand_id"]]: row for row in rows}
        stored = [by_number.get(number) for number in parts["stand"].tolist()]
        cut_share = share[share < 0.9 * near["share"]].sum() / share.sum()
        gaps = None
        if (lacks := cells["gap"] > 0).any():
            column, row, side, size = (cells[k][lacks] for k in ("column", "row", "stand", "share"))
            gaps = Gaps(column, row, np.array(sides.names, object)[side], size / share.sum())
        return Ground(parts, list(map(self._stand, stored)), stored, float(cut_share), gaps)

    def _cells(self, sides: Sides) -> StoredCells | None:
        db, grid = self._db, Grid.covering(sides.box, self.run.summary["cell_m"])
        count = sum(ground.area_m2 for ground in sides.grounds) / grid.cell_m**2
        require_within_limit(db, "cells", count, "a smaller area, or silva_bi.totals", CELL_WEIGHT)
        rows = [*range(grid.first_row, grid.first_row + grid.rows)]
        place = (
            self.run.run_id,
            sides.names,
            rows,
            grid.first_column,
            grid.first_column + grid.columns,
        )
        return StoredCells.read(db, grid.cell_m, min(grid.size, 2 * count), CELLS, *place)

    def _stand(self, row: Row | None) -> tuple[Parts, Correction] | None:
        if not (row and row["summary"] and self.evidence):
            return None
        parts = Parts.from_bytes(row["summary"], self._numbers[row["stand_id"]])
        kept = self.evidence.corrections.get(row["stand_id"])
        return parts, kept or self.evidence.estimator.correction(parts)
