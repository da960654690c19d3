"""A fitted model: from named predictors to a value that is physically possible."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from silvadb.analytics.arrays import Floats, Ints, Mask
from silvadb.analytics.errors import InputError
from silvadb.analytics.methods import build_method
from silvadb.analytics.models.auto import Auto
from silvadb.analytics.models.boosting import GradientBoosting
from silvadb.analytics.models.count_calibration import CorrectedCount, CountCalibration
from silvadb.analytics.models.forest import RandomForest
from silvadb.analytics.models.gaussian_process import GaussianProcess
from silvadb.analytics.models.linear import Linear
from silvadb.analytics.models.neighbours import NearestNeighbours
from silvadb.analytics.models.predictors import MAX_EXTRAPOLATION, Ranges, usable
from silvadb.analytics.models.regression import Member, Method, blended, bounds
from silvadb.analytics.models.ridge import Ridge
from silvadb.analytics.models.samples import Fitting, Samples
from silvadb.analytics.models.stepwise import Stepwise

METHODS: dict[str, type[Method]] = {
    "auto": Auto,
    "linear": Linear,
    "stepwise": Stepwise,
    "ridge": Ridge,
    "random_forest": RandomForest,
    "gradient_boosting": GradientBoosting,
    "gaussian_process": GaussianProcess,
    "nearest_neighbours": NearestNeighbours,
    "count_calibration": CountCalibration,
}
HEADROOM = 2.0


def fitting_method(value: object) -> Method:
    return build_method(value, METHODS, "fitting a model")


@dataclass(frozen=True)
class Ceiling:
    """No prediction passes `ratio` times this predictor, a measure of how much canopy there is.

    A model that saw only forest knows nothing of a meadow or a lake, and a random forest gives
    them the stock of its poorest plots. The ratio is `HEADROOM` times the highest on any plot.
    """

    column: int
    ratio: float


@dataclass(frozen=True)
class Model:
    """`names` are the columns that `predict` takes. The members read those listed in `inputs`."""

    names: tuple[str, ...]
    inputs: Ints
    ranges: Ranges
    members: tuple[Member, ...]
    lowest: float
    highest: float
    ceilings: tuple[Ceiling, ...]

    @property
    def input_names(self) -> tuple[str, ...]:
        return tuple(self.names[column] for column in self.inputs)

    def taking(self, names: Sequence[str]) -> Model:
        """The same model on other columns, among which are all its own."""
        place = np.array([names.index(name) for name in self.names], np.int64)
        ceilings = tuple(Ceiling(int(place[c.column]), c.ratio) for c in self.ceilings)
        return replace(self, names=tuple(names), inputs=place[self.inputs], ceilings=ceilings)

    def used(self) -> Ints:
        """Which of the inputs a prediction depends on."""
        return np.unique(np.concatenate([member.regression.used() for member in self.members]))

    def needed(self) -> list[str]:
        """The names that must be given. The other columns may be left NaN."""
        columns = {*self.inputs[self.used()], *(ceiling.column for ceiling in self.ceilings)}
        return [self.names[column] for column in sorted(columns)]

    def prepared(self, values: Floats) -> Floats:
        return self.ranges.prepared(values[:, self.inputs])

    def predict(self, values: Floats) -> Floats:
        return self.bounded(values)[0]

    def bounded(self, values: Floats) -> tuple[Floats, Mask]:
        """The predictions, and which of them had to be held within bounds."""
        free = blended(self.members, self.prepared(values))
        held = np.minimum(np.clip(free, self.lowest, self.highest), self.ceiling(values))
        return held, held != free

    def gap_error(self, values: Floats, first: int) -> Floats:
        """What each row's NULLs from this column on may cost: half of the most that a value within
        the training range would change the prediction."""
        squared = np.zeros(len(values))
        for at in self.used():
            column = self.inputs[at]
            if column >= first and len(rows := np.flatnonzero(np.isnan(values[:, column]))):
                trials = np.tile(values[rows], (3, 1))
                ends = np.nan, self.ranges.low[at], self.ranges.high[at]
                trials[:, column] = np.repeat(ends, len(rows))
                found = self.predict(trials).reshape(3, -1)
                squared[rows] += (np.abs(found[1:] - found[0]).max(axis=0) / 2) ** 2
        return np.sqrt(squared)

    def ceiling(self, values: Floats) -> Floats:
        most = np.full(len(values), np.inf)
        for ceiling in self.ceilings:
            most = np.fmin(most, ceiling.ratio * np.maximum(values[:, ceiling.column], 0))
        return most

    def beyond_training(self, values: Floats, leading: Ints) -> Mask:
        """Rows where a leading input is NULL or outside its training range, or any other that is
        used lies far outside it. Among a hundred predictors, some are nearly always just outside.
        """
        inputs = values[:, self.inputs]
        strange = self.ranges.outside(inputs) | ~np.isfinite(inputs)
        far = self.ranges.outside(inputs, MAX_EXTRAPOLATION)
        if isinstance(counts := self.members[0].regression, CorrectedCount):
            far[:, 0] |= counts.curve.beyond(inputs[:, 0])
        return np.asarray(strange[:, leading].any(axis=1) | far[:, self.used()].any(axis=1))


@dataclass(frozen=True)
class Recipe:
    """How to fit. `predictors` are offered to the method (None for all the samples' columns), and
    `canopy` names the columns that put a `Ceiling` on the target."""

    method: Method
    predictors: tuple[str, ...] | None = None
    canopy: tuple[str, ...] = ()

    def offered(self, samples: Samples) -> Mask:
        return np.isin(samples.names, samples.names if self.predictors is None else self.predictors)

    def fit(self, samples: Samples, fitting: Fitting) -> Model:
        inputs = np.flatnonzero(self.offered(samples) & usable(samples.values))
        if not len(inputs):
            raise InputError(
                "no predictor is usable: each is constant or often NULL in the training rows",
                "Choose other predictors.",
            )
        ranges = Ranges.of(samples.values[:, inputs])
        names = tuple(samples.names[column] for column in inputs)
        values = ranges.prepared(samples.values[:, inputs])
        members = self.method.fit(Samples(names, values, samples.observed, samples.groups), fitting)
        lowest, highest = bounds(samples.observed)
        ceilings = self._ceilings(samples)
        return Model(samples.names, inputs, ranges, members, lowest, highest, ceilings)

    def _ceilings(self, samples: Samples) -> tuple[Ceiling, ...]:
        stocked = samples.observed > 0
        ceilings = []
        for column in np.flatnonzero(np.isin(samples.names, self.canopy)):
            canopy = samples.values[stocked, column]
            if len(canopy) and np.all(canopy > 0):
                ratio = HEADROOM * np.max(samples.observed[stocked] / canopy)
                ceilings.append(Ceiling(int(column), float(ratio)))
        return tuple(ceilings)
