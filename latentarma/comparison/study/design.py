"""What a study is made of: scenarios, and the cells of their grids."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from latentarma.bayes.priors import joint_prior
from latentarma.bayes.raw import prior_names
from latentarma.comparison.digests import digest, stream
from latentarma.comparison.faults import raise_unless_methods
from latentarma.comparison.method import Method
from latentarma.comparison.study.estimands import Definition, Estimand
from latentarma.comparison.study.nulls import nulls_of, require_nulls
from latentarma.comparison.study.truths import Truths, common_to, truths_of
from latentarma.data import limits
from latentarma.data.timeline import Timeline
from latentarma.errors import InputError, listing, require_choice, require_count
from latentarma.fitting.registry import resolve
from latentarma.models.binding import LATENT_COLUMN, bind, lay_out
from latentarma.models.estimate import Estimator
from latentarma.models.families import Ordinal
from latentarma.models.model import Model
from latentarma.models.predictors import Predictors, incomplete
from latentarma.models.problem import Problem
from latentarma.models.simulation import blank_problem, draw
from latentarma.models.tables import as_frame
from latentarma.numerics.arrays import Floats, Ints

COVARIATE_LAWS = ("normal", "uniform", "binary")
MOST_DESIGNS = 100_000


@dataclass(frozen=True, eq=False)
class Scenario:
    """A way to make data, for a `Study`. A list, as `n` or as a value in `params`, expands to a grid.

    Parameters
    ----------
    name : str
    model : Model
    params : mapping
        The true values.
    n : int or list
        The length.
    data : pandas.DataFrame, optional
        Fixed covariates, of which the first n rows are used.
    covariates : mapping
        Covariates drawn afresh in each replicate, each "normal", "uniform" or "binary".
    fit : Model, optional
        The model that is fitted, if it is not the one that makes the data.
    missing : float
        The chance that a response is missing.
    methods : list of str, optional
        The labels of the methods to run, if not all.
    priors : mapping
        From which each replicate draws its parameters, for simulation-based calibration. `params` are then held.
    generate : callable, optional
        A function (n, params, rng) that returns the data. `model` is then the one that is fitted.
    estimands : mapping
        Further quantities by name, each text such as "exp(x)", or a function of the parameters.
    truth : mapping
        True values that are not those in `params`, such as what a wrong model aims at.
    holdout : int
        The periods at the end of each series that are withheld from the fit, and forecast.
    factors : mapping
        The levels that describe the scenario in figures, such as {"marginal": "binary"}.
    nulls : mapping
        The values that parameters and estimands are tested against. By default 0, and 1 for a ratio such as "exp(x)".

    Examples
    --------
    >>> scenario = la.Scenario("counts", la.Model("y ~ 1", "poisson"), {"Intercept": 1, "ar1": 0.5}, n=50)
    >>> len(la.Study(scenario, ["ml"]).data("counts", replicate=0))
    50
    """

    name: str
    model: Model
    params: Mapping[str, Any] = field(default_factory=dict)
    n: int | Sequence[int] | None = None
    _: KW_ONLY
    data: Any = None
    covariates: Mapping[str, str] = field(default_factory=dict)
    fit: Model | None = None
    missing: float = 0.0
    methods: Sequence[str] | None = None
    priors: Mapping[str, Any] = field(default_factory=dict)
    generate: Callable[[int, dict[str, Any], np.random.Generator], Any] | None = None
    estimands: Mapping[str, Definition] = field(default_factory=dict)
    truth: Mapping[str, float] = field(default_factory=dict)
    holdout: int = 0
    factors: Mapping[str, Any] = field(default_factory=dict)
    nulls: Mapping[str, float] = field(default_factory=dict)

    def _check(self) -> None:
        if not isinstance(self.params, Mapping | pd.Series):
            raise InputError(f"params must give values by name, as in {{'ar1': [0.2, 0.8]}}, not {self.params!r:.60}.")
        require_nulls(self.nulls)
        if not 0 <= self.missing < 1:
            raise InputError(f"missing must be at least 0 and below 1, not {self.missing}.")
        for law in self.covariates.values():
            require_choice("covariate law", law, COVARIATE_LAWS)
        require_count("holdout", self.holdout, least=0)
        if self.priors and (self.fit or self.estimands or self.truth or self.nulls or self.holdout):
            raise InputError(
                "Calibration fits the model that makes the data: leave out fit, estimands, truth, nulls and holdout."
            )
        if self.generate is not None and not callable(self.generate):
            raise InputError(f"generate must be a function of (n, params, rng), not {self.generate!r:.60}.")
        if self.generate and (self.data is not None or self.covariates or self.fit or self.missing or self.priors):
            raise InputError("generate makes all the data, so leave out data, covariates, fit, missing and priors.")

    def cells(self) -> list["Cell"]:
        self._check()
        table = None if self.data is None else as_frame(self.data, self.model.response)
        if self.n is None and table is None:
            raise InputError("n is missing.")
        sizes = np.atleast_1d(len(self.data) if self.n is None else self.n).tolist()
        grid = {name: np.atleast_1d(value).tolist() for name, value in dict(self.params).items()}
        if not sizes or not all(grid.values()):
            raise InputError("A list in n or params is empty.")
        limits.require_within("The number of designs", math.prod(map(len, [sizes, *grid.values()])), MOST_DESIGNS)
        cells = []
        kind = GeneratedCell if self.generate else Cell
        if self.priors:
            kind = PriorCell
        for values, n in product(product(*grid.values()), sizes):
            require_count("n", n)
            limits.require_within("n", n, limits.MOST_ROWS)
            params = dict(zip(grid, values))
            varied = {name: value for name, value in params.items() if len(grid[name]) > 1}
            label = f"{self.name} ({', '.join(f'{k}={v}' for k, v in varied.items())})" if varied else self.name
            factors = {**(self.factors or {"scenario": self.name}), **varied}
            cells.append(kind(label, n, replace(self, params=params, n=n, data=table, factors=factors)))
        return cells


@dataclass(frozen=True, eq=False)
class Cell:
    """One point of a scenario's grid."""

    label: str
    n: int
    scenario: Scenario

    @cached_property
    def identity(self) -> str:
        """What its data depend on."""
        each = self.scenario
        table = None if each.data is None else each.data.iloc[: self.n].to_csv(index=False, lineterminator="\n")
        params = {name: float(value) for name, value in each.params.items()}
        return digest(each.model.options(), params, self.n, table, dict(each.covariates), float(each.missing))

    def key(self, seed: int, level: float) -> str:
        """Of its settings. A study adds the user's code and data."""
        each = self.scenario
        key = digest(self.identity, each.fit and each.fit.options(), seed, level)
        estimands = [(one.name, one.expression, self.probe(one)) for one in self.estimands]
        return digest(key, estimands, each.holdout) if estimands or each.holdout else key

    def probe(self, estimand: Estimand) -> str:
        """Its value at one point, which tells apart even functions whose code cannot be followed."""
        value = estimand.truth({name: 0.5 / (k + 1) for k, name in enumerate(self.names)})
        return f"{value:.9g}"

    @property
    def estimands(self) -> list[Estimand]:
        return [Estimand(*each) for each in self.scenario.estimands.items()]

    @cached_property
    def names(self) -> list[str]:
        """Of the fitted model's parameters."""
        return self.fitted.names

    @property
    def fitted(self) -> Problem:
        """A problem like those that are fitted."""
        return self.blanks[2]

    @property
    def details(self) -> list[str]:
        """How its data are made, beyond the model and its parameters."""
        each = self.scenario
        details = [f"{name} is {law}, drawn afresh" for name, law in each.covariates.items()]
        details += [f"{name} ~ {_law_text(law)}" for name, law in each.priors.items()]
        if each.data is not None and (fixed := [name for name in self.blanks[0].frame if name in each.data]):
            details.append(f"fixed {', '.join(fixed)}")
        if each.fit and (unknown := [name for name, value in self.truth.items() if np.isnan(value)]):
            details.append(f"no true value for {listing(unknown)}")
        if each.missing:
            details.append(f"{each.missing:.0%} missing at random")
        return [*details, f"the last {each.holdout} periods held out"] if each.holdout else details

    def _table(self, rng: np.random.Generator) -> pd.DataFrame | None:
        each = self.scenario
        if not each.covariates:
            return each.data
        laws: dict[str, Any] = {
            "normal": rng.standard_normal,
            "uniform": rng.random,
            "binary": lambda n: rng.integers(2, size=n),
        }
        base = pd.DataFrame(index=pd.RangeIndex(1, self.n + 1)) if each.data is None else each.data.iloc[: self.n]
        return base.assign(**{name: laws[law](len(base)) for name, law in sorted(each.covariates.items())})

    def _blanks(self, table: pd.DataFrame | None) -> tuple[Problem, Floats, Problem]:
        """The generating problem, its parameters, and the problem to be fitted, both with no response."""
        each = self.scenario
        source = blank_problem(each.model, each.params, self.n, table)
        if each.priors:
            return source, np.zeros(0), source.holding(each.params)
        if each.fit is None:
            return source, source.vector(each.params), source
        family = each.fit.observation
        if isinstance(family, Ordinal) and not family.levels:
            family = replace(family, levels=getattr(source.family, "levels", ()))
        table = pd.DataFrame(index=pd.RangeIndex(1, self.n + 1)) if table is None else table.iloc[: self.n]
        timeline, frame = lay_out(each.fit, table, [])
        if not np.array_equal(_rows_in_order(timeline), _rows_in_order(source.timeline)):
            raise InputError("fit must have the same time and group columns as the model that makes the data.")
        rows = Predictors(each.fit, family, frame, timeline).rows
        return source, source.vector(each.params), Problem(each.fit, family, rows, timeline, frame)

    @cached_property
    def blanks(self) -> tuple[Problem, Floats, Problem]:
        return self._blanks(self._table(stream(self.identity)))

    @cached_property
    def _matched(self) -> Truths:
        """The truths of a fitted model that is not the generating one."""
        truths = truths_of(*self.blanks)
        if not self.scenario.covariates:
            return truths
        return common_to(truths, truths_of(*self._blanks(self._table(stream(self.identity, "again")))))

    def _true_parameters(self) -> dict[str, float]:
        """NaN where there is none."""
        source, params, _ = self.blanks
        return dict(zip(source.names, params.tolist())) if self.scenario.fit is None else self._matched.values

    @property
    def doubtful(self) -> list[str]:
        """The parameters with a generating value that the fitted model may not aim at, and no stated truth."""
        each = self.scenario
        return [name for name in self._matched.doubtful if name not in each.truth] if each.fit else []

    @cached_property
    def nulls(self) -> dict[str, float]:
        return nulls_of(self.fitted, self.estimands, self.scenario.nulls)

    @cached_property
    def truth(self) -> dict[str, float]:
        """Of the fitted parameters, and then of the estimands."""
        each = self.scenario
        known = self._true_parameters()
        for name in each.truth:
            require_choice("name in truth", name, [*known, *each.estimands])
        if clashes := [name for name in each.estimands if name in known]:
            raise InputError(f"Estimand '{clashes[0]}' has the name of a parameter. Rename it.")
        given = {name: float(value) for name, value in each.truth.items()}
        numbers = {name: value for name, value in each.params.items() if isinstance(value, int | float)}
        for one in self.estimands:
            self.probe(one)
        return known | {one.name: one.truth(numbers | known | given) for one in self.estimands} | given

    def parameters(self, seed: int, replicate: int) -> Floats | None:
        """Those that make this replicate, if they are its own."""
        return None

    def estimator(self, method: Method) -> Estimator:
        return method.estimator

    def _draw(self, seed: int, replicate: int) -> tuple[pd.DataFrame | None, Problem, pd.Series, Floats]:
        rng = stream(seed, self.identity, replicate)
        table = self._table(rng)
        source, params, blank = self._blanks(table) if self.scenario.covariates else self.blanks
        own = self.parameters(seed, replicate)
        y, x = draw(source, params if own is None else own, rng)
        lost = rng.random(source.n) < self.scenario.missing
        if blank.components != source.components:
            by_row = np.argsort(source.timeline.rows)[np.sum(source.timeline.rows < 0) :]
            y, x, lost = (each[by_row[blank.timeline.rows]] for each in (y, x, lost))
        gone = np.isnan(y[:, 0]) | incomplete(blank.rows) | (blank.timeline.rows < 0) | lost
        response = pd.Series(source.family.labels(np.nan_to_num(y[:, 0])), name=blank.model.response)
        return table, blank, response.mask(gone) if gone.any() else response, x[:, 0]

    def problem(self, seed: int, replicate: int) -> Problem:
        _, blank, response, x = self._draw(seed, replicate)
        family, y = blank.family.read(response)
        return replace(blank, family=family, rows=replace(blank.rows, y=y), latent=x)

    def data(self, seed: int, replicate: int) -> pd.DataFrame:
        table, blank, response, x = self._draw(seed, replicate)
        order = np.argsort(blank.timeline.rows)[np.sum(blank.timeline.rows < 0) :]
        base = pd.DataFrame() if table is None else table.iloc[: self.n].reset_index(drop=True)
        return base.assign(**{blank.model.response: response.to_numpy()[order], LATENT_COLUMN: x[order]})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "blanks"}


