"""The product `map`: a target's value in each cell of a survey, and then in each stand."""

from __future__ import annotations

from typing import Any

import numpy as np

from silvadb.analytics.arrays import nullable
from silvadb.analytics.grid import Box, Grid, cell_millimetres
from silvadb.analytics.methods import require_between
from silvadb.schema.campaigns import Campaign, find_campaign, has_campaign
from silvadb.schema.database import Database
from silvadb.sql.estimates.cells import packed_loadings, require_stand_within_limit
from silvadb.sql.estimates.gaps import warn_of_gaps
from silvadb.sql.estimates.mask import forest_cells
from silvadb.sql.estimates.note_codes import as_columns
from silvadb.sql.estimates.sources import source_of
from silvadb.sql.estimates.stand_shares import copy_stands, share_out, stand_campaign
from silvadb.sql.estimates.stands import CELL_WEIGHT, estimate_stands
from silvadb.sql.estimates.totals import store_totals
from silvadb.sql.field.zones import WHOLE_SURVEY
from silvadb.sql.runs.runs import Product, Renewal, Run
from silvadb.sql.runs.tiles import survey_tiles

CARBON_FRACTION = 0.47
# Cells along a tile. They are read from tables and not from points, so a tile can be wide.
TILE_CELLS, MOST_TILE_CELLS = 96, 192


class Map(Product):
    """Its label is the target. Its parameters are `source`, `campaign` (whose stands it is for;
    None for the default), `tile_m`, optionally `non_forest` (as `geom::text`), and the source's own."""

    tables = {"map_cells": "cell", "map_cell_parts": "cell", "map_stands": "stand"}

    def plan(self, db: Database, run: Run) -> Renewal:
        source = source_of(run)
        plan = source.plan(db, run)
        cell_m, campaign = cell_millimetres(plan.cell_m) / 1000, stand_campaign(db, run, plan.model)
        # A campaign named like the survey need not exist yet.
        run.depends_on(db, f"stands:{run.parameters['campaign'] or run.survey.name}")
        if campaign:
            run.depends_on(db, campaign.subject)
        run.note(
            db,
            cell_m=cell_m,
            estimator=plan.estimator,
            model=plan.model and plan.model.label,
            model_run=plan.model and plan.model.run_id,
            model_survey_id=plan.model and plan.model.survey.survey_id,
            **_carbon(db, run, campaign, plan.model),
            has_stands=bool(campaign and copy_stands(db, run, campaign)),
        )
        run.note_places(db, campaign.name if campaign else None, "stand")
        # The groups follow the stands' columns, which change no cell.
        digest = db.value("SELECT silva._stands_digest($1::int)", campaign and campaign.campaign_id)
        run.note(db, campaign=campaign and campaign.name, stands_digest=digest)
        _require_small_stands(db, run)
        require_between("tile_m", _tile_m(run), 5, 20_000)
        run.note(db, **as_columns(*source.prepare(db, run, plan)))
        return Renewal(
            basis=[plan.basis, cell_m, run.summary["note"], run.summary["has_stands"]],
            buffer_m=plan.buffer_m,
            cell_m=cell_m,
            follows_places=True,
            places_buffer_m=plan.places_buffer_m,
        )

    def tiles(self, db: Database, run: Run) -> list[Box]:
        cell_m = run.summary["cell_m"]
        tile_m = min(_tile_m(run), max(MOST_TILE_CELLS * cell_m, 5))
        return survey_tiles(db, run.survey, tile_m, cell_m, margin_m=0, by_outline=True)

    def work(self, db: Database, run: Run, tile: Box) -> None:
        grid = Grid.covering(tile, run.summary["cell_m"])
        source = source_of(run)
        cells = forest_cells(db, run, grid, source.cells(db, run, grid))
        if not len(cells.value):
            return
        stand_id, share = np.full(len(cells.value), WHOLE_SURVEY, object), cells.coverage
        if run.summary["has_stands"]:
            stand_id, share, cells = share_out(db, run, grid, cells, source.borders(db, run, grid))
        nothing = [None] * len(cells.value)
        loadings = nothing if cells.loadings is None else packed_loadings(cells.loadings)
        interval = cells.lower, cells.upper, cells.sd
        measures = share, cells.coverage, cells.value, *interval, cells.extrapolated
        judged = cells.novelty, cells.weight, cells.gap
        db.rows(
            """CALL silva._store_cells(
                   $1::bigint, $2::float8, $3::int, $4::int[], $5::int[], $6::text[], $7::float8[],
                   $8::float8[], $9::float8[], $10::float8[], $11::float8[], $12::float8[], $13::bool[],
                   $14::bytea[], $15::float8[], $16::float8[], $17::float8[])""",
            run.run_id,
            grid.cell_m,
            run.survey.srid,
            cells.row.tolist(),
            cells.column.tolist(),
            stand_id.tolist(),
            *(nothing if values is None else nullable(values) for values in measures),
            loadings,
            *(nothing if values is None else nullable(values) for values in judged),
        )

    def finish(self, db: Database, run: Run) -> None:
        store_totals(db, run, estimate_stands(db, run, source_of(run)))
        warn_of_gaps(db, run)


def _tile_m(run: Run) -> float:
    tile_m = run.parameters["tile_m"]
    return min(max(TILE_CELLS * run.summary["cell_m"], 5), 20_000) if tile_m is None else tile_m


def _carbon(db: Database, run: Run, campaign: Campaign | None, model: Run | None) -> dict[str, Any]:
    """The carbon fraction and the biome of the map's campaign, or else of its model's."""
    if not campaign and model and has_campaign(db, model.parameters["campaign"]):
        campaign = find_campaign(db, model.parameters["campaign"])
        run.depends_on(db, campaign.subject)
    if not campaign:
        return {"carbon_fraction": CARBON_FRACTION}
    query = "SELECT biome FROM silva.campaign_biomes WHERE campaign_id = $1::int"
    biome = db.value(query, campaign.campaign_id)
    return {"carbon_fraction": campaign.carbon_fraction, "biome": biome}


def _require_small_stands(db: Database, run: Run) -> None:
    """Before any cell is computed."""
    largest_m2 = db.value(
        """SELECT least(
               (SELECT max(stand_area_ha) * 1e4 FROM silva.map_stands WHERE run_id = $1::bigint),
               (SELECT sum(ST_Area(geom)) FROM silva.footprints WHERE survey_id = $2::int))""",
        run.run_id,
        run.survey.survey_id,
    )
    require_stand_within_limit(db, (largest_m2 or 0) / run.summary["cell_m"] ** 2, CELL_WEIGHT)
