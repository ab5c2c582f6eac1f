import numpy as np
import pytest
from scipy import stats
from support import REFERENCE_SERIES, bundled, dense_covariance, ends_of, reference, warnings_but_shortness

import latentarma as la
from latentarma.likelihood.proposals import proposal_at
from latentarma.mcem.paper import Sample
from latentarma.models.binding import bind
from latentarma.models.parameter_space import ParameterSpace
from latentarma.numerics.optimise import jacobian
from latentarma.statespace.block_sampler import Chains


@pytest.mark.parametrize("name", REFERENCE_SERIES)
def test_reference_fits(name):
    model, data, _, se, loglik = reference(name)
    fit = la.fit(model, data, "mcem", seed=1)
    assert fit.converged and not warnings_but_shortness(fit)
    assert fit.loglik > loglik - 0.3
    np.testing.assert_allclose(fit.se, se, rtol=0.25)


@pytest.mark.parametrize("length", [1, 3, 64])
def test_the_chains_draw_from_the_truncated_normal(length):
    y, rng = np.array([1, 1, 0, np.nan, 0, 1, 1]), np.random.default_rng(1)
    low, high = ends_of(stats.bernoulli(0.5), y)
    free = rng.multivariate_normal(np.zeros(7), dense_covariance([0.7], [0.6], 7), 1_500_000)
    exact = free[((free > low) & (free < high)).all(axis=1)]
    chains = Chains(proposal_at(bind(la.Model("y ~ 1", "bernoulli", (1, 1)), y), np.array([0, 0.7, 0.6])), rng)
    chains.length = length
    draws = np.hstack([chains.advance().copy() for _ in range(1500)][100:]).T
    np.testing.assert_allclose(draws.mean(axis=0), exact.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(np.cov(draws.T), np.cov(exact.T), atol=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"start": "zero"},
        {"start": "zero", "accelerate": False},
        {"start": {"ar1": -0.5}},
        {"starts": 3},
        {"marginal": "two-stage"},
    ],
)
def test_it_is_consistent_from_any_start(options):
    fit = la.fit(*bundled("binary_ar1"), "mcem", seed=1, **options)
    assert fit.converged
    assert fit.params["ar1"] == pytest.approx(0.9, abs=0.004)
    np.testing.assert_allclose(fit.se, [0.141, 0.019], rtol=0.15)


def test_the_changes_in_log_likelihood_add_up():
    model, data = bundled("negbin_arma11")
    fit = la.fit(model, data, "mcem", start="zero", seed=1)
    trace = fit.diagnostics["trace"]
    first = la.loglik(model, data, trace.iloc[0][fit.params.index], seed=1).value
    assert trace["loglik_change"].sum() == pytest.approx(fit.loglik - first, abs=0.1)


def test_the_papers_e_steps_are_biased_on_binary_series_and_say_so():
    plain = la.fit(*bundled("binary_ar1"), "mcem-paper", seed=1)
    assert plain.params["ar1"] == pytest.approx(0.71, abs=0.01)
    weighted = la.fit(*bundled("binary_ar1"), "mcem", e_step="weighted", iterations=8, seed=1)
    for fit in (plain, weighted):
        assert any("weights are degenerate" in warning for warning in fit.warnings)


@pytest.mark.parametrize("family", ["negbin", "empirical"])
@pytest.mark.parametrize("e_step", ["ghk", "weighted"])
def test_the_papers_e_steps_suit_fine_counts(family, e_step):
    model, data = bundled("negbin_arma11")
    fit = la.fit(model.replace(family=family), data, la.PaperMCEM(e_step=e_step), seed=1)
    assert not fit.warnings
    np.testing.assert_allclose(fit.params[-2:], [0.765, -0.562], atol=0.02)
    np.testing.assert_allclose(fit.se[-2:], [0.0639, 0.0833], rtol=0.15)


def test_a_schedule_is_followed_and_too_few_iterations_are_reported():
    fit = la.fit(*bundled("polio"), la.PaperMCEM(schedule=[(3, 10), (2, 50)], iterations=1), seed=1)
    assert list(fit.diagnostics["trace"]["draws"]) == [10, 10, 10, 50, 50]
    assert not fit.converged and "did not converge" in fit.warnings[0]


def test_the_m_step_gradient():
    problem = bind(*bundled("polio"))
    space = ParameterSpace(problem.holding(dict.fromkeys(problem.names[:7], 0.1)))
    point = np.array([0.3, -0.2, 0.5])
    q = Sample(space, space.params(point), 300, True, np.random.default_rng(1)).q
    np.testing.assert_allclose(q(point)[1], jacobian(lambda at: q(at)[0], point), rtol=1e-6)


def test_it_starts_from_no_dependence_and_climbs():
    model, data = bundled("binary_ar1")
    path = la.fit(model, data, "mcem", seed=1).diagnostics["trace"]["ar1"]
    from_ep = la.fit(model, data, "mcem", start="ep", seed=1).diagnostics["trace"]["ar1"]
    assert path.iloc[0] == 0 and path.iloc[-1] == pytest.approx(0.9, abs=0.01)
    assert from_ep.iloc[0] == pytest.approx(0.9, abs=0.01)
