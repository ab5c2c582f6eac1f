"""Interruptions, limits, budgets, other methods' draws, and the warning of an approximation's error."""

import signal
import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import latentarma as la
from latentarma.bayes import target
from latentarma.bayes.ops import LatentLikelihood
from latentarma.bayes.packed import entry_point, evaluate_rows, pack
from latentarma.bayes.raw import Layout
from latentarma.bayes.through_python import PythonEntry
from latentarma.inference import calibrated
from latentarma.models.binding import bind

SUM = la.Model("cases ~ 1", "negbin", process="ARMA(1, 0) + Noise()")
POLIO = la.datasets.polio()[:60]


def fail_once(monkeypatch, action, after):
    """Inside the likelihood that is written in Python."""
    original = PythonEntry._processes
    calls = iter(range(10**9))

    def processes(self, raws):
        if next(calls) == after:
            action()
        return original(self, raws)

    monkeypatch.setattr(PythonEntry, "_processes", processes)


def raiser(error):
    def action():
        raise error

    return action


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError, ValueError])
def test_an_error_in_the_likelihood_ends_the_fit(monkeypatch, error):
    fail_once(monkeypatch, raiser(error), after=1)
    with pytest.raises(error):
        la.fit(SUM, POLIO, "bayes-importance", seed=1)


def test_ctrl_c_ends_calibrated_intervals_and_changes_nothing(monkeypatch):
    fit, clean = (la.fit(SUM, POLIO, seed=1) for _ in range(2))
    fail_once(monkeypatch, lambda: signal.raise_signal(signal.SIGINT), after=20)
    with pytest.raises(KeyboardInterrupt):
        fit.conf_int(kind="calibrated")
    np.testing.assert_array_equal(fit.reference.draws, clean.reference.draws)


def test_an_error_in_one_of_nutpies_threads_ends_the_fit(monkeypatch):
    original = PythonEntry._fill_at
    calls = iter(range(10**9))

    def fill_at(self, *addresses):
        if next(calls) == 200:
            raise MemoryError
        original(self, *addresses)

    problem = bind(SUM, POLIO)
    entry = entry_point(problem.family, problem.dependence.process, False)
    monkeypatch.setattr(entry, "function", fill_at.__get__(entry))
    with pytest.raises(MemoryError):
        la.fit(SUM, POLIO, "bayes", latent="integrated", seed=1)
    assert next(calls) < 4000  # a whole run takes some 30,000


@pytest.mark.parametrize(("error", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (MemoryError, RuntimeError)])
def test_compiled_code_learns_that_its_callback_failed(monkeypatch, error, raised):
    problem = bind(SUM, POLIO)
    printed = []
    monkeypatch.setattr(sys, "unraisablehook", lambda report: printed.append(report.exc_type))
    fail_once(monkeypatch, raiser(error), after=0)
    function = LatentLikelihood(problem.family, problem.model.process, False).function()
    with pytest.raises(raised):
        function(*pack(Layout(problem)), np.full(4, 0.2))
    assert printed == [error]


def three_series(family="negbin"):
    model = la.Model("y ~ 1", family, process="VAR(1)", group="g")
    return bind(model, pd.DataFrame({"y": POLIO["cases"] + 1, "g": np.repeat(list("abc"), 20)}))


@pytest.mark.parametrize("family", ["negbin", "gamma", "gaussian"])
def test_rows_taken_together_have_the_values_of_each_alone(family):
    problem = three_series(family)
    data = pack(Layout(problem))
    raws = np.random.default_rng(1).uniform(0.05, 0.4, (5, len(problem.names)))
    together, alone = (
        evaluate_rows(entry_point(problem.family, problem.dependence.process, False, gradient), data, raws)[:, 0]
        for gradient in (False, True)
    )
    assert np.isfinite(alone).all()
    np.testing.assert_allclose(together, alone, rtol=1e-8)


