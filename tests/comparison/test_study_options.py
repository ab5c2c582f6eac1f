"""Estimands, intervals, selection, forecasts, generators, precision, power, failures and parts."""

import shutil
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT

import latentarma as la
from latentarma.models.expressions import Expression

SLOPE = la.Scenario("s", la.Model("y ~ x"), {"Intercept": 1, "x": 0.3, "ar1": 0.5}, 80, covariates={"x": "normal"})


def run(study, folder, **options):
    return study.run(folder, workers=0, write=False, **options)


def without_times(table):
    return table.drop(columns=table.columns[table.columns.str.startswith("seconds")])


class SampleMean(la.Estimator):
    """Of independent normal values whose variance is known to be 1."""

    name = "mean"

    def estimate(self, problem, rng):
        return la.Estimate(np.array([problem.y.mean(), 1.0]), np.diag([1 / problem.n, 1e-6]))


class FailsWhenHigh(SampleMean):
    name = "fussy"

    def estimate(self, problem, rng):
        if problem.y.mean() > 0.4:
            raise ArithmeticError("too high")
        return super().estimate(problem, rng)


def independent(n=20, level=0.3):
    return la.Scenario("iid", la.Model("y ~ 1", "gaussian", (0, 0)), {"Intercept": level, "sigma2": 1}, n)


def test_estimands_follow_from_the_fit(tmp_path):
    estimands = {"ratio": "exp(x)", "mean at 2": lambda p: np.exp(p["Intercept"] + 2 * p["x"])}
    study = la.Study(SLOPE, ["ml", la.BayesImportance(draws=500)], 1, estimands=estimands)
    rows = run(study, tmp_path).estimates.set_index(["method", "parameter"])
    np.testing.assert_allclose(rows["truth"]["ml"][list(estimands)], np.exp([0.3, 1.6]))
    columns, fit = ["estimate", "se", "lower", "upper"], study.refit("s", 0, "ml")
    ratio, (low, high) = np.exp(fit.params["x"]), np.exp(fit.conf_int().loc["x"])
    np.testing.assert_allclose(
        rows.loc[("ml", "ratio"), columns].to_numpy(float), [ratio, ratio * fit.se["x"], low, high]
    )
    mean = np.exp(fit.params @ [1, 2, 0])
    se = mean * np.sqrt([1, 2, 0] @ fit.cov.to_numpy() @ [1, 2, 0])
    expected = [mean, se, *stats.norm.interval(0.95, mean, se)]
    np.testing.assert_allclose(rows.loc[("ml", "mean at 2"), columns].to_numpy(float), expected, rtol=1e-6)
    draws = np.exp(study.refit("s", 0, "bayes-importance").estimate.draws[..., 1])
    expected = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.025, 0.975])]
    np.testing.assert_allclose(rows.loc[("bayes-importance", "ratio"), columns].to_numpy(float), expected)


def test_estimands_that_differ_only_in_what_they_hold_are_not_mixed(tmp_path):
    def scaled(weights):
        return la.Study(SLOPE, ["ep"], 1, estimands={"e": lambda p: weights[0] * p["x"]})

    assert [run(scaled([weight]), tmp_path).new for weight in (2, 3, 2)] == [1, 1, 0]


def test_an_expression_is_arithmetic_and_nothing_else():
    assert Expression("-`C(g)[T.b]` + 2 * x^2 / sqrt(4)")({"C(g)[T.b]": 1, "x": 3}) == 8
    for text in ("__import__('os')", "x.real", "[x]", "x +", "exp(x, x)"):
        with pytest.raises(la.InputError, match="backticks"):
            Expression(text)({"x": 1})


@pytest.mark.parametrize("kind", ["profile", "sandwich", "calibrated"])
def test_each_method_has_its_own_kind_of_interval(kind, tmp_path):
    study = la.Study(SLOPE, ["ml", la.Method("ml", interval=kind)], 1, level=0.9)
    rows = run(study, tmp_path).estimates.set_index(["method", "parameter"])
    own, limits = rows.loc[f"ml, {kind}"], ["lower", "upper"]
    np.testing.assert_allclose(own[limits], study.refit("s", 0, "ml").conf_int(0.9, kind))
    assert own["estimate"].equals(rows["estimate"]["ml"]) and not np.allclose(own[limits], rows.loc["ml", limits])


def test_selection_is_counted_and_a_dropped_term_is_zero(tmp_path):
    scenario = la.Scenario("s", la.Model(order=(2, 0)), {"Intercept": 1, "ar1": 0.4, "ar2": 0.18}, 150)
    options = {"criterion": "bic", "orders": [(1, 0), (2, 0)]}
    study = la.Study(scenario, {"BIC": la.Method("ep", select=options)}, 12)
    results = run(study, tmp_path)
    found = np.array(
        [la.select(scenario.model, study.data("s", k), method="ep", **options).best.model.p for k in range(12)]
    )
    assert 0 < np.mean(found == 2) == results.summary["true_model"][0] < 1
    assert results.selections.set_index("model")["fits"]["poisson ARMA(1, 0)"] == np.sum(found == 1)
    ar2 = results.estimates.query("parameter == 'ar2'")
    assert ((ar2[["estimate", "lower", "upper"]] == 0).all(axis=1) == (found == 1)).all()
    assert "true model chosen" in results.write().read_text()


