"""step(), ramp() and pulse(), counterfactuals, and joint forecast paths."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import dense_covariance, family_case

import latentarma as la
from latentarma.inference.responses import respond_over_draws
from latentarma.models.binding import bind

MONTHS = pd.date_range("2015-01", periods=72, freq="MS")
WEEKS = pd.date_range("2020-01-06", periods=72, freq="7D")
Y = np.random.default_rng(1).poisson(np.where(np.arange(72) < 48, 20, 12))


@pytest.mark.parametrize(
    ("times", "date", "options"),
    [
        (MONTHS, "'2019-01'", {}),
        (MONTHS + pd.offsets.MonthEnd(), "'2019-01-15'", {}),
        (MONTHS.strftime("%b %Y"), "'Jan 2019'", {}),
        (WEEKS.strftime("%d/%m/%Y"), "'07/12/2020'", {}),
        (WEEKS.strftime("%d/%m/%Y"), "'2020-12-07'", {}),
        (WEEKS.strftime("%G-W%V"), "'2020-W50'", {}),
        (WEEKS.strftime("%G%V").astype(int), "202050", {"calendar": "iso"}),
        (pd.period_range("2000Q1", periods=72, freq="Q").astype(str), "'2012Q1'", {}),
        (pd.date_range("2021-03-27", periods=72, freq="h", tz="Europe/Paris"), "'2021-03-29 01:00'", {}),
        (np.arange(1950, 2022), "1998", {}),
        (None, "49", {}),
    ],
)
def test_a_date_is_placed_on_the_series_own_axis(times, date, options):
    model = la.Model(f"y ~ step({date}) + ramp({date}) + pulse({date})", time=None if times is None else "t", **options)
    problem, since = bind(model, pd.DataFrame({"y": Y} | ({} if times is None else {"t": times}))), np.arange(72) - 48
    np.testing.assert_array_equal(problem.rows.regressors[:, 1:].T, [since >= 0, np.maximum(since, 0), since == 0])
    assert not problem.notes


def test_a_date_between_two_times_is_said_and_a_bad_one_refused():
    def bound(terms, time="t"):
        return bind(la.Model(f"y ~ {terms}", time=time), pd.DataFrame({"y": Y, "t": WEEKS}))

    problem = bound("step('2020-12-09') + pulse('2020-12-09', '2020-12-21')")
    assert problem.rows.regressors[:, 1:].sum(axis=0).tolist() == [23, 3]
    assert "taken as 2020-12-14" in problem.notes[0] and "taken as 2020-12-07" in problem.notes[1]
    for terms, time, message in (
        ("step(2020-10-12)", "t", "in quotes"),
        ("step(2020-03-02)", "t", "in quotes"),
        ("step('2020-13-45')", "t", "not a time"),
        ("step('2020-12-07')", None, "time="),
        ("pulse('2020-12-07', '2020-01-06')", "t", "before it begins"),
    ):
        with pytest.raises(la.InputError, match=message):
            bound(terms, time)


@pytest.fixture(scope="module")
def data():
    return pd.DataFrame({"month": MONTHS, "y": Y, "post": 1 * (np.arange(72) >= 48)})


def test_interruptions_carry_into_the_forecasts_of_a_saved_fit(data, tmp_path):
    fit = la.fit(la.Model("y ~ step('2019-01') + ramp('2019-01', 12)", order=(0, 0), time="month"), data)
    fit.save(tmp_path / "fit")
    level, step, slope = fit.params
    with pytest.warns(UserWarning, match="too narrow"):
        forecast = la.load(tmp_path / "fit").forecast(2)
    np.testing.assert_allclose(forecast.mean, np.exp(level + step + slope * np.array([24, 25]) / 12), rtol=1e-6)


def test_an_independent_counterfactual_has_the_negative_binomial_limits(data):
    """The rate's posterior is gamma, so a total of later counts is negative binomial."""
    plain = la.Model("y ~ post", order=(0, 0), time="month")
    stepped, by_column = la.fit(plain.replace(formula="y ~ step('2019-01')"), data, seed=1), la.fit(plain, data, seed=1)
    before = la.fit(plain.replace(formula="y ~ 1"), data[:48], seed=1)
    law = stats.nbinom(Y[:48].sum(), 48 / 72)
    for found in (
        stepped.counterfactual(),
        stepped.counterfactual(data, kind="wald"),
        by_column.counterfactual({"post": 0}),
        by_column.counterfactual(data.assign(post=0)[::-1]),
        before.counterfactual(data[48:]),
        before.counterfactual(data),
    ):
        np.testing.assert_allclose(found.periods["difference"], Y[48:] - Y[:48].mean(), atol=1e-3)
        np.testing.assert_allclose(found.averted[1:], law.ppf([0.025, 0.975]) - Y[48:].sum(), atol=4)
        assert found.periods.index.equals(MONTHS[48:])
    change = stepped.counterfactual(kind="wald").change_in_mean
    assert change["se"] == pytest.approx(np.sqrt(Y[48:].sum() + Y[:48].sum() / 4), rel=1e-3)
    with pytest.raises(la.InputError, match="Nothing differs"):
        by_column.counterfactual(data)


