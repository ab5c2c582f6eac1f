import numpy as np
import pandas as pd
import pytest
from support import family_case, process_case, reference

import latentarma as la


@pytest.mark.parametrize("name", ["negbin_arma11", "binary_ar1", "binary_arma11"])
def test_nuts_and_gibbs_agree_with_the_reference_and_each_other(name):
    model, data, estimate, se, _ = reference(name)
    nuts, gibbs = (
        la.fit(model, data, "bayes", draws=400, tune=300, seed=1),
        la.fit(model, data, "gibbs", draws=30_000, seed=1),
    )
    assert ((nuts.params - estimate).abs() < 2 * se).all()
    np.testing.assert_allclose((nuts.params - gibbs.params) / se, 0, atol=0.4)
    np.testing.assert_allclose(nuts.se, gibbs.se, rtol=0.25)


@pytest.mark.parametrize("family", ["zibb", "ordinal", "censored", "stochastic-volatility"])
def test_the_posterior_is_near_the_likelihood(family):
    model, _, data = family_case(family, 300, 1)
    posterior, maximum = (la.fit(model, data, "bayes", draws=300, tune=250, seed=1), la.fit(model, data, seed=1))
    np.testing.assert_allclose((posterior.params - maximum.params) / maximum.se, 0, atol=0.8)
    np.testing.assert_allclose(posterior.se, maximum.se, rtol=0.4)


@pytest.mark.parametrize(("name", "family"), [("level", "poisson"), ("everything", "gaussian")])
def test_the_posterior_of_a_sum_is_near_the_likelihood(name, family):
    process, params, _ = process_case(name, family == "poisson", 1)
    model = la.Model("y ~ 1", family, process=process, group="g")
    data = la.simulate(model, {"Intercept": 1.5, **params}, data=pd.DataFrame({"g": np.arange(600) // 15}), seed=1)
    fixed = {name: value for name, value in params.items() if name == "ma1_2"}
    posterior = la.fit(model, data, "bayes", draws=300, tune=250, seed=1, fixed=fixed)
    maximum = la.fit(model, data, seed=1, fixed=fixed)
    np.testing.assert_allclose(((posterior.params - maximum.params) / posterior.se).dropna(), 0, atol=0.6)
    np.testing.assert_allclose(posterior.se, maximum.se, rtol=0.3)
