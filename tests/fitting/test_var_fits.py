"""Fits of a VAR by each method, and what follows from them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.varmax import VARMAX
from support import box_probability, ends_of
from vectors import TWO, dense_covariance, herd, params_of

import latentarma as la
from latentarma.bayes.imports import load_library
from latentarma.bayes.priors import DefaultPrior
from latentarma.bayes.raw import Layout
from latentarma.likelihood.first_stage import marginal_fit
from latentarma.models.binding import bind
from latentarma.numerics.optimise import jacobian
from latentarma.spectral.vector import CrossMoments, CrossWhittleCriterion

COUNTS = la.Model("y ~ 1", "poisson", process=la.VAR(1), group="id", time="t")
GAUSSIAN = COUNTS.replace(formula="y ~ 0 + C(id)", family="gaussian")
TRUTH = params_of(TWO, 1.0)


@pytest.fixture(scope="module")
def counts():
    data = la.simulate(COUNTS, TRUTH, data=herd(2, 400), seed=1)
    data = data.drop(index=[1, 3, 5, 200, 201, 798])
    return data, la.fit(COUNTS, data, seed=1)


def gaussian_series(m, periods):
    rng, x = np.random.default_rng(m), np.zeros((periods + 50, m))
    first, second = 0.4 * np.eye(m) + 0.2 * np.eye(m, k=1), -0.2 * np.eye(m, k=-1)
    for t in range(2, len(x)):
        x[t] = first @ x[t - 1] + second @ x[t - 2] + rng.standard_normal(m) + 0.7 * rng.standard_normal()
    return x[50:] + np.arange(m)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("m", "p", "missing"), [(2, 1, 0.0), (2, 2, 0.1), (3, 1, 0.0)])
def test_gaussian_fits_match_varmax(m, p, missing):
    wide = gaussian_series(m, 120)
    wide[np.random.default_rng(0).random(wide.shape) < missing] = np.nan
    ours = la.fit(GAUSSIAN.replace(order=(p, 0)), herd(m, 120).assign(y=wide.ravel()))
    theirs = VARMAX(wide, order=(p, 0), trend="c").fit(disp=False, maxiter=500)
    assert ours.loglik == pytest.approx(theirs.llf, abs=0.01) and not ours.warnings
    np.testing.assert_allclose(ours.params.filter(like="ar"), theirs.coefficient_matrices_var.ravel(), atol=0.005)
    forecast, expected = ours.forecast(3), theirs.get_forecast(3)
    np.testing.assert_allclose(forecast.mean, expected.predicted_mean.T.ravel(), atol=0.02)
    np.testing.assert_allclose(forecast.quantile(0.975), expected.conf_int()[:, m:].T.ravel(), atol=0.02)
    first = forecast.paths(20_000).iloc[::3]
    np.testing.assert_allclose(np.cov(first), expected.var_pred_mean[0], atol=0.08)


@pytest.mark.parametrize("method", ["ml", "spectral"])
def test_the_scale_of_a_series_changes_nothing(method):
    wide, scales = gaussian_series(2, 150), np.array([1e-3, 1e3])
    plain, scaled = (la.fit(GAUSSIAN, herd(2, 150).assign(y=y.ravel()), method, seed=1) for y in (wide, wide * scales))
    assert scaled.loglik == pytest.approx(plain.loglik, abs=0.01) and not scaled.warnings
    assert scaled.granger_test("b", "a").statistic == pytest.approx(plain.granger_test("b", "a").statistic, rel=0.02)


@pytest.mark.parametrize("method", ["ml", "mcem", "spectral", "whittle", "gls", "bayes-importance"])
def test_one_series_is_an_autoregression(method):
    data = la.datasets.polio().assign(id="only")
    vector, plain = (la.Model("cases ~ 1", "negbin", process=each, group="id") for each in (la.VAR(2), la.ARMA(2, 0)))
    pd.testing.assert_series_equal(*(la.fit(each, data, method, seed=1).params for each in (vector, plain)))


@pytest.mark.parametrize(
    "method", ["mcem", "spectral", "spectral-latent", "whittle", "whittle-latent", "bayes-importance"]
)
def test_the_methods_agree(counts, method):
    data, best = counts
    fit, quick = la.fit(COUNTS, data, method, seed=1), method.startswith(("spectral", "whittle"))
    assert (np.abs(best.params - TRUTH) < 3 * best.se).all() and not best.warnings + fit.warnings
    assert (np.abs(fit.params - best.params) < (1.0 if quick else 0.35) * best.se).all()
    assert (fit.se / best.se).between(0.88, np.inf if quick else 1.12).all()


def test_spectral_standard_errors_are_the_spread_of_its_estimates():
    model = COUNTS.replace(family="bernoulli")
    series = [la.simulate(model, params_of(TWO), data=herd(2, 600), seed=seed) for seed in range(60)]
    estimates = [la.fit(model, data, "spectral", replicates=0).params for data in series]
    errors = [la.fit(model, data, "spectral", seed=1).se for data in series[:5]]
    np.testing.assert_allclose(np.mean(errors, axis=0), np.std(estimates, axis=0), rtol=0.25)


@pytest.mark.parametrize(("lags", "circular"), [(3, False), (20, True)])
def test_the_spectral_criterion_is_equation_4(lags, circular):
    data = herd(3, 41).assign(y=gaussian_series(3, 41).ravel())
    moments = CrossMoments(marginal_fit(bind(GAUSSIAN, data)), lags, False, circular)
    values = np.concatenate([(0.3 * np.eye(3) + 0.1 * np.eye(3, k=1)).ravel(), [0.2, 0.1, 0.3, 1, 2, 1.5]])
    size, criterion = 41 if circular else 2 * lags, CrossWhittleCriterion(moments)

    def spectra(flat):
        matrices = flat.reshape(-1, 3, 3)
        around = [matrices[h] if 2 * h < size else matrices[size - h].T for h in range(size)]
        if not circular:
            around[lags] = (matrices[lags] + matrices[lags].T) / 2
        return np.fft.fft(around, axis=0)[int(circular) :]

    model, sample = spectra(moments.expected(values)[0]), spectra(moments.sample)
    terms = np.linalg.slogdet(model)[1] + np.trace(np.linalg.solve(model, sample), axis1=1, axis2=2).real
    value, gradient = criterion(values)
    assert value == pytest.approx(-terms.sum() / (2 * size * 3))
    np.testing.assert_allclose(gradient, jacobian(lambda at: np.array(criterion(at)[0]), values), atol=1e-6)


def test_the_link_between_two_thresholds_is_the_bivariate_normals():
    model = COUNTS.replace(formula="y ~ 0 + C(id)", family="bernoulli")
    first = marginal_fit(bind(model, la.simulate(model, [0, *params_of(TWO, -1.0)], data=herd(2, 300), seed=1)))
    values, shares = np.array(params_of(TWO, rho=0.8)[1:]) * [0.9, 0.9, 1, 1, 1], stats.norm.cdf(first.params)
    both = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]]).cdf(first.params)
    expected = (both - shares.prod()) / np.sqrt(np.prod(shares * (1 - shares)))
    assert CrossMoments(first, 2, False).expected(values)[0][1] == pytest.approx(expected, abs=1e-3)


@pytest.mark.filterwarnings("ignore")
def test_a_forecast_is_a_ratio_of_dense_probabilities():
    model, y = COUNTS.replace(family="bernoulli"), [1, 0, 1, np.nan, 0, 1]
    data = herd(2, 9).assign(y=[0, 1, 1, 0, 0, 1, *[np.nan] * 6, *y])
    fixed = dict(zip(bind(model, data).names, params_of(TWO, 0.0)))
    forecast = la.fit(model, data, fixed=fixed, seed=1).forecast(2)
    variance = np.array([[1, 0.4], [0.4, 1]])
    covariance = dense_covariance([TWO], variance - TWO @ variance @ TWO.T, 5)

    def chance(future):
        return box_probability(*ends_of(stats.bernoulli(0.5), [*y, *future]), covariance, 1e-6)

    past, ones = chance([np.nan] * 4), np.where(np.eye(4), 1, np.nan)
    np.testing.assert_allclose(forecast.mean, [chance(ones[k]) / past for k in (0, 2, 1, 3)], atol=0.015)
    together = forecast.paths(20_000).xs(10, level="t").all().mean()
    assert together == pytest.approx(chance([1, 1, np.nan, np.nan]) / past, abs=0.015)


def test_who_leads(counts):
    data, fit = counts
    tests = fit.granger_tests()
    assert tests.loc[("b", "a"), "p_value"] < 1e-4 < 0.05 < tests.loc[("a", "b"), "p_value"]
    ratio = la.lr_test(la.fit(COUNTS, data, fixed={"ar1[a,b]": 0}, seed=1), fit)
    assert ratio.statistic == pytest.approx(fit.granger_test("b", "a").statistic, rel=0.2)
    apart = la.fit(COUNTS.replace(process=la.ARMA(1, 0)), data, seed=1)
    assert la.lr_test(apart, fit).df == 4
    with pytest.raises(la.InputError, match="Unknown series 'c'"):
        fit.granger_test("c", "a")
    with pytest.raises(la.UnsupportedError, match="process=VAR"):
        apart.granger_tests()


def test_the_checks_see_a_missing_lag(counts):
    data, fit = counts
    residuals = fit.residuals().unstack("id").dropna()
    assert stats.kstest(residuals.stack(), "norm").pvalue > 0.01 and abs(residuals.corr().iloc[0, 1]) < 0.12
    assert fit.portmanteau().p_value > 0.02
    assert la.fit(COUNTS, data, fixed={"ar1[a,b]": 0}, seed=1).portmanteau().p_value < 0.01
    np.testing.assert_allclose(fit.sandwich_se, fit.se, rtol=0.35)


def test_saving_reports_and_backtests(counts, tmp_path):
    data, fit = counts
    fit.save(tmp_path / "herd.fit")
    pd.testing.assert_frame_equal(la.load(tmp_path / "herd.fit").forecast(2).table(), fit.forecast(2).table())
    assert "Between the series" in la.report(fit, tmp_path, fit.forecast(3)).read_text()
    early = la.fit(COUNTS, data[data["t"] < 399], fixed=fit.params, seed=1).forecast(2).mean
    rolled = la.backtest(COUNTS, data, steps=2, start=398, fixed=fit.params, seed=1).forecasts.set_index(
        "steps", append=True
    )
    np.testing.assert_allclose(
        rolled["mean"][[("a", 399, 1), ("b", 399, 1), ("b", 400, 2)]], early.iloc[[0, 2, 3]], rtol=0.03
    )


def test_a_counterfactual():
    model = COUNTS.replace(formula="y ~ step(151)")
    with_step, without = (
        la.simulate(model, [2.0, *params_of(TWO, step)], data=herd(2, 200), seed=1) for step in (-0.5, 0)
    )
    found = la.fit(model, with_step, seed=1).counterfactual(kind="wald", paths=500)
    assert (
        len(found.periods) == 100
        and found.averted["lower"] < (without["y"] - with_step["y"]).sum() < found.averted["upper"]
    )


def test_the_default_prior_treats_every_pair_alike():
    problem = bind(COUNTS, herd(4, 10).assign(y=np.arange(40) % 3))
    draws = pd.DataFrame(DefaultPrior(Layout(problem)).draw(np.random.default_rng(0), 8000), columns=problem.names)
    for name in draws.filter(like="rho"):
        assert stats.kstest((draws[name] + 1) / 2, stats.beta(2, 2).cdf).pvalue > 0.001


def test_pymc_has_the_same_default_prior():
    layout = Layout(bind(GAUSSIAN, herd(3, 10).assign(y=np.arange(30) % 4)))
    ours, theirs = DefaultPrior(layout), load_library("latentarma.bayes.pymc_priors").PymcPrior(layout, {})
    points = np.random.default_rng(0).standard_normal((5, ours.size))
    np.testing.assert_allclose(ours(points).raw, theirs(points).raw)
    np.testing.assert_allclose(ours(points).log_density, theirs(points).log_density)


def test_a_study_of_a_vector_against_independent_series(tmp_path):
    truth, rows = dict(zip(bind(COUNTS, herd(2, 3).assign(y=1)).names, TRUTH)), herd(2, 100)
    scenarios = [
        la.Scenario(name, COUNTS, truth, data=rows, fit=fit, holdout=2)
        for name, fit in (("vector", None), ("apart", COUNTS.replace(process=la.ARMA(1, 0))))
    ]
    study = la.Study(scenarios, ["ep"], replicates=3)
    pd.testing.assert_frame_equal(study.data("vector", 0), study.data("apart", 0))
    summary = study.run(tmp_path, workers=0, write=False).summary.set_index(["scenario", "parameter"])
    assert not summary["failed"].any() and summary.loc[("vector", "ar1[a,b]"), "truth"] == 0.25
    assert np.isnan(summary.loc[("apart", "ar1"), "truth"])
