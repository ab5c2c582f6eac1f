"""What a study is made of: scenarios, the cells of their grids, and methods."""

import hashlib
import inspect
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from latentarma.bayes.priors import joint_prior
from latentarma.bayes.raw import prior_names
from latentarma.errors import InputError, UnsupportedError, listing, require_choice, require_count
from latentarma.fitting.registry import changed_options, is_built_in, name_of, resolve
from latentarma.inference.intervals import intervals, standard_errors
from latentarma.models.binding import LATENT_COLUMN, lay_out
from latentarma.models.estimate import Estimate, Estimator
from latentarma.models.families import Ordinal
from latentarma.models.model import Model
from latentarma.models.predictors import Predictors, incomplete
from latentarma.models.problem import Problem
from latentarma.models.simulation import blank_problem, draw
from latentarma.models.tables import as_frame
from latentarma.numerics.arrays import Floats, evenly_spaced

RANKS = 100  # that a true value can have, in calibration
COVARIATE_LAWS = ("normal", "uniform", "binary")


def digest(*parts: Any) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else _described(value)

    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=plain).encode()).hexdigest()[:32]


def _described(value: Any) -> str:
    """Text that is the same in every process: no addresses."""
    if hasattr(value, "owner") and hasattr(value, "dprint"):
        return re.sub("0x[0-9a-fA-F]+", "", value.dprint(file="str", id_type=""))
    return _source(value) if inspect.isfunction(value) else repr(value)


def _source(code: Any) -> str:
    try:
        return inspect.getsource(code)
    except (OSError, TypeError):
        inner = getattr(code, "estimate", code).__code__
        return inner.co_code.hex() + repr([each for each in inner.co_consts if not inspect.iscode(each)])


def stream(*parts: Any) -> np.random.Generator:
    """Random numbers that depend on these parts and on nothing else."""
    return np.random.default_rng(int(digest(*parts), 16))


@dataclass(frozen=True)
class Method:
    """An estimator in a study. `replicates` caps a slow one; `shared` ones reuse each other's first stage."""

    estimator: Any
    label: str = ""
    replicates: int | None = None
    shared: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "estimator", resolve(self.estimator))
        object.__setattr__(self, "label", self.label or name_of(self.estimator))
        if self.replicates is not None:
            require_count("A method's replicates", self.replicates)

    @property
    def built_in(self) -> bool:
        return is_built_in(type(self.estimator))

    @cached_property
    def identity(self) -> str:
        """What its random numbers depend on."""
        return digest(name_of(self.estimator), changed_options(self.estimator))

    @property
    def first_key(self) -> str:
        """What version 0.1.0 stored a built-in method's results under."""
        options = changed_options(self.estimator).items()
        return digest(
            name_of(self.estimator), dict(each for each in options if each not in self.estimator.first_defaults)
        )

    @cached_property
    def key(self) -> str:
        """What its results are stored under, until the fingerprint of a user's estimator changes."""
        return self.identity if self.built_in else digest(self.identity, _source(type(self.estimator)))


def as_methods(methods: Sequence[str | Estimator | Method] | Mapping[str, Any]) -> list[Method]:
    if isinstance(methods, Mapping):
        found = [replace(m, label=label) if isinstance(m, Method) else Method(m, label) for label, m in methods.items()]
    else:
        found = [
            m if isinstance(m, Method) else Method(m) for m in ([methods] if isinstance(methods, str) else methods)
        ]
    labels = [method.label for method in found]
    if not found:
        raise InputError("Give at least one method.")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise InputError(f"Two methods are labelled '{repeated[0]}'. Give each its own label.")
    return found


