import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeRegressor

from silvadb.analytics.models.forest import RandomForest
from silvadb.analytics.models.samples import Fitting, Samples
from support.regressions import fitted, samples_of, straight


def friedman(rows, seed):
    rng = np.random.default_rng(seed)
    x = rng.random((rows, 9))
    truth = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3]
    return samples_of(x, 5 + truth + rng.normal(size=rows))


@pytest.mark.parametrize("rows", [20, 64, 65, 300])
def test_each_tree_is_scikit_learns_on_the_same_draw(rows):
    samples = friedman(rows, rows)
    values = samples.values.round(2)
    method = RandomForest(trees=10, predictor_share=1)
    forest, draws = next(method._batches(values, samples.observed, np.random.default_rng(0)))
    for leaves, drawn in zip(forest.leaves(values).T, draws, strict=True):
        bag = np.repeat(np.arange(rows), drawn)
        tree = DecisionTreeRegressor(min_samples_split=6).fit(values[bag], samples.observed[bag])
        np.testing.assert_allclose(leaves[bag], tree.predict(values[bag]))


def test_the_forest_predicts_as_scikit_learns():
    samples, fresh = friedman(200, 0), friedman(500, 1)
    ours = fitted(RandomForest(trees=400), samples).predict(fresh.values)
    other = RandomForestRegressor(400, max_features=1 / 3, min_samples_split=4, random_state=0)
    theirs = other.fit(samples.values, samples.observed).predict(fresh.values)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.995
    assert np.std(ours - fresh.observed) == pytest.approx(np.std(theirs - fresh.observed), rel=0.04)


def test_shuffling_the_one_true_predictor_adds_twice_the_variance():
    values = np.random.default_rng(0).random((400, 4))
    samples = samples_of(values, 10.0 * (values[:, 2] > 0.5))
    rises = RandomForest(100, predictor_share=1, importance_repeats=3).importance(
        samples, Fitting()
    )
    np.testing.assert_allclose(rises, np.tile([0, 0, 2 * 25, 0], (3, 1)), atol=1.5)
    assert len(set(rises[:, 2])) == 3


def test_a_seed_repeats_a_forest():
    samples, method = straight(), RandomForest(trees=20)
    first, again, other = (method.fit(samples, Fitting(seed))[0] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.predict(samples.values), again.predict(samples.values))
    assert not np.array_equal(first.predict(samples.values), other.predict(samples.values))


def test_a_tree_that_takes_many_calls_of_the_kernel_is_whole():
    """Without noise, and split down to single values, each drawn row is predicted exactly."""
    x = np.random.default_rng(0).permutation(20_000).astype(float)
    samples = Samples.of(("x",), x, x // 2)
    (member,) = RandomForest(trees=10, min_node=1).fit(samples, Fitting())
    assert np.abs(member.predict(samples.values) - x // 2).max() < 4
