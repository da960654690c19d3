"""A map made by applying a plot model to a survey's cells."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints
from silvadb.analytics.estimates.errors import MapErrors
from silvadb.analytics.estimates.novelty import unknown_share
from silvadb.analytics.estimates.stands import Estimator
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.models.places import Places
from silvadb.analytics.models.storage import predictor_from
from silvadb.analytics.models.training import Predictor, some
from silvadb.schema.campaigns import find_campaign, has_campaign
from silvadb.schema.database import Database, Gravity
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey, find_survey
from silvadb.sql.estimates import heights
from silvadb.sql.estimates.borders import border_buffer_of, borders_for, read_borders
from silvadb.sql.estimates.gaps import Gaps, as_share
from silvadb.sql.estimates.note_codes import Note
from silvadb.sql.estimates.plots import read_plots
from silvadb.sql.estimates.predictor_grid import ensure_predictors, grid_of_model
from silvadb.sql.estimates.sources import CellValues, MapPlan, Source
from silvadb.sql.estimates.stand_shares import OUTSIDE, stand_campaign, stands_around
from silvadb.sql.metrics.grid import read_grid
from silvadb.sql.metrics.requests import request_from
from silvadb.sql.metrics.stored import PACKED_VALUES, MetricTable
from silvadb.sql.models.covariates import Covariate, Covariates, covariates_in, covariates_of_model
from silvadb.sql.models.predictors import Scanning
from silvadb.sql.models.stored import find_plot_model, model_digest, read_body
from silvadb.sql.runs import calls, engine
from silvadb.sql.runs.runs import Run, input_run

SAMPLED_CELLS = 2000
CELLS_AT_ONCE = 5000


@dataclass(frozen=True)
class PlotModel:
    predictor: Predictor
    errors: MapErrors
    body: dict[str, Any]

    @classmethod
    def read(cls, db: Database, run_id: int) -> PlotModel:
        body = read_body(db, run_id)
        predictor = predictor_from(body.pop("predictor", None))
        # A set may have gained metrics since the fit.
        names = [metric.name for metric in request_from(body["grid"]).metrics]
        names += [column for one in covariates_in(body) for column in one.columns]
        if set(predictor.model.names) < set(names):
            predictor = replace(predictor, model=predictor.model.taking(names))
        return cls(predictor, MapErrors.from_plain(body.get("errors"), predictor), body)

    @property
    def covariates(self) -> list[Covariate]:
        return covariates_in(self.body)

    def covariates_of(self, db: Database, of_map: Run) -> Covariates:
        return Covariates(db, of_map.survey, of_map.summary.get("campaign"), self.covariates)

    def cell_values(
        self,
        db: Database,
        of_map: Run,
        cells: tuple[Ints, Ints],
        metrics: Floats,
        sides: Array | None = None,
    ) -> Floats:
        """Its predictors at these columns and rows; with `sides`, in their parts in those stands."""
        if not self.covariates:
            return metrics
        if not len(metrics):
            return np.zeros((0, len(self.predictor.model.names)))
        (column, row), cell_m = cells, of_map.summary["cell_m"]
        box = Box.around((column + 0.5) * cell_m, -(row + 0.5) * cell_m).grown(cell_m)
        grounds = stands_around(db, of_map, box) if of_map.summary["has_stands"] else {}
        grounds.pop(OUTSIDE, None)
        places = Places.of_cells(cell_m, column, row, grounds, None if sides is None else [*sides])
        return np.hstack([metrics, self.covariates_of(db, of_map).at(places)])

    def require_metrics(self, names: list[str]) -> None:
        names = [*names, *(column for one in self.covariates for column in one.columns)]
        if not {*self.predictor.model.needed()} <= {*names} <= {*self.predictor.model.names}:
            raise DataError(
                "the model was fitted on the metrics of another release", "Fit it again."
            )

    def differences(self, table: MetricTable, area_m2: float) -> list[str]:
        """How the survey that these places are in differs from the model's own."""
        here = Scanning.of(table, area_m2, table.points > 0)
        found = here.differences(Scanning(**self.body["scanning"]))
        missing = np.array(table.names)[np.isnan(table.measured).all(axis=0)]
        if lacking := [name for name in self.predictor.model.needed() if name in missing]:
            found.append(f"it has no {some(lacking)}, so the training median stands in")
        return found


