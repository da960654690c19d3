"""Canopy cover by a regression on the metrics of plots (Wu et al. 2019, section 2.9)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.cloud import Cloud
from silvadb.analytics.cover.methods import Samples
from silvadb.analytics.grid import Box, Grid
from silvadb.analytics.metrics.coverage import covered_shares
from silvadb.analytics.metrics.edge import RIM_M
from silvadb.analytics.metrics.regions import Cells
from silvadb.analytics.metrics.registry import Request
from silvadb.schema.database import Database
from silvadb.schema.errors import DataError
from silvadb.schema.surveys import Survey, find_survey
from silvadb.sql.estimates.model_source import PlotModel
from silvadb.sql.metrics.requests import request_from, weight_of
from silvadb.sql.metrics.stored import MetricTable
from silvadb.sql.models.plots import COVER
from silvadb.sql.models.stored import find_plot_model
from silvadb.sql.runs.runs import Run


@dataclass(frozen=True)
class ModelledCover:
    """Predicts cells of the plots' area. A place gets the mean of its cells, by their part in it."""

    run: Run
    model: PlotModel
    request: Request
    sample_m = 0.5

    @classmethod
    def named(cls, db: Database, survey: Survey, name: str, of_survey: str | None) -> ModelledCover:
        run = find_plot_model(db, find_survey(db, of_survey or survey.name), name)
        if run.parameters["target"] != COVER:
            raise DataError(
                f"model {name} is of {run.parameters['target']}, not of {COVER}",
                "Fit one with CALL silva.fit_cover(...).",
            )
        return cls.of(db, run)

    @classmethod
    def of(cls, db: Database, run: Run) -> ModelledCover:
        model = PlotModel.read(db, run.run_id)
        if model.covariates:
            raise DataError(
                f"model {run.label} has covariates, and canopy cover is from the points alone",
                "Fit it without them, or map it with silva.apply_model.",
            )
        return cls(run, model, request_from(model.body["grid"]))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.request.columns)

    @property
    def tile_buffer_m(self) -> float:
        return self.model.body["grid"]["cell_m"] + self.request.margin_m + RIM_M

    @property
    def weight(self) -> float:
        return weight_of(self.request)

    def samples(self, cloud: Cloud, box: Box, surveyed: Area) -> Samples:
        grid = Grid.covering(box, self.model.body["grid"]["cell_m"])
        column, row = grid.indices()
        coverage = covered_shares(surveyed, grid.cell_mm, column, row)
        found = self.request.measure(cloud, Cells(grid), surveyed, coverage * grid.cell_m**2)
        table = MetricTable(self.request.metrics, found.values, coverage, found.points)
        self.model.require_metrics(table.names)
        # A model of forest plots knows nothing of open land.
        is_open = table.measured[:, table.names.index("pzabove2")] == 0
        cover = np.where(is_open, 0, self.model.predictor.model.predict(table.values).clip(0, 1))
        x, y = Grid.covering(box, self.sample_m).cell_centres()
        cell = grid.cell_of(x, y)
        keep = box.owns(x, y) & surveyed.contains(x, y) & (found.points[cell] > 0)
        return Samples.of(x, y, cover[cell], keep)
