"""Starting values: the fit that ignores dependence, and ARMA terms spread over the likely modes."""

from typing import Any

import numpy as np

from latentarma.likelihood.laplace import Laplace
from latentarma.likelihood.maximum import Maximum, find_maximum, first_guess
from latentarma.models.parameter_space import ParameterSpace
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import kernel
from latentarma.numerics.normal import truncated_moments
from latentarma.numerics.optimise import Objective, maximise
from latentarma.statespace.arma import autocovariance, durbin_levinson

LONG_SERIES = 5000  # beyond this the first start is reliable, and only the likeliest rival is tried


@kernel
def interval_moments(ends: Floats) -> Floats:
    """Rows: log probability, mean, and the log probability's derivatives in the two ends."""
    out = np.empty((4, ends.shape[1]))
    for t in range(ends.shape[1]):
        out[0, t], out[1, t], _, at_low, out[3, t] = truncated_moments(ends[0, t], ends[1, t])
        out[2, t] = -at_low
    return out


def independence_loglik(problem: Problem) -> Objective:
    """For a digitised problem of order (0, 0)."""

    def function(params: Floats) -> tuple[float, Floats]:
        intervals = problem.intervals(params)
        moments = interval_moments(intervals.ends)
        if np.isnan(intervals.ends).any():
            return -np.inf, np.zeros(len(params))
        return float(moments[0].sum()) + problem.log_constant, intervals.pull(moments[2:])

    return function


def rough_marginal(problem: Problem) -> Floats:
    """All the parameters, with the marginal ones from least squares on a transform of the response."""
    rows, params = problem.rows.take(problem.observed), np.zeros(len(problem.names))
    level, own = problem.family.start(rows.y, rows.trials)
    params[~problem.free] = [problem.fixed[name] for name in problem.names if name in problem.fixed]
    targets: list[Any] = [level - rows.offset, *(p.to_link(value) for p, value in zip(problem.family.parameters, own))]
    for design, span, target in zip(rows.designs, rows.spans, targets):
        free = np.flatnonzero(problem.free[span])
        if design.matrix is not None:
            rest = target - design.matrix @ params[span]
            params[span.start + free] = np.linalg.lstsq(design.matrix[:, free], rest, rcond=None)[0]
        elif len(free) and design.parameter:
            params[span] = design.parameter.from_link(target)
    order = problem.thresholds
    for _ in order:
        # Free thresholds make way for fixed ones.
        for lower, upper in zip(order, order[1:]):  # noqa: RUF007
            if params[upper] <= params[lower] and problem.free[[lower, upper]].any():
                moved = upper if problem.free[upper] and problem.free[upper : order[-1] + 1].all() else lower
                moved = moved if problem.free[moved] else upper
                params[moved] = params[lower] + 0.01 if moved == upper else params[upper] - 0.01
    if "sigma2" in problem.names:
        params[-1] = problem.fixed.get("sigma2", 0.2)
    return params


def independence_fit(problem: Problem) -> tuple[ParameterSpace, Maximum]:
    """Maximise the product of the marginal probabilities."""
    plain = problem.independent()
    space = ParameterSpace(plain)
    objective = space.objective(independence_loglik(plain))
    return space, find_maximum(space, lambda _: objective, [space.point(rough_marginal(plain))])


def _marginal_and_proxy(problem: Problem) -> tuple[Floats, Floats, float]:
    """Marginal parameters, a stand-in for the latent series, and a guess at its variance."""
    plain = problem.independent()
    space = ParameterSpace(plain)
    function = independence_loglik(plain) if plain.family.kind == "digitised" else Laplace(plain)
    start = space.point(rough_marginal(plain))
    point = maximise(space.objective(function), start, space.box, first_guess(space), tolerance=1e-3).point
    # A start on an edge could never leave it.
    inside = [np.clip(x, -5, 5) if kind in ("positive", "unit") else x for x, kind in zip(point, space.kinds)]
    params = space.params(np.array(inside))
    if isinstance(function, Laplace):
        params[-1] = max(params[-1], 0.03)
        function(params)
        return params[:-1], function.mode, params[-1]
    return params, interval_moments(plain.intervals(params).ends)[1], 1.0


def _lagged(series: Floats, lags: int) -> Floats:
    padded = np.append(np.zeros(lags), series)
    return np.array([padded[lags - k : len(padded) - k] for k in range(1, lags + 1)]).reshape(lags, len(series)).T


def _within(polynomial: Floats, radius: float = 0.97) -> Floats:
    """Coefficients c of 1 + c1 B + ..., with every inverse root reflected or shrunk into the radius."""
    roots = np.roots(np.append(1.0, polynomial)).astype(complex)
    sizes = np.maximum(np.abs(roots), 1e-12)
    return _polynomial(roots / sizes * np.minimum(np.minimum(sizes, 1 / sizes), radius))


