import runpy

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special, stats
from support import (
    POLIO,
    REFERENCE_SERIES,
    ROOT,
    bundled,
    ends_of,
    family_case,
    interval_filter,
    lognormal_polio_loglik,
    reference,
    shared,
    warnings_but_shortness,
)

import latentarma as la
from latentarma.likelihood.surface import second_differences, star


@pytest.mark.parametrize("name", REFERENCE_SERIES)
def test_reference_fits(name):
    model, data, estimate, se, loglik = reference(name)
    fit = la.fit(model, data, seed=1)
    assert fit.converged and not warnings_but_shortness(fit)
    assert fit.loglik > loglik - 0.05
    assert ((fit.params - estimate).abs() < 0.15 * se).all()


@pytest.mark.parametrize("name", REFERENCE_SERIES)
def test_reference_standard_errors(name):
    model, data, _, se, _ = reference(name)
    np.testing.assert_allclose(la.fit(model, data, seed=1).se / se, 1, atol=0.1)


HARD = {
    "counts in the thousands": (
        "negbin",
        [8.0, 0.02, 0.8],
        lambda p: stats.nbinom(1 / p[1], 1 / (1 + p[1] * np.exp(p[0]))),
        0,
    ),
    "epidemics among zeros": (
        "negbin",
        [3.0, 9.0, 0.95],
        lambda p: stats.nbinom(1 / p[1], 1 / (1 + p[1] * np.exp(p[0]))),
        0,
    ),
    "negative dependence": ("poisson", [-0.5, -0.9], lambda p: stats.poisson(np.exp(p[0])), 0),
    "rare persistent events": ("bernoulli", [-1.5, 0.97], lambda p: stats.bernoulli(special.ndtr(p[0])), 0),
    "a fifth missing": ("bernoulli", [0.3, 0.9], lambda p: stats.bernoulli(special.ndtr(p[0])), 0.2),
}


@pytest.mark.parametrize("kind", HARD)
def test_hard_series_reach_the_maximum_found_by_quadrature(kind):
    family, params, law, missing = HARD[kind]
    model = la.Model("y ~ 1", family)
    y = la.simulate(model, params, 400, seed=3)["y"].mask(np.random.default_rng(1).random(400) < missing)
    fit = la.fit(model, y, seed=1)
    axes = 0.05 * np.linalg.cholesky(fit.cov)

    def exact(move):
        at = fit.params.to_numpy() + axes @ move
        return np.array(interval_filter(*ends_of(law(at), y), at[-1], 90)[0])

    around = star(exact, len(params), 0)
    slope, inverse = (
        (around[1] - around[2]) / 2,
        np.linalg.inv(-second_differences(exact, around, range(len(params)), 0)),
    )
    assert not warnings_but_shortness(fit)
    assert slope @ inverse @ slope < 0.15**2
    np.testing.assert_allclose(fit.se, np.sqrt(np.diag(axes @ inverse @ axes.T)), rtol=0.1)


def test_without_dependence_it_is_the_usual_regression():
    fit = la.fit(la.Model(POLIO, "negbin", (0, 0)), la.datasets.polio())
    theirs = smf.negativebinomial(POLIO, la.datasets.polio()).fit(disp=0, method="newton")
    np.testing.assert_allclose([fit.params, fit.se], [theirs.params, theirs.bse], atol=2e-3)
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-5)


def assert_flagged(fit, words, spoilt):
    assert any(words in warning for warning in fit.warnings), fit.warnings
    assert np.isfinite(fit.params).all() and np.isfinite(fit.loglik)
    assert list(fit.se.index[fit.se.isna()]) == spoilt


@pytest.mark.parametrize("method", ["ml", "ep", "mcem", "spectral"])
class TestEdges:
    def test_a_unit_ma_root(self, method):
        fit = la.fit(*bundled("poisson_ma1"), method, seed=1)
        assert_flagged(fit, "boundary of invertibility", ["ma1"])
        assert fit.params["ma1"] > 0.999

    def test_no_overdispersion(self, method):
        y = np.random.default_rng(1).binomial(8, 0.4, 200)
        assert_flagged(
            la.fit(la.Model("y ~ 1", "negbin"), y, method, seed=1), "dispersion is on the boundary", ["dispersion"]
        )

    def test_cancelling_roots(self, method):
        y = np.random.default_rng(1).poisson(3, 400)
        assert_flagged(la.fit(la.Model(order=(1, 1)), y, method, seed=1), "nearly cancel", ["ar1", "ma1"])

    def test_separation(self, method):
        rng = np.random.default_rng(1)
        data = pd.DataFrame({"x": rng.random(200) < 0.2, "y": rng.integers(2, size=200)})
        data.loc[data["x"], "y"] = 1
        assert_flagged(la.fit(la.Model("y ~ x", "bernoulli"), data, method, seed=1), "Separation", ["x"])

    def test_separation_that_drives_probabilities_to_underflow(self, method):
        data = pd.DataFrame({"t": np.arange(300), "x": np.random.default_rng(2).normal(size=300)})
        for ones in (data["t"] < 4, data["x"] == data["x"].max()):
            fit = la.fit(la.Model("y ~ x + t", "bernoulli"), data.assign(y=ones), method, seed=1)
            assert any("Separation" in text for text in fit.warnings)


@pytest.mark.parametrize("method", ["ml", "mcem", "ghk"])
def test_threads_do_not_change_the_result(method):
    model = la.Model("y ~ 1", "bernoulli", (1, 1))
    data, fits = la.simulate(model, [0, 0.8, -0.3], 4200, seed=1), []
    for count in (1, 3):
        with la.threads(count):
            fit = la.fit(model, data, method, seed=7, **({"draws": 200} if method == "ghk" else {}))
            fits.append([*fit.params, *fit.se, fit.loglik])
    assert fits[0] == fits[1]


