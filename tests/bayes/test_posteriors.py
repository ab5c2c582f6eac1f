import numpy as np
import pandas as pd
import pytest
from support import family_case, process_case, reference

import latentarma as la
from latentarma.bayes.priors import DefaultPrior
from latentarma.bayes.raw import Layout
from latentarma.bayes.target import Target
from latentarma.likelihood.gaussian import gaussian_loglik
from latentarma.models.binding import bind


@pytest.mark.parametrize("name", ["negbin_arma11", "binary_ar1", "binary_arma11"])
def test_importance_sampling_and_gibbs_agree_with_the_reference_and_each_other(name):
    model, data, estimate, se, _ = reference(name)
    ours, gibbs = (la.fit(model, data, "bayes-importance", seed=1), la.fit(model, data, "gibbs", draws=30_000, seed=1))
    assert ((ours.params - estimate).abs() < 2 * se).all()
    np.testing.assert_allclose((ours.params - gibbs.params) / se, 0, atol=0.4)
    np.testing.assert_allclose(ours.se, gibbs.se, rtol=0.25)


@pytest.mark.parametrize("family", ["zibb", "ordinal", "censored", "stochastic-volatility"])
def test_the_posterior_is_near_the_likelihood(family):
    model, _, data = family_case(family, 300, 1)
    posterior, maximum = (la.fit(model, data, "bayes-importance", seed=1), la.fit(model, data, seed=1))
    np.testing.assert_allclose((posterior.params - maximum.params) / maximum.se, 0, atol=0.8)
    np.testing.assert_allclose(posterior.se, maximum.se, rtol=0.4)


def panel(name, family):
    process, params, _ = process_case(name, family == "poisson", 1)
    model, params = la.Model("y ~ 1", family, process=process, group="g"), {"Intercept": 1.5, **params}
    return model, params, la.simulate(model, params, data=pd.DataFrame({"g": np.arange(600) // 15}), seed=1)


@pytest.mark.slow
def test_the_posterior_of_shares_is_near_the_likelihood():
    model, _, data = panel("level", "poisson")
    posterior, maximum = la.fit(model, data, "bayes", draws=300, tune=250, seed=1), la.fit(model, data, seed=1)
    np.testing.assert_allclose((posterior.params - maximum.params) / posterior.se, 0, atol=0.6)
    np.testing.assert_allclose(posterior.se, maximum.se, rtol=0.3)


def test_the_posterior_of_a_seasonal_sum_matches_quadrature():
    model, params, data = panel("everything", "gaussian")
    fixed = {name: value for name, value in params.items() if name not in ("sar1", "group_variance")}
    fit = la.fit(model, data, "bayes-importance", seed=1, fixed=fixed)
    sar1, root = (each.ravel() for each in np.meshgrid(np.linspace(0, 0.8, 30), np.linspace(0.02, 1.3, 30)))
    points = [fit.problem.vector({"sar1": a, "group_variance": b * b}) for a, b in zip(sar1, root)]
    logs = np.array([gaussian_loglik(fit.problem, point) for point in points]) - root / data["y"].std(ddof=0)
    weights, grid = np.exp(logs - logs.max()), np.array([sar1, root**2])
    mean, sd = np.average(grid, 1, weights), np.sqrt(np.diag(np.cov(grid, aweights=weights, ddof=0)))
    np.testing.assert_allclose((fit.params.drop(list(fixed)) - mean) / sd, 0, atol=0.1)
    np.testing.assert_allclose(fit.se.dropna(), sd, rtol=0.1)


@pytest.mark.filterwarnings("ignore")
def test_the_default_priors_of_a_seasonal_sum():
    import pymc as pm

    model = la.Model(process="ARMA(1, 0, seasonal=(2, 0, 4)) + GroupLevel() + Noise()", group="g")
    data = panel("level", "poisson")[2]

    def draws(priors):
        built = la.pymc_model(model, data, priors)
        names = ["sar1", "sar2", "group_share", "noise_share"]
        return pm.draw([built[name] for name in names], 1000, random_seed=1, mode="FAST_COMPILE")

    sar1, sar2, group, noise = draws({})
    assert (np.abs(sar1) < 1 - sar2).all() and (group + noise < 1).all()
    np.testing.assert_allclose([group.mean(), noise.mean()], 1 / 3, atol=0.03)
    _, sar2, group, noise = draws({"noise_share": ("Uniform", 0, 0.2), "sar_partial": ("Uniform", 0, 1)})
    assert sar2.min() > 0 and noise.max() < 0.2 and group.mean() == pytest.approx(0.45, abs=0.03)


def test_rounding_near_a_triple_unit_root_makes_no_false_mode():
    y = [82, 81, 83, 75, 72, 75, 80, 82, 82, 85, 88, 90, 81, 82, 80, 77, 75, 77, 79, 81, 78, 74, 77, 78, 80, 88, 81, 96]
    target = Target(DefaultPrior(Layout(bind(la.Model("y ~ 1", "negbin", (3, 2)), y))))
    points = np.random.default_rng(1).normal([1.23, 3.44, 7.17, -10.53, 9.16, -8.28, 3.64], 0.5, (300, 7))
    assert target(points)[0].max() < -len(y)


def test_the_posterior_plot_leaves_out_a_marginal_that_was_held():
    fit = la.fit(la.Model("cases ~ 1"), la.datasets.polio(), "gibbs", draws=200, marginal="two-stage", seed=1)
    assert [axes.get_title(loc="left") for axes in fit.plot("posterior").axes] == ["ar1"]
