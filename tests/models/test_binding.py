import dataclasses
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import bundled, dense_covariance, family_case

import latentarma as la
from latentarma.models.binding import bind
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.polynomials import is_stationary
from latentarma.numerics.optimise import jacobian

COUNTS = [1, 0, 3, 2, 5, 1, 0, 2, 4, 1, 2, 3]
X = np.sin(np.arange(12.0))


def table(**changes):
    frame = pd.DataFrame({"y": COUNTS, "x": X, "m": 5}).astype(object)
    for name, (row, value) in changes.items():
        frame.loc[row - 1, name] = value
    return frame.infer_objects()


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        (la.Model(), table(y=(3, -1)), r"'y' must not be negative: row 3 has -1"),
        (la.Model(), table(y=(4, 2.5)), r"'y' must hold whole numbers: row 4 has 2.5"),
        (la.Model(), table(y=(4, "two")), r"'y' must hold numbers: row 4 has 'two'"),
        (la.Model("y ~ x"), table(x=(6, "0.1o")), r"'x' must hold numbers: row 6"),
        (la.Model("y ~ x"), table(x=(6, np.inf)), r"'x' must be finite: row 6"),
        (la.Model("y ~ 1", "binomial", trials="m"), table(y=(2, 6)), r"exceed the trials \(m\): row 2 has 6"),
        (la.Model("y ~ 1", "bernoulli"), table(), r"must be 0 or 1.*row 3 has 3"),
        (la.Model(), [2] * 20, r"'y' is constant"),
        (la.Model(order=(2, 2)), COUNTS[:5], r"Too few rows"),
        (la.Model("y ~ x"), table(x=(7, np.nan)), r"'x' is missing beside an observed response: row 7"),
        (la.Model("y ~ log(x)"), table(), r"'log\(x\)' is not a finite number.*row 1"),
        (la.Model("y ~ x + z"), table().assign(z=2 * X + 1), r"'z' is collinear with Intercept, x"),
        (la.Model("y ~ temprature"), table().assign(temperature=X), r"Did you mean 'temperature'"),
        (la.Model("y ~ x +* 2"), table(), r"Cannot read the formula"),
        (la.Model("y ~ ar1"), table().assign(ar1=X), r"name of one of the model's parameters"),
        (la.Model(), np.ones((5, 2)), r"2 dimensions"),
    ],
)
def test_bad_data_is_named(model, data, message):
    with pytest.raises(ValueError, match=message):
        la.fit(model, data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: la.Model(family="negbinom"), "Did you mean 'negbin'"),
        (lambda: la.fit(la.Model(), COUNTS, "spectrl"), "Did you mean 'spectral'"),
        (lambda: la.fit(la.Model(), COUNTS, "ghk", drawz=5), "Did you mean 'draws'"),
        (lambda: la.fit(la.Model(), COUNTS, "laplace"), "These can: ml, mcem, spectral, bayes"),
        (lambda: la.Model(order=(1, 1, 0)), "Only the gaussian family"),
        (lambda: la.Model(order=(500, 0)), "beyond the limit"),
        (lambda: la.Model(order=(-1, 0)), "at least 0"),
        (lambda: la.Model(family="binomial"), "needs trials"),
        (lambda: la.Model(zero="x"), "does not apply to the poisson"),
        (lambda: la.simulate(la.Model(), {"Intercept": 0, "ar1": 1.0}, 10), "not stationary with ar1 = 1"),
        (lambda: la.simulate(la.Model(), {"Intercept": 0}, 10), "No value was given for ar1"),
        (lambda: la.simulate(la.Model(), [0, 0.5], 10**9), "beyond the limit"),
        (lambda: la.fit(la.Model(), COUNTS, fixed={"ar1": 1.2}), "non-stationary"),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(la.InputError, match=message):
        call()


def test_a_model_is_immutable_and_hashable():
    model = la.Model("y ~ 1", "negbin", [1, 1])
    assert {model: 1}[la.Model("y ~ 1", "negative-binomial", (1, 1))] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.order = (2, 0)


