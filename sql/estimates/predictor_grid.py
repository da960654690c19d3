"""The metrics that plot models are applied to: a metric grid whose edge cells are measured whole."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from silvadb.analytics.estimates.windows import ENOUGH, STEPS, windows_of
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.metrics.coverage import covered_shares
from silvadb.analytics.metrics.edge import RIM_M
from silvadb.analytics.metrics.regions import Cells, Pixels, Regions
from silvadb.schema.database import Database
from silvadb.schema.patches import count_points
from silvadb.schema.surveys import Survey, find_survey
from silvadb.sql.metrics.grid import MetricGrid
from silvadb.sql.metrics.requests import request_from, weight_of
from silvadb.sql.models.predictors import label_of
from silvadb.sql.models.stored import find_plot_model
from silvadb.sql.points.areas import footprint
from silvadb.sql.points.reading import read_cloud
from silvadb.sql.runs import calls, engine
from silvadb.sql.runs.runs import Renewal, Result, Run, current_run
from silvadb.sql.runs.tiles import TILE_POINTS

MOST_POINTS = 1.5 * TILE_POINTS


class PredictorGrid(MetricGrid):
    """Every stored cell has points. Its counts and sums are those of its covered part, as in any
    metric grid, but worked out from its window."""

    is_shown = False

    def plan(self, db: Database, run: Run) -> Renewal:
        return replace(super().plan(db, run), buffer_m=buffer_of(run.parameters))

    def work(self, db: Database, run: Run, tile: Box) -> None:
        request, grid = request_from(run.parameters), Grid.covering(tile, run.parameters["cell_m"])
        column, row = grid.indices()
        surveyed = footprint(db, run.survey, tile.grown(grid.cell_m + request.margin_m + RIM_M))
        coverage = covered_shares(surveyed, grid.cell_mm, column, row)
        values = np.full((grid.size, len(request.metrics)), np.nan)
        points, weight = np.zeros(grid.size), weight_of(request)
        is_additive = np.array([metric.is_additive for metric in request.metrics])
        waiting = [np.flatnonzero(coverage > 0)] if coverage.any() else []
        while waiting:
            cells = waiting.pop()
            regions: Regions = Cells(grid)
            around, held = tile, coverage[cells]
            if np.any(coverage < ENOUGH):
                boxes, held = windows_of(surveyed, grid.cell_mm, column[cells], row[cells], held)
                around = Box.around(*np.reshape([box.bounds for box in boxes], (-1, 2)).T)
                # Windows overlap, and a point takes memory in each.
                overlap = held.sum() / coverage[cells].sum()
                load = count_points(db, run.survey, [around.bounds]) * overlap
                if len(cells) > 1 and load > MOST_POINTS:
                    waiting += np.array_split(cells, 2)
                    continue
                fine = Grid.covering(around, grid.cell_m / STEPS)
                regions = Pixels(fine, [fine.cells_in(box) for box in boxes])
            around = around.grown(request.margin_m)
            cloud = read_cloud(db, run.survey, around, request.columns, weight=weight)
            found = request.measure(
                cloud, regions, surveyed, held * grid.cell_m**2, db.check_interrupts
            )
            share = coverage[cells] / np.maximum(held, coverage[cells])
            values[cells] = np.where(is_additive, found.values * share[:, None], found.values)
            points[cells] = np.ceil(found.points * share)
        kept = points > 0
        db.insert(
            "silva.metric_cells",
            {
                "run_id": ("bigint", run.run_id),
                "cell_row": ("int", row[kept]),
                "cell_column": ("int", column[kept]),
                "coverage": ("float8", coverage[kept]),
                "points": ("int", points[kept].astype(np.int64)),
                "metric_values": ("float8[]", values[kept]),
            },
        )


def buffer_of(grid: Mapping[str, Any]) -> float:
    """An edge cell's window reaches up to a cell beyond it."""
    return grid["cell_m"] + request_from(grid).margin_m + RIM_M


def _label(grid: Mapping[str, Any]) -> str:
    return label_of(f"{grid['cell_m']:g} m", request_from(grid))


def _current(db: Database, survey: Survey, grid: Mapping[str, Any]) -> Run | None:
    run = current_run(db, survey, "predictors", _label(grid))
    same = run and all(run.parameters.get(key) == grid[key] for key in grid)
    return run if run and same and not run.stale else None


def grid_of_model(db: Database, fitted: Run) -> dict[str, Any]:
    query = "SELECT (body->'grid')::text FROM silva.model_fits WHERE run_id = $1::bigint"
    return json.loads(db.value(query, fitted.run_id))


def predictors_for(
    db: Database, survey: Survey, grid: Mapping[str, Any], tile_m: float | None = None
) -> Result:
    """`grid` is what a plot model keeps under that name. A stored one keeps its tiles' size."""
    stored = current_run(db, survey, "predictors", _label(grid))
    if stored and tile_m is None:
        tile_m = stored.parameters["tile_m"]
    return Result(survey, "predictors", _label(grid), {**grid, "tile_m": tile_m})


def ensure_predictors(
    db: Database, survey: Survey, grid: Mapping[str, Any], tile_m: float | None
) -> Run:
    wanted = predictors_for(db, survey, grid, tile_m)
    return _current(db, survey, grid) or engine.ensure(
        db, survey, wanted.product, wanted.label, wanted.parameters
    )


def build(
    db: Database, name: str, model: str, model_survey: str | None, tile_m: float | None
) -> None:
    """The body of silva.build_predictors."""
    fitted = find_plot_model(db, find_survey(db, model_survey or name), model)
    grid = grid_of_model(db, fitted)
    if tile_m is not None or not _current(db, find_survey(db, name), grid):
        calls.call(db, "predictors", name, _label(grid), json.dumps({**grid, "tile_m": tile_m}))
