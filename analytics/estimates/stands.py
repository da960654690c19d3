"""The mean of a stand, of a part of one or of many, and its standard error.

A stand's mean is its map's, corrected by its own plots and by the `Trend` over all stands. Any other
area is a sum of such stands and their parts. Its error is the area's true residual less a weighted
sum of the plots'. One formula gives the variance of that, with all that stands share. It takes the
trend as 0, which errs on the wide side.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, Mask
from silvadb.analytics.estimates.correlation import Correlation
from silvadb.analytics.estimates.parts import Parts
from silvadb.analytics.estimates.places import Places
from silvadb.analytics.estimates.trend import Trend
from silvadb.analytics.models.intervals import t_95
from silvadb.analytics.sampling.design import Design

MODEL_ASSISTED = "model_assisted"
MODEL_BASED = "model_based"
EBLUP = "eblup"
SUM_OF_STANDS = "sum_of_stands"
# With fewer, the variance is itself so uncertain that two standard errors fall short of 90%.
MIN_CLUSTERS = 10
# In the EBLUP, a plot that is missed by more standard deviations counts as missed by this many.
MOST_RESIDUAL = 2.5
EXACT_PLOTS = 500


@dataclass(frozen=True)
class Estimate:
    estimator: str
    mean: float
    se: float
    freedom: int

    @property
    def interval(self) -> tuple[float, float]:
        half_width = t_95(self.freedom) * self.se
        return self.mean - half_width, self.mean + half_width


@dataclass(frozen=True)
class Plots:
    """Those that the model was fitted to. `predicted` is by cross-validation, with the error `sd`.

    `stand` is a stand's number, or -1 outside all. Plots that were not `drawn` were placed by hand.
    """

    x: Floats
    y: Floats
    observed: Floats
    fitted: Floats
    predicted: Floats
    sd: Floats
    stand: Ints
    cluster: Ints
    stratum: Ints
    weight: Floats
    drawn: Mask

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def error(self) -> Floats:
        return self.observed - self.predicted

    @cached_property
    def effect(self) -> Ints:
        """Whose stand effect each has. One outside all stands has its own."""
        return np.where(self.stand < 0, -1 - np.arange(len(self)), self.stand)

    @property
    def is_uneven(self) -> bool:
        weight = self.weight[self.drawn]
        return bool(len(weight) and np.ptp(weight) > 0.01 * weight.max())

    def design(self, rows: Ints) -> Design:
        return Design.of(len(rows), self.weight[rows], self.cluster[rows], self.stratum[rows])

    def sample_in(self, stands: Ints) -> Ints:
        """The rows of a probability sample of these stands; none if it is too small to judge."""
        rows = np.flatnonzero(np.isin(self.stand, stands) & self.drawn)
        return rows if len(np.unique(self.cluster[rows])) >= MIN_CLUSTERS else rows[:0]


@dataclass(frozen=True)
class Correction:
    """`shift` is added to the stand's mean. `pull` is the weight in it of each of the plots `rows`,
    whose residuals are taken over their sd, and `trust` is the EBLUP's gamma."""

    estimator: str
    shift: float
    trust: float
    rows: Ints
    pull: Floats


NO_CORRECTION = Correction(MODEL_BASED, 0.0, 0.0, np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True)
class _OwnPlots:
    """A stand's plots, each one's `share` in their mean `residual`, and its `variance`. Residuals
    are in standard deviations."""

    rows: Ints
    share: Floats
    residual: float
    variance: float
    trust: float


