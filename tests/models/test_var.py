"""The VAR: its algebra and likelihood against dense matrices, and its place on the time axis."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import box_probability, ends_of
from vectors import TWO, dense_covariance, herd, params_of

import latentarma as la
from latentarma.likelihood.proposals import smooth_loglik
from latentarma.models.binding import bind
from latentarma.models.vector_parameters import Stationary, VectorTerms
from latentarma.numerics.cross_sums import cross_sums
from latentarma.numerics.optimise import jacobian

SHAPES = st.tuples(st.integers(2, 6), st.integers(0, 3), st.integers(0, 10**6))


def random_terms(m, p, seed, unit_variance, spread=0.5):
    terms = VectorTerms(p, tuple("abcdef"[:m]), unit_variance)
    point = spread * np.random.default_rng(seed).standard_normal(len(terms.names)) / np.sqrt(m)
    return terms, point, Stationary(terms).forward(point)[0]


@given(SHAPES, st.booleans())
def test_every_point_is_a_stationary_process_and_is_found_again(shape, unit_variance):
    terms, point, values = random_terms(*shape, unit_variance, spread=1.0)
    coefficients, noise, _ = (each[0] for each in terms.process(values[None]))
    dense = dense_covariance(coefficients, noise, 2)
    assert terms.fault(values) is None and np.linalg.eigvalsh(dense).min() > 0
    if unit_variance:
        np.testing.assert_allclose(np.diag(dense), 1, atol=1e-6)
    np.testing.assert_allclose(Stationary(terms).backward(values), point, atol=1e-5)


@given(SHAPES)
def test_the_gaussian_likelihood_is_the_dense_one(shape):
    (m, p, seed), periods = shape, 7
    terms, _, values = random_terms(*shape, False)
    coefficients, noise, _ = (each[0] for each in terms.process(values[None]))
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(m * periods) < 0.2, np.nan, rng.standard_normal(m * periods))
    seen, model = ~np.isnan(y), la.Model("y ~ 1", "gaussian", process=la.VAR(p), group="id", time="t")
    data = herd(m, periods).assign(y=y).sample(frac=1, random_state=1)
    law = stats.multivariate_normal(
        np.full(seen.sum(), 0.3), dense_covariance(coefficients, noise, periods)[seen][:, seen]
    )
    assert la.loglik(model, data, [0.3, *values]).value == pytest.approx(law.logpdf(y[seen]), abs=1e-7)


@pytest.mark.parametrize(
    ("m", "p", "periods", "family"), [(2, 1, 4, "poisson"), (3, 2, 3, "bernoulli"), (4, 0, 2, "bernoulli")]
)
def test_the_digitised_likelihood_is_the_dense_probability(m, p, periods, family):
    terms, _, values = random_terms(m, p, 1, True, spread=1.0)
    model = la.Model("y ~ 1", family, process=la.VAR(p), group="id", time="t")
    data = la.simulate(model, [0.2, *values], data=herd(m, periods), seed=2).drop(index=[0, 3])
    y = data["y"].reindex(range(m * periods)).to_numpy()
    law = stats.poisson(np.exp(0.2)) if family == "poisson" else stats.bernoulli(stats.norm.cdf(0.2))
    coefficients, noise, _ = (each[0] for each in terms.process(values[None]))
    expected = np.log(box_probability(*ends_of(law, y), dense_covariance(coefficients, noise, periods)))
    for method in ("filter", "ghk"):
        assert la.loglik(model, data, [0.2, *values], method, 40_000, seed=1).value == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("family", ["poisson", "gaussian", "poisson-lognormal"])
def test_the_gradient(family):
    model = la.Model("y ~ t", family, process=la.VAR(2), group="id", time="t")
    params = np.append([0.5, 0.01], random_terms(3, 2, 3, family == "poisson")[2])
    data = la.simulate(model, params, data=herd(3, 25), seed=1).drop(index=[1, 17, 74])
    function = smooth_loglik(bind(model, data))
    expected = jacobian(lambda at: np.array(function(at)[0]), params)
    np.testing.assert_allclose(function(params)[1], expected, rtol=2e-3, atol=2e-3)


def test_simulation_has_the_covariances():
    model = la.Model("y ~ 1", "bernoulli", process=la.VAR(1), group="id", time="t")
    x = (
        la.simulate(model, params_of(TWO), data=herd(2, 40_000), seed=1, latent=True)["latent"]
        .to_numpy()
        .reshape(-1, 2)
    )
    variance = np.array([[1, 0.4], [0.4, 1]])
    np.testing.assert_allclose(np.cov(x.T), variance, atol=0.04)
    np.testing.assert_allclose(x[1:].T @ x[:-1] / len(x), TWO @ variance, atol=0.04)


@given(st.integers(2, 4), st.integers(0, 5), st.booleans())
def test_cross_sums(m, lags, circular):
    x = np.random.default_rng(0).standard_normal((11, m, 2))
    pairs = [(x, np.roll(x, h, 0)) if circular else (x[h:], x[: 11 - h]) for h in range(lags + 1)]
    expected = [np.einsum("tak,tbk->abk", *pair) for pair in pairs]
    np.testing.assert_allclose(
        cross_sums(x.reshape(-1, 2), m, lags, circular), np.reshape(expected, (-1, 2)), atol=1e-12
    )


def test_a_lag_stays_in_its_series_and_late_series_are_lined_up():
    data = herd(2, 6).assign(x=np.arange(12.0), y=1.0).drop(index=[1, 10])
    problem = bind(la.Model("y ~ lag(x)", "gaussian", process=la.VAR(1), group="id", time="t"), data)
    lagged = pd.Series(problem.rows.regressors[:, 1], problem.index)[problem.observed]
    assert lagged["a"].to_dict() == {2: 0, 3: 2, 4: 4, 5: 6} and lagged["b"].to_dict() == {3: 3, 4: 5, 5: 7, 6: 9}


def test_what_is_refused():
    model = la.Model("y ~ 1", "poisson", process="VAR(1)", group="id", time="t")
    data = la.simulate(model, params_of(TWO), data=herd(2, 40), seed=1)
    for ask, message in (
        (lambda: la.fit(model, herd(9, 20).assign(y=np.arange(180) % 3)), "at most 8 series, and the data have 9"),
        (lambda: la.fit(model.replace(order=(6, 0)), herd(6, 20).assign(y=1)), "216 lagged terms"),
        (lambda: la.fit(model.replace(time=None), data[["id", "y"]][1:]), "needs time="),
        (lambda: la.fit(model, data.assign(y=data["y"] * (data["id"] == "a"))), "Series 'b' is constant"),
        (lambda: la.fit(model, data.assign(t=data["t"] + 0.5 * (data["id"] == "a"))), "do not share their times"),
        (lambda: model.replace(process=la.VAR(1) + la.Noise()), "cannot be added"),
        (lambda: model.replace(order=(1, 1)), "no MA terms"),
        (lambda: la.simulate(model, params_of(1.1 * np.eye(2)), data=data), "not stationary"),
        (lambda: la.simulate(model, params_of([[0.7, 0.7], [0, 0]]), data=data), "unit variances"),
        (lambda: la.fit(model, data, "gls"), "one series at a time"),
        (lambda: la.fit(model, data, "gibbs"), "plain ARMA"),
        (lambda: la.fit(model, data, "ep").forecast(data={"id": ["c"], "t": [41]}), "'c' is not one of"),
    ):
        with pytest.raises(la.InputError, match=message):
            ask()
