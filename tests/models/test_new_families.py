"""cmp, beta, gamma and the identity link."""

import json

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from support import ROOT, dense_covariance, shared

import latentarma as la
from latentarma.models.families import FAMILIES
from latentarma.numerics.block_quadrature import RULES

GLMMTMB = json.loads((ROOT / "tests/reference/glmmtmb_cmp.json").read_text())


def family(name, link=None):
    return la.Model("y ~ 1", name, link=link, trials=1 if FAMILIES[name].needs_trials else None).observation


def assert_slopes_are_derivatives(law, y, trials, predictors, step=1e-6):
    slopes = law.intervals(y, trials, predictors)[1]
    for k, move in enumerate(step * np.eye(predictors.shape[1])):
        change = law.intervals(y, trials, predictors + move)[0] - law.intervals(y, trials, predictors - move)[0]
        np.testing.assert_allclose(slopes[..., k], change / (2 * step), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("level", [2, 4, 9])
def test_a_block_rule_sums_polynomials_of_degree_fifteen(level):
    nodes, weights = RULES[level]
    assert weights @ nodes**15 == pytest.approx(sum(k**15 for k in range(2**level)), rel=1e-12)


def summed_cmp(mean, dispersion):
    counts = np.arange(int(mean + 40 * np.sqrt(mean * dispersion + 1) + 60 * min(dispersion, mean + 1)))

    def pmf(log_rate):
        return special.softmax(counts * log_rate - special.gammaln(counts + 1) / dispersion)

    return pmf(optimize.brentq(lambda each: pmf(each) @ counts - mean, -20, np.log1p(mean) / dispersion, xtol=1e-15))


@given(st.floats(-4, np.log(10_000)), st.floats(-2, 8))
@example(np.log(10_000), -2.0)
@example(np.log(10_000), 8.0)
def test_cmp_matches_its_plain_sums(log_mean, log_dispersion):
    law, pmf = family("cmp"), summed_cmp(np.exp(log_mean), np.exp(log_dispersion))
    predictors, ones = np.tile([log_mean, log_dispersion], (5, 1)), np.ones(5)
    y = law.quantile(np.array([-5.0, -1, 0, 2, 5]), ones, predictors)
    below, above = np.cumsum(pmf)[y.astype(int)], np.cumsum(pmf[::-1])[::-1][y.astype(int) + 1]
    expected = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    np.testing.assert_allclose(law.cut(y, ones, predictors), expected, atol=1e-7)
    assert_slopes_are_derivatives(law, y, ones, predictors)


def test_cmp_with_dispersion_one_is_the_poisson_and_nests_it_without_a_boundary():
    data = la.simulate(la.Model("y ~ 1", "poisson"), [2.0, 0.4], 150, seed=1)
    poisson, held, free = (
        la.fit(la.Model("y ~ 1", name), data, fixed=fixed, seed=1)
        for name, fixed in (("poisson", None), ("cmp", {"dispersion": 1}), ("cmp", None))
    )
    assert held.loglik == pytest.approx(poisson.loglik, abs=1e-4)
    test = la.lr_test(poisson, free)
    assert not test.warnings and test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))


@pytest.mark.parametrize("name", list(GLMMTMB["fits"]))
def test_cmp_matches_glmmtmb(name):
    theirs = GLMMTMB["fits"][name]
    data = pd.DataFrame({"y": theirs.get("y", la.datasets.polio()["cases"])})
    fit = la.fit(la.Model("y ~ trend(100)", "cmp", (0, 0)), data)
    assert fit.loglik == pytest.approx(theirs["loglik"], abs=1e-3)
    np.testing.assert_allclose(fit.params, theirs["estimate"], rtol=2e-3)
    np.testing.assert_allclose(fit.se[:2], theirs["se"], rtol=5e-3)


def test_underdispersion_names_cmp_which_then_fits_quietly():
    data = la.simulate(la.Model("y ~ 1", "cmp"), [2.0, 0.3, 0.4], 300, seed=1)
    assert "family='cmp'" in la.fit(la.Model("y ~ 1", "poisson"), data).warnings[0]
    assert not la.fit(la.Model("y ~ 1", "cmp"), data).warnings


LAWS = {
    "beta": lambda mean, dispersion: stats.beta(mean / dispersion, (1 - mean) / dispersion),
    "gamma": lambda mean, dispersion: stats.gamma(1 / dispersion, scale=mean * dispersion),
}


@given(st.sampled_from(list(LAWS)), st.floats(0.02, 0.9), st.floats(-9, 0), st.floats(-0.9, 0.9), st.integers(0, 99))
def test_a_density_family_has_the_gaussian_copulas_likelihood(name, mean, log_dispersion, ar1, seed):
    model, law = la.Model("y ~ 1", name), LAWS[name](mean, np.exp(log_dispersion))
    params = [model.observation.to_link(mean), np.exp(log_dispersion), ar1]
    y = la.simulate(model, params, 12, seed=seed)["y"].mask(np.arange(12) == 4).to_numpy()
    seen = ~np.isnan(y)
    z = np.where(law.cdf(y) < 0.5, stats.norm.ppf(law.cdf(y)), stats.norm.isf(law.sf(y)))[seen]
    joint = stats.multivariate_normal(cov=dense_covariance([ar1], [], 12)[np.ix_(seen, seen)]).logpdf(z)
    expected = joint - stats.norm.logpdf(z).sum() + law.logpdf(y[seen]).sum()
    assert la.loglik(model, y, params, seed=1).value == pytest.approx(expected, abs=1e-5)
    predictors = np.tile([params[0], log_dispersion], (12, 1))
    assert_slopes_are_derivatives(model.observation, y, np.ones(12), predictors, 1e-7)


