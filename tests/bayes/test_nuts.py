"""Runs under both PyMC 5 and PyMC 6."""

import os
import signal
import threading
from itertools import pairwise

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import bundled, command, dense_covariance, ends_of, family_case, interval_filter, reference

import latentarma as la
from latentarma.bayes import compiled
from latentarma.likelihood.evaluate import evaluate
from latentarma.models.binding import bind
from latentarma.numerics.optimise import jacobian
from latentarma.numerics.progress import listening

BINARY = la.Model("y ~ 1", "bernoulli")
SHORT = la.simulate(BINARY, [0.3, 0.7], 40, seed=2)["y"]


@pytest.fixture(scope="module")
def short_fit():
    return la.fit(BINARY, SHORT, "bayes", draws=2000, seed=1)


def evaluator(model, outputs):
    return model.compile_fn(
        model.replace_rvs_by_values(outputs), inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )


def dense_loglik(family, data, params, z):
    seen, eta = data["y"].notna().to_numpy(), (params["Intercept"] + params["x"] * data["x"]).to_numpy()
    y, cov = (
        data["y"].to_numpy(),
        dense_covariance([params["ar1"], params["ar2"]], [params["ma1"]], len(data), params.get("sigma2")),
    )
    if family == "gaussian":
        return stats.multivariate_normal.logpdf((y - eta)[seen], cov=cov[seen][:, seen])
    root = np.linalg.cholesky(cov)
    if family == "poisson-lognormal":
        return np.sum((y * (eta + root @ z) - np.exp(eta + root @ z))[seen])
    (low, high), innovations, total = ends_of(stats.poisson(np.exp(eta)), y), np.zeros(len(y)), 0.0
    for t in range(len(y)):
        below, upto = special.ndtr((np.array([low[t], high[t]]) - root[t] @ innovations) / root[t, t])
        innovations[t], total = (
            special.ndtri(below + special.ndtr(z[t]) * (upto - below)),
            total + np.log(upto - below),
        )
    return total


@pytest.mark.parametrize("family", ["poisson", "poisson-lognormal", "gaussian"])
def test_the_density_matches_a_dense_computation(family):
    model, _, data = family_case(family, 25, 1)
    data["y"] = data["y"].mask(data.index == 6)
    built, rng = la.pymc_model(model.replace(order=(2, 1)), data), np.random.default_rng(1)
    point = {name: rng.normal(0.2, 0.2, np.shape(value)) for name, value in built.initial_point().items()}
    names = [each.name for each in built.deterministics]
    value, *values = evaluator(built, [built["likelihood"], *built.deterministics])(point)
    assert value == pytest.approx(
        dense_loglik(family, data, dict(zip(names, map(float, values))), point.get("latent_noise")), abs=1e-6
    )


def packed_density(problem, centred, sampled):
    from latentarma.bayes.ops import LatentLikelihood
    from latentarma.bayes.packed import TOLERANCE, pack
    from latentarma.bayes.raw import Layout

    sampled = sampled and not problem.family.is_exact
    data = pack(Layout(problem), sampled=sampled, centred=centred, extra=True)
    data.floats[TOLERANCE] = 1e-14
    function = LatentLikelihood(problem.family, problem.model.process, sampled).function()
    return lambda moving: function(*data, moving), data.ints[0]


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize(
    ("family", "centred"),
    [
        ("negbin", 0),
        ("zibb", 0),
        ("censored", 0),
        ("stochastic-volatility", 0),
        ("poisson-lognormal", 1),
        ("gaussian", 0),
    ],
)
@pytest.mark.parametrize("process", ["ARMA(2, 2)", "ARMA(2, 0, seasonal=(0, 1, 3)) + GroupLevel() + Noise()"])
def test_the_gradient_matches_differences(family, centred, process, sampled):
    model, _, data = family_case(family, 14, 1)
    data = data.assign(g=data.index > 8, y=data["y"].mask(data.index == 3))
    density, size = packed_density(bind(model.replace(process=process, group="g"), data), centred, sampled)
    at = np.random.default_rng(1).uniform(0.1, 0.4, size)
    np.testing.assert_allclose(density(at)[1], jacobian(lambda moving: density(moving)[0], at), rtol=1e-3, atol=1e-3)


def prior_centre(y):
    """Of a binary series' intercept: the mean probit of the values, each drawn halfway to their mean."""
    return np.nanmean(special.ndtri((y + np.nanmean(y)) / 2))


def test_both_samplers_match_a_posterior_found_by_quadrature(short_fit):
    levels, phis = np.linspace(-3, 3.6, 34), np.sin(np.linspace(-0.6, np.pi / 2, 31)[:-1] + 0.036)
    logs = [
        [interval_filter(*ends_of(stats.bernoulli(special.ndtr(a)), SHORT), phi, 80)[0] for phi in phis] for a in levels
    ]
    weights = (
        np.exp(logs) * np.sqrt(1 - phis**2) * stats.norm.pdf(levels, prior_centre(short_fit.problem.y), 2.5)[:, None]
    )
    grid = np.array(np.meshgrid(levels, phis, indexing="ij")).reshape(2, -1)
    mean, sd = (
        np.average(grid, axis=1, weights=weights.ravel()),
        np.sqrt(np.diag(np.cov(grid, aweights=weights.ravel(), ddof=0))),
    )
    for fit in (short_fit, la.fit(BINARY, SHORT, "gibbs", draws=100_000, seed=1)):
        np.testing.assert_allclose((fit.params - mean) / sd, 0, atol=0.08)
        np.testing.assert_allclose(fit.se, sd, rtol=0.1)


