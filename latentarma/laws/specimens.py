"""A small model, its parameters and its data, for any family and process.

Nothing here names a family or a process. Parameters follow from their scales, so a new one needs no entry.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from latentarma.errors import InputError
from latentarma.models.families import FAMILIES, Family, Parameter, Ranked
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.models.processes import Noise, Process
from latentarma.models.simulation import blank_problem, draw
from latentarma.numerics.arrays import Floats

CHANGE = "2020-02-01"  # the day of the step, in the middle of every series
STEP = f"step('{CHANGE}')"
TERMS = f"x + C(arm) + {STEP}"
ROWS = 120
PERIODS_AHEAD = 3
COEFFICIENT = 0.3
OWN_VALUES = {"positive": 0.4, "unit": 0.2, "real": 0.2}
MEMORY = 2.0  # the logit of a lone parameter between 0 and 1, such as a damping or a discount
COORDINATES = {"ar": 0.5, "ma": -0.3, "unit": -0.3, "positive": -1.0}  # by the kind of a block's transform


@dataclass(frozen=True)
class Specimen:
    """`future` holds the next periods of each series, with no response."""

    model: Model
    table: pd.DataFrame
    future: pd.DataFrame
    truth: dict[str, float]
    settings: tuple[float, float] = (1.5, 0.5)  # two values of x, to compare
    origin: float = 0.0  # what was added to the response

    @property
    def has_terms(self) -> bool:
        return self.model.terms == TERMS

    def with_tables(self, change: Callable[[pd.DataFrame], pd.DataFrame]) -> "Specimen":
        return replace(self, table=change(self.table), future=change(self.future))

    def with_model(self, **changes: Any) -> "Specimen":
        return replace(self, model=self.model.replace(**changes))

    def with_term(self, old: str, new: str) -> "Specimen":
        terms = [new if term == old else term for term in self.model.terms.split(" + ")]
        return self.with_model(formula=f"y ~ {' + '.join(terms)}")


def example_of(process: type[Process]) -> Process:
    """With its defaults. An option that has none is 1, or 4 if it is a period."""
    options = inspect.signature(process).parameters.values()
    required = [each.name for each in options if each.default is each.empty]
    return process(**{name: 4 if "period" in name else 1 for name in required})


def with_levels(family: Family) -> Family:
    """A family that learns its levels from data is shown some."""
    if isinstance(family, Ranked) and not family.levels:
        return family.read(pd.Series([0, 0, 1, 1, 1, 2, 2, 3], name="y"))[0]
    return family


def own_values(family: Family) -> dict[str, float]:
    """The family's own parameters, well inside their ranges."""
    thresholds = [each.name for each in family.parameters if each.scale == "ordered"]
    values = dict(zip(thresholds, np.linspace(-0.2, 1.4, len(thresholds)).tolist()))
    return {each.name: values.get(each.name, OWN_VALUES.get(each.scale, 0.0)) for each in family.parameters}


def usual_level(family: Family) -> float:
    """A regression at which the response varies."""
    if family.link in ("logit", "probit"):
        return -0.5
    if family.link == "identity" and family.discrete and np.isinf(family.largest(np.ones(1))[0]):
        return 2.0
    return 0.7 if family.link == "log" else 0.3


def _dependence_values(problem: Problem) -> Floats:
    values = [np.empty(0)]
    for block, _ in problem.dependence.blocks:
        size = len(block.names)
        transform = block.transform(np.ones(size, dtype=bool), np.zeros(size), 1.0)
        point = np.array([COORDINATES.get(kind, 0.25) for kind in transform.kinds(size)])
        if isinstance(block, Parameter) and block.scale == "unit":
            point[:] = MEMORY
        values.append(np.ravel(transform.forward(point)[0]))
    return np.concatenate(values)


def usual_params(problem: Problem) -> dict[str, float]:
    params = dict.fromkeys(problem.names, COEFFICIENT)
    if "Intercept" in params:
        params["Intercept"] = usual_level(problem.family)
    params |= own_values(problem.family)
    return params | dict(zip(problem.dependence.names, _dependence_values(problem).tolist()))


def _covariates(groups: int, periods: int, rng: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The periods to fit and those that follow. The last series ends early, as real ones do."""
    length = periods + PERIODS_AHEAD
    size = groups * length
    days = pd.date_range(pd.Timestamp(CHANGE) - pd.Timedelta(days=periods // 2), periods=length)
    table = pd.DataFrame(
        {
            "site": np.repeat([f"site{k}" for k in range(groups)], length),
            "day": np.tile(days, groups),
            "x": rng.integers(1, 16, size) / 8,
            "arm": rng.choice(["a", "b"], size),
            "exposure": rng.integers(6, 11, size) / 8,
            "trials": rng.integers(6, 11, size),
        }
    )
    ends_early = (table["site"] == table["site"].iloc[-1]) & (groups > 1)
    later = table["day"] >= np.where(ends_early, days[periods - 1], days[periods])
    future = table[later].assign(x=rng.integers(5, 12, later.sum()) / 8)
    return table[~later].reset_index(drop=True), future.reset_index(drop=True)


def models_of(family: Family, process: Process | None) -> Iterator[Model]:
    """From the richest to the plainest, as some families and estimators take only plain ones."""
    rich: dict[str, Any] = {"time": "day", "group": "site"}
    is_default = FAMILIES.get(family.name) is type(family) and family == type(family)()
    named = family.name if is_default else family
    logged = (family.link or family.links[0]) == "log"
    for terms, options in (
        (TERMS, rich | {"offset": "log(exposure)" if logged else None}),
        (TERMS, rich),
        ("1", rich),
        (TERMS, {"time": "day"}),
        ("1", {}),
    ):
        trials = "trials" if family.needs_trials else None
        with suppress(InputError):
            yield Model(f"y ~ {terms}", named, process=process, trials=trials, **options)  # type: ignore[arg-type]


def usable(process: Process) -> Process:
    """A process that never changes is seen only beside another."""
    return process + Noise() if all(part.is_constant for part in process.parts) else process


def blank_of(model: Model, rng: np.random.Generator) -> tuple[Problem, pd.DataFrame, pd.DataFrame]:
    """The model on covariates alone; their table; and the periods that follow."""
    groups = 1
    if model.group:
        groups = 10 if any(part.is_constant for part in model.process.parts) else 2
    table, future = _covariates(groups, ROWS // groups, rng)
    return blank_problem(model.replace(family=with_levels(model.observation)), {}, None, table), table, future


def specimen_of(model: Model, seed: int, params: dict[str, float] | None = None) -> Specimen:
    rng = np.random.default_rng(seed)
    problem, table, future = blank_of(model, rng)
    truth = usual_params(problem)
    truth |= {name: value for name, value in (params or {}).items() if name in truth}
    y, x = draw(problem, problem.vector(truth), rng)
    present = problem.timeline.rows >= 0
    order = np.argsort(problem.timeline.rows[present])
    table = table.assign(y=problem.family.values(y[present, 0][order]), latent=x[present, 0][order])
    if model.time:
        table.loc[[3, 4, 9, len(table) // 2 + 5], "y"] = np.nan
    return Specimen(model, table, future, truth)
