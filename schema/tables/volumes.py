"""What is measured and estimated for each detected tree, and its totals by stand."""

from typing import Any

from sqlalchemy import ARRAY, BigInteger, Boolean, Column, Double, Integer, Table, Text

from silvadb.schema.tables.base import (
    figure,
    id_column,
    metadata,
    run_column,
    survey_geometry,
)


def _tree() -> list[Column[Any]]:
    return [
        run_column(),
        Column("tree_id", BigInteger, primary_key=True, comment="The detected tree."),
    ]


def _estimate(name: str, what: str) -> list[Column[Any]]:
    interval = "end of its 95% prediction interval; NULL if it is uncalibrated."
    return [
        figure(name, f"Its modelled {what}."),
        figure(f"{name}_lower", f"The lower {interval}"),
        figure(f"{name}_upper", f"The upper {interval}"),
    ]


crown_volumes = Table(
    "crown_volumes",
    metadata,
    *_tree(),
    Column("green_volume_m3", Double, nullable=False, comment="Its crown's volume."),
    *(
        Column(f"{name}_m3", Double, comment=f"Its volume by silva.{name}; NULL if not asked for.")
        for name in ("convex_hull", "alpha_shape", "hull_slices", "voxel_volume", "voxel_slices")
    ),
    Column("points_m2", Double, comment="Its crown's points over the ground that it covers."),
    Column(
        "too_sparse",
        Boolean,
        nullable=False,
        comment="Whether it has so few points that a denser scan would give a larger volume.",
    ),
    Column(
        "crown_solid_m3", Double, comment="Its volume by silva.crown_solid; NULL if not asked for."
    ),
    comment="The green volume of each tree.",
)

metric_trees = Table(
    "metric_trees",
    metadata,
    *_tree(),
    Column(
        "metric_values",
        ARRAY(Double),
        nullable=False,
        comment="In the order of the names under `metrics` in the run's summary.",
    ),
    comment="The metrics of each tree's own points.",
)

tree_estimates = Table(
    "tree_estimates",
    metadata,
    *_tree(),
    *_estimate("dbh_cm", "diameter at breast height"),
    *_estimate("agb_kg", "above-ground dry biomass"),
    Column(
        "extrapolated",
        Boolean,
        comment="Whether the tree models are extrapolated to it; NULL without one.",
    ),
    comment="The DBH and biomass of each tree.",
)

stand_tree_totals = Table(
    "stand_tree_totals",
    metadata,
    run_column(),
    Column("stand_id", Text, primary_key=True, comment="The stand; all, if there are no stands."),
    id_column(),
    Column("area_ha", Double, nullable=False, comment="The part of it that the survey covers."),
    Column("trees", Integer, comment="The detected trees whose top is in it."),
    Column("green_volume_m3", Double, comment="The volume of their crowns."),
    Column("sparse_trees", Integer, comment="Those with too few points for the method."),
    Column("geom", survey_geometry(), comment="Its outline, in the survey's CRS."),
    comment="Sums over the trees of each stand. They are NULL where the survey does not reach.",
)
