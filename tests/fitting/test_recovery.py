"""Small simulation studies."""

import numpy as np
import pandas as pd
import pytest
from support import FAMILY_CASES, family_case

import latentarma as la


@pytest.mark.parametrize("family", FAMILY_CASES)
def test_each_family_recovers_its_parameters(family):
    errors = {}
    for seed in range(12):
        model, params, data = family_case(family, 400, seed)
        for method in ("ml", "mcem", "spectral")[: 3 if seed < 4 else 1]:
            if not la.estimator(method).unsupported(model):
                fit = la.fit(model, data, method, seed=seed)
                errors.setdefault(method, []).append((fit.params - params) / fit.se)
    for method, found in errors.items():
        z = pd.DataFrame(found)
        assert z.notna().all(axis=None), method
        assert (z.mean().abs() < 3.5 / np.sqrt(len(z))).all(), method
        assert 0.5 < np.sqrt((z**2).mean(axis=None)) < 1.6, method


@pytest.mark.slow
@pytest.mark.parametrize(("family", "params"), [("bernoulli", [-0.3, 0.7]), ("poisson", [0.7, 0.6])])
def test_intervals_cover(family, params, tmp_path):
    scenario = la.Scenario(family, la.Model("y ~ 1", family), dict(zip(["Intercept", "ar1"], params)), 300)
    summary = la.Study(scenario, ["mcem", "spectral"], 200).run(tmp_path, workers=0, write=False).summary
    assert summary["coverage"].between(0.9, 0.99).all() and not summary["no_interval"].any()
