"""Monte Carlo error is stated: two seeds differ by no more than it."""

from latentarma.fitting.api import loglik
from latentarma.laws.case import Case
from latentarma.laws.closeness import allowance, scales
from latentarma.laws.law import Kind, Scope, law, require_close
from latentarma.laws.likelihoods import require_same_loglik
from latentarma.likelihood.evaluate import WAYS


@law("two seeds of a fit", Kind.MONTE_CARLO, Scope.FIT)
def two_seeds_of_fit(case: Case) -> None:
    other = case.refit(case.specimen, seed=case.seed + 1)
    within = allowance(case.fit, other) * scales(case.fit)
    require_close("the estimates, beyond diagnostics['mc_error_in_se']", other.params, case.fit.params, within)


@law("two seeds of a log-likelihood", Kind.MONTE_CARLO, Scope.MODEL)
def two_seeds_of_loglik(case: Case) -> None:
    for way in WAYS[case.problem.family.kind]:
        one, other = (loglik(case.model, case.specimen.table, case.params, way, seed=case.seed + k) for k in (0, 1))
        if not (one.warnings or other.warnings):
            require_same_loglik(f"by {way}", one, other)
