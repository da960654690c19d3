"""The default method: a blend of the others, weighted by cross-validation."""

from dataclasses import dataclass, replace

import numpy as np

from silvadb.analytics.arrays import Floats
from silvadb.analytics.methods import require_between
from silvadb.analytics.models.averaged import AveragedStepwise
from silvadb.analytics.models.forest import KernelForest
from silvadb.analytics.models.predictors import Ranges
from silvadb.analytics.models.regression import Member, Method, blended, bounds
from silvadb.analytics.models.ridge import Ridge
from silvadb.analytics.models.samples import Fitting, Samples
from silvadb.analytics.models.validation import KFold

INNER_FOLDS = 5
# Every way to share twenty parts among the four.
BLENDS = np.array(
    [(*parts, 20 - sum(parts)) for parts in np.ndindex(21, 21, 21) if sum(parts) <= 20]
)
LEAST_WEIGHT = 0.03
# A Dirichlet prior on the weights of the candidates. On a few dozen plots the forest
# is nearly always the weakest, so it has to earn its weight.
PRIOR = np.array([2.0, 2.0, 2.0, 0.5])


@dataclass(frozen=True)
class Auto:
    trees: int = 300

    def __post_init__(self) -> None:
        require_between("trees", self.trees, 50, 20_000)

    def fit(self, samples: Samples, fitting: Fitting) -> tuple[Member, ...]:
        signed = bool(samples.observed.min() < 0)
        # A smaller forest is enough to find its weight in the blend.
        trials = _candidates(signed, self.trees // 5)
        folds = KFold(INNER_FOLDS).folds(samples.groups, fitting.seed)
        held_out = np.empty((len(samples), len(trials)))
        for fold in np.unique(folds):
            fitting.check()
            out = folds == fold
            rest = samples.take(~out)
            values = Ranges.of(rest.values).prepared(samples.values[out])
            for index, method in enumerate(trials):
                held_out[out, index] = blended(method.fit(rest, fitting), values)
        weights = blend_weights(np.clip(held_out, *bounds(samples.observed)), samples.observed)
        methods = _candidates(signed, self.trees)
        return tuple(
            replace(member, weight=float(weight))
            for method, weight in zip(methods, weights, strict=True)
            if weight > 0
            for member in method.fit(samples, fitting)
        )


def _candidates(signed: bool, trees: int) -> list[Method]:
    return [
        Ridge(response="identity" if signed else "sqrt"),
        AveragedStepwise("identity" if signed else "sqrt"),
        AveragedStepwise("identity" if signed else "log"),
        KernelForest(trees),
    ]


def blend_weights(held_out: Floats, observed: Floats) -> Floats:
    """The mean of all blends, each counted by the likelihood of its cross-validation residuals.

    The single best blend of a few dozen plots is mostly luck. This stays near the prior until
    the plots tell the methods apart, and then picks.
    """
    errors = held_out - observed[:, None]
    squared = np.sum((BLENDS @ (errors.T @ errors)) * BLENDS, axis=1)
    log_likelihood = -len(observed) / 2 * np.log(np.maximum(squared, 1e-300))
    log_belief = log_likelihood + np.log(BLENDS + 0.25) @ (PRIOR - 1)
    weights = np.exp(log_belief - log_belief.max()) @ BLENDS
    weights[weights < LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()
