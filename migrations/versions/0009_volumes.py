"""What is measured and estimated for each detected tree, and its totals by stand."""

import sqlalchemy as sa
from alembic import op

from silvadb.schema.tables.base import survey_geometry

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.create_table(
        "crown_volumes",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column("tree_id", sa.BigInteger(), nullable=False, comment="The detected tree."),
        sa.Column("green_volume_m3", sa.Double(), nullable=False, comment="Its crown's volume."),
        sa.Column(
            "convex_hull_m3",
            sa.Double(),
            nullable=True,
            comment="Its volume by silva.convex_hull; NULL if not asked for.",
        ),
        sa.Column(
            "alpha_shape_m3",
            sa.Double(),
            nullable=True,
            comment="Its volume by silva.alpha_shape; NULL if not asked for.",
        ),
        sa.Column(
            "hull_slices_m3",
            sa.Double(),
            nullable=True,
            comment="Its volume by silva.hull_slices; NULL if not asked for.",
        ),
        sa.Column(
            "voxel_volume_m3",
            sa.Double(),
            nullable=True,
            comment="Its volume by silva.voxel_volume; NULL if not asked for.",
        ),
        sa.Column(
            "voxel_slices_m3",
            sa.Double(),
            nullable=True,
            comment="Its volume by silva.voxel_slices; NULL if not asked for.",
        ),
        sa.Column(
            "points_m2",
            sa.Double(),
            nullable=True,
            comment="Its crown's points over the ground that it covers.",
        ),
        sa.Column(
            "too_sparse",
            sa.Boolean(),
            nullable=False,
            comment="Whether it has so few points that a denser scan would give a larger volume.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "tree_id"),
        schema="silva",
        comment="The green volume of each tree.",
    )
    op.create_table(
        "metric_trees",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column("tree_id", sa.BigInteger(), nullable=False, comment="The detected tree."),
        sa.Column(
            "metric_values",
            sa.ARRAY(sa.Double()),
            nullable=False,
            comment="In the order of the names under `metrics` in the run's summary.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "tree_id"),
        schema="silva",
        comment="The metrics of each tree's own points.",
    )
    op.create_table(
        "stand_tree_totals",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column(
            "stand_id", sa.Text(), nullable=False, comment="The stand; all, if there are no stands."
        ),
        sa.Column(
            "id",
            sa.BigInteger(),
            sa.Identity(always=False),
            nullable=False,
            comment="A unique key, as maps want.",
        ),
        sa.Column(
            "area_ha", sa.Double(), nullable=False, comment="The part of it that the survey covers."
        ),
        sa.Column(
            "trees", sa.Integer(), nullable=True, comment="The detected trees whose top is in it."
        ),
        sa.Column(
            "green_volume_m3",
            sa.Double(),
            nullable=True,
            comment="The volume of their crowns.",
        ),
        sa.Column(
            "sparse_trees",
            sa.Integer(),
            nullable=True,
            comment="Those with too few points for the method.",
        ),
        sa.Column(
            "geom", survey_geometry(), nullable=True, comment="Its outline, in the survey's CRS."
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "stand_id"),
        schema="silva",
        comment="Sums over the trees of each stand. They are NULL where the survey does not reach.",
    )
    op.create_table(
        "tree_estimates",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column("tree_id", sa.BigInteger(), nullable=False, comment="The detected tree."),
        sa.Column(
            "dbh_cm", sa.Double(), nullable=True, comment="Its modelled diameter at breast height."
        ),
        sa.Column(
            "dbh_cm_lower",
            sa.Double(),
            nullable=True,
            comment="The lower end of its 95% prediction interval; NULL if it is uncalibrated.",
        ),
        sa.Column(
            "dbh_cm_upper",
            sa.Double(),
            nullable=True,
            comment="The upper end of its 95% prediction interval; NULL if it is uncalibrated.",
        ),
        sa.Column(
            "agb_kg", sa.Double(), nullable=True, comment="Its modelled above-ground dry biomass."
        ),
        sa.Column(
            "agb_kg_lower",
            sa.Double(),
            nullable=True,
            comment="The lower end of its 95% prediction interval; NULL if it is uncalibrated.",
        ),
        sa.Column(
            "agb_kg_upper",
            sa.Double(),
            nullable=True,
            comment="The upper end of its 95% prediction interval; NULL if it is uncalibrated.",
        ),
        sa.Column(
            "extrapolated",
            sa.Boolean(),
            nullable=True,
            comment="Whether it is unlike the trees that the models were fitted to; NULL without one.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "tree_id"),
        schema="silva",
        comment="The DBH and biomass of each tree.",
    )
