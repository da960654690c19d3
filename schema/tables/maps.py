"""Maps of a target, and the estimates of their stands and groups of stands."""

from typing import Any

from sqlalchemy import Boolean, Column, Double, Index, Integer, LargeBinary, Table, Text
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

from silvadb.schema.tables.base import (
    cell_columns,
    figure,
    id_column,
    metadata,
    run_column,
    survey_geometry,
)


def _error_inputs() -> list[Column[Any]]:
    return [
        figure("novelty", "Its distance from the nearest plot; over 1, no plot represents it."),
        figure("weight", "What it counts by in a mean height, beside its area."),
        figure("gap", "What a missing covariate may cost, as a share of the value."),
    ]


def notes_column() -> Column[Any]:
    comment = (
        "The parts of note, each with its code and fields; NULL if an earlier release wrote it."
    )
    return Column("notes", JSONB, comment=comment)


def _beside_plots() -> list[Column[Any]]:
    return [
        figure("unrepresented_share", "The share of area_ha in forest that no plot represents."),
        figure("plots_mean", "The mean of its plots alone, weighted as they were drawn."),
        figure("plots_se", "Its standard error; NULL for one plot, or for purposive plots."),
    ]


border_cells = Table(
    "border_cells",
    metadata,
    run_column(),
    *cell_columns(),
    Column("stand_id", Text, primary_key=True, comment="The stand; empty for ground outside all."),
    figure("coverage", "The area of its window over a cell's.", False),
    Column("points", Integer, nullable=False, comment="The points in that window."),
    Column("metric_values", ARRAY(Double), nullable=False, comment="As in silva.metric_cells."),
    comment="The metrics of the cells along stands' borders, measured on each stand's own side.",
)

map_cells = Table(
    "map_cells",
    metadata,
    run_column(),
    *cell_columns(),
    id_column(unique=True),
    Column("stand_id", Text, comment="The stand that holds most of it; NULL outside all stands."),
    figure("stand_share", "The share of the cell in that stand; 0 if all its parts are listed."),
    figure("coverage", "The share of the cell that the survey covers, from 0 to 1.", False),
    figure("value", "The target's value on the covered part.", False),
    figure("lower", "Lower end of the 95% prediction interval for one plot here."),
    figure("upper", "Upper end of that interval."),
    figure("sd", "Standard deviation of the prediction's error."),
    Column("extrapolated", Boolean, comment="Whether its predictors leave the training range."),
    Column("loadings", LargeBinary, comment="Its part in the parameter error: big-endian float4s."),
    Column("wgs84", survey_geometry(), comment="Its square in WGS 84; NULL in local coordinates."),
    *_error_inputs(),
    Index("map_cells_stand", "stand_id", "run_id"),
    Index("map_cells_wgs84", "wgs84", postgresql_using="gist"),
    comment="The cells of every map. A map's target is its run's label.",
)

map_cell_parts = Table(
    "map_cell_parts",
    metadata,
    run_column(),
    Column("stand_id", Text, primary_key=True, comment="The stand; empty for ground outside all."),
    *cell_columns(),
    figure("stand_share", "The share of the cell that is in the stand and in the survey.", False),
    figure("value", "The target's value, measured on the stand's side; NULL to take the cell's."),
    figure("sd", "Standard deviation of that prediction's error."),
    Column("extrapolated", Boolean, comment="Whether its predictors leave the plots' range."),
    Column("loadings", LargeBinary, comment="As in silva.map_cells."),
    *_error_inputs(),
    Index("map_cell_parts_cell", "run_id", "cell_row", "cell_column"),
    comment="The parts of cells that a stand's border cuts or comes near.",
)

map_stands = Table(
    "map_stands",
    metadata,
    run_column(),
    Column(
        "stand_id", Text, primary_key=True, comment="The stand; `all` for a survey without any."
    ),
    id_column(unique=True),
    figure(
        "area_ha", "The stand's area that has an estimate. Means and totals refer to it.", False
    ),
    figure("stand_area_ha", "The area of its whole polygon.", False),
    figure("mean", "The target's mean over area_ha."),
    figure("se", "Its standard error; where it is NULL, note says why."),
    figure("lower", "Lower end of its 95% confidence interval."),
    figure("upper", "Upper end of that interval."),
    figure("map_mean", "The area-weighted mean of its cells, before any correction by plots."),
    Column("estimator", Text, nullable=False, comment="How it was estimated."),
    Column("plots", Integer, nullable=False, comment="The model's plots that lie in the stand."),
    figure("extrapolated_share", "The share of area_ha in cells that are extrapolated."),
    Column("note", Text, comment="What to know before using the figure."),
    Column("geom", survey_geometry(), comment="Its polygon in the survey's CRS; NULL for `all`."),
    Column("wgs84", survey_geometry(), comment="Its polygon in WGS 84; NULL in local coordinates."),
    *_beside_plots(),
    Column("summary", LargeBinary, comment="Its cells in brief, for the errors of sums of stands."),
    notes_column(),
    Index("map_stands_stand", "stand_id"),
    Index("map_stands_geom", "geom", postgresql_using="gist"),
    comment="Each stand's estimate from each map.",
)

map_plots = Table(
    "map_plots",
    metadata,
    run_column(),
    Column("body", JSONB, nullable=False, comment="Plots, corrections and their correlation."),
    comment="What the errors of a map rest on, for silva.estimate.",
)

map_totals = Table(
    "map_totals",
    metadata,
    run_column(primary_key=False),
    id_column(primary_key=True),
    Column("group_by", Text, nullable=False, comment="A column of the stands, or `all`."),
    Column("group_value", Text, comment="Its value; NULL for the stands that have none."),
    Column("stands", Integer, nullable=False, comment="The group's stands that have an estimate."),
    figure("area_ha", "Their area that has an estimate. Means and totals refer to it.", False),
    figure("mean", "The target's mean over area_ha."),
    figure("se", "Its standard error; where it is NULL, note says why."),
    figure("lower", "Lower end of its 95% confidence interval."),
    figure("upper", "Upper end of that interval."),
    Column("estimator", Text, nullable=False, comment="How it was estimated."),
    Column("plots", Integer, nullable=False, comment="The model's plots that lie in it."),
    *_beside_plots(),
    figure("greg_mean", "The design-based estimate, where it holds 10 clusters of drawn plots."),
    figure("greg_se", "Its standard error, from the g-weights."),
    Column("note", Text, comment="What to know before using the figure."),
    notes_column(),
    Index("map_totals_run", "run_id"),
    comment="The estimate from each map of the whole estate, and of each group of stands.",
)
