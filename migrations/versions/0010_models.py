"""Fitted models, the maps made with them, and the stand estimates made from the maps."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

from silvadb.schema.tables.base import survey_geometry

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "map_cell_parts",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column("stand_id", sa.Text(), nullable=False, comment="The stand."),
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
            "stand_share",
            sa.Double(),
            nullable=False,
            comment="The share of the cell that is in the stand and in the survey.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "stand_id", "cell_row", "cell_column"),
        schema="silva",
        comment="The lesser parts of cells that lie in more than one stand.",
    )
    op.create_table(
        "map_cells",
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
            "stand_id",
            sa.Text(),
            nullable=True,
            comment="The stand that holds most of it; NULL outside all stands.",
        ),
        sa.Column(
            "stand_share",
            sa.Double(),
            nullable=True,
            comment="The share of the cell that is in that stand and in the survey.",
        ),
        sa.Column(
            "coverage",
            sa.Double(),
            nullable=False,
            comment="The share of the cell that the survey covers, from 0 to 1.",
        ),
        sa.Column(
            "value", sa.Double(), nullable=False, comment="The target's value on the covered part."
        ),
        sa.Column(
            "lower",
            sa.Double(),
            nullable=True,
            comment="Lower end of the 95% prediction interval for one plot here.",
        ),
        sa.Column("upper", sa.Double(), nullable=True, comment="Upper end of that interval."),
        sa.Column(
            "sd",
            sa.Double(),
            nullable=True,
            comment="Standard deviation of the prediction's error.",
        ),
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
        sa.Column(
            "wgs84",
            survey_geometry(),
            nullable=True,
            comment="Its square in WGS 84; NULL in local coordinates.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "cell_row", "cell_column"),
        sa.UniqueConstraint("id"),
        schema="silva",
        comment="The cells of every map. A map's target is its run's label.",
    )
    op.create_index(
        "map_cells_stand", "map_cells", ["stand_id", "run_id"], unique=False, schema="silva"
    )
    op.create_index(
        "map_cells_wgs84",
        "map_cells",
        ["wgs84"],
        unique=False,
        schema="silva",
        postgresql_using="gist",
    )
    op.create_table(
        "map_stands",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column(
            "stand_id",
            sa.Text(),
            nullable=False,
            comment="The stand; `all` for a survey without any.",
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
            comment="The stand's area that has an estimate. Means and totals refer to it.",
        ),
        sa.Column(
            "stand_area_ha", sa.Double(), nullable=False, comment="The area of its whole polygon."
        ),
        sa.Column("mean", sa.Double(), nullable=True, comment="The target's mean over area_ha."),
        sa.Column(
            "se",
            sa.Double(),
            nullable=True,
            comment="Its standard error; where it is NULL, note says why.",
        ),
        sa.Column(
            "lower", sa.Double(), nullable=True, comment="Lower end of its 95% confidence interval."
        ),
        sa.Column("upper", sa.Double(), nullable=True, comment="Upper end of that interval."),
        sa.Column(
            "map_mean",
            sa.Double(),
            nullable=True,
            comment="The area-weighted mean of its cells, before any correction by plots.",
        ),
        sa.Column("estimator", sa.Text(), nullable=False, comment="How it was estimated."),
        sa.Column(
            "plots",
            sa.Integer(),
            nullable=False,
            comment="The model's plots that lie in the stand.",
        ),
        sa.Column(
            "extrapolated_share",
            sa.Double(),
            nullable=True,
            comment="The share of area_ha in cells that are extrapolated.",
        ),
        sa.Column(
            "note", sa.Text(), nullable=True, comment="What to know before using the figure."
        ),
        sa.Column(
            "geom",
            survey_geometry(),
            nullable=True,
            comment="Its polygon in the survey's CRS; NULL for `all`.",
        ),
        sa.Column(
            "wgs84",
            survey_geometry(),
            nullable=True,
            comment="Its polygon in WGS 84; NULL in local coordinates.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "stand_id"),
        sa.UniqueConstraint("id"),
        schema="silva",
        comment="Each stand's estimate from each map.",
    )
    op.create_index(
        "map_stands_geom",
        "map_stands",
        ["geom"],
        unique=False,
        schema="silva",
        postgresql_using="gist",
    )
    op.create_index("map_stands_stand", "map_stands", ["stand_id"], unique=False, schema="silva")
    op.create_table(
        "model_fits",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column(
            "target", sa.Text(), nullable=False, comment="What is estimated, such as agb_mg_ha."
        ),
        sa.Column(
            "method",
            sa.Text(),
            nullable=False,
            comment="How it was fitted, such as auto or stepwise.",
        ),
        sa.Column("level", sa.Text(), nullable=False, comment="What its rows are: plot or tree."),
        sa.Column(
            "campaign",
            sa.Text(),
            nullable=True,
            comment="The field campaign that it was fitted to.",
        ),
        sa.Column("n", sa.Integer(), nullable=False, comment="The rows that it was fitted to."),
        sa.Column(
            "groups", sa.Integer(), nullable=True, comment="The independent groups among them."
        ),
        sa.Column(
            "validation", sa.Text(), nullable=False, comment="How rows were left out to judge it."
        ),
        sa.Column(
            "plot_area_m2", sa.Double(), nullable=True, comment="The median area of its plots."
        ),
        sa.Column(
            "r2_cv",
            sa.Double(),
            nullable=True,
            comment="1 - squared error / variance, on left-out rows. Under 0 is worse than the mean.",
        ),
        sa.Column(
            "rmse_cv",
            sa.Double(),
            nullable=True,
            comment="Root mean squared error on left-out rows, in the target's unit.",
        ),
        sa.Column(
            "rrmse_cv_pct",
            sa.Double(),
            nullable=True,
            comment="rmse_cv as a percentage of the observed mean.",
        ),
        sa.Column(
            "bias_cv",
            sa.Double(),
            nullable=True,
            comment="Mean of predicted - observed, on left-out rows.",
        ),
        sa.Column(
            "r2_fit",
            sa.Double(),
            nullable=True,
            comment="R2 on the rows that it was fitted to, which flatters it.",
        ),
        sa.Column(
            "rmse_fit",
            sa.Double(),
            nullable=True,
            comment="RMSE on the rows that it was fitted to, which flatters it.",
        ),
        sa.Column(
            "rrmse_fit_pct",
            sa.Double(),
            nullable=True,
            comment="rmse_fit as a percentage of the observed mean.",
        ),
        sa.Column(
            "r2_adjusted",
            sa.Double(),
            nullable=True,
            comment="Adjusted R2 of a least-squares equation, on the response's scale.",
        ),
        sa.Column(
            "residual_se",
            sa.Double(),
            nullable=True,
            comment="Residual standard error of such an equation, on the response's scale.",
        ),
        sa.Column(
            "interval_coverage_pct",
            sa.Double(),
            nullable=True,
            comment="Left-out rows that lie inside their 95% interval.",
        ),
        sa.Column(
            "notes",
            sa.ARRAY(sa.Text()),
            nullable=False,
            comment="What the user was told as it was fitted.",
        ),
        sa.Column(
            "body",
            postgresql.JSONB(astext_type=sa.Text()),
            nullable=False,
            comment="The model itself: coefficients and tree arrays.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id"),
        schema="silva",
        comment="One row per model. Its name is its run's label.",
    )
    op.create_table(
        "model_predictors",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column("predictor", sa.Text(), nullable=False, comment="The metric's name."),
        sa.Column(
            "importance",
            sa.Double(),
            nullable=False,
            comment="Rise in mean squared error on unseen rows when it is shuffled.",
        ),
        sa.Column(
            "importance_sd",
            sa.Double(),
            nullable=True,
            comment="Its standard deviation over a forest's importance_repeats.",
        ),
        sa.Column(
            "training_min",
            sa.Double(),
            nullable=False,
            comment="Its least value on the training rows.",
        ),
        sa.Column(
            "training_max",
            sa.Double(),
            nullable=False,
            comment="Its greatest value on the training rows.",
        ),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "predictor"),
        schema="silva",
        comment="The predictors that a model uses.",
    )
    op.create_table(
        "model_rows",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column("row_id", sa.Text(), nullable=False, comment="The plot's or the tree's id."),
        sa.Column(
            "id",
            sa.BigInteger(),
            sa.Identity(always=False),
            nullable=False,
            comment="A unique key, as maps want.",
        ),
        sa.Column(
            "centre", survey_geometry(), nullable=True, comment="Where it is, in the survey's CRS."
        ),
        sa.Column(
            "cv_group", sa.Text(), nullable=True, comment="The group that it is left out with."
        ),
        sa.Column(
            "fold",
            sa.Integer(),
            nullable=True,
            comment="The fold that left it out; NULL if it is not in the fit.",
        ),
        sa.Column(
            "observed",
            sa.Double(),
            nullable=True,
            comment="The field value; NULL if it was not measured.",
        ),
        sa.Column(
            "predicted",
            sa.Double(),
            nullable=True,
            comment="By the model that was fitted to all rows.",
        ),
        sa.Column(
            "predicted_cv",
            sa.Double(),
            nullable=True,
            comment="By a model fitted without it and its group.",
        ),
        sa.Column(
            "lower",
            sa.Double(),
            nullable=True,
            comment="Lower end of the 95% prediction interval, about predicted_cv if there is one.",
        ),
        sa.Column("upper", sa.Double(), nullable=True, comment="Upper end of that interval."),
        sa.Column(
            "extrapolated",
            sa.Boolean(),
            nullable=True,
            comment="Whether its predictors leave the training range.",
        ),
        sa.Column("note", sa.Text(), nullable=True, comment="Why it is not in the fit."),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "row_id"),
        sa.UniqueConstraint("id"),
        schema="silva",
        comment="Every plot or tree that was offered to a model, with its predictions.",
    )
    op.create_table(
        "model_terms",
        sa.Column("run_id", sa.BigInteger(), nullable=False, comment="The run that computed it."),
        sa.Column(
            "ordinal", sa.Integer(), nullable=False, comment="The term's place in the model."
        ),
        sa.Column(
            "method", sa.Text(), nullable=False, comment="The method of the equation that it is in."
        ),
        sa.Column(
            "weight",
            sa.Double(),
            nullable=False,
            comment="That equation's weight in the model: 1 unless it is a blend.",
        ),
        sa.Column(
            "response",
            sa.Text(),
            nullable=False,
            comment="The equation's scale: identity, log or sqrt.",
        ),
        sa.Column(
            "term", sa.Text(), nullable=False, comment="intercept, a predictor, or its ln or sqrt."
        ),
        sa.Column("estimate", sa.Double(), nullable=False, comment="Its coefficient."),
        sa.Column(
            "se",
            sa.Double(),
            nullable=True,
            comment="Its standard error; NULL for ridge and for blends, which have none.",
        ),
        sa.Column("t", sa.Double(), nullable=True, comment="estimate / se."),
        sa.Column(
            "p",
            sa.Double(),
            nullable=True,
            comment="Two-sided p. It is too small for a predictor that was selected.",
        ),
        sa.Column("vif", sa.Double(), nullable=True, comment="Variance inflation factor."),
        sa.ForeignKeyConstraint(["run_id"], ["silva.runs.run_id"], ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("run_id", "ordinal"),
        schema="silva",
        comment="The coefficients of every equation in a model.",
    )
    # Compressing a large forest would take seconds, in which nothing can be cancelled.
    op.execute("ALTER TABLE silva.model_fits ALTER body SET STORAGE EXTERNAL")
