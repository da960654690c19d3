"""The product `change`: what differs between two surveys. Its run belongs to the later one."""

from __future__ import annotations

import numpy as np

from silvadb.analytics.arrays import millimetres
from silvadb.analytics.change.canopy import CanopyChange, CanopyLoss, cell_for
from silvadb.analytics.change.trees import BUFFER_M
from silvadb.analytics.grid import Box, Grid, cell_millimetres
from silvadb.analytics.methods import build_method, require_between
from silvadb.analytics.metrics.regions import Polygons
from silvadb.analytics.trees.catalogue import detector
from silvadb.schema.database import Database
from silvadb.sql.change import losses, pairing
from silvadb.sql.change.predictions import SharedModel, plan_targets, store_predictions
from silvadb.sql.change.scans import Pair, common_ground, how_scanned, read_scans, shift_of
from silvadb.sql.change.stands import estimate_changes, require_small_stands
from silvadb.sql.change.trees import count_trees, store_trees
from silvadb.sql.field.zones import Zones, stands_in
from silvadb.sql.points.limits import SMALLER_TILES, require_within_limit
from silvadb.sql.runs.runs import Product, Run
from silvadb.sql.runs.tiles import survey_tiles
from silvadb.sql.surfaces.stored import publish_raster, store_raster
from silvadb.sql.trees.reading import tree_tiles

NOTABLE_OFFSET_M = 0.2
# Cells along a tile, which bound its memory and the time of one filter.
MOST_TILE_CELLS = 1024
HEIGHTS = "CALL silva._total_height_change($1::bigint)"


class Change(Product):
    def plan(self, db: Database, run: Run) -> None:
        pair, cell_m = pairing.pair_of(db, run), run.parameters["cell_m"]
        _canopy_loss(run)
        detector(run.parameters["method"])
        if cell_m is not None:
            require_between("cell_m", cell_m, 0.25, 20)
        pairing.require_comparable(db, *pair)
        run.depends_on(db, pair[0].subject)
        facts = how_scanned(db, pair)
        fitting_m = cell_for(min(facts["pulses_m2"]))
        cell_m = cell_millimetres(cell_m or fitting_m) / 1000
        run.note(db, **facts, earlier_id=pair[0].survey_id, cell_m=cell_m)
        pairing.store_stands(db, run, pair, plan_targets(db, run, pair))
        pairing.require_counted_once(db, run, pair)
        require_small_stands(db, run)
        if cell_m**2 * min(facts["pulses_m2"]) < 1:
            db.warn(
                f"many cells of {cell_m:g} m will have no pulse: {fitting_m} m suits these scans"
            )
        if facts["terrain"] and abs(facts["offset_m"]) > NOTABLE_OFFSET_M:
            db.notice(
                f"the surveys' ground differs by {abs(facts['offset_m']):.2f} m in elevation, "
                "which is taken off"
            )

    def tiles(self, db: Database, run: Run) -> list[Box]:
        return _tiles(db, run, pairing.pair_of(db, run))

    def work(self, db: Database, run: Run, tile: Box) -> None:
        pair, facts, loss = pairing.pair_of(db, run), run.summary, _canopy_loss(run)
        method, models = detector(run.parameters["method"]), SharedModel.all_of(db, run)
        grid = Grid.covering(tile, facts["cell_m"])
        wide = grid.grown(loss.tile_buffer_m(grid.cell_m))
        require_within_limit(db, "cells", wide.size, SMALLER_TILES)
        box = tile.grown(_buffer_m(run, models))
        ground = common_ground(db, pair, box, shift_of(facts))
        if ground.is_empty:
            return
        columns = [*method.columns, *(name for model in models for name in model.request.columns)]
        scans = read_scans(db, pair, facts, box, ground, columns)
        pulses = [scan.pulses(facts["numbered"]) for scan in scans]
        stands = stands_in(db, run.survey, facts["stands"], tile)
        canopy = loss.compare(pulses[0], pulses[1], grid, ground.cells(wide))
        store_raster(db, run, canopy.difference)
        losses.store_parts(db, run, canopy.patches())
        _store_heights(db, run, canopy, stands)
        store_trees(db, run, tile, scans, pulses, ground, stands)
        common = [scan.common for scan in scans]
        # The metrics need the memory of the rest.
        del canopy, pulses, scans
        store_predictions(db, run, tile, common, ground, models)

    def finish(self, db: Database, run: Run) -> None:
        # Of two comparisons that finish at once, the second must see the first.
        db.rows("SELECT silva._touch('comparisons')")
        pairing.require_counted_once(db, run, pairing.pair_of(db, run))
        publish_raster(db, run)
        losses.join_parts(db, run, _canopy_loss(run))
        db.rows(HEIGHTS, run.run_id)
        doubts = count_trees(db, run)
        if not run.summary["terrain"]:
            doubts.append(
                "a survey has no elevations or no ground returns, so each keeps its own terrain, "
                "and any difference between the two shows as change"
            )
        for doubt in doubts:
            db.warn(doubt)
        run.note(db, note="; ".join(doubts) or None)
        estimate_changes(db, run)
        for scratch in ("change_parts", "change_cells"):
            db.rows(f"DELETE FROM silva.{scratch} WHERE run_id = $1::bigint", run.run_id)


