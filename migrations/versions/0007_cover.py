"""Stored canopy cover of cells, plots and stands."""

import sqlalchemy as sa
from alembic import op

from silvadb.schema.tables.base import survey_geometry

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "cover_cells",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column(
            "cell_row", sa.Integer(), nullable=False, comment="Its row, counted south from y = 0."
        ),
        sa.Column(
            "cell_column",
            sa.Integer(),
            nullable=False,
            comment="Its column, counted east from x = 0.",
        ),
        sa.Column(
            "id",
            sa.BigInteger(),
            sa.Identity(always=False),
            nullable=False,
            comment="A unique key, as maps want.",
        ),
        sa.Column(
            "cover",
            sa.Double(),
            nullable=True,
            comment="The share of its surveyed ground under canopy, 0 to 1.",
        ),
        sa.Column(
            "coverage",
            sa.Double(),
            nullable=False,
            comment="The share of its ground that the survey covers, from 0 to 1.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "cell_row", "cell_column"),
        schema="silva",
        comment="The canopy cover of each grid cell that a survey touches.",
    )
    op.create_table(
        "cover_parts",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column("kind", sa.Text(), nullable=False, comment="plot or stand."),
        sa.Column("place_id", sa.Text(), nullable=False, comment="The plot's or the stand's id."),
        sa.Column(
            "covered",
            sa.Double(),
            nullable=False,
            comment="The weight of its samples under canopy.",
        ),
        sa.Column("sampled", sa.Double(), nullable=False, comment="The weight of all its samples."),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        schema="silva",
        comment="What each tile adds to a plot or a stand, until the run finishes.",
    )
    op.create_index("cover_parts_run", "cover_parts", ["run_id"], unique=False, schema="silva")
    op.create_table(
        "cover_places",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column("kind", sa.Text(), nullable=False, comment="plot or stand."),
        sa.Column("place_id", sa.Text(), nullable=False, comment="The plot's or the stand's id."),
        sa.Column(
            "id",
            sa.BigInteger(),
            sa.Identity(always=False),
            nullable=False,
            comment="A unique key, as maps want.",
        ),
        sa.Column(
            "cover",
            sa.Double(),
            nullable=True,
            comment="The share of its surveyed ground under canopy, 0 to 1.",
        ),
        sa.Column(
            "coverage",
            sa.Double(),
            nullable=False,
            comment="The share of its ground that the survey covers, from 0 to 1.",
        ),
        sa.Column("area_m2", sa.Double(), nullable=False, comment="Its whole area."),
        sa.Column(
            "geom", survey_geometry(), nullable=True, comment="Its outline, in the survey's CRS."
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "kind", "place_id"),
        schema="silva",
        comment="The canopy cover of each plot and stand.",
    )
