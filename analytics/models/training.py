"""Fitting a model together with the evidence of how good it is.

Every choice that looks at the field values (which predictors, which penalty, which blend) is made
again inside each fold.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints, Mask
from silvadb.analytics.errors import InputError
from silvadb.analytics.models.count_calibration import RAW
from silvadb.analytics.models.forest import RandomForest
from silvadb.analytics.models.intervals import Spread
from silvadb.analytics.models.linear import Coefficients, Equation, Linear, coefficient_table
from silvadb.analytics.models.model import Model, Recipe
from silvadb.analytics.models.predictors import MAX_NULL_SHARE, usable
from silvadb.analytics.models.samples import Fitting, Samples
from silvadb.analytics.models.stepwise import Stepwise
from silvadb.analytics.models.validation import Accuracy, Validation

MAX_FOLDS = 2000
LEADING = 10
# Each predictor is swapped on about this many held-out rows.
SWAPS = 300
# A predictor that is missing in a smaller share of the rows is filled in without a note.
RARE_GAPS = 0.005


@dataclass(frozen=True)
class Prediction:
    value: Floats
    lower: Floats
    upper: Floats
    extrapolated: Mask


@dataclass(frozen=True)
class Predictor:
    """All that is needed to apply a model. `leading` are its most important inputs."""

    model: Model
    spread: Spread
    leading: Ints

    def predict(self, values: Floats) -> Prediction:
        value, held = self.model.bounded(values)
        beyond = held | self.model.beyond_training(values, self.leading)
        return Prediction(value, *self.spread.interval(value), beyond)


@dataclass(frozen=True)
class Trained:
    """`held_out` is each row's prediction, interval and flag from the folds that did not see it.

    `importance` is the rise in mean squared error when each of the model's inputs is shuffled.
    """

    predictor: Predictor
    fitted: Floats
    held_out: Prediction
    folds: Ints
    fit: Accuracy
    cv: Accuracy
    coverage: float
    importance: Floats
    importance_sd: Floats
    coefficients: Coefficients | None
    notes: tuple[str, ...]


def train(
    samples: Samples, recipe: Recipe, validation: Validation, fitting: Fitting, named: bool = False
) -> Trained:
    """The samples must have passed `require_fittable`. `named` says that the user chose the
    predictors, and so is told of any that cannot be used."""
    folds = validation.folds(samples.groups, fitting.seed)
    if folds.max() >= MAX_FOLDS:
        raise InputError(
            f"leaving out each of {folds.max() + 1} in turn takes more than {MAX_FOLDS} fits",
            "Use validation => silva.k_fold().",
        )
    notes = _predictor_notes(samples, recipe, named)
    model = recipe.fit(samples, fitting)
    inputs = Samples(
        model.input_names, model.prepared(samples.values), samples.observed, samples.groups
    )
    first = model.members[0]
    table = None
    if isinstance(recipe.method, Linear | Stepwise) and isinstance(first.regression, Equation):
        table = coefficient_table(first.regression, first.response, inputs)

    forest = recipe.method if isinstance(recipe.method, RandomForest) else None
    predicted, rises = np.empty(len(samples)), np.zeros(len(samples.names))
    fold_ranges = []
    for fold in np.unique(folds):
        fitting.check()
        out = folds == fold
        fold_model = recipe.fit(samples.take(~out), fitting)
        predicted[out] = fold_model.predict(samples.values[out])
        fold_ranges.append((out, _Beyond.of(fold_model, samples.values[out])))
        if forest is None:
            rises += _swap_rises(fold_model, samples, out, fitting) / len(samples)
    repeats = rises[None, model.inputs] if forest is None else forest.importance(inputs, fitting)
    importance = repeats.mean(axis=0)
    used = model.used()
    # Rounding differs between machines, and must not rank two predictors that say the same.
    shares = (importance[used] / (np.abs(importance[used]).max(initial=0) or 1)).round(9)
    leading = used[np.argsort(-shares, kind="stable")][: None if table else LEADING]

    lower, upper, beyond = *np.empty((2, len(samples))), np.empty(len(samples), np.bool_)
    for out, flags in fold_ranges:
        others = Spread.of(samples.observed[~out], predicted[~out])
        lower[out], upper[out] = others.interval(predicted[out])
        beyond[out] = flags.rows(model.inputs[leading])
    fitted = model.predict(samples.values)
    cv = Accuracy.of(samples.observed, predicted)
    unknown = np.full(len(importance), np.nan)
    return Trained(
        predictor=Predictor(model, Spread.of(samples.observed, predicted), leading),
        fitted=fitted,
        held_out=Prediction(predicted, lower, upper, beyond),
        folds=folds,
        fit=Accuracy.of(samples.observed, fitted),
        cv=cv,
        coverage=float(np.mean((lower <= samples.observed) & (samples.observed <= upper))),
        importance=importance,
        importance_sd=repeats.std(axis=0, ddof=1) if len(repeats) > 1 else unknown,
        coefficients=table,
        notes=(*notes, *_model_notes(model, cv)),
    )


@dataclass(frozen=True)
class _Beyond:
    """Which values of a fold's held-out rows are strange to its model. The leading predictors are
    known only after the last fold, and the folds' forests are too large to keep until then."""

    anyhow: Mask
    by_column: Mask

    @classmethod
    def of(cls, model: Model, values: Floats) -> _Beyond:
        by_column = ~np.isfinite(values)
        by_column[:, model.inputs] |= model.ranges.outside(values[:, model.inputs])
        far = model.beyond_training(values, np.zeros(0, np.int64))
        return cls(far | model.bounded(values)[1], by_column)

    def rows(self, leading_columns: Ints) -> Mask:
        return self.anyhow | self.by_column[:, leading_columns].any(axis=1)


