"""predict, contrast, counterfactual and joint forecasts, on the command line and in the report."""

import json

import numpy as np
import pandas as pd
import pytest
from support import ROOT
from typer.testing import CliRunner

import latentarma as la
from latentarma.cli import app

FORMULA = "admissions ~ cold_days + step('2021-07')"
FILE = ROOT / "examples" / "admissions.csv"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    fit = la.fit(la.Model(FORMULA, "negbin", time="month"), la.read_table(FILE), seed=1)
    fit.save(path := tmp_path_factory.mktemp("saved") / "fit")
    return fit, path


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def tables(*arguments):
    found = json.loads(run(*arguments, "--json"))
    return {name: pd.DataFrame(value) for name, value in found.items() if name not in ("fit", "level", "warnings")}


def test_predict_from_data_and_from_a_saved_fit(saved, tmp_path):
    fit, path = saved
    new = pd.DataFrame({"month": ["2020-01", "2025-01"], "cold_days": [3, 0]})
    new.to_csv(tmp_path / "new.csv", index=False)
    found = tables("predict", path, "--new", tmp_path / "new.csv", "--level", 0.8, "--figure", tmp_path / "effects.png")
    np.testing.assert_allclose(found["predictions"].iloc[:, 1:], fit.predict(new, 0.8))
    assert (tmp_path / "effects.png").exists()
    model = ("--formula", FORMULA, "--family", "negbin", "--time", "month", "--seed", 1)
    found = tables("predict", FILE, *model, "--at", "month=2020-01,cold_days=3")
    np.testing.assert_allclose(found["predictions"].iloc[:, 1:], fit.predict(new[:1]))


def test_contrast(saved):
    fit, path = saved
    options = ("--exp", "--test", "cold_days", "--at", "cold_days=5", "--versus", "cold_days=0")
    found = tables("contrast", path, "5 * cold_days", *options)
    ratio = np.exp(5 * fit.params["cold_days"])
    assert [found["contrasts"]["estimate"][0], found["effect"]["estimate"][1]] == pytest.approx([ratio, ratio])
    assert found["tests"]["p_value"][0] == pytest.approx(found["contrasts"]["p_value"][0])
    assert "rate ratio" in run("contrast", path)
    with pytest.raises(la.InputError, match="go together"):
        run("contrast", path, "--at", "cold_days=5")


def test_counterfactual_and_its_report(saved, tmp_path):
    fit, path = saved
    text = run("counterfactual", path, "--kind", "wald", "--periods", tmp_path / "periods.csv", "--out", tmp_path)
    difference = f"{pd.read_csv(tmp_path / 'periods.csv')['difference'].sum():.1f}"
    assert difference == f"{fit.counterfactual(kind='wald', paths=100).total['difference']:.1f}"
    report = (tmp_path / "report.html").read_text()
    assert difference in text and difference in report and "rate ratio" in report and "Joint tests" in report


def test_forecast_totals_and_paths(tmp_path):
    found = tables("forecast", "poisson_ma1", "--steps", 4, "--total", "--maximum", "--paths", tmp_path / "paths.csv")
    assert found["total"]["mean"][0] == pytest.approx(found["forecast"]["mean"].sum())
    paths = pd.read_csv(tmp_path / "paths.csv", index_col=0)
    assert paths.shape == (4, 1000) and paths.max().mean() == pytest.approx(found["maximum"]["mean"][0], rel=0.06)


def test_a_null_and_new_responses(saved, tmp_path):
    fit, path = saved
    ratio = tables("contrast", path, "exp(cold_days)", "--null", 1)["contrasts"]
    assert ratio["p_value"][0] == pytest.approx(fit.contrast("cold_days")["p_value"])
    new = pd.DataFrame({"month": ["2024-01", "2024-02"], "cold_days": 3, "admissions": [300, None]})
    new.to_csv(tmp_path / "new.csv", index=False)
    mean = tables("forecast", path, "--future", tmp_path / "new.csv")["forecast"]["mean"]
    longer = la.fit(fit.model, pd.concat([la.read_table(FILE), new[:1]]), fixed=fit.params, seed=1)
    assert mean[1] == pytest.approx(longer.forecast(data=new[1:]).mean.iloc[0], rel=1e-3)


def test_a_flag_is_used_or_named(saved, tmp_path):
    _, path = saved
    (new := tmp_path / "new.csv").write_text("month,cold_days\n2024-01,3\n")
    with pytest.raises(la.InputError, match="Did you mean 'cold_days'"):
        run("predict", path, "--new", new, "--at", "cold_dyas=0")
    with pytest.warns(UserWarning, match="--method cannot apply"), pytest.warns(UserWarning, match="--over had no"):
        run("forecast", path, "--future", new, "--method", "ep", "--over", "groups")
    for seed in (1, 2):
        run("forecast", path, "--future", new, "--seed", seed, "--paths", tmp_path / f"{seed}.csv")
    assert (tmp_path / "1.csv").read_text() != (tmp_path / "2.csv").read_text()