def test_one_compiled_model_serves_new_data_and_a_seed_repeats(short_fit):
    before = len(compiled._kept)
    with la.threads(1):
        again = la.fit(BINARY, SHORT, "bayes", draws=2000, seed=1)
    flipped = la.fit(BINARY, 1 - SHORT, "bayes", seed=1)
    assert len(compiled._kept) == before and again.params.equals(short_fit.params)
    np.testing.assert_allclose(flipped.params, short_fit.params * [-1, 1], atol=0.06)


def test_progress_is_reported(short_fit):
    stages = []
    with listening(lambda stage, done, total: stages.append(stage)):
        la.fit(BINARY, SHORT, "bayes", seed=1)
    assert "sampling" in stages


def test_a_poor_run_says_so(short_fit):
    assert any(
        "effective sample size" in warning
        for warning in la.fit(BINARY, SHORT, "bayes", draws=20, tune=20, seed=1).warnings
    )


def test_arviz_reads_the_posterior_and_the_predictive_draws(short_fit, tmp_path):
    short_fit.save(tmp_path / "fit")
    loaded = la.load(tmp_path / "fit")
    assert list(az.summary(loaded.idata).index) == ["Intercept", "ar1"]
    np.testing.assert_array_equal(loaded.idata["posterior"]["ar1"], short_fit.estimate.draws[..., 1])
    idata = loaded.sample_predictive(400, seed=1)
    assert idata["posterior_predictive"]["y"].shape == (4, 100, 40) and idata["prior_predictive"]["y"].shape == (
        1,
        400,
        40,
    )
    assert stats.kstest(idata["prior"]["ar1"].to_numpy().ravel(), stats.uniform(-1, 2).cdf).pvalue > 0.001
    assert "diverging" in idata["sample_stats"]
    assert loaded.forecast(3).pmf.equals(short_fit.forecast(3).pmf)


def test_bayesian_forecasts_average_over_the_posterior(short_fit):
    intercepts = short_fit.estimate.draws[..., 0]
    assert short_fit.forecast(300).mean.iloc[-1] == pytest.approx(special.ndtr(intercepts).mean(), abs=0.025)


def test_priors_can_be_replaced():
    priors = {"Intercept": pm.Normal.dist(-1, 0.01), "ar_partial": ("Uniform", 0.1, 0.2)}
    for method in ("bayes", "bayes-importance"):
        fit = la.fit(BINARY, SHORT, method, priors=priors, draws=300, seed=1)
        assert fit.params["Intercept"] == pytest.approx(-1, abs=0.01) and 0.1 < fit.params["ar1"] < 0.2
    with pytest.raises(la.InputError, match="Did you mean 'ar_partial'"):
        la.fit(BINARY, SHORT, "bayes", priors={"ar_partal": ("Normal", 0, 1)})


def test_default_priors_follow_the_scale_of_a_covariate():
    model, _, data = family_case("poisson", 30, 1)
    spreads = [
        np.std(
            pm.draw(
                la.pymc_model(model, data.assign(x=data["x"] * scale))["x"], 200, random_seed=1, mode="FAST_COMPILE"
            )
        )
        for scale in (1, 1000)
    ]
    assert spreads[0] == pytest.approx(1000 * spreads[1])


def test_the_model_can_be_extended():
    model, _, data = family_case("poisson", 25, 1)
    base = la.pymc_model(
        model.replace(offset="wave"), data.assign(wave=0.3 * np.sin(np.arange(25))), {"Intercept": ("Normal", 0, 1)}
    )
    extended = la.pymc_model(
        model, data, {"Intercept": ("Normal", 0, 1)}, extra=lambda: pm.Normal("size") * np.sin(np.arange(25))
    )
    point = base.initial_point()
    values = [
        evaluator(each, [each["likelihood"]])(point | more)[0]
        for each, more in ((base, {}), (extended, {"size": np.array(0.3)}))
    ]
    assert values[0] == pytest.approx(values[1])


@pytest.mark.slow
def test_on_polio_the_three_samplers_agree():
    model, data, estimate, se, _ = reference("polio")
    # The dispersion has a long tail that chains seldom visit, so its deviation takes many draws to settle.
    sampled = la.fit(bundled("polio")[0], data, "bayes", latent="sampled", draws=15000, seed=1)
    assert ((sampled.params - estimate).abs() < 2 * se)[:6].all()
    for method, draws in (("bayes", 3000), ("bayes-importance", 100_000)):
        fit = la.fit(bundled("polio")[0], data, method, draws=draws, seed=1)
        assert min(fit.diagnostics["effective_size"].values()) > 400 and not fit.warnings
        np.testing.assert_allclose((fit.params - sampled.params) / sampled.se, 0, atol=0.1)
        np.testing.assert_allclose(fit.se, sampled.se, rtol=0.1)
    assert fit.predictive_score(100)["elpd"] == pytest.approx(-la.fit(model, data).aic / 2, abs=3)


