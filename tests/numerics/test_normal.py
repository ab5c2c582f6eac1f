import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from latentarma.numerics import normal
from latentarma.numerics.uniforms import uniforms

mp.mp.dps = 60
INTERVALS = [(-1, 2), (3, 3.5), (-60, -59.9), (66, 1e10), (-1e10, 0.3), (0.5, 0.50001), (9, 9.001), (-8, 8)]


def exact_mass(a, b):
    a, b = mp.mpf(a), mp.mpf(b)
    return mp.ncdf(-a) - mp.ncdf(-b) if a > 0 else mp.ncdf(b) - mp.ncdf(a)


def test_exp_and_log_match_the_library():
    for x in np.linspace(-700, 700, 501):
        assert normal.exp(x) == pytest.approx(np.exp(x), rel=2e-15, abs=0)
        assert normal.log(np.exp(x)) == pytest.approx(x, rel=1e-15, abs=1e-15)


def test_log_cdf_matches_mpmath_into_the_far_tail():
    for z in [*np.linspace(-40, 8, 97), -100.0, -1e4]:
        assert normal.log_cdf(z) == pytest.approx(float(mp.log(mp.ncdf(z))), rel=2e-14)


def test_quantile_inverts_the_exact_cdf():
    for z in -np.geomspace(1e-3, 1e4, 200):
        assert normal.quantile_of_log(float(mp.log(mp.ncdf(z)))) == pytest.approx(z, rel=1e-12, abs=1e-13)


@pytest.mark.parametrize(("a", "b"), INTERVALS)
def test_truncated_normal_matches_mpmath(a, b):
    a, b = float(a), float(b)
    mass = exact_mass(a, b)
    mean = (mp.npdf(a) - mp.npdf(b)) / mass
    variance = 1 + (a * mp.npdf(a) - b * mp.npdf(b)) / mass - mean**2
    got = normal.truncated_moments(a, b)
    assert got[0] == pytest.approx(float(mp.log(mass)), rel=1e-10)
    assert got[1] == pytest.approx(float(mean), rel=1e-10)
    assert got[2] == pytest.approx(float(variance), rel=1e-6, abs=0)
    for u in (0.01, 0.6):
        z, _ = normal.truncated_draw(a, b, u)
        assert float(exact_mass(a, z) / mass) == pytest.approx(u, abs=1e-8)
        assert normal.truncated_position(a, b, z)[0] == pytest.approx(u, abs=1e-8)


def test_counter_uniforms_are_uniform_and_uncorrelated():
    u = uniforms(7, 2000, 64)
    assert stats.kstest(u.ravel(), "uniform").pvalue > 0.001
    z = special.ndtri(u)
    assert abs(np.mean(z[1:] * z[:-1])) < 0.012
    assert abs(np.mean(z[:, 1:] * z[:, :-1])) < 0.012
