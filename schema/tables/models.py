"""Fitted models, the maps made with them, and the stand estimates made from the maps."""

from sqlalchemy import (
    ARRAY,
    Boolean,
    Column,
    Integer,
    Table,
    Text,
)
from sqlalchemy.dialects.postgresql import JSONB

from silvadb.schema.tables.base import (
    figure,
    id_column,
    metadata,
    run_column,
    survey_geometry,
)

model_fits = Table(
    "model_fits",
    metadata,
    run_column(),
    Column("target", Text, nullable=False, comment="What is estimated, such as agb_mg_ha."),
    Column("method", Text, nullable=False, comment="How it was fitted, such as auto or stepwise."),
    Column("level", Text, nullable=False, comment="What its rows are: plot or tree."),
    Column("campaign", Text, comment="The field campaign that it was fitted to."),
    Column("n", Integer, nullable=False, comment="The rows that it was fitted to."),
    Column("groups", Integer, comment="The independent groups among them."),
    Column("validation", Text, nullable=False, comment="How it was cross-validated."),
    figure("plot_area_m2", "The median area of its plots."),
    figure(
        "r2_cv",
        "1 - squared error / variance, in cross-validation. Under 0 is worse than the mean.",
    ),
    figure("rmse_cv", "Root mean squared error in cross-validation, in the target's unit."),
    figure("rrmse_cv_pct", "rmse_cv as a percentage of the observed mean."),
    figure("bias_cv", "Mean of predicted - observed, in cross-validation."),
    figure("r2_fit", "R2 on the training rows, which is optimistic."),
    figure("rmse_fit", "RMSE on the training rows, which is optimistic."),
    figure("rrmse_fit_pct", "rmse_fit as a percentage of the observed mean."),
    figure("r2_adjusted", "Adjusted R2 of a least-squares equation, on the response's scale."),
    figure("residual_se", "Residual standard error of such an equation, on the response's scale."),
    figure("interval_coverage_pct", "Cross-validated coverage of the 95% intervals."),
    Column(
        "notes", ARRAY(Text), nullable=False, comment="What the user was told as it was fitted."
    ),
    Column(
        "body", JSONB, nullable=False, comment="The model itself: coefficients and tree arrays."
    ),
    comment="One row per model. Its name is its run's label.",
)

model_rows = Table(
    "model_rows",
    metadata,
    run_column(),
    Column("row_id", Text, primary_key=True, comment="The plot's or the tree's id."),
    id_column(unique=True),
    Column("centre", survey_geometry(), comment="Where it is, in the survey's CRS."),
    Column("cv_group", Text, comment="The group that it is held out with."),
    Column("fold", Integer, comment="The fold that left it out; NULL if it is not in the fit."),
    figure("observed", "The field value; NULL if it was not measured."),
    figure("predicted", "By the model that was fitted to all rows."),
    figure("predicted_cv", "By a model fitted without it and its group."),
    figure(
        "lower", "Lower end of the 95% prediction interval, about predicted_cv if there is one."
    ),
    figure("upper", "Upper end of that interval."),
    Column("extrapolated", Boolean, comment="Whether its predictors leave the training range."),
    Column("note", Text, comment="Why it is not in the fit."),
    comment="Every plot or tree that was offered to a model, with its predictions.",
)

model_terms = Table(
    "model_terms",
    metadata,
    run_column(),
    Column("ordinal", Integer, primary_key=True, comment="The term's place in the model."),
    Column("method", Text, nullable=False, comment="The method of the equation that it is in."),
    figure("weight", "That equation's weight in the model: 1 unless it is a blend.", False),
    Column(
        "response", Text, nullable=False, comment="The equation's scale: identity, log or sqrt."
    ),
    Column("term", Text, nullable=False, comment="intercept, a predictor, or its ln or sqrt."),
    figure("estimate", "Its coefficient.", False),
    figure("se", "Its standard error; NULL for ridge and for blends, which have none."),
    figure("t", "estimate / se."),
    figure("p", "Two-sided p. It is too small for a predictor that was selected."),
    figure("vif", "Variance inflation factor."),
    comment="The coefficients of every equation in a model.",
)

model_predictors = Table(
    "model_predictors",
    metadata,
    run_column(),
    Column("predictor", Text, primary_key=True, comment="The metric's name."),
    figure("importance", "Rise in mean squared error on unseen rows when it is shuffled.", False),
    figure("importance_sd", "Its standard deviation over a forest's importance_repeats."),
    figure("training_min", "Its least value on the training rows.", False),
    figure("training_max", "Its greatest value on the training rows.", False),
    comment="The predictors that a model uses.",
)