def moments(grid, logs):
    weights = special.softmax(np.ravel(logs))
    return np.average(grid, 1, weights), np.sqrt(np.diag(np.cov(grid, aweights=weights, ddof=0)))


def binary_ar1_loglik(y, level, phi, nodes=90):
    """By quadrature on each side of the threshold."""
    unit, weights = special.roots_sh_legendre(nodes)
    # The nodes crowd at the threshold, where a persistent series must cross.
    x = -level + np.outer([-1, 1], 9 * unit**2)
    steps = stats.norm.pdf(x[:, None, :, None], phi * x[None, :, None, :], np.sqrt(1 - phi**2)) * 18 * unit * weights
    total, density = 0.0, stats.norm.pdf(x[y[0]])
    for before, now in pairwise(y):
        density = steps[now, before] @ density
        total, density = total + np.log(density.max()), density / density.max()
    return total + np.log(density @ (18 * unit * weights))


def test_a_persistent_binary_posterior_and_its_integral_match_quadrature():
    y = la.simulate(BINARY, [0.0, 0.97], 300, seed=1)["y"].to_numpy()
    fits = [la.fit(BINARY, y, method, seed=1) for method in ("bayes", "bayes-importance")]
    levels, scores = np.linspace(-3, 3, 31), np.linspace(1.0, 3.6, 27)
    level, phi = (each.ravel() for each in np.meshgrid(levels, np.tanh(scores)))
    logs = np.array([binary_ar1_loglik(y, *point) for point in zip(level, phi)])
    logs += stats.norm.logpdf(level, prior_centre(y), 2.5) + np.log((1 - phi**2) / 2 * 0.2 * 0.1)
    mean, sd = moments([level, phi], logs)
    for fit in fits:
        assert not fit.warnings
        np.testing.assert_allclose((fit.params - mean) / sd, 0, atol=0.1)
        np.testing.assert_allclose(fit.se, sd, rtol=0.1)
        assert fit.log_marginal_likelihood == pytest.approx(special.logsumexp(logs), abs=0.06)
        assert 0 < fit.log_marginal_likelihood.mcse < 0.04


def test_a_posterior_with_two_modes_matches_a_grid_and_says_so():
    model = la.Model("y ~ 1", "poisson", (1, 1))
    data, angles = la.simulate(model, [1.5, 0.3, -0.3], 150, seed=1), (np.arange(44) + 0.5) * np.pi / 44
    ar1, ma1 = (each.ravel() for each in np.meshgrid(np.cos(angles), np.cos(angles)))
    problem, near = bind(model, data), np.abs(ar1 + ma1) < 0.6
    logs = [evaluate(problem, np.array([1.5, a, b]), "ghk", 64, 1).value for a, b in zip(ar1[near], ma1[near])]
    mean, sd = moments([ar1[near], ma1[near]], logs + np.log((1 - ar1**2) * (1 - ma1**2))[near] / 2)
    for method in ("bayes", "bayes-importance"):
        fit = la.fit(model, data, method, fixed={"Intercept": 1.5}, seed=1)
        assert len(fit.warnings) == 1 and "several modes" in fit.warnings[0]
        np.testing.assert_allclose((fit.params[1:] - mean) / sd, 0, atol=0.1)
        np.testing.assert_allclose(fit.se[1:], sd, rtol=0.1)


def test_ctrl_c_stops_the_sampler_and_stores_nothing(tmp_path, monkeypatch):
    import nutpie

    sample, handler = nutpie.sample, signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupted(*arguments, **options):
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        return sample(*arguments, **options)

    monkeypatch.setattr(nutpie, "sample", interrupted)
    study = la.Study(la.Scenario("s", la.Model(), {"Intercept": 1, "ar1": 0.5}, 200), [la.Bayes(draws=300_000)], 1)
    try:
        with pytest.raises(KeyboardInterrupt):
            study.run(tmp_path, workers=0)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert la.open_study(tmp_path).estimates.empty


def test_the_posterior_can_be_written_as_netcdf(tmp_path):
    import xarray

    fit = la.fit(la.Model("cases ~ 1"), la.datasets.polio(), "gibbs", draws=50, seed=1)
    fit.idata.to_netcdf(tmp_path / "draws.nc")
    np.testing.assert_array_equal(
        xarray.load_dataset(tmp_path / "draws.nc", group="posterior")["ar1"], fit.estimate.draws[..., 1]
    )


def test_a_home_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    homeless = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "PYTENSOR"))}
    done = command("fit", "polio", "--method", "bayes", env=homeless | {"HOME": str(tmp_path / "file")})
    assert done.returncode == 2 and "Set HOME" in done.stderr and "Traceback" not in done.stderr
