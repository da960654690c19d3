"""Prediction intervals, from cross-validation residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Floats

POWERS = np.linspace(0, 1, 5)


def t_95(freedom: float) -> float:
    """How many standard errors a 95% interval reaches to each side."""
    from scipy.special import stdtrit

    return float(stdtrit(max(freedom, 1), 0.975))


@dataclass(frozen=True)
class Spread:
    """The error's standard deviation is `scale` x prediction ^ `power`, as a rich plot is missed
    by more than a poor one. Predictions under `least` count as `least`."""

    scale: float
    power: float
    least: float
    freedom: int
    signed: bool

    @classmethod
    def of(cls, observed: Floats, held_out: Floats) -> Spread:
        """With the likeliest power. Errors are taken about 0, so that a bias widens them."""
        signed = bool(observed.min() < 0)
        least = float(max(np.quantile(held_out, 0.05), np.abs(observed).mean() / 10, 1e-12))
        powers = POWERS[:1] if signed else POWERS
        sizes = np.maximum(held_out, least) ** powers[:, None]
        variances = np.mean(((observed - held_out) / sizes) ** 2, axis=1)
        deviance = np.log(np.maximum(variances, 1e-300)) + 2 * np.log(sizes).mean(axis=1)
        best = np.argmin(deviance)
        scale = float(np.sqrt(variances[best]))
        return cls(scale, float(powers[best]), least, len(observed) - 2, signed)

    def sd(self, predicted: Floats) -> Floats:
        return self.scale * np.maximum(predicted, self.least) ** self.power

    def interval(self, predicted: Floats) -> tuple[Floats, Floats]:
        """Where the field value of one more row lies, 19 times in 20."""
        half_width = t_95(self.freedom) * self.sd(predicted)
        lower = predicted - half_width
        return lower if self.signed else np.maximum(lower, 0), predicted + half_width
