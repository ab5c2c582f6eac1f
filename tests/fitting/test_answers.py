"""Predictions, contrasts and joint tests."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from support import FAMILY_CASES, family_case

import latentarma as la
from latentarma.models.binding import bind

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(1)
COVARIATES = pd.DataFrame(
    {"x": RNG.normal(size=150), "g": RNG.choice(list("abc"), 150), "size": RNG.integers(1, 9, 150)}
)
NEW = pd.DataFrame({"x": [-2.0, 0.5, 3.0], "g": list("cab"), "size": [1, 4, 20]}, index=[7, 3, 3])


def simulated(model, intercept=0.2, own=(), data=COVARIATES):
    return la.simulate(model, [intercept, 0.3, -0.2, 0.4, *own], data=data, seed=2)


@pytest.fixture(scope="module", params=["poisson", "bernoulli"])
def pair(request):
    counts = request.param == "poisson"
    model = la.Model("y ~ g + x", request.param, (0, 0), **{"offset": "log(size)"} if counts else {"link": "logit"})
    data = simulated(model)
    options = (
        {"family": sm.families.Poisson(), "exposure": data["size"]} if counts else {"family": sm.families.Binomial()}
    )
    return la.fit(model, data), smf.glm("y ~ g + x", data, **options).fit(tol=1e-12)


def test_predictions_are_the_glms(pair):
    fit, glm = pair
    theirs = glm.get_prediction(NEW, **{"exposure": NEW["size"].to_numpy()} if fit.model.offset else {})
    ours = fit.predict(NEW, 0.9)
    assert list(ours) == ["mean", "lower", "upper"] and ours.index.equals(NEW.index)
    np.testing.assert_allclose(ours, theirs.summary_frame(0.1)[["mean", "mean_ci_lower", "mean_ci_upper"]], rtol=1e-4)
    np.testing.assert_allclose(fit.predict()["mean"], glm.fittedvalues, rtol=1e-4)


def test_contrasts_ratios_and_joint_tests_are_the_glms(pair):
    fit, glm = pair
    theirs = glm.t_test([0, 1, -1, 12])
    expected = np.hstack([theirs.effect, theirs.sd[0], theirs.conf_int()[0], theirs.pvalue])
    for contrast in ("g[T.b] - g[T.c] + 12*x", "`g[T.b]` + 12 * x = g[T.c]", {"g[T.b]": 1, "g[T.c]": -1, "x": 12}):
        np.testing.assert_allclose(fit.contrast(contrast), expected, rtol=1e-3)
    ratios = fit.ratios()
    assert set(ratios["measure"]) == {"rate ratio" if fit.model.offset else "odds ratio"}
    np.testing.assert_allclose(ratios[["lower", "upper"]], np.exp(glm.conf_int()[1:]), rtol=1e-4)
    tests = glm.wald_test_terms(scalar=True).table.loc[["g", "x"]]
    np.testing.assert_allclose(
        fit.term_tests(), tests[["statistic", "df_constraint", "pvalue"]].astype(float), rtol=2e-3
    )
    assert fit.joint_test(["g[T.b] = 0", "g[T.c]", "g[T.b] - g[T.c]"]).df == 2


def test_an_effect_is_the_glms_average_discrete_change(pair):
    fit, glm = pair
    data, found = glm.model.data.frame, fit.effect({"g": "b"}, {"g": "a"})
    inverse, slope = glm.family.link.inverse, glm.family.link.inverse_deriv
    designs = [np.column_stack([np.ones(150), np.full(150, b), np.zeros(150), data["x"]]) for b in (1, 0)]
    etas = [each @ glm.params + (np.log(data["size"].to_numpy()) if fit.model.offset else 0) for each in designs]
    gradient = (slope(etas[0]) @ designs[0] - slope(etas[1]) @ designs[1]) / 150
    first, second = (inverse(eta).mean() for eta in etas)
    expected = [first - second, np.sqrt(gradient @ glm.cov_params() @ gradient)]
    np.testing.assert_allclose(found.loc["difference", ["estimate", "se"]], expected, rtol=1e-3)
    assert found.at["ratio", "estimate"] == pytest.approx(first / second, rel=1e-4)
    if not fit.model.offset:
        assert found.at["odds ratio", "estimate"] == pytest.approx(
            first / (1 - first) / second * (1 - second), rel=1e-4
        )


@pytest.mark.parametrize("family", [name for name in FAMILY_CASES if name != "stochastic-volatility"])
def test_each_familys_delta_method_agrees_with_draws_from_the_normal_approximation(family):
    model, _, data = family_case(family, 400, 1, ar1=0.3)
    fit, new = la.fit(model, data, "ep" if model.kind == "digitised" else "ml"), pd.DataFrame({"x": [-1.0, 1.0]})
    problem, found = fit.problem, fit.predict(new, 0.8)
    rows = bind(model, pd.concat([new, data], ignore_index=True)).rows.take([0, 1])
    draws = np.random.default_rng(1).multivariate_normal(fit.params, fit.cov, 1500)
    means = [
        problem.family.mean(rows.trials, rows.predictors(each), problem.process(each).variance)
        for each in draws
        if problem.allows(each)
    ]
    limits = np.quantile(means, [0.1, 0.9], axis=0).T
    assert (np.abs(found[["lower", "upper"]] - limits) < 0.08 * np.diff(limits)).all(axis=None)
    np.testing.assert_allclose(fit.predict()["mean"], fit.fitted())


@pytest.fixture(scope="module")
def polio():
    return la.Model("cases ~ trend(120) + harmonic(12)", "negbin", time="month"), la.datasets.polio()


@pytest.mark.parametrize(
    ("method", "kind"),
    [("ml", "wald"), ("ml", "sandwich"), ("ml", "calibrated"), ("spectral", None), ("bayes-importance", None)],
)
def test_a_contrast_of_one_parameter_is_its_interval(polio, method, kind):
    fit = la.fit(*polio, method, seed=1)
    names = list(fit.params.index)
    found = fit.contrast(names, kind=kind)
    np.testing.assert_allclose(found[["lower", "upper"]], fit.conf_int(kind=kind or "wald"), rtol=1e-6)
    np.testing.assert_allclose(found["estimate"], fit.params, rtol=0.02, atol=0.01)
    assert fit.joint_test("harmonic(12)", kind=kind).df == 2


def test_a_bayesian_fit_answers_from_its_draws(polio):
    fit = la.fit(*polio, "bayes-importance", seed=1)
    b = fit.estimate.draws.reshape(-1, 6).T
    means = np.exp(b[0] + b[1] * 180 / 120 + b[2])
    np.testing.assert_allclose(
        fit.predict({"month": "1984-12"}).iloc[0], [means.mean(), *np.quantile(means, [0.025, 0.975])]
    )
    assert fit.contrast("trend(120)")["p_value"] == pytest.approx(2 * np.mean(b[1] > 0), abs=2e-3)
    assert fit.joint_test("trend(120)").p_value == pytest.approx(fit.contrast("trend(120)")["p_value"], abs=0.04)


def test_a_short_series_answers_with_calibrated_intervals():
    model = la.Model("y ~ trend(60)", "poisson")
    fit = la.fit(model, la.simulate(model, [2.0, 0.3, 0.85], 60, seed=3), seed=1)
    limits = fit.conf_int(kind="calibrated").loc["trend(60)"]
    np.testing.assert_allclose(fit.contrast("trend(60)")[["lower", "upper"]], limits)
    level, slope = fit.reference.draws[:, :2].T
    np.testing.assert_allclose(fit.predict().iloc[-1, 1:], np.quantile(np.exp(level + slope), [0.025, 0.975]))


def test_an_empirical_mean_is_uncertain():
    y = np.random.default_rng(1).poisson(4, 300)
    mean, lower, upper = la.fit(la.Model("y ~ 1", "empirical", (0, 0)), y, seed=1).predict().iloc[0]
    assert mean == pytest.approx(y.mean()) and upper - lower == pytest.approx(2 * 1.96 * y.std() / 300**0.5, rel=0.15)


def test_lags_reach_the_given_rows_and_then_the_fitted_ones():
    data = pd.DataFrame({"t": np.tile(np.arange(40), 2), "id": np.repeat(["u", "v"], 40), "x": COVARIATES["x"][:80]})
    data["y"] = np.where(data["t"] > 0, np.random.default_rng(1).poisson(3, 80), np.nan)
    fit = la.fit(la.Model("y ~ lag(x)", "poisson", (0, 0), time="t", group="id"), data)
    found = fit.predict(pd.DataFrame({"id": list("vvuu"), "t": [41, 40, 5, 50], "x": [0.0, 2.0, 9.0, 9.0]}))
    lagged = np.array([2.0, data["x"][79], data["x"][4], np.nan])
    np.testing.assert_allclose(found["mean"], np.exp(fit.params.iloc[0] + fit.params.iloc[1] * lagged))


def test_what_cannot_be_answered_says_why(polio):
    fit = la.fit(*polio, seed=1)
    for ask, message in (
        (lambda: fit.predict({"x": 1}), "need the column month"),
        (lambda: fit.contrast("intercept + 1"), "Did you mean 'Intercept'"),
        (lambda: fit.contrast("__import__('os')"), "only parameters"),
        (lambda: fit.contrast("log(-dispersion)"), "no finite value"),
        (lambda: fit.joint_test("harmonic"), "Did you mean 'harmonic.12.'"),
        (lambda: fit.predict(level=95), "level"),
        (lambda: la.fit(la.Model("y ~ 1", "gaussian", (0, 1, 1)), COVARIATES["x"]).predict(), "differenced"),
    ):
        with pytest.raises(la.InputError, match=message):
            ask()
    model = la.Model("y ~ g + x", "bernoulli", (0, 0))
    probit = la.fit(model, simulated(model))
    with pytest.warns(UserWarning, match="not an odds ratio"):
        probit.contrast("x", exp=True)
    with pytest.raises(la.InputError, match="did not have"):
        probit.predict({"g": "z", "x": 0})
    with pytest.raises(la.InputError, match="uses the column 'x', but the new data have only g"):
        probit.predict({"g": "a"})
    with pytest.warns(UserWarning, match="no standard error for"):
        assert la.fit(*polio, "spectral", replicates=0).contrast("ar1").isna()["lower"]


def test_a_row_of_a_table_is_one_prediction(pair):
    fit, _ = pair
    np.testing.assert_allclose(fit.predict(COVARIATES.iloc[3]), fit.predict(COVARIATES.iloc[[3]]))


def test_an_effect_plot_draws_the_predictions(pair):
    fit, _ = pair
    line = fit.plot_effects("x").axes[0].lines[0]
    shares = COVARIATES["g"].value_counts(normalize=True)
    links = [
        fit.predict(pd.DataFrame({"x": line.get_xdata(), "g": g, "size": 1}), scale="link")["mean"]
        for g in shares.index
    ]
    eta = shares.to_numpy() @ np.array(links)
    expected = np.exp(eta + np.log(COVARIATES["size"]).mean()) if fit.model.offset else 1 / (1 + np.exp(-eta))
    np.testing.assert_allclose(line.get_ydata(), expected)
    assert [axes.get_xlabel() for axes in fit.plot("effects").axes] == ["g", "x"]
