"""Later rows: their times, their responses, and totals over groups."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import dense_covariance

import latentarma as la
from latentarma.inference import outlook
from latentarma.numerics.monotone_sums import monotone_sums

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:These limits")
GAUSSIAN = {"Intercept": 1, "ar1": 0.7, "ma1": 0.4, "sigma2": 1}
CASES = {
    "poisson": ({}, {"Intercept": 1.5, "ar1": 0.8}, 0.01),
    "poisson-lognormal": ({}, {"Intercept": 1.5, "ar1": 0.8, "sigma2": 0.1}, 0.02),
    "gaussian": ({"order": (1, 1, 1)}, {"ar1": 0.5, "ma1": 0.3, "sigma2": 1}, 1e-8),
    "ingarch": ({}, {"Intercept": 1, "alpha1": 0.5, "beta1": 0.3}, 0.01),
    "garch": ({"startup": 1.0}, {"Intercept": 0, "omega": 0.2, "alpha1": 0.3, "beta1": 0.5}, 0.01),
}


def held(model, data, params):
    return la.fit(model, data, fixed=params, seed=1)


def assert_same_law(ours, place, theirs, tolerance):
    """Of one period, and of the last period of `theirs`."""
    value = theirs.quantile(0.7).iloc[-1]
    assert ours.mean.loc[place] == pytest.approx(theirs.mean.iloc[-1], rel=tolerance)
    assert ours.exceedance(value).loc[place] == pytest.approx(theirs.exceedance(value).iloc[-1], abs=tolerance)


@pytest.mark.parametrize("family", CASES)
def test_each_row_is_forecast_as_from_the_longer_series(family):
    options, params, tolerance = CASES[family]
    model = la.Model("y ~ 1", family, time="t", **options)
    data = la.simulate(model, params, data={"t": range(46)}, seed=1)[["t", "y"]]
    data["y"] = data["y"].mask(data["t"].isin([41, 44, 45]))
    forecast = held(model, data[:40], params).forecast(data=data[40:][::-1])
    assert list(forecast.index) == list(range(40, 46)) and "leave out the column y" in repr(forecast)
    for time, known in {40: 40, 42: 41, 43: 43, 45: 44}.items():
        assert_same_law(forecast, time, held(model, data[:known], params).forecast(time - known + 1), tolerance)
    paths = forecast.paths(10_000)
    assert (abs(paths.mean(axis=1) - forecast.mean) < 0.05 * paths.std(axis=1)).all()


@pytest.mark.parametrize("process", ["ARMA(1, 0) + GroupLevel()", "VAR(1)"])
def test_responses_of_several_series_and_of_a_new_one(process):
    data = pd.DataFrame({"g": np.repeat(list("abc"), 44), "t": np.tile(range(44), 3)})
    data["y"] = np.random.default_rng(1).normal(size=132).cumsum() % 5 + (data["g"] == "b")
    model = la.Model("y ~ 1", "gaussian", process=process, group="g", time="t")
    past = data.query("t < 40" if "VAR" in process else "t < 40 and g != 'c'")
    fit = la.fit(model, past, seed=1)
    later = data.query("t >= 40 and not (g == 'a' and t == 41)")
    forecast = fit.forecast(data=later.assign(y=later["y"].where(later["t"] < 43)))
    for time in (41, 43):
        longer = held(model, pd.concat([past, later[later["t"] < time]]), fit.params).forecast(1)
        for place in longer.index.intersection(forecast.index):
            assert forecast.mean[place] == pytest.approx(longer.mean[place], rel=1e-8)
            assert forecast.quantile(0.9)[place] == pytest.approx(longer.quantile(0.9)[place], rel=1e-8)


def test_a_posterior_is_given_the_responses_draw_by_draw():
    model = la.Model("log(y) ~ 1", "gaussian")
    x = la.simulate(la.Model("y ~ 1", "gaussian"), [1, 0.7, 1], 60, seed=1)["y"]
    fit = la.fit(model, {"y": np.exp(x)}, "bayes-importance", seed=1)
    forecast = fit.forecast(data={"y": [np.exp(6), np.nan]})
    level, ar, _ = forecast.outlook.draws.T
    assert forecast.mean.iloc[1] == pytest.approx(np.mean(level + ar * (6 - level)))


def test_no_forecast_sees_its_own_response_through_the_start_up():
    model = la.Model("y ~ 1", "garch")
    params = CASES["garch"][1]
    fit = held(model, la.simulate(model, params, 8, seed=1), params)
    calm, wild = (fit.forecast(data={"y": [0.1, last, np.nan]}).quantile(0.9) for last in (0.1, 50))
    assert calm[:2].equals(wild[:2]) and wild.iloc[2] > 10 * calm.iloc[2]


def test_paths_start_afresh_from_each_response_and_held_out_rows_are_told_so():
    model = la.Model("y ~ 1", "gaussian", (1, 1))
    y = la.simulate(model, GAUSSIAN, 24, seed=1)["y"].to_numpy()
    fit = held(model, y[:20], GAUSSIAN)
    forecast = fit.forecast(data={"y": [y[20], y[21], np.nan, np.nan]})
    root = np.linalg.cholesky(dense_covariance([0.7], [0.4], 24, 1))[20:, 20:]
    root[1:, 0] = root[2:, 1] = 0
    np.testing.assert_allclose(np.cov(forecast.paths(40_000)), root @ root.T, atol=0.05)
    with pytest.warns(UserWarning, match="each given the responses before them"):
        assert forecast.total().mean == pytest.approx(forecast.mean.sum())
    for held_out in (y[20:], [y[20], np.nan, y[22], y[23]]):
        with pytest.warns(UserWarning, match="taken as held out.*blank response"):
            assert fit.forecast(data={"y": held_out}).mean.equals(fit.forecast(4).mean)
    expected = fit.counterfactual({"time": [21, 22, 23, 24], "y": y[20:]}, paths=100).periods["expected"]
    np.testing.assert_allclose(expected, fit.forecast(4).mean)


def test_responses_and_names_that_cannot_be_used_are_named():
    data = pd.DataFrame({"g": np.repeat([1, 2], 20), "x": np.arange(40) % 3, "y": np.arange(40) % 5})
    fit = held(la.Model("y ~ x", group="g"), data, {"Intercept": 1, "x": 0, "ar1": 0.5})
    for given, message in (
        ({"x": [0, 0], "y": [1, None]}, "not used.*which series"),
        ({"g": [1, 1], "x": [0, 0], "y": [-1, None]}, "not used.*negative"),
        ({"g": [1, 1], "x": [0, 0], "yy": [1, None]}, "no use for 'yy'.*Did you mean 'y'"),
    ):
        with pytest.warns(UserWarning, match=message):
            assert fit.forecast(data=given).mean[1].equals(fit.forecast(data={"x": [0, 0]}).mean[1])
    with pytest.warns(UserWarning, match="no use for 'dose'"):
        fit.predict({"x": 1, "dose": 2})
    with pytest.raises(la.InputError, match="Unknown column 'xx'"):
        fit.counterfactual({"xx": 0})


@pytest.mark.parametrize("first", [1, 0, 1990])
@pytest.mark.parametrize("rows", [slice(30, None), slice(36, 42), slice(None, 29, -1)])
def test_a_column_of_times_beats_the_position_of_a_row(first, rows):
    data = pd.DataFrame({"time": first + np.arange(60), "x": np.sin(np.arange(60)), "y": 5 + np.arange(60) % 7})
    params = {"Intercept": 2, "x": 0.2, "trend()": 0.01, "ar1": 0.5}
    plain, timed = (held(la.Model("y ~ x + trend()", time=time), data[:30], params) for time in (None, "time"))
    later = data[rows]
    by_hand = np.exp(2 + 0.2 * later["x"] + 0.01 * (later.index + 1))
    np.testing.assert_allclose(plain.predict(later)["mean"], by_hand)
    np.testing.assert_allclose(*(fit.forecast(data=later[["time", "x"]]).mean for fit in (plain, timed)))
    np.testing.assert_allclose(*(fit.counterfactual(later, paths=100).periods for fit in (plain, timed)))
    np.testing.assert_allclose(plain.predict(data[:30][::-1])["mean"], plain.fitted()[::-1])


def test_a_column_of_times_that_the_fit_never_saw_is_read_with_a_note():
    fit = held(la.Model("y ~ trend()", order=(0, 0)), np.arange(30) % 7, {"Intercept": 0, "trend()": 0.01})
    with pytest.warns(UserWarning, match="6 steps ahead"):
        assert fit.forecast(data={"time": [36]}).mean[36] == pytest.approx(np.exp(0.36))
    with pytest.warns(UserWarning, match="taken in order"):
        assert list(fit.forecast(data={"time": [1, 2]}).index) == [31, 32]
    with pytest.warns(UserWarning, match="not a count from 1"):
        np.testing.assert_allclose(fit.predict({"time": np.arange(30)})["mean"], fit.fitted())


def test_a_total_over_groups_holds_every_group_at_common_times():
    data = pd.DataFrame({"g": np.repeat(list("abc"), 20), "t": np.tile(range(20), 3)})
    data = data.assign(y=np.random.default_rng(1).normal(size=60)).query("g != 'a' or t < 18")
    model = la.Model("y ~ 1", "gaussian", group="g", time="t")
    fit = held(model, data, {"Intercept": 5, "ar1": 0.8, "sigma2": 1})
    total = fit.forecast(3).total("groups")
    steps = np.array([3, 1, 1]) + np.arange(3)[:, None]
    mean = np.sum(5 + 0.8**steps * (data.groupby("g")["y"].last().to_numpy() - 5), axis=1)
    sd = np.sqrt(np.sum(1 - 0.64**steps, axis=1) / 0.36)
    assert list(total.mean.index) == [20, 21, 22]
    np.testing.assert_allclose(total.mean, mean)
    assert (abs(total.interval(0.9)["upper"] - mean - 1.645 * sd) < 4 * total.mcse(0.9)["upper"]).all()
    np.testing.assert_allclose(total.mcse(0.9)["upper"], 0.0211 * sd, rtol=0.4)
    with pytest.warns(UserWarning, match="end at different times"):
        fit.forecast(3).total()
    with pytest.warns(UserWarning, match="Not every group has a forecast at 18, 19"):
        assert list(fit.forecast(3, pd.DataFrame(index=range(3))).maximum("groups").mean.index) == [20]
    with pytest.raises(la.InputError, match="no time at which every group"):
        fit.forecast(data={"g": ["a", "b"], "t": [18, 20]}).total("groups")


@pytest.mark.parametrize("family", ["gaussian", "poisson", "poisson-lognormal", "ingarch"])
def test_paths_do_not_go_through_the_history_again(family, monkeypatch):
    options, params, _ = CASES[family]
    model = la.Model("y ~ 1", family, **options)
    peaks = []
    for n in (100, 5000):
        forecast = held(model, la.simulate(model, params, n, seed=1), params).forecast(12)
        with monkeypatch.context() as patch:
            patch.delattr(outlook, "origins_at")
            patch.delattr("latentarma.inference.recursive_outlook.Recursion")
            tracemalloc.start()
            forecast.total(paths=2000)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_absurd_sizes_are_refused_before_any_work():
    fit = held(la.Model("y ~ step(20)"), np.arange(30) % 7, {"Intercept": 1, "step(20)": 0.1, "ar1": 0.5})
    for ask in (
        lambda: fit.forecast(3).paths(10**9),
        lambda: fit.forecast(100).total(paths=10**6),
        lambda: fit.forecast(10**9),
        lambda: fit.counterfactual(paths=10**9),
        lambda: la.backtest(fit.model, fit.problem.y, steps=10**9),
    ):
        with pytest.raises(la.InputError, match="beyond the limit"):
            ask()


@pytest.mark.parametrize("law", [stats.poisson(0.1), stats.poisson(150), stats.poisson(1e7), stats.nbinom(0.4, 1e-6)])
def test_a_sum_over_counts_of_any_size_is_accurate_and_short(law):
    calls = []

    def tail(_, counts):
        calls.append(len(counts))
        return law.sf(counts)

    total = monotone_sums(tail, np.zeros(1), np.array([2 * law.isf(1e-12)]))
    assert total[0] == pytest.approx(law.mean(), rel=1e-6) and sum(calls) < 500


def test_times_and_responses_that_are_passed_over_are_named():
    data = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=24), "y": np.arange(24) % 5})
    params = {"Intercept": 0, "trend()": 0.01, "ar1": 0.5}
    plain, timed = (held(la.Model("y ~ trend()", time=time), data[:20], params) for time in (None, "day"))
    for ask, message in (
        (lambda: plain.predict(data[:20][::-1]), "out of order"),
        (lambda: timed.forecast(data={"day": data["day"], "y": [*data["y"][:19], 9, *[None] * 4]}, steps=2), "Row 20"),
        (lambda: timed.forecast(data=pd.DataFrame({"date": data["day"][22:]})), "call it day"),
    ):
        with pytest.warns(UserWarning, match=message):
            ask()
    assert plain.forecast(data={"time": [21]}).mean.equals(timed.forecast(1, data).mean.set_axis([21]))


def test_the_fitted_table_with_blank_rows_added_is_not_counted_twice():
    data = pd.DataFrame({"y": np.random.default_rng(1).poisson(10 * np.exp(0.02 * np.arange(63))).astype(float)})
    data.loc[60:, "y"] = np.nan
    fit = la.fit(la.Model("y ~ trend()", "poisson"), data[:60], seed=1)
    with pytest.warns(UserWarning, match="not after the fitted periods"):
        pd.testing.assert_series_equal(fit.forecast(data=data).mean, fit.forecast(3).mean)


def test_a_term_that_compares_the_time_is_carried_to_later_times():
    months = pd.period_range("2010-01", periods=60, freq="M").astype(str)
    data = pd.DataFrame({"t": months, "y": np.random.default_rng(1).poisson(np.where(months >= "2013", 30, 10))})
    fit = la.fit(la.Model("y ~ I(t >= '2013-01')", "poisson", (0, 0), time="t"), data, seed=1)
    assert fit.predict({"t": ["2015-01"]})["mean"][0] == pytest.approx(data["y"][36:].mean(), rel=1e-4)


def test_a_poisson_gamma_forecast_follows_a_new_response():
    model, data = la.Model("cases ~ 1", "poisson-gamma"), la.datasets.polio()[["cases"]]
    fit = la.fit(model, data)
    longer = la.fit(model, pd.concat([data, pd.DataFrame({"cases": [20]})]), fixed=fit.params.to_dict())
    given = fit.forecast(data=pd.DataFrame({"cases": [20, np.nan]})).mean.iloc[-1]
    assert given == pytest.approx(longer.forecast(1).mean.iloc[0])
