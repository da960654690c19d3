"""Where a map lacks a covariate of its model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints
from silvadb.analytics.models.places import Places
from silvadb.schema.database import Database, Gravity, Row
from silvadb.sql.estimates.note_codes import Note, notes_in
from silvadb.sql.models.covariates import Covariates
from silvadb.sql.runs.runs import Run

OF_STAND = """
    SELECT array_agg(cell_column) FILTER (WHERE gap > 0) AS columns,
           array_agg(cell_row) FILTER (WHERE gap > 0) AS rows,
           array_agg(share) FILTER (WHERE gap > 0) AS shares, sum(share) AS whole
    FROM silva._map_pieces WHERE run_id = (SELECT $1::bigint) AND stand_id = $2::text"""
CODE = "missing_covariate"
# Of an area, and of a cell's value.
LEAST_SHARE, LEAST_ERROR = 0.01, 0.005
CELLS_AT_ONCE = 5000


@dataclass(frozen=True)
class Gaps:
    """The cells of an area that lack a covariate: each one's stand, and its share of that area."""

    column: Ints
    row: Ints
    stand: Array
    share: Floats

    @classmethod
    def of_stand(cls, db: Database, run: Run, stand_id: str) -> Gaps:
        found = db.rows(OF_STAND, run.run_id, stand_id)[0]
        column, row, share = (np.array(found[key] or []) for key in ("columns", "rows", "shares"))
        return cls(column, row, np.full(len(row), stand_id, object), share / found["whole"])

    def notes(self, covariates: Covariates, cell_m: float) -> list[Note]:
        lacking = np.zeros(len(covariates.each))
        for first in range(0, len(self.share), CELLS_AT_ONCE):
            some = slice(first, first + CELLS_AT_ONCE)
            sides = [*self.stand[some]]
            places = Places.of_cells(cell_m, self.column[some], self.row[some], {}, sides)
            for at, one in enumerate(covariates.each):
                is_gap = np.isnan(replace(covariates, each=[one]).at(places)).any(axis=1)
                lacking[at] += self.share[some] @ is_gap
        return [
            Note.of(
                CODE,
                name=str(one),
                or_new=", or of a class that no plot has," * (one.classes is not None),
                share=float(share),
            )
            for one, share in zip(covariates.each, lacking, strict=True)
            if share >= LEAST_SHARE
        ]


def as_share(gap_error: Floats, value: Floats) -> Floats:
    """Of the prediction; 0 where the gap hardly matters."""
    share = np.divide(gap_error, abs(value), np.zeros(len(value)), where=value != 0)
    return np.where(share > LEAST_ERROR, share, 0)


def of_group(stands: Sequence[Row], area_ha: float) -> list[Note]:
    """From the notes of its stands."""
    found: dict[str, dict[str, float]] = {}
    for stand in stands:
        for note in notes_in(stand):
            if note.code == CODE:
                fields = found.setdefault(note.fields["name"], {**note.fields, "share": 0})
                fields["share"] += note.fields["share"] * stand["area_ha"] / area_ha
    return [Note.of(CODE, **fields) for fields in found.values() if fields["share"] >= LEAST_SHARE]


def warn_of_gaps(db: Database, run: Run) -> None:
    query = """SELECT count(*) FROM silva.map_stands WHERE run_id = $1::bigint
               AND notes @> jsonb_build_array(jsonb_build_object('code', $2::text))"""
    if count := db.value(query, run.run_id, CODE):
        run.warn(
            db,
            f"{count} of the stands lack a covariate of {run.label}, and the plots' usual value stands "
            "in: see their notes. Fill in the stands' column, or import the raster again for all the "
            "ground.",
            Gravity.MAJOR,
        )