def test_a_counterfactual_sets_out_from_each_changed_groups_own_past():
    model = la.Model("y ~ treated:step(6) + pulse(3)", "gaussian", process=la.ARMA(1, 0) + la.GroupLevel(), group="id")
    params = {"Intercept": 1, "pulse(3)": 2, "treated:step(6)": -3, "ar1": 0.6, "sigma2": 0.5, "group_variance": 2}
    data = la.simulate(model, params, data={"id": np.repeat([0, 1, 2], 8), "treated": np.repeat([0, 1, 1], 8)}, seed=1)
    data.loc[23, "y"] = np.nan
    with pytest.warns(UserWarning, match="leaves out 1 of"):
        found = la.fit(model, data, fixed=params).counterfactual(without="step(6)")
    cov = dense_covariance([0.6], [], 8, 0.5) + 2
    weights = np.linalg.solve(cov[:5, :5], cov[:5, 5:]).T
    past = data["y"].to_numpy().reshape(3, 8)[1:, :5] - [1, 1, 3, 1, 1]
    np.testing.assert_allclose(found.periods["expected"], (1 + past @ weights.T).ravel(), atol=1e-6)
    left = cov[5:, 5:] - weights @ cov[:5, 5:]
    assert np.ptp(found.averted[1:]) == pytest.approx(2 * 1.96 * np.sqrt(left.sum() + left[:2, :2].sum()), rel=0.04)
    assert len(found.plot().axes) == 2


@pytest.mark.filterwarnings("ignore:These limits")
@pytest.mark.parametrize(
    ("family", "process", "uncertain"),
    [
        ("negbin", "ARMA(2, 1)", False),
        ("bernoulli", "ARMA(1, 0)", True),
        ("ordinal", "ARMA(1, 0) + Noise()", False),
        ("gamma", "ARMA(1, 0, seasonal=(1, 0, 4))", False),
        ("poisson-lognormal", "ARMA(1, 0)", False),
        ("gaussian", "ARMA(1, 1)", True),
    ],
)
def test_paths_reproduce_the_marginal_forecasts(family, process, uncertain):
    model, _, data = family_case(family, 124, 1, ar1=0.8)
    fit = la.fit(model.replace(process=process), data[:120], seed=1)
    forecast = fit.forecast(data=data[120:], parameter_uncertainty=uncertain)
    paths = forecast.paths(20_000, seed=1)
    assert paths.equals(forecast.paths(20_000, seed=1)) and paths.index.equals(forecast.index)
    assert (np.abs(paths.mean(axis=1) - forecast.mean) < 0.03 * paths.std(axis=1)).all()
    for value in np.quantile(paths, [0.1, 0.5, 0.9], method="lower"):
        np.testing.assert_allclose((paths > value).mean(axis=1), forecast.exceedance(value), atol=0.015)


