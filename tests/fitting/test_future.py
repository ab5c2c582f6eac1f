import numpy as np
import pandas as pd
import pytest

import latentarma as la

MONTHS, WEEKS = pd.period_range("2015-01", "2022-03", freq="M"), pd.date_range("2019-01-07", "2022-01-24", freq="7D")
DAYS = pd.date_range("2021-01-01", "2021-06-02")
TIMES = {
    "packed months": (MONTHS.year * 100 + MONTHS.month, 3, "2022-01-01"),
    "packed weeks": (WEEKS.strftime("%G%V").astype(int), 4, "2022-01-03"),
    "dashed weeks": (WEEKS.strftime("%G-%V"), 4, "2022-01-03"),
    "dashed quarters": ([f"{2000 + k // 4}-{k % 4 + 1}" for k in range(42)], 2, "2010-01-01"),
    "seasons": ([f"{year}-{(year + 1) % 100:02}" for year in range(1980, 2006)], 1, "2005-01-01"),
    "one zoned hour": (pd.date_range("2021-06-01", periods=97, freq="h", tz="America/New_York"), 1, "2021-06-05"),
    "day first": (DAYS.strftime("%d/%m/%Y"), 2, "2021-06-01"),
    "month first": (DAYS.strftime("%m/%d/%y"), 2, "2021-06-01"),
    "the fifties": (pd.date_range("1940-01-01", periods=122, freq="MS").strftime("%b-%y"), 2, "2050-01-01"),
    "Excel months": ((MONTHS.to_timestamp() - pd.Timestamp("1899-12-30")).days, 1, "2022-03-01"),
    "decimal years": (np.round(1990 + np.arange(62) / 12, 3), 1, "1995.08"),
}


@pytest.mark.parametrize("spelling", TIMES)
def test_future_times_are_read_as_the_fitted_ones_were(spelling, tmp_path):
    times, count, first = TIMES[spelling]
    data = pd.DataFrame({"t": times, "x": np.sin(np.arange(len(times))), "y": np.arange(len(times)) % 5})
    la.fit(la.Model("y ~ x", time="t"), data[:-count], "ep").save(tmp_path / "fit")
    fit = la.load(tmp_path / "fit")
    mean = fit.forecast(data=data[-count:][::-1]).mean
    pd.testing.assert_series_equal(mean, fit.forecast(data=data[-count:][["x"]]).mean)
    assert str(mean.index[0]).startswith(first)


@pytest.fixture(scope="module")
def panel():
    data = pd.DataFrame([(area, year) for area in "abc" for year in range(2000, 2023)], columns=["area", "year"])
    model = la.Model("y ~ x", time="year", group="area")
    data = la.simulate(model, [2, 0.3, 0.8], data=data.assign(x=np.sin(data.index)), seed=1)
    return la.fit(model, data[data["year"] < 2020], seed=1), data[data["year"] >= 2020], data


@pytest.mark.parametrize(
    "rows", ["area == 'b'", "year == 2022", "area != 'a' and year != 2021", "area == 'c' or year == 2020"]
)
def test_the_rows_given_are_the_rows_forecast(panel, rows):
    fit, future, _ = panel
    chosen = future.query(rows)
    forecast = fit.forecast(data=chosen)
    expected = fit.forecast(data=future).mean.loc[list(zip(chosen["area"], chosen["year"]))]
    pd.testing.assert_series_equal(forecast.mean, expected, rtol=1e-6)
    assert [axes.get_title("left") for axes in forecast.plot().axes] == [
        f"area {name}" for name in chosen["area"].unique()
    ]


def test_a_group_that_ends_early_is_forecast_from_further_back(panel):
    fit, future, data = panel
    past = data[data["year"] < 2020]
    early, blank = (
        la.fit(fit.model, each, fixed=fit.params, seed=1).forecast(data=future).mean
        for each in (past[:-1], past.assign(y=past["y"].mask(past.index == past.index[-1])))
    )
    pd.testing.assert_series_equal(early, blank, rtol=2e-3)


def test_a_new_group_gets_the_marginal_distribution(panel):
    fit, future, _ = panel
    forecast = fit.forecast(data=future.replace({"area": {"c": "z"}}))
    expected = np.exp(fit.params["Intercept"] + fit.params["x"] * future["x"][-3:])
    np.testing.assert_allclose(forecast.mean["z"], expected, rtol=1e-6)
    assert len(forecast.plot().axes) == 3


@pytest.mark.parametrize("first", [1, 2**60])
def test_whole_numbers_as_groups_stay_whole(first):
    data = pd.DataFrame({"id": first + np.arange(40) // 20, "y": np.arange(40) % 5})
    forecast = la.fit(la.Model(group="id"), data).forecast(data=pd.DataFrame({"id": [first + 1, first + 7]}))
    assert [str(label) for label, _ in forecast.mean.index] == [str(first + 1), str(first + 7)]


def test_what_is_lacking_or_left_out_is_named(panel):
    fit, future, data = panel
    with pytest.raises(la.InputError, match="no row for area b, year 2021"):
        fit.forecast(3, future.drop(future.index[4]))
    with pytest.raises(la.InputError, match="must fall on the fitted times"):
        fit.forecast(data=future.assign(year=future["year"] + 0.5))
    with pytest.warns(UserWarning, match="Row 1, 2.*left out"):
        assert len(fit.forecast(data=data).mean) == 9


def test_several_group_columns_and_a_group_in_the_formula():
    data = pd.DataFrame({"region": np.repeat(["n", "s"], 20), "age": np.tile([1, 2], 20)})
    data["y"] = 3 * data["age"] + (data["region"] == "s") + data.index // 2 % 2
    mean = la.fit(la.Model("y ~ region * C(age)", order=(0, 0), group=["region", "age"]), data).forecast(1).mean
    np.testing.assert_allclose(mean.droplevel("time"), data.groupby(["region", "age"])["y"].mean(), rtol=1e-4)
