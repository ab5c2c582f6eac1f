"""The response and its designs, period by period, and the way from parameters to predictors and back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from latentarma.models.parameters import Parameter
from latentarma.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Design:
    """One predictor: a regression on `matrix`, or, with no matrix, one `parameter` on its own scale."""

    names: tuple[str, ...]
    terms: str = ""
    matrix: Floats | None = None
    parameter: Parameter | None = None


@dataclass(frozen=True, eq=False)
class Rows:
    """The response and everything its distribution depends on."""

    y: Floats
    trials: Floats
    offset: Floats
    designs: tuple[Design, ...]

    @cached_property
    def spans(self) -> list[slice]:
        """Where each design's parameters lie."""
        ends = np.cumsum([0] + [len(design.names) for design in self.designs]).tolist()
        return [slice(*pair) for pair in zip(ends, ends[1:])]  # noqa: RUF007

    @property
    def regressors(self) -> Floats:
        matrix = self.designs[0].matrix
        assert matrix is not None
        return matrix

    def take(self, index: Any) -> "Rows":
        designs = [d if d.matrix is None else replace(d, matrix=d.matrix[index]) for d in self.designs]
        return Rows(self.y[index], self.trials[index], self.offset[index], tuple(designs))

    def carried(self) -> "Rows":
        """With each covariate that is missing at its last known value, or else at its first."""

        def filled(values: Floats) -> Floats:
            if np.isfinite(values).all():
                return values
            known = pd.DataFrame(np.where(np.isfinite(values), values, np.nan))
            return known.ffill().bfill().to_numpy().reshape(values.shape)

        designs = tuple(d if d.matrix is None else replace(d, matrix=filled(d.matrix)) for d in self.designs)
        return replace(self, offset=filled(self.offset), designs=designs)

    def predictors(self, params: Floats) -> Floats:
        out = np.empty((len(self.y), len(self.designs)))
        for k, (design, span) in enumerate(zip(self.designs, self.spans)):
            if design.parameter is None:
                out[:, k] = design.matrix @ params[span]
            else:
                out[:, k] = design.parameter.to_link(params[span.start])
        out[:, 0] += self.offset
        return out

    def chain(self, params: Floats, slopes: Floats, total: bool = False) -> Floats:
        """Turn derivatives in the predictors (... x n x k) into those in the parameters, summed if `total`."""
        parts = []
        for k, (design, span) in enumerate(zip(self.designs, self.spans)):
            slope = slopes[..., k]
            if design.parameter is None:
                parts.append(slope @ design.matrix if total else slope[..., None] * design.matrix)
            else:
                slope = slope.sum(axis=-1) if total else slope
                parts.append(slope[..., None] / design.parameter.slope(params[span.start]))
        return np.concatenate(parts, axis=-1)


@dataclass(frozen=True, eq=False)
class Intervals:
    """Where each observation confines the latent value. Equal rows are computed once."""

    ends: Floats
    _slopes: Floats
    _rows: Rows
    _index: Ints | None
    _params: Floats

    def pull(self, by_ends: Floats) -> Floats:
        """The gradient in the marginal parameters, from the gradient in the ends (2 x n)."""
        if self._index is not None:
            by_ends = np.array([np.bincount(self._index, side, len(self._rows.y)) for side in by_ends])
        return self._rows.chain(self._params, np.einsum("en,enk->nk", by_ends, self._slopes), total=True)

    def jacobian(self) -> Floats:
        """2 x n x marginal parameters."""
        slopes = self._rows.chain(self._params, self._slopes)
        return slopes if self._index is None else slopes[:, self._index]
