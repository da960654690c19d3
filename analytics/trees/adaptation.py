"""Adapts the default detector to mapped trees, and cross-validates the result.

The network stays as it is. A few terms are added to its log-odds, and are shrunk towards none.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from silvadb.analytics.area import Area
from silvadb.analytics.arrays import Floats, Ints, Mask
from silvadb.analytics.trees.learned import TERMS, Learned, log_odds, terms
from silvadb.analytics.trees.matching import Matcher, Reference, WithinDistance
from silvadb.analytics.trees.peaks import Peaks
from silvadb.analytics.trees.tops import Tops

ISOLATED_FIRST_M = (3, 2, 1.5, 1.25, 1, 0.87, 0)
FOLDS = 5
# The prior of each term's weight has this standard deviation.
PRIOR_SD = 0.5
NEWTON_STEPS = 20


@dataclass(frozen=True)
class MappedPeaks:
    """The peaks in one plot. Plots of one `group` are left out together."""

    peaks: Peaks
    odds: Floats
    is_tree: Mask
    reference: Reference
    matcher: Matcher
    group: str

    @classmethod
    def of(
        cls, peaks: Peaks, area: Area, reference: Reference, matcher: Matcher, group: str
    ) -> MappedPeaks:
        peaks = peaks.take(area.contains(peaks.points.x, peaks.points.y))
        is_tree = are_mapped(peaks, reference, matcher)
        return cls(peaks, log_odds(peaks), is_tree, reference, matcher, group)

    def take(self, which: Mask) -> MappedPeaks:
        peaks, odds, is_tree = self.peaks.take(which), self.odds[which], self.is_tree[which]
        return replace(self, peaks=peaks, odds=odds, is_tree=is_tree)

    def tops(self, method: Learned) -> Tops:
        return method.chosen(self.peaks, self.odds)


def adapted(plots: Sequence[MappedPeaks], mapped: float) -> Learned:
    """A logistic regression, and the probability from which it expects the highest F."""
    values = np.concatenate([terms(plot.peaks, plot.odds) for plot in plots])
    odds = np.concatenate([plot.odds for plot in plots])
    is_tree = np.concatenate([plot.is_tree for plot in plots])

    def probability(weights: Floats) -> Floats:
        return 0.5 + 0.5 * np.tanh((odds + values @ weights) / 2)

    weights, prior = np.zeros(TERMS), np.eye(TERMS) / PRIOR_SD**2
    for _ in range(NEWTON_STEPS):
        p = probability(weights)
        curvature = (values.T * (p * (1 - p))) @ values + prior
        step = np.linalg.solve(curvature, values.T @ (is_tree - p) - prior @ weights)
        weights += step / max(1, abs(step).max())
    ranked = np.sort(probability(weights))[::-1]
    best_f = (2 * ranked.cumsum() / (mapped + 1 + np.arange(len(ranked)))).max(initial=0)
    least = round(float(np.clip(best_f / 2, 0.1, 0.5)), 2)
    return Learned(min_probability=least, adaptation=weights.round(3).tolist())


def cross_validated(plots: Sequence[MappedPeaks]) -> list[Tops]:
    """Each plot's tops by adaptations that never saw them."""
    folds, found = _folds(plots), [[Tops.none()] for _ in plots]
    for fold in range(FOLDS):
        others = [plot.take(own != fold) for plot, own in zip(plots, folds, strict=True)]
        shares = (np.mean(own != fold) if len(own) else 1 for own in folds)
        method = adapted(
            others, sum(len(p.reference) * s for p, s in zip(plots, shares, strict=True))
        )
        for plot, own, tops in zip(plots, folds, found, strict=True):
            if (own == fold).any():
                tops.append(plot.take(own == fold).tops(method))
    return [Tops.joined(tops) for tops in found]


def _folds(plots: Sequence[MappedPeaks]) -> list[Ints]:
    """Whole groups; or, where those are too few, strips of each plot from west to east."""
    groups = sorted({plot.group for plot in plots})
    if len(groups) >= FOLDS:
        return [np.full(len(plot.odds), groups.index(plot.group) % FOLDS) for plot in plots]
    ranks = (np.argsort(np.argsort(plot.peaks.points.x)) for plot in plots)
    return [rank * FOLDS // max(len(rank), 1) for rank in ranks]


def are_mapped(peaks: Peaks, reference: Reference, matcher: Matcher) -> Mask:
    """Which peaks stand for a mapped tree. Many lie within reach of a stem or in a crown, and of
    those the more isolated go first."""
    is_apex = isinstance(matcher, WithinDistance) and not matcher.use_height
    is_tree, is_free = np.zeros(len(peaks.points), np.bool_), np.ones(len(reference), np.bool_)
    for least_m in (0,) if is_apex else ISOLATED_FIRST_M:
        asked, left = (
            np.flatnonzero(~is_tree & (peaks.isolation_m >= least_m)),
            is_free.nonzero()[0],
        )
        found, mapped = matcher.pairs(peaks.places.take(asked), reference.take(left))
        is_tree[asked[found]], is_free[left[mapped]] = True, False
    return is_tree
