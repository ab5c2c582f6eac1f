import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.stattools import acf

import latentarma as la
from latentarma.statespace.assumed_density import assumed_density_filter
from latentarma.statespace.evidence import EXACT

BINARY = la.Model("y ~ 1", "bernoulli")


def p_values(model, source, params, count, **data):
    fits = (la.fit(model, la.simulate(source, params, seed=seed, **data), "ep") for seed in range(count))
    return np.array([fit.portmanteau().p_value for fit in fits])


def test_the_filter_is_exact_for_a_gaussian_series():
    y = la.simulate(model := la.Model("y ~ 0", "gaussian", (2, 2)), params := [0.5, 0.2, 0.4, -0.3, 2], 60, seed=1)["y"]
    y[[7, 8, 30]] = np.nan
    problem = la.fit(model, y, fixed=dict(zip(["ar1", "ar2", "ma1", "ma2", "sigma2"], params))).problem
    matrices, seen = problem.process(np.array(params)).form, np.array([[y], [y]])
    total, innovations = assumed_density_filter(matrices, problem.position, problem.observed, seen, EXACT, 0.0)
    theirs = ARIMA(y, order=(2, 0, 2), trend="n").filter(params)
    assert total[0] - 57 * np.log(2 * np.pi) / 2 == pytest.approx(theirs.llf)
    np.testing.assert_allclose(innovations, np.nan_to_num(theirs.standardized_forecasts_error), atol=1e-8)


def test_for_white_noise_it_is_the_weighted_ljung_box_test():
    y, n = np.random.default_rng(1).normal(size=2000), 2000
    y[1:] += 0.07 * y[:-1]
    weights = np.arange(10, 0, -1) / 10
    expected = n * n * np.sum(weights * acf(y, nlags=10)[1:] ** 2 / (n - np.arange(1, 11)))
    test = la.fit(la.Model("y ~ 1", "gaussian", (0, 0)), y).portmanteau(10)
    assert test.statistic == pytest.approx(expected, rel=0.1)
    null = np.random.default_rng(2).chisquare(1, (100_000, 10)) @ weights
    assert test.p_value == pytest.approx(np.mean(null > expected), abs=0.03)


def test_the_verdict_does_not_depend_on_the_seed():
    data = la.simulate(BINARY, [0, 0.8], 300, seed=1)
    assert np.ptp([la.fit(BINARY, data, seed=seed).portmanteau().p_value for seed in range(4)]) < 0.06


def test_short_groups_keep_the_size():
    model, groups = la.Model(group="g"), pd.DataFrame({"g": np.arange(100).repeat(5)})
    assert stats.kstest(p_values(model, model, [1, 0.6], 60, data=groups), "uniform").pvalue > 0.01


def test_a_missing_ma_term_is_found_in_binary_series():
    assert np.mean(p_values(BINARY, BINARY.replace(order=(1, 1)), [0, 0.9, -0.5], 30, n=500) <= 0.05) >= 0.7


def test_volatility_is_tested_by_its_squares():
    model = la.Model("y ~ 1", "stochastic-volatility")
    data = la.simulate(model, [0, 0.9, 0.05], 500, seed=1)
    ignored, modelled = (
        la.fit(each, data, "laplace").portmanteau().p_value for each in (model.replace(order=(0, 0)), model)
    )
    assert ignored < 0.005 and modelled > 0.02
