"""The canopy cover of a whole survey, stored by cell, plot and stand."""

from __future__ import annotations

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats, Ints
from silvadb.analytics.cover.methods import Samples
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.methods import require_between
from silvadb.analytics.metrics.coverage import covered_shares
from silvadb.analytics.metrics.distribution import ratio
from silvadb.analytics.metrics.regions import Cells, Polygons, Regions
from silvadb.schema.campaigns import find_campaign, has_campaign
from silvadb.schema.database import Database
from silvadb.sql.cover.of_area import cover_method, planned_method, samples_in
from silvadb.sql.field.zones import Zones, note_stands, stands_in
from silvadb.sql.models.stored import model_digest
from silvadb.sql.points.areas import footprint
from silvadb.sql.runs.runs import Product, Renewal, Run
from silvadb.sql.runs.tiles import survey_tiles

# They bound the memory of a tile's samples.
WIDEST_TILE_M, MOST_TILE_SAMPLES = 512, 2048
# Up to this many, counting every pair of place and cell is quicker than sorting the samples.
MOST_PARTS = 1_000_000
PLOTS_STRIP = """
    SELECT min(ST_XMin(envelope)) AS west, max(ST_XMax(envelope)) AS east FROM silva.run_places
    WHERE run_id = $1::bigint AND kind = 'plot'
      AND envelope && ST_MakeEnvelope($2::float8, $3::float8, $4::float8, $5::float8)"""
PLOTS = """
    SELECT plot_id, ST_AsBinary(geom) AS wkb
    FROM silva._campaign_plots($1::text, $2::text, $3::float8, $4::float8)
    WHERE geom && ST_MakeEnvelope($5::float8, $6::float8, $7::float8, $8::float8, $9::int)"""


class StoredCover(Product):
    tables = {"cover_cells": "cell", "cover_parts": "cell", "cover_places": "place"}

    def plan(self, db: Database, run: Run) -> Renewal:
        method = cover_method(db, run.survey, run.parameters["method"], run)
        cell_m, campaign = run.parameters["cell_m"], run.parameters["campaign"]
        require_between("cell_m", cell_m, 1, WIDEST_TILE_M)
        note_stands(db, run)
        run.depends_on(db, f"campaign named:{campaign}")
        if has_campaign(db, campaign):
            run.depends_on(db, find_campaign(db, campaign).subject)
        run.note_places(db, campaign, "plot")
        model = run.summary.get("model_run")
        return Renewal(
            basis=model and model_digest(db, model),
            buffer_m=method.tile_buffer_m,
            cell_m=cell_m,
            follows_places=True,
        )

    def tiles(self, db: Database, run: Run) -> list[Box]:
        method, cell_m = planned_method(db, run), run.parameters["cell_m"]
        tiles = survey_tiles(db, run.survey, run.parameters["tile_m"], cell_m)
        widest_m = min(WIDEST_TILE_M, MOST_TILE_SAMPLES * method.sample_m)
        if tiles and tiles[0].xmax - tiles[0].xmin > widest_m:
            return survey_tiles(db, run.survey, widest_m // cell_m * cell_m or cell_m, cell_m)
        return tiles

    def work(self, db: Database, run: Run, tile: Box) -> None:
        samples = samples_in(db, run.survey, tile, planned_method(db, run))
        grid = Grid.covering(tile, run.parameters["cell_m"])
        column, row = grid.indices()
        coverage = covered_shares(footprint(db, run.survey, tile), grid.cell_mm, column, row)
        covered, sampled = _sums(samples, Cells(grid))
        touched = (coverage > 0) | (sampled > 0)
        db.insert(
            "silva.cover_cells",
            {
                "run_id": ("bigint", run.run_id),
                "cell_row": ("int", row[touched]),
                "cell_column": ("int", column[touched]),
                "cover": ("float8", ratio(covered, sampled)[touched]),
                "coverage": ("float8", coverage[touched]),
            },
        )
        stands = stands_in(db, run.survey, run.summary["stands"], tile)
        _add_parts(db, run, "stand", stands, samples, grid)
        _add_parts(db, run, "plot", _plots_in(db, run, tile), samples, grid)

    def finish(self, db: Database, run: Run) -> None:
        db.rows("CALL silva._total_cover($1::bigint)", run.run_id)


def _plots_in(db: Database, run: Run, tile: Box) -> Zones:
    """Outlines are slow to make, so the boxes that the plan noted choose the plots."""
    strip = db.rows(PLOTS_STRIP, run.run_id, *tile.bounds)[0]
    if strip["west"] is None:
        return {}
    rows = db.rows(
        PLOTS,
        run.parameters["campaign"],
        run.survey.name,
        *strip.values(),
        *tile.bounds,
        run.survey.srid,
    )
    return {row["plot_id"]: Area.from_wkb(row["wkb"]) for row in rows}


def _sums(samples: Samples, regions: Regions) -> tuple[Floats, Floats]:
    index, region = regions.members(samples.x, samples.y)
    sampled = np.bincount(region, minlength=len(regions)).astype(np.float64)
    return np.bincount(region, samples.covered[index], len(regions)).astype(np.float64), sampled


def _add_parts(
    db: Database, run: Run, kind: str, zones: Zones, samples: Samples, grid: Grid
) -> None:
    """By cell, so that a renewal can replace those of any tile."""
    if not zones:
        return
    index, zone = Polygons(list(zones.values())).members(samples.x, samples.y)
    keys = zone * grid.size + grid.cell_of(samples.x[index], samples.y[index])
    parts: Ints
    if len(zones) * grid.size > MOST_PARTS:
        parts, keys = np.unique_inverse(keys)
    else:
        parts = np.arange(len(zones) * grid.size)
    sampled, covered = (
        np.bincount(keys, each, len(parts)) for each in (None, samples.covered[index])
    )
    zone, cell = np.divmod(parts[sampled > 0], grid.size)
    column, row = grid.indices()
    db.insert(
        "silva.cover_parts",
        {
            "run_id": ("bigint", run.run_id),
            "kind": ("text", kind),
            "place_id": ("text", np.array(list(zones), object)[zone]),
            "cell_row": ("int", row[cell]),
            "cell_column": ("int", column[cell]),
            "covered": ("float8", covered[sampled > 0]),
            "sampled": ("float8", sampled[sampled > 0]),
        },
    )