@pytest.mark.parametrize(("family", "d"), [("gaussian", 0), ("gaussian", 1), ("censored", 0)])
def test_paths_and_totals_have_the_dense_joint_law(family, d):
    model = la.Model("y ~ 1", family, (1, d, 1) if d else (1, 1), threshold=-99 if family == "censored" else None)
    params = (
        {"ar1": 0.7, "ma1": 0.4} | ({} if d else {"Intercept": 0}) | {"sigma" if family == "censored" else "sigma2": 1}
    )
    y = la.simulate(model, params, 20, seed=1)["y"].to_numpy()
    forecast = la.fit(model, y, fixed=params).forecast(5)
    cov = dense_covariance([0.7], [0.4], 25 - d, None if family == "censored" else 1)
    left = cov[-5:, -5:] - cov[-5:, :-5] @ np.linalg.solve(cov[:-5, :-5], cov[:-5, -5:])
    left = left.cumsum(axis=0).cumsum(axis=1) if d else left
    np.testing.assert_allclose(np.cov(forecast.paths(40_000)), left, atol=0.03 * left.max())
    total, law = forecast.total(paths=40_000), stats.norm(forecast.mean.sum(), np.sqrt(left.sum()))
    np.testing.assert_allclose(total.interval(0.9), law.interval(0.9), atol=0.05 * law.std())


def test_totals_and_maxima_over_periods_and_groups():
    data = pd.DataFrame({"id": np.repeat(["b", "a"], 36), "y": Y})
    forecast = la.fit(la.Model("y ~ 1", order=(0, 0), group="id"), data, fixed={"Intercept": 0}).forecast(3)
    assert forecast.total().mean == pytest.approx(6)
    np.testing.assert_allclose(forecast.total().pmf[:12], stats.poisson(6).pmf(range(12)), atol=0.015)
    by_group, by_period = forecast.total("periods"), forecast.maximum("groups")
    assert list(by_group.mean.index) == ["a", "b"] and list(by_period.mean.index) == [37, 38, 39]
    np.testing.assert_allclose(by_group.exceedance(4), stats.poisson(3).sf(4), atol=0.015)
    np.testing.assert_allclose(by_period.exceedance(2), 1 - stats.poisson(1).cdf(2) ** 2, atol=0.015)


@pytest.mark.filterwarnings("error")
def test_a_long_total_warns_that_it_ignores_the_estimates_error():
    fit = la.fit(la.Model("y ~ 1", order=(0, 0)), Y[:48], seed=1)
    assert not fit.forecast(3).total().warnings
    with pytest.warns(UserWarning, match="adds up to (9.|10.)% to the variance of the total"):
        fit.forecast(48).total()
    total = fit.forecast(48, parameter_uncertainty=True).total()
    np.testing.assert_allclose(total.interval(0.9), stats.nbinom(Y[:48].sum(), 0.5).interval(0.9), atol=7)


@pytest.fixture(scope="module")
def controlled():
    """Both series fall alike, so the policy did nothing."""
    data = pd.DataFrame({"treated": np.repeat([0, 1], 72), "month": np.tile(MONTHS, 2)})
    data["post"] = 1 * (data["month"] >= "2019-01")
    data["y"] = np.random.default_rng(1).poisson(np.where(data["post"], 70, 100))
    return data


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("terms", "scenario", "without"),
    [
        ("treated * step('2019-01')", None, 'step("2019-01") : treated'),
        ("C(treated) * step('2019-01')", None, "treated:step('2019-01')"),
        ("C(treated) + C(treated):post", {"post": 0}, None),
        ("treated * post", {"post": 0}, "post:treated"),
    ],
)
def test_a_term_is_undone_alone_and_a_shared_change_is_warned_of(controlled, terms, scenario, without):
    fit = la.fit(la.Model(f"y ~ {terms}", order=(0, 0), group="treated", time="month"), controlled, seed=1)
    means = controlled.groupby(["treated", "post"])["y"].mean()
    with pytest.warns(UserWarning, match="controls.*without="):
        both = fit.counterfactual(scenario, kind="wald", paths=100)
    assert both.averted["estimate"] == pytest.approx(24 * (means[:, 0] - means[:, 1]).sum(), rel=1e-4)
    assert scenario or "treated" in both.scenario
    if without:
        alone = fit.counterfactual(without=without, kind="wald", paths=100)
        expected = 24 * (means[1, 0] * means[0, 1] / means[0, 0] - means[1, 1])
        assert alone.averted["estimate"] == pytest.approx(expected, abs=0.05) and len(alone.periods) == 24


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_attributable_total_is_the_one_by_hand_whatever_the_seed():
    model = la.Model("y ~ x + bs(trend(), df=25)", "negbin")
    data = pd.DataFrame({"x": np.random.default_rng(1).gamma(4, 1, 400)})
    data = la.simulate(model.replace(formula="y ~ x"), [5, 0.005, 0.01, 0.2], data=data, seed=1)
    fit = la.fit(model, data, "ep")
    results = [fit.counterfactual({"x": 0}, paths=1000, seed=seed) for seed in (1, 2)]
    assert "reference" not in vars(fit)
    by_hand = data["y"].sum() - fit.predict(data.assign(x=0))["mean"].sum()
    first, second = (each.total[["lower", "upper"]] for each in results)
    assert results[0].total["difference"] == pytest.approx(by_hand, abs=1e-6)
    assert (abs(first - second) < 4 * results[0].mcse).all() and results[0].mcse.max() < 0.03 * np.ptp(first)
    nudged = fit.counterfactual(data.assign(x=data["x"] - 1e-4), paths=100).change_in_mean
    assert nudged["estimate"] == pytest.approx(1e-4 * fit.params["x"] * fit.fitted().sum(), rel=1e-3)