def _polynomial(roots: Floats) -> Floats:
    return np.atleast_1d(np.poly(roots)).real[1:]


def _long_autoregression(series: Floats, order: int) -> Floats:
    covariance = np.array([series[k:] @ series[: max(len(series) - k, 0)] for k in range(order + 1)])
    covariance[0] = covariance[0] * (1 + 1e-9) + 1e-300
    return durbin_levinson(covariance)[0]


def hannan_rissanen(series: Floats, p: int, q: int) -> tuple[Floats, Floats]:
    """Regress on past values and on the residuals of a long autoregression."""
    if not q:
        return -_within(-_long_autoregression(series, p), 0.99), np.empty(0)
    long = _long_autoregression(series, min(max(10, 2 * (p + q)) + int(np.log(len(series))), len(series) // 3))
    noise = np.convolve(series, np.append(1.0, -long))[: len(series)]
    solution = np.linalg.lstsq(np.column_stack([_lagged(series, p), _lagged(noise, q)]), series, rcond=None)[0]
    return -_within(-solution[:p]), _within(solution[p:], 0.9)


def arma_starts(series: Floats, p: int, q: int) -> list[Floats]:
    """Further modes come from a peak or trough of the spectrum that a near-cancelling pair of roots can fit."""
    starts = [hannan_rissanen(series, p, q)]
    if p + q and series[1:] @ series[:-1] == 0:
        # No two neighbours are observed, so no dependence is a stationary point, whatever the truth.
        starts.insert(0, (0.5 * (np.arange(p) == 0), 0.5 * (np.arange(q) == 0) * (p == 0)))
    if p > 1 and not q:
        # Where every other value is hidden, as in a censored oscillation, a root's sign is easily mistaken.
        rest = np.append(1.0, -hannan_rissanen(series, p - 1, 0)[0])
        starts += [(-np.convolve(rest, [1.0, 0.95 * sign])[1:], np.empty(0)) for sign in (1, -1)]
    if q:
        starts.append((hannan_rissanen(series, p, 0)[0], np.zeros(q)))
        factors = [([1.0, -0.95 * sign], [1.0, -0.8 * sign]) for sign in (1, -1)] * (p > 0)
        factors += [([1.0, -0.6 * sign], [1.0, -0.9 * sign]) for sign in (1, -1)] * (p > 0 and p + q > 2)
        if min(p, q) >= 2:
            for angle, peak in _sharp_features(series, *hannan_rissanen(series, p - 2, q - 2)):
                near, far = ([1.0, -2 * size * np.cos(angle), size**2] for size in (0.95, 0.8))
                factors.append((near, far) if peak else (far, near))
        for over, under in factors:
            ar, ma = hannan_rissanen(series, p + 1 - len(over), q + 1 - len(under))
            starts.append((-np.convolve(np.append(1.0, -ar), over)[1:], np.convolve(np.append(1.0, ma), under)[1:]))
    return [np.concatenate(start) for start in (starts if len(series) <= LONG_SERIES else starts[:3])]


def _sharp_features(series: Floats, ar: Floats, ma: Floats) -> list[tuple[float, bool]]:
    """The frequencies at which the smoothed periodogram is most above and most below a smaller model."""
    n, width = len(series), max(len(series) // 60, 1)
    gain = np.abs(np.fft.rfft(np.append(1.0, -ar), n) / np.fft.rfft(np.append(1.0, ma), n))
    ratio = np.convolve(np.abs(np.fft.rfft(series) * gain) ** 2, np.ones(2 * width + 1), mode="valid")
    if not len(ratio):
        return []
    return [(2 * np.pi * (int(pick(ratio)) + width) / n, pick is np.argmax) for pick in (np.argmax, np.argmin)]


def starting_values(problem: Problem) -> list[Floats]:
    """Parameter vectors, the most promising first."""
    marginal, proxy, variance = _marginal_and_proxy(problem)
    p, starts = problem.model.p, []
    for arma in arma_starts(proxy, p, problem.model.q):
        sigma2 = [variance / autocovariance(arma[:p], arma[p:], 0)[0]] * ("sigma2" in problem.names)
        starts.append(np.concatenate([marginal, arma, sigma2]))
    if "sigma2" in problem.names and p:
        # Noise hides a weak but persistent latent process from the stand-in.
        starts.append(np.concatenate([marginal, [0.9], np.zeros(p + problem.model.q - 1), [0.1 * variance]]))
    return starts