@dataclass(frozen=True, eq=False)
class PriorCell(Cell):
    """Each replicate draws its parameters from the priors, and keeps their ranks among the posterior's draws."""

    @cached_property
    def identity(self) -> str:
        return digest(Cell(self.label, self.n, self.scenario).identity, dict(self.scenario.priors))

    def _true_parameters(self) -> dict[str, float]:
        problem = self.blanks[2]
        # The default priors follow the data, so no data can be drawn from them.
        if absent := [name for name in prior_names(problem) if name not in self.scenario.priors]:
            raise InputError(f"Calibration needs a prior, or a value in params, for {listing(absent, 30)}.")
        self.parameters(0, 0)
        return {name: problem.fixed.get(name, np.nan) for name in problem.names}

    def parameters(self, seed: int, replicate: int) -> Floats:
        prior = joint_prior(self.blanks[2], self.scenario.priors)
        return self.blanks[2].vector(prior.draw(stream(seed, self.identity, replicate, "prior"), 1)[0])

    def estimator(self, method: Method) -> Estimator:
        takes_priors = hasattr(method.estimator, "priors") and not method.estimator.priors
        return resolve(method.estimator, {"priors": self.scenario.priors} if takes_priors else None)


@dataclass(frozen=True, eq=False)
class GeneratedCell(Cell):
    """Its data come from the user's function."""

    @cached_property
    def identity(self) -> str:
        return digest("generated", self.scenario.model.options(), self.scenario.params, self.n)

    def key(self, seed: int, level: float) -> str:
        return digest(super().key(seed, level), self.trial_series())

    def trial_series(self) -> str:
        """It tells apart even functions whose code cannot be followed."""
        first, again = (self.data(0, -1).to_csv(float_format="%.9g", lineterminator="\n") for _ in range(2))
        if first != again:
            raise InputError(
                f"In scenario '{self.label}', generate must take all its random numbers from its rng argument, so "
                "that the study can be resumed and repeated."
            )
        return first

    @property
    def fitted(self) -> Problem:
        return bind(self.scenario.model, self.data(0, -1))

    @property
    def details(self) -> list[str]:
        return [f"made by {getattr(self.scenario.generate, '__name__', 'a function')}", *super().details]

    def _true_parameters(self) -> dict[str, float]:
        return {name: float(self.scenario.params.get(name, np.nan)) for name in self.names}

    def data(self, seed: int, replicate: int) -> pd.DataFrame:
        each = self.scenario
        assert each.generate is not None
        try:
            made = each.generate(self.n, dict(each.params), stream(seed, self.identity, replicate))
        except Exception as error:
            raise_unless_methods(error, "run generate")
            raise InputError(f"generate raised {type(error).__name__}: {error}") from error
        return as_frame(made, each.model.response).reset_index(drop=True)

    def problem(self, seed: int, replicate: int) -> Problem:
        problem = bind(self.scenario.model, self.data(seed, replicate))
        if problem.names != self.names:
            raise InputError(f"These data give the parameters {listing(problem.names)}, not {listing(self.names)}.")
        return problem


def _rows_in_order(timeline: Timeline) -> Ints:
    rows = timeline.rows[timeline.end_to_end]
    return rows[rows >= 0]


def _law_text(law: Any) -> str:
    return f"{law[0]}({', '.join(map(str, law[1:]))})" if isinstance(law, list | tuple) else "a PyMC distribution"