@dataclass(frozen=True, eq=False)
class Scenario:
    """A way to make data. A list, as `n` or as a value in `params`, expands to a grid.

    data: fixed covariates, of which the first n rows are used.
    covariates: names of covariates drawn afresh in each replicate, each "normal", "uniform" or "binary".
    fit: the model that is fitted, if it is not the one that makes the data.
    missing: the chance that a response is missing.
    methods: the labels of the methods to run, if not all.
    priors: from which each replicate draws its parameters, for simulation-based calibration. `params` are then held.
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

    def cells(self) -> list["Cell"]:
        if not 0 <= self.missing < 1:
            raise InputError(f"missing must be at least 0 and below 1, not {self.missing}.")
        for law in self.covariates.values():
            require_choice("covariate law", law, COVARIATE_LAWS)
        table = None if self.data is None else as_frame(self.data, self.model.response)
        if self.n is None and table is None:
            raise InputError("n is missing.")
        sizes = np.atleast_1d(len(self.data) if self.n is None else self.n).tolist()
        grid = {name: np.atleast_1d(value).tolist() for name, value in dict(self.params).items()}
        if not sizes or not all(grid.values()):
            raise InputError("A list in n or params is empty.")
        cells = []
        for values, n in product(product(*grid.values()), sizes):
            require_count("n", n)
            params = dict(zip(grid, values))
            varied = ", ".join(f"{name}={value}" for name, value in params.items() if len(grid[name]) > 1)
            label = f"{self.name} ({varied})" if varied else self.name
            cells.append((PriorCell if self.priors else Cell)(label, n, replace(self, params=params, n=n, data=table)))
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
        return digest(self.identity, self.scenario.fit and self.scenario.fit.options(), seed, level)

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
        if not np.array_equal(timeline.rows, source.timeline.rows):
            raise InputError("fit must have the same time and group columns as the model that makes the data.")
        rows = Predictors(each.fit, family, frame, timeline).rows
        return source, source.vector(each.params), Problem(each.fit, family, rows, timeline, frame)

    @cached_property
    def blanks(self) -> tuple[Problem, Floats, Problem]:
        return self._blanks(self._table(stream(self.identity)))

    @cached_property
    def truth(self) -> dict[str, float]:
        """For each fitted parameter: its generating value, zero for a surplus term, or NaN."""
        fitted, known = self.blanks[2], self.scenario.params
        own = {design.names[0] for design in fitted.rows.designs if design.parameter} | {"Intercept"}
        own.add(fitted.dependence.leading_variance)
        return {name: float(known.get(name, np.nan if name in own or ":" in name else 0.0)) for name in fitted.names}

    def _parameters(self, usual: Floats, seed: int, replicate: int) -> Floats:
        return usual

    def estimator(self, method: Method) -> Estimator:
        return method.estimator

    def outcome(self, problem: Problem, estimate: Estimate, level: float, seed: int, replicate: int) -> Floats:
        """The two rows that are stored after the estimates and their errors."""
        return intervals(problem, estimate, standard_errors(estimate.cov), level)

    def _draw(self, seed: int, replicate: int) -> tuple[pd.DataFrame | None, Problem, pd.Series, Floats]:
        rng = stream(seed, self.identity, replicate)
        table = self._table(rng)
        source, params, blank = self._blanks(table) if self.scenario.covariates else self.blanks
        y, x = draw(source, self._parameters(params, seed, replicate), rng)
        gone = (
            np.isnan(y[:, 0])
            | incomplete(blank.rows)
            | (source.timeline.rows < 0)
            | (rng.random(source.n) < self.scenario.missing)
        )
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

    @cached_property
    def truth(self) -> dict[str, float]:
        problem = self.blanks[2]
        if self.scenario.fit:
            raise InputError("Calibration fits the model that makes the data, so leave out fit.")
        # The default priors follow the data, so no data can be drawn from them.
        if absent := [name for name in prior_names(problem) if name not in self.scenario.priors]:
            raise InputError(f"Calibration needs a prior, or a value in params, for {listing(absent, 30)}.")
        self._parameters(np.zeros(0), 0, 0)
        return {name: problem.fixed.get(name, np.nan) for name in problem.names}

    def _parameters(self, usual: Floats, seed: int, replicate: int) -> Floats:
        prior = joint_prior(self.blanks[2], self.scenario.priors)
        return self.blanks[2].vector(prior.draw(stream(seed, self.identity, replicate, "prior"), 1)[0])

    def estimator(self, method: Method) -> Estimator:
        takes_priors = hasattr(method.estimator, "priors") and not method.estimator.priors
        return resolve(method.estimator, {"priors": self.scenario.priors} if takes_priors else None)

    def outcome(self, problem: Problem, estimate: Estimate, level: float, seed: int, replicate: int) -> Floats:
        """The true values, and their ranks."""
        if estimate.draws is None or estimate.draws[..., 0].size < RANKS - 1:
            raise UnsupportedError(f"Calibration needs a Bayesian method with at least {RANKS - 1} draws.")
        truth = self._parameters(np.zeros(0), seed, replicate)
        # Thinning leaves draws that are nearly independent.
        draws = evenly_spaced(estimate.draws.reshape(-1, len(truth)), RANKS - 1)
        return np.array([truth, np.where(problem.free, np.sum(draws < truth, axis=0), np.nan)])
