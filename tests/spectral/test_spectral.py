import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import integrate, linalg, signal, special, stats
from support import bundled, dense_covariance, family_case, reference

import latentarma as la
from latentarma.likelihood.first_stage import marginal_fit
from latentarma.models.binding import bind
from latentarma.numerics.optimise import jacobian
from latentarma.spectral import criteria
from latentarma.spectral.links import BinaryLink, HermiteLink
from latentarma.spectral.moments import Moments

MATCHERS = ["spectral", "spectral-latent", "ls", "ls-latent", "wls", "gls", "pairwise"]


@pytest.mark.parametrize("name", ["negbin_arma11", "binary_ar1", "binary_arma11", "polio"])
@pytest.mark.parametrize("method", ["spectral", "spectral-latent", "whittle", "whittle-latent"])
def test_estimates_are_near_the_reference(name, method):
    model, data, estimate, se, _ = reference(name)
    fit, kept = la.fit(model, data, method, seed=1), slice(6 if name == "polio" else None)
    assert ((fit.params - estimate).abs() < 2 * se)[kept].all()
    np.testing.assert_allclose(fit.se[kept], se[kept], rtol=0.3)


@given(st.floats(-2.5, 2.5), st.floats(-0.999, 0.9995))
@example(0.5, -0.984375)  # where the link is all but flat
def test_the_binary_link_matches_placketts_integral(threshold, rho):
    integral = integrate.quad(lambda angle: np.exp(-(threshold**2) / (1 + np.sin(angle))), 0, np.arcsin(rho))[0]
    share, link = special.ndtr(threshold), BinaryLink(threshold)
    observed = link(np.array([rho]))[0]
    assert observed[0] == pytest.approx(integral / (2 * np.pi * share * (1 - share)), abs=1e-6)
    assert link(link.invert(observed))[0] == pytest.approx(observed, abs=1e-9)


@pytest.mark.parametrize("name", ["binary_ar1", "binary_arma11"])
def test_the_hermite_link_holds_near_one(name):
    first, rho = marginal_fit(bind(*bundled(name))), np.array([-0.99, -0.5, 0.3, 0.9, 0.99, 0.9995])
    exact = BinaryLink(first.table.cuts[0, 0])(rho)[0]
    np.testing.assert_allclose(HermiteLink.of(first.problem, first.table, 6, False)(rho)[0], exact, atol=0.01)


@pytest.mark.parametrize("family", ["bernoulli", "zinb", "ordinal", "censored", "poisson-lognormal", "gaussian"])
def test_expected_moments_match_a_long_simulation_with_covariates(family):
    model, params, _ = family_case(family, 10, 1, ar1=0.8)
    data = la.simulate(model, params, data=pd.DataFrame({"x": 2 * np.sin(np.arange(100_000) % 7)}), seed=1)
    problem = bind(model, data)
    moments = Moments(marginal_fit(problem), 4, latent=False)
    np.testing.assert_allclose(
        moments.sample, moments.expected(problem.vector(params)[problem.marginal_count :])[0], rtol=0.04
    )


@pytest.mark.parametrize(
    "kind", [criteria.WhittleCriterion, criteria.Squares, criteria.PairwiseCriterion, criteria.WeightedSquares]
)
@pytest.mark.parametrize("lags", [10, 100])
def test_gradients(kind, lags):
    criterion, at = (kind(Moments(marginal_fit(bind(*bundled("negbin_arma11"))), lags, False)), np.array([0.6, -0.3]))
    np.testing.assert_allclose(criterion(at)[1], jacobian(lambda x: criterion(x)[0], at), rtol=1e-5)


def test_the_full_likelihood_is_the_textbook_one():
    y = la.datasets.load("negbin_arma11")["y"].to_numpy()
    moments = Moments(marginal_fit(bind(la.Model("y ~ 1", "gaussian", (1, 1)), y)), 500, False, circular=True)
    model = 8 * np.abs(signal.freqz([1, -0.5], [1, -0.7], 1000, whole=True)[1][1:]) ** 2
    expected = -np.sum(np.log(model) + np.abs(np.fft.fft(y)[1:]) ** 2 / 1000 / model) / 2000
    assert criteria.WhittleCriterion(moments)(np.array([0.7, -0.5, 8]))[0] == pytest.approx(expected)


