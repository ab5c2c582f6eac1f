"""An estimate at zero is told from evidence that the truth is near zero."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import latentarma as la


def limit_in(warning):
    return float(re.search(r"about (\d[\d.e-]*\d)", warning)[1])


def negbin_limit(y):
    """The profile limit of independent counts, whose best mean is the sample's whatever the dispersion."""

    def loglik(dispersion):
        return stats.nbinom.logpmf(y, 1 / dispersion, 1 / (1 + dispersion * y.mean())).sum()

    best = optimize.minimize_scalar(lambda value: -loglik(value), bounds=(1e-7, 1), method="bounded")
    return optimize.brentq(lambda value: loglik(value) + best.fun + 1.92, best.x, 10)


FEW = np.array([1, 2, 4, 0, 3, 2, 5, 2, 1, 3, 2, 4])


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (FEW, "on the boundary at zero: the data cannot tell"),
        (np.tile(FEW, 50), "on the boundary at zero: the data rule out.*no overdispersion fits as well"),
        (np.append(FEW, [0, 6]), "estimated near zero.*the data cannot tell.*use a profile interval"),
    ],
)
def test_the_advice_on_a_dispersion_follows_its_profile(y, words):
    (warning,) = la.fit(la.Model("y ~ 1", "negbin", (0, 0)), y, seed=1).warnings
    assert re.search(words, warning)
    assert limit_in(warning) == pytest.approx(negbin_limit(y), rel=0.08)


def panel(groups, length):
    """Every group has the same mean, so the estimate of the levels' variance is zero."""
    y = np.random.default_rng(1).normal(size=(groups, length))
    return pd.DataFrame({"g": np.arange(y.size) // length, "y": (y - y.mean(axis=1, keepdims=True)).ravel()})


@pytest.mark.parametrize(("groups", "length", "drop"), [(5, 3, False), (30, 10, True)])
def test_a_part_is_to_be_dropped_only_if_the_data_rule_it_out(groups, length, drop):
    data = panel(groups, length)
    fit = la.fit(la.Model("y ~ 1", "gaussian", process="GroupLevel() + Noise()", group="g"), data)
    warning = fit.warnings[0]
    assert ("drop it" in warning) == drop
    assert ("cannot tell" in warning) != drop

    def profile(variance):
        def loglik(noise):
            law = stats.multivariate_normal(cov=noise * np.eye(length) + variance)
            return law.logpdf(data.y.to_numpy().reshape(groups, length)).sum()

        return -optimize.minimize_scalar(lambda noise: -loglik(noise), bounds=(0.01, 5), method="bounded").fun

    expected = optimize.brentq(lambda variance: profile(variance) - profile(0) + 1.92, 0, 5, xtol=1e-4)
    assert limit_in(warning) == pytest.approx(expected, rel=0.08)


def test_a_method_with_no_likelihood_gives_no_advice_to_simplify():
    fit = la.fit(la.Model("y ~ 1", "negbin"), np.tile(FEW, 5), "spectral", seed=1)
    assert "no reason to simplify" in fit.warnings[0]


def test_a_dispersion_that_is_well_estimated_is_quiet():
    y = np.random.default_rng(1).negative_binomial(2, 0.3, 100)
    assert not la.fit(la.Model("y ~ 1", "negbin", (0, 0)), y, seed=1).warnings
