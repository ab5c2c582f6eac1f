"""The observation-driven families, against their recursions written out and against other packages."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import POLIO

import latentarma as la
from latentarma.models.binding import bind
from latentarma.models.recursion import Recursion
from latentarma.numerics.optimise import jacobian

X = pd.DataFrame({"x": np.random.default_rng(0).random(60), "e": np.linspace(0, 0.5, 60), "id": [1] * 35 + [2] * 25})
CASES = {
    "identity": (la.Model("y ~ x", "ingarch", (2, 1), group="id"), [1.0, 0.8, 0.3, 0.1, 0.3]),
    "log": (la.Model("y ~ x", "ingarch-negbin", (1, 2), link="log", offset="e"), [0.4, 0.5, 0.3, 0.4, -0.2, 0.3]),
    "intercept": (la.Model("y ~ x", "ingarch", link="log", startup="intercept"), [0.4, 0.5, 0.3, 0.4]),
    "given": (la.Model("y ~ x", "ingarch-negbin", startup=2, dispersion="x"), [1.0, 0.5, -1, 0.3, 0.3, 0.4]),
    "poisson-gamma": (la.Model("y ~ x", "poisson-gamma", offset="e", group="id"), [1.5, 0.5, 0.8]),
    "garch": (la.Model("y ~ x", "garch", (2, 1), group="id"), [0.1, 0.5, 0.2, 0.1, 0.1, 0.6]),
    "arch": (la.Model("y ~ 0", "garch", (1, 0), startup=1.5), [0.5, 0.4]),
}


def with_gaps(name, seed):
    model, params = CASES[name]
    data = la.simulate(model, params, data=X, seed=seed)
    return model, np.array(params), data.assign(y=data["y"].mask(np.random.default_rng(seed).random(60) < 0.15))


@given(st.sampled_from(list(CASES)), st.integers(0, 1000))
def test_the_gradient(name, seed):
    model, params, data = with_gaps(name, seed)
    problem = bind(model, data)
    expected = jacobian(lambda at: np.nansum(Recursion(problem, at).log_probabilities), params)
    np.testing.assert_allclose(Recursion(problem, params).gradient(), expected, rtol=1e-5, atol=1e-5)


@given(st.integers(0, 1000))
def test_the_log_linear_recursion(seed):
    model, params, data = with_gaps("log", seed)
    (b0, b1, dispersion, alpha, beta1, beta2), total = params, 0.0
    news = last = before = (b0 + b1 * data["x"][0]) / (1 - alpha - beta1 - beta2)
    for x, e, y in data[["x", "e", "y"]].to_numpy():
        last, before = b0 + b1 * x + alpha * news + beta1 * last + beta2 * before, last
        news = last if np.isnan(y) else np.log(y + 1) - e
        total += np.nan_to_num(stats.nbinom.logpmf(y, 1 / dispersion, 1 / (1 + dispersion * np.exp(last + e))))
    assert la.loglik(model, data, params).value == pytest.approx(total)


@given(st.integers(0, 1000))
def test_the_poisson_gamma_filter(seed):
    model, params, data = with_gaps("poisson-gamma", seed)
    total, discount = 0.0, params[2]
    for _, series in data.groupby("id"):
        rates = np.exp(params[0] + params[1] * series["x"] + series["e"])
        a = b = rates.iloc[0] / (1 - discount)
        for y, rate in zip(series["y"], rates):
            a, b = discount * a, discount * b
            if not np.isnan(y):
                total, a, b = total + stats.nbinom.logpmf(y, a, b / (b + rate)), a + y, b + rate
    assert la.loglik(model, data, params).value == pytest.approx(total)


def test_with_no_past_ingarch_is_a_poisson_regression():
    data = la.datasets.polio()
    ours = la.fit(la.Model("cases ~ trend", "ingarch", (0, 0), link="log"), data)
    theirs = sm.GLM.from_formula("cases ~ trend", data, family=sm.families.Poisson()).fit()
    np.testing.assert_allclose(
        [*ours.params, *ours.se, ours.loglik], [*theirs.params, *theirs.bse, theirs.llf], rtol=2e-3
    )
    assert "family='ingarch-negbin'" in ours.warnings[0]


# From tscount 1.4.3, by `python benchmarks/peers.py tscount`. It fits the negative binomial by quasi-likelihood.
SEASONAL = [-0.170192, -2.346315, -0.207744, -0.271604, -0.031885, -0.391202]
TSCOUNT = [
    ("cases ~ 1", "ingarch", "identity", [0.632084, 0.348889, 0.184032], -279.3987),
    ("cases ~ 1", "ingarch-negbin", "identity", [0.632084, 0.553239, 0.348889, 0.184032], -257.3374),
    (POLIO, "ingarch", "log", [*SEASONAL, 0.447916, 0.270536], -261.5050),
    (POLIO, "ingarch-negbin", "log", [*SEASONAL, 0.444663, 0.447916, 0.270536], -248.1356),
]


@pytest.mark.parametrize(("formula", "family", "link", "estimate", "loglik"), TSCOUNT)
def test_ingarch_matches_tscount(formula, family, link, estimate, loglik):
    model, data = la.Model(formula, family, link=link, startup="intercept"), la.datasets.polio()
    assert la.loglik(model, data, estimate).value == pytest.approx(loglik, abs=1e-3)
    assert -1e-3 < la.fit(model, data).loglik - loglik < (0.01 if family == "ingarch" else 0.3)


@pytest.mark.parametrize(("order", "scale"), [((1, 1), 1.0), ((2, 1), 1.0), ((1, 0), 1.0), ((1, 1), 1e-4)])
def test_garch_matches_the_arch_package(order, scale):
    arch = pytest.importorskip("arch")
    y = la.simulate(la.Model("y ~ 1", "garch", (2, 1)), [0.1, 0.1, 0.08, 0.1, 0.72], 1500, seed=3)["y"]
    ours = la.fit(la.Model("y ~ 1", "garch", order), y * scale)
    theirs = arch.arch_model(y, p=order[0], q=order[1]).fit(disp="off", cov_type="classic")
    units = np.array([scale, scale**2, *np.ones(sum(order))])
    assert ours.loglik + len(y) * np.log(scale) == pytest.approx(theirs.loglikelihood, abs=0.01)
    np.testing.assert_allclose(ours.params / units, theirs.params, atol=2e-3)
    np.testing.assert_allclose(ours.se / units, theirs.std_err, rtol=0.05)
    limits = ours.forecast(6).interval(0.683) / scale
    variances = theirs.forecast(horizon=6).variance.iloc[-1].to_numpy()
    assert (limits.iloc[0].diff().iloc[1] / 2) ** 2 == pytest.approx(variances[0], rel=0.01)
    np.testing.assert_allclose(ours.forecast(6).paths(40_000).var(axis=1) / scale**2, variances, rtol=0.05)


@pytest.mark.parametrize("name", list(CASES))
def test_simulated_series_are_recovered_with_standard_normal_residuals(name):
    model, params = CASES[name]
    params = [4.0, 0.5, 0.9] if name == "poisson-gamma" else params
    rows = pd.concat([X] * 30, ignore_index=True)
    fit = la.fit(model, la.simulate(model, params, data=rows, seed=1), seed=1)
    assert not fit.warnings and (np.abs(fit.params - params) < 3.5 * fit.se).all()
    assert stats.kstest(fit.residuals(), "norm").pvalue > 0.01


def test_forecasts_follow_the_recursion():
    model = la.Model("y ~ 1", "ingarch")
    data = la.simulate(model, [1.0, 0.4, 0.4], 400, seed=1)
    fit = la.fit(model, data, seed=1)
    (level, alpha, beta), forecast = fit.params, fit.forecast(8)
    first, rest = level + alpha * data["y"].iloc[-1] + beta * fit.fitted().iloc[-1], level / (1 - alpha - beta)
    np.testing.assert_allclose(forecast.pmf.iloc[0, :10], stats.poisson.pmf(range(10), first))
    np.testing.assert_allclose(forecast.mean, rest + (first - rest) * (alpha + beta) ** np.arange(8), rtol=0.01)
    above = (forecast.paths(20_000) > 7).mean(axis=1)
    np.testing.assert_allclose(above, forecast.exceedance(7), atol=0.01)
    assert not forecast.warnings


def test_a_short_series_forecast_warns_and_can_allow_for_its_estimates():
    model = la.Model("y ~ trend(40)", "ingarch", (1, 0), link="log")
    fit = la.fit(model, la.simulate(model, [1.5, 0.3, 0.4], 40, seed=1), seed=1)
    with pytest.warns(UserWarning, match="too narrow"):
        plain = fit.forecast(30)
    wider = fit.forecast(30, parameter_uncertainty=True)
    assert np.ptp(wider.total().interval()) > 1.3 * np.ptp(plain.total().interval())


def test_what_is_refused():
    data, model = la.datasets.polio(), la.Model("cases ~ trend", "ingarch", link="log")
    fit = la.fit(model, data)
    for ask, message in (
        (lambda: la.Model("y ~ 1", "ingarch", (0, 1)), "never sees an observation"),
        (lambda: la.Model("y ~ 1", "poisson-gamma", (1, 1)), "has no order"),
        (lambda: la.Model("y ~ 1", "garch", process="Noise()"), "no latent process"),
        (lambda: la.Model("y ~ 1", "ingarch", offset="log(pop)"), "link='log'"),
        (lambda: la.Model("y ~ 1", "garch", startup="intercept"), "positive number"),
        (lambda: la.Model("y ~ 1", "poisson", startup=1), "does not apply"),
        (lambda: la.simulate(la.Model("y ~ 1", "ingarch"), [1, 0.6, 0.5], 10), "add up to less than 1"),
        (lambda: la.simulate(la.Model("y ~ 1", "ingarch"), [-1, 0.3, 0.5], 10), "cannot have"),
        (lambda: la.simulate(la.Model("y ~ 1", "ingarch", link="log"), [1, 0.6, 0.5], 10), "not stationary"),
        (fit.latent, "no latent series"),
        (fit.predict, "depends on the past counts"),
        (lambda: fit.conf_int(kind="calibrated"), "kind='profile'"),
    ):
        with pytest.raises(la.InputError, match=message):
            ask()
    for method in la.methods().index.drop("ml"):
        with pytest.raises(la.UnsupportedError, match=r"has none\. These can: ml\."):
            la.fit(model, data, method)


def test_heavy_tails_and_unknown_covariates_are_named():
    y = np.random.default_rng(0).standard_t(4, 2000)
    assert any("heavier tails" in text for text in la.fit(la.Model("y ~ 1", "garch", (1, 0)), y).warnings)
    gapped = la.datasets.polio().drop(index=[40, 41])
    fit = la.fit(la.Model("cases ~ cos12", "ingarch-negbin", (1, 0), link="log", time="month"), gapped)
    assert "unknown in 2 of the periods" in fit.warnings[0]
