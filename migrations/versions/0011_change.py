"""Change between two surveys. Its run belongs to the later one."""

import sqlalchemy as sa
from alembic import op

from silvadb.schema.tables.base import survey_geometry

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    op.create_table(
        "canopy_losses",
        sa.Column(
            "id",
            sa.BigInteger(),
            sa.Identity(always=False),
            nullable=False,
            comment="A unique key, as maps want.",
        ),
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column("kind", sa.Text(), nullable=False, comment="gap or harvest, by its area alone."),
        sa.Column(
            "stand_id",
            sa.Text(),
            nullable=True,
            comment="The stand that holds most of it; NULL outside every stand.",
        ),
        sa.Column(
            "area_m2",
            sa.Double(),
            nullable=False,
            comment="Its area, with the open ground between the lost crowns.",
        ),
        sa.Column(
            "canopy_lost_m2",
            sa.Double(),
            nullable=False,
            comment="The part of it that had canopy and lost it.",
        ),
        sa.Column(
            "earlier_height_m",
            sa.Double(),
            nullable=False,
            comment="The mean canopy height of that part at the earlier date.",
        ),
        sa.Column(
            "later_height_m",
            sa.Double(),
            nullable=False,
            comment="Its mean canopy height at the later date.",
        ),
        sa.Column(
            "geom", survey_geometry(), nullable=False, comment="Its outline, in the surveys' CRS."
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id"),
        schema="silva",
        comment="Gaps and harvested areas that opened between two surveys.",
    )
    op.create_index(
        "canopy_losses_geom",
        "canopy_losses",
        ["geom"],
        unique=False,
        schema="silva",
        postgresql_using="gist",
    )
    op.create_index("canopy_losses_run", "canopy_losses", ["run_id"], unique=False, schema="silva")
    op.create_index(
        "canopy_losses_stand", "canopy_losses", ["stand_id", "run_id"], unique=False, schema="silva"
    )
    op.create_table(
        "change_cells",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column("target", sa.Text(), nullable=False, comment="What is predicted."),
        sa.Column(
            "is_later", sa.Boolean(), nullable=False, comment="Whether it is of the later date."
        ),
        sa.Column(
            "cell_row", sa.Integer(), nullable=False, comment="Its row, counted south from y = 0."
        ),
        sa.Column(
            "cell_column",
            sa.Integer(),
            nullable=False,
            comment="Its column, counted east from x = 0.",
        ),
        sa.Column("value", sa.Double(), nullable=False, comment="The prediction."),
        sa.Column("sd", sa.Double(), nullable=False, comment="Standard deviation of its error."),
        sa.Column(
            "extrapolated",
            sa.Boolean(),
            nullable=True,
            comment="Whether its predictors leave the training range.",
        ),
        sa.Column(
            "loadings",
            sa.LargeBinary(),
            nullable=True,
            comment="Its part in the parameter error: big-endian float4s.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "target", "is_later", "cell_row", "cell_column"),
        schema="silva",
        comment="One model's predictions from two scans that were made alike, until the run finishes.",
    )
    op.create_table(
        "change_estimates",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column(
            "stand_id", sa.Text(), nullable=False, comment="The stand; `all` if there are none."
        ),
        sa.Column(
            "target", sa.Text(), nullable=False, comment="What is estimated, such as agb_mg_ha."
        ),
        sa.Column(
            "earlier_mean",
            sa.Double(),
            nullable=True,
            comment="The target at the earlier date, as it was compared.",
        ),
        sa.Column(
            "later_mean",
            sa.Double(),
            nullable=True,
            comment="The target at the later date, as it was compared.",
        ),
        sa.Column(
            "change",
            sa.Double(),
            nullable=True,
            comment="later_mean - earlier_mean; where it is NULL, note says why.",
        ),
        sa.Column("se", sa.Double(), nullable=True, comment="Its standard error."),
        sa.Column(
            "lower", sa.Double(), nullable=True, comment="Lower end of its 95% confidence interval."
        ),
        sa.Column("upper", sa.Double(), nullable=True, comment="Upper end of that interval."),
        sa.Column(
            "estimator", sa.Text(), nullable=False, comment="same_model, separate_models or none."
        ),
        sa.Column(
            "note",
            sa.Text(),
            nullable=True,
            comment="Why there is no figure, or what to know before using it.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "stand_id", "target"),
        schema="silva",
        comment="The change of each target in each stand.",
    )
    op.create_table(
        "change_parts",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column(
            "stand_id",
            sa.Text(),
            nullable=True,
            comment="The stand that it is part of; NULL for a part of a loss.",
        ),
        sa.Column("cells", sa.BigInteger(), nullable=True, comment="Its cells."),
        sa.Column(
            "measured_cells",
            sa.BigInteger(),
            nullable=True,
            comment="Those that the heights are summed over.",
        ),
        sa.Column(
            "earlier_mm",
            sa.BigInteger(),
            nullable=True,
            comment="The sum of their earlier heights.",
        ),
        sa.Column(
            "later_mm", sa.BigInteger(), nullable=True, comment="The sum of their later heights."
        ),
        sa.Column(
            "evidence_thousandths",
            sa.BigInteger(),
            nullable=True,
            comment="The sum of their evidence of a fall.",
        ),
        sa.Column(
            "on_border",
            sa.Boolean(),
            nullable=True,
            comment="Whether it may go on in the next tile.",
        ),
        sa.Column(
            "geom",
            survey_geometry(),
            nullable=True,
            comment="A loss's outline, in cells of the global grid.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        schema="silva",
        comment="What each tile adds to a stand or to a canopy loss, until the run finishes.",
    )
    op.create_index(
        "change_parts_geom",
        "change_parts",
        ["geom"],
        unique=False,
        schema="silva",
        postgresql_using="gist",
    )
    op.create_index("change_parts_run", "change_parts", ["run_id"], unique=False, schema="silva")
    op.create_table(
        "change_stands",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column(
            "stand_id", sa.Text(), nullable=False, comment="The stand; `all` if there are none."
        ),
        sa.Column(
            "id",
            sa.BigInteger(),
            sa.Identity(always=False),
            nullable=False,
            comment="A unique key, as maps want.",
        ),
        sa.Column(
            "area_ha",
            sa.Double(),
            nullable=False,
            comment="Its ground that both surveys cover. Every figure is of that.",
        ),
        sa.Column(
            "stand_area_ha",
            sa.Double(),
            nullable=False,
            comment="Its whole area; for `all`, what either survey covers.",
        ),
        sa.Column(
            "canopy_height_change_m",
            sa.Double(),
            nullable=True,
            comment="The mean of its cells' change in canopy height.",
        ),
        sa.Column("gap_ha", sa.Double(), nullable=True, comment="Its area in new gaps."),
        sa.Column(
            "harvested_ha", sa.Double(), nullable=True, comment="Its area in harvested areas."
        ),
        sa.Column(
            "trees_grown",
            sa.BigInteger(),
            nullable=True,
            comment="Its trees that are found at both dates, and are clearly higher.",
        ),
        sa.Column(
            "trees_standing",
            sa.BigInteger(),
            nullable=True,
            comment="Those found at both dates, whose growth the scans cannot show.",
        ),
        sa.Column(
            "trees_gone",
            sa.BigInteger(),
            nullable=True,
            comment="Its detected trees that are gone.",
        ),
        sa.Column(
            "trees_new", sa.BigInteger(), nullable=True, comment="Its detected trees that are new."
        ),
        sa.Column(
            "trees_unmatched",
            sa.BigInteger(),
            nullable=True,
            comment="Its tops that one date alone shows, with no proof of change.",
        ),
        sa.Column(
            "tree_growth_m",
            sa.Double(),
            nullable=True,
            comment="The mean height change of its grown and standing trees.",
        ),
        sa.Column(
            "geom",
            survey_geometry(),
            nullable=True,
            comment="The ground of area_ha, in the surveys' CRS.",
        ),
        sa.Column(
            "wgs84",
            survey_geometry(),
            nullable=True,
            comment="That in WGS 84; NULL in local coordinates.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "stand_id"),
        schema="silva",
        comment="Each stand in each comparison of two surveys.",
    )
    op.create_index(
        "change_stands_geom",
        "change_stands",
        ["geom"],
        unique=False,
        schema="silva",
        postgresql_using="gist",
    )
    op.create_table(
        "followed_trees",
        sa.Column(
            "id",
            sa.BigInteger(),
            sa.Identity(always=False),
            nullable=False,
            comment="A unique key, as maps want.",
        ),
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column(
            "stand_id",
            sa.Text(),
            nullable=True,
            comment="The stand that holds its top; NULL outside every stand.",
        ),
        sa.Column(
            "status",
            sa.Text(),
            nullable=False,
            comment="grown, standing (no clear growth), gone, new or unmatched (no proof of change).",
        ),
        sa.Column(
            "earlier_tree_id",
            sa.BigInteger(),
            nullable=True,
            comment="Its tree_id in the earlier survey, if it was found there.",
        ),
        sa.Column(
            "later_tree_id",
            sa.BigInteger(),
            nullable=True,
            comment="Its tree_id in the later survey, if it was found there.",
        ),
        sa.Column(
            "earlier_height_m",
            sa.Double(),
            nullable=True,
            comment="The height of its earlier top, over the common terrain.",
        ),
        sa.Column(
            "later_height_m",
            sa.Double(),
            nullable=True,
            comment="The height of its later top, over the common terrain.",
        ),
        sa.Column(
            "growth_m",
            sa.Double(),
            nullable=True,
            comment="Its change in height at equal pulse density, if found at both dates.",
        ),
        sa.Column(
            "shift_east_m",
            sa.Double(),
            nullable=True,
            comment="How far east of its earlier top the later one lies.",
        ),
        sa.Column(
            "shift_north_m",
            sa.Double(),
            nullable=True,
            comment="How far north of its earlier top the later one lies.",
        ),
        sa.Column(
            "geom", survey_geometry(), nullable=False, comment="Its first top, in the surveys' CRS."
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id"),
        schema="silva",
        comment="Trees matched across two surveys.",
    )
    op.create_index(
        "followed_trees_geom",
        "followed_trees",
        ["geom"],
        unique=False,
        schema="silva",
        postgresql_using="gist",
    )
    op.create_index(
        "followed_trees_stand",
        "followed_trees",
        ["stand_id", "run_id"],
        unique=False,
        schema="silva",
    )
    op.create_index(
        "followed_trees_run", "followed_trees", ["run_id"], unique=False, schema="silva"
    )
