import numpy as np
import pytest
import statsmodels.formula.api as smf
from support import POLIO, dense_covariance

import latentarma as la

MODEL, DATA = la.Model(POLIO, "poisson-lognormal"), la.datasets.polio()
DESIGN = np.column_stack([np.ones(168), DATA.iloc[:, 2:]])


def parts(method):
    fit = la.fit(MODEL, DATA, method, seed=1)
    table, latent = (
        fit.diagnostics["marginal_mean_regression"],
        dense_covariance([fit.params["ar1"]], [], 168, fit.params["sigma2"]),
    )
    return fit, table, np.exp(DESIGN @ table["estimate"]), latent


def test_glm_is_poisson_regression_with_the_dense_sandwich():
    (fit, table, mean, latent), theirs = parts("glm"), smf.poisson(POLIO, DATA).fit(disp=0)
    np.testing.assert_allclose(table[["estimate", "naive_se"]].T, [theirs.params, theirs.bse], atol=1e-3)
    lever = DESIGN @ theirs.cov_params().to_numpy()
    np.testing.assert_allclose(
        table["se"],
        np.sqrt(np.diag(lever.T @ (np.diag(mean) + np.outer(mean, mean) * np.expm1(latent)) @ lever)),
        rtol=1e-3,
    )
    np.testing.assert_allclose(fit.fitted(), mean)
    assert fit.diagnostics["latent_test_p_value"] < 1e-6
    assert fit.diagnostics["latent_acf"]["autocorrelation"][1] == pytest.approx(
        np.expm1(latent[0, 1]) / np.expm1(latent[0, 0]), abs=1e-3
    )


def test_gee_solves_the_dense_equations():
    fit, _, mean, latent = parts("gee")
    working = np.diag(mean) + np.outer(mean, mean) * latent / latent[0, 0] * np.expm1(latent[0, 0])
    assert fit.converged
    np.testing.assert_allclose((DESIGN.T * mean) @ np.linalg.solve(working, DATA["cases"] - mean), 0, atol=2e-3)


def test_the_latent_test_holds_its_level():
    rng, model = np.random.default_rng(1), la.Model("y ~ 1", "poisson-lognormal")
    fits = [la.fit(model, rng.poisson(3, 150), "glm", seed=1) for _ in range(150)]
    assert 0.01 < np.mean([fit.diagnostics["latent_test_p_value"] < 0.05 for fit in fits]) < 0.11
    assert any("no sign of a latent process" in " ".join(fit.warnings) for fit in fits)


@pytest.mark.parametrize("method", ["glm", "gee", "laplace", "importance", "mcem", "ml", "spectral"])
def test_offsets_and_missing_values(method):
    data = DATA.assign(cases=DATA["cases"].mask(DATA.index % 10 == 3), exposure=2.0)
    plain, shifted = (la.fit(model, data, method, seed=1) for model in (MODEL, MODEL.replace(offset="exposure")))
    np.testing.assert_allclose(shifted.params + np.eye(8)[0] * 2, plain.params, atol=0.01)
    assert np.isfinite(shifted.se).all()