def test_a_gamma_outlier_whose_tail_underflows_keeps_its_density():
    value = la.loglik(la.Model("y ~ 1", "gamma", (0, 0)), [1.0, 900.0], [0.0, 0.5]).value
    assert value == pytest.approx(sum(float(mpmath.log(4 * y * mpmath.exp(-2 * y))) for y in (1, 900)), abs=1e-2)


@pytest.mark.parametrize(("name", "mean", "dispersion"), [("gamma", 3.0, 0.2), ("gamma", 3.0, 4.0), ("beta", 0.2, 0.5)])
def test_the_forecast_mean_of_a_density_family_tends_to_its_marginal_mean(name, mean, dispersion):
    model = la.Model("y ~ 1", name)
    params = {"Intercept": float(model.observation.to_link(mean)), "dispersion": dispersion, "ar1": 0.3}
    forecast = la.fit(model, la.simulate(model, params, 30, seed=1), fixed=params).forecast(20)
    assert forecast.mean.iloc[-1] == pytest.approx(mean, rel=1e-4)
    assert forecast.quantile(0.9).iloc[-1] == pytest.approx(LAWS[name](mean, dispersion).ppf(0.9), rel=1e-6)


@pytest.mark.parametrize(("name", "value", "remedy"), [("beta", 1.0, "betabinomial"), ("gamma", 0.0, "censored")])
def test_a_value_on_the_edge_is_refused_with_a_remedy(name, value, remedy):
    with pytest.raises(la.InputError, match=remedy):
        la.fit(la.Model("y ~ 1", name), [0.2, 0.4, value, 0.3, 0.5, 0.1])


def test_beta_matches_gcmr_on_hidden_unemployment():
    fit = la.fit(la.Model("hur ~ trend", "beta", (1, 3), dispersion="trend"), pd.read_csv(shared("data/hur.csv")))
    assert fit.loglik == pytest.approx(895.063, abs=0.01)
    np.testing.assert_allclose(fit.params, [-3.1078, 0.1151, -7.249, -0.361, 0.9103, 0.3415, 0.4715, -0.429], atol=3e-3)


def test_the_identity_link_matches_kong_and_lund_on_rainy_days():
    model = la.Model("rainy ~ harmonic(52)", "binomial", trials="days", link="identity")
    fit = la.fit(model, pd.read_csv(shared("data/seattle_rain.csv")), seed=1)
    assert 0 < fit.loglik + 2110.02 < 0.1
    level, cos, sin, ar1 = fit.params
    np.testing.assert_allclose([level, np.hypot(cos, sin), ar1], [0.4240, 0.2264, 0.1394], atol=4e-3)


@pytest.mark.filterwarnings("ignore:The Identity link")
@pytest.mark.parametrize(
    ("name", "params", "theirs"),
    [
        ("poisson", [5000.0, 4000.0], sm.families.Poisson),
        ("bernoulli", [0.3, 0.4], sm.families.Binomial),
        ("gamma", [1e-6, 1e-5, 0.3], sm.families.Gamma),
    ],
)
def test_the_identity_link_is_the_glms(name, params, theirs):
    model = la.Model("y ~ x", name, (0, 0), link="identity")
    data = la.simulate(model, params, data={"x": np.linspace(0, 1, 200)}, seed=1)
    glm = sm.GLM(data["y"], sm.add_constant(data["x"]), theirs(sm.families.links.Identity()))
    fit = la.fit(model, data)
    assert not fit.warnings
    np.testing.assert_allclose(fit.params[:2], glm.fit(params[:2], tol=1e-13).params, rtol=1e-4)


@pytest.mark.parametrize("name", ["negbin", "zibb", "cmp", "beta"])
def test_the_identity_link_has_true_slopes_and_never_leaves_the_support(name):
    law, regression = family(name, "identity"), np.array([-50.0, -0.1, 0.3, 0.6, 1.2])
    predictors, trials = np.column_stack([regression, np.full((5, len(law.parameters)), -1.0)]), np.ones(5)
    mean = law.mean(trials, predictors, 1.0)
    assert ((mean > 0) & (mean <= law.largest(trials))).all()
    assert_slopes_are_derivatives(law, np.full(2, 1.0 if law.discrete else 0.4), trials[:2], predictors[2:4])


@pytest.mark.filterwarnings("error")
def test_reaching_the_edge_is_said_in_fits_forecasts_and_simulations():
    model = la.Model("y ~ trend()", "poisson", link="identity")
    y = np.random.default_rng(1).poisson(np.maximum(12 - 0.1 * np.arange(200), 0))
    assert any("edge of the support" in text for text in la.fit(model, y).warnings)
    fit = la.fit(model, y[:90])
    assert not fit.warnings
    with pytest.warns(UserWarning, match="edge of the support"):
        assert 0 <= fit.forecast(100).mean.iloc[-1] < 1e-3
    with pytest.raises(la.InputError, match="cannot have"):
        la.simulate(model, fit.params, 200)


@pytest.mark.parametrize(("name", "link", "params"), [("beta", None, [-1, 0.2]), ("cmp", "identity", [6, 0.5])])
def test_the_posterior_agrees_with_the_likelihood(name, link, params):
    model = la.Model("y ~ 1", name, link=link)
    data = la.simulate(model, [*params, 0.5], 200, seed=1)
    best, posterior = la.fit(model, data, seed=1), la.fit(model, data, "bayes-importance", draws=500, seed=1)
    assert (abs(posterior.params - best.params) < 0.5 * best.se).all()
    np.testing.assert_allclose(posterior.se, best.se, rtol=0.2)
