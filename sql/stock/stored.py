"""The product `stock`: the neighbours of each cell of a map, and from them each stand's table."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from silvadb.analytics.arrays import Floats
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.methods import build_method, require_between
from silvadb.analytics.models.neighbours import NearestNeighbours
from silvadb.analytics.models.storage import plain
from silvadb.analytics.stock.calibration import StandList, qmd_cm
from silvadb.analytics.stock.tree_lists import Imputer
from silvadb.schema.campaigns import find_campaign
from silvadb.schema.database import Database, Gravity, Row
from silvadb.schema.errors import DataError
from silvadb.sql.estimates.borders import border_buffer_of, read_borders
from silvadb.sql.estimates.maps import Map
from silvadb.sql.estimates.model_source import PlotModel, ensure_measured
from silvadb.sql.estimates.predictor_grid import grid_of_model
from silvadb.sql.metrics.grid import read_grid
from silvadb.sql.runs.runs import (
    PLANNED,
    Product,
    Renewal,
    Run,
    find_runs,
    input_run,
    published_run,
    subject_of,
)
from silvadb.sql.stock.donors import Donors, Trees

# The first that a model has mapped says how much stands on each cell.
TARGETS = ("basal_area_m2_ha", "volume_m3_ha", "agb_mg_ha", "stems_ha")
# A bare cell counts as if it held this, so that a felled stand too has a list.
LEAST_VALUE = 1e-6
# Of a stand's QMD to that of its neighbours.
FAR_RATIO = 1.25
# The stems and the basal area under which a stand has no QMD in silva_bi.stands.
LEAST_SIZES = (5, 0.1)
STANDS_AT_ONCE = 500
SIZES = """SELECT md5(string_agg(size::text, '' ORDER BY stand_id COLLATE "C"))
           FROM silva._stand_sizes($1::int) size"""
PIECES = """
    SELECT stand_id, cell_row, cell_column, share, value FROM silva._map_pieces
    WHERE run_id = (SELECT $1::bigint) AND cell_row = ANY ($2::int[])
      AND cell_column >= $3::int AND cell_column < $4::int AND stand_id <> '' AND share > 0"""
STORE = """INSERT INTO silva.stock_stands
           SELECT * FROM jsonb_populate_recordset(NULL::silva.stock_stands, $1::text::jsonb)"""


class Stock(Product):
    """It reads the cells and stands of maps, and so is planned once those are published."""

    tables = {"stock_cells": "cell", "stock_stands": "stand"}

    def plan(self, db: Database, run: Run) -> Renewal:
        method = build_method(
            run.parameters["method"], {"nearest_neighbours": NearestNeighbours}, "a stock table"
        )
        require_between("class_cm", run.parameters["class_cm"], 1, 100)
        for target in TARGETS:
            run.depends_on(db, subject_of(run.survey, "map", target))
        maps = {t: found for t in TARGETS if (found := published_run(db, run.survey, "map", t))}
        models = {t: model for t, found in maps.items() if (model := _model_of(db, found))}
        if not models:
            raise DataError(
                f"survey {run.survey.name} has no current estimate of stems, basal area, volume or "
                "biomass by a model of whole plots",
                "Run `silva inventory` with plots and their trees, or `silva refresh`.",
            )
        target, model = next(iter(models.items()))
        lead, grid = maps[target], grid_of_model(db, model)
        run.depends_on(db, find_campaign(db, model.parameters["campaign"]).subject)
        run.lags_behind(db, lead)
        donors = Donors.read(db, model, [models.get("stems_ha"), models.get("basal_area_m2_ha")])
        everyone = np.ones(len(donors.ids), np.bool_)
        imputer = plain(Imputer.of(method, donors.plots.values, donors.trees.lists, everyone))
        planned = {
            "imputer": imputer,
            "columns": donors.columns,
            "totals": donors.totals(target).tolist(),
        }
        campaign = lead.summary.get("campaign") if lead.summary["has_stands"] else None
        run.note_places(db, campaign, "stand")
        run.note(
            db,
            target=target,
            map_run=lead.run_id,
            model_run=model.run_id,
            plots=donors.ids,
            sizes=db.value(SIZES, run.survey.survey_id),
            doubts=donors.doubts(list(maps)),
            **donors.accuracy(method),
            **{PLANNED: planned | ensure_measured(db, run.survey, grid, campaign)},
        )
        buffer_m, trees = border_buffer_of(grid), donors.trees
        return Renewal(
            basis=[lead.basis, planned, donors.ids, trees.species, plain(trees.lists)],
            buffer_m=buffer_m,
            cell_m=lead.summary["cell_m"],
            follows_places=True,
            places_buffer_m=buffer_m,
        )

    def tiles(self, db: Database, run: Run) -> list[Box]:
        return Map().tiles(db, input_run(db, run.summary["map_run"]))

    def work(self, db: Database, run: Run, tile: Box) -> None:
        lead, planned = input_run(db, run.summary["map_run"]), run.planned
        grid = Grid.covering(tile, lead.summary["cell_m"])
        rows = [*range(grid.first_row, grid.first_row + grid.rows)]
        pieces = db.rows(
            PIECES, lead.run_id, rows, grid.first_column, grid.first_column + grid.columns
        )
        if not pieces:
            return
        values = _predictors(db, run, lead, grid, pieces)[:, planned["columns"]]
        plots, weights = Imputer.from_plain(planned["imputer"]).nearest(values)
        held = np.array([piece["share"] * max(piece["value"], LEAST_VALUE) for piece in pieces])
        weights *= (held / np.sum(weights * np.array(planned["totals"])[plots], axis=1))[:, None]
        db.insert(
            "silva.stock_cells",
            {
                "run_id": ("bigint", run.run_id),
                "stand_id": ("text", [piece["stand_id"] for piece in pieces]),
                "cell_row": ("int", [piece["cell_row"] for piece in pieces]),
                "cell_column": ("int", [piece["cell_column"] for piece in pieces]),
                "plots": ("float8[]", plots),
                "weights": ("float8[]", weights),
            },
        )

    def finish(self, db: Database, run: Run) -> None:
        trees = Trees.read(db, input_run(db, run.summary["model_run"]), run.summary["plots"])
        query = """SELECT * FROM silva._due_stock($1::bigint, $2::int, $3::bigint),
                                 silva._stand_neighbours($1, stand_id) WHERE plots IS NOT NULL"""
        due = db.rows(query, run.run_id, run.survey.survey_id, run.summary["map_run"])
        for first in range(0, len(due), STANDS_AT_ONCE):
            tables = [_table(run, trees, stand) for stand in due[first : first + STANDS_AT_ONCE]]
            db.rows(STORE, json.dumps(tables, allow_nan=False))
        for doubt in run.summary["doubts"]:
            run.warn(db, doubt, Gravity.MINOR)


def _model_of(db: Database, of_map: Run) -> Run | None:
    is_modelled = of_map.parameters["source"] == "model"
    found = find_runs(db, "run_id = $1::bigint", of_map.summary["model_run"]) if is_modelled else []
    return found[0] if found and found[0].parameters["subplot_m"] is None else None


def _predictors(db: Database, run: Run, lead: Run, grid: Grid, pieces: list[Row]) -> Floats:
    """Those that the map took: from the stand's own side of a border, or else of the whole cell."""
    model = PlotModel.read(db, run.summary["model_run"])
    column, row, table = read_grid(db, input_run(db, run.planned["predictors_run"]), grid.box)
    keys: list[tuple[Any, ...]] = [*zip(row.tolist(), column.tolist(), strict=True)]
    values = model.cell_values(db, lead, (column, row), table.values)
    if run.planned["borders_run"]:
        sides, column, row, table = read_borders(
            db, input_run(db, run.planned["borders_run"]), grid
        )
        keys += zip(sides, row.tolist(), column.tolist(), strict=True)
        values = np.vstack(
            [values, model.cell_values(db, lead, (column, row), table.values, sides)]
        )
    place = {key: at for at, key in enumerate(keys)}
    wanted = [(piece["stand_id"], piece["cell_row"], piece["cell_column"]) for piece in pieces]
    found = [place.get(key, place.get(key[1:], -1)) for key in wanted]
    if -1 in found:
        raise DataError(f"the estimates of {lead.label} are stale", "Run `silva refresh`.")
    return values[found]


