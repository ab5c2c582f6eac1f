"""One family, process and estimator, with the work that several laws share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import pandas as pd

from latentarma.fitting.api import fit_problem
from latentarma.fitting.registry import name_of, resolve
from latentarma.fitting.result import Fit
from latentarma.laws.questions import ESTIMATES, Answers, ask, questions
from latentarma.laws.specimens import Specimen, specimen_of
from latentarma.models.binding import bind
from latentarma.models.estimate import Estimator
from latentarma.models.model import Model
from latentarma.models.problem import Problem
from latentarma.numerics.arrays import Floats
from latentarma.numerics.progress import listening


@dataclass(eq=False)
class Case:
    model: Model
    estimator: Estimator
    seed: int = 0
    given: dict[str, float] | None = None  # values for some parameters, in place of the usual ones
    every_question: bool = False  # or only the estimates, which is all that depends on the estimator
    calibrated: bool = True  # whether the questions include calibrated intervals, which take a posterior
    bound: dict[Any, Problem] = field(default_factory=dict)  # binding is slow, and the same for every estimator
    reports: list[str] = field(default_factory=list, init=False)  # of progress, during `fit`
    _answers: Answers = field(default_factory=dict, init=False)

    @property
    def method(self) -> str:
        return name_of(self.estimator)

    @property
    def label(self) -> str:
        return f"{self.model.label} by {self.method}"

    @property
    def questions(self) -> Sequence[str]:
        return questions() if self.every_question else ESTIMATES

    @cached_property
    def specimen(self) -> Specimen:
        return specimen_of(self.model, self.seed, self.given)

    @cached_property
    def problem(self) -> Problem:
        return self._bind(self.specimen).holding(None)

    @cached_property
    def params(self) -> Floats:
        """The true values."""
        return self.problem.vector(self.specimen.truth)

    @cached_property
    def fit(self) -> Fit:
        with listening(lambda stage, *_: self.reports.append(stage)):
            return self.refit(self.specimen)

    def answers_to(self, asked: Sequence[str]) -> Answers:
        """Each question is put once."""
        self._answers |= ask(self.fit, self.specimen, [each for each in asked if each not in self._answers])
        return self._answers

    def _bind(self, specimen: Specimen) -> Problem:
        table = specimen.table
        key = (specimen.model, tuple(table.dtypes.items()), pd.util.hash_pandas_object(table).to_numpy().tobytes())
        if key not in self.bound:
            self.bound[key] = bind(specimen.model, table)
        return self.bound[key]

    def refit(
        self, specimen: Specimen, seed: int | None = None, fixed: Mapping[str, float] | None = None, **options: Any
    ) -> Fit:
        estimator = resolve(self.estimator, options)
        return fit_problem(self._bind(specimen).holding(fixed), estimator, self.seed if seed is None else seed)

    def fresh(self, bound: dict[Any, Problem] | None = None) -> "Case":
        """The same case, with nothing worked out yet."""
        return replace(self, bound={} if bound is None else bound)
