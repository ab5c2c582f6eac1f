"""Every recursion against dense algebra, on forms of any size, with any noise, and with several phases."""

import numpy as np
import pytest
from scipy import linalg, stats
from support import box_probability

from latentarma.numerics.optimise import jacobian
from latentarma.numerics.uniforms import uniforms
from latentarma.statespace import innovations as steps
from latentarma.statespace import kalman_smoother as smoother
from latentarma.statespace.block_sampler import Chains
from latentarma.statespace.form import StateSpace
from latentarma.statespace.kalman_filter import Axis, cross_products
from latentarma.statespace.linearised import Linearised
from latentarma.statespace.particle_filter import filter_loglik
from latentarma.statespace.proposal import Proposal, path_weights, plan

SHAPES = [(1, 1), (2, 1), (3, 1), (1, 2), (2, 3), (9, 2), (70, 1)]  # states and phases


def random_form(r, phases, seed=0):
    """As a function of three numbers, one for each kind of matrix."""
    rng = np.random.default_rng(seed)
    phi, roots = rng.uniform(-0.8, 0.8, (2, phases, r)) / r, rng.normal(size=(2, phases + 1, r, r)) / r

    def form(values):
        moved = roots[0] + np.append(np.full(phases, values[1]), values[2])[:, None, None] * roots[1]
        covariances = moved @ moved.swapaxes(1, 2) + 0.1 * np.eye(r)
        return StateSpace(phi[0] + values[0] * phi[1], covariances[:-1], covariances[-1])

    return form


def dense(form, position):
    blocks, (phases, r) = [], form.phi.shape
    for n in np.diff(np.append(np.flatnonzero(position == 0), len(position))):
        cov, cross, out = form.start, np.zeros((r, 0)), np.zeros((n, n))
        for t in range(n):
            cross = np.column_stack([cross, cov[:, 0]])
            out[t, : t + 1] = out[: t + 1, t] = cross[0]
            transition = np.column_stack([form.phi[t % phases], np.eye(r)[:, :-1]])
            cov, cross = transition @ cov @ transition.T + form.noise[t % phases], transition @ cross
        blocks.append(out)
    return linalg.block_diag(*blocks)


AT, POSITION = np.full(3, 0.1), np.r_[0:95, 0:1, 0:7]


@pytest.mark.parametrize(("r", "phases"), SHAPES)
def test_the_smoother(r, phases):
    make, rng = random_form(r, phases), np.random.default_rng(1)
    sites = np.array([rng.uniform(0, 1, len(POSITION)), rng.normal(size=len(POSITION))]) * (POSITION % 5 != 3)

    def exact(values):
        prior = dense(make(values), POSITION)
        spread = np.eye(len(prior)) + prior * sites[0]
        cov = np.linalg.solve(spread, prior)
        return 0.5 * (sites[1] @ cov @ sites[1] - np.linalg.slogdet(spread)[1]), cov @ sites[1], np.diag(cov)

    linearised, work = Linearised.by_differences(make, AT), smoother.workspace(len(POSITION), r)
    flat, gradient = linearised.new_gradient()
    smoother.smooth(linearised.form, POSITION, sites, work, gradient, True)
    assert smoother.log_integral(sites, work) == pytest.approx(exact(AT)[0])
    np.testing.assert_allclose(smoother.posterior(sites, work.cavity), exact(AT)[1:], atol=1e-10)
    np.testing.assert_allclose(linearised.table[1:] @ flat, jacobian(lambda v: exact(v)[0], AT), atol=1e-5)


@pytest.mark.parametrize(("r", "phases"), SHAPES)
def test_the_innovations_and_their_gradient(r, phases):
    make, x = random_form(r, phases), np.random.default_rng(1).normal(size=(len(POSITION), 3))
    linearised, weights = Linearised.by_differences(make, AT), np.array([0.2, 0.5, 1.0])
    form, z = steps.innovations_of(linearised.form, 95), np.empty(x.shape)
    steps.transform(form, POSITION, x, z, steps.new_states(form, 3), True)
    np.testing.assert_allclose(z, np.linalg.solve(np.linalg.cholesky(dense(make(AT), POSITION)), x), atol=1e-9)
    flat, gradient = linearised.new_gradient()
    steps.add_matrix_gradient(form, steps.density_gradient(form, POSITION, x, z, weights), gradient)
    expected = jacobian(lambda v: stats.multivariate_normal(cov=dense(make(v), POSITION)).logpdf(x.T) @ weights, AT)
    np.testing.assert_allclose(linearised.table[1:] @ flat, expected, rtol=1e-5)


@pytest.mark.parametrize(("r", "phases"), SHAPES)
def test_the_kalman_filter_with_gaps(r, phases):
    form, x, seen = random_form(r, phases)(AT), np.random.default_rng(1).normal(size=(103, 1)), POSITION % 40 != 3
    squares, log_determinant, count = cross_products(form, Axis(POSITION, seen, 0), x)
    expected = stats.multivariate_normal(cov=dense(form, POSITION)[np.ix_(seen, seen)]).logpdf(x[seen, 0])
    assert -0.5 * (squares[0, 0] + log_determinant + count * np.log(2 * np.pi)) == pytest.approx(expected)


@pytest.mark.parametrize(("r", "phases"), [(2, 3), (70, 1)])
def test_the_samplers(r, phases):
    form, position = random_form(r, phases)(AT), np.arange(5)
    ends = np.array([[0, -1, -9, 0.2, -9], [9, 0.3, 0, 9, 0.1]], dtype=float)
    sites, innovations = np.array([np.full(5, 0.8), 0.3 * np.sign(ends.sum(axis=0))]), steps.innovations_of(form, 5)
    constant = smoother.log_integral(sites, smoother.smoothed_workspace(form, position, sites))
    proposal = Proposal(innovations, position, ends, 0.0, sites, plan(innovations, position, sites), True, constant)
    expected = box_probability(*ends, dense(form, position))
    assert np.exp(filter_loglik(proposal, 8192, 1).value) == pytest.approx(expected, rel=0.005)
    assert np.exp(path_weights(proposal, uniforms(1, 5, 50_000))).mean() == pytest.approx(expected, rel=0.01)
    chains, rng = Chains(proposal, np.random.default_rng(1)), np.random.default_rng(2)
    chains.length = 2
    free = rng.multivariate_normal(np.zeros(5), dense(form, position), 1_000_000)
    draws = np.hstack([chains.advance().copy() for _ in range(400)])
    np.testing.assert_allclose(
        draws.mean(axis=1), free[((free > ends[0]) & (free < ends[1])).all(1)].mean(0), atol=0.02
    )


@pytest.mark.parametrize("r", [1, 2, 5])
def test_any_matrices_have_a_companion_form(r):
    rng = np.random.default_rng(r)
    transition, root, observation = rng.normal(size=(r, r)), rng.normal(size=(r, r)), rng.normal(size=r)
    transition *= 0.9 / np.abs(np.linalg.eigvals(transition)).max()
    start = linalg.solve_discrete_lyapunov(transition, root @ root.T)
    expected = [observation @ np.linalg.matrix_power(transition, lag) @ start @ observation for lag in range(12)]
    form = StateSpace.from_matrices(transition, root @ root.T, observation)
    np.testing.assert_allclose(dense(form, np.arange(12)), linalg.toeplitz(expected), atol=1e-9)
