"""Performance measures and their Monte Carlo standard errors (Morris, White & Crowther 2019, table 6)."""

import numpy as np

from latentarma.numerics.arrays import Floats

Measure = tuple[float, float]  # the value and its Monte Carlo standard error
UNKNOWN = (np.nan, np.nan)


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


def coverage(lower: Floats, upper: Floats, truth: float) -> Measure:
    known = ~np.isnan(lower + upper + truth)
    if not known.any():
        return UNKNOWN
    share = float(np.mean((lower[known] <= truth) & (truth <= upper[known])))
    return share, float(np.sqrt(share * (1 - share) / known.sum()))


def of_parameter(numbers: Floats, truth: float, reference: Floats) -> dict[str, Measure]:
    """`numbers` is replicate x (estimate, se, lower, upper); `reference` holds another method's squared errors."""
    estimate, se, lower, upper = numbers.T
    squares, count = (estimate - truth) ** 2, int(np.sum(~np.isnan(estimate)))
    spread = (estimate - np.nanmean(estimate)) ** 2 * count / (count - 1) if count > 1 else np.nan * estimate
    return {
        "mean": mean(estimate),
        "bias": mean(estimate - truth),
        "variance": variance(estimate),
        "mse": mean(squares),
        "rmse": root(mean(squares)),
        "efficiency": ratio(reference, squares),
        "coverage": coverage(lower, upper, truth),
        "width": mean(upper - lower),
        "empirical_se": root(variance(estimate)),
        "model_se": root(mean(se**2)),
        "se_ratio": root(ratio(se**2, spread)),
    }