def apply(
    db: Database,
    name: str,
    model: str,
    model_survey: str | None,
    campaign: str | None,
    non_forest: str | None,
    tile_m: float | None,
) -> None:
    """The body of silva.apply_model. A map is labelled by its target, so a survey has one of each."""
    fitted = find_plot_model(db, find_survey(db, model_survey or name), model)
    parameters = {
        "source": "model",
        "model": model,
        "model_survey": fitted.survey.name,
        "campaign": campaign,
        "tile_m": tile_m,
        "non_forest": non_forest,
    }
    calls.call(db, "map", name, fitted.parameters["target"], json.dumps(parameters))


def ensure_measured(
    db: Database,
    survey: Survey,
    grid: Mapping[str, Any],
    stands: str | None,
    tile_m: float | None = None,
) -> dict[str, int | None]:
    """The runs with the metrics of the cells, and of the borders of that campaign's stands."""
    cells, borders = ensure_predictors(db, survey, grid, tile_m), None
    if stands is not None:
        wanted = borders_for(db, survey, grid, stands)
        borders = engine.ensure(db, survey, wanted.product, wanted.label, wanted.parameters).run_id
    return {"predictors_run": cells.run_id, "borders_run": borders}


class ModelSource(Source):
    def __init__(self) -> None:
        self._models: dict[str, PlotModel] = {}

    def plan(self, db: Database, run: Run) -> MapPlan:
        given = run.parameters
        fitted = find_plot_model(db, find_survey(db, given["model_survey"]), given["model"])
        run.depends_on(db, fitted.subject)
        if fitted.parameters["target"] != run.label:
            raise DataError(
                f"model {fitted.label} is now of {fitted.parameters['target']}, not of {run.label}",
                f"Apply a model of {run.label} to survey {run.survey.name}.",
            )
        if fitted.stale:
            db.warn(f"model {fitted.label} is stale: its plots or points changed after the fit")
        if has_campaign(db, fitted.parameters["campaign"]):
            campaign = find_campaign(db, fitted.parameters["campaign"])
            run.depends_on(db, campaign.subject)
            query = "SELECT silva._field_facts($1::int, $2::text)::text"
            run.note(db, **json.loads(db.value(query, campaign.campaign_id, run.label)))
        grid = grid_of_model(db, fitted)
        models = [*filter(None, [fitted.run_id, heights.plan_weights(db, run, grid)])]
        digests = [model_digest(db, run_id) for run_id in models]
        if taken := [one for run_id in models for one in covariates_of_model(db, run_id)]:
            stands = stand_campaign(db, run, fitted)
            digests += Covariates(db, run.survey, stands.name if stands else None, taken).basis(run)
        basis = digests, fitted.survey == run.survey
        buffer_m = border_buffer_of(grid)
        return MapPlan(
            grid["cell_m"], fitted, basis=basis, buffer_m=buffer_m, places_buffer_m=buffer_m
        )

    def prepare(self, db: Database, run: Run, plan: MapPlan) -> list[Note]:
        fitted = input_run(db, run.summary["model_run"])
        model = PlotModel.read(db, fitted.run_id)
        stands = run.summary["campaign"] if run.summary["has_stands"] else None
        measured = ensure_measured(
            db, run.survey, model.body["grid"], stands, run.parameters["tile_m"]
        )
        run.note(db, **measured, is_signed=model.predictor.spread.signed)
        grid = input_run(db, run.summary["predictors_run"])
        model.require_metrics(grid.summary["metrics"])
        if fitted.survey == run.survey:
            return heights.notes_of(run)
        differences = _differences(db, grid, model)
        for difference in differences:
            db.warn(
                f"model {fitted.label} may be biased on survey {run.survey.name}: {difference}",
                Gravity.MAJOR,
            )
        origin = Note.of("other_survey", name=f"survey {fitted.survey.name}")
        return [origin, *(Note("other_scan", text) for text in differences), *heights.notes_of(run)]

    def cells(self, db: Database, run: Run, grid: Grid) -> CellValues:
        column, row, table = read_grid(db, input_run(db, run.summary["predictors_run"]), grid.box)
        return self._predicted(db, run, column, row, table)

    def borders(self, db: Database, run: Run, grid: Grid) -> tuple[Array, CellValues]:
        measured = input_run(db, run.summary["borders_run"])
        stand, column, row, table = read_borders(db, measured, grid)
        return stand, self._predicted(db, run, column, row, table, stand)

    def estimator(self, db: Database, run: Run, stands: Mapping[str, int]) -> Estimator:
        fitted, model = input_run(db, run.summary["model_run"]), self._model(db, run, "model_run")
        errors, spread = model.errors, model.predictor.spread
        plots = read_plots(db, run, fitted, spread, stands) if fitted.survey == run.survey else None
        centre = errors.parameters.root[0]
        return Estimator(
            errors.correlation, errors.clusters, centre, spread.signed, plots, strays=errors.strays
        )

    def gap_notes(self, db: Database, run: Run, gaps: Gaps) -> list[Note]:
        model = self._model(db, run, "model_run")
        needed = {*model.predictor.model.needed()}
        used = [one for one in model.covariates if needed.intersection(one.columns)]
        return gaps.notes(replace(model.covariates_of(db, run), each=used), run.summary["cell_m"])

    def _model(self, db: Database, run: Run, key: str) -> PlotModel:
        if key not in self._models:
            self._models[key] = PlotModel.read(db, run.summary[key])
        return self._models[key]

    def _predicted(
        self,
        db: Database,
        run: Run,
        column: Ints,
        row: Ints,
        table: MetricTable,
        sides: Array | None = None,
    ) -> CellValues:
        model, parts = self._model(db, run, "model_run"), []
        values = model.cell_values(db, run, (column, row), table.values, sides)
        predictor, errors = model.predictor, model.errors
        for first in range(0, max(len(values), 1), CELLS_AT_ONCE):
            db.check_interrupts()
            batch = values[first : first + CELLS_AT_ONCE]
            found = predictor.predict(batch)
            novelty = errors.novelty_at(predictor, batch, found.value, len(table.names))
            gap = np.zeros(len(batch))
            if model.covariates:
                gap = as_share(predictor.model.gap_error(batch, len(table.names)), found.value)
                # The value that stands in may be one that no plot has, as between two classes.
                filled = errors.novelty_at(predictor, batch, found.value)
                gap = np.maximum(gap, unknown_share(filled) * (filled > novelty))
            parts.append((found.value, found.lower, found.upper, found.extrapolated, novelty, gap))
        value, lower, upper, beyond, novelty, gap = map(np.concatenate, zip(*parts, strict=True))
        weight = heights.canopy_weights(run, table)
        if run.summary.get("weights_run"):
            basal = self._model(db, run, "weights_run")
            weight = basal.predictor.model.predict(
                basal.cell_values(db, run, (column, row), table.values, sides)
            )
        sd, loadings = errors.at(predictor, values, value)
        return CellValues(
            column=column,
            row=row,
            coverage=table.coverage,
            value=value,
            lower=lower,
            upper=upper,
            extrapolated=beyond | (novelty > 1) | (gap > 0),
            sd=sd,
            loadings=loadings,
            novelty=novelty,
            weight=weight,
            gap=gap if model.covariates else None,
        )


def _differences(db: Database, grid: Run, model: PlotModel) -> list[str]:
    """Judged by a sample of the cells."""
    rows = db.rows(
        f"""SELECT {PACKED_VALUES} FROM (
                SELECT * FROM silva.metric_cells WHERE run_id = $1::bigint AND coverage > 0.1
                ORDER BY hashint8(cell_row * 4294967296 + cell_column) LIMIT $2::int) sampled""",
        grid.run_id,
        SAMPLED_CELLS,
    )
    return (
        model.differences(MetricTable.of_rows(grid, rows), grid.summary["cell_m"] ** 2)
        if rows
        else []
    )
