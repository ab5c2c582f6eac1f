"""`la.LatentARMA`. Runs under both PyMC 5 and PyMC 6."""

import runpy

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray
from scipy import special, stats
from support import ROOT, family_case

import latentarma as la
from latentarma.numerics.optimise import jacobian


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.mark.parametrize(
    "family", ["bernoulli", "zinb", "betabinomial", "ordinal", "censored", "poisson-lognormal", "gaussian"]
)
def test_the_log_probability_and_its_gradient_match_the_filter(family):
    model, params, data = family_case(family, 30, 1)
    model, params["ma1"], data["y"] = model.replace(order=(1, 1)), -0.3, data["y"].mask(data.index == 4)
    vector = pt.dvector()
    named = {name: vector[k] for k, name in enumerate(params.index)}
    eta = named.pop("Intercept", 0.0) + named.pop("x") * data["x"].to_numpy()
    terms = {"ar": [named.pop("ar1")], "ma": [named.pop("ma1")], "trials": model.trials}
    value = pm.logp(la.LatentARMA.dist(family, eta, dtype="float64", **terms, **named), data["y"].to_numpy(float))
    function, at = pytensor.function([vector], [value, pytensor.grad(value, vector)]), params.to_numpy()
    assert function(at)[0] == pytest.approx(la.loglik(model, data, params, seed=1).value, abs=0.1)
    np.testing.assert_allclose(function(at)[1], jacobian(lambda x: function(x)[0], at), rtol=5e-3, atol=5e-3)
    assert function(np.where(params.index == "ar1", 1.2, at))[0] == -np.inf


def test_series_in_a_batch_have_their_own_terms():
    y, phi = np.random.default_rng(1).poisson(3, (3, 12)), pt.dvector()
    values = pm.logp(la.LatentARMA.dist(eta=1.0, ar=[phi], shape=(3, 12)), y)
    at = np.array([-0.3, 0.2, 0.6])
    found, gradient = pytensor.function([phi], [values, pytensor.grad(values @ np.arange(3.0), phi)])(at)

    def alone(phis):
        return np.array([la.loglik(la.Model(), row, [1.0, each], "ep").value for row, each in zip(y, phis)])

    np.testing.assert_allclose(found, alone(at), atol=1e-4)
    np.testing.assert_allclose(gradient, jacobian(lambda phis: alone(phis) @ np.arange(3.0), at), atol=0.01)


def test_draws_have_the_marginal_and_the_dependence():
    y = pm.draw(la.LatentARMA.dist("bernoulli", 0.0, ar=[0.8], shape=(1500, 4)), random_seed=1)
    assert y.dtype.kind == "i" and y.mean() == pytest.approx(0.5, abs=0.03)
    assert np.mean(y[:, 1:] == y[:, :-1]) == pytest.approx(0.5 + np.arcsin(0.8) / np.pi, abs=0.02)
    counts = pm.draw(la.LatentARMA.dist("negbin", np.log([2.0, 20.0]), ar=[0.5], dispersion=0.5), 1000, random_seed=1)
    np.testing.assert_allclose([counts.mean(axis=0), counts.var(axis=0)], [[2, 20], [4, 220]], rtol=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "negbin"}, "needs dispersion="),
        ({"family": "negbin", "dispersoin": 1}, "Did you mean 'dispersion'"),
        ({"family": "binomial"}, "needs trials="),
        ({"observed": [1, -2, 3]}, "must not be negative"),
        ({"observed": [1, 2.5, 3]}, "whole numbers"),
        ({"observed": None}, "length of the series"),
    ],
)
def test_bad_input_is_named(options, message):
    with pm.Model(), pytest.raises(la.InputError, match=message):
        la.LatentARMA("y", **{"eta": 0.0, "ar": [0.5], "observed": [1, 2, 3]} | options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_partial_pooling_recovers_the_shared_terms_and_predicts():
    made = runpy.run_path(ROOT / "examples" / "districts.py")
    with made["model"]:
        idata = pm.sample(
            60,
            tune=90,
            chains=1,
            nuts_sampler="pymc",
            progressbar=False,
            random_seed=1,
            compute_convergence_checks=False,
        )
        predicted = pm.sample_posterior_predictive(idata, progressbar=False, random_seed=1)
        prior = pm.sample_prior_predictive(5, random_seed=1)
        pm.compute_log_likelihood(idata, progressbar=False)
    means = idata["posterior"].mean()
    assert [float(means["ar1"]), float(means["dispersion"])] == pytest.approx([0.6, 0.3], abs=0.12)
    by_district = predicted["posterior_predictive"]["cases"].mean(["chain", "draw", "week"])
    np.testing.assert_allclose(by_district, made["cases"].mean(axis=1), rtol=0.3)
    assert prior["prior_predictive"]["cases"].shape == (1, 5, 8, 60)
    assert idata["log_likelihood"]["cases"].shape == (1, 60, 8)


def test_a_persistent_binary_series_warns_and_the_correction_mends_it():
    model = la.Model("y ~ 1", "bernoulli")
    y = la.simulate(model, [0.0, 0.8], 2500, seed=1)["y"].to_numpy()
    with pm.Model() as built, pytest.warns(UserWarning, match="LatentARMA.corrected"):
        la.LatentARMA("y", "bernoulli", 0.0, ar=[pm.Uniform("phi", -1, 1)], observed=y)
    grid = np.linspace(0.74, 0.86, 25)
    rough, exact = (
        special.softmax([la.loglik(model, y, [0.0, phi], method, seed=1).value for phi in grid])
        for method in ("ep", "filter")
    )
    draws = stats.rv_histogram((rough, np.linspace(0.7375, 0.8625, 26))).ppf((np.arange(400) + 0.5) / 400)
    idata = {"posterior": xarray.Dataset({"phi": (("chain", "draw"), draws[None])})}
    found, sd = la.LatentARMA.corrected(idata, built, seed=1)["posterior"]["phi"], draws.std()
    assert abs(draws.mean() - exact @ grid) > 0.2 * sd > 3 * abs(float(found.mean()) - exact @ grid)