def test_simulated_likelihood_is_right_on_polio_and_warns_on_binary_series():
    good, bad = (la.fit(*bundled(name), "ghk", seed=1) for name in ("polio", "binary_ar1"))
    assert good.loglik > -247.9 and not good.warnings
    assert bad.params["ar1"] < 0.85 and "degenerate" in bad.warnings[0]


def test_fixed_parameters():
    model, data = bundled("negbin_arma11")
    held, smaller = la.fit(model.replace(order=(2, 1)), data, fixed={"ar2": 0.0}), la.fit(model, data)
    np.testing.assert_allclose(held.params.drop("ar2"), smaller.params, atol=1e-3)
    assert np.isnan(held.se["ar2"]) and held.aic == pytest.approx(smaller.aic, abs=0.01)


def test_profile_intervals_match_quadrature():
    model = la.Model("y ~ 1", "bernoulli")
    y = la.simulate(model, [0, 0.85], 120, seed=1)["y"]
    fit = la.fit(model, y, seed=1)

    def profile(phi):
        def height(level):
            return -interval_filter(*ends_of(stats.bernoulli(special.ndtr(level)), y), phi)[0]

        return -optimize.minimize_scalar(height, bounds=(-1.5, 1.5), options={"xatol": 1e-3}).fun

    for limit in fit.conf_int(kind="profile", parameters=["ar1"]).loc["ar1"]:
        assert 2 * (fit.loglik - profile(limit)) == pytest.approx(3.84, abs=0.15)


def test_a_profile_interval_reaches_the_boundary():
    lower, upper = la.fit(*bundled("poisson_ma1"), seed=1).conf_int(kind="profile", parameters="ma1").loc["ma1"]
    assert 0.6 < lower < 0.95 and upper == 1


def test_the_sandwich_matches_the_model_when_right_and_statsmodels_when_wrong():
    right = la.fit(*bundled("binary_ar1"), seed=1)
    np.testing.assert_allclose(right.sandwich_se, right.se, rtol=0.15)
    wrong = la.fit(la.Model(POLIO, "poisson", (0, 0)), la.datasets.polio())
    theirs = smf.poisson(POLIO, la.datasets.polio()).fit(disp=0, cov_type="HAC", cov_kwds={"maxlags": 4})
    np.testing.assert_allclose(wrong.sandwich_se, theirs.bse, rtol=0.01)


def test_likelihood_ratio():
    small, large = (la.fit(la.Model(POLIO, "negbin", order), la.datasets.polio(), seed=1) for order in ((0, 0), (2, 0)))
    test = la.lr_test(large, small)
    assert test.df == 2 and test.p_value == pytest.approx(np.exp(small.loglik - large.loglik))
    with pytest.raises(la.InputError, match="not nested"):
        la.lr_test(large, la.fit(la.Model(POLIO, "negbin", (0, 1)), la.datasets.polio()))


def test_laplace_matches_glmmtmb_on_polio():
    fit = la.fit(la.Model(POLIO, "poisson-lognormal"), la.datasets.polio(), "laplace")
    np.testing.assert_allclose(
        fit.params, [-0.0369, -3.8143, -0.1005, -0.4982, 0.1971, -0.3632, 0.6274, 0.2895], atol=0.002
    )
    np.testing.assert_allclose(fit.se[:6], [0.1480, 2.7590, 0.1495, 0.1599, 0.1267, 0.1279], atol=0.002)
    assert fit.diagnostics["objective"] == pytest.approx(-248.140, abs=0.002)


def test_laplace_matches_glmmtmb_on_asthma():
    data = pd.read_csv(shared("data/asthma.csv"))
    fit = la.fit(la.Model(f"count ~ {' + '.join(data.columns[2:])}", "poisson-lognormal"), data, "laplace")
    theirs = {"Intercept": 0.5683, "sunday": 0.1988, "monday": 0.2254, "cosannual": -0.2143, "sinannual": 0.1768}
    theirs |= {"h7": 0.1704, "no2max": -0.1013, "ar1": 0.7738, "sigma2": 0.01077}
    np.testing.assert_allclose(fit.params[list(theirs)], list(theirs.values()), atol=0.002)
    assert fit.diagnostics["objective"] == pytest.approx(-2420.69, abs=0.007)


@pytest.mark.parametrize("method", ["ml", "importance", "mcem"])
def test_lognormal_polio_reaches_the_exact_maximum(method):
    fit = la.fit(la.Model(POLIO, "poisson-lognormal"), la.datasets.polio(), method, seed=1)
    exact = lognormal_polio_loglik(fit.params)
    assert exact == pytest.approx(-248.254, abs=0.015)
    assert fit.loglik == pytest.approx(exact, abs=0.01) and not fit.warnings


def test_a_large_correction_along_a_ridge_does_not_overshoot():
    model, params, data = family_case("stochastic-volatility", 400, 8)
    data = la.simulate(model, {**params, "sigma2": 0.1}, data=data, seed=1008)
    exact, laplace = la.fit(model, data, seed=8), la.fit(model, data, "laplace")
    assert not exact.warnings and exact.loglik > laplace.loglik + 0.05


def test_random_models():
    """The first part of benchmarks/sweep.py."""
    outcome = runpy.run_path(str(ROOT / "benchmarks" / "sweep.py"))["outcome"]
    found = {seed: outcome(seed) for seed in (*range(30), 305)}  # 305 is a censored oscillation
    assert not {seed: word for seed, word in found.items() if word.isupper()}
    assert list(found.values()).count("clean") >= 12
