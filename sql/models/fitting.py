"""Fits the method of a `silva.fit_model` call to rows of any kind, and stores the result."""

from __future__ import annotations

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from silvadb.analytics.arrays import Floats, Ints
from silvadb.analytics.methods import build_method, require_between
from silvadb.analytics.models.count_calibration import CorrectedCount
from silvadb.analytics.models.linear import Equation, Linear
from silvadb.analytics.models.model import Recipe, fitting_method
from silvadb.analytics.models.samples import Fitting, Samples
from silvadb.analytics.models.storage import plain
from silvadb.analytics.models.training import Trained, train
from silvadb.analytics.models.validation import VALIDATIONS, KFold, default_validation
from silvadb.schema.database import Database, Gravity
from silvadb.schema.errors import DataError
from silvadb.sql.models.stored import store_fit
from silvadb.sql.runs.runs import Run


@dataclass(frozen=True)
class FieldRows:
    """Plots or trees with their metrics, in a fixed order. NaN stands for NULL.

    A row with a reason in `unusable` is neither fitted nor predicted; one with no `observed` is
    only predicted. `offered` are the predictors when the call names none, `covariates` are added
    either way, and `canopy` are those that put a ceiling on the target.
    """

    level: str
    campaign: str
    ids: Sequence[str]
    x: Floats
    y: Floats
    names: tuple[str, ...]
    values: Floats
    observed: Floats
    groups: Sequence[str | None]
    unusable: Sequence[str | None]
    offered: tuple[str, ...]
    covariates: tuple[str, ...] = ()
    canopy: tuple[str, ...] = ()
    plot_area_m2: float | None = None
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Fitted:
    """`samples` are those of `rows` at the indices `used`."""

    rows: FieldRows
    used: Ints
    samples: Samples
    trained: Trained
    validation: str


def check_arguments(run: Run) -> None:
    """Refuses a bad method before any metric is computed."""
    given = run.parameters
    if isinstance(fitting_method(given["method"]), Linear) and not given["predictors"]:
        raise DataError(
            "silva.linear() needs to be told its predictors",
            "Add predictors => ARRAY['zmean', ...], or let silva.stepwise() choose them.",
        )
    if given["validation"] is not None:
        build_method(given["validation"], VALIDATIONS, "validation")
    require_between("seed", given["seed"], 0, 2**31)


def fit_rows(db: Database, run: Run, rows: FieldRows) -> Fitted:
    given = run.parameters
    usable = np.array([reason is None for reason in rows.unusable], np.bool_)
    used = np.flatnonzero(usable & ~np.isnan(rows.observed))
    labels = [
        f"row {i:09}" if rows.groups[i] is None else f"group {rows.groups[i]}"
        for i in used.tolist()
    ]
    samples = Samples.of(rows.names, rows.values[used], rows.observed[used], np.array(labels))
    samples.require_fittable(given["target"], f"{rows.level}s")
    predictors = tuple(given["predictors"]) if given["predictors"] else rows.offered
    predictors += rows.covariates
    if unknown := [name for name in predictors if name not in rows.names]:
        raise DataError(
            f"there is no predictor named {unknown[0]!r}",
            "silva.metric_registry lists the metrics.",
        )
    validation = default_validation(samples.group_count)
    if given["validation"] is not None:
        validation = build_method(given["validation"], VALIDATIONS, "validation")
    recipe = Recipe(fitting_method(given["method"]), predictors, rows.canopy)
    fitting = Fitting(given["seed"], db.check_interrupts)
    trained = train(samples, recipe, validation, fitting, named=bool(given["predictors"]))
    folds, grouped = trained.folds.max() + 1, samples.group_count < len(samples)
    if isinstance(validation, KFold):
        described = f"{folds}-fold" + (" by group" if grouped else "")
    else:
        described = "leave one group out" if grouped else "leave one out"
    return Fitted(rows, used, samples, trained, described)


def store_fitted(db: Database, run: Run, fitted: Fitted, **more_body: Any) -> None:
    """`storage.predictor_from(read_body(...)["predictor"])` gives the model back."""
    rows, trained, table = fitted.rows, fitted.trained, fitted.trained.coefficients
    for note in trained.notes:
        db.warn(
            f"model {run.label}: {note}", Gravity.MINOR if rows.level == "tree" else Gravity.USUAL
        )
    store_fit(
        db,
        run,
        trained.cv,
        trained.fit,
        {"predictor": plain(trained.predictor), **more_body},
        [*rows.notes, *trained.notes],
        target=run.parameters["target"],
        method=run.parameters["method"]["name"],
        level=rows.level,
        campaign=rows.campaign,
        n=len(fitted.samples),
        groups=fitted.samples.group_count,
        validation=fitted.validation,
        plot_area_m2=rows.plot_area_m2,
        r2_adjusted=table and table.r2_adjusted,
        residual_se=table and table.residual_se,
        interval_coverage_pct=100 * trained.coverage,
    )
    _insert(db, run, "silva.model_rows", _row_columns(fitted, run.survey.srid))
    _insert(db, run, "silva.model_predictors", _predictor_columns(trained))
    _store_terms(db, run, trained)


