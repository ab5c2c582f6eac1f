"""Two-stage estimators: fit the marginal, then choose the ARMA terms that best match the autocorrelations."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from latentarma.data import limits
from latentarma.errors import InputError, UnsupportedError, require_count
from latentarma.likelihood.first_stage import MarginalFit, marginal_fit
from latentarma.likelihood.fit_warnings import cancelling_roots, edge_warnings, singular_warnings, withhold
from latentarma.likelihood.maximum import first_guess
from latentarma.models.diagnostics import BIAS, SE_ERROR
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.latent_series import LatentSeries
from latentarma.models.model import Model
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.polynomials import inverse_autocorrelation
from latentarma.models.problem import Problem
from latentarma.models.processes import Proxy
from latentarma.models.vector_dependence import VectorDependence
from latentarma.numerics.arrays import Flags, Floats
from latentarma.numerics.optimise import Objective, Optimum, maximise
from latentarma.spectral import criteria
from latentarma.spectral.moments import Moments
from latentarma.spectral.uncertainty import bootstrap_errors, information
from latentarma.spectral.vector import CrossMoments, CrossWhittleCriterion
from latentarma.statespace.evidence import DENSITY
from latentarma.statespace.innovations import innovations_of

MOST_AUTOMATIC_LAGS = 5000
MOST_IMPUTATIONS = 300
SETTLING_PERIODS = 2000


@dataclass(frozen=True)
class Matching(Estimator):
    """`n_prime` is the paper's n': lags up to half of it are used. `replicates` = 0 skips the standard errors."""

    kinds: ClassVar[tuple[str, ...]] = ("digitised",)
    criterion: ClassVar[type[criteria.Criterion]]
    latent: ClassVar[bool] = True
    negligible: ClassVar[float] = 0.3  # n' reaches the last autocorrelation above this

    n_prime: int | None = None
    replicates: int = 400

    def __post_init__(self) -> None:
        if self.n_prime is not None:
            require_count("n_prime", self.n_prime, least=2)
            if self.n_prime % 2:
                raise InputError(f"n_prime must be even, not {self.n_prime}.")
        if self.replicates:
            limits.require_draws("replicates", self.replicates, least=10)

    @property
    def is_quick(self) -> bool:
        return True

    def unsupported(self, model: Model) -> str | None:
        if model.observation.has_latent and not model.observation.has_moment_link:
            return f"it does not fit the {model.family_name} family"
        if model.process.is_vector and self.criterion is not criteria.WhittleCriterion:
            return "it is defined only for one series at a time"
        if model.process.is_vector and model.observation.seen_as == DENSITY:
            return "the level of each series of a log-normal VAR cannot be fitted apart from its variance"
        return super().unsupported(model)

    def _lags(self, problem: Problem, params: Floats) -> int:
        longest, least = int(problem.timeline.position.max()) + 1, _fewest_lags(problem)
        if self.n_prime is not None:
            if not 2 * least <= self.n_prime <= longest:
                raise InputError(f"n_prime must lie between {2 * least} and {longest} here, not {self.n_prime}.")
            return self.n_prime // 2
        reach = max(min(longest // 2, least + self._spare_lags(problem.model)), least)
        size = _largest_correlations(problem.process(params), reach, self.criterion is criteria.WhittleCriterion)
        # The last lag of the window counts only half, so go one beyond.
        return int(np.clip(np.flatnonzero(~(size < self._negligible(problem.model, size)))[-1] + 1, least, reach))

    def _spare_lags(self, model: Model) -> int:
        """The most that it takes beyond one for each parameter."""
        return MOST_AUTOMATIC_LAGS

    def _negligible(self, model: Model, sizes: Floats) -> float:
        return self.negligible

    def _starts(self, space: ParameterSpace, usual: list[Floats], problem: Problem) -> list[Floats]:
        return usual

    def _criterion(self, moments: Moments) -> criteria.Criterion:
        return CrossWhittleCriterion(moments) if isinstance(moments, CrossMoments) else self.criterion(moments)

    def _moments(self, first: MarginalFit, lags: int) -> Moments:
        memo, key = first.problem.memo, f"moments {lags} {self.latent}"
        if key not in memo:
            memo[key] = _moments_for(first.problem)(first, lags, self.latent)
        return memo[key]

    def estimate(self, problem: Problem, rng: np.random.Generator) -> Estimate:
        problem = problem.differenced()
        _require_long_enough(problem)
        first = marginal_fit(problem)
        space, starts = _second_stage(first)
        starts, shortest = self._starts(space, starts, problem), problem.model.process.reach + 1

        def attempt(lags: int, points: list[Floats]) -> tuple[criteria.Criterion, Optimum]:
            criterion = self._criterion(self._moments(first, lags))
            search = _best_with_imputed_lags if len(criterion.moments.unpaired) else _best
            return criterion, search(criterion, space, points)

        criterion, optimum = attempt(lags := self._lags(problem, space.params(starts[0])), starts)
        for _ in range(3):
            if (wanted := self._lags(problem, space.params(optimum.point))) <= lags:
                break
            criterion, optimum = attempt(lags := wanted, [optimum.point, starts[0]])
        # The noise of many latent correlations can make the criterion unbounded; fewer of them are safe.
        automatic = self.n_prime is None and not isinstance(self, Whittle)
        while automatic and lags > shortest and _unbounded(criterion, space.params(optimum.point)):
            criterion, optimum = attempt(lags := max(lags // 3, shortest), starts)
        point, pinned = _pin_edges(_scaled(criterion, space), space, optimum)
        return self._report(criterion, space, point, pinned, optimum, rng)

    def _report(
        self,
        criterion: criteria.Criterion,
        space: ParameterSpace,
        point: Floats,
        pinned: Flags,
        optimum: Optimum,
        rng: np.random.Generator,
    ) -> Estimate:
        first, params, converged = criterion.moments.first, space.params(point), optimum.converged
        problem, notes = first.problem, []
        fit_warnings = [*first.fit_warnings, *edge_warnings(space, point, pinned)]
        own = list(range(problem.marginal_count, problem.marginal_count + problem.dependence.size))
        relied_on = np.arange(problem.model.p + problem.model.q + 1)
        if len(unseen := np.intersect1d(criterion.moments.unpaired, relied_on)):
            which = "observations" if problem.components == 1 else "observations of some pair of the series"
            text = f"No two {which} are {unseen[0]} apart, and this method relies on that lag: use method 'ml'"
            fit_warnings.append((text, own))
        if _unbounded(criterion, params):
            converged = False
            notes.append("The sample spectrum is negative where the model's is near zero: try another n_prime.")
        diagnostics: dict[str, Any] = {"objective": optimum.value, "n_prime": 2 * criterion.moments.lags}
        cov = np.full((len(params),) * 2, np.nan)
        if self.replicates and np.isfinite(optimum.value):
            fit_warnings += cancelling_roots(problem, params)
            fit_warnings += singular_warnings(
                space, point, information(criterion, space, point)[0], pinned, fit_warnings
            )
            errors = bootstrap_errors(criterion, space, point, pinned, self.replicates, rng)
            cov = np.atleast_2d(np.cov(errors.T))
            diagnostics[SE_ERROR] = (2 * len(errors)) ** -0.5
            dependence = np.arange(len(params)) >= problem.marginal_count
            diagnostics[BIAS] = np.clip(errors.mean(axis=0), -errors.std(axis=0), errors.std(axis=0)) * dependence
        params, cov = first.centred(params, cov)
        if not (converged := converged and first.converged):
            notes.insert(0, "The fit did not converge; the estimate is the best point reached.")
        notes += withhold(problem, cov, fit_warnings)
        return Estimate(params, cov if self.replicates else None, bool(converged), notes, diagnostics)


def _unbounded(criterion: criteria.Criterion, params: Floats) -> bool:
    return criterion.is_unbounded(params[criterion.moments.first.problem.marginal_count :])


def _moments_for(problem: Problem) -> type[Moments]:
    return CrossMoments if problem.components > 1 else Moments


def _fewest_lags(problem: Problem) -> int:
    # Poisson noise adds to lag 0, so the variance takes one more. The last lag cannot tell which of two series leads.
    return max(problem.model.process.reach + (problem.family.seen_as == DENSITY or problem.components > 1), 1)


def _require_long_enough(problem: Problem) -> None:
    longest, least = int(problem.timeline.position.max()) + 1, _fewest_lags(problem)
    if longest < 2 * least and not problem.model.is_plain_arma:
        raise UnsupportedError(
            f"The series are too short to match autocorrelations: {problem.model.process.text} takes {least} lags, and "
            f"so a length of {2 * least}, but the longest has {longest} periods. Use method 'ml'."
        )


def _largest_correlations(process: LatentSeries, lags: int, inverse: bool) -> Floats:
    """At each lag; with `inverse`, among the inverse autocorrelations too. Those of a VAR end at its order."""
    if isinstance(process.layout, VectorDependence):
        covariances = process.layout.covariances(process.dependence[None], lags)[0]
        return np.abs(covariances / np.sqrt(np.outer(process.variances, process.variances))).max(axis=(1, 2))
    sizes = np.abs(process.autocovariances(lags)) / process.variance
    if not inverse:
        return sizes
    # Once the innovations have settled, any process is an ARMA with their AR and MA terms.
    phi, sd, gain = innovations_of(process.form, SETTLING_PERIODS)
    return np.maximum(sizes, np.abs(inverse_autocorrelation(phi[0], gain[-1] / sd[-1] - phi[0], lags)))


def _second_stage(first: MarginalFit) -> tuple[ParameterSpace, list[Floats]]:
    problem = first.problem
    if "second stage" not in problem.memo:
        space = ParameterSpace(problem.changed(fixed={**first.named, **problem.fixed}))
        starts = problem.dependence.starts(Proxy(first.residuals(), problem.position), first.latent_variance())
        # Spurious sharp modes are better left alone by a method that is not a likelihood.
        starts = [np.append(first.params, values) for values in starts[: 3 if problem.model.p else 1]]
        if problem.family.is_exact:
            space.rescale_variances(starts[0])
        problem.memo["second stage"] = space, [space.point(start) for start in starts]
    return problem.memo["second stage"]


def _scaled(criterion: criteria.Criterion, space: ParameterSpace) -> Objective:
    split, n = space.problem.marginal_count, space.problem.nobs

    def function(params: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(len(params))
        value, gradient[split:] = criterion(params[split:])
        return n * value, n * gradient

    return space.objective(function)


def _best_with_imputed_lags(criterion: criteria.Criterion, space: ParameterSpace, starts: list[Floats]) -> Optimum:
    """As in EM: fill in the lags that have no pairs from the estimate, match again, and repeat."""
    point = starts[0]
    for _ in range(MOST_IMPUTATIONS):
        criterion.impute(space.params(point)[space.problem.marginal_count :])
        optimum = _best(criterion, space, [point])
        if np.abs(optimum.point - point).max(initial=0.0) < 1e-4:
            return optimum
        point = optimum.point
    return replace(optimum, converged=False)


def _best(criterion: criteria.Criterion, space: ParameterSpace, starts: list[Floats]) -> Optimum:
    objective, best = _scaled(criterion, space), None
    arma = np.array([kind in ("ar", "ma", "vector") for kind in space.kinds], dtype=bool)
    for start in starts:
        # A short window can make the start's spectrum negative; weaker dependence cannot.
        for shrink in (1.0, 0.5, 0.2, 0.0):
            optimum = maximise(
                objective, np.where(arma, shrink * start, start), space.box, first_guess(space), 1e-6, 100, _near(best)
            )
            if np.isfinite(optimum.value):
                break
        if best is None or optimum.value > best.value + 1e-4:
            best = optimum
    assert best is not None
    return best


def _near(best: Optimum | None) -> Callable[[Floats, float], bool] | None:
    return (lambda point, value: value < best.value and np.abs(point - best.point).max() < 0.15) if best else None


def _pin_edges(objective: Objective, space: ParameterSpace, optimum: Optimum) -> tuple[Floats, Flags]:
    point, pinned = optimum.point.copy(), np.zeros(space.size, dtype=bool)
    for k in np.flatnonzero((np.abs(point) > 2) & np.isfinite(space.box[0])):
        trial = point.copy()
        trial[k] = space.box[int(point[k] > 0)][k]
        if objective(trial)[0] > optimum.value - 1e-3:
            point, pinned[k] = trial, True
    return point, pinned


class Spectral(Matching):
    """The restricted Whittle likelihood of the observed autocorrelations. This is method "spectral".

    Parameters
    ----------
    n_prime : int, optional
        Twice the longest lag that is matched. By default, it is chosen from the fitted autocorrelations.
    replicates : int
        The series simulated for the standard errors; 0 for none.

    Examples
    --------
    >>> fit = la.fit(la.Model("y ~ 1", "bernoulli"), la.datasets.load("binary_ar1"), la.Spectral(n_prime=50), seed=1)
    >>> round(float(fit.params["ar1"]), 1)
    0.9
    """

    name = "spectral"
    kinds: ClassVar[tuple[str, ...]] = ("digitised", "driven", "gaussian")
    criterion, latent, negligible = criteria.WhittleCriterion, False, 1e-4


class LatentSpectral(Spectral):
    """The restricted Whittle likelihood of the latent (tetrachoric) autocorrelations."""

    name, kinds, latent = "spectral-latent", ("digitised",), True


class Whittle(Spectral):
    """The full Whittle likelihood of the periodogram."""

    name = "whittle"

    def _lags(self, problem: Problem, params: Floats) -> int:
        if self.n_prime is not None:
            raise InputError("The full Whittle likelihood takes no n_prime; use method 'spectral'.")
        return (int(problem.timeline.position.max()) + 1) // 2

    def _moments(self, first: MarginalFit, lags: int) -> Moments:
        return _moments_for(first.problem)(first, lags, self.latent, circular=len(first.problem.ends) == 1)


class LatentWhittle(Whittle):
    """The full Whittle likelihood of the latent (tetrachoric) autocorrelations."""

    name, kinds, latent = "whittle-latent", ("digitised",), True


class LeastSquares(Matching):
    """Least squares on the observed autocorrelations."""

    name, criterion, latent = "ls", criteria.Squares, False


class LatentLeastSquares(Matching):
    """Least squares on the latent autocorrelations."""

    name, criterion = "ls-latent", criteria.Squares


class Pairwise(Matching):
    """The pairwise likelihood of the latent autocorrelations."""

    name, criterion = "pairwise", criteria.PairwiseCriterion
