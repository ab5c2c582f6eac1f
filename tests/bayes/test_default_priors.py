"""The default and reference priors depend on the model, and not on how it is written."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import latentarma as la
from latentarma.bayes.priors import DefaultPrior
from latentarma.bayes.raw import Layout
from latentarma.inference.sensitivity import prior_of
from latentarma.models.binding import bind

N = 72
PULSE = la.Model("y ~ pulse(50)", "poisson", (0, 0))


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"y": rng.poisson(3, N), "x": rng.standard_normal(N), "rank": rng.integers(0, 3, N)})
    table["g"] = np.repeat(list("abc"), [4, 28, 40])
    table["h"] = table["g"].map({"a": "z", "b": "y", "c": "x"})
    table["series"] = np.repeat(list("uv"), N // 2)
    table["far"] = 1e5 - 30 * table["x"]
    table["rare"] = 1.0 * table.index.isin([20, 21])
    table["pressure"] = 1013 + 5 * rng.standard_normal(N)
    table["exposure"] = rng.uniform(1, 2, N)
    return table


def predictor_law(model, data, width=2.5):
    """The mean and the covariance of the first two predictors; for an ordinal model, of their difference."""
    problem = bind(model, data)
    layout = Layout(problem, width=width)
    raws = np.vstack([np.zeros(len(problem.names)), np.eye(len(problem.names))[: layout.split]])
    raws[:, layout.split :] = 0.1
    predictors = np.array([problem.rows.predictors(params)[:, :2] for params in layout.params(raws)])
    values = np.diff(predictors) if problem.thresholds else predictors
    values = values.reshape(len(raws), -1)
    moves = values[1:] - values[0]
    return values[0], moves.T @ moves


CODINGS = {
    "cell means": ("gaussian", {"formula": "pressure ~ C(g)"}, {"formula": "pressure ~ 0 + C(g)"}),
    "reference level": ("poisson", {"formula": "y ~ C(g)"}, {"formula": "y ~ C(h)"}),
    "sum coding": ("poisson", {"formula": "y ~ C(g) + x"}, {"formula": "y ~ C(g, Sum) + x"}),
    "origin in an interaction": ("poisson", {"formula": "y ~ C(g) * x"}, {"formula": "y ~ 0 + C(h) + C(h):far"}),
    "mixed columns": ("poisson", {"formula": "y ~ x + rare"}, {"formula": "y ~ I(x + rare) + I(x - rare)"}),
    "a short ramp": ("poisson", {"formula": "y ~ x + ramp(68)"}, {"formula": "y ~ far + I(x + 3 * ramp(68))"}),
    "unit of an offset": (
        "poisson",
        {"formula": "y ~ C(g)", "offset": "log(exposure)"},
        {"formula": "y ~ 0 + C(g)", "offset": "log(1e6 * exposure)"},
    ),
    "dispersion": ("negbin", {"dispersion": "C(g) + x"}, {"dispersion": "0 + C(h) + far"}),
    "constant dispersion": ("negbin", {}, {"dispersion": "1"}),
    "zero": ("zip", {"zero": "C(g)"}, {"zero": "0 + C(h)"}),
    "ordinal": (
        "ordinal",
        {"formula": "rank ~ C(g) + x", "offset": "exposure"},
        {"formula": "rank ~ C(h) + far", "offset": "exposure + 50"},
    ),
    "VAR": (
        "poisson",
        {"formula": "y ~ C(series)", "process": "VAR(1)", "group": "series"},
        {"formula": "y ~ 0 + C(series)", "process": "VAR(1)", "group": "series"},
    ),
}


@pytest.mark.parametrize("width", [2.5, 10.0])
@pytest.mark.parametrize("case", CODINGS)
def test_two_codings_give_the_predictors_one_prior(data, case, width):
    family, *codings = CODINGS[case]
    first, second = (predictor_law(la.Model(family=family, **each), data, width) for each in codings)
    for one, other in zip(first, second):
        np.testing.assert_allclose(one, other, atol=1e-5)


def test_the_prior_follows_the_origin_and_the_unit_of_a_gaussian_response(data):
    model = la.Model("pressure ~ 0 + C(g) + x", "gaussian")
    mean, cov = predictor_law(model, data)
    moved_mean, moved_cov = predictor_law(model, data.assign(pressure=100 * data["pressure"] - 7))
    np.testing.assert_allclose(moved_mean, 100 * mean - 7)
    np.testing.assert_allclose(moved_cov, 1e4 * cov, atol=1e-4)


def test_one_covariate_has_the_stated_prior_however_skewed(data):
    skewed = np.exp(2 * data["x"])
    prior = DefaultPrior(Layout(bind(la.Model("y ~ s"), data.assign(s=skewed))))
    intercept, slope, _ = prior.draw(np.random.default_rng(1), 40_000).T
    assert slope.std() == pytest.approx(2.5 / skewed.std(ddof=0), rel=0.02)
    assert np.std(intercept + slope * skewed.mean()) == pytest.approx(2.5, rel=0.02)


@pytest.mark.parametrize("formula", ["pressure ~ C(g)", "pressure ~ 0 + C(h)"])
def test_cell_means_have_the_marginal_likelihood_of_dense_algebra(data, formula):
    model = la.Model(formula, "gaussian", (0, 0))
    fit = la.fit(model, data, "bayes-importance", fixed={"sigma2": 25.0}, seed=1)
    mean, cov = predictor_law(la.Model("pressure ~ C(g)", "gaussian", (0, 0)), data)
    exact = stats.multivariate_normal(mean, cov + 25 * np.eye(N)).logpdf(data["pressure"])
    assert fit.log_marginal_likelihood == pytest.approx(exact, abs=0.05)
    np.testing.assert_allclose(fit.fitted(), data.groupby("g")["pressure"].transform("mean"), atol=0.3)
    assert not fit.warnings


def test_calibrated_intervals_of_cell_means_are_students(data):
    fit = la.fit(la.Model("pressure ~ 0 + C(series)", "gaussian", (0, 0)), data, seed=1)
    np.testing.assert_allclose(fit.conf_int(kind="calibrated")[:2], fit.conf_int()[:2], atol=0.25)


@pytest.mark.parametrize("given", [{"fixed": {"C(g)[a]": 1010.0}}, {"priors": {"C(g)[a]": ("Normal", 1010, 0.01)}}])
def test_the_other_cells_stay_centred_when_one_is_given(data, given):
    fit = la.fit(la.Model("pressure ~ 0 + C(g)", "gaussian", (0, 0)), data, "bayes-importance", seed=1, **given)
    expected = [1010.0, *data.groupby("g")["pressure"].mean()[1:]]
    np.testing.assert_allclose(fit.params[:3], expected, atol=0.15)


def test_a_pymc_model_may_have_collinear_columns(data):
    built = la.pymc_model(la.Model("pressure ~ x + far", "gaussian"), data)
    assert np.isfinite(built.compile_logp(mode="FAST_COMPILE")(built.initial_point()))


@pytest.mark.parametrize("width", [2.5, 10.0])
@pytest.mark.parametrize("rows", [1, 3, 30])
def test_a_rare_indicator_is_not_inflated(rows, width):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"y": rng.poisson(1, 2000), "x": rng.standard_normal(2000), "rare": np.arange(2000) < rows})
    problem = bind(la.Model("y ~ x + rare"), table)
    predictors = problem.rows.regressors @ Layout(problem, width=width).affine[:, :-1]
    assert np.linalg.norm(predictors[:rows].mean(axis=0) - predictors.mean(axis=0)) == pytest.approx(2.5, rel=0.01)


@pytest.mark.parametrize("formula", ["y ~ ramp(97)", "y ~ trend(10) + ramp(97)", "y ~ trend(10) + step(96) + ramp(96)"])
def test_a_short_ramp_is_not_inflated(formula):
    problem = bind(la.Model(formula), counts_with(1))
    predictors = problem.rows.regressors @ Layout(problem).affine[:, :-1]
    assert np.linalg.norm(predictors[97:] - predictors.mean(axis=0), axis=1).max() < 5


def counts_with(value):
    y = np.random.default_rng(0).poisson(1, 100)
    y[49] = value
    return y


def test_a_pulse_on_a_chance_zero_is_no_effect_and_warns():
    y = counts_with(0)
    fit = la.fit(PULSE, y, "bayes-importance", draws=4000, seed=1)

    def density(effect):
        return np.exp(-y.mean() * np.exp(effect)) * stats.norm.pdf(effect, 0, 2.5)

    above = integrate.quad(density, 0, 15)[0] / integrate.quad(density, -15, 15)[0]
    assert fit.ratios()["p_value"].item() == pytest.approx(2 * above, abs=0.04)
    assert [text.split(" can ")[0] for text in fit.warnings] == ["Separation: pulse(50)"]
    with pytest.warns(UserWarning, match="the prior decides"):
        assert la.fit(PULSE, y, seed=1).ratios(kind="calibrated")["p_value"].item() > 0.1
    assert "the prior decides" in " ".join(la.fit(PULSE, y, "gibbs", draws=3000, seed=1).warnings)


def test_a_large_pulse_is_not_shrunk():
    y = counts_with(20)
    fit = la.fit(PULSE, y, "bayes-importance", seed=1)
    flat = special.digamma(20) - np.log(np.delete(y, 49).mean())
    assert fit.params["pulse(50)"] == pytest.approx(flat, abs=0.04) and not fit.warnings
    z = np.random.default_rng(1).standard_normal(1000) + 20 * (np.arange(1000) == 49)
    fit = la.fit(PULSE.replace(family="gaussian"), z, "bayes-importance", seed=1)
    assert fit.params["pulse(50)"] == pytest.approx(z[49] - np.delete(z, 49).mean(), abs=0.15) and not fit.warnings


def test_a_prior_in_conflict_warns_and_one_that_agrees_does_not(data):
    def warnings(centre):
        priors = {"Intercept": ("Normal", centre, 0.1)}
        return la.fit(la.Model("y ~ 1"), data, "bayes-importance", priors=priors, seed=1).warnings

    assert warnings(1.1) == []
    assert any("The prior conflicts with the data: it moves Intercept" in text for text in warnings(0.3))


def test_a_saved_fit_keeps_the_prior_that_it_was_made_with(tmp_path):
    """The file, and the number, are from release 0.2.0."""
    old = la.load(Path(__file__).with_name("first-prior.fit"))
    assert old.log_marginal_likelihood == pytest.approx(-76.267, abs=0.05)
    assert prior_of(old).draw(np.random.default_rng(1), 20_000)[:, 1].std() == pytest.approx(100 / 39**0.5, rel=0.03)
    la.fit(old.model, old.problem.y, "bayes-importance", draws=100, seed=1).save(tmp_path / "new.fit")
    assert prior_of(la.load(tmp_path / "new.fit")).draw(np.random.default_rng(1), 2000)[:, 1].std() < 3
