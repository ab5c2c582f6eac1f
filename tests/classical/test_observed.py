import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from statsmodels.tsa.arima.estimators.innovations import innovations
from statsmodels.tsa.arima.model import ARIMA
from support import dense_covariance

import latentarma as la
from latentarma.models.polynomials import from_partial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SUNSPOTS = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"]
NILE = sm.datasets.nile.load_pandas().data["volume"] / 100
CO2 = sm.datasets.co2.load_pandas().data["co2"].to_numpy()[:700] - 316  # with missing weeks


def theirs(y, order, **options):
    model = ARIMA(np.asarray(y), order=order, **options)
    # Their default stands in for a flat prior with a variance of only 1e6.
    model.ssm.initial_variance = 1e10
    if order[1]:
        model.initialize_default(approximate_diffuse_variance=1e10)
    return model


@pytest.mark.parametrize(
    ("y", "order"),
    [(SUNSPOTS, (2, 0, 1)), (SUNSPOTS, (9, 0, 0)), (NILE, (1, 0, 1)), (NILE, (0, 1, 1)), (CO2, (2, 1, 1))],
)
def test_real_series_agree_with_statsmodels(y, order):
    fit, model = la.fit(la.Model("y ~ 1", "gaussian", order), y), theirs(y, order)
    assert fit.loglik == pytest.approx(model.loglike(fit.params.to_numpy()), abs=1e-4)
    assert fit.loglik > model.fit().llf - 1e-4
    polished = model.fit(fit.params.to_numpy(), cov_type="approx")
    assert fit.loglik == pytest.approx(polished.llf, abs=1e-4)
    np.testing.assert_allclose(fit.se, polished.bse, rtol=0.02)


@given(st.integers(0, 3), st.integers(0, 1), st.integers(0, 2), st.integers(0, 9999))
def test_random_orders_with_gaps_agree_with_statsmodels(p, d, q, seed):
    rng, model = np.random.default_rng(seed), la.Model("y ~ x", "gaussian", (p, d, q))
    params = [
        *[1.0] * (2 - d),
        *from_partial(rng.uniform(-0.8, 0.8, p))[0],
        *-from_partial(rng.uniform(-0.8, 0.8, q))[0],
        1.3,
    ]
    data = la.simulate(model, params, data=pd.DataFrame({"x": rng.normal(size=150)}), seed=rng)
    data["y"] = data["y"].mask((rng.random(150) < 0.1) & (data.index > 2))
    fit, other = la.fit(model, data), theirs(data["y"], (p, d, q), exog=data["x"].to_numpy())
    assert fit.loglik == pytest.approx(other.loglike(fit.params.to_numpy()), abs=1e-4)
    assert fit.loglik >= other.loglike(np.array(params))


def test_differencing_twice_is_fitting_the_differences():
    twice, plain = (
        la.fit(la.Model("y ~ 1", "gaussian", (1, 2, 0)), NILE),
        la.fit(la.Model("y ~ 0", "gaussian"), np.diff(NILE, 2)),
    )
    assert twice.loglik == pytest.approx(plain.loglik, abs=1e-7)


@pytest.mark.parametrize("scale", [1e-8, 1e9])
def test_units_do_not_matter(scale):
    plain, scaled = (la.fit(la.Model("y ~ trend()", "gaussian", (1, 1)), NILE * each) for each in (1, scale))
    np.testing.assert_allclose(scaled.se / [scale, scale, 1, 1, scale**2], plain.se, rtol=1e-3)


@pytest.mark.parametrize("method", ["ml", "yule-walker", "whittle"])
def test_a_regression_that_leaves_no_error_is_refused(method):
    with pytest.raises(la.InputError, match="reproduces column 'y' exactly"):
        la.fit(la.Model("y ~ trend()", "gaussian"), 0.3 * np.arange(30), method)


def test_yule_walker():
    fit = la.fit(la.Model("y ~ 1", "gaussian", (2, 0)), SUNSPOTS, "yule-walker")
    ar, sigma = sm.regression.yule_walker(SUNSPOTS, 2, method="mle")
    np.testing.assert_allclose(fit.params[1:], [*ar, sigma**2])
    assert fit.se["ar2"] == pytest.approx(np.sqrt((1 - ar[1] ** 2) / len(SUNSPOTS)))
    assert fit.se["Intercept"] == pytest.approx(np.sqrt(dense_covariance(ar, [], len(SUNSPOTS), sigma**2).mean()))


def test_the_innovations_estimator():
    fit, other = (
        la.fit(la.Model("y ~ 1", "gaussian", (0, 2)), NILE, "innovations", steps=8),
        innovations(NILE, 8)[0][-1],
    )
    np.testing.assert_allclose(fit.params[1:], [*other.ma_params[:2], other.sigma2])
    np.testing.assert_allclose(fit.se[1:3], np.sqrt(np.array([1, 1 + other.ma_params[0] ** 2]) / 100))


def test_least_squares_minimises_the_dense_sum_of_squares():
    fit = la.fit(la.Model("y ~ 1", "gaussian", (0, 1)), NILE, "least-squares")
    best = optimize.minimize(
        lambda at: (NILE - at[0]) @ np.linalg.solve(dense_covariance([], at[1:], 100, 1), NILE - at[0]), [9, 0.3]
    )
    np.testing.assert_allclose(fit.params, [*best.x, best.fun / 99], atol=1e-3)


@pytest.mark.parametrize("method", ["whittle", "spectral", "least-squares"])
def test_rivals_are_near_the_maximum(method):
    model = la.Model("y ~ trend() + season(4)", "gaussian", (1, 1))
    data = la.simulate(model, [1, 0.01, 0.5, -0.5, 1, 0.7, 0.3, 2], 1000, seed=1)
    fit, best = la.fit(model, data, method, seed=1), la.fit(model, data)
    np.testing.assert_allclose((fit.params - best.params) / best.se, 0, atol=0.5)
    np.testing.assert_allclose(fit.se, best.se, rtol=0.15)


def test_the_correlogram_and_the_pacf_rule():
    np.testing.assert_allclose(la.acf(SUNSPOTS, 12)["acf"], sm.tsa.acf(SUNSPOTS, nlags=12)[1:])
    np.testing.assert_allclose(la.pacf(SUNSPOTS, 12)["pacf"], sm.tsa.pacf(SUNSPOTS, 12, method="ldb")[1:])
    assert la.acf(NILE)["bound"].iloc[0] == pytest.approx(0.196, abs=1e-4)
    assert la.choose_ar_order(SUNSPOTS, most=12) == 9
    assert len(la.plot_correlogram(SUNSPOTS).axes) == 2


def test_the_oracle_fits_the_latent_series():
    model = la.Model("y ~ 1", "bernoulli", (1, 1))
    data = la.simulate(model, [0, 0.7, 0.3], 300, seed=1, latent=True)
    fit = la.fit(model, data, "oracle")
    np.testing.assert_allclose(fit.params[1:], ARIMA(data["latent"], order=(1, 0, 1)).fit().params[1:3], atol=1e-3)
    with pytest.raises(la.InputError, match="needs the latent series"):
        la.fit(model, data["y"], "oracle")
