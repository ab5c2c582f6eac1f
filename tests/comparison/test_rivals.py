"""Observation-driven models beside the others: in selection, backtests, studies, saved fits and commands."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from typer.testing import CliRunner
from vectors import herd

import latentarma as la
from latentarma.cli import app
from latentarma.comparison.papers import findings, rivals
from latentarma.fitting.backtest import difference_error

INGARCH = la.Model("y ~ 1", "ingarch")
TRUTH = {"Intercept": 1.0, "alpha1": 0.4, "beta1": 0.3}


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_selection_tries_the_orders_that_each_family_can_have():
    data, families = la.simulate(INGARCH, TRUTH, 1000, seed=1), ["ingarch", "poisson-gamma", "poisson"]
    found = la.select(INGARCH, data, orders=[(0, 1), (1, 1)], families=families, seed=1)
    assert found.best.model.label == "ingarch(1, 1)" and {fit.nobs for fit in found.fits.values()} == {1000}
    assert set(found.fits) == {"ingarch(1, 1)", "poisson-gamma", "poisson ARMA(0, 1)", "poisson ARMA(1, 1)"}


def test_a_backtest_scores_the_law_given_the_past():
    data = la.simulate(INGARCH, TRUTH, 100, seed=1)
    means = la.fit(INGARCH, data, fixed=TRUTH).fitted()
    scores = la.backtest(INGARCH, data, steps=2, start=80, fixed=TRUTH, seed=1).forecasts
    first, second = (scores[scores["steps"] == steps] for steps in (1, 2))
    np.testing.assert_allclose(first["log_score"], -stats.poisson.logpmf(data["y"], means)[80:])
    np.testing.assert_allclose(second["mean"], 1 + 0.7 * means[80:-1], rtol=0.03)


def test_the_error_of_a_difference_is_newey_and_wests():
    scores = pd.Series(np.convolve(np.random.default_rng(0).standard_normal(202), np.ones(3), "valid"))
    expected = sm.OLS(scores, np.ones(200)).fit(cov_type="HAC", cov_kwds={"maxlags": 4}).bse.iloc[0]
    assert difference_error(scores, 0 * scores) == pytest.approx(expected)


def test_in_a_study_it_is_the_truth_or_a_rival(tmp_path):
    scenarios = [
        la.Scenario("right", INGARCH, TRUTH, n=200, holdout=2),
        la.Scenario("latent", INGARCH, TRUTH, n=200, holdout=2, fit=la.Model("y ~ 1", "negbin")),
        la.Scenario("rival", la.Model("y ~ 1"), {"Intercept": 1, "ar1": 0.5}, n=200, fit=INGARCH),
    ]
    summary = la.Study(scenarios, ["ml"], replicates=4).run(tmp_path, workers=0, write=False).summary
    truths = summary.groupby("scenario")["truth"].apply(list)
    assert truths["right"] == list(TRUTH.values()) and np.isnan([*truths["latent"], *truths["rival"]]).all()
    assert not summary["failed"].any() and summary.query("scenario != 'rival'")["log_score"].notna().all()


@pytest.mark.filterwarnings("ignore:These limits")
@pytest.mark.parametrize("family", ["ingarch-negbin", "poisson-gamma", "garch"])
def test_saving_and_reporting(family, tmp_path):
    fit = la.fit(la.Model("cases ~ step(130)", family), la.datasets.polio()[["cases"]], seed=1)
    fit.save(tmp_path / "fit")
    again = la.load(tmp_path / "fit")
    assert again.loglik == fit.loglik and again.forecast(3).table().equals(fit.forecast(3).table())
    assert "Portmanteau test for" in la.report(again, tmp_path).read_text()


def test_the_portmanteau_test_sees_a_missing_lag():
    data = la.simulate(la.Model("y ~ 1", "ingarch", (3, 0)), [1, 0.1, 0.1, 0.5], 400, seed=1)
    short, right = (la.fit(INGARCH.replace(order=(p, 0)), data).portmanteau().p_value for p in (1, 3))
    assert short < 0.001 and right > 0.02


def test_the_commands(tmp_path):
    found = json.loads(run("fit", "polio", "--family", "ingarch", "--link", "log", "--startup", "intercept", "--json"))
    assert found["loglik"] == pytest.approx(-261.505, abs=0.01)
    herd(2, 300).to_csv(rows := tmp_path / "rows.csv", index=False)
    model = ["--family", "poisson", "--process", "VAR(1)", "--group", "id", "--time", "t", "--formula", "y ~ 1"]
    params = "Intercept=1,ar1[a,a]=0.5,ar1[a,b]=0.3,ar1[b,a]=0,ar1[b,b]=0.5,rho[a,b]=0.2"
    run("simulate", *model, "--params", params, "--data", rows, "--seed", 1, "--out", series := tmp_path / "herd.csv")
    tests = json.loads(run("contrast", series, *model, "--seed", 1, "--json"))["granger"]
    assert {(row["cause"], row["effect"]): row["p_value"] < 0.001 for row in tests} == {
        ("a", "b"): False,
        ("b", "a"): True,
    }


@pytest.mark.parametrize(("name", "figure"), [("herd", "efficiency"), ("rivals", "differences")])
def test_quick_reports(name, figure, tmp_path):
    la.reproduce(name, tmp_path, quick=True)
    assert f"figures/{figure}.png" in (tmp_path / "README.md").read_text()
    assert pd.read_csv(tmp_path / "summary.csv")["rmse" if name == "herd" else "log_score"].notna().all()


def test_verdicts_follow_the_numbers():
    table = pd.DataFrame({"model": ["a", "b"], "kind": ["digitised", "other"], "difference": [0, 0.1]})
    assert "within two" in rivals.verdict(table.assign(difference_se=[0, 0.06]))
    assert "best other model is over two" in rivals.verdict(table.assign(difference_se=[0, 0.04]))
    assert "holds." in findings.determinant_remark([(104, 2), (80, 2)])
    assert "No independent value confirms" in findings.determinant_remark([(110, 2), (80, 2)])
