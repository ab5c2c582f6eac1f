import errno
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import CASES

import latentarma as la
from latentarma.comparison.study import store

WEAK = la.Scenario("weak", la.Model(), {"Intercept": 1, "ar1": [0.2, 0.6]}, [50, 80])
STUDY_FILE = """
replicates = 3
methods = ["ep", { method = "spectral", label = "short", n_prime = 4 }]

[[scenario]]
name = "a"
family = "negbin"
order = [1, 0]
n = 50
params = { Intercept = 1, dispersion = 0.5, ar1 = 0.4 }
"""


class Moody(la.Estimator):
    name = "moody"

    def estimate(self, problem, rng):
        mood = rng.integers(3)
        if mood == 0:
            raise ArithmeticError("not today")
        return la.Estimate({"Intercept": 1.0, "ar1": rng.random()}, converged=mood == 1)


def run(folder, scenarios=WEAK, methods=("ep", "spectral"), replicates=4, **options):
    return la.Study(scenarios, methods, replicates, **options).run(folder, workers=0, write=False)


def numbers(results):
    keys = ["scenario", "n", "method", "replicate", "parameter"]
    return results.estimates.drop(columns="seconds").sort_values(keys).reset_index(drop=True)


def test_only_what_is_new_is_run_and_order_does_not_matter(tmp_path):
    assert run(tmp_path / "a", methods=["spectral"], replicates=2).new == 8
    grown = run(tmp_path / "a")
    assert grown.new == 24 and run(tmp_path / "a").new == 0
    backwards = la.Scenario("weak", WEAK.model, {"ar1": [0.6, 0.2], "Intercept": 1.0}, [80, 50])
    pd.testing.assert_frame_equal(numbers(grown), numbers(run(tmp_path / "b", backwards, ["spectral", "ep"])))


def test_a_changed_scenario_method_or_seed_is_never_mixed_with_old_results(tmp_path):
    first = numbers(run(tmp_path))
    changed = run(tmp_path, la.Scenario("weak", WEAK.model, {"Intercept": 3, "ar1": [0.2, 0.6]}, [50, 80]))
    assert (changed.new, changed.set_aside) == (32, 32) and changed.summary.query("parameter == 'Intercept'")[
        "mean"
    ].min() > 2.5
    assert run(tmp_path, seed=2).new == 32 and run(tmp_path, methods=["ep", la.Spectral(n_prime=4)]).new == 16
    pd.testing.assert_frame_equal(numbers(run(tmp_path)), first)


def test_a_replicate_can_be_made_again_alone(tmp_path):
    fit = la.Model("y ~ x", "negbin", (2, 0))
    scenario = la.Scenario(
        "s",
        la.Model("y ~ x"),
        {"Intercept": 1, "x": 0.3, "ar1": 0.5},
        60,
        covariates={"x": "normal"},
        missing=0.1,
        fit=fit,
    )
    study = la.Study(scenario, ["ep", "spectral", "oracle"], 3)
    stored = (
        study.run(tmp_path, workers=0, write=False).estimates.query("replicate == 2").set_index(["method", "parameter"])
    )
    np.testing.assert_allclose(la.fit(fit, study.data("s", 2), "ep").params, stored["estimate"]["ep"], atol=1e-9)
    np.testing.assert_array_equal(study.refit("s", 2, "spectral").se, stored["se"]["spectral"])
    np.testing.assert_array_equal(stored["truth"]["ep"], [1, 0.3, np.nan, 0.5, 0])
    assert study.data("s", 2)["y"].isna().any() and not study.data("s", 1)["x"].equals(study.data("s", 2)["x"])


def test_failures_are_counted_with_their_reasons(tmp_path):
    results = run(tmp_path, la.Scenario("s", la.Model(), {"Intercept": 1, "ar1": 0.5}, 30), [Moody(), "laplace"], 30)
    fits, (moody, laplace) = (
        results.estimates.query("parameter == 'ar1' and method == 'moody'"),
        results.summary.iloc[[1, 3]].itertuples(),
    )
    assert len(fits) == 30 and set(fits.query("status == 'failed'")["reason"]) == {"ArithmeticError: not today"}
    assert (moody.failed, moody.not_converged) == (
        sum(fits["status"] == "failed"),
        sum(fits["status"] == "not converged"),
    )
    assert moody.failed and moody.not_converged and laplace.unsupported == 30


