"""Stored metrics of grid cells and of field plots, and stored voxels."""

from typing import Any

from sqlalchemy import ARRAY, Column, Double, Integer, Table, Text

from silvadb.schema.tables.base import (
    cell_columns,
    coverage_column,
    id_column,
    metadata,
    run_column,
    survey_geometry,
)


def _measures() -> list[Column[Any]]:
    return [
        id_column(),
        coverage_column(),
        Column("points", Integer, nullable=False, comment="Its points, before any filter."),
        Column(
            "metric_values",
            ARRAY(Double),
            nullable=False,
            comment="In the order of the names under `metrics` in the run's summary.",
        ),
    ]


metric_cells = Table(
    "metric_cells",
    metadata,
    run_column(),
    *cell_columns(),
    *_measures(),
    comment="The metrics of each grid cell that a survey touches.",
)

metric_plots = Table(
    "metric_plots",
    metadata,
    run_column(),
    Column("plot_id", Text, primary_key=True, comment="The plot's id in its campaign."),
    Column("centre", survey_geometry(), nullable=False, comment="Its centre, in the survey's CRS."),
    Column("area_m2", Double, nullable=False, comment="Its whole area."),
    *_measures(),
    comment="The metrics of each plot of a campaign.",
)

voxel_counts = Table(
    "voxel_counts",
    metadata,
    run_column(),
    *cell_columns(),
    Column("layer", Integer, primary_key=True, comment="Its layer; 1 starts at the ground."),
    Column("points", Integer, nullable=False, comment="The points in it."),
    Column("first_returns", Integer, comment="Its first returns; NULL without return numbers."),
    Column("median_intensity", Double, comment="NULL where the survey has no intensities."),
    coverage_column(),
    comment="Each voxel of a survey that holds a point.",
)
