"""Refuse a user's family or process whose likelihood the kernels would get wrong without knowing."""

import numpy as np

from latentarma.errors import InputError, UnsupportedError, require_choice
from latentarma.models.families import Digitised, DistributionFamily, Family, ObservationDriven
from latentarma.models.families.base import WAYS
from latentarma.models.model import Model
from latentarma.models.processes import ARMA, Process
from latentarma.numerics.arrays import Floats
from latentarma.statespace.form import StateSpace

TRIES = 3
STEPS = 20  # beyond the size of the state and its phases
STEADY = 1e-6  # the relative change in a variance that rounding may explain
COUNTS_SUMMED = 400


def is_built_in(family: Family) -> bool:
    return type(family).__module__.startswith("latentarma.models.")


def trial_predictors(family: Family, y: Floats, trials: Floats) -> Floats:
    """Plausible predictors for these responses, with a regression that varies."""
    regression, own = family.start(y, trials)
    links = [parameter.to_link(value) for parameter, value in zip(family.parameters, own)]
    return np.column_stack([regression, *(np.full(len(y), link) for link in links)])


def _require_counts(family: DistributionFamily, y: Floats, trials: Floats) -> None:
    """Probabilities that fall short of one would send the search for a quantile on for ever."""
    law = family.distribution(trials[:1], trial_predictors(family, y, trials)[:1])
    if not hasattr(law, "pmf"):
        if hasattr(law, "pdf"):
            raise UnsupportedError(
                f"The {family.name} family must give a distribution of counts, not a continuous one."
            )
        return
    with np.errstate(all="ignore"):
        masses = law.pmf(np.arange(COUNTS_SUMMED))
    total = masses.sum()
    has_ended = masses[COUNTS_SUMMED // 2 :].sum() < 1e-9 * total
    if total > 1.01 or (has_ended and total < 0.99):
        raise InputError(f"The probabilities of the {family.name} family sum to {total:.4g}, and not to 1.")


def require_likelihood(family: Family, y: Floats, trials: Floats) -> None:
    """The kernels know an interval for x, x itself, or one form of density. `y` holds observed responses."""
    if is_built_in(family) or not len(y):
        return
    require_choice(f"kind of the {family.name} family", family.kind, list(WAYS))
    lead = f"The {family.name} family cannot be fitted: its kind is '{family.kind}'"
    remedy = "Subclass la.DistributionFamily, which takes any distribution of counts, or la.Digitised."
    base = {"digitised": Digitised, "observation-driven": ObservationDriven}.get(family.kind, Family)
    if not isinstance(family, base):
        raise UnsupportedError(f"{lead}, but it is not a subclass of {base.__name__}. {remedy}")
    if isinstance(family, DistributionFamily):
        _require_counts(family, y, trials)
    if base is not Family:
        return
    predictors = trial_predictors(family, y, trials)
    if family.kind == "driven" and not family.evidence(y, trials, predictors).rate:
        raise UnsupportedError(
            f"{lead}, and the only density of y given x that the likelihood knows is exp(a x - b exp(c x)), as in "
            f"poisson-lognormal. It can still be simulated. {remedy}"
        )
    if family.kind == "gaussian":
        x = np.linspace(-1, 1, len(y))
        drawn = family.respond(x, trials, predictors, np.random.default_rng(0))
        if not np.allclose(family.evidence(drawn, trials, predictors).terms[0], x, atol=1e-6 + 1e-12 * np.abs(y).max()):
            raise UnsupportedError(
                f"{lead}, which means that y is the regression plus x, but its respond() gives something else. "
                "Transform the response instead, as in 'log(y) ~ x', or subclass la.Digitised."
            )


def _variances(form: StateSpace) -> Floats:
    """Of x in the first periods."""
    phases, size = form.phi.shape
    cov = form.start
    variances = []
    for t in range(2 * (size + phases) + STEPS):
        variances.append(cov[0, 0])
        transition = np.eye(size, k=1)
        transition[:, 0] = form.phi[t % phases]
        cov = transition @ cov @ transition.T + form.noise[t % phases]
    return np.array(variances)


def _is_stationary(part: Process) -> bool:
    """Whether its variance stays at that of its start. Values at which it has no start are left to the search."""
    if isinstance(part, ARMA) or part.is_vector:
        return True
    rng = np.random.default_rng(0)
    for _ in range(TRIES if part.size else 1):
        form = part.state_space(part.scattered(rng))
        if not np.allclose(form.noise, np.swapaxes(form.noise, -1, -2), equal_nan=True):
            raise InputError(f"The noise of {part.text} is the covariance of a step, so it must be symmetric.")
        variances = _variances(form)
        if np.isfinite(variances[0]) and not np.ptp(variances) <= STEADY * variances[0]:
            return False
    return True


def stationarity_warnings(model: Model) -> list[str]:
    """A gaussian regression and its likelihood are right whatever the variance of x. Other families' are not."""
    part = next((part for part in model.process.parts if not _is_stationary(part)), None)
    if part is None:
        return []
    cause = f"{part.text} is not stationary: from the start that its state_space() gives, its variance changes in time"
    if model.observation.is_exact:
        return [
            f"{cause}. The likelihood allows for that, but whatever uses its variance takes that of the first period."
        ]
    raise InputError(
        f"{cause}, so the means of the {model.family_name} family would be wrong. Give it a transition whose roots are "
        "inside the unit circle, and leave out start=. For a wandering level, use ARMA(1, 0), or cr(trend(), df=5)."
    )
