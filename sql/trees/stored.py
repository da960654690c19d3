"""The trees of a whole survey, stored."""

from __future__ import annotations

import numpy as np

from silvadb.analytics.grid import Box
from silvadb.analytics.trees.catalogue import detector, segmenter
from silvadb.analytics.trees.tops import Tops
from silvadb.schema.database import Database
from silvadb.sql.field.zones import note_stands, stands_in, zone_of
from silvadb.sql.runs.runs import PLANNED, Product, Renewal, Run
from silvadb.sql.runs.tiles import tiles_over
from silvadb.sql.trees.columns import tree_columns
from silvadb.sql.trees.reading import TILE_CELL_M, check_method, tree_tiles

INSERT = """CALL silva._store_trees(
    $1::bigint, $2::int, $3::text[], $4::bigint[], $5::float8[], $6::float8[], $7::float8[],
    $8::float8[], $9::bytea[], $10::float8[], $11::float8[], $12::float8[], $13::int[], $14::float8[],
    $15::text[], $16::float8[], $17::float8[], $18::float8[], $19::float8[], $20::float8[])"""
TOPS = """SELECT ST_X(geom) AS x, ST_Y(geom) AS y, height_m, apex_z_m FROM silva._trees_in(
    $1::bigint, ST_MakeEnvelope($2::float8, $3::float8, $4::float8, $5::float8, $6::int))"""
RELABELLED_AT_ONCE_M = 1024


class StoredTrees(Product):
    """With the hint `solids`, it measures the default green volume while it has the points."""

    tables = {"detected_trees": "top"}

    def plan(self, db: Database, run: Run) -> Renewal:
        method = run.parameters["method"]
        check_method(db, run.survey, method)
        note_stands(db, run)
        buffer_m = (segmenter if run.parameters["crowns"] else detector)(method).tile_buffer_m
        run.note(db, buffer_m=buffer_m)
        return Renewal(buffer_m=buffer_m, cell_m=TILE_CELL_M)

    def tiles(self, db: Database, run: Run) -> list[Box]:
        return tree_tiles(db, run.survey, run.parameters["tile_m"])

    def work(self, db: Database, run: Run, tile: Box) -> None:
        survey, method = run.survey, run.parameters["method"]
        with_crowns = run.parameters["crowns"]
        with_solids = with_crowns and run.summary.get(PLANNED, {}).get("solids", False)
        tops, columns = tree_columns(db, survey, tile, method, with_crowns, with_solids)
        if len(tops):
            stands = zone_of(stands_in(db, survey, run.summary["stands"], tile), tops.x, tops.y)
            solids = [] if with_solids else [None, None]
            db.rows(INSERT, run.run_id, survey.srid, stands, *columns, *solids)

    def finish(self, db: Database, run: Run) -> None:
        """Trees under a stand that has changed get its name, and no points are read for that."""
        for box in tiles_over(run.renewed.moved, RELABELLED_AT_ONCE_M, 1) if run.renewed else ():
            tops = _tops(db, run, run.run_id, box)
            tops = tops.take(box.owns(tops.x, tops.y))
            stands = zone_of(stands_in(db, run.survey, run.summary["stands"], box), tops.x, tops.y)
            query = "CALL silva._relabel_trees($1::bigint, $2::bigint[], $3::text[])"
            db.rows(query, run.run_id, tops.ids.tolist(), stands)


def stored_tops(db: Database, trees: Run, box: Box) -> Tops:
    """At least those in the box. With a draft, as they will be once that is merged."""
    kept = _tops(db, trees, trees.run_id, box)
    if trees.draft_id is None or trees.renewed is None:
        return kept
    for tile in trees.renewed.tiles:
        kept = kept.take(~tile.owns(kept.x, kept.y))
    return Tops.joined([kept, _tops(db, trees, trees.draft_id, box)])


def _tops(db: Database, trees: Run, run_id: int, box: Box) -> Tops:
    rows = db.rows(TOPS, run_id, *box.bounds, trees.survey.srid)
    return Tops(*np.array([list(row.values()) for row in rows], float).reshape(-1, 4).T)