@pytest.mark.filterwarnings("ignore:These limits take")
def test_forecast_scores_are_those_of_a_fit_that_never_saw_the_end(tmp_path):
    scenario = la.Scenario("s", la.Model(), {"Intercept": 1, "ar1": 0.7}, 120, holdout=4)
    study = la.Study(scenario, ["ep", la.Method("ep", "chosen", select={"orders": [(1, 0)]})], 3, level=0.5)
    scores = []
    for k in range(3):
        y = study.data("s", k)["y"].to_numpy(int)
        forecast = la.fit(scenario.model, y[:-4], "ep").forecast(4, parameter_uncertainty=False)
        pmf, limits = forecast.pmf.to_numpy(), forecast.interval(0.5)
        steps = np.arange(pmf.shape[1]) >= y[-4:, None]
        covered = (limits["lower"] <= y[-4:]) & (y[-4:] <= limits["upper"])
        scores.append([-np.log(pmf[range(4), y[-4:]]), ((pmf.cumsum(axis=1) - steps) ** 2).sum(axis=1), covered])
    found = run(study, tmp_path).summary.drop_duplicates("method")[["log_score", "rps", "forecast_coverage"]]
    np.testing.assert_allclose(found, [np.mean(scores, axis=(0, 2))] * 2, rtol=0.01)


def thinned(n, params, rng, extra=0):
    """An INAR(1), which is none of our families."""
    y = [rng.poisson(3)]
    for _ in range(n - 1):
        y.append(rng.binomial(y[-1], params["survival"]) + rng.poisson(3 * (1 - params["survival"])))
    return np.array(y) + extra


def test_any_function_can_make_the_data(tmp_path):
    def study(generate):
        params = {"Intercept": np.log(3), "survival": [0.2, 0.6]}
        return la.Study(la.Scenario("INAR", la.Model(), params, 200, generate=generate), ["ep"], 10)

    summary = run(study(thinned), tmp_path).summary.set_index("parameter")
    assert (summary.loc["Intercept", "bias"].abs() < 0.06).all() and summary.loc["ar1", "truth"].isna().all()
    np.testing.assert_allclose(summary.loc["ar1", "mean"], [0.2, 0.6], atol=0.06)
    variants = (thinned, partial(thinned, extra=1), partial(thinned, extra=2), thinned)
    assert [run(study(each), tmp_path).new for each in variants] == [0, 20, 20, 0]
    with pytest.raises(la.InputError, match="from its rng"):
        run(study(lambda n, params, rng: np.random.default_rng().poisson(3, n)), tmp_path)
    with pytest.raises(la.InputError, match="'INAR': generate raised KeyError"):
        study(lambda n, params, rng: params["misspelt"])


def test_a_study_file_names_its_generator_and_workers_can_run_it(tmp_path):
    (tmp_path / "make.py").write_text("MEAN = 4\ndef counts(n, params, rng):\n    return rng.poisson(MEAN, n)\n")
    (tmp_path / "study.toml").write_text(
        'replicates = 2\nmethods = [{ method = "ep", interval = "profile" }]\nestimands = { mean = "exp(Intercept)" }\n'
        '[[scenario]]\nname = "a"\nfamily = "poisson"\norder = [0, 0]\nn = 90\ngenerate = "make.py:counts"\n'
        "truth = { mean = 4 }\n"
    )
    study = la.Study.from_file(tmp_path / "study.toml")
    rows = study.run(tmp_path / "out", workers=1, write=False).estimates.query("parameter == 'mean'")
    np.testing.assert_allclose(rows["estimate"], [study.data("a", k)["y"].mean() for k in range(2)], rtol=1e-4)
    assert (rows["truth"] == 4).all()


def test_replicates_go_on_until_the_target_error_is_met(tmp_path):
    def study(**options):
        return la.Study(independent([10, 40]), [SampleMean()], 20, target_mcse={"bias:Intercept": 0.02}, **options)

    results = run(study(), tmp_path / "a")
    rows = results.summary.query("parameter == 'Intercept'")
    assert (rows["bias_mcse"] <= 0.02).all() and results.new == rows["replicates"].sum()
    np.testing.assert_allclose(rows["replicates"], 1 / (rows["n"] * 0.02**2), rtol=0.4)
    with pytest.warns(UserWarning, match="not met for iid at n = 10"):
        assert run(study(max_replicates=100), tmp_path / "b").summary["replicates"].max() == 100
    pd.testing.assert_frame_equal(without_times(run(study(), tmp_path / "b").summary), without_times(results.summary))