def _swap_rises(model: Model, samples: Samples, out: Mask, fitting: Fitting) -> Floats:
    """For each column, the rise in the held-out rows' summed squared error when they take its
    value from random training rows."""
    count = int(out.sum())
    rows = np.resize(np.flatnonzero(out), max(1, SWAPS * count // len(samples)))
    if len(rows) > count:
        rows = rows[: len(rows) // count * count]
    donors = np.random.default_rng([fitting.seed, rows[0]]).choice(np.flatnonzero(~out), len(rows))
    columns = model.inputs[model.used()]
    swapped = np.tile(samples.values[rows], (len(columns) + 1, 1, 1))
    swapped[np.arange(len(columns)), :, columns] = samples.values[donors][:, columns].T
    predicted = model.predict(swapped.reshape(-1, len(samples.names))).reshape(-1, len(rows))
    squared = np.mean((predicted - samples.observed[rows]) ** 2, axis=1)
    rises = np.zeros(len(samples.names))
    rises[columns] = (squared[:-1] - squared[-1]) * count
    return rises


def _predictor_notes(samples: Samples, recipe: Recipe, named: bool) -> list[str]:
    names, offered, good = np.array(samples.names), recipe.offered(samples), usable(samples.values)
    notes = []
    if named and (dropped := offered & ~good).any():
        problem = (
            f"constant, or missing in over {MAX_NULL_SHARE:.0%} of the rows: {some(names[dropped])}"
        )
        if isinstance(recipe.method, Linear):
            raise InputError(f"some predictors are {problem}", "Leave them out.")
        notes.append(f"left out as {problem}")
    if (gaps := offered & good & (np.mean(~np.isfinite(samples.values), 0) >= RARE_GAPS)).any():
        notes.append(f"the median stands in for the missing values of {some(names[gaps])}")
    return notes


def _model_notes(model: Model, cv: Accuracy) -> list[str]:
    notes = [
        f"some values are 0, so the {member.method} response is ln(y + {member.response.shift:.4g})"
        for member in model.members
        if member.response.shift
    ]
    if model.members[0].method == RAW:
        notes.append("no curve beats the raw count, so the raw count is kept")
    if not len(model.used()):
        notes.append("no predictor is significant, so the model is the mean")
    elif cv.r2 is not None and cv.r2 <= 0:
        notes.append(f"cross-validated R2 is {cv.r2:.2f}: the model is no better than the mean")
    return notes


def some(names: Sequence[str] | Array) -> str:
    """The first few, for a message."""
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    return ", ".join(names[:5]) + more
