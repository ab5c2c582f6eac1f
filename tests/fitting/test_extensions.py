"""What a user's own estimator or family gets, and what every method's diagnostics hold."""

import typing
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats
from support import bundled, family_case

import latentarma as la
from latentarma.inference.family_nesting import family_nesting
from latentarma.models.binding import bind
from latentarma.models.diagnostics import Diagnostics


class Borrowed(la.Estimator):
    """Finds the maximum, or a point beside it, and gives no covariance."""

    name = "borrowed"

    def __init__(self, miss=0.0):
        self.miss = miss

    def estimate(self, problem, rng):
        return la.Estimate(la.MaximumLikelihood().estimate(problem, rng).params + self.miss * problem.free)


class Geometric(la.DistributionFamily):
    name = "geometric"

    def distribution(self, trials, predictors):
        return stats.geom(1 / (1 + np.exp(predictors[:, 0])), loc=-1)


class Plain(la.Family):
    """Written against the first release, which asked for these four methods."""

    name, kind, links, discrete = "plain", "gaussian", ("identity",), False

    def start(self, y, trials):
        return y, []

    def respond(self, x, trials, predictors, rng):
        return predictors[:, 0] + x

    def cdf_given(self, y, trials, predictors, mean, sd):
        return stats.norm.cdf((y - predictors[:, 0])[:, None], mean, sd)

    def mean(self, trials, predictors, variance):
        return predictors[:, 0]


def test_a_family_built_on_the_base_class_works():
    data = la.simulate(la.Model(family=Plain()), [1, 0.5, 2], 100, seed=1)
    ours, built_in = (la.backtest(la.Model(family=each), data).table() for each in (Plain(), "gaussian"))
    np.testing.assert_allclose(ours, built_in, rtol=1e-4)


def inferences(model, data, method, fixed=None):
    fit, small = (la.fit(each, data, method, seed=1, fixed=fixed) for each in (model, model.replace(order=(0, 0))))
    limits = fit.conf_int(kind="profile", parameters="ar1")
    return [*limits.iloc[0], fit.sandwich_se["ar1"], la.lr_test(small, fit).statistic]


def test_a_users_estimator_and_family_get_profiles_the_sandwich_and_tests():
    model = la.Model("y ~ 1", "negbin")
    data = la.simulate(model, [1, 1, 0.5], 200, seed=1)
    expected = inferences(model, data, "ml", {"dispersion": 1})
    np.testing.assert_allclose(inferences(model, data, Borrowed(), {"dispersion": 1}), expected, rtol=0.02)
    np.testing.assert_allclose(inferences(model.replace(family=Geometric()), data, "ml"), expected, rtol=0.02)


def test_an_estimator_that_misses_the_maximum_is_refused():
    with pytest.raises(la.UnsupportedError, match="below the maximum"):
        la.fit(*bundled("binary_ar1"), Borrowed(-0.1), seed=1).conf_int(kind="profile")


@pytest.mark.parametrize("method", [name for name in la.methods().index if name not in ("bayes", "oracle")])
def test_each_diagnostic_has_its_declared_type(method):
    family = next(name for name in ("poisson", "poisson-lognormal", "gaussian") if la.methods().at[method, name])
    model, _, data = family_case(family, 150, 1)
    model, declared = (
        model.replace(order=(0, 1)) if method == "innovations" else model,
        typing.get_type_hints(Diagnostics),
    )
    fit = la.fit(model, data, method, seed=1, **({"draws": 200} if method == "gibbs" else {}))
    for key, value in fit.diagnostics.items():
        kind = declared[key]
        assert isinstance(
            value,
            np.ndarray if "array" in str(kind).lower() and "dict" not in str(kind) else typing.get_origin(kind) or kind,
        ), key
    if method == "gibbs":
        least = fit.diagnostics["effective_size"]
        assert (
            least == min(least.values()) <= least["ar1"]
            and dict(least) == fit.diagnostics["effective_size_by_parameter"]
        )


class LogitNormal(Plain):
    name, kind, links, discrete = "logit-normal", "driven", ("logit",), True

    def respond(self, x, trials, predictors, rng):
        return rng.binomial(1, special.expit(predictors[:, 0] + x)).astype(float)


