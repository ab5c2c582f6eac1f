import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import (
    POLIO,
    box_probability,
    bundled,
    dense_covariance,
    density_filter,
    ends_of,
    family_case,
    interval_filter,
)

import latentarma as la
from latentarma.likelihood.gaussian import GaussianLikelihood
from latentarma.likelihood.ghk import simulated_loglik
from latentarma.likelihood.importance import RelativeLikelihood
from latentarma.likelihood.proposals import approximation, proposal_at
from latentarma.models.binding import bind
from latentarma.models.parameter_space import ParameterSpace
from latentarma.numerics.optimise import jacobian
from latentarma.numerics.uniforms import uniforms
from latentarma.statespace.proposal import draw_paths, locate_paths

TRUE_VALUES = {
    "polio": ([0.2095, -4.3151, -0.1215, -0.4967, 0.1903, -0.403, 0.57, -0.5229, 0.3046, 0.6959], -247.849, -247.852),
    "negbin_arma11": ([np.log(5), 0.2, 0.7, -0.5], -2398.055, -2398.055),
    "binary_ar1": ([0, 0.9], -394.586, -399.557),
    "binary_arma11": ([-1, 0.9, -0.6], -357.323, -357.836),
    "poisson_ma1": ([0, 0.9], -577.985, -578.486),
}


@pytest.mark.parametrize("name", TRUE_VALUES)
def test_known_values(name):
    params, exact, by_ep = TRUE_VALUES[name]
    runs = [la.loglik(*bundled(name), params, draws=1024, seed=seed) for seed in range(12)]
    assert max(abs(run.value - exact) for run in runs) < 0.1
    assert 0.4 < np.std([run.value for run in runs], ddof=1) / np.mean([run.mcse for run in runs]) < 2
    assert la.loglik(*bundled(name), params, "ep").value == pytest.approx(by_ep, abs=0.002)


@pytest.mark.parametrize(
    ("ar", "ma"), [([], []), ([0.8], []), ([], [-0.7]), ([0.5, -0.4], [0.6]), ([0.2, 0.1, 0.3], [0.4, 0.3])]
)
@pytest.mark.parametrize("method", ["filter", "ghk"])
def test_short_series_match_the_multivariate_normal(ar, ma, method):
    y = [2, 0, np.nan, 1, 3, 2]
    exact = np.log(box_probability(*ends_of(stats.poisson(1.5), y), dense_covariance(ar, ma, 6)))
    found = la.loglik(la.Model(order=(len(ar), len(ma))), y, [np.log(1.5), *ar, *ma], method, 20_000, seed=1)
    assert found.value == pytest.approx(exact, abs=0.003 + 4 * found.mcse)


@pytest.mark.parametrize("method", ["filter", "ghk", "ep"])
def test_a_count_of_500_under_a_mean_of_2(method):
    found = la.loglik(la.Model(order=(0, 0)), [1, 500, 3], [np.log(2)], method, seed=1)
    assert found.value == pytest.approx(stats.poisson(2).logpmf([1, 500, 3]).sum(), abs=1e-8)


def test_a_count_of_500_after_a_zero_with_dependence():
    with mpmath.workdps(40):

        def cut(count):
            tail = mpmath.log(mpmath.gammainc(count + 1, 0, 2, regularized=True))
            return mpmath.findroot(lambda z: mpmath.log(mpmath.ncdf(-z)) - tail, 60 if count else -1)

        first, low, high, sd = cut(0), cut(499), cut(500), mpmath.sqrt(0.75)

        def density(x):
            return mpmath.npdf(x) * mpmath.ncdf((first - x / 2) / sd)

        exact = float(
            mpmath.log(mpmath.quad(lambda x: density(x) / density(low), mpmath.linspace(low, high, 9)) * density(low))
        )
    assert la.loglik(la.Model(), [0, 500], [np.log(2), 0.5], seed=1).value == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("phi", [-0.95, 0.98])
def test_persistent_binary_series_match_quadrature(phi):
    model = la.Model("y ~ 1", "bernoulli")
    y = la.simulate(model, [-1, phi], 600, seed=2)["y"]
    exact = interval_filter(*ends_of(stats.bernoulli(special.ndtr(-1)), y), phi, 120)[0]
    assert la.loglik(model, y, [-1, phi], draws=4096, seed=1).value == pytest.approx(exact, abs=0.04)


def test_plain_ghk_says_when_it_has_failed():
    assert "degenerate" in la.loglik(*bundled("binary_ar1"), [0, 0.9], "ghk", seed=1).warnings[0]
    assert not la.loglik(*bundled("negbin_arma11"), TRUE_VALUES["negbin_arma11"][0], "ghk", seed=1).warnings


