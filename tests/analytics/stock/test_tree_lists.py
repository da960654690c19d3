import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from silvadb.analytics.models.neighbours import NearestNeighbours
from silvadb.analytics.stock.accuracy import Plots, StockAccuracy, error_index
from silvadb.analytics.stock.calibration import StandList, class_of, filled
from silvadb.analytics.stock.tree_lists import TreeLists


def lists_of(plot, dbh_cm, species=0, stems_ha=25.0):
    plot, dbh_cm, species, stems_ha = np.broadcast_arrays(plot, dbh_cm, species, stems_ha)
    return TreeLists(plot, species, 1.0 * dbh_cm, stems_ha, np.column_stack([dbh_cm**2.5] * 2))


def test_two_sizes_are_weighted_to_the_stands_qmd():
    lists = lists_of([0, 1, 2], [20, 90, 40], species=[0, 0, 1])
    # 400 (1 - p) + 1600 p = 700.
    found = StandList.of(lists, np.array([0, 2]), np.ones(2), 700**0.5)
    species, classes, shares = found.table(class_cm=5)
    assert (species.tolist(), classes.tolist(), found.stretch) == ([0, 1], [4, 8], 1)
    np.testing.assert_allclose(shares[:, :2], [[3 / 4, 3 / 7], [1 / 4, 4 / 7]])


@given(
    st.lists(st.tuples(st.floats(0.5, 400), st.floats(1e-3, 1e4)), min_size=1, max_size=12),
    st.floats(0.1, 500),
)
def test_any_list_reaches_any_qmd_without_a_negative_weight(trees, wanted_cm):
    dbh_cm, stems_ha = np.array(trees).T
    found = StandList.of(lists_of(0, dbh_cm, 0, stems_ha), np.array([0]), np.ones(1), wanted_cm)
    assert found.shares.min() >= 0
    np.testing.assert_allclose(found.table(5)[2].sum(axis=0), 1)
    assert found.shares[:, 0] @ found.dbh_cm**2 == pytest.approx(wanted_cm**2)
    np.testing.assert_allclose(
        found.shares[:, 1], found.shares[:, 0] * (found.dbh_cm / wanted_cm) ** 2, 1e-6, 1e-12
    )


def test_a_class_holds_its_lower_bound_in_inches_too():
    assert class_of(np.array([5.9, 6, 14, 18, 22]) * 2.54, 2 * 2.54).tolist() == [2, 3, 7, 9, 11]


def test_a_missing_volume_follows_the_diameter():
    found = filled(np.array([[3, np.nan], [np.nan, np.nan]]), np.array([10.0, 40.0]))
    np.testing.assert_allclose(found[:, 0], [3, 96])
    assert found[1, 1] == pytest.approx(32 * found[0, 1])


def test_the_error_index_is_half_the_summed_differences_of_shares():
    found = error_index(np.array([30, 10]), np.array([0, 1, 1]))
    assert found == (0.75 + 0.25 + 0.5) / 2


def accuracy_of(is_informed):
    """Plots of thin or thick trees. Species 0 grows alone, and 1 and 2 in any mixture."""
    rng, plot = np.random.default_rng(0), np.repeat(np.arange(60), 20)
    size, is_pure = rng.uniform(15, 60, 60), np.arange(60) % 2 == 0
    species = np.where(is_pure[plot], 0, 1 + (rng.random(1200) < rng.random(60)[plot]))
    values = rng.normal(size=(60, 80))
    if is_informed:
        values[:, :40] += np.tile(np.column_stack([size / 5, 4 * is_pure]), 20)
    lists = lists_of(plot, size[plot] * rng.lognormal(0, 0.15, 1200), species)
    groups, unknown = np.arange(60) // 3, np.full(60, np.nan)
    return StockAccuracy.of(
        NearestNeighbours(), lists, Plots(values, groups, groups, unknown, unknown)
    )


def test_left_out_plots_show_what_the_predictors_can_tell():
    found = accuracy_of(is_informed=True)
    assert found.levels[0].diameter_error_index < found.levels[0].diameter_baseline / 2
    assert found.confused == [[1, 2]]


def test_predictors_that_are_noise_get_no_credit():
    found = accuracy_of(is_informed=False)
    assert found.levels[0].diameter_error_index > found.levels[0].diameter_baseline
    assert found.confused == [[0, 1, 2]]
