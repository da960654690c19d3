"""Comments in the field's own words."""

from alembic import op

revision = "0027"
down_revision = "0026"

COMMENTS = {
    ("footprints", "points_without_height"): (
        "Points with no ground within 60 m, which methods that need heights leave out."
    ),
    ("map_cell_parts", "extrapolated"): ("Whether its predictors leave the plots' range."),
    ("campaigns", "allometry"): ("The equations in silva.allometries for its trees' biomass."),
    ("model_fits", "validation"): ("How it was cross-validated."),
    ("model_fits", "r2_cv"): (
        "1 - squared error / variance, in cross-validation. Under 0 is worse than the mean."
    ),
    ("model_fits", "rmse_cv"): (
        "Root mean squared error in cross-validation, in the target's unit."
    ),
    ("model_fits", "bias_cv"): ("Mean of predicted - observed, in cross-validation."),
    ("model_fits", "r2_fit"): ("R2 on the training rows, which is optimistic."),
    ("model_fits", "rmse_fit"): ("RMSE on the training rows, which is optimistic."),
    ("model_fits", "interval_coverage_pct"): ("Cross-validated coverage of the 95% intervals."),
    ("model_rows", "cv_group"): ("The group that it is held out with."),
    ("thinning_scores", "level"): (
        "What the cloud was decimated to, in the method's unit. The highest is the whole."
    ),
    ("tree_estimates", "extrapolated"): (
        "Whether the tree models are extrapolated to it; NULL without one."
    ),
}


def upgrade() -> None:
    for (table, column), comment in COMMENTS.items():
        op.alter_column(table, column, comment=comment, schema="silva")
    op.create_table_comment(
        "thinning_scores",
        "How well each method did on each decimated copy of the cloud.",
        schema="silva",
    )
