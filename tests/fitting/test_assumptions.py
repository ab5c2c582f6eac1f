import numpy as np
import pandas as pd
import pytest
from support import FAMILY_CASES, bundled, family_case, reference

import latentarma as la

BINOMIAL = la.Model("y ~ 1", "binomial", trials=12, link="logit")
NEGBIN = la.Model("y ~ 1", "negbin")


@pytest.mark.parametrize("method", ["ml", "mcem", "spectral"])
@pytest.mark.parametrize(
    ("source", "params", "model", "message"),
    [
        (BINOMIAL, [1.4, 0.0], la.Model(), "underdispersed.*'binomial'"),
        (BINOMIAL, [1.4, 0.3], NEGBIN, "underdispersed"),
        (NEGBIN, [9.2, 0.02, 0.6], la.Model(), "overdispersed.*family='negbin'"),
        (BINOMIAL.replace(family="betabinomial"), [0, 0.2, 0.3], BINOMIAL, "overdispersed.*family='betabinomial'"),
        (la.Model("y ~ 1", "zip"), [2.5, 0.2, 0.3], NEGBIN, "too many zeros.*family='zinb'"),
    ],
)
def test_a_marginal_that_does_not_fit_is_named_with_its_remedy(source, params, model, message, method):
    fit = la.fit(model, la.simulate(source, params, 300, seed=1), method, seed=1)
    assert pd.Series(fit.warnings).str.contains(f"marginal does not fit.*{message}").any(), fit.warnings


def test_the_stated_ratio_is_that_of_the_variances():
    y = np.random.default_rng(1).binomial(400, 0.6, 2000)
    (warning,) = la.fit(la.Model(order=(0, 0)), y).warnings
    assert float(warning.split("about ")[1].split()[0]) == pytest.approx(y.var() / y.mean(), rel=0.03)


@pytest.mark.parametrize("family", FAMILY_CASES)
def test_a_right_marginal_is_left_alone(family):
    cases = [family_case(family, 200, seed) for seed in range(10)]
    warnings = [text for model, _, data in cases for text in la.fit(model, data, seed=1).warnings]
    assert sum("does not fit" in text for text in warnings) <= 1


def test_a_quick_estimate_far_below_the_maximum_says_so():
    model, data, _, _, highest = reference("influenza")
    fit = la.fit(model, data, "spectral", seed=1)
    assert f"at least {highest - fit.loglik:.0f} below its maximum" in fit.warnings[0]


def test_a_window_that_loses_much_of_the_likelihood_is_a_doubt():
    model = la.Model("y ~ 1", "poisson", (0, 1))
    data = la.simulate(la.Model(order=(1, 0)), [3, 0.9], 1000, seed=1)
    fit = la.fit(model.replace(order=(2, 0)), data, "ls", n_prime=400, replicates=0)
    assert la.fit(fit.model, data, seed=1).loglik - fit.loglik > 30 and "below its maximum" in " ".join(fit.warnings)


def test_a_rival_mode_is_a_true_mode_of_the_stated_height():
    model, data = bundled("polio")
    fit = la.fit(model, data, seed=1)
    other = la.fit(model, data, "mcem", start={"ar1": 0.83, "ar2": 0.04, "ma1": -0.74}, seed=1)
    assert other.converged and other.params["ar1"] > 0.7
    assert f"({fit.loglik - other.loglik:.1f} lower), at ar1 = 0.83" in fit.diagnostics["other_mode"]
    assert "Note: The likelihood has another mode" in fit.summary()


def test_close_rivals_are_warned_of():
    model = NEGBIN.replace(order=(1, 1))
    fits = [la.fit(model, la.simulate(model, [np.log(5), 0.2, 0.7, -0.5], 250, seed=k), "ep") for k in range(280, 320)]
    gaps = {
        fit: float(fit.diagnostics["other_mode"].split("(")[1][:3]) for fit in fits if "other_mode" in fit.diagnostics
    }
    close = [fit for fit, gap in gaps.items() if gap < 1.9]
    # Climbs from nine further starts find a mode this close in these three, and in no other.
    assert [280 + fits.index(fit) for fit in close] == [282, 298, 317]
    assert all("another mode" in fit.warnings[0] for fit in close)


@pytest.mark.parametrize("every", [2, 3, 4])
@pytest.mark.parametrize("family", ["poisson", "bernoulli", "poisson-lognormal", "gaussian"])
def test_a_saddle_is_left(family, every):
    model, params, data = family_case(family, 900, 1, ar1=0.85)
    data["y"] = data["y"].where(data.index % every == 0)
    fit = la.fit(model, data, seed=1)
    assert fit.loglik > la.loglik(model, data, params, seed=1).value - 0.1 and fit.params["ar1"] > 0.7
    # With even gaps the sign of ar1 cannot be known.
    assert any("another mode" in text for text in fit.warnings) == (every % 2 == 0)
    assert "No two observations are 1 apart" in " ".join(la.fit(model, data, "spectral", seed=1).warnings)


def test_a_climb_that_starts_on_the_saddle_leaves_it():
    model, _, data = family_case("poisson", 400, 1, ar1=0.85)
    problem = la.fit(model, data.assign(y=data["y"].where(data.index % 2 == 0))).problem
    found = la.MaximumLikelihood().estimate(problem, np.random.default_rng(1), start=np.array([1.0, 0.3, 0.0]))
    assert found.params[-1] > 0.7


def test_the_empirical_family_shows_the_datas_values():
    y = np.random.default_rng(1).binomial(12, 0.8, 200) * 10
    fit = la.fit(model := la.Model("y ~ 1", "empirical"), y, seed=1)
    assert fit.predictive_checks()["observed"][["mean", "maximum"]].tolist() == [y.mean(), y.max()]
    assert set(fit.simulate(3).to_numpy().ravel()) <= set(y)
    assert la.backtest(model, y, start=190, refit_every=10).forecasts["observed"].tolist() == y[190:].tolist()
