"""How well tree lists are imputed to held-out plots."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from silvadb.analytics.arrays import Array, Floats, Ints
from silvadb.analytics.models.neighbours import NearestNeighbours
from silvadb.analytics.stock.calibration import StandList, class_of, qmd_cm
from silvadb.analytics.stock.tree_lists import Imputer, TreeLists

# The index rises as classes narrow, so it has a width of its own. They start at the thinnest tree
# that was measured.
INDEX_CLASS_CM = 10
# Two species are told apart if this much of the variance of their mixture is explained.
LEAST_R2 = 0.25


@dataclass(frozen=True)
class Plots:
    """A row for each plot of some `TreeLists`. Its fold is left out with it, and its stems and basal
    area are those predicted by the models of that fold; NaN if there are none."""

    values: Floats
    folds: Ints
    groups: Ints
    stems_ha: Floats
    basal_m2_ha: Floats


@dataclass(frozen=True)
class ErrorIndices:
    """Means over `n` plots, or groups: of the stems by diameter, and of the basal area by species.
    A baseline takes the mean of the other plots, and so needs no LiDAR."""

    level: str
    n: int
    diameter_error_index: float
    diameter_baseline: float
    species_error_index: float
    species_baseline: float


@dataclass(frozen=True)
class StockAccuracy:
    levels: list[ErrorIndices]
    confused: list[list[int]]
    """Groups of main species that the predictors do not tell apart."""

    @classmethod
    def of(cls, method: NearestNeighbours, lists: TreeLists, plots: Plots) -> StockAccuracy:
        """Each plot, and each group, is imputed and calibrated just as a stand is."""
        each, folds = np.arange(len(plots.folds)), np.unique(plots.folds).tolist()
        k = min(method.k, *(np.sum(plots.folds != fold) for fold in folds))
        donors, weights, baselines = (
            np.zeros((len(each), k), np.int64),
            np.zeros((len(each), k)),
            {},
        )
        for fold in folds:
            out = plots.folds == fold
            imputer = Imputer.of(replace(method, k=int(k)), plots.values, lists, ~out)
            donors[out], weights[out] = imputer.nearest(plots.values[out])
            baselines[fold] = _measured(lists, each[~out])
        imputed = np.sum(weights * lists.plot_basal[donors], axis=1)
        weights *= np.where(plots.basal_m2_ha > 0, plots.basal_m2_ha / imputed, 1)[:, None]

        def indices(level: str, units: Ints) -> ErrorIndices:
            found = []
            for own in (each[units == unit] for unit in np.unique(units)):
                wanted_cm = float(qmd_cm(plots.stems_ha[own].sum(), plots.basal_m2_ha[own].sum()))
                ours = StandList.of(lists, donors[own].ravel(), weights[own].ravel(), wanted_cm)
                rivals = _tallied(lists, ours), baselines[plots.folds[own[0]]]
                true = _measured(lists, own)
                found.append(
                    [error_index(true[by], rival[by]) for by in (0, 1) for rival in rivals]
                )
            return ErrorIndices(level, len(found), *np.mean(found, axis=0).tolist())

        levels = [indices("plot", each)]
        if len(np.unique(plots.groups)) < len(each):
            levels.append(indices("group", plots.groups))
        predicted = np.einsum("pk,pks->ps", weights, lists.species_basal[donors])
        return cls(levels, _confused(lists, predicted))


def error_index(one: Floats, other: Floats) -> float:
    """Half the summed differences of the classes' shares: 0 if alike, and 1 if they share none.

    Classes past the end of either are empty.
    """
    return float(
        1 - np.minimum(one[: len(other)] / one.sum(), other[: len(one)] / other.sum()).sum()
    )


def _measured(lists: TreeLists, plots: Ints) -> tuple[Array, Array]:
    return _tallied(lists, StandList.of(lists, plots, np.ones(len(plots)), np.nan))


def _tallied(lists: TreeLists, found: StandList) -> tuple[Array, Array]:
    """Stems by diameter, and basal area by species."""
    classes = class_of(np.maximum(found.dbh_cm - lists.least_dbh_cm, 0), INDEX_CLASS_CM)
    return np.bincount(classes, found.shares[:, 0]), np.bincount(found.species, found.shares[:, 1])


def _confused(lists: TreeLists, predicted: Floats) -> list[list[int]]:
    """Each of a group is mistaken for another of it, so that only the group's sum holds."""
    main = lists.main_species()
    group = np.arange(lists.species_basal.shape[1])
    for one, other in combinations(main.tolist(), 2):
        pair = [one, other]
        if _mixture_r2(lists.species_basal[:, pair], predicted[:, pair]) < LEAST_R2:
            group[group == group[other]] = group[one]
    groups = (np.flatnonzero(group == number).tolist() for number in np.unique(group))
    return [members for members in groups if len(members) > 1]


def _mixture_r2(observed: Floats, predicted: Floats) -> float:
    """Of the first species' share in the basal area of two. A plot counts by how much it has of them."""
    both, mean = observed.sum(axis=1), observed[:, 0].sum() / observed.sum()
    true, found = (
        np.divide(pair[:, 0], pair.sum(axis=1), np.full(len(pair), mean), where=pair.any(axis=1))
        for pair in (observed, predicted)
    )
    return float(1 - both @ (found - true) ** 2 / max(both @ (true - mean) ** 2, 1e-12))
