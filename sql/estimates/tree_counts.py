"""A map of stem density from the detected trees alone, for a survey without field plots."""

from __future__ import annotations

import numpy as np

from silvadb.analytics.arrays import Floats
from silvadb.analytics.grid import Grid
from silvadb.analytics.methods import require_between
from silvadb.analytics.metrics.coverage import covered_shares
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.sql.estimates.note_codes import Note
from silvadb.sql.estimates.sources import CellValues, MapPlan, Source
from silvadb.sql.points.areas import footprint
from silvadb.sql.runs.runs import Run, current_run

ESTIMATOR = "uncalibrated tree count"
NOTE = (
    "a count of the tops seen from above, which misses suppressed trees; "
    "without field plots its error is unknown"
)
TREES_IN_CELLS = """
    SELECT floor(round(ST_X(geom) * 1000) / $2::float8)::bigint AS cell_column,
           floor(round(-ST_Y(geom) * 1000) / $2)::bigint AS cell_row, count(*) AS trees
    FROM silva._trees_in(
        $1::bigint, ST_MakeEnvelope($3::float8, $4::float8, $5::float8, $6::float8, $7::int))
    GROUP BY 1, 2"""


class CountedTrees(Source):
    def plan(self, db: Database, run: Run) -> MapPlan:
        require_between("cell_m", run.parameters["cell_m"], 5, 1000)
        label = run.parameters["trees"]
        trees = current_run(db, run.survey, "trees", label)
        if trees is None:
            raise DataError(
                f"survey {run.survey.name} has no stored trees labelled {label!r}",
                "Run CALL silva.build_trees(...) first.",
            )
        run.reads_rows_of(db, trees)
        run.note(db, trees_run=trees.run_id)
        return MapPlan(
            run.parameters["cell_m"],
            estimator=ESTIMATOR,
            note=Note("uncalibrated", NOTE),
            basis=trees.basis or trees.run_id,
            buffer_m=trees.summary.get("buffer_m", 0),
        )

    def cells(self, db: Database, run: Run, grid: Grid) -> CellValues:
        trees = np.zeros(grid.shape)
        given = run.summary["trees_run"], grid.cell_mm, *grid.box.bounds, run.survey.srid
        for cell in db.rows(TREES_IN_CELLS, *given):
            down, across = (
                cell["cell_row"] - grid.first_row,
                cell["cell_column"] - grid.first_column,
            )
            if 0 <= down < grid.rows and 0 <= across < grid.columns:
                trees[down, across] = cell["trees"]
        return per_hectare(db, run, grid, trees.ravel())

    def stand_total(self, db: Database, run: Run, stand: str | None) -> float:
        if stand is None:
            query = "SELECT count(*) FROM silva.detected_trees WHERE run_id = $1::bigint"
            return db.value(query, run.summary["trees_run"])
        query = """SELECT count(*) FROM silva._trees_in($1::bigint, $2::geometry)
                   WHERE silva._owns($2, geom)"""
        return db.value(query, run.summary["trees_run"], stand)


def per_hectare(db: Database, run: Run, grid: Grid, sums: Floats) -> CellValues:
    """From a sum over the trees of each cell, row by row."""
    column, row = grid.indices()
    coverage = covered_shares(footprint(db, run.survey, grid.box), grid.cell_mm, column, row)
    seen = coverage > 0
    hectares = coverage[seen] * grid.cell_m**2 / 10_000
    return CellValues(column[seen], row[seen], coverage[seen], sums[seen] / hectares)
