"""What a study compares its estimates with: true values, and the nulls of its tests."""

import numpy as np
import pytest

import latentarma as la

M = la.Model
NONE = np.nan
SLOPE = {"Intercept": 1, "x": 0.3, "ar1": 0.5}
COVARIATES = {"x": "normal", "z": "uniform", "b": "binary"}


def cell(made, params, fitted, **options):
    scenario = la.Scenario("s", made, params, 60, fit=fitted, covariates=COVARIATES, **options)
    return la.Study(scenario, ["ep"], 1).cells[0]


@pytest.mark.parametrize(
    ("made", "params", "fitted", "truths", "doubtful"),
    [
        (M("y ~ x", "bernoulli", link="logit"), SLOPE, M("y ~ x", "bernoulli"), [NONE, NONE, 0.5], "ar1"),
        (M("y ~ x", "negbin"), SLOPE | {"dispersion": 0.2}, M("y ~ x", "cmp"), [1, 0.3, NONE, 0.5], "ar1"),
        (M("y ~ x", "negbin"), SLOPE | {"dispersion": 0.2}, M("y ~ x"), [1, 0.3, 0.5], "ar1"),
        (M("y ~ x"), SLOPE, M("y ~ x", "gaussian"), [NONE, NONE, 0.5, NONE], "ar1"),
        (M("y ~ x", "zip"), SLOPE | {"zero": 0.2}, M("y ~ x"), [NONE, 0.3, 0.5], "ar1"),
        (M("y ~ x", "poisson-lognormal"), SLOPE | {"sigma2": 0.3}, M("y ~ x"), [NONE, 0.3, 0.5], "ar1"),
        (M("y ~ trend(100)"), {"Intercept": 1, "trend(100)": 0.3, "ar1": 0.5}, M("y ~ trend()"), [1, 0.003, 0.5], ""),
        (M("y ~ x"), SLOPE, M("y ~ I(2 * x + 1)"), [0.85, 0.15, 0.5], ""),
        (M("y ~ x"), SLOPE, M("y ~ center(x)"), [NONE, 0.3, 0.5], ""),
        (M("y ~ b"), {"Intercept": 1, "b": 0.3, "ar1": 0.5}, M("y ~ 0 + C(b)"), [1, 1.3, 0.5], ""),
        (M("y ~ x"), SLOPE, M("y ~ x * z"), [1, 0.3, 0, 0, 0.5], ""),
        (M("y ~ x + z"), SLOPE | {"z": 1}, M("y ~ x"), [1, 0.3, 0.5], "Intercept x ar1"),
        (M("y ~ x", offset="z"), SLOPE, M("y ~ x"), [NONE, 0.3, 0.5], "x ar1"),
        (M("y ~ x", offset="z"), SLOPE, M("y ~ x + z"), [1, 0.3, 1, 0.5], ""),
        (M("y ~ x"), SLOPE, M("y ~ x", order=(0, 1)), [1, 0.3, NONE], ""),
        (M("y ~ x"), SLOPE, M("y ~ x", order=(1, 1)), [1, 0.3, 0.5, 0], ""),
        (M("y ~ x"), SLOPE, M("y ~ x", order=(2, 1)), [1, 0.3, 0.5, NONE, NONE], "ar1"),
        (M("y ~ x", order=(2, 0)), SLOPE | {"ar2": 0.2}, M("y ~ x"), [1, 0.3, 0.5], "ar1"),
        (M("y ~ x"), SLOPE, M("y ~ x", process="ARMA(1, 0) + Noise()"), [1, 0.3, 0.5, 0], ""),
        (
            M("y ~ x", "negbin"),
            SLOPE | {"dispersion": 0.2},
            M("y ~ x", "negbin", dispersion="z"),
            [1, 0.3, np.log(0.2), 0, 0.5],
            "",
        ),
        (
            M("y ~ 1", process=la.ARMA(0, 0, seasonal=(1, 0, 4))),
            {"Intercept": 1, "sar1": 0.5},
            M("y ~ 1", process=la.ARMA(0, 0, seasonal=(1, 0, 12))),
            [1, NONE],
            "",
        ),
        (
            M("y ~ 0 + x", "gaussian", (1, 1, 0)),
            {"x": 0.3, "ar1": 0.5, "sigma2": 1},
            M("y ~ 0 + x", "gaussian"),
            [0.3, NONE, NONE],
            "",
        ),
    ],
)
def test_a_truth_is_given_only_where_it_means_the_same(made, params, fitted, truths, doubtful):
    design = cell(made, params, fitted)
    np.testing.assert_allclose(list(design.truth.values()), truths, rtol=1e-9)
    assert design.doubtful == doubtful.split()


