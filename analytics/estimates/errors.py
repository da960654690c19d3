"""What the plots and their cross-validation residuals say about the errors of a map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from silvadb.analytics.arrays import Floats
from silvadb.analytics.errors import InputError
from silvadb.analytics.estimates.correlation import RANGES_M, Correlation
from silvadb.analytics.estimates.novelty import Novelty
from silvadb.analytics.estimates.parameter_error import ParameterError
from silvadb.analytics.models.samples import Samples
from silvadb.analytics.models.storage import numbers
from silvadb.analytics.models.training import Predictor, Trained

MAX_TERMS = 10
PLOTS_PER_TERM = 8
# Under this share of the highest possible prediction, ground is bare and needs no plot.
BARE = 0.01


@dataclass(frozen=True)
class MapErrors:
    """The terms of `parameters` are the prediction and the model's leading predictors. For a
    linear model those span its own equation. A model of release 0.1.0 has no `novelty`."""

    parameters: ParameterError
    correlation: Correlation
    clusters: int
    novelty: Novelty | None = None

    @classmethod
    def of(cls, trained: Trained, samples: Samples, x: Floats, y: Floats) -> MapErrors:
        predictor, held_out = trained.predictor, trained.held_out.value
        errors = samples.observed - held_out
        count = len(predictor.leading)
        if trained.coefficients is None:
            count = min(count, len(samples) // PLOTS_PER_TERM)
        terms = _terms(predictor, samples.values, trained.fitted, min(count, MAX_TERMS))
        return cls(
            ParameterError.of(terms, errors, samples.groups),
            Correlation.of(x, y, errors / np.maximum(predictor.spread.sd(held_out), 1e-100)),
            samples.group_count,
            Novelty.of(predictor, samples.values, samples.groups),
        )

    @classmethod
    def from_plain(cls, stored: Any, predictor: Predictor) -> MapErrors:
        try:
            centre, root = stored["parameters"]["centre"], stored["parameters"]["root"]
            if not 1 <= len(centre) <= len(predictor.leading) + 1:
                raise ValueError("its errors are those of another model")
            return cls(
                ParameterError(
                    numbers(centre, len(centre)), numbers(root, len(centre) + 1, len(root[0]))
                ),
                Correlation(numbers(stored["correlation"]["shares"], len(RANGES_M))),
                int(numbers(stored["clusters"])),
                _novelty(stored["novelty"], predictor) if "novelty" in stored else None,
            )
        except (LookupError, TypeError, ValueError) as error:
            raise InputError(f"the stored model is damaged: {error}", "Fit it again.") from None

    @property
    def strays(self) -> float:
        return self.novelty.strays if self.novelty else 0.0

    def loadings(self, predictor: Predictor, values: Floats, predicted: Floats) -> Floats:
        count = len(self.parameters.centre) - 1
        return self.parameters.loadings(_terms(predictor, values, predicted, count))

    def at(self, predictor: Predictor, values: Floats, predicted: Floats) -> tuple[Floats, Floats]:
        """Each prediction's sd and loadings. Neither passes what its canopy could hold, so bare
        ground is not in doubt for being far from the plots."""
        most = predictor.model.ceiling(values)
        loadings = self.loadings(predictor, values, predicted)
        length = np.sqrt(sum(column**2 for column in loadings.T))
        loadings *= np.minimum(most / np.maximum(length, 1e-100), 1)[:, None]
        return np.minimum(predictor.spread.sd(predicted), most), loadings

    def novelty_at(
        self,
        predictor: Predictor,
        values: Floats,
        predicted: Floats,
        first_covariate: int | None = None,
    ) -> Floats:
        if self.novelty is None:
            return np.zeros(len(values))
        is_bare = bool(predictor.model.ceilings) & (predicted < BARE * predictor.model.highest)
        return np.where(is_bare, 0.0, self.novelty.at(values, first_covariate))


def _novelty(stored: Any, predictor: Predictor) -> Novelty:
    count = len(stored["columns"])
    columns = numbers(stored["columns"], count).astype(np.int64)
    if np.any((columns < 0) | (columns >= len(predictor.model.names))) or not stored["plots"]:
        raise ValueError("its plots are those of another model")
    return Novelty(
        columns,
        numbers(stored["centre"], count),
        numbers(stored["axes"], count, count),
        numbers(stored["plots"], len(stored["plots"]), count),
        float(numbers(stored.get("strays", 0))),
    )


def _terms(predictor: Predictor, values: Floats, predicted: Floats, count: int) -> Floats:
    leading = predictor.model.prepared(values)[:, predictor.leading[:count]]
    return np.column_stack([predicted, leading])
