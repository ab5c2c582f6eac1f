"""ArviZ, cross-validation and priors. Runs under both PyMC 5 and PyMC 6."""

import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.graph.fg import FunctionGraph
from scipy import special, stats
from support import dense_covariance, ends_of, family_case

import latentarma as la
from latentarma.bayes.priors import DefaultPrior
from latentarma.bayes.pymc_priors import PymcPrior
from latentarma.bayes.raw import Layout
from latentarma.fitting.cross_validation import lfo, loo
from latentarma.models.binding import bind
from latentarma.numerics.weights import pareto_smoothed

POISSON = la.Model("y ~ 1", "poisson")
Y = la.simulate(POISSON, [1.0, 0.6], 20, seed=1)["y"].to_numpy(float)
PRIORS = {"Intercept": ("Normal", 1, 0.5)}


@pytest.fixture(scope="module")
def fit():
    return la.fit(POISSON, Y, "bayes-importance", priors=PRIORS, draws=4000, seed=1)


def log_evidence(y):
    """By quadrature, over the parameters and the latent series."""
    (unit, by_unit), times = special.roots_sh_legendre(12), np.flatnonzero(~np.isnan(y))
    angles, total = (np.arange(60) + 0.5) * np.pi / 60, 0.0
    for level in np.linspace(-0.5, 2.5, 31):
        low, high = ends_of(stats.poisson(np.exp(level)), y[times])
        x, mass = np.zeros(1), np.sin(angles)[:, None] * np.pi / 120
        for gap, a, b in zip(np.diff(times, prepend=-(10**7)), low, high):
            phi, new = np.cos(angles)[:, None, None] ** gap, a + (b - a) * unit
            step = np.exp(-0.5 * (new[:, None] - phi * x) ** 2 / (1 - phi**2)) / np.sqrt(2 * np.pi * (1 - phi**2))
            x, mass = new, np.einsum("pij,pj->pi", step, mass) * by_unit * (b - a)
        total += mass.sum() * stats.norm.pdf(level, 1, 0.5) * 0.1
    return np.log(total)


def test_loo_and_the_marginal_likelihood_match_brute_force(fit):
    whole = log_evidence(Y)
    terms = [whole - log_evidence(np.where(np.arange(len(Y)) == t, np.nan, Y)) for t in range(len(Y))]
    assert fit.log_marginal_likelihood == pytest.approx(whole, abs=0.04)
    np.testing.assert_allclose(loo(fit).terms, terms, atol=0.05)
    found = az.loo(fit.idata)
    assert (found.elpd if hasattr(found, "elpd") else found.elpd_loo) == pytest.approx(sum(terms), abs=0.15)


def test_leave_future_out_adds_up_to_a_ratio_of_marginal_likelihoods(fit):
    def refit(problem):
        return la.fit(POISSON, problem.y, "bayes-importance", priors=PRIORS, seed=2)

    terms = lfo(fit, 12, refit).terms
    assert np.isnan(terms[:12]).all()
    assert terms[12:].sum() == pytest.approx(log_evidence(Y) - log_evidence(Y[:12]), abs=0.1)


@pytest.mark.parametrize("criterion", ["loo", "lfo", "marginal"])
def test_select_finds_the_dependence_and_gives_the_error_of_the_difference(criterion):
    data = la.simulate(POISSON, [1.0, 0.8], 80, seed=1)
    table = la.select(POISSON, data, orders=[(0, 0), (1, 0)], criterion=criterion, start=0.5, seed=1).table()
    assert table.index[0] == "poisson ARMA(1, 0)" and table["difference_se"].iloc[0] == 0
    assert table["difference"].iloc[1] > 2 * table["difference_se"].iloc[1] > 0


def test_select_and_arviz_compare_agree():
    data = la.simulate(POISSON, [1.0, 0.5], 60, seed=1).assign(day=pd.date_range("2020-01-01", periods=60))
    data["y"] = data["y"].mask(data.index == 5)
    found = la.select(POISSON.replace(time="day"), data, orders=[(0, 0), (1, 0)], criterion="loo", seed=1)
    theirs = az.compare({label: each.idata for label, each in found.fits.items()})
    assert list(theirs.index) == list(found.table().index)
    assert 2 * theirs["dse"].iloc[1] == pytest.approx(found.table()["difference_se"].iloc[1], abs=0.3)
    np.testing.assert_array_equal(found.best.idata["observed_data"]["time"], data["day"])
    assert found.best.idata["log_likelihood"]["y"].shape[-1] == 59


