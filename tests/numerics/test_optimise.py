import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize

from latentarma.numerics.optimise import maximise


@given(st.integers(1, 6), st.integers(0, 999))
@example(1, 335)  # a step ends a rounding error short of the edge
def test_a_quadratic_in_a_box_matches_bounded_least_squares(size, seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(12, size)), 4 * rng.normal(size=12)

    def objective(point):
        miss = target - design @ point
        return -0.5 * miss @ miss, design.T @ miss

    summit = maximise(objective, np.zeros(size), (-np.ones(size), np.ones(size)), np.eye(size))
    assert summit.converged
    np.testing.assert_allclose(summit.point, optimize.lsq_linear(design, target, (-1, 1), "bvls").x, atol=1e-3)


def test_an_infinite_value_only_shortens_the_step():
    def objective(point):
        return (np.log(point[0]) - 50 * point[0], 1 / point - 50) if point[0] > 0 else (-np.inf, 0 * point)

    summit = maximise(objective, np.array([0.5]), (np.array([-np.inf]), np.array([np.inf])), np.eye(1))
    np.testing.assert_allclose(summit.point, 0.02, rtol=1e-3)
