"""Lee and Wang's calibration of tree counts, as a method of fitting a model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats, Ints
from silvadb.analytics.errors import InputError
from silvadb.analytics.methods import require_between
from silvadb.analytics.models.regression import Member
from silvadb.analytics.models.response import Response
from silvadb.analytics.models.samples import Fitting, Samples
from silvadb.analytics.trees.calibration import Curve, cross_validated

RAW, CALIBRATED = "raw_count", "count_calibration"
MOST_TREES_HA = 1e7


@dataclass(frozen=True)
class CorrectedCount:
    """Of a model's one input."""

    curve: Curve

    def predict(self, values: Floats) -> Floats:
        return self.curve.corrected(values[:, 0])

    def used(self) -> Ints:
        return np.zeros(1, np.int64)


@dataclass(frozen=True)
class CountCalibration:
    """With `keep_raw`, the raw count stays where the curve does not beat it by leave-one-out."""

    degree: int = 2
    keep_raw: bool = True

    def __post_init__(self) -> None:
        require_between("degree", self.degree, 1, 3)

    def fit(self, samples: Samples, fitting: Fitting) -> tuple[Member, ...]:
        if len(samples.names) != 1 or samples.observed.min() < 0:
            raise InputError(
                "count_calibration corrects one count, towards a target that is not negative",
                "Use CALL silva.calibrate_counts(...), or add predictors => ARRAY['trees_ha'].",
            )
        counted, detected = samples.observed, samples.values[:, 0]
        name, curve = CALIBRATED, Curve.fitted(counted, detected, self.degree)
        if self.keep_raw:
            corrected = cross_validated(counted, detected, self.degree, samples.groups)
            if np.mean((detected - counted) ** 2) <= np.mean((corrected - counted) ** 2):
                name, curve = RAW, Curve(np.array([0.0, 1.0]), 0.0, MOST_TREES_HA)
        return (Member(name, Response("identity"), CorrectedCount(curve)),)
