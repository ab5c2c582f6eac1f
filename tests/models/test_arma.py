import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.stattools import innovations_algo

import latentarma as la
from latentarma.models import polynomials
from latentarma.models.dependence import Dependence
from latentarma.models.latent_series import LatentSeries
from latentarma.numerics.optimise import jacobian

partials = st.lists(st.floats(-0.9, 0.9).map(lambda v: round(v, 3)), max_size=3).map(np.array)
quick = settings(max_examples=40, deadline=None, derandomize=True)


@quick
@given(partials)
def test_partial_autocorrelations_round_trip(partial):
    ar, slopes = polynomials.from_partial(partial)
    assert np.all(np.abs(np.roots([1, *-ar])) < 1)
    np.testing.assert_allclose(polynomials.to_partial(ar), partial, atol=1e-10)
    np.testing.assert_allclose(slopes, jacobian(lambda v: polynomials.from_partial(v)[0], partial), atol=1e-8)
    found, partial_found, _ = polynomials.durbin_levinson(polynomials.autocovariance(ar, [], len(ar)))
    np.testing.assert_allclose(np.r_[found, partial_found], np.r_[ar, partial], atol=1e-8)


@quick
@given(partials, partials)
def test_innovations_form_is_the_cholesky_factor(ar_partial, ma_partial):
    ar, ma, n = polynomials.from_partial(ar_partial)[0], -polynomials.from_partial(ma_partial)[0], 25
    expected = arma_acovf(np.r_[1, -ar], np.r_[1, ma], n, sigma2=0.7)
    np.testing.assert_allclose(polynomials.autocovariance(ar, ma, n - 1, 0.7), expected, atol=1e-8 * expected[0])
    process = LatentSeries(Dependence(la.ARMA(len(ar), len(ma)), False), np.r_[ar, ma, 0.7], np.arange(n))
    factor = process.colour(np.eye(n))
    np.testing.assert_allclose(factor @ factor.T, toeplitz(expected), atol=1e-8 * expected[0])
    np.testing.assert_allclose(process.whiten(factor), np.eye(n), atol=1e-7)


def test_innovations_algorithm_matches_statsmodels():
    covariance = polynomials.autocovariance([0.5], [0.4, -0.2], 8)
    weights, variances = innovations_algo(covariance)
    ours = polynomials.innovations_algorithm(covariance)
    np.testing.assert_allclose(ours[0], weights[-1])
    np.testing.assert_allclose(ours[1], variances)


@pytest.mark.parametrize("ar", [[1.0], [0.5, 0.6], [-1.2], [0.2, 0.1, 1.0]])
def test_non_stationary_coefficients_are_recognised(ar):
    assert not polynomials.is_stationary(ar)