def test_the_summary_follows_from_the_estimates(tmp_path):
    results = la.Study(la.Scenario("s", la.Model(), {"Intercept": 1, "ar1": 0.5}, 60), ["ep", "ls"], 25).run(
        tmp_path, workers=0
    )
    estimates, row = (
        pd.read_csv(tmp_path / "estimates.csv").query("parameter == 'ar1'"),
        pd.read_csv(tmp_path / "summary.csv").iloc[3],
    )
    own, other = (estimates[estimates["method"] == method] for method in ("ls", "ep"))
    miss = own["estimate"] - 0.5
    expected = {
        "bias": miss.mean(),
        "bias_mcse": miss.sem(),
        "variance": miss.var(),
        "mse_mcse": (miss**2).sem(),
        "rmse": np.sqrt((miss**2).mean()),
        "combined_mse": (miss**2).mean(),
        "width": (own["upper"] - own["lower"]).mean(),
        "efficiency": ((other["estimate"] - 0.5) ** 2).mean() / (miss**2).mean(),
        "model_se": np.sqrt((own["se"] ** 2).mean()),
        "coverage": ((own["lower"] < 0.5) & (own["upper"] > 0.5)).mean(),
        "seconds": own["seconds"].mean(),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert len(list((tmp_path / "figures").iterdir())) == 24 and results.plot("coverage").axes[0].has_data()


def test_two_runs_cannot_share_a_folder(tmp_path):
    with store.locked(tmp_path), pytest.raises(la.InputError, match="Another run"):
        run(tmp_path)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_folder_of_each_version_opens_and_resumes(tmp_path, version):
    shutil.copy(Path(__file__).parent / f"version-{version}.sqlite", tmp_path / "results.sqlite")
    assert la.open_study(tmp_path).estimates["estimate"].notna().sum() == 18
    (tmp_path / "study.toml").write_text(STUDY_FILE)
    assert la.Study.from_file(tmp_path / "study.toml").run(tmp_path, workers=0, write=False).new == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replicates = 3", "replicats = 3", "key replicats: .*Did you mean 'replicates'"),
        ("replicates = 3", "replicates = 0", "key replicates: .*greater than or equal to 1"),
        ('"ep"', '"epp"', r"key methods\[1\]: .*Did you mean 'ep'"),
        ("n_prime = 4", "nprime = 4", r"key methods\[2\]: .*Did you mean 'n_prime'"),
        ("n = 50", 'n = "fifty"', r"key scenario\[1\].n: "),
        ("order =", "ordre =", r"key scenario\[1\].ordre: .*Did you mean 'order'"),
        ('"negbin"', '"negbinn"', r"key scenario\[1\]: Unknown family"),
        ("ar1 = 0.4", "ar1 = [0.4, 1.1]", r"key scenario\[1\].params: .*not stationary"),
        ("dispersion = 0.5, ", "", r"key scenario\[1\].params: No value was given for dispersion"),
        ("n = 50", "n = ", "not valid TOML.*line 9"),
    ],
)
def test_a_mistake_in_a_study_file_names_its_key(old, new, message, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY_FILE.replace(old, new))
    with pytest.raises(la.InputError, match=message):
        la.Study.from_file(tmp_path / "study.toml")


NOTEBOOK = """
import numpy as np, latentarma as la
SCALE, calls = 1.0, 0
def level(y): return np.log(np.mean(y))
class Mine(la.Estimator):
    name = "mine"
    def estimate(self, problem, rng):
        global calls
        calls += 1
        return la.Estimate(np.array([SCALE * level(problem.y), np.mean([0.0 for _ in range(2)])]))
"""


@pytest.mark.parametrize(
    ("old", "new"),
    [("np.mean([", "np.max(["), ("np.log(np.mean", "np.sqrt(np.max"), ("= 1.0", "= 2.0"), ("0.0 for", "0.1 for")],
)
def test_an_estimator_edited_where_there_is_no_source_file_is_run_afresh(old, new, tmp_path):
    def new_fits(code):
        exec(code, cell := {"__name__": "notebook"})
        return [run(tmp_path, methods=[cell["Mine"]()], replicates=1).new for _ in range(2)]

    assert [new_fits(code) for code in (NOTEBOOK, NOTEBOOK.replace(old, new), NOTEBOOK)] == [[4, 0], [4, 0], [0, 0]]


def test_a_study_that_mixes_versions_says_so(tmp_path, monkeypatch):
    assert run(tmp_path, replicates=1).versions == {la.__version__: 8}
    monkeypatch.setattr(la, "__version__", "99.0")
    assert not run(tmp_path, replicates=1).warnings
    with pytest.warns(UserWarning, match="mixes versions.*16 fits from 99.0"):
        results = run(tmp_path, replicates=3)
    assert "mixes versions" in results.write().read_text()


def test_a_scenarios_data_give_the_same_series_on_windows(monkeypatch):
    scenario = la.Scenario("s", la.Model("y ~ x"), {"Intercept": 1, "x": 1, "ar1": 0}, data={"x": [0.1, 0.2] * 9}, n=18)
    here = la.Study(scenario, ["ep"]).data("s", 0)
    monkeypatch.setattr(os, "linesep", "\r\n")
    pd.testing.assert_frame_equal(la.Study(scenario, ["ep"]).data("s", 0), here)


def test_a_study_file_in_utf_16_with_a_calendar(tmp_path):
    shutil.copy(CASES / "mmwr53.csv", tmp_path)
    keys = 'n = 17\ndata = "mmwr53.csv"\ntime = ["YEAR", "WEEK"]\ncalendar = "mmwr"'
    (tmp_path / "study.toml").write_text(STUDY_FILE.replace("n = 50", keys), "utf-16")
    assert la.Study.from_file(tmp_path / "study.toml").refit("a", 0, "ep").problem.n == 17


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_folder_can_be_locked_where_there_is_no_flock(code, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", unsupported)
    with warnings.catch_warnings(action="ignore"):
        with store.locked(tmp_path), pytest.raises(la.InputError, match="Another run"):
            run(tmp_path)
        assert run(tmp_path, replicates=1).new == 8
