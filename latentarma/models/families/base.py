"""What a family must say: how the latent value at one time becomes an observation.

A family sees *predictors*, an array of n x k. Column 0 is the regression; each of the family's own
parameters has a further column, on its link scale, so that it too can follow a formula.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from latentarma.data.columns import numeric_column, refuse_rows
from latentarma.models.families import quantiles
from latentarma.models.parameters import Parameter
from latentarma.numerics.arrays import Flags, Floats, Ints
from latentarma.numerics.normal import FAR, LOG_ROOT_2PI
from latentarma.numerics.progress import still_working
from latentarma.statespace.evidence import DENSITY, EXACT, INTERVAL, Evidence

LARGEST_COUNT = 1e9
LARGEST_WHOLE = 10**15  # of trials, and of a simulated mean: floats hold every whole number only a little beyond it
MANY_PATHS = 400
NO_LATENT = -1
WAYS = {"digitised": INTERVAL, "driven": DENSITY, "gaussian": EXACT, "observation-driven": NO_LATENT}
GRID, _weights = special.roots_hermitenorm(16)
GRID_WEIGHTS = _weights / _weights.sum()


@dataclass(frozen=True)
class Family(ABC):
    """How the latent value x at one time becomes an observation y.

    To add one, subclass `DistributionFamily` or `Digitised`.

    Attributes
    ----------
    name : str
    kind : str
        "digitised" if y is a function of x, "driven" if y is random given x, "gaussian", or "observation-driven" if
        there is no x. Estimators use it to say what they fit.
    links : tuple of str
        The links that it allows. The first is the default.

    Examples
    --------
    >>> family = la.Model("y ~ 1", "negbin").observation
    >>> family.kind, family.links, [each.name for each in family.parameters]
    ('digitised', ('log', 'identity'), ['dispersion'])
    """

    name: ClassVar[str]
    kind: ClassVar[str]
    has_moment_link: ClassVar[bool] = True  # whether the residuals' autocovariances follow from those of x
    links: ClassVar[tuple[str, ...]] = ("log",)  # the first is the default
    needs_trials: ClassVar[bool] = False
    discrete: ClassVar[bool] = True
    has_intercept: ClassVar[bool] = True
    usual_order: ClassVar[tuple[int, int]] = (1, 0)

    link: str = ""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def seen_as(self) -> int:
        """The way in which its `evidence` bears on x."""
        return WAYS[self.kind]

    @property
    def unit_variance(self) -> bool:
        """Whether x has variance 1, rather than variance parameters of its own."""
        return self.seen_as == INTERVAL

    @property
    def is_exact(self) -> bool:
        """Whether an observation gives x itself."""
        return self.seen_as == EXACT

    @property
    def has_latent(self) -> bool:
        return self.seen_as != NO_LATENT

    def order_fault(self, p: int, q: int) -> str | None:
        """Why it cannot have this order, or None."""
        return None

    @property
    def learnt_parameters(self) -> int:
        """How many numbers `read` takes from the data, to count among the parameters."""
        return 0

    def read(self, column: pd.Series) -> tuple["Family", Floats]:
        """The response as numbers, NaN where missing, and the family with anything it learnt from it."""
        y = numeric_column(column)
        if self.discrete:
            refuse_rows(column, y < 0, "must not be negative")
            refuse_rows(column, y % 1 > 0, "must hold whole numbers")
            refuse_rows(column, y > LARGEST_COUNT, f"must not exceed {LARGEST_COUNT:,.0f}")
        return self, y

    def largest(self, trials: Floats) -> Floats:
        """The top of the support."""
        return trials if self.needs_trials else np.full(len(trials), np.inf)

    def labels(self, y: Floats) -> Any:
        """Numbers as the user's response values."""
        return y

    def values(self, y: Floats) -> Floats:
        """Numbers as the numbers that the user gave; words stay as their ranks. NaN stays NaN."""
        return y

    def unit(self, y: Floats) -> float:
        """The scale on which the regression acts."""
        return 1.0

    @property
    def mean_follows_regression(self) -> bool:
        """Whether the mean rises with the regression, and depends on no other parameter."""
        return False

    def at_edge(self, regression: Floats) -> Flags:
        """Where the link has to hold the mean inside the support."""
        return np.zeros(len(regression), dtype=bool)

    def edge_note(self, regression: Floats, rows: str) -> list[str]:
        """A warning if the mean is held at an edge in any of these `rows`."""
        if not (count := int(self.at_edge(regression).sum())):
            return []
        return [
            f"The identity link reaches the edge of the support in {count:,} of the {rows}, where the mean is held at "
            f"that edge and its intervals do not hold. Use link='{self.links[0]}'."
        ]

    def includes(self, other: "Family") -> bool:
        """Whether `other` is this family, or a special case of it."""
        return other.name == self.name

    @abstractmethod
    def start(self, y: Floats, trials: Floats) -> tuple[Floats, list[float]]:
        """A rough regression predictor for each observation, and rough values of the own parameters."""

    def evidence(self, y: Floats, trials: Floats, predictors: Floats) -> Evidence:
        """The density of y given x, as the kernels take it. By default y is the regression plus x."""
        return Evidence(np.array([y - predictors[:, 0]] * 2), np.zeros(len(y)))

    @abstractmethod
    def respond(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        """Observations for the latent values x."""

    def respond_to_paths(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        """`respond` for latent values of shape n x paths."""
        paths = x.shape[1]
        return self.respond(x.ravel(), trials.repeat(paths), predictors.repeat(paths, axis=0), rng).reshape(x.shape)

    @abstractmethod
    def cdf_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        """P(Y <= y) when x is normal. `y` has n entries; `mean`, `sd` and the result are n x components."""

    def log_density_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        """log P(Y = y), or the log density, when x is normal. Shapes are as for `cdf_given`."""
        x = self.evidence(y, trials, predictors).terms[0]
        return -0.5 * ((x[:, None] - mean) / sd) ** 2 - np.log(sd) - LOG_ROOT_2PI

    @abstractmethod
    def mean(self, trials: Floats, predictors: Floats, variance: float | Floats) -> Floats:
        """The marginal mean of the response, given the variance of the latent process."""

    def mean_given(self, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats | None:
        """E[Y] when x is normal, with one `mean` and `sd` for each row; None if it must be summed from the cdf."""
        shifted = predictors.copy()
        shifted[:, 0] += mean
        return self.mean(trials, shifted, sd**2)

    def is_atom(self, y: Floats) -> Flags:
        """Where the likelihood gives y a probability, and not a density."""
        return np.full(len(y), self.discrete)

    @property
    def smallest(self) -> float:
        """The bottom of the support."""
        return 0.0 if self.discrete else -np.inf


@dataclass(frozen=True)
class Digitised(Family):
    """A family in which y = F^-1(Phi(x)), with x of unit variance.

    Subclass it for speed, if you can give the latent intervals and their derivatives. Give `name`, `intervals`, `start`
    and `mean`. In `predictors`, column 0 is the regression, and each of its own `parameters` has a further one.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.special import ndtr, ndtri
    >>> class Probit(la.Digitised):
    ...     name, links = "my-probit", ("probit",)
    ...
    ...     def intervals(self, y, trials, predictors):
    ...         finite = np.array([y == 1, y == 0])
    ...         return np.where(finite, -predictors[:, 0], [[-1e10], [1e10]]), -1.0 * finite[..., None]
    ...
    ...     def largest(self, trials):
    ...         return np.ones(len(trials))
    ...
    ...     def start(self, y, trials):
    ...         return ndtri(0.25 + y / 2), []
    ...
    ...     def mean(self, trials, predictors, variance):
    ...         return ndtr(predictors[:, 0])
    >>> fit = la.fit(la.Model("y ~ 1", Probit()), la.datasets.load("binary_ar1"), seed=1)
    >>> round(float(fit.params["ar1"]), 1)
    0.9
    """

    kind = "digitised"

    @property
    def is_smooth(self) -> bool:
        """Whether P(y) is known to be a smooth function of a count above zero, with no heaps."""
        return False

    @abstractmethod
    def intervals(self, y: Floats, trials: Floats, predictors: Floats) -> tuple[Floats, Floats]:
        """The latent interval of each y (2 x n), and its derivatives in the predictors (2 x n x k).

        An infinite end is -1e10 or 1e10, and a y that is NaN has both.
        """

    def log_constant(self, y: Floats) -> Floats:
        """What to add to each interval's log-probability to get the log-likelihood."""
        return np.zeros(len(y))

    def evidence(self, y: Floats, trials: Floats, predictors: Floats) -> Evidence:
        return Evidence(self.intervals(y, trials, predictors)[0], self.log_constant(y))

    def log_density_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        ends, constants, _ = self.evidence(y, trials, predictors)
        low, high = (ends[..., None] - mean) / sd
        near, far = special.log_ndtr(np.minimum(high, -low)), special.log_ndtr(np.minimum(low, -high))
        return near + np.log(-np.expm1(far - near)) + constants[:, None]

    def mean_given(self, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats | None:
        return None

    def cut(self, y: Floats, trials: Floats, predictors: Floats) -> Floats:
        """The latent value above which Y exceeds y."""
        top = self.largest(trials)
        inside = self.intervals(np.clip(np.floor(y), 0, top), trials, predictors)[0][1]
        return np.where(y < 0, -FAR, np.where(y >= top, FAR, inside))

    def quantile(self, x: Floats, trials: Floats, predictors: Floats) -> Floats:
        """The least y whose cut is at least x."""

        def ends_at(y: Floats, rows: Ints) -> Floats:
            return self.intervals(y, trials[rows], predictors[rows])[0]

        return quantiles.search(ends_at, x, self.rough_quantile(x, trials, predictors), self.largest(trials))

    def rough_quantile(self, x: Floats, trials: Floats, predictors: Floats) -> Floats:
        """Where the search for the quantile begins."""
        return np.zeros(len(trials))

    def respond(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        return self.respond_to_paths(x[:, None], trials, predictors, rng)[:, 0]

    def respond_to_paths(self, x: Floats, trials: Floats, predictors: Floats, rng: np.random.Generator) -> Floats:
        """Count the cuts below each x while that is cheaper than a search for each."""
        paths = x.shape[1]
        if self.discrete and (predictors == predictors[0]).all() and (trials == trials[0]).all():
            size = int(self.quantile(x.max(keepdims=True)[0], trials[:1], predictors[:1])[0]) + 1
            if size <= x.size:
                cuts = self.cut(np.arange(float(size)), trials[:1].repeat(size), predictors[:1].repeat(size, axis=0))
                return np.searchsorted(cuts, x).astype(float)
        if self.discrete and paths >= MANY_PATHS:
            return self._respond_by_rows(x, trials, predictors)
        if self.discrete and paths > 8:
            y = self.quantile(x.min(axis=1), trials, predictors)
            top, out = self.quantile(x.max(axis=1), trials, predictors), y[:, None].repeat(paths, axis=1)
            if (top - y).mean() < paths:
                while len(rows := np.flatnonzero(y < top)):
                    out[rows] += x[rows] > self.cut(y[rows], trials[rows], predictors[rows])[:, None]
                    y[rows] += 1
                return out
        return self.quantile(x.ravel(), trials.repeat(paths), predictors.repeat(paths, axis=0)).reshape(x.shape)

    def _respond_by_rows(self, x: Floats, trials: Floats, predictors: Floats) -> Floats:
        """Each row's paths share one distribution."""
        least = self.quantile(x.min(axis=1), trials, predictors)
        greatest = self.quantile(x.max(axis=1), trials, predictors)
        top = self.largest(trials)
        out = np.empty(x.shape)
        for row, values in enumerate(x):

            def ends_of(y: Floats, row: int = row) -> Floats:
                return self.intervals(y, np.full(len(y), trials[row]), np.tile(predictors[row], (len(y), 1)))[0]

            out[row] = quantiles.of_one_law(ends_of, values, least[row], greatest[row], top[row], self.is_smooth)
            still_working()
        return out

    def cdf_given(self, y: Floats, trials: Floats, predictors: Floats, mean: Floats, sd: Floats) -> Floats:
        return special.ndtr((self.cut(y, trials, predictors)[:, None] - mean) / sd)
