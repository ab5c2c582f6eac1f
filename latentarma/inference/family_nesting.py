"""Whether one family is another with some parameters restricted.

The built-in families say so themselves. A name proves nothing of a user's, so its distribution is compared.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from latentarma.models.extensions import is_built_in, trial_predictors
from latentarma.models.families import Family
from latentarma.models.families.cmp import ConwayMaxwellPoisson
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.warning_scopes import silenced

ROWS = 25
LATENT_MEANS = (-1.0, 0.0, 1.0)
SAME = 1e-4  # the difference in a probability that counts as none
EDGE = 12.0  # where a log or a logit has as good as reached its limit, for counts near 1


class Nesting(NamedTuple):
    """`on_boundary` is whether the smaller family lies at the edge of the larger's parameters."""

    holds: bool
    on_boundary: bool = False


def _declared(inner: Family, outer: Family) -> Nesting:
    adds = len(outer.parameters) > len(inner.parameters)
    interior = isinstance(outer, ConwayMaxwellPoisson)  # its dispersion may lie to either side of the Poisson's
    return Nesting(outer.includes(inner), adds and not interior)


def _compared(small: Problem, outer: Family) -> Nesting:
    """Look for values of the added parameters at which the two give the same probabilities."""
    inner = small.family
    rows = small.rows.take(small.observed)
    chosen = np.argsort(rows.y, kind="stable")[np.linspace(0, len(rows.y) - 1, ROWS).astype(int)]
    y = rows.y[chosen]
    trials = rows.trials[chosen]
    predictors = trial_predictors(inner, rows.y, rows.trials)[chosen]
    means = np.tile(LATENT_MEANS, (ROWS, 1))
    target = inner.cdf_given(y, trials, predictors, means, np.ones_like(means))
    shared = {parameter.name: column for parameter, column in zip(inner.parameters, predictors.T[1:])}
    added = [parameter for parameter in outer.parameters if parameter.name not in shared]

    def misses(links: Floats) -> Floats:
        own = shared | {parameter.name: np.full(ROWS, link) for parameter, link in zip(added, links)}
        theirs = np.column_stack([predictors[:, 0], *(own[parameter.name] for parameter in outer.parameters)])
        given = outer.cdf_given(y, trials, theirs, means, np.ones_like(means))
        return np.nan_to_num(given - target, nan=1.0).ravel()

    def matches(links: Floats) -> bool:
        return bool(np.abs(misses(links)).max() < SAME)

    if not added:
        return Nesting(matches(np.empty(0)))
    edge = EDGE + np.log1p(np.abs(y).max())
    # Each added parameter is held at one of its edges, or else is free. Those with the most at an edge come first.
    choices = [(-edge, edge, np.nan) if each.scale in ("positive", "unit") else (np.nan,) for each in added]
    for held in sorted(map(np.array, product(*choices)), key=lambda links: np.isnan(links).sum()):
        free = np.isnan(held)

        def filled(values: Floats, held: Floats = held) -> Floats:
            links = held.copy()
            links[np.isnan(held)] = values
            return links

        values = np.full(free.sum(), 0.1)
        if free.any():
            values = least_squares(lambda each: misses(filled(each)), values, bounds=(-edge, edge), max_nfev=40).x
        if matches(filled(values)):
            return Nesting(True, on_boundary=not free.all())
    return Nesting(False)


def family_nesting(small: Problem, large: Problem) -> Nesting:
    inner = small.family
    outer = large.family
    vouched = not type(outer).includes.__module__.startswith("latentarma.models.")
    if (is_built_in(inner) and is_built_in(outer)) or not (inner.has_latent and outer.has_latent):
        return _declared(inner, outer)
    if inner.kind != outer.kind:
        return Nesting(False)
    with silenced(), np.errstate(all="ignore"):
        nesting = _compared(small, outer)
    return _declared(inner, outer) if vouched and not nesting.holds else nesting
