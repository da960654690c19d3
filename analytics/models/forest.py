"""Random forest regression, with the defaults of Zhou et al. (2022)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints
from silvadb.analytics.errors import InputError
from silvadb.analytics.methods import require_between, require_one_of
from silvadb.analytics.models import forest_kernels
from silvadb.analytics.models.predictors import column_blocks
from silvadb.analytics.models.regression import Member
from silvadb.analytics.models.response import RESPONSES, Response
from silvadb.analytics.models.samples import Fitting, Samples

# Rows x predictors x trees that are grown in one set of arrays.
_BATCH = 4_000_000


@dataclass(frozen=True)
class Forest:
    """The node arrays that `forest_kernels` describes. They are checked here, since a kernel
    follows them blindly and they may come from a table."""

    column: Array
    left: Array
    value: Floats
    roots: Array

    def __post_init__(self) -> None:
        nodes = len(self.column)
        sound = len(self.left) == len(self.value) == nodes and len(self.roots) > 0
        if sound:
            splits = np.flatnonzero(self.column >= 0)
            # Children come after their parent, so every walk ends.
            sound = bool(
                np.all((self.left[splits] > splits) & (self.left[splits] < nodes - 1))
                and np.all((self.roots >= 0) & (self.roots < nodes))
                and np.isfinite(self.value).all()
            )
        if not sound:
            raise InputError("the forest's trees are damaged", "Fit the model again.")

    def used(self) -> Ints:
        return np.unique(self.column[self.column >= 0]).astype(np.int64)

    def leaves(self, values: Floats) -> Floats:
        """Each tree's prediction (a column) for each row."""
        if values.shape[1] <= self.column.max():
            raise InputError("the forest reads a predictor that it lacks", "Fit the model again.")
        leaves = np.empty((len(values), len(self.roots)))
        rows = np.require(values, np.float64, ["C", "W"])
        forest_kernels.walk(self.column, self.left, self.value, self.roots, rows, leaves)
        return leaves

    def predict(self, values: Floats) -> Floats:
        step = max(128, 100_000 // len(self.roots))
        starts = range(0, max(len(values), 1), step)
        return np.concatenate([self.leaves(values[at : at + step]).mean(axis=1) for at in starts])

    @classmethod
    def joined(cls, parts: list[Forest]) -> Forest:
        starts = np.cumsum([0, *(len(part.column) for part in parts[:-1])], dtype=np.int32)
        placed = list(zip(parts, starts, strict=True))
        return cls(
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.left + start for part, start in placed]),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.roots + start for part, start in placed]),
        )


@dataclass(frozen=True)
class RandomForest:
    """`predictor_share` of the predictors are tried at each split, and a node of `min_node` rows
    or fewer is not split."""

    trees: int = 2000
    predictor_share: float = 1 / 3
    min_node: int = 5
    importance_repeats: int = 1
    response: str = "identity"

    def __post_init__(self) -> None:
        require_between("trees", self.trees, 10, 20_000)
        require_between("predictor_share", self.predictor_share, 0.001, 1)
        require_between("min_node", self.min_node, 1, 100_000)
        require_between("importance_repeats", self.importance_repeats, 1, 100)
        require_one_of("response", self.response, RESPONSES)

    @property
    def nodes_per_row(self) -> float:
        """About how many the whole forest has."""
        return 4 * self.trees / (self.min_node + 1)

    def fit(self, samples: Samples, fitting: Fitting) -> tuple[Member, ...]:
        response = Response.suited_to(self.response, samples.observed)
        target = response.forward(samples.observed)
        parts, total, votes = [], np.zeros(len(samples)), np.zeros(len(samples))
        for part, draws in self._batches(samples.values, target, fitting.random()):
            fitting.check()
            parts.append(part)
            if response.kind != "identity":
                total += np.sum(part.leaves(samples.values), axis=1, where=draws.T == 0)
                votes += np.sum(draws == 0, axis=0)
        if (out := votes > 0).any():
            response = response.corrected(samples.observed[out], total[out] / votes[out])
        return (Member("random_forest", response, Forest.joined(parts)),)

    def importance(self, samples: Samples, fitting: Fitting) -> Floats:
        """The rise in a tree's out-of-bag mean squared error when a predictor is shuffled,
        averaged over the trees. One row for each repeat, which is a forest of its own."""
        target = Response.suited_to(self.response, samples.observed).forward(samples.observed)
        values, target = np.array(samples.values, order="C"), np.array(target)
        random = fitting.random()
        state = random.integers(2**63, size=1, dtype=np.uint64)
        rises = np.zeros((self.importance_repeats, len(samples.names)))
        errors = np.zeros(len(samples.names) + 1)
        for rise in rises:
            for part, draws in self._batches(values, target, random):
                fitting.check()
                for root, drawn in zip(part.roots, draws, strict=True):
                    out = np.flatnonzero(drawn == 0)
                    tree = part.column, part.left, part.value, root
                    # A walk down a tree is some ten steps.
                    step = max(forest_kernels.STEPS // (10 * len(out) + 1), 1)
                    for first in range(0, len(errors), step):
                        forest_kernels.shuffled_errors(
                            *tree, values, target, out, state, first, errors[first : first + step]
                        )
                    rise += (errors[:-1] - errors[-1]) / max(len(out), 1)
        return rises / self.trees

    def _batches(
        self, values: Floats, target: Floats, random: np.random.Generator
    ) -> Iterator[tuple[Forest, Ints]]:
        """A few trees at a time, with how often each tree drew each row."""
        rows, predictors = values.shape
        ordered, order, rank = _sorted_columns(values)
        tried = min(predictors, max(1, int(predictors * self.predictor_share + 1e-6)))
        state = random.integers(2**63, size=1, dtype=np.uint64)
        step = max(1, _BATCH // (rows * max(predictors, 10)))
        for done in range(0, self.trees, step):
            trees = min(step, self.trees - done)
            picks = random.integers(rows, size=(trees, rows)) + rows * np.arange(trees)[:, None]
            draws = np.bincount(picks.ravel(), minlength=trees * rows).reshape(trees, rows)
            column, left = np.zeros((2, 2 * rows * trees), np.int32)
            value, roots = np.zeros(2 * rows * trees), np.zeros(trees, np.int32)
            given = ordered, order, rank, np.array(target), draws, tried, self.min_node, state
            progress, spans = np.zeros(3, np.int64), np.zeros((2 * rows, 2), np.int64)
            place = np.zeros(rows, np.int64), spans, np.arange(predictors), progress
            while not forest_kernels.grow(*given, column, left, value, roots, *place):
                pass
            nodes = progress[-1]
            kept = column[:nodes].copy(), left[:nodes].copy(), value[:nodes].copy()
            yield Forest(*kept, roots), draws


def _sorted_columns(values: Floats) -> tuple[Floats, Ints, Ints]:
    """A row for each predictor: its values in rising order, their rows, and each row's place."""
    rows, predictors = values.shape
    ordered = np.empty((predictors, rows))
    order, rank = np.empty((2, predictors, rows), np.int64)
    for some in column_blocks(values):
        order[some] = np.argsort(values.T[some], axis=1, kind="stable")
        ordered[some] = np.take_along_axis(values.T[some], order[some], axis=1)
        np.put_along_axis(rank[some], order[some], np.arange(rows), axis=1)
    return ordered, order, rank
