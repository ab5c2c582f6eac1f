import sqlite3
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pytest
from support import command

import latentarma as la
from latentarma.comparison.digests import digest

MEAN = la.Scenario(
    "mean", la.Model("y ~ 1", "gaussian", (0, 0)), {"sigma2": 1.0}, 9, priors={"Intercept": ("Normal", 0, 1)}
)


@dataclass(frozen=True)
class Conjugate(la.Estimator):
    name = "conjugate"

    widening: float = 1.0

    def estimate(self, problem, rng):
        draws = np.ones((1, 99, 2))
        draws[..., 0] = rng.normal(problem.y.sum() / 10, self.widening / np.sqrt(10), 99)
        return la.Estimate(draws[0].mean(axis=0), np.cov(draws[0].T), draws=draws)


def test_ranks_pass_an_exact_posterior_and_fail_a_narrow_one(tmp_path):
    methods = {"exact": Conjugate(), "narrow": Conjugate(0.4), "ml": la.Method("ml", replicates=1)}
    la.Study(MEAN, methods, 80).run(tmp_path, workers=0)
    results = la.open_study(tmp_path)
    summary = results.summary.query("parameter == 'Intercept'").set_index("method")
    assert summary.loc["exact", "p_value"] > 0.01 > 1e4 * summary.loc["narrow", "p_value"]
    assert summary.loc["ml", "failed"] == 1 and "needs a Bayesian method" in results.problems["reason"].item()
    assert "not uniform for Intercept (mean, narrow)." in (tmp_path / "report.md").read_text()
    assert results.estimates.query("parameter == 'Intercept'")["truth"].std() == pytest.approx(1, abs=0.25)
    assert len(results.plot().axes) == 2


def test_a_study_file_gives_its_priors_to_the_method(tmp_path):
    (tmp_path / "study.toml").write_text(
        'replicates = 3\nmethods = ["bayes-importance"]\n[[scenario]]\nname = "s"\nfamily = "poisson"\nn = 30\n'
        'order = [1, 0]\npriors = { Intercept = ["Normal", 2, 0.001], ar_partial = ["Uniform", 0, 0.9] }'
    )
    done = command("study", tmp_path / "study.toml", "--out", tmp_path, "--workers", 0)
    assert "p_value" in done.stdout, done.stderr
    rows = la.open_study(tmp_path).estimates.query("parameter == 'Intercept'")
    np.testing.assert_allclose(rows["se"], 0.001, rtol=0.1)


def test_every_parameter_needs_a_prior_or_a_value():
    with pytest.raises(la.InputError, match="needs a prior, or a value in params, for ar_partial"):
        la.Study(la.Scenario("s", la.Model(), n=20, priors={"Intercept": ("Normal", 0, 1)}), ["bayes"])


def test_fits_stored_under_the_first_defaults_of_bayes_are_resumed(tmp_path):
    scenario = la.Scenario("s", la.Model(), {"Intercept": 1, "ar1": 0.5}, 30)
    la.Study(scenario, ["ml"], 2).run(tmp_path, workers=0, write=False)
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as stored, stored:
        key = digest("bayes", {"draws": 50})
        stored.execute("UPDATE fits SET method = ?, version = '0.1.0'", [key])
        stored.execute("INSERT INTO code VALUES (?, '')", [key])  # as for each key of a folder that is upgraded
    assert la.Study(scenario, [la.Bayes(draws=50, chains=2)], 2).run(tmp_path, workers=0, write=False).new == 0
