import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Ridge as SklearnRidge
from statsmodels.stats.outliers_influence import variance_inflation_factor

from silvadb.analytics.errors import InputError
from silvadb.analytics.models.averaged import forward_slopes
from silvadb.analytics.models.linear import Linear, coefficient_table
from silvadb.analytics.models.ridge import Ridge
from silvadb.analytics.models.samples import Fitting
from silvadb.analytics.models.stepwise import Stepwise
from silvadb.analytics.models.terms import standardised
from silvadb.analytics.models.validation import LeaveOneOut
from support.regressions import fitted, samples_of, straight, trained

SCALES = {"identity": lambda values: values, "log": np.log, "sqrt": np.sqrt}


def tangled(seed, rows=60, predictors=14):
    """Predictors that share three factors, as metrics do."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(rows, 3)) @ rng.normal(size=(3, predictors))
    values += rng.normal(size=(rows, predictors)) * rng.uniform(0.15, 1, predictors)
    return samples_of(values, 60 + values[:, :5] @ rng.normal(size=5) + rng.normal(0, 0.5, rows))


def vifs(values):
    design = sm.add_constant(values)
    return [variance_inflation_factor(design, j + 1) for j in range(values.shape[1])]


@pytest.mark.parametrize("scale", SCALES)
def test_the_coefficient_table_is_that_of_statsmodels(scale):
    samples = straight(predictors=4)
    samples.values[:, 2] += samples.values[:, 0]
    table = trained(Linear(scale, scale), samples).coefficients
    terms = SCALES[scale](samples.values)
    expected = sm.OLS(SCALES[scale](samples.observed), sm.add_constant(terms)).fit()
    np.testing.assert_allclose(table.estimate, expected.params, rtol=1e-8)
    np.testing.assert_allclose(table.se, expected.bse, rtol=1e-8)
    np.testing.assert_allclose(table.t, expected.tvalues, rtol=1e-8)
    np.testing.assert_allclose(table.p, expected.pvalues, rtol=1e-6)
    np.testing.assert_allclose(table.vif[1:], vifs(terms), rtol=1e-8)
    assert (table.r2, table.r2_adjusted, table.residual_se) == pytest.approx(
        (expected.rsquared, expected.rsquared_adj, expected.scale**0.5)
    )


def test_leave_one_out_gives_the_press_residuals():
    samples = straight(rows=30, predictors=3)
    expected = sm.OLS(samples.observed, sm.add_constant(samples.values)).fit()
    found = trained(Linear(), samples, LeaveOneOut())
    press = expected.get_influence().resid_press
    np.testing.assert_allclose(samples.observed - found.held_out.value, press, atol=1e-9)
    assert (found.cv.rmse, found.cv.bias) == pytest.approx(
        (np.mean(press**2) ** 0.5, -press.mean())
    )
    assert found.fit.rmse == pytest.approx(np.mean(expected.resid**2) ** 0.5)


def plain_stepwise(values, target, p_limit=0.05, max_vif=10, most=10):
    """By refitting every candidate."""

    def p_values(columns):
        fit = sm.OLS(target, sm.add_constant(values[:, columns])).fit()
        return fit.pvalues[1:]

    chosen = []
    while len(chosen) < most:
        others = [j for j in range(values.shape[1]) if j not in chosen]
        ranked = sorted((p_values([*chosen, j])[-1], j) for j in others)
        fit = (j for p, j in ranked if p < p_limit and max(vifs(values[:, [*chosen, j]])) < max_vif)
        if (best := next(fit, None)) is None:
            break
        chosen.append(best)
        while p_values(chosen).max() > p_limit:
            chosen.pop(p_values(chosen).argmax())
    return chosen


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("max_vif", "most"), [(10, 10), (3, 10), (1000, 3)])
def test_stepwise_chooses_as_a_search_with_statsmodels(seed, max_vif, most):
    samples = tangled(seed)
    model = fitted(Stepwise(max_vif=max_vif, max_predictors=most), samples)
    expected = plain_stepwise(samples.values, samples.observed, max_vif=max_vif, most=most)
    assert model.members[0].regression.used().tolist() == expected


def test_selections_made_together_are_each_a_forward_selection():
    samples = tangled(0)
    scaled = standardised(samples.values)[0]
    offered = np.random.default_rng(0).random((12, 14)) < np.linspace(0, 0.8, 12)[:, None]
    for slopes, row in zip(forward_slopes(scaled, samples.observed, offered), offered, strict=True):
        chosen, expected = [], np.zeros(14)
        while len(chosen) < 5:
            designs = {j: scaled[:, [*chosen, j]] for j in np.flatnonzero(row) if j not in chosen}
            fits = {
                j: sm.OLS(samples.observed, sm.add_constant(design)).fit()
                for j, design in designs.items()
                if vifs(design)[-1] < 10
            }
            best = min(fits, key=lambda j: fits[j].ssr, default=None)
            if best is None or fits[best].pvalues[-1] > 0.05:
                break
            chosen.append(best)
            expected[chosen] = fits[best].params[1:]
        np.testing.assert_allclose(slopes, expected, atol=1e-9)


def test_stepwise_on_noise_fits_well_and_validates_badly():
    results = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        noise = samples_of(rng.normal(size=(40, 118)), rng.normal(300, 50, 40))
        results.append(trained(Stepwise(), noise, LeaveOneOut()))
    assert np.mean([result.fit.r2 for result in results]) > 0.5
    assert max(result.cv.r2 for result in results) < 0.1
    assert any("no better than the mean" in note for note in results[0].notes)


def test_with_nothing_significant_stepwise_is_the_mean():
    samples = samples_of(np.tile([[0.0], [1], [1], [0]], (5, 1)), np.arange(20.0))
    found = trained(Stepwise(), samples)
    np.testing.assert_allclose(found.fitted, 9.5)
    assert found.coefficients.terms == ["intercept"]
    assert found.notes == ("no predictor is significant, so the model is the mean",)


@pytest.mark.parametrize("shape", [(80, 6), (20, 50)])
def test_ridge_is_that_of_scikit_learn(shape):
    samples = straight(*shape)
    scaled = (samples.values - samples.values.mean(axis=0)) / samples.values.std(axis=0)
    expected = SklearnRidge(alpha=7).fit(scaled, samples.observed).predict(scaled)
    np.testing.assert_allclose(fitted(Ridge(7), samples).predict(samples.values), expected)


def test_ridge_finds_its_own_penalty():
    clear, fresh = straight(noise=0.1), straight(noise=0, seed=1)
    np.testing.assert_allclose(
        fitted(Ridge(), clear).predict(fresh.values), fresh.observed, atol=0.3
    )
    noise = samples_of(straight(predictors=40).values, np.random.default_rng(5).normal(50, 5, 80))
    assert fitted(Ridge(), noise).predict(noise.values).std() < 1.5


@pytest.mark.parametrize(
    ("response", "back", "mean_at_2"),
    [("log", np.exp, np.exp(3 + 0.6**2 / 2)), ("sqrt", np.square, 3**2 + 0.6**2)],
)
def test_undoing_a_response_gives_the_mean_and_not_the_median(response, back, mean_at_2):
    rng = np.random.default_rng(0)
    x = rng.uniform(1, 3, (40_000, 1))
    samples = samples_of(x, back(2 + x[:, 0] / 2 + rng.normal(0, 0.6, len(x))))
    assert fitted(Linear(response), samples).predict(np.array([[2.0]])) == pytest.approx(
        mean_at_2, rel=0.01
    )


def test_zeros_stay_in_a_log_fit():
    samples = straight()
    samples.observed[:5] = 0
    found = trained(Linear("log"), samples)
    assert found.fitted.mean() == pytest.approx(samples.observed.mean())
    assert "some values are 0" in found.notes[0]


def test_what_a_linear_model_cannot_fit_is_refused():
    samples = straight()
    with pytest.raises(InputError, match="cannot take negative values"):
        fitted(Linear("sqrt"), samples_of(samples.values, samples.observed - 55))
    with pytest.raises(InputError, match="too few rows for a linear model on 9"):
        fitted(Linear(), straight(rows=12, predictors=9))
    samples.values[:, 3] = 2 * samples.values[:, 1]
    with pytest.raises(InputError, match="x1, x3 say the same thing"):
        trained(Linear(), samples)
    samples.values[:, 3] = 7
    with pytest.raises(InputError, match=r"constant.*x3"):
        trained(Linear(), samples, named=True)
    with pytest.raises(InputError, match="p_leave is under p_enter"):
        Stepwise(p_enter=0.1, p_leave=0.05)


def test_many_rows_are_factored_in_parts_to_the_same_table(monkeypatch):
    monkeypatch.setattr("silvadb.analytics.models.linear.FACTORED_AT_ONCE", 20)
    values = np.random.default_rng(0).normal(size=(300, 4))
    samples = samples_of(values[:, 1:], 9 + values.sum(axis=1))
    (member,) = Linear().fit(samples, Fitting())
    table = coefficient_table(member.regression, member.response, samples)
    expected = sm.OLS(samples.observed, sm.add_constant(samples.values)).fit()
    np.testing.assert_allclose([table.estimate, table.se], [expected.params, expected.bse])
