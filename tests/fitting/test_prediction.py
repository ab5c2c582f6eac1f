import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.tsa.arima.model import ARIMA
from support import (
    FAMILY_CASES,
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


def at(model, data, params):
    """A fit with every parameter held."""
    return la.fit(model, data, fixed=dict(params), seed=1)


@pytest.mark.parametrize("family", FAMILY_CASES)
def test_residuals_are_white_and_standard_normal(family):
    model, params, data = family_case(family, 3000, 5, ar1=0.85)
    data["y"] = data["y"].mask(data.index % 17 == 0)
    fit = at(model, data, params)
    residuals = fit.residuals()
    assert (residuals.isna().to_numpy() == data["y"].isna()).all()
    assert stats.kstest(residuals.dropna(), "norm").pvalue > 0.001
    assert fit.portmanteau().p_value > 0.001
    np.testing.assert_allclose(fit.pit(), 1, atol=0.2)


def test_ignored_dependence_is_found():
    model, data = bundled("binary_ar1")
    fit = la.fit(model.replace(order=(0, 0)), data, seed=1)
    assert fit.portmanteau().p_value < 1e-10
    assert fit.predictive_checks().loc["lag-1 autocorrelation", "p_value"] <= 0.01


def test_an_outlier_has_a_finite_large_residual():
    assert 60 < at(la.Model(), [1, 2, 500, 1], {"Intercept": np.log(2), "ar1": 0.2}).residuals().iloc[2] < 80


@pytest.mark.parametrize("family", ["bernoulli", "zinb", "ordinal", "censored", "poisson-lognormal", "gaussian"])
def test_forecasts_are_calibrated_at_1_and_10_steps(family):
    model, params, data = family_case(family, 900, 2, ar1=0.9)
    found = la.backtest(model, data, steps=10, start=100, refit_every=2000, fixed=dict(params), seed=1)
    for steps in (1, 10):
        # Forecasts that overlap are dependent, so take every tenth.
        rows = found.forecasts.query("steps == @steps").iloc[::steps]
        share = np.random.default_rng(1).random(len(rows))
        assert stats.kstest(rows["p_below"] + share * (rows["p_at_most"] - rows["p_below"]), "uniform").pvalue > 0.001
    assert (found.table().loc[1] < found.table().loc[10])[["log_score", "rps"]].all()


@pytest.mark.parametrize("length", [30, 200, 1000])
def test_binary_forecasts_match_quadrature(length):
    model, data = bundled("binary_ar1")
    y, steps = data["y"][:length], np.array([[1], [2], [10]])
    _, x, mass = interval_filter(*ends_of(stats.bernoulli(special.ndtr(0.2)), y), 0.9, 100)
    exact = special.ndtr((0.2 + 0.9**steps * x) / np.sqrt(1 - 0.81**steps)) @ mass
    np.testing.assert_allclose(
        at(model, y, {"Intercept": 0.2, "ar1": 0.9}).forecast(10).pmf[1].iloc[[0, 1, 9]], exact, atol=1e-3
    )


def test_count_forecasts_match_the_multivariate_normal():
    y, law, cov = [0, 3, 1, 4, 2], stats.poisson(2), dense_covariance([0.5], [0.7], 7)
    forecast = at(la.Model(order=(1, 1)), y, {"Intercept": np.log(2), "ar1": 0.5, "ma1": 0.7}).forecast(2)
    joint = [box_probability(*ends_of(law, [*y, np.nan, count]), cov, 1e-16) for count in range(4)]
    np.testing.assert_allclose(
        forecast.pmf.iloc[1, :4], np.array(joint) / box_probability(*ends_of(law, y), cov[:5, :5], 1e-16), atol=2e-3
    )
    np.testing.assert_allclose(forecast.pmf @ forecast.pmf.columns, forecast.mean, rtol=1e-6)
    np.testing.assert_allclose(forecast.exceedance(2), forecast.pmf.loc[:, 3:].sum(axis=1), atol=1e-8)
    np.testing.assert_array_equal(forecast.interval(0.8)["upper"], (forecast.pmf.cumsum(axis=1) < 0.9).sum(axis=1))


def test_lognormal_forecasts_and_scores_match_quadrature():
    y, params, model = (
        la.datasets.polio()["cases"][:36],
        {"Intercept": 0.2, "ar1": 0.7, "sigma2": 0.3},
        la.Model("y ~ 1", "poisson-lognormal"),
    )
    _, x, mass = density_filter(lambda t, x: stats.poisson.pmf(y[t], np.exp(0.2 + x)), 35, 0.7, 0.3)
    exact, forecast = (
        stats.poisson.pmf(np.arange(400)[:, None], np.exp(0.2 + x)) @ mass,
        at(model, y[:35], params).forecast(1),
    )
    np.testing.assert_allclose(forecast.pmf.iloc[0, :20], exact[:20], atol=1e-3)
    assert forecast.mean.iloc[0] == pytest.approx(exact @ np.arange(400), rel=0.005)
    scores = la.backtest(model, y, start=35, fixed=params, seed=1).table().iloc[0]
    assert scores["log_score"] == pytest.approx(-np.log(exact[y[35]]), abs=0.02)
    assert scores["rps"] == pytest.approx(np.sum((exact.cumsum() - (np.arange(400) >= y[35])) ** 2), rel=0.02)


@pytest.mark.parametrize("order", [(1, 0, 1), (1, 1, 1)])
def test_gaussian_forecasts_match_statsmodels(order):
    y = la.datasets.load("negbin_arma11")["y"][:200]
    fit = la.fit(la.Model("y ~ 1", "gaussian", order), y)
    theirs = ARIMA(y, order=order).filter(fit.params.to_numpy()).get_forecast(8)
    np.testing.assert_allclose(fit.forecast(8).mean, theirs.predicted_mean, atol=1e-5)
    np.testing.assert_allclose(fit.forecast(8).interval(0.9), theirs.conf_int(alpha=0.1), atol=1e-5)


@pytest.mark.parametrize("level", [0.5, 8])
def test_scores_and_means_of_independent_counts_have_closed_forms(level):
    y, law = (np.round(np.exp(level) * np.array([1, 1, 1, 0, 0.8, 9])), stats.nbinom(2, 2 / (2 + np.exp(level))))
    rows = la.backtest(
        la.Model("y ~ 1", "negbin", (0, 0)), y[::-1], start=3, fixed={"Intercept": level, "dispersion": 0.5}
    ).forecasts
    counts = np.arange(200_000)
    np.testing.assert_allclose(
        rows["rps"], [np.sum((law.cdf(counts) - (counts >= each)) ** 2) for each in rows["observed"]], rtol=0.02
    )
    np.testing.assert_allclose(rows["log_score"], -law.logpmf(rows["observed"]))
    np.testing.assert_allclose(rows["mean"], law.mean(), rtol=1e-3)


def test_the_gaussian_crps_has_its_closed_form():
    rows = la.backtest(
        la.Model("y ~ 1", "gaussian", (0, 0)), [0, 1, 2, 0.3, -7], start=3, fixed={"Intercept": 0, "sigma2": 1}
    ).forecasts
    z = rows["observed"]
    np.testing.assert_allclose(
        rows["rps"], z * (2 * special.ndtr(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5, atol=1e-3
    )


def test_far_forecasts_follow_future_covariates_offsets_and_time():
    data = la.datasets.polio().assign(kind=["a", "b"] * 84, size=0.0)
    fit = la.fit(
        la.Model("cases ~ trend(100) + harmonic(12) + kind + center(cos6)", "negbin", offset="size", time="month"),
        data,
        seed=1,
    )
    future = pd.DataFrame({"kind": "b", "cos6": 1.0, "size": np.linspace(0, 5, 30)})
    mean, b, t = fit.forecast(data=future).mean, fit.params, 198
    assert mean.index[-1] == pd.Timestamp("1986-06-01")
    linear = b["Intercept"] + b["trend(100)"] * t / 100 - b["harmonic(12)[cos1]"] + b["kind[T.b]"] + b["center(cos6)"]
    assert mean.iloc[-1] == pytest.approx(np.exp(linear + 5), rel=1e-3)
    for bad, message in [
        (None, "needs future values of kind"),
        (future[:3], "cover 3 periods"),
        (future.assign(kind="c"), "category"),
    ]:
        with pytest.raises(la.InputError, match=message):
            fit.forecast(5, bad)


def test_future_rows_are_matched_by_their_times():
    model, data = bundled("polio")
    fit = la.fit(model, data[:150], seed=1)
    assert fit.forecast(6, data[::-1]).mean.equals(fit.forecast(6, data[150:].drop(columns="month")).mean)
    with pytest.raises(la.InputError, match="cover 0 periods"):
        fit.forecast(2, data[152:])


def test_each_group_is_forecast_from_its_own_history():
    data, params = (
        pd.DataFrame({"farm": ["b"] * 4 + ["a"] * 3, "y": [0, 1, 0, 0, 5, 6, 7]}),
        {"Intercept": 1, "ar1": 0.8},
    )
    both = at(la.Model(group="farm"), data, params).forecast(2).mean
    for farm, rows in data.groupby("farm"):
        pd.testing.assert_series_equal(both[farm], at(la.Model(), rows, params).forecast(2).mean, atol=0.005)


def test_ordinal_forecasts_use_the_users_labels():
    model = la.Model("y ~ 1", "ordinal", levels=["none", "mild", "severe"])
    data = la.simulate(model, {"threshold1": -0.5, "threshold2": 0.7, "ar1": 0.6}, 200, seed=1)
    forecast = la.fit(model, data.astype(str), seed=1).forecast(2)
    assert list(forecast.pmf.columns) == ["none", "mild", "severe"] and set(forecast.median) <= set(model.levels)
    np.testing.assert_allclose(forecast.exceedance("mild"), forecast.pmf["severe"])


def test_a_backtest_never_sees_the_future():
    model, data = bundled("negbin_arma11")
    changed = data[:200].assign(y=data["y"][:200].where(data.index[:200] < 180, 30))
    first, second = (la.backtest(model, each, start=150, seed=1).forecasts["mean"] for each in (data[:200], changed))
    np.testing.assert_allclose(first.loc[:181], second.loc[:181])
    assert second.loc[182] > first.loc[182] + 1


@pytest.mark.parametrize("family", ["bernoulli", "poisson-lognormal", "gaussian"])
def test_the_latent_band_covers_the_latent_series(family):
    model, params, data = family_case(family, 2000, 1, ar1=0.8)
    data = la.simulate(model, params, data=data, seed=1, latent=True)
    gaps = data.index % 3 == 0
    band = at(model, data.assign(y=data["y"].mask(gaps)), params).latent(0.9).reset_index()
    assert data["latent"].between(band["lower"], band["upper"])[gaps].mean() == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize(
    ("family", "method", "kinds"),
    [
        ("negbin", "mcem", ["checks", "series", "latent", "acf", "runs", "trace"]),
        ("poisson-lognormal", "importance", ["conditional-mean", "likelihood", "trace", "acf"]),
    ],
)
def test_every_plot_draws_something(family, method, kinds):
    fit = la.fit(la.Model(POLIO, family, time="month"), la.datasets.polio(), method, seed=1)
    for kind in kinds:
        assert all(axes.has_data() for axes in fit.plot(kind).axes)
    with pytest.raises(la.UnsupportedError, match="not Bayesian"):
        fit.plot("posterior")