@dataclass(frozen=True)
class Estimator:
    """`centre` are the loadings of the mean plot, and `strays` is that of `Novelty`. A model from
    another survey has no `plots` here."""

    correlation: Correlation
    clusters: int
    centre: Floats
    signed: bool = False
    plots: Plots | None = None
    trend: Trend | None = None
    strays: float = 0.0

    def with_stands(self, stands: Iterable[Parts]) -> Estimator:
        """With the correlation fitted again, now that the plots' stands are known, and their trend."""
        plots = self.plots
        if plots is None:
            return self
        errors = plots.error / np.maximum(plots.sd, 1e-100)
        found = replace(self, correlation=Correlation.of(plots.x, plots.y, errors, plots.effect))
        seen = [(stand.loadings[0], own) for stand in stands if (own := found._own_plots(stand))]
        rows = [(terms, own.residual, own.variance, len(own.rows)) for terms, own in seen]
        trend = Trend.of(*map(np.array, zip(*rows, strict=True))) if rows else None
        return replace(found, trend=trend)

    def correction(self, stand: Parts) -> Correction:
        """Of one whole stand."""
        plots, mean, sd = self.plots, float(stand["mean"][0]), float(stand["sd"][0])
        least = -np.inf if self.signed else -mean
        if plots and len(sample := plots.sample_in(stand["stand"])):
            weight = plots.design(sample).weight
            shift = max(float(weight @ plots.error[sample]), least)
            return Correction(MODEL_ASSISTED, shift, 1.0, sample, weight * plots.sd[sample])
        found, residual = NO_CORRECTION, self.trend.at(stand.loadings[0]) if self.trend else 0.0
        if own := self._own_plots(stand):
            residual += own.trust * (own.residual - residual)
            found = Correction(EBLUP, 0.0, own.trust, own.rows, own.trust * sd * own.share)
        # Plots that were measured before a felling must not restock the stand.
        return replace(found, shift=float(np.clip(sd * residual, least, -least)))

    def _own_plots(self, stand: Parts) -> _OwnPlots | None:
        plots, sd = self.plots, stand["sd"][0]
        if not plots or not len(rows := np.flatnonzero(plots.stand == stand["stand"][0])):
            return None
        _, cluster, count = np.unique(plots.cluster[rows], return_inverse=True, return_counts=True)
        share = 1 / len(count) / count[cluster]
        near = stand.places.variance(self.correlation) / max(sd**2, 1e-200)
        between = self.correlation.stand_share + near
        variance = between + (1 - between) / len(count)
        # The map holds what the fit took from these plots, so only the rest is left to add. A miss
        # in a gap of a rich stand is not scaled up to the stand.
        errors = (plots.observed - plots.fitted)[rows] / np.maximum(plots.sd[rows], max(sd, 1e-100))
        residual = float(share @ np.clip(errors, -MOST_RESIDUAL, MOST_RESIDUAL))
        return _OwnPlots(rows, share, residual, variance, between / variance)

    def of_stand(self, stand: Parts, correction: Correction) -> Estimate:
        if correction.estimator != MODEL_ASSISTED or self.plots is None:
            return self.of_parts(stand, [(stand, correction)])
        # The residuals are cross-validated, since a flexible model's own are too small.
        design = self.plots.design(correction.rows)
        variance = design.variance_of_mean(self.plots.error[correction.rows])
        mean, se = stand["mean"][0] + correction.shift, np.hypot(variance**0.5, stand["doubt"][0])
        return Estimate(MODEL_ASSISTED, float(mean), float(se), design.freedom)

    def of_parts(self, parts: Parts, stands: list[tuple[Parts, Correction] | None]) -> Estimate:
        """`stands` has the whole stand of each part; None for ground outside all stands.

        A stand's correction is shared out by the map's values, so a glade in it stays empty.
        """
        share, mean = parts.shares, float(parts.shares @ parts["mean"])
        pull, grain = np.zeros(len(self.plots or ())), np.ones(len(parts))
        slope = share @ parts.loadings - (0 if self.plots is None else self.centre)
        for row, stand in enumerate(stands):
            if stand is not None:
                whole, correction = stand
                is_even = self.signed or whole["mean"][0] <= 0
                part = share[row] * (1 if is_even else parts["mean"][row] / whole["mean"][0])
                mean += part * correction.shift
                pull[correction.rows] += part * correction.pull
                slope = slope - part * correction.trust * (whole.loadings[0] - self.centre)
                grain[row] = whole["grain"][0]
        places = replace(parts.places, amount=parts.places.amount * share[parts.owner]).gathered()
        own = self.correlation.own_share * parts["own"] + grain * parts["cut"]
        variance = self._residual_variance(parts, places, pull, float(share**2 @ own))
        se = (variance + slope @ slope + (share @ parts["doubt"]) ** 2) ** 0.5
        names = {stand[1].estimator if stand else MODEL_BASED for stand in stands}
        name = names.pop() if len(names) == 1 else SUM_OF_STANDS
        # A design-based error is that of a whole stand, and this one rests on the model.
        name = SUM_OF_STANDS if name == MODEL_ASSISTED else name
        return Estimate(name, float(mean), float(se), self.clusters - 1)

    def _residual_variance(self, parts: Parts, places: Places, pull: Floats, own: float) -> float:
        correlation, plots = self.correlation, self.plots
        amount, near = parts.shares * parts["sd"], places.variance(correlation)
        if plots is None:
            return own + near + correlation.stand_share * float(amount @ amount)
        # What the stands' own plots do not correct, the model's fit takes from all plots alike.
        pull = pull + (amount.sum() - pull.sum()) / len(plots)
        squares, square, _ = self._squares
        across = places.correlations(squares, correlation) @ np.bincount(square, pull)
        stand = np.unique_inverse(np.r_[parts["stand"], plots.effect])[1]
        effects = np.bincount(stand, np.r_[amount, -pull])
        variance = own + near - 2 * places.amount @ across + self._among_plots(pull)
        variance += (
            correlation.own_share * pull @ pull + correlation.stand_share * effects @ effects
        )
        return max(float(variance), own) / self._seen_share

    def _among_plots(self, pull: Floats) -> float:
        _, square, correlations = self._squares
        summed = np.bincount(square, pull)
        variance = float(summed @ correlations @ summed)
        if self.plots and len(self.plots) > EXACT_PLOTS:
            # A square hides how near a cluster's plots are to one another.
            clustered = np.bincount(self.plots.cluster, pull)
            variance += float(self.correlation.shares.sum() * clustered @ clustered)
        return variance

    @cached_property
    def _squares(self) -> tuple[Places, Ints, Floats]:
        """The plots, gathered if they are many; the square of each; and their correlations."""
        assert self.plots is not None
        places = Places(self.plots.x, self.plots.y, 0 * self.plots.x, self.plots.sd)
        square = places.squares(EXACT_PLOTS)
        places = places.gathered(square)
        return places, square, places.correlations(places, self.correlation)

    @cached_property
    def _seen_share(self) -> float:
        """Of the variance: residuals cannot show the part that all plots share."""
        assert self.plots is not None
        count = np.unique_counts(self.plots.effect)[1] / len(self.plots)
        even = np.full(len(self.plots), 1 / len(self.plots))
        return 1 - self._among_plots(even) - self.correlation.stand_share * float(count @ count)
