import base64
import copy
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from silvadb.analytics.errors import InputError
from silvadb.analytics.models.auto import Auto, blend_weights
from silvadb.analytics.models.boosting import GradientBoosting
from silvadb.analytics.models.forest import RandomForest
from silvadb.analytics.models.gaussian_process import GaussianProcess
from silvadb.analytics.models.linear import Linear
from silvadb.analytics.models.neighbours import NearestNeighbours
from silvadb.analytics.models.ridge import Ridge
from silvadb.analytics.models.stepwise import Stepwise
from silvadb.analytics.models.storage import plain, predictor_from
from silvadb.analytics.models.validation import KFold, LeaveOneOut
from support.regressions import fitted, samples_of, straight, trained

METHODS = [Auto(50), Stepwise(), Ridge(response="log"), RandomForest(30)]
METHODS += [
    GradientBoosting(10),
    GaussianProcess("sqrt"),
    NearestNeighbours(),
    Linear("sqrt", "log"),
]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_a_held_out_prediction_never_sees_its_own_group(method):
    samples = straight(rows=36)
    groups = np.arange(36) // 6
    changed = samples.observed + 40 * (groups == 2)
    before, after = (
        trained(method, samples_of(samples.values, observed, groups), LeaveOneOut()).held_out.value
        for observed in (samples.observed, changed)
    )
    np.testing.assert_array_equal(before[groups == 2], after[groups == 2])
    assert not np.allclose(before[groups != 2], after[groups != 2])


@given(st.lists(st.integers(0, 30), min_size=5, max_size=80), st.integers(2, 12))
def test_folds_keep_groups_whole_and_are_even(groups, k):
    groups = np.array(groups)
    folds = KFold(k).folds(groups, 0)
    pairs = np.unique([groups, folds], axis=1)
    assert pairs.shape[1] == len(set(groups))
    assert np.ptp(np.bincount(pairs[1])) <= 1
    assert folds.max() + 1 == min(k, len(set(groups)))


def test_auto_picks_the_forest_where_only_it_can_fit():
    values = np.random.default_rng(0).random((300, 3))
    samples = samples_of(values, 10 + 20.0 * ((values[:, 0] > 0.5) ^ (values[:, 1] > 0.5)))
    assert [member.method for member in fitted(Auto(100), samples).members] == ["random_forest"]
    assert "random_forest" not in [member.method for member in fitted(Auto(50), straight()).members]


def test_methods_with_opposite_errors_are_blended_evenly():
    rng = np.random.default_rng(0)
    shared, own = rng.normal(size=(2, 500))
    held_out = np.column_stack([shared + own / 10, own / 10 - shared, 5 + own, 5 - own])
    np.testing.assert_allclose(blend_weights(held_out, np.zeros(500)), [0.5, 0.5, 0, 0], atol=0.01)


def test_one_wild_predictor_value_does_not_turn_auto_from_the_equations():
    samples = straight(rows=60, predictors=12)
    samples.values[:, 5] = samples.values[:, 0] / 1e4
    samples.values[7, 5] = 3
    weights = {member.method: member.weight for member in fitted(Auto(50), samples).members}
    assert weights.get("random_forest", 0) < 0.2


def test_auto_takes_a_target_below_zero():
    samples = straight()
    signed = samples_of(samples.values, samples.observed - 55)
    found = trained(Auto(50), signed)
    assert found.cv.r2 > 0.95
    assert found.held_out.lower.min() < found.fitted.min() < -10


def test_intervals_cover_95_percent_of_poor_and_of_rich_plots():
    def draw(rows, seed):
        rng = np.random.default_rng(seed)
        x = rng.uniform(1, 10, (rows, 1))
        return samples_of(x, 30 * x[:, 0] * rng.gamma(40, 1 / 40, rows))

    fresh = draw(20_000, 1)
    found = trained(Linear(), draw(1000, 0)).predictor.predict(fresh.values)
    inside = (found.lower <= fresh.observed) & (fresh.observed <= found.upper)
    for part in (fresh.values[:, 0] < 4, fresh.values[:, 0] > 7):
        assert inside[part].mean() == pytest.approx(0.95, abs=0.02)


def test_importance_is_the_rise_in_cross_validated_error():
    found = trained(Linear(), straight(rows=600))
    variance = 10**2 / 12
    np.testing.assert_allclose(
        found.importance, [18 * variance, 8 * variance, 0, 0, 0, 0], 0.2, 0.2
    )


def test_predictions_outside_the_training_range_are_flagged_and_bounded():
    predictor = trained(Linear(), straight(predictors=2, noise=0.01)).predictor
    found = predictor.predict(np.array([[5, 5], [13, 5], [1e6, 5], [np.nan, 5], [np.inf, 5]]))
    assert found.extrapolated.tolist() == [False, True, True, True, True]
    high, low = predictor.model.ranges.high[0], predictor.model.ranges.low[0]
    at = np.array([5, 13, high + (high - low) / 2, *[predictor.model.ranges.median[0]] * 2])
    np.testing.assert_allclose(found.value, 40 + 3 * at, atol=0.05)