def test_calibrated_intervals_keep_to_a_budget(monkeypatch):
    evaluated = []
    original = target.evaluate_rows

    def counting(entry, data, moving):
        evaluated.append(len(moving))
        return original(entry, data, moving)

    monkeypatch.setattr(target, "evaluate_rows", counting)
    monkeypatch.setattr(calibrated, "USUAL_WORK", 0.0)
    monkeypatch.setattr(calibrated, "_least_evaluations", lambda problem: 2000)
    reference = calibrated.reference_posterior(three_series(), np.random.default_rng(1))
    assert sum(evaluated) < 4 * 2000
    assert "only roughly" in " ".join(reference.warnings)


@pytest.mark.parametrize(
    ("method", "option"),
    [
        ("bayes-importance", "draws"),
        ("bayes", "draws"),
        ("bayes", "tune"),
        ("bayes", "chains"),
        ("gibbs", "draws"),
        ("gibbs", "burn_in"),
    ],
)
def test_absurd_sizes_are_refused_before_any_work(method, option):
    with pytest.raises(la.InputError, match=f"{option} is .* beyond the limit"):
        la.estimator(method, **{option: 10**9})


def test_absurdly_many_predictive_draws_are_refused():
    fit = la.fit(la.Model("cases ~ 1"), POLIO, "bayes-importance", draws=100, seed=1)
    with pytest.raises(la.InputError, match="draws x periods"):
        fit.sample_predictive(5_000_000)


@dataclass(frozen=True)
class Resampling(la.Estimator):
    name = "resampling"

    def estimate(self, problem, rng):
        params = np.array([0.3, 0.2])
        return la.Estimate(params, draws=params + 0.05 * rng.exponential(size=(1, 2000, 2)))


def test_another_methods_draws_give_intervals_but_have_no_prior():
    fit = la.fit(la.Model("cases ~ 1"), POLIO, Resampling(), seed=1)
    row = fit.contrast("2 * ar1")
    assert row["estimate"] == pytest.approx(0.4)
    assert [row["lower"], row["upper"]] == pytest.approx(2 * np.quantile(fit.estimate.draws[..., 1], [0.025, 0.975]))
    for question in (lambda: fit.log_marginal_likelihood, fit.prior_sensitivity, fit.sample_predictive):
        with pytest.raises(la.UnsupportedError, match="no prior"):
            question()


def coarse_notes(fit):
    return [text for text in fit.warnings if "coarse" in text]


@pytest.mark.parametrize(("family", "trials"), [("bernoulli", None), ("binomial", 1), ("binomial", "column")])
def test_a_binary_panel_warns_of_the_approximation_under_either_name(family, trials):
    rng = np.random.default_rng(3)
    y = 1 * (0.9**0.5 * rng.normal(size=(200, 1)) + 0.1**0.5 * rng.normal(size=(200, 4)) > 1)
    table = pd.DataFrame({"y": y.ravel(), "g": np.arange(y.size) // 4, "column": 1})
    process = la.GroupLevel() + la.Noise()
    assert coarse_notes(la.fit(la.Model("y ~ 1", family, process=process, group="g", trials=trials), table, "ep"))
    sizes = np.ones(y.shape) if trials == "column" else trials
    with pm.Model(), pytest.warns(UserWarning, match="coarse and persistent"):
        la.LatentARMA("y", family, eta=np.zeros(y.shape), process=process, group_share=0.5, trials=sizes, observed=y)


@pytest.mark.parametrize(
    ("family", "method", "params", "matters"),
    [
        ("poisson-lognormal", "laplace", [-1.2, 0.3, 1.5], True),
        ("poisson-lognormal", "laplace", [3.0, 0.5, 0.3], False),
        ("poisson", "ep", [0.0, 0.9], False),
        ("bernoulli", "ep", [0.0, 0.3], False),
    ],
)
def test_an_approximation_warns_only_where_it_is_far_from_the_maximum(family, method, params, matters):
    model = la.Model("y ~ 1", family)
    data = la.simulate(model, params, 600, seed=1)
    quick, exact = (la.fit(model, data, each, seed=1) for each in (method, "ml"))
    assert bool(coarse_notes(quick)) == matters == (((quick.params - exact.params) / exact.se).abs().max() > 0.25)
