"""Large counts and many trials are right, and cost no more evaluations than small ones."""

import numpy as np
import pytest
from scipy import special, stats

import latentarma as la
from latentarma.models.families.links import MeanFamily


def family_of(name):
    return la.Model(family=name, **({"trials": 1, "link": "logit"} if "binomial" in name else {})).observation


def counted_evaluations(monkeypatch):
    sizes = []
    intervals = MeanFamily.intervals
    monkeypatch.setattr(
        MeanFamily, "intervals", lambda self, y, *rest: sizes.append(len(y)) or intervals(self, y, *rest)
    )
    return sizes


def assert_slopes(family, y, trials, predictors):
    slopes = family.intervals(y, trials, predictors)[1]
    for k, move in enumerate(1e-4 * np.eye(predictors.shape[1])):
        change = family.intervals(y, trials, predictors + move)[0] - family.intervals(y, trials, predictors - move)[0]
        np.testing.assert_allclose(slopes[..., k], change / 2e-4, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("share", [1e-3, 0.5, 0.97])
@pytest.mark.parametrize("dispersion", [1e-4, 0.05, 1.0, 50.0])
def test_the_beta_binomial_with_many_trials_is_the_sum_of_its_terms(share, dispersion):
    n = 20_000
    terms = stats.betabinom.logpmf(np.arange(n + 1), n, share / dispersion, (1 - share) / dispersion)
    y = np.array([0, 1, 19, n * share, n * share + 40, 7000, n - 30, n - 1]).round()
    below = np.logaddexp.accumulate(terms)[y.astype(int)]
    above = np.logaddexp.accumulate(terms[::-1])[::-1][y.astype(int) + 1]
    expected = np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))
    law = (np.full(len(y), float(n)), np.tile([special.logit(share), np.log(dispersion)], (len(y), 1)))
    np.testing.assert_allclose(family_of("betabinomial").cut(y, *law), expected, atol=1e-7)
    assert_slopes(family_of("betabinomial"), y, *law)


LAWS = {
    "poisson": (1, [np.log(1e6)], stats.poisson(1e6)),
    "binomial": (4e6, [special.logit(0.25)], stats.binom(4e6, 0.25)),
    "negbin": (1, [np.log(1e7), np.log(0.5)], stats.nbinom(2, 2 / (2 + 1e7))),
}


@pytest.mark.parametrize("name", LAWS)
def test_large_counts_have_scipys_probabilities_and_quantiles(name):
    trials, predictors, law = LAWS[name]
    family = family_of(name)
    x = np.random.default_rng(1).normal(size=500)
    y = law.ppf(special.ndtr(x))
    rows = (np.full(len(x), float(trials)), np.tile(predictors, (len(x), 1)))
    np.testing.assert_allclose(special.ndtr(family.cut(y, *rows)), law.cdf(y), atol=1e-8)
    np.testing.assert_allclose(family.quantile(x, *rows), y, rtol=2e-7)  # which is exact below 5 million
    np.testing.assert_allclose(
        family.respond_to_paths(x[None], rows[0][:1], rows[1][:1], None)[0], y, rtol=1e-6, atol=1
    )


@pytest.mark.parametrize(
    ("name", "own"), [("poisson", []), ("negbin", [1]), ("zinb", [-2, -1]), ("cmp", [1]), ("betabinomial", [1])]
)
@pytest.mark.parametrize("size", [3, 500, 1e5])
def test_many_paths_get_their_own_quantiles_from_few_evaluations(monkeypatch, name, own, size):
    family = family_of(name)
    trials = np.full(2, size if family.needs_trials else 1.0)
    predictors = np.array([[shift + (0 if family.needs_trials else np.log(size)), *own] for shift in (0, 0.3)])
    x = np.random.default_rng(1).normal(size=(2, 5000))
    sizes = counted_evaluations(monkeypatch)
    y = family.respond_to_paths(x, trials, predictors, None)
    assert sum(sizes) < x.size / 2
    rows = (trials.repeat(200), predictors.repeat(200, axis=0))
    lower, upper = family.intervals(y[:, :200].ravel(), *rows)[0]
    assert ((lower < x[:, :200].ravel()) & (x[:, :200].ravel() <= upper)).all()


@pytest.mark.parametrize(("name", "own"), [("poisson", []), ("negbin", [-3]), ("binomial", [])])
@pytest.mark.parametrize("size", [150, 1e6])
def test_a_quantile_takes_few_evaluations_whatever_its_size(monkeypatch, name, own, size):
    family = family_of(name)
    x = np.random.default_rng(1).normal(size=500)
    predictors = np.tile([0.3 if family.needs_trials else np.log(size), *own], (len(x), 1))
    sizes = counted_evaluations(monkeypatch)
    family.quantile(x, np.full(len(x), size if family.needs_trials else 1.0), predictors)
    assert sum(sizes) < 3 * len(x)


@pytest.mark.parametrize(
    "call",
    [
        lambda: la.simulate(la.Model(), [0, 0.5], n=10**10),
        lambda: la.simulate(la.Model(), [50, 0.5], n=10),
        lambda: la.Model(family="binomial", trials=10**20),
        lambda: la.fit(la.Model(family="binomial", trials="n"), {"y": [1, 2], "n": [1e20, 5]}),
    ],
)
def test_an_absurd_size_has_a_stated_limit(call):
    with pytest.raises(la.InputError, match="limit of"):
        call()
