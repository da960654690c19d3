"""Least squares on given predictors, and its table of coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Ints
from silvadb.analytics.errors import InputError
from silvadb.analytics.methods import require_one_of
from silvadb.analytics.models.regression import Member
from silvadb.analytics.models.response import RESPONSES, Response
from silvadb.analytics.models.samples import Fitting, Samples
from silvadb.analytics.models.terms import POWERS, Terms, standardised

MIN_SPARE_ROWS = 3
FACTORED_AT_ONCE = 10_000


@dataclass(frozen=True)
class Equation:
    terms: Terms
    intercept: float
    slopes: Floats

    def predict(self, values: Floats) -> Floats:
        # Not a matrix product, whose rounding depends on how many rows are passed at once.
        return self.intercept + (self.terms.at(values) * self.slopes).sum(axis=1)

    def used(self) -> Ints:
        return self.terms.columns


def with_slopes(
    method: str, samples: Samples, response: Response, terms: Terms, slopes: Floats
) -> Member:
    """The equation with these slopes that passes through the samples' mean."""
    rise = terms.at(samples.values) @ slopes
    intercept = float(response.forward(samples.observed).mean() - rise.mean())
    corrected = response.corrected(samples.observed, intercept + rise)
    return Member(method, corrected, Equation(terms, intercept, slopes))


def _condensed(rows: Floats) -> Floats:
    """Few rows with the same cross products. Factoring many at once could not be cancelled."""
    while len(rows) > FACTORED_AT_ONCE:
        parts = np.array_split(rows, len(rows) // FACTORED_AT_ONCE + 1)
        rows = np.vstack([np.linalg.qr(part, mode="r") for part in parts])
    return rows


def least_squares(method: str, samples: Samples, response: Response, terms: Terms) -> Member:
    scaled, _, length = standardised(terms.at(samples.values))
    target = response.forward(samples.observed)
    both = _condensed(np.column_stack([scaled, target - target.mean()]))
    slopes = np.linalg.lstsq(both[:, :-1], both[:, -1], rcond=1e-9)[0] / length
    return with_slopes(method, samples, response, terms, slopes)


@dataclass(frozen=True)
class Linear:
    response: str = "identity"
    predictor_scale: str = "identity"

    def __post_init__(self) -> None:
        require_one_of("response", self.response, RESPONSES)
        require_one_of("predictor_scale", self.predictor_scale, POWERS)

    def fit(self, samples: Samples, fitting: Fitting) -> tuple[Member, ...]:
        count = len(samples.names)
        if len(samples) < count + 1 + MIN_SPARE_ROWS:
            raise InputError(
                f"too few rows for a linear model on {count} predictors: a fit has "
                f"{len(samples)}, and needs {count + 1 + MIN_SPARE_ROWS}",
                "Name fewer predictors, or use silva.stepwise() or silva.ridge().",
            )
        response = Response.suited_to(self.response, samples.observed)
        terms = Terms.of(samples.values, self.predictor_scale)
        return (least_squares("linear", samples, response, terms),)


@dataclass(frozen=True)
class Coefficients:
    """The usual regression table, on the response's scale. The intercept comes first."""

    terms: list[str]
    estimate: Floats
    se: Floats
    t: Floats
    p: Floats
    vif: Floats
    r2: float
    r2_adjusted: float
    residual_se: float


def coefficient_table(equation: Equation, response: Response, samples: Samples) -> Coefficients:
    """For an equation that was fitted to these samples by least squares."""
    from scipy.special import stdtr

    names = equation.terms.names(samples.names)
    scaled, mean, length = standardised(equation.terms.at(samples.values))
    _, singular, directions = np.linalg.svd(_condensed(scaled), full_matrices=False)
    if len(names) and singular[-1] < 1e-7:
        tied = [name for name, part in zip(names, directions[-1], strict=True) if abs(part) > 1e-3]
        raise InputError(
            f"the predictors {', '.join(tied)} say the same thing, so their coefficients "
            "cannot be told apart",
            "Leave one of them out.",
        )
    inverse = (directions.T / singular**2) @ directions
    target = response.forward(samples.observed)
    unexplained = float(np.sum((target - equation.predict(samples.values)) ** 2))
    freedom = len(samples) - len(names) - 1
    at_zero = 1 / len(samples) + (mean / length) @ inverse @ (mean / length)
    error = np.sqrt(unexplained / freedom * np.r_[at_zero, np.diag(inverse) / length**2])
    estimate = np.r_[equation.intercept, equation.slopes]
    t = np.divide(estimate, error, out=np.full(len(error), np.nan), where=error > 0)
    r2 = 1 - unexplained / float(np.sum((target - target.mean()) ** 2))
    return Coefficients(
        terms=["intercept", *names],
        estimate=estimate,
        se=error,
        t=t,
        p=2 * stdtr(freedom, -np.abs(t)),
        vif=np.r_[np.nan, np.diag(inverse)],
        r2=r2,
        r2_adjusted=1 - (1 - r2) * (len(samples) - 1) / freedom,
        residual_se=float(np.sqrt(unexplained / freedom)),
    )