class Exponentiated(Plain):
    def respond(self, x, trials, predictors, rng):
        return np.exp(predictors[:, 0] + x)


class NoIntervals(LogitNormal):
    kind = "digitised"


@pytest.mark.parametrize(
    ("family", "cause"),
    [(LogitNormal(), "only density"), (Exponentiated(), "regression plus x"), (NoIntervals(), "subclass of Digitised")],
)
def test_a_family_whose_likelihood_the_kernels_cannot_take_is_refused(family, cause):
    model = la.Model(family=family)
    truth = [0, 0.5, 1][: 3 - family.unit_variance]
    data = la.simulate(model, truth, 50, seed=1)
    for call in (lambda: la.fit(model, data), lambda: la.loglik(model, data, truth)):
        with pytest.raises(la.UnsupportedError, match=cause):
            call()


@dataclass(frozen=True)
class Started(la.Process):
    """A random walk if `memory` is 1, and otherwise an AR(1) that does not start from its stationary law."""

    memory: float = 1.0
    parameters = (la.Parameter("step", "positive"),)

    def state_space(self, values):
        return la.StateSpace.from_matrices(self.memory, noise=values[0], start=1.0)


@pytest.mark.parametrize("process", [Started(), Started(0.5) + la.Noise()])
@pytest.mark.parametrize("family", ["poisson", "poisson-lognormal"])
def test_a_process_that_is_not_stationary_is_refused(family, process):
    with pytest.raises(la.InputError, match="is not stationary"):
        la.fit(la.Model("cases ~ 1", family, process=process), la.datasets.polio())


def test_a_gaussian_random_walk_has_the_right_likelihood_and_a_warning():
    y = np.random.default_rng(1).normal(size=30).cumsum()
    model = la.Model("y ~ 1", "gaussian", process=Started() + la.Noise())
    t = np.arange(30)
    cov = 2 * (1 + 0.3 * np.minimum.outer(t, t)) + 0.7 * np.eye(30)
    assert la.loglik(model, y, [0, 0.3, 2, 0.7]).value == pytest.approx(stats.multivariate_normal(cov=cov).logpdf(y))
    assert "is not stationary" in bind(model, y).notes[0]


class OwnNegbin(la.DistributionFamily):
    """By its size, so that the Poisson is at the upper edge."""

    name = "own-negbin"
    parameters = (la.Parameter("size", "positive"),)

    def distribution(self, trials, predictors):
        mean, size = np.exp(predictors.T)
        return stats.nbinom(size, size / (size + mean))


class OwnPoisson(la.DistributionFamily):
    name = "geometric"

    def distribution(self, trials, predictors):
        return stats.poisson(np.exp(predictors[:, 0]))


@pytest.mark.parametrize(
    ("small", "large", "holds", "on_boundary"),
    [
        ("poisson", Geometric(), False, False),
        (OwnPoisson(), Geometric(), False, False),
        (Geometric(), "zip", False, False),
        (Geometric(), Geometric(), True, False),
        (OwnPoisson(), "poisson", True, False),
        (Geometric(), "negbin", True, False),
        (Geometric(), OwnNegbin(), True, False),
        (Geometric(), "zinb", True, True),
        ("poisson", OwnNegbin(), True, True),
        (OwnPoisson(), "negbin", True, True),
        (Plain(), "gaussian", True, False),
    ],
)
def test_a_users_family_is_nested_only_if_its_distribution_is(small, large, holds, on_boundary):
    first, second = (bind(la.Model("cases ~ 1", family), la.datasets.polio()) for family in (small, large))
    assert family_nesting(first, second) == (holds, on_boundary)


def test_the_likelihood_ratio_test_asks_whether_a_users_family_is_nested():
    def fitted(terms, family):
        return la.fit(la.Model(f"cases ~ {terms}", family, (0, 0)), la.datasets.polio(), seed=1)

    with pytest.raises(la.InputError, match="not nested"):
        la.lr_test(fitted("1", "poisson"), fitted("trend", Geometric()))
    test = la.lr_test(fitted("1", Geometric()), fitted("1", "negbin"))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))
