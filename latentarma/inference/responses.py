"""Responses for latent paths, where each path has one of many draws of the parameters.

To find a large count takes a search through its distribution, and every draw has another. But the count is a smooth
function of the latent value and the predictors. So for each period a few paths are searched for, and a cubic through
them gives the rest, wherever it is seen to fit. Any other period is searched in full.
"""

from itertools import combinations_with_replacement

import numpy as np

from latentarma.models.families import Digitised, Family
from latentarma.numerics.arrays import Flags, Floats
from latentarma.numerics.progress import report

AT_ONCE = 100_000  # values
SEARCHED = 48  # paths in each period
TOLERANCE = 0.003  # the cubic's standard error, as a share of the counts' deviation
LEAST_WORK = 200_000  # values, below which every one is searched for


def _searched(family: Family, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
    periods, draws, share = x.shape
    flat = predictors.reshape(periods * draws, -1)
    return family.respond_to_paths(x.reshape(-1, share), trials.repeat(draws), flat, rng).reshape(x.shape)


def _powers(variables: list[Floats], shape: tuple[int, ...]) -> dict[tuple[int, ...], Floats]:
    """Every product of up to three of them, by the places of its factors."""
    products: dict[tuple[int, ...], Floats] = {(): np.ones(shape)}
    for degree in (1, 2, 3):
        for factors in combinations_with_replacement(range(len(variables)), degree):
            products[factors] = products[factors[:-1]] * variables[factors[-1]]
    return products


def _interpolated(family: Digitised, x: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Flags]:
    """Counts, and the periods in which they are to be trusted."""
    periods, draws, share = x.shape
    rows = np.arange(periods)[:, None]
    latent = x.reshape(periods, -1)
    chosen = np.tile(np.linspace(0, draws * share - 1, SEARCHED).astype(int), (periods, 1))
    chosen[:, 1] = latent.argmin(axis=1)
    chosen[:, -2] = latent.argmax(axis=1)
    given = trials.repeat(SEARCHED), predictors[rows, chosen // share].reshape(chosen.size, -1)
    counts = family.quantile(latent[rows, chosen].ravel(), *given).reshape(chosen.shape)
    cuts = family.cut(counts.ravel(), *given).reshape(chosen.shape)
    inside = (counts.min(axis=1) > 0) & (counts.max(axis=1) < family.largest(trials))

    spreads = predictors.std(axis=1, keepdims=True)
    standard = (predictors - predictors.mean(axis=1, keepdims=True)) / np.maximum(spreads, 1e-9)
    by_draw = _powers(list(np.moveaxis(standard, -1, 0)), (periods, draws))
    terms = [(factors, power) for factors in by_draw for power in range(4 - len(factors))]
    cuts = np.where(inside[:, None], cuts, 0.0)
    design = np.stack([by_draw[factors][rows, chosen // share] * cuts**power for factors, power in terms], axis=-1)
    # A little ridge serves for a predictor that does not vary. The root of a count is the more nearly straight.
    roots = np.sqrt(counts)
    gram = design.swapaxes(1, 2) @ design + 1e-9 * np.eye(len(terms))
    weights = np.linalg.solve(gram, design.swapaxes(1, 2) @ roots[..., None])
    errors = np.sqrt(np.sum((roots - (design @ weights)[..., 0]) ** 2, axis=1) / (SEARCHED - len(terms)))

    coefficients = np.zeros((4, periods, draws, 1))
    for (factors, power), weight in zip(terms, weights.swapaxes(0, 1)):
        coefficients[power, ..., 0] += weight * by_draw[factors]
    smooth = np.polynomial.polynomial.polyval(x, coefficients, tensor=False).clip(0)
    y = np.minimum(np.ceil(smooth**2), family.largest(trials)[:, None, None])
    return y, inside & (errors < TOLERANCE * smooth.std(axis=(1, 2)))


def respond_over_draws(family: Family, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> None:
    """Turn x (period x draw x path) into responses, in place. `predictors` is period x draw x k."""
    periods, draws, share = x.shape
    smooth = isinstance(family, Digitised) and family.discrete and family.is_smooth and predictors.shape[-1] <= 2
    worthwhile = smooth and x.size >= LEAST_WORK and draws >= SEARCHED and draws * share >= 8 * SEARCHED
    size = max(AT_ONCE // (draws * share), 1)
    for first in range(0, periods, size):
        report("drawing paths", first, periods)
        part = np.arange(first, min(first + size, periods))
        if worthwhile:
            assert isinstance(family, Digitised)
            y, trusted = _interpolated(family, x[part], trials[part], predictors[part])
            x[part[trusted]] = y[trusted]
            part = part[~trusted]
        if len(part):
            x[part] = _searched(family, x[part], trials[part], predictors[part], rng)
