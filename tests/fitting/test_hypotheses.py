"""What a contrast is tested against, and the ways of naming a term."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import latentarma as la
from latentarma.models.expressions import Expression, factors_in

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=300), "z": rng.normal(size=300), "g": np.tile(list("abc"), 100)})
    data["y"] = rng.negative_binomial(5, 5 / (5 + np.exp(1 + 0.1 * data["x"])))
    return la.fit(la.Model("y ~ x + z + x:C(g)", "negbin"), data, seed=1)


@pytest.mark.parametrize(
    ("text", "null", "linear"),
    [
        ("exp(x)", 1, "x"),
        ("exp(x) / exp(z)", 1, "x - z"),
        ("exp(x + 2 * z)", 1.5, "x + 2 * z - log(1.5)"),
        ("100 * (1 - exp(x))", None, "x"),
        ("exp(x) = 1", None, "x"),
        ("2 ^ x", 1, "x"),
        ("expit(x + z)", 0.5, "x + z"),
        ("sqrt(dispersion)", 0.5, "log(dispersion / 0.25)"),
    ],
)
def test_one_hypothesis_has_one_p_value(fit, text, null, linear):
    plain = fit.contrast(linear)
    p_value = 2 * stats.norm.sf(abs(plain["estimate"]) / plain["se"])
    assert fit.contrast(text, null=null)["p_value"] == pytest.approx(p_value, rel=1e-5)
    assert fit.joint_test(text if null is None else f"{text} = {null}").p_value == pytest.approx(p_value, rel=1e-5)


def test_null_is_on_the_scale_of_the_estimate(fit):
    for null in (1, 1.2):
        ratio = fit.contrast("x + z", exp=True, null=null)
        np.testing.assert_allclose(fit.contrast("exp(x + z)", null=null), ratio, rtol=1e-6)
    z = (fit.params[["x", "z"]] - [0.3, -0.1]) / fit.se[["x", "z"]]
    np.testing.assert_allclose(fit.contrast(["x", "z"], null=[0.3, -0.1])["p_value"], 2 * stats.norm.sf(abs(z)))


@pytest.mark.parametrize(
    "text",
    ["exp(x)", "exp(x) / exp(z)", "-exp(x)", "dispersion", "sqrt(x^2 + z^2)", "x * x", "1 / (1 - ar1)", "log(2) / x"],
)
def test_nothing_is_tested_against_a_value_that_it_cannot_cross(fit, text):
    with pytest.warns(UserWarning, match="no p-value.*null="):
        result = fit.contrast(text)
    assert np.isnan(result["p_value"]) and result["se"] > 0
    with pytest.warns(UserWarning, match="no test against 0"):
        assert np.isnan(fit.joint_test(text).p_value)
    with pytest.raises(la.InputError, match="cannot be tested against 0"):
        fit.contrast(text, null=0)


def test_a_null_that_is_no_number_is_refused(fit):
    for options in ({"null": "1"}, {"null": np.nan}, {"null": [0, 1]}, {"null": 0, "exp": True}):
        with pytest.raises(la.InputError, match="null"):
            fit.contrast("x", **options)


@pytest.mark.parametrize(
    "text", ["a * b - p", "p / (1 - r)", "abs(a) ^ -2", "(r - 2) ^ 3", "1 / -p", "tanh(a) * exp(r)", "log(p + 2) ^ r"]
)
def test_the_range_of_an_expression_holds_its_values(text):
    a, b, c, d = 3 * np.random.default_rng(1).normal(size=(4, 2000))
    values = Expression(text)({"a": a, "b": b, "p": np.exp(c), "r": np.tanh(d)})
    low, high = Expression(text).range({"p": (0, np.inf), "r": (-1, 1)})
    assert low <= values.min() and values.max() <= high


def test_a_term_is_named_with_its_factors_in_any_order(fit):
    statistic = fit.term_tests().loc["x:C(g)", "statistic"]
    for text in ("C(g):x", " C( g ) : x", "g:x"):
        assert fit.joint_test(text).statistic == statistic
    assert fit.contrast("2 * C(g)[T.b] : x")["estimate"] == 2 * fit.params["x:C(g)[T.b]"]
    with pytest.raises(la.InputError, match=r"Unknown term 'C\(g\):z'"):
        fit.joint_test("C(g):z")
    assert factors_in('x : step("2020-01-01 12:00")') == ["x", "step('2020-01-0112:00')"]


def test_a_doubling_time_is_tested_as_its_interval_is_made():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.gamma(5, 2, 60)})
    fit = la.fit(la.Model("y ~ x", "poisson", (0, 0)), data.assign(y=rng.poisson(30 * np.exp(0.03 * data["x"]))))
    for limit in fit.contrast("log(2) / x", null=30)[["lower", "upper"]]:
        assert fit.contrast("log(2) / x", null=limit)["p_value"] == pytest.approx(0.05)
