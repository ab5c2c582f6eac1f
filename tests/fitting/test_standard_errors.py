"""Errors that count every stage and every cluster. benchmarks/calibration.py has the larger simulations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import latentarma as la

EMPIRICAL = la.Model("y ~ 1", "empirical")


def test_the_empirical_error_is_that_of_a_process_of_unknown_variance():
    """Large counts hide nothing of x, and ranks hide only its mean and scale, so the error is sqrt((1 - ar1^2) / n)."""
    data = la.simulate(la.Model(), [6, 0.9], 5000, seed=1)
    for method in ("ml", "mcem", "ep"):
        fit = la.fit(EMPIRICAL, data, method, seed=1)
        assert fit.se["ar1"] == pytest.approx(np.sqrt((1 - fit.params["ar1"] ** 2) / 5000), rel=0.12)


def test_every_kind_of_interval_counts_the_empirical_marginal():
    data = la.simulate(la.Model(), [2, 0.8], 600, seed=1)
    fit = la.fit(EMPIRICAL, data, seed=1)
    widths = [np.ptp(fit.conf_int(kind=kind).to_numpy()) for kind in ("wald", "profile", "sandwich")]
    widths += [np.ptp(la.fit(EMPIRICAL, data, "gibbs", draws=2000, seed=1).conf_int().to_numpy())]
    np.testing.assert_allclose(widths, 3.92 * np.sqrt(0.36 / 600), rtol=0.2)
    held = la.fit(EMPIRICAL, data, fixed={"ar1": fit.conf_int().at["ar1", "upper"]})
    assert 0.02 < la.lr_test(held, fit).p_value < 0.1


@pytest.mark.parametrize(
    ("family", "params", "method", "options", "missing"),
    [
        ("negbin", [2, 0.3, 0.8], "mcem", {"marginal": "two-stage"}, 0.0),
        ("poisson", [np.log(5), 0.9], "spectral", {}, 0.0),
        ("poisson", [np.log(5), 0.9], "spectral", {}, 0.3),
    ],
)
def test_two_stage_errors_match_the_spread_of_the_estimates(family, params, method, options, missing):
    model, fits = la.Model("y ~ 1", family), []
    for seed in range(120):
        y = la.simulate(model, params, 300, seed=seed)["y"].mask(np.random.default_rng(seed).random(300) < missing)
        fits.append(la.fit(model, y, method, seed=seed, **options))
    assert np.mean([fit.se["ar1"] for fit in fits]) == pytest.approx(
        np.std([fit.params["ar1"] for fit in fits]), rel=0.2
    )
    assert np.mean([(fit.conf_int().loc["ar1"] - params[-1]).prod() < 0 for fit in fits]) > 0.88


@pytest.fixture(scope="module")
def levelled():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": range(300), "x": rng.normal(size=300), "level": rng.normal(1.5, 0.5, 300)})
    data = data.loc[data.index.repeat(12)].reset_index(drop=True)
    return data.assign(y=rng.poisson(np.exp(data["level"])))


def test_the_sandwich_sums_scores_by_group(levelled):
    fit = la.fit(la.Model("y ~ x", order=(0, 0), group="g"), levelled)
    theirs = smf.poisson("y ~ x", levelled).fit(disp=0, cov_type="cluster", cov_kwds={"groups": levelled["g"]})
    np.testing.assert_allclose(fit.sandwich_se, theirs.bse, rtol=0.05)
    assert (fit.sandwich_se > 3 * fit.se).all()


def test_a_groups_own_level_keeps_a_sandwich_error_and_few_groups_are_named(levelled):
    fit = la.fit(la.Model("y ~ 0 + C(g)", order=(0, 0), group="g"), levelled[:120])
    assert np.mean(fit.sandwich_se / fit.se) == pytest.approx(1, abs=0.25)
    with pytest.warns(UserWarning, match="fewer than 5 groups"):
        assert la.fit(la.Model(group="g"), levelled[:36]).sandwich_se.notna().all()
