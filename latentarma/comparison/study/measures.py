"""Performance measures and their Monte Carlo standard errors (Morris, White & Crowther 2019, table 6)."""

from typing import NamedTuple

import numpy as np

from latentarma.numerics.arrays import Floats

Measure = tuple[float, float]  # the value and its Monte Carlo standard error
UNKNOWN = (np.nan, np.nan)
NORMAL_IQR = 1.3489795
NOMINAL = "the level"


class Meaning(NamedTuple):
    label: str
    definition: str
    ideal: float | str | None = None  # the value to aim at, where lower is not simply better
    is_share: bool = False


MEASURES = {
    "mean": Meaning("mean", "the mean estimate"),
    "bias": Meaning("bias", "the mean error", 0.0),
    "relative_bias": Meaning("relative bias", "the bias over the true value", 0.0),
    "variance": Meaning("variance", "the variance of the estimates"),
    "mse": Meaning("MSE", "the mean squared error"),
    "rmse": Meaning("RMSE", "the root of the mean squared error"),
    "efficiency": Meaning("efficiency", "the reference's MSE over the method's, on the series that both fitted", 1.0),
    "median_bias": Meaning("median bias", "the median error", 0.0),
    "median_absolute_error": Meaning("median absolute error", "the median size of an error"),
    "robust_se": Meaning("robust SE", "the interquartile range of the estimates, over 1.349"),
    "coverage": Meaning("coverage", "the share of intervals that hold the true value", NOMINAL, True),
    "coverage_of_all": Meaning("coverage of all", "coverage, with a missing interval as a miss", NOMINAL, True),
    "bias_eliminated_coverage": Meaning(
        "bias-eliminated coverage", "the share of intervals that hold the mean estimate", NOMINAL, True
    ),
    "rejection": Meaning("rejection rate", "the share of intervals that exclude the null: size or power", None, True),
    "width": Meaning("width", "the mean width of an interval"),
    "empirical_se": Meaning("empirical SE", "the standard deviation of the estimates"),
    "model_se": Meaning("model SE", "the root mean square of the standard errors"),
    "se_ratio": Meaning("SE ratio", "the model SE over the empirical SE", 1.0),
    "combined_mse": Meaning("combined MSE", "the sum of the MSEs of the ARMA terms and shares"),
    "combined_efficiency": Meaning("combined efficiency", "the efficiency in that sum", 1.0),
    "seconds": Meaning("seconds", "the time for a fit and its intervals on one core, without compiling or importing"),
    "true_model": Meaning("true model chosen", "the share of series for which selection finds it", None, True),
    "log_score": Meaning("log score", "minus the log probability of a held-out value, on average"),
    "rps": Meaning("RPS", "the ranked probability score of a held-out value, on average"),
    "forecast_coverage": Meaning("forecast coverage", "the share of held-out values within their limits", NOMINAL),
}
SCORES = ("true_model", "log_score", "rps", "forecast_coverage")  # which a fit has only in some studies


def mean(values: Floats) -> Measure:
    """Of the values that are not NaN."""
    values = values[~np.isnan(values)]
    if not len(values):
        return UNKNOWN
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else np.nan


def root(measure: Measure) -> Measure:
    value = float(np.sqrt(measure[0]))
    return value, measure[1] / (2 * value) if value else measure[1]


def variance(values: Floats) -> Measure:
    """Its error comes from the fourth moment, since estimates are often far from normal."""
    values = values[~np.isnan(values)]
    return mean((values - values.mean()) ** 2 * len(values) / (len(values) - 1)) if len(values) > 1 else UNKNOWN


def ratio(top: Floats, bottom: Floats) -> Measure:
    """The ratio of two means over the replicates that have both, with the pairing allowed for."""
    both = ~np.isnan(top + bottom)
    top, bottom = top[both], bottom[both]
    if not len(top) or not bottom.mean():
        return UNKNOWN
    value = float(top.mean() / bottom.mean())
    return value, mean((top - value * bottom) / bottom.mean())[1]


def share(outcomes: Floats) -> Measure:
    """Of ones among zeros and ones."""
    outcomes = outcomes[~np.isnan(outcomes)]
    if not len(outcomes):
        return UNKNOWN
    value = float(outcomes.mean())
    return value, float(np.sqrt(value * (1 - value) / len(outcomes)))


def covers(lower: Floats, upper: Floats, value: float | Floats) -> Floats:
    """1, 0, or NaN where that is not known."""
    return np.where(np.isnan(lower) | np.isnan(upper) | np.isnan(value), np.nan, (lower <= value) & (value <= upper))