def test_a_stock_is_never_negative():
    x = np.linspace(5, 15, 30)[:, None]
    found = trained(Linear(), samples_of(x, 10 * x[:, 0] - 45)).predictor.predict(np.array([[1.0]]))
    assert (found.value, found.lower, found.extrapolated) == (0, 0, True)


def test_a_forest_gives_no_stock_to_ground_without_canopy():
    cover = np.linspace(60, 100, 40)[:, None]
    samples, open_ground = samples_of(cover, 3 * cover[:, 0]), np.array([[0.0], [5], [80]])
    assert fitted(RandomForest(50), samples).predict(open_ground).min() >= 180
    found = fitted(RandomForest(50), samples, canopy=("x0",)).predict(open_ground)
    np.testing.assert_allclose(found, [0, 2 * 3 * 5, 240], rtol=0.02)


def test_null_predictors_are_filled_or_left_out_and_said_so():
    samples = straight()
    samples.values[:3, 2], samples.values[:40, 3] = np.nan, np.nan
    found = trained(Ridge(), samples, named=True)
    assert found.predictor.model.input_names == ("x0", "x1", "x2", "x4", "x5")
    assert [note[-2:] for note in found.notes] == ["x3", "x2"]
    assert found.cv.r2 > 0.95


@pytest.mark.parametrize("method", METHODS[:-1], ids=lambda method: type(method).__name__)
@pytest.mark.parametrize("observed", [[0] * 9 + [5], [5] * 8 + [0, 0], range(10)])
def test_the_least_data_that_is_taken_gives_finite_figures(method, observed):
    values = np.column_stack([np.arange(10), straight(rows=10, predictors=30).values, np.eye(10)])
    samples = samples_of(values, np.array(observed), np.array([0] * 8 + [1, 2]))
    samples.require_fittable("y", "plots")
    with np.errstate(all="raise", under="ignore"):
        found = trained(method, samples, LeaveOneOut())
    assert np.isfinite([found.fitted, found.held_out.lower, found.held_out.upper]).all()
    json.dumps(plain(found.predictor), allow_nan=False)


@pytest.mark.parametrize(
    ("observed", "labels", "message"),
    [
        (np.arange(9), None, "too few plots to fit y: 9"),
        (np.arange(12), np.arange(12) % 2, "too few groups"),
        (np.full(12, 3.5), None, "the same y, 3.5"),
        (np.r_[np.arange(11), np.inf], None, "not finite"),
    ],
)
def test_rows_that_cannot_be_fitted_are_refused(observed, labels, message):
    with pytest.raises(InputError, match=message):
        samples_of(np.ones((len(observed), 1)), observed, labels).require_fittable("y", "plots")


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
def test_a_stored_model_predicts_the_same_in_any_batch(method):
    predictor, fresh = trained(method, straight(40, 20)).predictor, straight(300, 20, seed=1).values
    again = predictor_from(json.loads(json.dumps(plain(predictor))))
    whole = predictor.predict(fresh)
    for rows in (slice(0, 1), slice(3, 10), slice(None)):
        np.testing.assert_array_equal(again.predict(fresh[rows]).value, whole.value[rows])
        np.testing.assert_array_equal(again.predict(fresh[rows]).upper, whole.upper[rows])


FOREST = plain(trained(RandomForest(10), straight(20, 3)).predictor)


@given(
    st.sampled_from(["column", "left", "roots"]),
    st.integers(0, 9),
    st.integers(-(2**31), 2**31 - 1) | st.integers(-2, 200),
)
def test_damaged_trees_are_refused_or_still_end_in_a_leaf(array, place, number):
    stored = copy.deepcopy(FOREST)
    arrays = stored["model"]["members"][0]["regression"]
    numbers = np.frombuffer(base64.b64decode(arrays[array]), "<i4").copy()
    numbers[place] = number
    arrays[array] = base64.b64encode(numbers).decode()
    refusal = None
    try:
        assert np.isfinite(predictor_from(stored).predict(straight(20, 3).values).value).all()
    except InputError as error:
        refusal = str(error)
    assert refusal is None or "damaged" in refusal


@pytest.mark.parametrize(
    ("key", "value"),
    [("inputs", [0, 1, 7]), ("members", []), ("lowest", None), ("ranges", {}), ("names", 3)],
)
def test_a_damaged_model_is_refused(key, value):
    with pytest.raises(InputError, match="damaged"):
        predictor_from({**FOREST, "model": {**FOREST["model"], key: value}})
