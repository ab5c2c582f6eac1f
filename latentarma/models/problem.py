"""A model bound to data: the arrays that estimators work on.

`params` is always one array in the order of `Problem.names`: the marginal parameters (regression, then
the family's own), then those of the `Dependence`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from latentarma.data.timeline import Timeline
from latentarma.errors import InputError, listing, unknown_name
from latentarma.models.dependence import Dependence
from latentarma.models.families import Digitised, Family, ObservationDriven, Parameter
from latentarma.models.latent_series import LatentSeries
from latentarma.models.model import Model
from latentarma.models.parameters import Block
from latentarma.models.processes import ARMA, VAR
from latentarma.models.recursive_dependence import Recursive
from latentarma.models.rows import Intervals, Rows
from latentarma.models.vector_dependence import dependence_of
from latentarma.numerics.arrays import Flags, Floats, Ints
from latentarma.statespace.evidence import INTERVAL, Evidence


def period_index(model: Model, frame: pd.DataFrame, times: pd.Index) -> pd.Index:
    times = times.rename(model.time if isinstance(model.time, str) else "time")
    return pd.MultiIndex.from_arrays([*(frame[name] for name in model.group_columns), times]) if model.group else times


@dataclass(frozen=True, eq=False)
class Problem:
    """A model bound to data: what an estimator receives.

    Attributes
    ----------
    model : Model
    y : numpy.ndarray
        The response in time order, one series after another, with NaN where it is missing. Under a `VAR`, each time
        has every series in turn.
    names : list of str
        The parameters, in the order that an `Estimate` follows.
    fixed : mapping
        The parameters that are held, with their values.
    position : numpy.ndarray
        For each period, the periods since its series began. The interleaved series of a `VAR` count as one.

    Examples
    --------
    >>> problem = la.fit(la.Model("cases ~ 1", "negbin"), la.datasets.polio(), "ep").problem
    >>> problem.names, problem.y.shape
    (['Intercept', 'dispersion', 'ar1'], (168,))
    """

    model: Model
    family: Family
    rows: Rows
    timeline: Timeline
    frame: pd.DataFrame  # the columns in use, one row for each period
    fixed: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    latent: Floats | None = None  # known only for simulated data
    trusted: bool = True  # False if the model came from a file and may hold code, which is then refused

    def __post_init__(self) -> None:
        if self.model.trusted and not self.trusted:
            object.__setattr__(self, "model", self.model.distrusted())
        object.__setattr__(self, "trusted", self.model.trusted)
        if self.model.process.is_vector and not self.timeline.series[-1]:
            object.__setattr__(self, "model", self.model.replace(process=ARMA(self.model.p, 0)))

    @property
    def y(self) -> Floats:
        return self.rows.y

    @property
    def n(self) -> int:
        return len(self.rows.y)

    @cached_property
    def observed(self) -> Flags:
        return ~np.isnan(self.y)

    @cached_property
    def nobs(self) -> int:
        return int(self.observed.sum())

    @cached_property
    def position(self) -> Ints:
        return np.arange(self.n) if self.components > 1 else self.timeline.position

    @property
    def components(self) -> int:
        """The number of series that are the components of one process, or 1 if the series are independent."""
        return int(self.timeline.series[-1]) + 1 if self.model.process.is_vector else 1

    @property
    def labels(self) -> tuple[str, ...]:
        """Of the groups."""
        groups = self.frame[list(self.model.group_columns)].iloc[self.timeline.ends - 1]
        return tuple(" ".join(map(str, row)) for row in groups.itertuples(index=False))

    @property
    def ends(self) -> Ints:
        """The place after each independent stretch: each series, or all the series of a vector."""
        return self.timeline.ends[self.components - 1 :]

    @cached_property
    def index(self) -> pd.Index:
        """The time, and the group if there is one, of each period."""
        return period_index(self.model, self.frame, self.timeline.clock.labels(self.timeline.ticks))

    @cached_property
    def names(self) -> list[str]:
        return [name for design in self.rows.designs for name in design.names] + self.dependence.names

    @cached_property
    def dependence(self) -> Dependence:
        if isinstance(self.family, ObservationDriven):
            return Recursive(self.family)
        if isinstance(process := self.model.process, VAR):
            process = process.of(self.labels)
        return dependence_of(process, self.family.unit_variance)

    @cached_property
    def blocks(self) -> dict[int, tuple[Block, int]]:
        """For each parameter but the regressions': its block, and its place there."""
        found: dict[int, tuple[Block, int]] = {
            span.start: (design.parameter, 0)
            for design, span in zip(self.rows.designs, self.rows.spans)
            if design.parameter
        }
        for block, span in self.dependence.blocks:
            found |= {self.marginal_count + span.start + k: (block, k) for k in range(len(block.names))}
        return found

    @cached_property
    def marginal_count(self) -> int:
        return self.rows.spans[-1].stop

    @cached_property
    def free(self) -> Flags:
        return np.array([name not in self.fixed for name in self.names], dtype=bool)

    @cached_property
    def filled(self) -> Rows:
        """The rows, with zero covariates wherever the response is missing."""
        if self.nobs == self.n:
            return self.rows
        seen = self.observed
        designs = [
            d if d.matrix is None else replace(d, matrix=np.where(seen[:, None], d.matrix, 0.0))
            for d in self.rows.designs
        ]
        return Rows(
            self.y, np.where(seen, self.rows.trials, 1.0), np.where(seen, self.rows.offset, 0.0), tuple(designs)
        )

    @cached_property
    def distinct(self) -> tuple[Rows, Ints | None]:
        """The distinct rows and each period's place among them, if that saves work."""
        rows, index = self.filled, np.zeros(self.n, dtype=np.int64)
        matrices = [design.matrix.T for design in rows.designs if design.matrix is not None]
        for column in (rows.y, rows.trials, rows.offset, *(column for matrix in matrices for column in matrix)):
            if not (column == column[0]).all():
                codes, values = pd.factorize(column, use_na_sentinel=False)
                index = pd.factorize(index * len(values) + codes)[0]
                if index.max() > self.n / 2:
                    return rows, None
        example = np.empty(index.max() + 1, dtype=int)
        example[index] = np.arange(self.n)
        return rows.take(example), index

    def intervals(self, params: Floats) -> Intervals:
        assert isinstance(self.family, Digitised)
        rows, index = self.distinct
        ends, slopes = self.family.intervals(rows.y, rows.trials, rows.predictors(params))
        ends = np.ascontiguousarray(ends) if index is None else ends.take(index, axis=1)
        return Intervals(ends, slopes, rows, index, params)

    @cached_property
    def log_constant(self) -> float:
        return float(self.family.log_constant(self.y).sum()) if isinstance(self.family, Digitised) else 0.0

    def evidence(self, params: Floats) -> Evidence:
        """What each observation says of the latent value."""
        rows, index = self.distinct if self.family.seen_as == INTERVAL else (self.filled, None)
        terms, constants, rate = self.family.evidence(rows.y, rows.trials, rows.predictors(params))
        if index is None:
            return Evidence(np.ascontiguousarray(terms), constants, rate)
        return Evidence(terms.take(index, axis=1), constants[index], rate)

    def process(self, params: Floats) -> LatentSeries:
        return LatentSeries(self.dependence, np.array(params[self.marginal_count :], dtype=float), self.position)

    def changed(self, **changes: Any) -> "Problem":
        """A copy that keeps what was worked out about the rows, unless they change."""
        copy = replace(self, **changes)
        if not changes.keys() & {"rows", "timeline"}:
            kept = ("observed", "nobs", "position", "filled", "distinct")
            copy.__dict__.update({name: self.__dict__[name] for name in kept if name in self.__dict__})
        if not changes.keys() & {"model", "family"}:
            copy.__dict__["dependence"] = self.dependence
        return copy

    def holding(self, values: Mapping[str, float] | None) -> "Problem":
        """The same problem with these parameters held fixed too."""
        return self.changed(fixed={**self.fixed, **self.checked({} if values is None else values)})

    def independent(self) -> "Problem":
        """The same marginal model, with no dependence."""
        fixed = {name: value for name, value in self.fixed.items() if name in self.names[: self.marginal_count]}
        return self.changed(model=self.model.replace(order=(0, 0), process=None), fixed=fixed)

    def differenced(self) -> "Problem":
        """The stationary problem left by differencing. A difference that spans a gap is missing."""
        d = self.model.d

        def difference(values: Floats) -> Floats:
            out = np.full(values.shape, np.nan)
            out[d:] = np.diff(values, d, axis=0)
            out[self.position < d] = np.nan
            return out

        if not d:
            return self
        design = replace(self.rows.designs[0], matrix=difference(self.rows.regressors))
        rows = Rows(difference(self.y), self.rows.trials, difference(self.rows.offset), (design,))
        return self.changed(model=self.model.replace(order=(self.model.p, self.model.q)), rows=rows)

    @cached_property
    def memo(self) -> dict[str, Any]:
        """A place for estimators to keep deterministic work that others on the same data can reuse."""
        return {}

    def checked(self, values: Mapping[str, float]) -> dict[str, float]:
        """Some of the parameters, each known by name and within its range."""
        out = {}
        for name, value in dict(values).items():
            if name not in self.names:
                raise unknown_name("parameter", name, self.names)
            if not isinstance(value, int | float | np.number) or not np.isfinite(value):
                raise InputError(f"Parameter '{name}' must be a finite number, not {value!r}.")
            block = self.blocks.get(self.names.index(name), (None, 0))[0]
            if isinstance(block, Parameter) and (fault := block.fault(np.array([value]))):
                raise InputError(fault)
            out[name] = float(value)
        return out

    def vector(self, params: Any) -> Floats:
        """Parameters given by name, or in order, as a checked array."""
        if not isinstance(params, Mapping | pd.Series):
            if np.ndim(params) != 1 or len(params) != len(self.names):
                raise InputError(f"Expected {len(self.names)} parameters: {listing(self.names, 30)}.")
            params = dict(zip(self.names, params))
        values = {**self.fixed, **self.checked(params)}
        if absent := [name for name in self.names if name not in values]:
            raise InputError(f"No value was given for {listing(absent, 30)}.")
        vector = np.array([values[name] for name in self.names])
        if fault := self.dependence.fault(vector[self.marginal_count :]):
            raise InputError(fault)
        if (np.diff(vector[self.thresholds]) <= 0).any():
            raise InputError("The thresholds must increase.")
        return vector

    def allows(self, params: Floats) -> bool:
        try:
            self.vector(params)
        except InputError:
            return False
        return True

    def step_within(self, params: Floats, direction: Floats, step: float) -> float:
        """`step`, halved until a move of that length either way is a valid model."""
        while step > 1e-12 and not all(self.allows(params + sign * step * direction) for sign in (-1, 1)):
            step /= 2
        return step

    @property
    def thresholds(self) -> list[int]:
        pairs = zip(self.rows.designs, self.rows.spans)
        return [span.start for design, span in pairs if design.parameter and design.parameter.scale == "ordered"]
