"""Seasonal terms, group levels and sums, through each thing that a user can do with a model."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX
from support import FAMILY_CASES, PROCESS_CASES, ROOT, command, process_case, shared, warnings_but_shortness

import latentarma as la
from latentarma.models.processes.base import PROCESSES


def case(name, family, groups=40, length=25, seed=1):
    options, own = FAMILY_CASES[family]
    unit = "sigma2" not in own
    process, dependence, parts = process_case(name, unit, length + 3, 1.0 if unit else 0.5)
    model = la.Model("y ~ x", family, process=process, group="g", **options)
    params = {name: value for name, value in own.items() if name != "sigma2"} | {"x": 0.3} | dependence
    table = pd.DataFrame(
        {"g": np.arange(groups).repeat(length), "x": np.random.default_rng(seed).normal(size=groups * length)}
    )
    return model, pd.Series(params), la.simulate(model, params, data=table, seed=seed + 1000, latent=True), parts


@pytest.mark.parametrize(
    ("order", "seasonal", "truth"),
    [
        ((1, 0, 0), (1, 0, 12), [0.6, 0.5]),
        ((1, 0, 1), (1, 1, 4), [0.7, -0.3, 0.8, -0.4]),
        ((0, 1, 1), (0, 1, 12), [-0.4, -0.6]),
        ((2, 0, 0), (2, 0, 7), [0.5, -0.3, 0.3, 0.3]),
        ((1, 0, 0), (1, 0, 53), [0.5, 0.4]),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_seasonal_fits_match_statsmodels(order, seasonal, truth):
    model = la.Model("y ~ 0", "gaussian", order, process=la.ARMA(order[0], order[2], seasonal=seasonal))
    y = la.simulate(model, [*truth, 2.0], 300, seed=1)["y"]
    y[[] if order[1] else [20, 21, 200]] = np.nan
    fit = la.fit(model, y)
    theirs = SARIMAX(y, order=order, seasonal_order=(seasonal[0], 0, *seasonal[1:]), simple_differencing=True)
    best = theirs.fit([*truth, 2.0], method="bfgs", gtol=1e-8, disp=False, cov_type="approx")
    assert fit.loglik == pytest.approx(best.llf, abs=1e-3) and not warnings_but_shortness(fit)
    np.testing.assert_allclose(fit.params, best.params, atol=1e-3)
    np.testing.assert_allclose(fit.se, best.bse, rtol=0.02)
    if not order[1]:
        np.testing.assert_allclose(fit.forecast(60).mean, theirs.filter(fit.params.to_numpy()).forecast(60), atol=1e-6)


def test_epilepsy_matches_gcmr():
    data = pd.read_csv(shared("data/epilepsy.csv")).query("id != 49")
    model = la.Model(
        "counts ~ visit * trt", "negbin", process=la.GroupLevel() + la.Noise(), offset="log(time)", group="id"
    )
    fit = la.fit(model, data, seed=1)
    assert fit.loglik == pytest.approx(-868.75, abs=0.3)
    np.testing.assert_allclose(fit.params, [1.378, 0.085, -0.074, -0.333, 0.637, 0.622], atol=0.01)


def test_a_cycle_under_noise_is_found_in_the_cattle_record():
    """ARMA(2, 1) + Noise() is an ARMA(2, 2). A start that ignores the noise ends 27 units lower."""
    model, data = la.Model("feeding ~ 1", "bernoulli", (2, 2)), pd.read_csv(shared("data/cattle_feeding.csv"))
    whole, parts = (la.fit(each, data, "ep") for each in (model, model.replace(process="ARMA(2, 1) + Noise()")))
    assert parts.diagnostics["objective"] == pytest.approx(whole.diagnostics["objective"], abs=0.05)


@pytest.mark.parametrize("family", FAMILY_CASES)
@pytest.mark.parametrize("name", ["level", "noisy cycle", "seasonal"])
def test_every_family_recovers_the_truth(name, family):
    model, truth, data, _ = case(name, family)
    fit = la.fit(model, data, seed=1)
    assert fit.converged and fit.loglik > la.loglik(model, data, truth, seed=1).value - 0.1
    assert fit.warnings or (((fit.params - truth) / fit.se).abs() < 4).all()


@pytest.mark.parametrize("family", ["poisson", "poisson-lognormal", "gaussian"])
@pytest.mark.parametrize("name", ["exchangeable", "level", "noisy cycle"])
def test_the_methods_agree(name, family):
    model, _, data, _ = case(name, family)
    best = la.fit(model, data, seed=1)
    for method, within in {"mcem": 0.25, "spectral": 2.0}.items():
        if not la.estimator(method).unsupported(model):
            fit = la.fit(model, data, method, seed=1)
            assert fit.converged and not fit.warnings
            np.testing.assert_allclose((fit.params - best.params) / fit.se, 0, atol=within)
    assert abs(best.residuals().std() - 1) < 0.07 and best.portmanteau().p_value > 0.005


@pytest.mark.parametrize("name", PROCESS_CASES)
def test_gaussian_parts_and_forecasts_match_dense_algebra(name):
    model, truth, data, parts = case(name, "gaussian", groups=6, length=12)
    data.loc[3, "y"] = np.nan
    fit, seen = la.fit(model, data, fixed=truth), np.r_[0:3, 4:12]
    whole, errors = sum(parts.values()), (data["y"] - truth["Intercept"] - truth["x"] * data["x"])[seen]

    def given_the_data(cov):
        lever = linalg.solve(whole[np.ix_(seen, seen)], cov[seen]).T
        return lever @ errors, np.sqrt(np.maximum(np.diag(cov - lever @ cov[seen]), 0))

    table = fit.latent().iloc[:12]
    for label, cov in parts.items() if len(parts) > 1 else ():
        np.testing.assert_allclose(
            table[[f"{label}_mean", f"{label}_sd"]].T, np.array(given_the_data(cov))[:, :12], atol=1e-7
        )
    ahead, (mean, sd) = fit.forecast(data=pd.DataFrame({"g": [0, 0, 0, 99], "x": 0.0})), given_the_data(whole)
    np.testing.assert_allclose(ahead.mean - truth["Intercept"], [*mean[12:], 0], atol=1e-7)
    np.testing.assert_allclose(ahead.quantile(special.ndtr(1)) - ahead.mean, [*sd[12:], whole[0, 0] ** 0.5], atol=1e-6)


def test_a_binary_groups_level_and_forecast_match_quadrature():
    model = la.Model("y ~ 1", "bernoulli", process="GroupLevel() + Noise()", group="g")
    data = pd.DataFrame({"g": np.arange(30) // 6, "y": [1, 1, 1, 0, 1, 1] + [0, 0, 1, 0] * 6})
    fit, level = la.fit(model, data, fixed={"Intercept": -0.2, "group_share": 0.5}, seed=1), np.linspace(-5, 5, 801)
    chance = special.ndtr((level - 0.2) / 0.5**0.5)
    weights = stats.norm.pdf(level, 0, 0.5**0.5) * chance**5 * (1 - chance)
    ahead = fit.forecast(data=pd.DataFrame({"g": [0, 0, 7]})).mean
    np.testing.assert_allclose(ahead, [np.average(chance, weights=weights)] * 2 + [special.ndtr(-0.2)], atol=0.004)
    table, mean = fit.latent(), np.average(level, weights=weights)
    np.testing.assert_allclose(table["group_mean"].iloc[:6], mean, atol=0.02)
    np.testing.assert_allclose(
        table["group_sd"].iloc[:6], np.average((level - mean) ** 2, weights=weights) ** 0.5, rtol=0.05
    )
    np.testing.assert_allclose(table["group_mean"] + table["noise_mean"], table["mean"], atol=1e-4)


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_a_part_that_is_not_there_is_named(family):
    model = la.Model("y ~ 1", family, process="ARMA(1, 0) + GroupLevel()", group="g")
    y = la.simulate(la.Model("y ~ 1", "poisson"), [2, 0.3], 30, seed=1)["y"]
    fit = la.fit(model, pd.DataFrame({"g": np.arange(300) // 30, "y": np.tile(y, 10)}), seed=1)
    assert fit.warnings[0].startswith(f"{fit.se.index[-1]} is on the boundary at zero")
    assert list(fit.se.index[fit.se.isna()]) == [fit.se.index[-1]]
    # Under the Poisson, the profile likelihood still allows a share of 0.15.
    assert ("GroupLevel() has no variance" if family == "gaussian" else "cannot tell") in fit.warnings[0]


def test_methods_that_cannot_apply_say_why():
    model, _, data, _ = case("level", "poisson", length=3)
    with pytest.raises(la.UnsupportedError, match=r"too short.*longest has 3 periods"):
        la.fit(model, data, "spectral")
    with pytest.raises(la.UnsupportedError, match=r"only for a plain ARMA.*These can: ml, mcem, spectral, bayes"):
        la.fit(model, data, "gibbs")
    assert "only 3 groups" in la.fit(model, case("level", "poisson", groups=3)[2]).warnings[0]


@pytest.mark.parametrize("family", ["poisson", "gaussian"])
def test_selection_and_tests(family):
    model, _, data, _ = case("level", family)
    found = la.select(
        model, data, processes=["ARMA(1, 0)", "GroupLevel() + Noise()", model.process, "ARMA(0,1)+Noise()"], seed=1
    )
    assert found.best.model == model and "not identified" in found.table()["warnings"].iloc[-1]
    plain, exchangeable = (found.fits[f"{family} {text}"] for text in ("ARMA(1, 0)", "GroupLevel() + Noise()"))
    assert "boundary" in la.lr_test(plain, found.best).warnings[0] and not la.lr_test(exchangeable, found.best).warnings
    limits = [found.best.conf_int(kind=kind, parameters=found.best.params.index[-1]) for kind in ("wald", "profile")]
    np.testing.assert_allclose(*limits, rtol=0.1)
    assert la.select(model, data, orders=[(0, 0), (1, 0), (0, 1)], seed=1).best.model == model


def test_different_periods_are_not_nested():
    y = la.simulate(la.Model("y ~ 1", "gaussian"), [0, 0.5, 1], 200, seed=1)
    small, large = (
        la.fit(la.Model("y ~ 1", "gaussian", process=la.ARMA(p, 0, (1, 0, s))), y) for p, s in ((1, 4), (2, 12))
    )
    with pytest.raises(la.InputError, match="not nested"):
        la.lr_test(small, large)


def test_saving_and_the_command_line(tmp_path):
    model, _, data, _ = case("level", "poisson", groups=10)
    data.to_csv(tmp_path / "data.csv", index=False)
    flags = ["--formula", "y ~ 1", "--family", "poisson", "--group", "g", "--process", "GroupLevel() + ARMA(1,0)"]
    done = command(
        "fit", tmp_path / "data.csv", *flags, "--seed", 1, "--json", "--save", tmp_path / "fit", "--out", tmp_path
    )
    fit, loaded = la.fit(model.replace(formula="y ~ 1"), data, seed=1), la.load(tmp_path / "fit")
    assert json.loads(done.stdout)["params"] == fit.params.to_dict() and loaded.model == fit.model
    pd.testing.assert_frame_equal(loaded.forecast(2).table(), fit.forecast(2).table())


def test_a_study_file(tmp_path):
    (tmp_path / "study.toml").write_text(
        'replicates = 4\nmethods = ["ep", "spectral"]\n[[scenario]]\nname = "s"\nfamily = "poisson"\nn = 200\n'
        'process = "ARMA(1, 0, seasonal=(1, 0, 4))"\nparams = { Intercept = 1, ar1 = 0.5, sar1 = 0.5 }\n'
        'fit = { process = "ARMA(1, 0, seasonal=(1, 0, 4)) + Noise()" }'
    )
    summary = la.Study.from_file(tmp_path / "study.toml").run(tmp_path, workers=0, write=False).summary
    assert summary["truth"].tolist() == [1, 0.5, 0.5, 0] * 2 and (summary["bias"].abs() < 0.2).all()


def test_a_users_process_gets_everything(tmp_path):
    made = runpy.run_path(str(ROOT / "examples" / "new_process.py"))
    try:
        fit = la.fit(made["model"], made["data"], seed=1)
        fit.save(tmp_path / "fit")
        assert la.load(tmp_path / "fit").model == fit.model and not fit.warnings
    finally:
        del PROCESSES["Cycle"]
    assert ((fit.params - [1.5, 0.9, 0.3]).abs() < 4 * fit.se).all() and "cycle_mean" in fit.latent()
    lags, (_, damping, noise) = np.arange(9), fit.params
    expected = (1 - noise) * damping**lags * np.cos(2 * np.pi * lags / 10) + noise * (lags == 0)
    np.testing.assert_allclose(fit.problem.process(fit.params.to_numpy()).autocovariances(8), expected, atol=1e-9)
    with pytest.raises(la.InputError, match="Unknown process 'Cycle'"):
        la.load(tmp_path / "fit")