def test_a_missing_response_keeps_its_place_and_needs_no_covariate():
    problem = bind(la.Model("y ~ center(x)"), table(y=(5, np.nan), x=(5, np.nan)))
    assert (problem.n, problem.nobs) == (12, 11)
    assert np.nanmean(problem.rows.regressors[:, 1]) == pytest.approx(0)


def test_names_match_without_case_accents_or_spaces():
    data = pd.DataFrame({"Weekly Cases": COUNTS, "Température": X})
    for formula in ("weekly_cases ~ temperature", "`Weekly Cases` ~ `Température`", "Weekly Cases ~ I(temperature)"):
        np.testing.assert_allclose(bind(la.Model(formula), data).rows.regressors[:, 1], X)


def test_a_column_name_is_never_evaluated(tmp_path):
    name = f"open({str(tmp_path / 'made')!r}, 'w')"
    assert name in la.fit(la.Model(f"y ~ `{name}`"), table().assign(**{name: X})).params
    assert not (tmp_path / "made").exists()


def test_time_helpers():
    problem = bind(la.Model("y ~ trend(10) + harmonic(12) + season(3)"), COUNTS)
    t = np.arange(1, 13)
    expected = [t**0, t / 10, np.cos(np.pi * t / 6), np.sin(np.pi * t / 6), t % 3 == 2, t % 3 == 0]
    np.testing.assert_allclose(problem.rows.regressors, np.column_stack(expected), atol=1e-12)


def test_simulation_is_stationary_from_its_first_value():
    model, starts = (la.Model("y ~ 1", "negbin", (2, 1), group="g"), pd.DataFrame({"g": np.arange(20_000).repeat(4)}))
    made = la.simulate(model, [1.0, 0.5, 1.2, -0.3, 0.4], data=starts, seed=1, latent=True)
    np.testing.assert_allclose(
        np.cov(made["latent"].to_numpy().reshape(-1, 4).T), dense_covariance([1.2, -0.3], [0.4], 4), atol=0.03
    )
    np.testing.assert_array_equal(made["y"], stats.nbinom(2, 2 / (2 + np.e)).ppf(stats.norm.cdf(made["latent"])))


def test_the_empirical_family_simulates_from_its_sample():
    made = la.simulate(la.Model("y ~ 1", "empirical"), {"ar1": 0.3}, 20_000, data=[0, 0, 0, 7], seed=1)
    assert set(made["y"]) == {0, 7}
    assert made["y"].mean() == pytest.approx(1.75, abs=0.12)


@given(
    st.sampled_from(["zinb", "ordinal", "gaussian", "negbin"]),
    st.integers(0, 4),
    st.integers(0, 3),
    st.integers(0, 999),
)
def test_every_point_is_a_valid_model_and_maps_back(family, p, q, seed):
    model, _, data = family_case(family, 80, 1)
    space = ParameterSpace(bind(model.replace(order=(p, q)), data))
    point = np.random.default_rng(seed).normal(size=space.size)
    params, slopes = space.unpack(point)
    assert space.problem.allows(params)
    assert is_stationary(-space.problem.process(params).ma)
    np.testing.assert_allclose(space.point(params), point, atol=1e-6)
    np.testing.assert_allclose(slopes, jacobian(space.params, point), atol=1e-6, rtol=1e-6)


def test_fitting_leaves_the_data_and_the_global_generator_alone():
    (model, data), before = bundled("polio"), np.random.get_state()[1].copy()
    la.fit(model, data, "mcem")
    pd.testing.assert_frame_equal(data, la.datasets.polio())
    np.testing.assert_array_equal(np.random.get_state()[1], before)


def test_fitting_loads_no_heavy_library():
    code = (
        "import sys, latentarma as la; la.fit(la.Model(), [1, 0, 2, 5, 1, 3]).summary(); la.compare; la.Study; "
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"pymc", "dask", "matplotlib", "formulaic", "arviz"} & set(loaded)


def test_every_public_name_exists():
    assert all(getattr(la, name) is not None for name in la.__all__)