def _insert(db: Database, run: Run, table: str, columns: Mapping[str, tuple[str, Any]]) -> None:
    db.insert(table, {"run_id": ("bigint", run.run_id), **columns})


def _row_columns(fitted: Fitted, srid: int) -> dict[str, tuple[str, Any]]:
    rows, used, held_out = fitted.rows, fitted.used, fitted.trained.held_out
    unusable = np.array([reason is not None for reason in rows.unusable], np.bool_)
    whole = fitted.trained.predictor.predict(rows.values)
    value, lower, upper = (
        np.where(unusable, np.nan, v) for v in (whole.value, whole.lower, whole.upper)
    )
    predicted_cv, fold = np.full(len(value), np.nan), np.full(len(value), None, object)
    beyond = whole.extrapolated.astype(object)
    beyond[unusable] = None
    predicted_cv[used], beyond[used] = held_out.value, held_out.extrapolated.tolist()
    fold[used] = (fitted.trained.folds + 1).tolist()
    lower[used] = np.minimum(held_out.lower, value[used])
    upper[used] = np.maximum(held_out.upper, value[used])
    unmeasured = np.isnan(rows.observed)
    return {
        "row_id": ("text", list(rows.ids)),
        "centre": (
            f"geometry({srid})",
            [struct.pack("<BIdd", 1, 1, x, y) for x, y in zip(rows.x, rows.y, strict=True)],
        ),
        "cv_group": ("text", list(rows.groups)),
        "fold": ("int", fold),
        "observed": ("float8", rows.observed),
        "predicted": ("float8", value),
        "predicted_cv": ("float8", predicted_cv),
        "lower": ("float8", lower),
        "upper": ("float8", upper),
        "extrapolated": ("bool", beyond),
        "note": (
            "text",
            [
                reason or ("no field value" if missing else None)
                for reason, missing in zip(rows.unusable, unmeasured, strict=True)
            ],
        ),
    }


def _predictor_columns(trained: Trained) -> dict[str, tuple[str, Any]]:
    model = trained.predictor.model
    used = model.used()
    return {
        "predictor": ("text", [model.input_names[index] for index in used]),
        "importance": ("float8", trained.importance[used]),
        "importance_sd": ("float8", trained.importance_sd[used]),
        "training_min": ("float8", model.ranges.low[used]),
        "training_max": ("float8", model.ranges.high[used]),
    }


def _store_curve(db: Database, run: Run, method: str, coefficients: Floats) -> None:
    """Its response is the detected count, and its terms are powers of the target."""
    target, powers = run.parameters["target"], range(len(coefficients))
    terms = ["intercept", target, f"{target}^2", f"{target}^3"]
    columns = {
        "ordinal": ("int", list(powers)),
        "method": ("text", method),
        "weight": ("float8", 1),
        "response": ("text", "identity"),
        "term": ("text", terms[: len(powers)]),
        "estimate": ("float8", coefficients),
    }
    _insert(db, run, "silva.model_terms", columns)


def _store_terms(db: Database, run: Run, trained: Trained) -> None:
    model, table, ordinal = trained.predictor.model, trained.coefficients, 0
    for member in model.members:
        if isinstance(member.regression, CorrectedCount):
            _store_curve(db, run, member.method, member.regression.curve.coefficients)
        if not isinstance(equation := member.regression, Equation):
            continue
        terms = ["intercept", *equation.terms.names(model.input_names)]
        columns: dict[str, tuple[str, Any]] = {
            "ordinal": ("int", ordinal + np.arange(len(terms))),
            "method": ("text", member.method),
            "weight": ("float8", member.weight),
            "response": ("text", member.response.kind),
            "term": ("text", terms),
            "estimate": ("float8", np.r_[equation.intercept, equation.slopes]),
        }
        if table:
            columns |= {name: ("float8", getattr(table, name)) for name in ("se", "t", "p", "vif")}
        _insert(db, run, "silva.model_terms", columns)
        ordinal += len(terms)