def _canopy_loss(run: Run) -> CanopyLoss:
    given = {**run.parameters["loss"], "name": "build_change"}
    return build_method(given, {"build_change": CanopyLoss}, "change")


def _buffer_m(run: Run, models: list[SharedModel]) -> float:
    """How far around a tile its points are read."""
    tops_m = BUFFER_M + detector(run.parameters["method"]).tile_buffer_m
    return max(
        CanopyLoss.tile_buffer_m(run.summary["cell_m"]),
        tops_m,
        *(model.tile_buffer_m for model in models),
    )


def _tiles(db: Database, run: Run, pair: Pair) -> list[Box]:
    """Those near points of both surveys, sized for the denser."""
    tile_m, models = run.parameters["tile_m"], SharedModel.all_of(db, run)
    if tile_m is None:
        firsts = [tile for survey in pair for tile in tree_tiles(db, survey, None)[:1]]
        side_m = min(tile.xmax - tile.xmin for tile in firsts)
        # Two surveys are held at once, so the margin is taken out of the tile.
        tile_m = max(side_m - 2 * _buffer_m(run, models), side_m / 2)
    require_between("tile_m", tile_m, 5, 20_000)
    tile_m = min(tile_m, MOST_TILE_CELLS * run.summary["cell_m"])
    margin_m = 30 + max((model.cell_m for model in models), default=0)
    earlier, later = (survey_tiles(db, s, tile_m, run.summary["cell_m"], margin_m) for s in pair)
    both = set(earlier)
    return [tile for tile in later if tile in both]


def _store_heights(db: Database, run: Run, canopy: CanopyChange, stands: Zones) -> None:
    if not stands:
        return
    known = np.flatnonzero(~np.isnan(canopy.earlier_m))
    x, y = canopy.grid.cell_centres()
    index, stand = Polygons(list(stands.values())).members(x[known], y[known])
    cells = np.bincount(stand, minlength=len(stands))
    earlier, later = (
        np.bincount(stand, millimetres(height_m.ravel()[known[index]]), len(stands)).astype(
            np.int64
        )
        for height_m in (canopy.earlier_m, canopy.later_m)
    )
    db.insert(
        "silva.change_parts",
        {
            "run_id": ("bigint", run.run_id),
            "stand_id": ("text", [name for name, n in zip(stands, cells, strict=True) if n]),
            "measured_cells": ("bigint", cells[cells > 0]),
            "earlier_mm": ("bigint", earlier[cells > 0]),
            "later_mm": ("bigint", later[cells > 0]),
        },
    )