@pytest.mark.parametrize("name", ["poisson", "negbin", "zip"])
def test_large_counts_over_many_draws_are_the_quantiles_of_their_own_laws(name):
    rng = np.random.default_rng(1)
    family = la.Model("y ~ 1", name).observation
    x = rng.normal(size=(100, 250, 8))
    eta = np.log(np.geomspace(0.5, 3000, 100))[:, None] + rng.normal(0, 0.03, (100, 250))
    own = rng.normal(-5, 0.2, (100, 250))
    y = x.copy()
    respond_over_draws(family, y, np.ones(100), np.dstack([eta, own][: 1 + len(family.parameters)]), rng)
    mean = np.exp(eta)[::9, :, None]
    odds = np.exp(own)[::9, :, None]
    below = stats.norm.cdf(x[::9])
    if name == "zip":
        below = (below * (1 + odds) - odds).clip(0)
    exact = (stats.nbinom(1 / odds, 1 / (1 + odds * mean)) if name == "negbin" else stats.poisson(mean)).ppf(below)
    exact = exact.clip(0)
    errors = (y[::9] - exact) / exact.std(axis=(1, 2), keepdims=True)
    assert np.abs(errors.mean(axis=(1, 2))).max() < 0.003 and np.abs(errors).mean(axis=(1, 2)).max() < 0.005


def test_a_product_with_words_says_which_series_it_changed():
    months = np.tile(pd.date_range("2015-01", periods=40, freq="MS"), 2)
    data = pd.DataFrame({"arm": np.repeat(["case", "control"], 40), "month": months})
    data["y"] = np.random.default_rng(1).poisson(np.where((data["arm"] == "case") & (months >= months[24]), 50, 100))

    def undo(arm):
        model = la.Model(f"y ~ {arm} * step('2017-01')", "poisson", (0, 0), time="month", group="arm")
        return la.fit(model, data).counterfactual(without=f"{arm}:step('2017-01')", kind="wald", paths=200)

    with pytest.warns(UserWarning, match="undoes a change in control, and takes case as the controls"):
        undo("arm")
    right = undo("C(arm, Treatment('control'))")
    means = data.groupby(["arm", months >= months[24]])["y"].mean()
    by_hand = 16 * (means["case", False] * means["control", True] / means["control", False] - means["case", True])
    assert right.averted["estimate"] == pytest.approx(by_hand, rel=1e-3)
    assert not right.warnings and right.scenario.endswith("in series case")


def test_changed_periods_that_lack_a_covariate_are_counted_as_left_out():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=60), "post": np.arange(60) // 36, "y": rng.poisson(30, 60) * 1.0})
    data.loc[40, "y"] = data.loc[45:47, "x"] = np.nan
    fit = la.fit(la.Model("y ~ x + post", "poisson", (0, 0), incomplete="missing"), data)
    with pytest.warns(UserWarning, match="leaves out 4 of the changed periods"):
        fit.counterfactual({"post": 0}, kind="wald", paths=200)
