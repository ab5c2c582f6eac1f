"""Whether two fits say the same, where they cannot agree to the last digit."""

import numpy as np

from latentarma.errors import InputError
from latentarma.fitting.result import Fit
from latentarma.laws.law import require_close
from latentarma.laws.specimens import Specimen
from latentarma.models.diagnostics import SE_ERROR
from latentarma.numerics.arrays import Floats

SEARCH_ERROR = 0.03  # in standard errors: what an optimiser's stopping rule may leave
ERRORS_ALLOWED = 5  # Monte Carlo standard errors, so that thousands of comparisons raise no false alarm
LIMIT_ERROR = 3  # a 2.5% quantile is this much noisier than a mean
CALIBRATED_ERROR = 0.05  # in standard errors: a reference posterior has at least 400 effective draws


def stated_error(fit: Fit) -> float:
    """The Monte Carlo error of the estimates, in standard errors. A method that states none claims to have none."""
    if "mc_error_in_se" in fit.diagnostics:
        return float(fit.diagnostics["mc_error_in_se"])
    if fit.estimate.draws is None:
        return 0.0
    return float(fit.diagnostics.get("effective_size", fit.estimate.draws[..., 0].size)) ** -0.5


def allowance(one: Fit, other: Fit) -> float:
    """In standard errors."""
    return SEARCH_ERROR + ERRORS_ALLOWED * float(np.hypot(stated_error(one), stated_error(other)))


def scales(fit: Fit) -> Floats:
    """The standard errors, or where there is none, a rough stand-in."""
    se = fit.se.to_numpy()
    return np.where(se > 0, se, 0.2 * (1 + np.abs(fit.params.to_numpy())))


def _require_close_means(what: str, one: Floats, other: Floats, allowed: float, of_se: float = 0.0) -> None:
    """Each has the columns mean, lower and upper. `of_se` is the relative error in their standard errors."""
    se = np.nan_to_num(np.maximum(one[:, 2] - one[:, 1], other[:, 2] - other[:, 1]) / 4, nan=0.0)
    se = np.where(se > 0, se, 0.2 * (1 + np.abs(one[:, 0])))
    require_close(f"{what} mean", one[:, 0], other[:, 0], allowed * se)
    in_limits = LIMIT_ERROR * allowed + ERRORS_ALLOWED * 2 * of_se
    require_close(f"{what} limits", one[:, 1:], other[:, 1:], in_limits * se[:, None])


def _predictions(fit: Fit, specimen: Specimen, kind: str, new_rows: bool) -> Floats:
    """For the future rows, or else the observed ones, in the table's order."""
    if new_rows:
        table = fit.predict(specimen.future, kind=kind)
    else:
        seen = fit.problem.observed
        table = fit.predict(kind=kind)[seen].iloc[np.argsort(fit.problem.timeline.rows[seen])]
    return table[["mean", "lower", "upper"]].to_numpy() - specimen.origin


def require_same_model(
    one: tuple[Fit, Specimen], other: tuple[Fit, Specimen], change: str, new_rows: bool, calibrated: bool
) -> None:
    """Two codings of one model agree in whatever does not depend on the coding."""
    first = one[0]
    second = other[0]
    allowed = allowance(first, second)
    shared = [name for name in first.problem.dependence.names if name in second.problem.names]
    shared += [each.name for each in first.problem.family.parameters if each.scale != "ordered"]
    spread = np.maximum(scales(first)[first.params.index.get_indexer(shared)], second.se[shared].fillna(0))
    require_close(f"{change}, {', '.join(shared)}", first.params[shared], second.params[shared], allowed * spread)
    noise = ERRORS_ALLOWED * np.hypot(first.loglik_mcse, second.loglik_mcse)
    require_close(f"{change}, the log-likelihood", first.loglik, second.loglik, noise + LIMIT_ERROR * allowed)
    try:
        predictions = _predictions(*one, "wald", new_rows)
    except InputError:
        return  # the family or the method predicts nothing
    of_se = float(np.hypot(*(each.diagnostics.get(SE_ERROR, 0.0) for each in (first, second))))
    _require_close_means(
        f"{change}, the predicted", predictions, _predictions(*other, "wald", new_rows), allowed, of_se
    )
    if "log_marginal_likelihood" in first.diagnostics:
        noise = ERRORS_ALLOWED * np.hypot(first.log_marginal_likelihood_mcse, second.log_marginal_likelihood_mcse)
        evidence = first.log_marginal_likelihood
        require_close(f"{change}, the evidence", evidence, second.log_marginal_likelihood, SEARCH_ERROR + noise)
    if calibrated and first.estimate.draws is None and first.problem.family.has_latent:
        ours, theirs = (_predictions(*each, "calibrated", new_rows) for each in (one, other))
        _require_close_means(f"{change}, the calibrated", ours, theirs, allowed + ERRORS_ALLOWED * CALIBRATED_ERROR)
