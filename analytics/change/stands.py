"""A stand's change between two dates, and its standard error."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from silvadb.analytics.estimates.parts import Parts
from silvadb.analytics.estimates.stands import Estimate, Estimator

SAME_MODEL = "same_model"
SEPARATE_MODELS = "separate_models"


def by_separate_models(earlier: Estimate, later: Estimate) -> Estimate:
    """The variances add. The degrees of freedom are Welch and Satterthwaite's."""
    variance = earlier.se**2 + later.se**2
    spread = sum(date.se**4 / max(date.freedom, 1) for date in (earlier, later))
    freedom = int(variance**2 / spread) if spread else earlier.freedom
    return Estimate(SEPARATE_MODELS, later.mean - earlier.mean, math.sqrt(variance), freedom)


def by_same_model(
    earlier: Parts, later: Parts, estimator: Estimator, scale_error: float = 0
) -> Estimate:
    """The error of the model's parameters is shared, and cancels as far as the forest is the same.

    The residuals of the two dates are taken as independent: plots of one date cannot say how much
    of them persists, and this errs on the wide side. `scale_error` is the share by which the
    predictions may be off because the scans were decimated.
    """
    parameters = np.sum((later.shares @ later.loadings - earlier.shares @ earlier.loadings) ** 2)
    first, last = (
        replace(estimator, plots=None).of_parts(
            replace(date, loadings=0 * date.loadings), [None] * len(date)
        )
        for date in (earlier, later)
    )
    change = last.mean - first.mean
    se = math.sqrt(parameters + first.se**2 + last.se**2 + (scale_error * change) ** 2)
    return Estimate(SAME_MODEL, change, se, first.freedom)
