"""What the results with a row for each stored tree share: their trees and their tiles."""

from __future__ import annotations

from collections.abc import Sequence

from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box
from silvadb.analytics.trees.catalogue import segmenter
from silvadb.analytics.trees.crowns import Segmentation
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey
from silvadb.sql.runs.engine import ensure
from silvadb.sql.runs.runs import Product, Renewal, Run, current_run
from silvadb.sql.trees.reading import TILE_CELL_M, segment, tree_tiles


def fresh_run(db: Database, survey: Survey, product: str, label: str) -> Run | None:
    """The current result, computed again if it is stale."""
    run = current_run(db, survey, product, label)
    return run and ensure(db, survey, product, label, run.parameters)


def stored_trees(db: Database, survey: Survey, label: str) -> Run:
    """The trees of that label. Those of the default label are found now if need be."""
    if not label and not current_run(db, survey, "trees"):
        db.rows("CALL silva.build_trees($1::text)", survey.name)
    trees = fresh_run(db, survey, "trees", label)
    if trees is None or not trees.parameters["crowns"]:
        labelled = f" labelled {label!r}" if label else ""
        raise DataError(
            f"survey {survey.name} has no stored crowns{labelled}",
            "CALL silva.build_trees(...) with that label, and with crowns => true.",
        )
    return trees


class FromTreePoints(Product):
    """It is tied to the trees with its label. A tree's points are not stored, so each tile segments
    them again."""

    def plan(self, db: Database, run: Run) -> Renewal:
        trees = stored_trees(db, run.survey, run.label)
        run.reads_rows_of(db, trees)
        method = trees.parameters["method"]
        buffer_m = segmenter(method).tile_buffer_m
        facts = {"trees_method": method, "stands": trees.summary["stands"], "buffer_m": buffer_m}
        run.note(db, trees_run=trees.run_id, **facts)
        return Renewal(basis=trees.basis or trees.run_id, buffer_m=buffer_m, cell_m=TILE_CELL_M)

    def tiles(self, db: Database, run: Run) -> list[Box]:
        return tree_tiles(db, run.survey, run.parameters["tile_m"])

    def trees_of(
        self, db: Database, run: Run, tile: Box, columns: Sequence[str] = ()
    ) -> tuple[Cloud, Segmentation]:
        return segment(db, run.survey, tile, run.summary["trees_method"], columns)