@pytest.mark.parametrize("method", ["filter", "importance"])
@pytest.mark.parametrize("family", ["poisson-lognormal", "stochastic-volatility"])
def test_driven_families_match_quadrature(family, method):
    model, params, data = family_case(family, 60, 1)
    data["y"], eta = data["y"].mask(data.index % 9 == 4), params["Intercept"] + params["x"] * data["x"]

    def density(t, x):
        y, scale = data["y"][t], np.exp(eta[t] + x)
        return (
            1.0 if np.isnan(y) else stats.poisson.pmf(y, scale) if "poisson" in family else stats.norm.pdf(y, 0, scale)
        )

    exact = density_filter(density, 60, params["ar1"], params["sigma2"])[0]
    assert la.loglik(model, data, params, method, 8000, seed=1).value == pytest.approx(exact, abs=0.04)


def test_censored_values_match_dense_algebra():
    y, mean, sd = np.array([1.2, 0, 0.4, 0, 0, 2.1]), 0.3, 1.4
    cov, seen = sd**2 * dense_covariance([0.6], [0.3], 6), y > 0
    lever = cov[~seen][:, seen] @ np.linalg.inv(cov[seen][:, seen])
    rest = box_probability(
        np.full(3, -np.inf), -mean - lever @ (y[seen] - mean), cov[~seen][:, ~seen] - lever @ cov[seen][:, ~seen]
    )
    exact = stats.multivariate_normal.logpdf(y[seen] - mean, cov=cov[seen][:, seen]) + np.log(rest)
    assert la.loglik(la.Model("y ~ 1", "censored", (1, 1)), y, [mean, sd, 0.6, 0.3], seed=1).value == pytest.approx(
        exact, abs=0.005
    )


@pytest.mark.parametrize(
    ("family", "method"),
    [("negbin", "ep"), ("negbin", "filter"), ("poisson-lognormal", "laplace"), ("gaussian", "filter")],
)
def test_groups_are_independent_series(family, method):
    model, data = la.Model(POLIO, family, (1, 1)), la.datasets.polio().drop(columns="month")
    params = la.fit(model, data).params
    apart = sum(la.loglik(model, data[k::3], params, method, seed=1).value for k in range(3))
    together = la.loglik(model.replace(group="g"), data.assign(g=data.index % 3), params, method, seed=1)
    assert together.value == pytest.approx(apart, abs=0.01 if together.mcse else 1e-6)


def random_point(family, p, q, seed):
    model, _, data = family_case(family, 40, 3)
    data = data.assign(g=data.index > 24, y=data["y"].mask(data.index % 11 == 3))
    space = ParameterSpace(bind(model.replace(order=(p, q), group="g"), data))
    return space.problem, space.params(np.random.default_rng(seed).normal(0, 0.4, space.size))


@given(
    st.sampled_from(
        ["bernoulli", "zinb", "ordinal", "censored", "poisson-lognormal", "stochastic-volatility", "gaussian"]
    ),
    st.integers(0, 3),
    st.integers(0, 2),
    st.integers(0, 99),
)
def test_gradients_match_differences(family, p, q, seed):
    problem, params = random_point(family, p, q, seed)
    functions = {
        "digitised": lambda: [approximation(problem), lambda at: simulated_loglik(problem, at, 200, 1)],
        "driven": lambda: [approximation(problem), RelativeLikelihood(problem, params, 50, 1)],
        "gaussian": lambda: [GaussianLikelihood(problem)],
    }
    for function in functions[problem.family.kind]():
        np.testing.assert_allclose(
            function(params)[1], jacobian(lambda at, f=function: f(at)[0], params), rtol=2e-3, atol=2e-3
        )


@given(
    st.sampled_from(["bernoulli", "zinb", "poisson-lognormal"]),
    st.integers(0, 3),
    st.integers(0, 2),
    st.integers(0, 99),
)
def test_paths_give_back_their_uniforms(family, p, q, seed):
    proposal, u = proposal_at(*random_point(family, p, q, seed)), uniforms(seed, 40, 9)
    x, weights = draw_paths(proposal, u)
    for found, expected in zip(locate_paths(proposal, x), (u, weights)):
        np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_missing_value_is_not_the_same_as_a_dropped_row():
    y = pd.Series([0, 5, np.nan, 0, 1])
    kept, dropped = (la.loglik(la.Model(), each, [0.5, 0.8], "ep").value for each in (y, y.dropna()))
    assert kept > dropped + 1


def test_ep_gives_no_value_where_its_sites_run_away():
    model = la.Model("y ~ 1", "poisson", (1, 1))
    data = la.simulate(model, [1.5, 0.3, -0.3], 150, seed=5)
    found = la.loglik(model, data, [1.5, 0.9922, 0.9386], "ep")
    assert np.isnan(found.value) and found.warnings