def bias_eliminated_coverage(estimate: Floats, lower: Floats, upper: Floats) -> Measure:
    """Its error allows for that of the mean, which matters when the misses are mostly on one side."""
    centre, error = mean(estimate)
    if not error > 0:
        return share(covers(lower, upper, centre))
    hits, step = covers(lower, upper, centre), 3 * error
    slope = (share(covers(lower, upper, centre + step))[0] - share(covers(lower, upper, centre - step))[0]) / (2 * step)
    return share(hits)[0], mean(hits + slope * (estimate - centre))[1]


def _quantiles(values: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """And their covariance, with the density at each from the quantiles either side (Siddiqui 1960)."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return np.full(len(levels), values[0] if len(values) else np.nan), np.full((len(levels),) * 2, np.nan)
    reach = np.minimum(2 * np.sqrt(levels * (1 - levels) / len(values)), np.minimum(levels, 1 - levels))
    below, at, above = np.quantile(values, [levels - reach, levels, levels + reach])
    sparsity = (above - below) / (2 * reach)
    return at, (np.minimum.outer(levels, levels) - np.outer(levels, levels)) * np.outer(sparsity, sparsity) / len(
        values
    )


def median(values: Floats) -> Measure:
    at, cov = _quantiles(values, np.array([0.5]))
    return float(at[0]), float(np.sqrt(cov[0, 0]))


def robust_deviation(values: Floats) -> Measure:
    (at, cov), weights = _quantiles(values, np.array([0.25, 0.75])), np.array([-1, 1]) / NORMAL_IQR
    return float(weights @ at), float(np.sqrt(weights @ cov @ weights))


@np.errstate(invalid="ignore")
def of_parameter(
    numbers: Floats, truth: float, reference: Floats, failed: int = 0, null: float = 0.0
) -> dict[str, Measure]:
    """`numbers` is replicate x (estimate, se, lower, upper); `reference` holds another method's squared errors.

    `failed` counts the further replicates that gave no estimate.
    """
    estimate, se, lower, upper = numbers.T
    errors, count = estimate - truth, int(np.sum(~np.isnan(estimate)))
    spread = (estimate - np.nanmean(estimate)) ** 2 * count / (count - 1) if count > 1 else np.nan * estimate
    hits = covers(lower, upper, truth)
    return {
        "mean": mean(estimate),
        "bias": mean(errors),
        "variance": variance(estimate),
        "mse": mean(errors**2),
        "rmse": root(mean(errors**2)),
        "efficiency": ratio(reference, errors**2),
        "coverage": share(hits),
        "width": mean(upper - lower),
        "empirical_se": root(variance(estimate)),
        "model_se": root(mean(se**2)),
        "se_ratio": root(ratio(se**2, spread)),
        "relative_bias": mean(errors / truth) if truth else UNKNOWN,
        "rejection": share(1 - covers(lower, upper, null)),
        "bias_eliminated_coverage": bias_eliminated_coverage(estimate, lower, upper),
        "coverage_of_all": UNKNOWN if np.isnan(hits).all() else share(np.append(hits == 1, np.zeros(failed))),
        "median_bias": median(errors),
        "median_absolute_error": median(np.abs(errors)),
        "robust_se": robust_deviation(estimate),
    }


def _paired_terms(numbers: Floats, truth: float, null: float) -> dict[str, Floats]:
    estimate, _, lower, upper = numbers.T
    return {
        "bias": estimate - truth,
        "mse": (estimate - truth) ** 2,
        "coverage": covers(lower, upper, truth),
        "rejection": 1 - covers(lower, upper, null),
        "width": upper - lower,
    }


@np.errstate(invalid="ignore", divide="ignore")
def differences(numbers: Floats, other: Floats, truth: float, null: float = 0.0) -> dict[str, Measure]:
    """One method's measures less another's, on the replicates that both have. Pairing makes the errors small."""
    own = _paired_terms(numbers, truth, null)
    theirs = _paired_terms(other, truth, null)
    found = {name: mean(own[name] - theirs[name]) for name in own}
    squares = np.array([own["mse"], theirs["mse"]])
    squares = squares[:, ~np.isnan(squares).any(axis=0)]
    if not squares.size:
        return found | {"rmse": UNKNOWN}
    roots = np.sqrt(squares.mean(axis=1))
    return found | {"rmse": (float(roots[0] - roots[1]), mean(np.array([0.5, -0.5]) / roots @ squares)[1])}