def test_a_doubtful_truth_warns_until_it_is_stated(tmp_path):
    def run(**options):
        scenario = la.Scenario("s", M(order=(2, 0)), {"Intercept": 1, "ar1": 0.5, "ar2": 0.2}, 60, fit=M(), **options)
        return la.Study(scenario, ["ep"], 1).run(tmp_path, workers=0, write=False)

    with pytest.warns(UserWarning, match="may not aim at the generating value of ar1"):
        run()
    stated = run(truth={"ar1": 0.625})
    assert not stated.warnings and stated.new == 0 and stated.summary["truth"].tolist() == [1, 0.625]


def test_a_selected_familys_parameter_is_not_taken_for_anothers(tmp_path):
    scenario = la.Scenario("s", M("y ~ 1", "negbin", (0, 0)), {"Intercept": 2, "dispersion": 0.2}, 60)
    method = la.Method("ep", select={"families": ["cmp"], "orders": [(0, 0)]})
    rows = la.Study(scenario, [method], 1).run(tmp_path, workers=0, write=False).estimates
    assert rows["estimate"].isna().tolist() == [False, True]


def test_a_ratio_has_the_test_of_its_log(tmp_path):
    estimands = {"ratio": "exp(x)", "function": lambda p: np.exp(p["x"]), "square": "x^2", "sd": "sqrt(sigma2)"}
    params = {"Intercept": 1, "x": 0, "sigma2": 1}
    scenario = la.Scenario("s", M("y ~ x", "gaussian", (0, 0)), params, 30, covariates={"x": "normal"})
    results = la.Study(scenario, ["ml"], 20, level=0.6, estimands=estimands).run(tmp_path, workers=0, write=False)
    slopes = results.estimates.query("parameter == 'x'")
    rejection = results.summary.set_index("parameter")["rejection"]
    expected = np.mean((slopes["lower"] > 0) | (slopes["upper"] < 0))
    assert 0 < expected < 1 and (rejection[["x", "ratio", "function"]] == expected).all()
    assert rejection[["square", "sd", "sigma2"]].isna().all()


def test_a_study_file_states_nulls(tmp_path):
    (tmp_path / "study.toml").write_text(
        'replicates = 10\nmethods = ["ml"]\nlevel = 0.6\nnulls = { sigma2 = 2, Intercept = 5 }\n[[scenario]]\n'
        'name = "a"\nfamily = "gaussian"\norder = [0, 0]\nn = 20\nincomplete = "missing"\n'
        "params = { Intercept = 1, sigma2 = 2 }\nnulls = { Intercept = 1 }\n"
    )
    study = la.Study.from_file(tmp_path / "study.toml")
    summary = study.run(tmp_path, workers=0, write=False).summary
    assert summary["null"].tolist() == [1, 2] and study.cells[0].scenario.model.incomplete == "missing"
    np.testing.assert_allclose(summary["rejection"], 1 - summary["coverage"])
    with pytest.raises(la.InputError, match="other than 1"):
        study.sample_size(tmp_path, "Intercept", 0.9)


@pytest.mark.parametrize(
    ("nulls", "message"),
    [
        ({"z": 1}, "Unknown name in nulls"),
        ({"r": 0}, "'r' cannot be 0"),
        ({"ar1": 2}, "cannot be 2"),
        ({"x": "a"}, "number"),
    ],
)
def test_an_impossible_null_is_refused(nulls, message):
    with pytest.raises(la.InputError, match=message):
        cell(M("y ~ x"), SLOPE, None, estimands={"r": "exp(x)"}, nulls=nulls)


class Bootstrap(la.Estimator):
    name = "bootstrap"

    def estimate(self, problem, rng):
        return la.Estimate(np.array([1, 0.5]), draws=[1, 0.5] + 0.05 * rng.exponential(size=(1, 400, 2)))


def test_a_users_draws_give_quantile_intervals(tmp_path):
    study = la.Study(
        la.Scenario("s", M(), {"Intercept": 1, "ar1": 0.5}, 40), [Bootstrap()], 1, estimands={"e": "2 * ar1"}
    )
    rows = study.run(tmp_path, workers=0, write=False).estimates
    draws = study.refit("s", 0, "bootstrap").estimate.draws[0] @ [[1, 0, 0], [0, 1, 2]]
    np.testing.assert_allclose(rows[["lower", "upper"]].T, np.quantile(draws, [0.025, 0.975], axis=0))
    np.testing.assert_allclose(rows["se"], draws.std(axis=0, ddof=1))
    np.testing.assert_allclose(rows["estimate"], [1, 0.5, 1])


@pytest.mark.parametrize(
    ("n", "options"),
    [(10**9, {}), (50, {"replicates": 10**8}), (50, {"max_replicates": 10**8, "target_mcse": {"bias": 0.1}})],
)
def test_an_absurd_size_meets_a_stated_limit(n, options):
    with pytest.raises(la.InputError, match="beyond the limit of"):
        la.Study(la.Scenario("s", M("y ~ x"), SLOPE, n, covariates={"x": "normal"}), ["ep"], **options)