def _table(run: Run, trees: Trees, stand: Row) -> dict[str, Any]:
    """A row of silva.stock_stands."""
    sizes = np.array([stand["stems_ha"], stand["basal_area_m2_ha"]], np.float64)
    wanted_cm, weights = float(qmd_cm(sizes[0], sizes[1])), np.array(stand["weights"])
    found = StandList.of(trees.lists, np.array(stand["plots"]), weights, wanted_cm)
    species, classes, shares = found.table(run.parameters["class_cm"])
    names = ("stem_shares", "basal_shares", "volume_shares", "biomass_shares")
    return {
        **stand,
        **dict(zip(names, shares.T.tolist(), strict=True)),
        "run_id": run.run_id,
        "plots": [run.summary["plots"][plot] for plot in stand["plots"]],
        "weights": (weights / weights.sum()).tolist(),
        "species": [trees.species[number] for number in species],
        "classes": classes.tolist(),
        "note": _note(found, sizes, wanted_cm),
    }


def _note(found: StandList, sizes: Floats, wanted_cm: float) -> str | None:
    if np.any(sizes < LEAST_SIZES):
        return "it has too few trees for their species and sizes to be known"
    if np.isnan(wanted_cm):
        return "it lacks stems or basal area, so the diameters are the nearest plots', uncalibrated"
    ratio, is_stretched = wanted_cm / found.imputed_qmd_cm, abs(found.stretch - 1) >= 0.05
    if 1 / FAR_RATIO < ratio < FAR_RATIO and not is_stretched:
        return None
    stretched = f" and their diameters multiplied by {found.stretch:.2f}" if is_stretched else ""
    return (
        f"extrapolated: its QMD is {wanted_cm:.1f} cm and that of the nearest plots "
        f"{found.imputed_qmd_cm:.1f}, so their trees were much reweighted{stretched}"
    )
