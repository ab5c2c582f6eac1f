"""`la.check` passes sound extensions, and names the law that an unsound one breaks."""

import ast
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import special, stats
from support import ROOT

import latentarma as la
from latentarma.laws import densities
from latentarma.laws.case import Case
from latentarma.models.families import FAMILIES
from latentarma.models.processes.base import PROCESSES


@pytest.mark.slow
@pytest.mark.parametrize("example", ["new_family", "new_process", "new_estimator"])
def test_the_examples_obey_the_laws(example, request):
    for registry in (FAMILIES, PROCESSES):
        request.addfinalizer(lambda kept=dict(registry), now=registry: (now.clear(), now.update(kept)))
    module = ast.parse((ROOT / "examples" / f"{example}.py").read_text())
    module.body = [each for each in module.body if isinstance(each, ast.Import | ast.ImportFrom | ast.ClassDef)]
    names = {"__name__": __name__}
    exec(compile(module, example, "exec"), names)
    verdicts = la.check(names[module.body[-1].name])
    assert verdicts.broken == [], verdicts
    assert (verdicts["result"] == "holds").sum() >= 25 and "No law is broken" in repr(verdicts)


class Geometric(la.DistributionFamily):
    name = "unregistered"

    def distribution(self, trials, predictors):
        return stats.geom(special.expit(-predictors[:, 0]), loc=-1)


class Leaky(Geometric):
    def intervals(self, y, trials, predictors):
        ends, slopes = super().intervals(y, trials, predictors)
        ends[0] += 0.1 * (y == 1)
        return ends, slopes


class Inflated(Geometric):
    def log_constant(self, y):
        return np.full(len(y), 0.01)


class Unscaled(Geometric):
    class Law(stats.rv_discrete):
        def _pmf(self, k, mean):
            return 0.8 * stats.poisson.pmf(k, mean)

    def distribution(self, trials, predictors, law=Law()):  # noqa: B008
        return law(np.exp(predictors[:, 0]))


class PoissonDraws(Geometric):
    def respond(self, x, trials, predictors, rng):
        return stats.poisson.ppf(special.ndtr(x), np.exp(predictors[:, 0]))


class OneTooMany(Geometric):
    def quantile(self, x, trials, predictors):
        return super().quantile(x, trials, predictors) + (x > 1)

    def respond_to_paths(self, x, trials, predictors, rng):
        return super().respond_to_paths(x, trials, predictors, rng) + (x > 1)


class WrongMean(Geometric):
    def mean(self, trials, predictors, variance):
        return 1 + super().mean(trials, predictors, variance)


class WrongSlopes(Geometric):
    def intervals(self, y, trials, predictors):
        ends, slopes = super().intervals(y, trials, predictors)
        return ends, 1.1 * slopes


@pytest.mark.parametrize(
    ("family", "law"),
    [
        (Leaky, "the density sums to one"),
        (Inflated, "the density sums to one"),
        (Unscaled, "the density sums to one"),
        (PoissonDraws, "the simulator and the density"),
        (OneTooMany, "the simulator and the density"),
        (WrongMean, "the mean and the density"),
        (WrongSlopes, "the intervals and their derivatives"),
    ],
)
def test_an_unsound_family_is_told_which_law_it_breaks(family, law):
    verdicts = la.check(family)
    assert verdicts.broken == [law] and not verdicts.loc[law, "passed"] and f"- {law}: " in repr(verdicts)


def test_an_estimator_with_random_numbers_of_its_own_is_found_out():
    @dataclass(frozen=True)
    class Unseeded(la.Estimator):
        name = "unseeded"

        def unsupported(self, model):
            return None if model == la.Model("y ~ 1", "poisson", (1, 0)) else "it is too rich"

        def estimate(self, problem, rng):
            return la.Estimate(np.array([np.log(problem.y.mean()), np.random.default_rng().uniform(-0.9, 0.9)]))

    assert la.check(Unseeded).broken == ["one seed gives one fit, whatever the threads"]


def test_a_crash_is_placed_in_the_users_file():
    class Crashing(la.Estimator):
        name = "crashing"

        def estimate(self, problem, rng):
            return 1 / 0

    verdicts = la.check(Crashing, model=la.Model("y ~ x", "poisson"))
    (detail,) = verdicts.loc[verdicts.broken, "detail"]
    assert "ZeroDivisionError" in detail and "of test_check.py" in detail


def test_a_heavy_tail_is_no_fault():
    class Yule(Geometric):
        def distribution(self, trials, predictors):
            return stats.yulesimon(1 + np.exp(-predictors[:, 0]))

    densities.mean_is_of_density(Case(la.Model("y ~ 1", Yule()), la.estimator("ml")))


def test_probabilities_that_do_not_sum_to_one_are_refused_by_a_fit():
    with pytest.raises(la.InputError, match=r"sum to 0\.8, and not to 1"):
        la.fit(la.Model("cases ~ 1", Unscaled()), la.datasets.polio())


def test_an_estimator_that_writes_to_its_data_harms_no_other():
    class Centring(la.Estimator):
        name = "centring"

        def estimate(self, problem, rng):
            problem.y[:] = 0
            return la.Estimate(np.zeros(2))

    model, data = la.Model("cases ~ 1", "poisson"), la.datasets.polio()
    after = la.compare(model, data, [Centring(), "ep"], seed=1).fits["ep"]
    np.testing.assert_allclose(after.params, la.fit(model, data, "ep").params)


def test_what_cannot_be_checked_is_refused():
    with pytest.raises(la.InputError, match="Did you mean 'poisson'"):
        la.check("poison")
    with pytest.raises(la.InputError, match="Expected a family, a process or an estimator"):
        la.check(3)
    with pytest.raises(la.InputError, match="Unknown parameter 'sigma'"):
        la.check("poisson", params={"sigma": 1})