def test_bartletts_formula():
    rho = dense_covariance([0.5, 0.2], [0.4], 400)[0]
    i, k = np.arange(1, 390)[:, None], np.arange(1, 6)
    terms = rho[i + k] + rho[np.abs(i - k)] - 2 * rho[k] * rho[i]
    found = criteria.bartlett(np.array([0.5, 0.2, 0.4]), 2, 5)[1]
    np.testing.assert_allclose(found, terms.T @ terms, atol=1e-9)
    assert linalg.issymmetric(found, atol=1e-12)


@pytest.mark.parametrize("diagonal", [True, False])
def test_with_the_determinant_it_is_a_normal_likelihood(diagonal):
    moments, arma = Moments(marginal_fit(bind(*bundled("binary_arma11"))), 6, latent=True), np.array([0.8, -0.4])
    rho, cov = criteria.bartlett(arma, 1, 6)
    law = stats.multivariate_normal(rho, (np.diag(np.diag(cov)) if diagonal else cov) / 1000)
    value = (criteria.WeightedSquares if diagonal else criteria.BartlettSquares)(moments, determinant=True)(arma)[0]
    assert 1000 * value == pytest.approx(law.logpdf(moments.sample[1:]) + 3 * np.log(2 * np.pi / 1000))


@pytest.mark.parametrize("method", ["wls", "gls"])
def test_the_automatic_window_keeps_up_with_a_persistent_mixed_model(method):
    model, truth = la.Model("y ~ 1", "bernoulli", (1, 1)), [0, 0.9, -0.6]
    series = [la.simulate(model, truth, 1000, seed=seed) for seed in range(20)]

    def rmse(**options):
        found = [la.fit(model, data, method, replicates=0, **options).params - truth for data in series]
        return np.sqrt(np.mean(np.array(found)[:, 1:] ** 2))

    assert max(rmse(), rmse(determinant=True)) < 1.3 * min(rmse(n_prime=window) for window in (8, 20, 50))


@pytest.mark.parametrize("method", MATCHERS)
def test_with_one_lag_every_method_gives_the_tetrachoric_correlation(method):
    model, data = la.Model("y ~ 1", "bernoulli"), la.datasets.load("binary_arma11")
    y, fit = data["y"] - data["y"].mean(), la.fit(model, data, method, n_prime=2, seed=1)
    both = stats.multivariate_normal(cov=[[1, fit.params["ar1"]], [fit.params["ar1"], 1]]).cdf(
        [fit.params["Intercept"]] * 2
    )
    assert both - data["y"].mean() ** 2 == pytest.approx((y * y.shift()).mean(), abs=3e-5)


def test_the_window_follows_the_memory_and_a_long_one_changes_nothing():
    weak, strong = (la.fit(*bundled(name), "spectral", seed=1) for name in ("negbin_arma11", "binary_ar1"))
    assert weak.diagnostics["n_prime"] < strong.diagnostics["n_prime"] < 400
    np.testing.assert_allclose(la.fit(*bundled("binary_ar1"), "spectral", n_prime=600).params, strong.params, atol=1e-4)


def test_the_automatic_window_keeps_the_latent_criterion_bounded():
    model = la.Model("y ~ 1", "bernoulli", (0, 1))
    fits = [
        la.fit(model, la.simulate(model, [-1, 0.3], 100, seed=k), "spectral-latent", replicates=0) for k in range(40)
    ]
    assert sum(fit.converged for fit in fits) >= 34


def test_a_window_that_is_too_short_is_not_silent():
    y = la.simulate(la.Model("y ~ 1", "poisson", (2, 0)), [3, 0.2, -0.9], 500, seed=1)
    fit = la.fit(la.Model("y ~ 1", "poisson", (2, 0)), y, "spectral", n_prime=6, seed=1)
    assert fit.warnings or abs(fit.params["ar2"] + 0.9) < 0.1