def test_a_few_intervals_that_all_cover_do_not_meet_a_target(tmp_path):
    study = la.Study(independent(), [SampleMean()], 10, level=0.999, target_mcse={"coverage:Intercept": 0.02})
    assert run(study, tmp_path).summary["replicates"][0] > 60


@pytest.mark.parametrize(("start", "level", "power"), [(10, 0.3, 0.8), (900, 0.5, 0.9)])
def test_the_sample_size_matches_the_closed_form_for_independent_data(start, level, power, tmp_path):
    study = la.Study(independent(start, level), [SampleMean()], 600)
    (found,) = study.sample_size(tmp_path, "Intercept", power, workers=0, write=False).itertuples()
    exact = (stats.norm.ppf([0.975, power]).sum() / level) ** 2
    assert abs(found.n - exact) < 3 * found.n_mcse + 1 < 0.2 * exact


def test_a_sample_size_out_of_reach_is_not_guessed(tmp_path):
    sizes = la.Study(independent(20, 0.05), [SampleMean()], 50).sample_size(tmp_path, "Intercept", max_n=100, workers=0)
    assert np.isnan(sizes["n"][0]) and "Not found between n = 20 and" in (tmp_path / "report.md").read_text()


def test_failures_that_matter_are_shown_both_ways(tmp_path):
    results = run(la.Study(independent(), [SampleMean(), FailsWhenHigh()], 200), tmp_path)
    means = results.estimates.query("parameter == 'Intercept' and method == 'mean'")["estimate"]
    low = means[means <= 0.4].mean()
    for rule, expected in {
        "omit": [means.mean(), low],
        "omit-series": [low] * 2,
        "replace": [means.mean()] * 2,
    }.items():
        np.testing.assert_allclose(results.summarise(failures=rule).query("parameter == 'Intercept'")["mean"], expected)
    assert (results.differences()[["bias", "mse"]] == 0).all(axis=None)
    results.write()
    shown = (
        pd.read_csv(tmp_path / "tables" / "both-ways.csv").set_index(["method", "parameter", "measure"]).sort_index()
    )
    assert shown.loc[("mean", "Intercept", "bias"), "otherwise"].startswith(f"{low - 0.3:.3f}")
    assert shown.loc[("fussy", "Intercept", "coverage"), "treatment"] == "no interval is a miss"
    text = (tmp_path / "report.md").read_text()
    assert all(f"- {part}. " in text for part in ("Aims", "Data", "Estimands", "Methods", "Measures"))


def test_parts_that_are_merged_are_one_run(tmp_path):
    study = la.Study(SLOPE, ["ep", la.Method("spectral", replicates=3)], 7)
    parts = [tmp_path / name for name in "abc"]
    made = [run(study, part, only=span).new for part, span in zip(parts, (range(5, 9), range(2), range(1, 5)))]
    whole, merged = run(study, tmp_path / "whole"), la.merge_studies(parts, tmp_path / "merged", write=False)
    assert made == [2, 4, 6] and merged.new == 10 and run(study, tmp_path / "merged").new == 0
    for name in ("estimates", "summary"):
        pd.testing.assert_frame_equal(
            *(without_times(getattr(each, name)) for each in (merged, whole)), check_exact=True
        )
    assert la.merge_studies(parts[:2], parts[0], write=False).progress == (6, 10)
    run(la.Study(SLOPE, study.methods, 7, seed=2), tmp_path / "other", only=range(1))
    with pytest.raises(la.InputError, match="differ in their seed"):
        la.merge_studies([parts[1], tmp_path / "other"], tmp_path / "bad")


def test_a_folder_of_the_first_release_can_be_merged_and_drawn(tmp_path):
    (old := tmp_path / "old").mkdir()
    shutil.copy(ROOT / "tests" / "released" / "study.sqlite", old / "results.sqlite")
    merged = la.merge_studies([old], tmp_path / "new")
    pd.testing.assert_frame_equal(merged.estimates, la.open_study(old).estimates)
    assert merged.versions == {"0.1.0": 6} and "Aims" in (tmp_path / "new" / "report.md").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimands": {"r": "exp(z)"}}, "Estimand 'r': Unknown parameter 'z'"),
        ({"estimands": {"x": "exp(x)"}}, "has the name of a parameter"),
        ({"estimands": {"r": lambda p: p["z"]}}, "Estimand 'r': KeyError"),
        ({"failures": "drop"}, "Unknown rule for failures"),
        ({"target_mcse": {"coverge": 0.01}}, "Did you mean 'coverage'"),
        ({"target_mcse": {"bias:ar2": 0.01}}, "Unknown parameter in target_mcse"),
        ({"target_mcse": {"bias": 0}}, "must be a positive number"),
    ],
)
def test_a_bad_option_is_refused_before_any_work(options, message):
    with pytest.raises(la.InputError, match=message):
        la.Study(SLOPE, ["ep"], **options)
