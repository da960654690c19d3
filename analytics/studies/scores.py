"""Scores of detections, counts and estimates. One that cannot be computed is None."""

from __future__ import annotations

import numpy as np

from silvadb.analytics.arrays import Floats
from silvadb.analytics.trees.calibration import Curve, cross_validated

Scores = dict[str, float | None]
LEAST_PLOTS_TO_CALIBRATE = 10


def _ratio(above: float, below: float) -> float | None:
    return float(above / below) if below else None


def detection_scores(reference: int, detected: int, matched: int) -> Scores:
    """The detection rate (Picos et al. 2020) hides errors that cancel; F does not."""
    return {
        "reference": reference,
        "detected": detected,
        "matched": matched,
        "recall": _ratio(matched, reference),
        "precision": _ratio(matched, detected),
        "f": _ratio(2 * matched, reference + detected),
        "detection_rate": _ratio(detected, reference),
    }


def agreement(observed: Floats, estimated: Floats, prefix: str = "", unit: str = "") -> Scores:
    """Over the pairs without a NaN. R2 is about the 1:1 line, so a bias lowers it."""
    known = ~np.isnan(observed + estimated)
    observed, error = observed[known], (estimated - observed)[known]
    rmse = float(np.sqrt(np.mean(error**2))) if len(error) else None
    varies = len(error) > 1 and np.ptp(observed) > 0
    return {
        f"{prefix}n": len(error),
        f"{prefix}r2": float(1 - np.mean(error**2) / observed.var()) if varies else None,
        f"{prefix}rmse{unit}": rmse,
        f"{prefix}rrmse_pct": None if rmse is None else _ratio(100 * rmse, observed.mean()),
        f"{prefix}bias{unit}": _ratio(error.sum(), len(error)),
    }


def count_scores(counted_ha: Floats, detected_ha: Floats, hectares: Floats, degree: int) -> Scores:
    """Lee and Wang's Tables 1 to 3. Their eq. 7 is corrected: omission is over the field count."""
    scores = {
        "reference": float(counted_ha @ hectares),
        "detected": float(detected_ha @ hectares),
        **_count_errors(counted_ha, detected_ha, hectares, ""),
    }
    if len(counted_ha) >= LEAST_PLOTS_TO_CALIBRATE:
        corrected = cross_validated(counted_ha, detected_ha, degree)
        fitted = Curve.fitted(counted_ha, detected_ha, degree).corrected(detected_ha)
        scores |= _count_errors(counted_ha, corrected, hectares, "calibrated_")
        scores["calibrated_rmse_fit_ha"] = agreement(counted_ha, fitted)["rmse"]
    return scores


def _count_errors(counted_ha: Floats, detected_ha: Floats, hectares: Floats, prefix: str) -> Scores:
    excess = (detected_ha - counted_ha) * hectares
    return agreement(counted_ha, detected_ha, prefix, "_ha") | {
        f"{prefix}commission": _ratio(excess.clip(min=0).sum(), float(detected_ha @ hectares)),
        f"{prefix}omission": _ratio((-excess).clip(min=0).sum(), float(counted_ha @ hectares)),
    }
