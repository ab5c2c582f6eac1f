import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from latentarma.models.families import FAMILIES, Censored, Ordinal
from latentarma.numerics.optimise import jacobian


def law(name, link, eta, log_dispersion, trials):
    p, dispersion = (special.expit if link == "logit" else special.ndtr)(eta), np.exp(log_dispersion)
    return {
        "poisson": lambda: stats.poisson(np.exp(eta)),
        "negbin": lambda: stats.nbinom(1 / dispersion, 1 / (1 + dispersion * np.exp(eta))),
        "binomial": lambda: stats.binom(trials, p),
        "betabinomial": lambda: stats.betabinom(trials, p / dispersion, (1 - p) / dispersion),
    }[{"zip": "poisson", "zinb": "negbin", "zib": "binomial", "zibb": "betabinomial"}.get(name, name)]()


def assert_slopes(family, y, trials, row):
    def intervals(row):
        return family.intervals(y, trials, np.tile(row, (len(y), 1)))

    expected = jacobian(lambda row: intervals(row)[0], row, 1e-5)
    np.testing.assert_allclose(intervals(row)[1], expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", ["poisson", "negbin", "binomial", "betabinomial", "zip", "zinb", "zib", "zibb"])
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.floats(0, 1), st.floats(-6, 2), st.floats(-3, 1), st.integers(1, 60), st.booleans())
def test_intervals_match_scipy(name, level, log_dispersion, logit_zero, size, logit):
    kind = FAMILIES[name]
    family = kind("logit" if logit and kind.needs_trials else kind.links[0])
    eta = 4 * level - 2 if family.needs_trials else 11 * level - 3
    own = [{"dispersion": log_dispersion, "zero": logit_zero}[each.name] for each in family.parameters]
    row, zero = np.array([eta, *own]), special.expit(logit_zero) * family.inflated
    reference = law(name, family.link, eta, log_dispersion, size)
    y = np.unique(reference.ppf([1e-6, 0.01, 0.3, 0.5, 0.7, 0.99, 1 - 1e-6]))
    trials, predictors = np.full(len(y), size if family.needs_trials else 1.0), np.tile(row, (len(y), 1))
    lower, upper = family.intervals(y, trials, predictors)[0]
    np.testing.assert_allclose(special.ndtr(-upper), (1 - zero) * reference.sf(y), rtol=1e-6, atol=1e-11)
    below = (zero + (1 - zero) * reference.cdf(y - 1)) * (y > 0)
    np.testing.assert_allclose(special.ndtr(lower), below, rtol=1e-7)
    assert family.mean(trials, predictors, 1.0)[0] == pytest.approx((1 - zero) * reference.mean())
    inside = (np.maximum(lower, upper - 1) + np.minimum(upper, lower + 1)) / 2
    inside = np.where(np.abs(inside) > 1e3, np.where(y == 0, upper - 1, lower + 1), inside)
    np.testing.assert_array_equal(family.quantile(inside, trials, predictors), y)
    assert_slopes(family, y, trials, row)


@pytest.mark.parametrize(("y", "mean", "size"), [(5000, 2, 1.5), (0, 5000, 300), (3, 1e5, 40), (4, 3, 1e7)])
def test_negative_binomial_far_tails_match_mpmath(y, mean, size):
    mp.mp.dps = 2000
    p = mp.mpf(size) / (size + mp.mpf(mean))
    term = total = p**size
    for k in range(y):
        term *= (size + k) * (1 - p) / (k + 1)
        total += term
    upper = FAMILIES["negbin"]("log").cut(np.array([y]), np.ones(1), np.log([[mean, 1 / size]]))[0]
    expected = float(mp.log(min(total, 1 - total)))
    mp.mp.dps = 60
    assert special.log_ndtr(-abs(upper)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("link", "cdf"), [("probit", special.ndtr), ("logit", special.expit)])
def test_ordinal_is_a_cumulative_link_model(link, cdf):
    family, row, y = Ordinal(link, (1, 2, 3, 4)), np.array([0.3, -1, 0.2, 1.5]), np.arange(4.0)
    upper = family.intervals(y, np.ones(4), np.tile(row, (4, 1)))[0][1]
    np.testing.assert_allclose(special.ndtr(upper), [*cdf(row[1:] - 0.3), 1])
    assert_slopes(family, y, np.ones(4), row)


def test_censored_intervals_give_the_tobit_likelihood():
    family, y, row = Censored("identity"), np.array([0.0, 0.4, 3.0]), np.array([0.5, np.log(2)])
    lower, upper = special.ndtr(family.intervals(y, np.ones(3), np.tile(row, (3, 1)))[0])
    expected = [stats.norm.logcdf(0, 0.5, 2), *stats.norm.logpdf(y[1:], 0.5, 2)]
    np.testing.assert_allclose(np.log(upper - lower) + family.log_constant(y), expected, atol=1e-9)
    assert_slopes(family, y, np.ones(3), row)


@pytest.mark.parametrize("family", ["binomial", "zib"])
@pytest.mark.parametrize("y", [0, 2, 5])
def test_slopes_stay_finite_where_a_probability_underflows(family, y):
    eta = np.linspace(-45, 45, 18001)
    predictors = np.column_stack([eta, np.full_like(eta, -1.0)][: 1 + (family == "zib")])
    ends, slopes = FAMILIES[family](link="probit").intervals(y + 0 * eta, 5 + 0 * eta, predictors)
    assert np.isfinite(ends).all() and np.isfinite(slopes).all()
