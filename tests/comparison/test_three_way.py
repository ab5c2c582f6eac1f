"""The map of estimators: its design, and a guide that follows the numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import latentarma as la
from latentarma.comparison.papers.three_way import design, guide
from latentarma.comparison.papers.three_way.scores import agreement, standings


def test_each_process_meets_every_level_of_every_other_factor_once():
    rows = pd.DataFrame([{**each.factors, "n": each.n} for each in design.scenarios()[:40]])
    assert (rows.groupby("process")[["marginal", "complication", "n"]].nunique() == 4).all(axis=None)
    for first, second in (("marginal", "n"), ("marginal", "complication"), ("n", "complication")):
        assert pd.crosstab(rows[first], rows[second]).to_numpy().min() >= 1


@dataclass(frozen=True)
class Flawed(la.Estimator):
    """`ep`, with noise added to ar1, or with its standard errors shrunk."""

    name = "flawed"
    noise: float = 0.0
    shrink: float = 1.0

    def estimate(self, problem, rng):
        found = la.estimator("ep").estimate(problem, rng)
        return la.Estimate(found.params + np.array([0, self.noise * rng.choice([-1, 1])]), found.cov * self.shrink**2)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    factors = {"process": "AR 0.2", "marginal": "Poisson", "complication": "plain"}
    scenario = la.Scenario("weak", la.Model(), {"Intercept": 1, "ar1": 0.2}, 300, factors=factors)
    methods = {"ep": "ep", "twin": Flawed(), "noisy": Flawed(noise=0.1), "bold": Flawed(shrink=0.4)}
    return la.Study(scenario, methods, 60).run(tmp_path_factory.mktemp("study"), workers=0, write=False)


def test_the_guide_names_only_the_faults_that_are_there(results):
    table = standings(results, ["ep", "noisy", "bold"])
    sound, noisy, bold = (guide.faults(table, method) for method in table["method"])
    assert "shows no fault" in sound and "is inefficient in 1" in noisy
    assert "covers too little in 1" in bold and "inefficient" not in bold
    assert "use ep" in guide.recommendations(table)[0]
    assert "no method is sound" in guide.recommendations(table.query("method != 'ep'"))[0]


def test_agreement_is_claimed_only_where_it_holds(results):
    twin, noisy, bold = (
        guide.agreement_text(method, "ep", agreement(results, method, "ep")) for method in ("twin", "noisy", "bold")
    )
    assert "twin agrees with ep" in twin
    assert all("No cause has been established" in text and "agrees" not in text for text in (noisy, bold))
