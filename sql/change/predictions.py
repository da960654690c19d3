"""Which estimates of the two dates can be compared, and one model's predictions for both.

A model answers to point density and to the terrain as well as to the forest. So where both dates
use one model, their stored maps are not subtracted: it is applied anew, to scans made alike.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats
from silvadb.analytics.change.alike import DENSITY_BLOCK_M, equally_dense
from silvadb.analytics.change.stands import SAME_MODEL, SEPARATE_MODELS
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.metrics.coverage import covered_shares
from silvadb.analytics.metrics.edge import RIM_M
from silvadb.analytics.metrics.regions import Cells
from silvadb.analytics.metrics.registry import Request
from silvadb.schema.campaigns import TARGETS
from silvadb.schema.database import Database
from silvadb.schema.surveys import Survey
from silvadb.sql.change.scans import Pair
from silvadb.sql.estimates.cells import packed_loadings
from silvadb.sql.estimates.model_source import PlotModel
from silvadb.sql.metrics.requests import request_from
from silvadb.sql.runs.runs import Run, current_run, find_runs, input_run

# A smaller part of a cell has too few points for a prediction, and takes its stand's mean.
LEAST_COVERAGE = 0.1
VOLUME = "volume_m3_ha"


def plan_targets(db: Database, run: Run, pair: Pair) -> list[str]:
    """Notes each target's `estimator`, with its `maps` and `models` or a `note` on why it has none.

    Gives the campaigns of those models.
    """
    targets: dict[str, dict[str, Any]] = {}
    campaigns = []
    for target in (*TARGETS, VOLUME):
        for survey in pair:
            run.depends_on(db, f"run:{survey.survey_id}:map:{target}")
        found = [current_run(db, survey, "map", target) for survey in pair]
        if target == VOLUME and not any(found):
            continue
        faults = [
            _fault(db, survey, target, map_) for survey, map_ in zip(pair, found, strict=True)
        ]
        maps = [map_ for map_ in found if map_]
        if len({map_.parameters.get("non_forest") for map_ in maps}) > 1:
            faults.append(f"the two maps of {target} differ in non_forest: give both the same")
        if any(faults):
            targets[target] = {"estimator": "none", "note": "; ".join(filter(None, faults))}
            continue
        models = [map_.summary["model_run"] for map_ in maps]
        targets[target] = {
            "estimator": SAME_MODEL if models[0] == models[1] else SEPARATE_MODELS,
            "maps": [map_.run_id for map_ in maps],
            "models": models,
        }
        for model in find_runs(db, "run_id IN ($1::bigint, $2::bigint)", *models):
            campaigns.append(model.parameters["campaign"])
        if target == "agb_mg_ha":
            run.note(db, carbon_fraction=maps[1].summary["carbon_fraction"])
    run.note(db, targets=targets)
    return campaigns


def _fault(db: Database, survey: Survey, target: str, map_: Run | None) -> str | None:
    if map_ is None:
        return f"survey {survey.name} has no estimate of {target}: use silva.apply_model"
    if map_.summary["model_run"] is None or map_.parameters["source"] != "model":
        return f"{target} of survey {survey.name} is not calibrated by plots: use silva.apply_model"
    if map_.stale or not find_runs(db, "run_id = $1::bigint", map_.summary["model_run"]):
        return f"{target} of survey {survey.name} is stale: use silva.refresh"
    return None


@dataclass(frozen=True)
class SharedModel:
    """`maps` are its runs on the two dates, each of which has covariates of its own."""

    target: str
    model: PlotModel
    maps: list[Run]

    @classmethod
    def all_of(cls, db: Database, run: Run) -> list[SharedModel]:
        return [
            cls(
                target,
                PlotModel.read(db, plan["models"][0]),
                [input_run(db, m) for m in plan["maps"]],
            )
            for target, plan in run.summary["targets"].items()
            if plan["estimator"] == SAME_MODEL
        ]

    @property
    def request(self) -> Request:
        return request_from(self.model.body["grid"])

    @property
    def cell_m(self) -> float:
        return self.model.body["grid"]["cell_m"]

    @property
    def tile_buffer_m(self) -> float:
        return self.cell_m + self.request.margin_m + max(DENSITY_BLOCK_M, RIM_M)


def store_predictions(
    db: Database, run: Run, tile: Box, scans: list[Cloud], ground: Area, models: list[SharedModel]
) -> None:
    """For the cells whose centre the tile owns. Models with one grid share its metrics."""
    while models:
        alike = [m for m in models if m.model.body["grid"] == models[0].model.body["grid"]]
        models = [m for m in models if m.model.body["grid"] != alike[0].model.body["grid"]]
        request, grid = alike[0].request, Grid.covering(tile, alike[0].cell_m)
        column, row = grid.indices()
        coverage = covered_shares(ground, grid.cell_mm, column, row)
        kept = tile.owns(*grid.cell_centres()) & (coverage >= LEAST_COVERAGE)
        if not kept.any():
            continue
        box = grid.box.grown(request.margin_m)
        stays = equally_dense(scans, box, run.summary["numbered"])
        covered_m2 = coverage * grid.cell_m**2
        dates = [
            request.measure(scan.take(which), Cells(grid), ground, covered_m2, db.check_interrupts)
            for scan, which in zip(scans, stays, strict=True)
        ]
        kept &= (dates[0].points > 0) & (dates[1].points > 0)
        is_additive = np.array([metric.is_additive for metric in request.metrics])
        for is_later, date in enumerate(dates if kept.any() else []):
            values = date.values[kept] / np.where(is_additive, coverage[kept, None], 1)
            for shared in alike:
                key = {
                    "run_id": ("bigint", run.run_id),
                    "target": ("text", shared.target),
                    "is_later": ("bool", bool(is_later)),
                    "cell_row": ("int", row[kept]),
                    "cell_column": ("int", column[kept]),
                }
                cells = column[kept], row[kept]
                inputs = shared.model.cell_values(db, shared.maps[is_later], cells, values)
                db.insert("silva.change_cells", key | _predicted(shared.model, inputs))


def _predicted(model: PlotModel, values: Floats) -> dict[str, tuple[str, Any]]:
    found = model.predictor.predict(values)
    loadings = model.errors.loadings(model.predictor, values, found.value)
    return {
        "value": ("float8", found.value),
        "sd": ("float8", model.predictor.spread.sd(found.value)),
        "extrapolated": ("bool", found.extrapolated),
        "loadings": ("bytea", packed_loadings(loadings)),
    }
