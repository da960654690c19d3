"""The metrics of a campaign's plots, which models are fitted on."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from silvadb.analytics.grid import Box
from silvadb.analytics.metrics.registry import Request
from silvadb.schema.database import Database
from silvadb.schema.surveys import Survey
from silvadb.sql.metrics.polygons import measure_polygons
from silvadb.sql.metrics.requests import parameters_of, request_from
from silvadb.sql.metrics.stored import VALUES_AS_TEXT, MetricTable, note_names
from silvadb.sql.runs.engine import ensure
from silvadb.sql.runs.runs import Product, Run

MOST_STRIPS, LEAST_PLOTS_A_STRIP = 32, 50


class PlotMetrics(Product):
    def plan(self, db: Database, run: Run) -> list[Box]:
        """The tiles are strips from south to north, with about as many plots in each."""
        campaign = run.parameters["campaign"]
        campaign_id = db.value("SELECT campaign_id FROM silva._campaign($1::text)", campaign)
        run.depends_on(db, f"campaign:{campaign_id}")
        note_names(db, run, request_from(run.parameters))
        query = "SELECT x FROM silva._plot_centres($1::text, $2::text) ORDER BY x"
        x = [plot["x"] for plot in db.rows(query, campaign, run.survey.name)]
        if not x:
            db.warn(f"campaign {campaign} has no plots, so it has no plot metrics")
        edges = [*sorted(set(x[:: max(len(x) // MOST_STRIPS, LEAST_PLOTS_A_STRIP)])), np.inf]
        return [Box(west, -np.inf, east, np.inf) for west, east in pairwise(edges)]

    def work(self, db: Database, run: Run, tile: Box) -> None:
        request = request_from(run.parameters)
        plots = db.rows(
            """SELECT plot_id, area_m2, geom::text, ST_AsBinary(ST_Point(x, y)) AS centre
               FROM silva._campaign_plots($1::text, $2::text, $3::float8, $4::float8)""",
            *(run.parameters["campaign"], run.survey.name, tile.xmin, tile.xmax),
        )
        table = measure_polygons(db, run.survey, [plot["geom"] for plot in plots], request)
        db.insert(
            "silva.metric_plots",
            {
                "run_id": ("bigint", run.run_id),
                "plot_id": ("text", [plot["plot_id"] for plot in plots]),
                "centre": (f"geometry({run.survey.srid})", [plot["centre"] for plot in plots]),
                "area_m2": ("float8", [plot["area_m2"] for plot in plots]),
                "coverage": ("float8", table.coverage),
                "points": ("int", table.points),
                "metric_values": ("float8[]", table.measured),
            },
        )


def ensure_plots(db: Database, survey: Survey, campaign: str, request: Request, label: str) -> Run:
    """The current result of that label if it is this one and not stale, or else a new one."""
    parameters = {**parameters_of(request), "campaign": campaign}
    return ensure(db, survey, "plot_metrics", label, parameters)


def read_plots(db: Database, run: Run) -> tuple[list[str], MetricTable]:
    """Every plot's id and metrics, also of plots outside the survey."""
    rows = db.rows(
        f"""SELECT plot_id, {VALUES_AS_TEXT} FROM silva.metric_plots
            WHERE run_id = $1::bigint ORDER BY plot_id""",
        run.run_id,
    )
    return [row["plot_id"] for row in rows], MetricTable.of_rows(run, rows)