def test_idata_shows_no_more_effective_draws_than_there_are(fit):
    assert float(az.ess(fit.idata)["ar1"]) < 1.15 * fit.diagnostics["effective_size"]["ar1"] < 1.15 * 4000


def test_importance_sampling_loads_no_pymc():
    code = (
        "import sys, latentarma as la;"
        "la.fit(la.Model('cases ~ 1'), la.datasets.polio(), 'bayes-importance').summary();"
        "print({'pymc', 'pytensor', 'arviz'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"


@given(st.floats(0.1, 1.2), st.integers(0, 100))
def test_pareto_k_finds_the_shape_of_a_tail(shape, seed):
    logs = shape * np.random.default_rng(seed).standard_exponential(40_000)
    smoothed, found = pareto_smoothed(logs)
    assert found == pytest.approx(shape, abs=0.3) and special.logsumexp(smoothed) == pytest.approx(0, abs=1e-9)


def test_power_scaling_finds_a_conflict_and_matches_a_normal_shift(fit):
    assert (fit.prior_sensitivity().loc["ar1", ["prior", "diagnosis"]] == [pytest.approx(0, abs=0.05), ""]).all()
    y = np.random.default_rng(1).normal(1, 1, 25)
    model, options = la.Model("y ~ 1", "gaussian", (0, 0)), {"priors": {"Intercept": ("Normal", 0, 0.2)}}
    row = la.fit(model, y, "bayes-importance", fixed={"sigma2": 1}, draws=8000, seed=1, **options).prior_sensitivity()
    grid, distances = np.linspace(-3.8, 3.8, 2001) * 50**-0.5 + y.mean() / 2, []
    for precision in 25 + 25 * np.array([1.01, 1 / 1.01]):
        laws = stats.norm(y.mean() / 2, 50**-0.5), stats.norm(25 * y.mean() / precision, precision**-0.5)
        sides = [[law.cdf(grid) for law in laws], [law.sf(grid) for law in laws]]
        ratios = [np.sum(p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q))) / np.sum(p + q) for p, q in sides]
        distances.append(np.sqrt(max(ratios)))
    assert row["prior"].item() == pytest.approx(np.mean(distances) / np.log2(1.01), rel=0.15)
    assert row["diagnosis"].item() == "prior and data may conflict"


def test_the_report_shows_the_prior(fit, tmp_path):
    assert "prior" in [line.get_label() for line in fit.plot("posterior").axes[0].lines]
    assert "Prior and posterior" in la.report(fit, tmp_path).read_text()


def test_latent_paths_lie_in_their_intervals_and_carry_the_parameters_error(fit):
    plain = la.fit(POISSON, Y, fixed=dict(fit.params))
    low, high = ends_of(stats.poisson(np.exp(fit.params["Intercept"])), Y)
    paths = plain.latent_paths(70, seed=1).to_numpy().T
    assert ((low < paths) & (paths < high)).all()
    spread = fit.latent_paths(300, seed=1).std(axis=1).mean()
    assert spread == pytest.approx(fit.latent()["sd"].mean(), rel=0.12) and spread > 1.5 * paths.std(axis=0).mean()


def test_gaussian_paths_fill_a_gap_with_its_conditional_law():
    y, cov = np.array([1.0, np.nan, -0.5, 0.3, 0.8, 0.1]), dense_covariance([0.7], [], 6, 1.0)
    fit, seen = la.fit(la.Model("y ~ 1", "gaussian"), y, fixed={"Intercept": 0, "ar1": 0.7, "sigma2": 1}), ~np.isnan(y)
    gap, weights = fit.latent_paths(2000, seed=1).iloc[1], np.linalg.solve(cov[seen][:, seen], cov[seen, 1])
    assert [gap.mean(), gap.var()] == pytest.approx([weights @ y[seen], cov[1, 1] - weights @ cov[seen, 1]], abs=0.06)


@pytest.mark.parametrize("family", ["zinb", "ordinal", "gaussian"])
def test_the_default_prior_is_that_of_the_pymc_model(family):
    model, _, data = family_case(family, 40, 1)
    layout = Layout(
        bind(model.replace(process="ARMA(2, 1) + GroupLevel() + Noise()", group="g"), data.assign(g=data.index % 2))
    )
    ours = DefaultPrior(layout)
    points = np.random.default_rng(1).normal(size=(5, ours.size))
    for mine, theirs in zip(ours(points), PymcPrior(layout, {})(points)):
        np.testing.assert_allclose(mine, theirs, atol=1e-6)
    np.testing.assert_allclose(ours.points(layout.params(ours(points).raw)), points, atol=1e-7)


