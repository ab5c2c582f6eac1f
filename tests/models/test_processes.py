import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special, stats
from support import PROCESS_CASES, box_probability, ends_of, process_case

import latentarma as la
from latentarma.likelihood.ghk import simulated_loglik
from latentarma.likelihood.proposals import smooth_loglik
from latentarma.models.binding import bind
from latentarma.models.parameter_space import ParameterSpace
from latentarma.numerics.optimise import jacobian

PANEL = pd.DataFrame({"g": [1] * 7 + [2] * 4, "y": [3, 1, np.nan, 4, 2, 0, 3, 5, 2, 4, 4]})
SEEN = PANEL["y"].notna().to_numpy()


def covariance(name, unit_variance):
    whole = sum(process_case(name, unit_variance, 7)[2].values())
    return linalg.block_diag(whole, whole[:4, :4])


def panel_model(name, family):
    process, params, _ = process_case(name, family == "poisson", 7)
    return la.Model("y ~ 1", family, process=process, group="g"), {"Intercept": 1.0, **params}


@pytest.mark.parametrize("name", PROCESS_CASES)
def test_the_gaussian_likelihood_matches_dense_algebra(name):
    model, params = panel_model(name, "gaussian")
    law = stats.multivariate_normal(np.ones(10), covariance(name, False)[np.ix_(SEEN, SEEN)])
    assert la.loglik(model, PANEL, params).value == pytest.approx(law.logpdf(PANEL["y"][SEEN]), abs=1e-9)


@pytest.mark.parametrize("name", PROCESS_CASES)
def test_the_digitised_likelihood_matches_dense_algebra(name):
    (model, params), (low, high) = panel_model(name, "poisson"), ends_of(stats.poisson(np.e), PANEL["y"])
    groups = [np.flatnonzero(SEEN & (PANEL["g"] == g)) for g in (1, 2)]
    exact = sum(np.log(box_probability(low[k], high[k], covariance(name, True)[np.ix_(k, k)])) for k in groups)
    for method, draws in (("filter", 4096), ("ghk", 50_000), ("ep", 4)):
        assert la.loglik(model, PANEL, params, method, draws, seed=1).value == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("name", PROCESS_CASES)
def test_the_parameter_driven_likelihood_matches_plain_simulation(name):
    model, params = panel_model(name, "poisson-lognormal")
    x = np.random.default_rng(1).multivariate_normal(np.ones(11), covariance(name, False), 1_000_000)
    logs = np.where(SEEN, stats.poisson.logpmf(PANEL["y"].fillna(0).to_numpy(), np.exp(x)), 0)
    exact = sum(np.log(np.exp(part.sum(axis=1)).mean()) for part in (logs[:, :7], logs[:, 7:]))
    assert la.loglik(model, PANEL, params, draws=8192, seed=1).value == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize("family", ["poisson", "poisson-lognormal", "gaussian"])
@pytest.mark.parametrize("name", PROCESS_CASES)
def test_gradients_match_differences(name, family):
    model, params = panel_model(name, family)
    problem = bind(model, PANEL)
    space = ParameterSpace(problem)
    point, functions = space.point(problem.vector(params)), [smooth_loglik(problem)]
    np.testing.assert_allclose(space.params(point), problem.vector(params))
    if family == "poisson":
        functions.append(lambda at: simulated_loglik(problem, at, 200, 1))
    for objective in map(space.objective, functions):
        expected = jacobian(lambda at, objective=objective: objective(at)[0], point)
        np.testing.assert_allclose(objective(point)[1], expected, atol=1e-4)


def level_by_quadrature(log_density, groups, sd):
    nodes, weights = special.roots_hermitenorm(120)
    totals = pd.DataFrame(log_density(sd * nodes)).groupby(np.asarray(groups)).sum().to_numpy()
    return special.logsumexp(totals, axis=1, b=weights / weights.sum()).sum()


