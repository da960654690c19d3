"""A map of biomass that sums the detected trees, for a survey without plots."""

from __future__ import annotations

import numpy as np

from silvadb.analytics.grid import Grid
from silvadb.analytics.methods import require_between
from silvadb.schema.database import Database
from silvadb.sql.estimates.note_codes import Note
from silvadb.sql.estimates.sources import CellValues, MapPlan, Source
from silvadb.sql.estimates.tree_counts import per_hectare
from silvadb.sql.runs.runs import Run
from silvadb.sql.trees.per_tree import fresh_run

IN_BOX = """
    SELECT array_agg(x ORDER BY tree_id) AS x, array_agg(y ORDER BY tree_id) AS y,
           array_agg(agb_kg / 1000 ORDER BY tree_id) AS agb_mg
    FROM silva._tree_biomass_in($1::bigint, $2::bigint,
        ST_MakeEnvelope($3::float8, $4::float8, $5::float8, $6::float8, $7::int))"""


class TreeBiomass(Source):
    """A tree counts whole in the cell, and in the stand, that holds its top."""

    def plan(self, db: Database, run: Run) -> MapPlan:
        require_between("cell_m", run.parameters["cell_m"], 5, 1000)
        while not (estimates := fresh_run(db, run.survey, "tree_estimates", "")):
            db.rows("CALL silva.build_tree_estimates($1::text)", run.survey.name)
        run.reads_rows_of(db, estimates)
        run.note(db, trees=[estimates.summary["trees_run"], estimates.run_id])
        note = (
            f"the sum over the detected trees ({estimates.summary['agb_kg']}). It misses trees "
            "that are hidden from above, and without plots it has no standard error"
        )
        # The stands' species choose the equations.
        query = """SELECT md5(string_agg(digest, '' ORDER BY digest)) FROM silva.run_places
                   WHERE run_id = $1::bigint"""
        return MapPlan(
            run.parameters["cell_m"],
            estimator="uncalibrated tree sum",
            note=Note("uncalibrated", note),
            basis=[estimates.basis or estimates.run_id, db.value(query, estimates.run_id)],
            buffer_m=estimates.summary.get("buffer_m", 0),
        )

    def cells(self, db: Database, run: Run, grid: Grid) -> CellValues:
        trees = db.rows(IN_BOX, *run.summary["trees"], *grid.box.bounds, run.survey.srid)[0]
        x, y, agb_mg = (np.array(values or (), float) for values in trees.values())
        sums = np.bincount(grid.cell_of(x, y) + 1, agb_mg, grid.size + 1)[1:]
        return per_hectare(db, run, grid, sums.astype(float))

    def stand_total(self, db: Database, run: Run, stand: str | None) -> float:
        query = "SELECT silva._sum_tree_biomass($1::bigint, $2::bigint, $3::geometry)"
        return db.value(query, *run.summary["trees"], stand)
