"""What a user's own estimator or family gets, and what every method's diagnostics hold."""

import typing

import numpy as np
import pytest
from scipy import stats
from support import bundled, family_case

import latentarma as la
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