def test_a_probit_panel_matches_quadrature():
    from scipy.optimize import minimize

    model = la.Model("y ~ x", "bernoulli", process=la.GroupLevel() + la.Noise(), group="g")
    table = pd.DataFrame({"g": np.arange(600) // 6, "x": np.random.default_rng(1).normal(size=600)})
    data = la.simulate(model, [-0.3, 0.5, 0.6], data=table, seed=2)
    sign, x = (2 * data[["y"]].to_numpy() - 1), data[["x"]].to_numpy()

    def exact(params):
        def log_density(level):
            return special.log_ndtr(sign * (params[0] + params[1] * x + level) / np.sqrt(1 - params[2]))

        return level_by_quadrature(log_density, data["g"], np.sqrt(params[2]))

    best = minimize(lambda params: -exact(params), [0, 0, 0.5], bounds=[(-2, 2), (-2, 2), (0.1, 0.9)])
    for method in ("ml", "mcem"):
        fit = la.fit(model, data, method, seed=1)
        assert fit.loglik == pytest.approx(-best.fun, abs=0.03) and not fit.warnings
        np.testing.assert_allclose((fit.params - best.x) / fit.se, 0, atol=0.12)


@pytest.mark.parametrize("method", ["ml", "mcem"])
def test_a_level_alone_is_a_poisson_mixed_model(method):
    model = la.Model("y ~ 1", "poisson-lognormal", process=la.GroupLevel(), group="g")
    data = la.simulate(model, [0.2, 0.5], data=pd.DataFrame({"g": np.arange(300) // 5}), seed=1)
    fit, y = la.fit(model, data, method, seed=1), data[["y"]].to_numpy()

    def exact(intercept, variance):
        return level_by_quadrature(
            lambda level: stats.poisson.logpmf(y, np.exp(intercept + level)), data["g"], variance**0.5
        )

    assert fit.loglik == pytest.approx(exact(*fit.params), abs=0.03) and not fit.warnings
    np.testing.assert_allclose(jacobian(lambda at: exact(*at), fit.params.to_numpy()) * fit.se, 0, atol=0.15)


PARTS = st.sampled_from([la.ARMA(2, 1), la.ARMA(0, 1, (1, 1, 5)), la.ARMA(1, 0), la.Noise(), la.GroupLevel()])


@given(st.lists(PARTS, min_size=2, max_size=4), st.integers(0, 100))
def test_the_autocovariances_of_a_sum_add_up(parts, seed):
    from latentarma.models.dependence import Dependence

    process, rng = sum(parts[1:], parts[0]), np.random.default_rng(seed)
    own, variances = [0.7 * part.scattered(rng) for part in process.parts], rng.uniform(0.2, 2, len(parts))
    dependence = Dependence(process, bool(seed % 2))
    values = dependence.with_variances(own, variances)
    if dependence.fault(values):
        return
    shapes = [part.linearised(each).autocovariances(15)[0] for part, each in zip(process.parts, own)]
    expected = variances @ [shape / shape[0] for shape in shapes] / (variances.sum() if seed % 2 else 1)
    found, slopes = dependence.linearised(values).autocovariances(15)
    np.testing.assert_allclose(found, expected, atol=1e-9)
    differences = jacobian(lambda at: dependence.linearised(at).autocovariances(15)[0], values, 1e-6)
    np.testing.assert_allclose(slopes, differences, atol=1e-5, rtol=1e-5)
    assert len(set(dependence.names)) == len(values)
    assert la.Model(process=process.text, group="g", family="poisson-lognormal").process == process


def test_order_is_short_for_a_process():
    short, long = la.Model(order=(2, 1)), la.Model(process=la.ARMA(2, 1))
    assert short == long and short.process == la.ARMA(2, 1) and short.options() == long.options()
    assert "process" not in short.options() and la.Model().order == (1, 0)
    assert dataclasses.replace(short, order=(0, 1)).process == la.ARMA(0, 1)
    noisy = pickle.loads(pickle.dumps(short.replace(process="Noise() + ARMA(3, 0, seasonal=(1, 0, 7))")))
    assert noisy.order == (3, 0) and la.Model(**noisy.options()) == noisy == noisy.replace(link=None)
    assert noisy.replace(order=(1, 0)).process == la.ARMA(1, 0, seasonal=(1, 0, 7)) + la.Noise()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process": "ARMA(1, 0) + Nois()"}, "Did you mean 'Noise'"),
        ({"process": "ARMA(1, 0) * Noise()"}, "Cannot read the process"),
        ({"process": "ARMA(len('a'), 0)"}, "Cannot read the process"),
        ({"process": "ARMA(1, 0, season=3)"}, "Cannot read the process"),
        ({"process": "ARMA(1, 0, seasonal=(1, 0))"}, r"seasonal must be \(P, Q, period\)"),
        ({"process": "ARMA(1, 0, seasonal=(1, 0, 52.18))"}, "seasonal period"),
        ({"process": "ARMA(1, 0, seasonal=(2, 0, 365))"}, "limit of lag 400"),
        ({"process": la.Noise}, "process must be like"),
        ({"order": la.ARMA(1, 0)}, "Give a process as process="),
        ({"process": la.ARMA(2, 0), "order": (1, 0)}, "disagrees"),
        ({"process": "GroupLevel() + Noise()"}, "needs group="),
        ({"process": "GroupLevel()", "group": "g"}, r"Add Noise\(\)"),
        ({"process": "GroupLevel() + Noise()", "group": "g", "family": "gaussian", "order": (0, 1, 0)}, "Differencing"),
    ],
)
def test_a_bad_process_is_explained(options, message):
    with pytest.raises(la.InputError, match=message):
        la.Model(**options)


@pytest.mark.parametrize("family", ["poisson", "gaussian", "poisson-lognormal"])
@pytest.mark.parametrize(
    ("process", "formula", "size", "message"),
    [
        ("ARMA(1, 1) + Noise()", "y ~ 1", 20, r"ARMA\(1, 1\) \+ Noise\(\) is not identified: .*ma1.*noise_"),
        ("ARMA(0, 0) + Noise()", "y ~ 1", 20, "not identified: .*noise_"),
        ("ARMA(0, 1) + ARMA(0, 2)", "y ~ 1", 20, "not identified: ma1"),
        ("GroupLevel() + GroupLevel() + Noise()", "y ~ 1", 20, "not identified: group_.*group_.*2"),
        ("ARMA(1, 0) + GroupLevel()", "y ~ 1", 2, "by series of at most 2 periods"),
        ("ARMA(0, 0, seasonal=(1, 0, 12))", "y ~ 1", 10, "at most 10 periods: sar1"),
        ("GroupLevel() + Noise()", "y ~ 1", 100, r"GroupLevel\(\) is not identified by one group"),
        ("GroupLevel() + Noise()", "y ~ C(g)", 20, "already gives each group a level"),
    ],
)
def test_what_cannot_be_identified_is_refused_by_name(process, formula, size, message, family):
    data = pd.DataFrame({"g": np.arange(100) // size, "y": np.random.default_rng(1).poisson(3, 100)})
    with pytest.raises(la.InputError, match=message):
        la.fit(la.Model(formula, family, process=process, group="g"), data)


def test_holding_a_parameter_identifies_a_sum():
    model = la.Model("y ~ 1", "gaussian", process=la.ARMA(0, 1) + la.Noise())
    data = la.simulate(model, [0, 0.8, 1, 0.5], 400, seed=1)
    assert la.fit(model, data, fixed={"ma1": 0.8}).loglik == pytest.approx(
        la.fit(model.replace(process="ARMA(0,1)"), data).loglik
    )


def test_shares_must_leave_something():
    model = la.Model(process="ARMA(1, 0) + GroupLevel() + Noise()", group="g")
    with pytest.raises(la.InputError, match="add up to less than 1"):
        la.simulate(model, [1, 0.5, 0.6, 0.5], data=PANEL)
    with pytest.raises(la.InputError, match="add up to less than 1"):
        la.fit(model, PANEL, fixed={"group_share": 1.2})


@dataclasses.dataclass(frozen=True)
class Unguarded(la.Process):
    parameters = (la.Parameter("rho", "real"),)

    def state_space(self, values):
        return la.StateSpace.from_matrices(values[0], 1.0)


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_a_users_process_is_kept_stationary(family):
    model, params = la.Model("y ~ 1", family, process=Unguarded()), [1.5, 0.9, 1.0][: 2 + (family == "gaussian")]
    data = la.simulate(model, params, 300, seed=1)
    ours, built_in = (la.fit(each, data, seed=1) for each in (model, la.Model("y ~ 1", family)))
    np.testing.assert_allclose([*ours.params, *ours.se], [*built_in.params, *built_in.se], rtol=0.01)
    with pytest.raises(la.InputError, match=r"Unguarded\(\) is not stationary"):
        la.simulate(model, [1.5, 1.2, *params[2:]], 10)
