"""Routes to the likelihood agree, and two ways to write one model give one value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from latentarma.errors import InputError
from latentarma.inference.prediction import log_probabilities
from latentarma.laws.case import Case
from latentarma.laws.closeness import ERRORS_ALLOWED
from latentarma.laws.law import Kind, Scope, applies_if, law, require, require_close
from latentarma.laws.questions import ask, require_same_answers
from latentarma.laws.specimens import specimen_of
from latentarma.likelihood.evaluate import evaluate
from latentarma.likelihood.proposals import approximation
from latentarma.models.binding import bind
from latentarma.models.families import FAMILIES
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.models.processes import ARMA, VAR, Noise
from latentarma.numerics.arrays import Floats
from latentarma.numerics.optimise import jacobian
from latentarma.statespace.form import StateSpace
from latentarma.statespace.particle_filter import LogLikelihood

PARTICLES = 2048
DENSE_PERIODS = 8
DENSE_DRAWS = 20_000
VANISHING = 1e-8
SLACK = 0.02  # in a log-likelihood, beyond its stated error


def loglik_of(model: Model, table: pd.DataFrame, params: Mapping[str, float], **held: Any) -> LogLikelihood:
    problem = bind(model, table, **held)
    return evaluate(problem, problem.vector({name: params[name] for name in problem.names}), "filter", PARTICLES, 0)


def require_same_loglik(what: str, one: LogLikelihood, other: LogLikelihood) -> None:
    require(np.isfinite(one.value), f"{what}: the log-likelihood is {one.value}")
    require_close(what, one.value, other.value, SLACK + ERRORS_ALLOWED * np.hypot(one.mcse, other.mcse))


def dense_covariance(form: StateSpace, position: Any) -> Floats:
    """Of x, from the matrices alone."""
    size = len(form.start)
    covariance = np.zeros((len(position), len(position)))
    state = form.start
    with_past = np.zeros((size, len(position)))  # the covariance of the state with each x so far
    for t, age in enumerate(position):
        if age == 0:
            state = form.start
            with_past[:] = 0
        with_past[:, t] = state[:, 0]
        covariance[t] = with_past[0]
        phase = age % len(form.phi)
        transition = np.column_stack([form.phi[phase], np.eye(size)[:, :-1]])
        state = transition @ state @ transition.T + form.noise[phase]
        with_past = transition @ with_past
    return covariance + np.tril(covariance, -1).T


def _dense_loglik(problem: Problem, params: Floats, rng: np.random.Generator) -> LogLikelihood:
    """Draw x one period after another from its Cholesky factor, and average what the family makes of each draw."""
    seen = problem.observed
    rows = problem.rows.take(seen)
    covariance = dense_covariance(problem.process(params).form, problem.position)
    root = np.linalg.cholesky(covariance[np.ix_(seen, seen)])
    predictors = rows.predictors(params)
    terms = problem.family.evidence(rows.y, rows.trials, predictors).terms
    innovations = np.zeros((len(root), DENSE_DRAWS))
    logs = np.zeros(DENSE_DRAWS)
    for t, sd in enumerate(np.diag(root)):
        mean = root[t] @ innovations
        given = rows.y[t : t + 1], rows.trials[t : t + 1], predictors[t : t + 1]
        if problem.family.is_exact:
            innovations[t] = (terms[0, t] - mean) / sd
        elif problem.family.unit_variance:
            below, upto = special.ndtr((terms[:, t, None] - mean) / sd)
            innovations[t] = special.ndtri((below + rng.random(DENSE_DRAWS) * (upto - below)).clip(1e-300, 1 - 1e-16))
        else:
            innovations[t] = rng.standard_normal(DENSE_DRAWS)
            mean = mean + sd * innovations[t]
            sd = VANISHING
        logs += problem.family.log_density_given(*given, mean[None], np.full((1, DENSE_DRAWS), sd))[0]
    weights = np.exp(logs - logs.max())
    error = weights.std() / weights.mean() / np.sqrt(DENSE_DRAWS)
    return LogLikelihood(float(logs.max() + np.log(weights.mean())), float(error))


@law("the latent process and its matrices", Kind.ROUTES, Scope.MODEL)
def process_is_its_matrices(case: Case) -> None:
    """Means, forecasts and the marginal all take x to have the variance with which it starts."""
    problem = case.problem
    applies_if(problem.family.has_latent, "the family has no latent process")
    process = problem.process(case.params)
    covariance = dense_covariance(process.form, problem.position)
    stated = process.variance_of(problem.timeline.series)
    require_close("the variance of x, which must not drift", np.diag(covariance), stated, 1e-6 * stated)
    simulated = process.colour(np.eye(problem.n))
    require_close("the covariance of simulated x", simulated @ simulated.T, covariance, 1e-5 * stated.max())


@law("the likelihood and dense algebra", Kind.ROUTES, Scope.MODEL)
def likelihood_is_dense(case: Case) -> None:
    applies_if(case.problem.family.has_latent, "the family has no latent process")
    problem = case.problem
    kept = (problem.timeline.position < DENSE_PERIODS) & (problem.timeline.series < 2)
    rows = problem.rows.take(np.arange(problem.n))
    rows.y[~kept] = np.nan
    short = problem.changed(rows=rows)
    dense = _dense_loglik(short, case.params, np.random.default_rng(case.seed))
    require_same_loglik("the first periods", evaluate(short, case.params, "filter", PARTICLES, 0), dense)


@law("the likelihood and the sum of one-step scores", Kind.ROUTES, Scope.MODEL)
def likelihood_is_sum_of_scores(case: Case) -> None:
    whole = evaluate(case.problem, case.params, "filter", PARTICLES, 0)
    sums = [np.nansum(log_probabilities(case.problem, case.params, key, PARTICLES // 4)) for key in range(10, 18)]
    summed = LogLikelihood(float(np.mean(sums)), float(np.std(sums, ddof=1)))
    require_same_loglik("the whole series", whole, summed)


@law("the likelihood and its gradient", Kind.ROUTES, Scope.MODEL)
def gradient_is_slope(case: Case) -> None:
    family = case.problem.family
    applies_if(family.has_latent and not family.is_exact, "the likelihood has no smooth approximation")
    function = approximation(case.problem)
    gradient = function(case.params)[1]
    differences = jacobian(lambda params: np.array(function(params)[0]), case.params, step=1e-4)
    require_close("the gradient", gradient, differences, 2e-3 * (1 + np.abs(differences)))


@law("a panel and its independent series", Kind.ROUTES, Scope.MODEL)
def panel_is_its_series(case: Case) -> None:
    problem = case.problem
    applies_if(case.model.group and problem.components == 1, "the model has no independent series")
    parts = []
    for half in (0, 1):
        rows = problem.rows.take(np.arange(problem.n))
        rows.y[problem.timeline.series % 2 == half] = np.nan
        parts.append(evaluate(problem.changed(rows=rows), case.params, "filter", PARTICLES, 0))
    summed = LogLikelihood(sum(each.value for each in parts), float(np.hypot(parts[0].mcse, parts[1].mcse)))
    require_same_loglik("the sum over the series", evaluate(problem, case.params, "filter", PARTICLES, 0), summed)


@law("a family at its limit, and the simpler one", Kind.ONE_ANSWER, Scope.FAMILY)
def family_at_limit(case: Case) -> None:
    """Likelihood-ratio tests trust `includes`, so each claim must be borne out at 0 or at 1."""
    family = case.problem.family
    own = {each.name for each in family.parameters}
    tried = False
    for name, simpler in FAMILIES.items():
        extra = own - {each.name for each in simpler().parameters}
        if not extra or simpler.needs_trials != family.needs_trials or name == family.name:
            continue
        try:
            model = case.model.replace(family=name, link=family.link)
            claimed = family.includes(model.observation)
        except InputError:
            continue
        if claimed:
            tried = True
            table = specimen_of(model, case.seed, case.given).table
            target = loglik_of(model, table, case.specimen.truth)
            limits = [loglik_of(case.model, table, case.specimen.truth | dict.fromkeys(extra, VANISHING))]
            if all(each.allows(1.0) for each in family.parameters):
                limits.append(loglik_of(case.model, table, case.specimen.truth | dict.fromkeys(extra, 1.0)))
            nearest = min(limits, key=lambda limit: np.nan_to_num(abs(limit.value - target.value), nan=np.inf))
            require_same_loglik(f"as {name}", nearest, target)
    applies_if(tried, "the family includes no simpler one")


@law("a process with a part that vanishes", Kind.ONE_ANSWER, Scope.MODEL)
def vanishing_part(case: Case) -> None:
    process = case.model.process
    applies_if(case.problem.family.has_latent and not process.is_vector, "nothing can be added to the process")
    applies_if(process.parts[0].place == 0 and Noise() not in process.parts, "the process has its noise already")
    truth = case.specimen.truth
    table = case.specimen.table
    vanished = truth | {"noise_share": VANISHING, "noise_variance": VANISHING}
    wider = loglik_of(case.model.replace(process=process + Noise()), table, vanished)
    require_same_loglik("with Noise() at zero", wider, loglik_of(case.model, table, truth))


@law("a parameter, and a formula for it that is constant", Kind.ONE_ANSWER, Scope.FAMILY)
def constant_formula(case: Case) -> None:
    parameters = [each for each in case.problem.family.parameters if each.name in ("dispersion", "zero")]
    applies_if(parameters, "no parameter of the family takes a formula")
    truth = case.specimen.truth
    plain = loglik_of(case.model, case.specimen.table, truth)
    for each in parameters:
        coefficients = {f"{each.name}:Intercept": each.to_link(truth[each.name]), f"{each.name}:x": 0.0}
        model = case.model.replace(**{each.name: "x"})
        require_same_loglik(f"with {each.name}='x'", loglik_of(model, case.specimen.table, truth | coefficients), plain)


@law("two names for one model", Kind.ONE_ANSWER, Scope.FIT)
def two_names(case: Case) -> None:
    """The warnings must agree too."""
    model = case.model
    pairs = []
    if model.family_name == "bernoulli":
        pairs.append(("as binomial with one trial", model, model.replace(family="binomial", trials=1)))
    if model.process == ARMA(1, 0) and model.group and case.problem.family.has_latent:
        pairs.append(("as VAR(1) of one series", model, model.replace(process=VAR(1))))
    pairs = [pair for pair in pairs if not case.estimator.unsupported(pair[2])]
    applies_if(pairs, "the estimator knows the model by no other name")
    for change, *models in pairs:
        specimen = case.specimen
        if models[1].process.is_vector:
            specimen = specimen.with_tables(lambda table: table[table["site"] == table["site"].iloc[0]])
        named = [specimen.with_model(family=each.family, trials=each.trials, process=each.process) for each in models]
        one, other = (ask(case.refit(each), each) for each in named)
        require_same_answers(one, other, change)
