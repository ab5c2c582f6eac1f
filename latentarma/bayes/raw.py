"""The *raw* values that priors give and the compiled likelihoods take.

The marginal ones are standardised, and an affine map makes them the marginal parameters on their predictors' scales.
In the dependence, partial autocorrelations stand in place of each polynomial's terms.
"""

from collections.abc import Collection
from functools import partial

import numpy as np

from latentarma.bayes.scaling import PRIOR_VERSION, WIDTH, by_column, by_span
from latentarma.errors import UnsupportedError, unknown_name
from latentarma.models.dependence import Dependence
from latentarma.models.parameters import Parameter, Polynomial
from latentarma.models.polynomials import from_partial, to_partial
from latentarma.models.problem import Problem
from latentarma.models.vector_parameters import STEP, VectorTerms, with_slopes
from latentarma.numerics.arrays import Floats
from latentarma.numerics.jit import kernel

VECTOR_WIDTH = 0.9  # of a VAR's unconstrained matrices. It is that of the inverse tanh of a uniform correlation


def partial_name(block: Polynomial) -> str:
    return f"{block.prefix}_partial{block.suffix}"


def vector_priors(block: VectorTerms) -> dict[str, slice]:
    """The name of the prior for each kind of raw value that the block has."""
    named = zip(("var_partial", "correlation_partial", "latent_variance"), block.spans)
    return {name: span for name, span in named if span.stop > span.start}


def correlation_shapes(block: VectorTerms) -> Floats:
    """Beta laws of the partial correlations that make the matrix uniform (Lewandowski, Kurowicka & Joe 2009)."""
    return (block.m - block.pairs[0]) / 2


def prior_names(problem: Problem) -> list[str]:
    """What a prior can be given for."""
    names = [name for name in problem.names if name not in problem.fixed]
    for block, _ in problem.dependence.blocks:
        if isinstance(block, Polynomial):
            joint = [partial_name(block)] if block.names[0] in names else []
            names = [name for name in names if name not in block.names] + joint
        elif isinstance(block, VectorTerms):
            joint = list(vector_priors(block)) if block.names[0] in names else []
            names = [name for name in names if name not in block.names] + joint
    return names


class Layout:
    """Raw values lie in this order: `normal` terms, `ordered` thresholds, the `rest` of the marginal, the dependence.

    The first two have the default prior. `replaced` names the priors that the user gave. Each of the `rest` is the
    predictor of the parameter that `declared` gives for its place, or else a coefficient.
    """

    def __init__(
        self, problem: Problem, replaced: Collection[str] = (), width: float = WIDTH, version: int = PRIOR_VERSION
    ) -> None:
        for name in replaced:
            if name not in prior_names(problem):
                raise unknown_name("prior", name, prior_names(problem))
        self.problem, self.split = problem, problem.marginal_count
        self.own = {
            k: block for k, (block, _) in problem.blocks.items() if k < self.split and isinstance(block, Parameter)
        }
        usual = [k for k in range(self.split) if problem.names[k] not in {*replaced, *problem.fixed}]
        normal = [k for k in usual if k not in self.own or (self.own[k].scale == "real" and not self.own[k].prior)]
        self.ordered = [k for k in usual if k in problem.thresholds]
        if self.ordered and self.ordered != problem.thresholds:
            raise UnsupportedError("Give a prior, or a fixed value, for every threshold or for none.")
        scaling = (by_column if version == 1 else by_span)(problem, normal + self.ordered, width)
        self.version = version
        self.normal = [k for k in normal if k not in scaling.levels]
        self.rest = [k for k in range(self.split) if k not in self.normal + self.ordered]
        self.declared = self.own | scaling.levels
        self.unit = scaling.unit
        self.affine = np.ascontiguousarray(scaling.affine[:, [*self.normal, *self.ordered, *self.rest, self.split]])

    def held_partials(self, block: Polynomial | VectorTerms) -> Floats | None:
        held = [self.problem.fixed.get(each) for each in block.names]
        if None not in held:
            return to_raw(block, np.array(held))
        if any(value is not None for value in held):
            terms = block.prefix if isinstance(block, Polynomial) else "VAR"
            raise UnsupportedError(f"A Bayesian fit can hold all the {terms} terms fixed, or none.")
        return None

    def params(self, raw: Floats) -> Floats:
        """The last axis holds the values."""
        params = np.array(raw, dtype=float)
        params[..., : self.split] = raw[..., : self.split] @ self.affine[:, :-1].T + self.affine[:, -1]
        for k, parameter in self.own.items():
            params[..., k] = parameter.from_link(params[..., k])
        for block, span in self.problem.dependence.blocks:
            if isinstance(block, Polynomial):
                terms = params[..., self.split :][..., span]
                for k in range(1, block.order):
                    terms[..., :k] -= block.sign * terms[..., k, None] * terms[..., k - 1 :: -1]
            elif isinstance(block, VectorTerms):
                terms = params[..., self.split :]
                terms[:] = block.from_raw(terms.reshape(-1, terms.shape[-1])).reshape(terms.shape)
        return params

    def marginal_raw(self, params: Floats) -> Floats:
        """The first `split` raw values."""
        linked = np.array(params[..., : self.split], dtype=float)
        for k, parameter in self.own.items():
            linked[..., k] = parameter.to_link(linked[..., k])
        return (linked - self.affine[:, -1]) @ np.linalg.inv(self.affine[:, :-1]).T

    def raw(self, params: Floats) -> Floats:
        """The inverse of `params`."""
        raw = np.array(params, dtype=float)
        raw[..., : self.split] = self.marginal_raw(params)
        for block, span in self.problem.dependence.blocks:
            if isinstance(block, VectorTerms) or (isinstance(block, Polynomial) and block.order > 1):
                terms = raw[..., self.split :][..., span]
                terms[:] = np.apply_along_axis(partial(to_raw, block), -1, terms)
        return raw


def from_raw(dependence: Dependence, raw: Floats) -> tuple[Floats, Floats]:
    """The dependence parameters, and their Jacobian."""
    values, slopes = raw.copy(), np.eye(len(raw))
    for block, span in dependence.blocks:
        if isinstance(block, Polynomial) and block.order > 1:
            terms, slopes[span, span] = from_partial(block.sign * raw[span])
            values[span] = block.sign * terms
        elif isinstance(block, VectorTerms):
            steps = STEP * np.where(np.arange(len(raw)) < block.spans[2].start, 1.0, raw)
            values, by_raw = with_slopes(block.from_raw, raw, steps)
            slopes = by_raw.T
    return values, slopes


def to_raw(block: Polynomial | VectorTerms, values: Floats) -> Floats:
    if isinstance(block, VectorTerms):
        return block.to_raw(values[None])[0]
    return block.sign * to_partial(block.sign * values)


@kernel
def arma_from_raw(raw: Floats, p: int, q: int) -> tuple[Floats, Floats]:
    """`from_raw` for a plain ARMA, where compiled code needs it: (ar, ma), and their derivatives (raw x term)."""
    values, slopes = np.zeros(p + q), np.zeros((p + q, p + q))
    for first, size, sign in ((0, p, 1.0), (p, q, -1.0)):
        partials = np.zeros(size)
        for i in range(size):
            partials[i] = sign * raw[first + i]
        terms, by_partial = from_partial(partials)
        for i in range(size):
            values[first + i] = sign * terms[i]
            for j in range(size):
                slopes[first + j, first + i] = by_partial[i, j]
    return values, slopes
