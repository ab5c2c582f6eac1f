import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import command, dense_covariance, family_case

import latentarma as la
from latentarma.inference.calibrated import effective_length
from latentarma.models.binding import bind

TREND = la.Model("y ~ trend()", "negbin")
WHITE = la.Model("y ~ t", "gaussian", (0, 0))


@pytest.fixture(scope="module")
def short():
    return la.fit(TREND, la.simulate(TREND, [1.6, 0.0, 0.3, 0.85], 50, seed=1), seed=1)


@given(st.floats(0, 0.98), st.floats(-0.5, 0.9), st.sets(st.integers(0, 29), max_size=10))
def test_the_effective_length_matches_dense_algebra(ar1, ma1, missing):
    seen = ~np.isin(np.arange(30), list(missing))
    problem = bind(la.Model(order=(1, 1)), np.where(seen, np.arange(30) % 4, np.nan))
    expected = np.linalg.inv(dense_covariance([ar1], [ma1], 30)[seen][:, seen]).sum()
    assert effective_length(problem, np.array([0, ar1, ma1])) == pytest.approx(min(expected, seen.sum()), rel=1e-4)


def test_with_independent_errors_the_intervals_and_forecasts_are_nearly_students():
    t = np.arange(14.0)
    y = 1 + 0.1 * t + np.random.default_rng(1).normal(size=14)
    fit, line = la.fit(WHITE, pd.DataFrame({"t": t, "y": y}), seed=1), stats.linregress(t, y)
    limits = fit.conf_int(kind="calibrated").loc["t"]
    assert limits.mean() == pytest.approx(line.slope, abs=0.15 * line.stderr)
    assert np.ptp(limits) / 2 == pytest.approx(stats.t.ppf(0.975, 12) * line.stderr, rel=0.08)
    ahead = fit.forecast(data=pd.DataFrame({"t": [25.0]}), parameter_uncertainty=True).interval().iloc[0]
    spread = line.stderr * np.sqrt(14 * t.var() + t.var() + (25 - t.mean()) ** 2)
    assert np.ptp(ahead) / 2 == pytest.approx(stats.t.ppf(0.95, 12) * spread, rel=0.1)


def test_a_short_series_warns_and_shows_calibrated_intervals(short, tmp_path):
    limits = short.conf_int(kind="calibrated")
    assert any("effective length" in text for text in short.warnings) and short.diagnostics["effective_length"] < 20
    assert limits.loc["ar1", "upper"] > short.conf_int().loc["ar1", "upper"]
    for text in (short.summary(), la.report(short, tmp_path).read_text()):
        assert "intervals are calibrated" in text and f"{limits.loc['ar1', 'upper']:.4f}" in text
    short.save(tmp_path / "fit")
    assert la.load(tmp_path / "fit").conf_int(kind="calibrated").equals(limits)


def test_a_long_series_stays_quiet_and_its_calibrated_intervals_are_walds():
    fit = la.fit(TREND, la.simulate(TREND, [1.6, 0.0, 0.3, 0.4], 800, seed=1), fixed={"dispersion": 0.3}, seed=1)
    with warnings.catch_warnings(action="error"):
        assert not fit.warnings and not fit.forecast(10).warnings and "calibrated" not in fit.summary()
    difference = (fit.conf_int(kind="calibrated") - fit.conf_int()).div(fit.se, axis=0)
    assert difference.loc["dispersion"].isna().all() and difference.abs().max(axis=None) < 0.3


def test_a_forecast_warns_until_it_has_parameter_uncertainty(short, tmp_path):
    with pytest.warns(UserWarning, match="parameter_uncertainty=True"):
        plain = short.forecast(10)
    with warnings.catch_warnings(action="error"):
        full = short.forecast(10, parameter_uncertainty=True)
    assert np.ptp(full.interval().iloc[-1]) > 1.2 * np.ptp(plain.interval().iloc[-1])
    short.save(tmp_path / "fit")
    runs = [command("forecast", tmp_path / "fit", "--steps", 2, *flag) for flag in ([], ["--parameter-uncertainty"])]
    assert [each.stderr.count("too narrow") for each in runs] == [1, 0] and not any(each.returncode for each in runs)


def test_a_trend_taken_far_ahead_warns_though_the_series_is_long():
    model = la.Model("y ~ trend()", "poisson")
    fit = la.fit(model, la.simulate(model, [1.6, 0.0, 0.2], 150, seed=1), seed=1)
    with pytest.warns(UserWarning, match="regression's error"):
        assert not fit.forecast(5).warnings and fit.forecast(300).warnings


@pytest.mark.parametrize(
    ("family", "method"),
    [("ordinal", "ml"), ("poisson-lognormal", "laplace"), ("zip", "spectral"), ("empirical", "ml"), ("arima", "ml")],
)
def test_every_kind_of_fit_has_them(family, method):
    model, _, data = family_case({"empirical": "poisson", "arima": "gaussian"}.get(family, family), 70, 1)
    if family in ("empirical", "arima"):
        model = la.Model("y ~ 1", "empirical") if family == "empirical" else model.replace(order=(1, 1, 0))
    fit = la.fit(model, data, method, seed=1)
    limits, future = fit.conf_int(kind="calibrated"), pd.DataFrame({"x": [0.0, 1.0]})
    assert ((limits["lower"] < fit.params) & (fit.params < limits["upper"])).all()
    with warnings.catch_warnings(action="ignore"):
        plain = la.fit(model, data, seed=1).forecast(data=future).mean
    full = fit.forecast(data=future, parameter_uncertainty=True).mean
    np.testing.assert_allclose(full, plain, atol=0.25 * data["y"].std())