def test_the_level_of_a_formula_has_its_parameters_prior_in_the_pymc_model_too():
    data = pd.DataFrame({"y": Y, "g": np.arange(20) % 2})
    layout = Layout(bind(la.Model("y ~ 0 + C(g)", "zinb", dispersion="0 + C(g)", zero="g"), data))
    ours = DefaultPrior(layout)
    points = np.random.default_rng(1).normal(size=(5, ours.size))
    for mine, theirs in zip(ours(points), PymcPrior(layout, {})(points)):
        np.testing.assert_allclose(mine, theirs, atol=1e-6)
    draws = ours.draw(np.random.default_rng(1), 2000)
    assert stats.kstest(np.exp(draws[:, 2:4].mean(axis=1) / 2), "expon").pvalue > 0.001
    assert stats.kstest(special.expit(draws[:, 4] + draws[:, 5] / 2), "uniform").pvalue > 0.001


def test_priors_by_name_and_one_prior_for_two_names():
    model, _, data = family_case("poisson", 25, 1)

    def draws(prior):
        built = la.pymc_model(model, data, {"Intercept": prior, "x": prior})
        return pm.draw([built["Intercept"], built["x"]], 300, random_seed=1, mode="FAST_COMPILE")

    for prior in (("StudentT", 3, 2, 0.5), pm.StudentT.dist(3, mu=2, sigma=0.5)):
        first, second = draws(prior)
        assert stats.kstest(first, stats.t(3, 2, 0.5).cdf).pvalue > 0.001
        assert abs(stats.spearmanr(first, second)[0]) < 0.2
    with pytest.raises(la.InputError, match="Normal takes mu, sigma"):
        draws(("Normal", 0, 1, 2, 3, 4))


def test_covariates_named_as_arviz_names_its_axes_are_kept():
    data = pd.DataFrame({"y": Y, "draw": np.sin(np.arange(20)), "chain": np.cos(np.arange(20))})
    model = la.Model("y ~ draw + chain")
    fit = la.fit(model, data, "bayes-importance", draws=200, seed=1)
    np.testing.assert_array_equal(fit.idata["posterior"]["chain_"], fit.estimate.draws[..., 2])
    assert {"draw_", "chain_"} <= set(la.pymc_model(model, data).named_vars)


@pytest.mark.filterwarnings("ignore")
def test_the_pymc_model_stands_alone_and_serves_the_whole_workflow(fit):
    with pm.Model() as outer:
        built = la.pymc_model(POISSON, Y, PRIORS, latent="integrated")
    assert not outer.named_vars
    with built, pytensor.config.change_flags(mode="FAST_COMPILE"):
        idata = pm.sample(
            300,
            tune=150,
            chains=1,
            nuts_sampler="pymc",
            progressbar=False,
            random_seed=1,
            compute_convergence_checks=False,
        )
        pm.compute_log_likelihood(idata, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, progressbar=False, random_seed=1)["posterior_predictive"]["y"]
    assert float(idata["posterior"]["ar1"].mean()) == pytest.approx(fit.params["ar1"], abs=0.06)
    ours, theirs = (each["log_likelihood"]["y"].mean(["chain", "draw"]) for each in (fit.idata, idata))
    np.testing.assert_allclose(theirs, ours, atol=0.1)
    assert predicted.shape == (1, 300, 20) and float(predicted.mean()) == pytest.approx(Y.mean(), rel=0.2)


def test_single_precision_changes_nothing(fit):
    with pytensor.config.change_flags(floatX="float32"):
        built = la.pymc_model(POISSON, Y, PRIORS)
        value = built.compile_logp(mode="FAST_COMPILE")(built.initial_point())
        single = la.fit(POISSON, Y, "bayes", priors={"Intercept": pm.Normal.dist(1, 0.5)}, seed=1)
    built = la.pymc_model(POISSON, Y, PRIORS)
    assert value == pytest.approx(built.compile_logp(mode="FAST_COMPILE")(built.initial_point()), abs=1e-3)
    np.testing.assert_allclose((single.params - fit.params) / fit.se, 0, atol=0.1)


def test_sampling_the_pymc_model_does_not_pay_for_its_pointwise_terms():
    built = la.pymc_model(POISSON, Y)
    graph = FunctionGraph(outputs=[built.logp(), built.dlogp()])
    pytensor.compile.get_mode("NUMBA").optimizer.rewrite(graph)
    kinds = {type(node.op).__name__ for node in graph.toposort()}
    assert "LatentLikelihood" in kinds and "_WithoutGradient" not in kinds
