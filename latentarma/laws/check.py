"""`check`: the laws, put to one family, process or estimator."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from latentarma.errors import InputError, require_choice, require_count, unknown_name
from latentarma.fitting.registry import ESTIMATORS, name_of, require_support, resolve
from latentarma.laws import answers, monte_carlo, suite
from latentarma.laws.case import Case
from latentarma.laws.law import Law, Scope
from latentarma.laws.specimens import blank_of, example_of
from latentarma.laws.suite import BROKEN, EXEMPT, HOLDS, INAPPLICABLE, NOT_REACHED, Outcome, cases_of
from latentarma.models.estimate import Estimator
from latentarma.models.families import FAMILIES, LONG_NAMES, Family, family_class
from latentarma.models.model import Model
from latentarma.models.processes import ARMA, Process, parse_process
from latentarma.models.processes.base import PROCESSES
from latentarma.numerics.attending import attended

METHODS = ("ml", "mcem", "spectral", suite.POSTERIOR)  # each reads a family or a process in its own way
KINDS_OF_FAMILY = ("poisson", "poisson-lognormal", "gaussian")
RESULTS = (BROKEN, NOT_REACHED, HOLDS, EXEMPT, INAPPLICABLE)  # a law is given the first that any case has
WIDTH = 100


class Verdicts(pd.DataFrame):
    """A table with a row for each law, as `check` gives it.

    The columns are its `kind`; its `result`; whether it `passed`, which is to say that no case broke it; the number of
    `cases` that were tried; and the `detail` of a fault or an exemption.
    """

    @property
    def broken(self) -> list[str]:
        """The names of the laws that are broken."""
        return list(self.index[self["result"] == BROKEN])

    def __repr__(self) -> str:
        lines = []
        for kind, laws in self.groupby("kind", sort=False):
            lines.append(f"{kind[0].upper()}{kind[1:]}")
            lines += [f"  {result:<16}{name}" for name, result in laws["result"].items()]
        faults = self.loc[self.broken, "detail"]
        lines += ["", f"Broken: {len(faults)} of {len(self)} laws." if len(faults) else "No law is broken."]
        lines += [
            textwrap.fill(f"- {name}: {detail}", WIDTH, subsequent_indent="  ") for name, detail in faults.items()
        ]
        return "\n".join(lines)


def verdicts_of(outcomes: Iterable[Outcome]) -> Verdicts:
    by_law: dict[str, list[Outcome]] = {law.name: [] for law in suite.laws()}
    for outcome in outcomes:
        by_law[outcome.law].append(outcome)
    rows = {}
    for law in suite.laws():
        tried = by_law[law.name] or [Outcome(law.name, "", INAPPLICABLE)]
        worst = min(tried, key=lambda outcome: RESULTS.index(outcome.result))
        rows[law.name] = {
            "kind": law.kind.value,
            "result": worst.result,
            "passed": worst.result != BROKEN,
            "cases": sum(outcome.result in (HOLDS, BROKEN) for outcome in tried),
            "detail": f"{worst.detail} ({worst.case})" if worst.result == BROKEN else worst.detail,
        }
    return Verdicts(pd.DataFrame.from_dict(rows, orient="index").rename_axis("law"))


def _instance(subject: Any) -> Family | Process | Estimator:
    if isinstance(subject, str):
        if subject in FAMILIES or subject in LONG_NAMES:
            return family_class(subject)()
        if subject in ESTIMATORS:
            return resolve(subject)
        if subject in PROCESSES:
            return example_of(PROCESSES[subject])
        if "(" in subject:
            return parse_process(subject)
        raise unknown_name("family, process or estimator", subject, [*FAMILIES, *PROCESSES, *ESTIMATORS])
    if isinstance(subject, type) and issubclass(subject, Family | Process | Estimator):
        try:
            return example_of(subject) if issubclass(subject, Process) else subject()
        except TypeError as error:
            raise InputError(
                f"Cannot make a {subject.__name__}: {error}. Give an instance, with its options."
            ) from None
    if not isinstance(subject, Family | Process | Estimator):
        raise InputError(f"Expected a family, a process or an estimator, or the name of one, not {subject!r:.60}.")
    return subject


def _cases_of_estimator(estimator: Estimator, **options: Any) -> list[Case]:
    """One for each kind of family that it fits."""
    families, processes, _ = suite.registered()
    by_kind: dict[str, Case] = {}
    for case in cases_of(families, [*processes, *suite.OTHER_ORDERS], [estimator], **options):
        by_kind.setdefault(case.model.kind, case)
    if not by_kind:
        raise InputError(f"Method '{name_of(estimator)}' fits none of the usual models. Give one with model=.")
    return list(by_kind.values())


def _cases(subject: Family | Process | Estimator, **options: Any) -> list[Case]:
    methods = [resolve(name, suite.BRIEF.get(name)) for name in METHODS]
    if isinstance(subject, Estimator):
        return _cases_of_estimator(subject, **options)
    if isinstance(subject, Family):
        Model("y ~ 1", subject, trials=1 if subject.needs_trials else None)  # so that a refusal gives its reason
        return list(cases_of([subject], [ARMA(1, 0)], methods, **options))
    first, *others = (family_class(name)() for name in KINDS_OF_FAMILY)
    return list(
        chain(cases_of([first], [subject], methods, **options), cases_of(others, [subject], methods[:1], **options))
    )


def _about_the_model(case: Case, laws: list[Law]) -> suite.Task:
    """The first method takes every law. The others, and the priors, are not what is being checked, and are slow."""
    if case.method == suite.POSTERIOR:
        laws = [law for law in laws if law.test in (answers.draws_give_intervals, answers.forecast_matches_paths)]
    elif case.method != METHODS[0]:
        laws = [law for law in laws if law.test is monte_carlo.two_seeds_of_fit]
    elif case.model.family_name in KINDS_OF_FAMILY[1:] and case.model.process != ARMA(1, 0):
        laws = [law for law in laws if law.scope in (Scope.MODEL, Scope.ANSWERS)]
    return replace(case, calibrated=False), laws


def _require_known(params: Mapping[str, float], cases: list[Case]) -> None:
    names = {name for case in cases if params for name in blank_of(case.model, np.random.default_rng(0))[0].names}
    for name in params:
        require_choice("parameter", name, sorted(names))


@attended
def check(
    subject: Any, *, model: Model | None = None, params: Mapping[str, float] | None = None, seed: int = 0
) -> Verdicts:
    """Put a family, a process or an estimator to the laws that every fit must obey.

    It simulates small data sets, fits them in many ways that must agree, and takes about a minute.

    Parameters
    ----------
    subject : Family, Process, Estimator or str
        An instance, a class, or a registered name.
    model : Model, optional
        For an estimator that fits only some unusual model: that model, with the response `y` and any covariate `x`.
    params : mapping, optional
        True values for some parameters, if the usual ones, which lie well inside each range, do not suit.
    seed : int

    Returns
    -------
    pandas.DataFrame
        A row for each law. Printed, it says how each broken law fails, and its attribute `broken` lists them.

    Examples
    --------
    >>> from scipy import stats
    >>> class Shifted(la.DistributionFamily):
    ...     name = "shifted"
    ...
    ...     def distribution(self, trials, predictors):
    ...         return stats.poisson(2.0, loc=-1)  # some of it lies below zero
    >>> la.check(Shifted).broken[0]
    'the density sums to one'
    """
    require_count("seed", seed, least=0)
    subject = _instance(subject)
    if model is None:
        cases = _cases(subject, seed=seed, given=dict(params or {}))
    elif isinstance(subject, Estimator) and isinstance(model, Model) and model.response == "y":
        require_support(subject, model)
        cases = [Case(model, subject, seed, dict(params or {}))]
    else:
        raise InputError("model= is for checking an estimator, and takes a Model whose response is y.")
    if not cases:
        raise InputError(f"No model can be made with {subject!r:.60}.")
    _require_known(params or {}, cases)
    tasks = list(suite.planned(cases))
    if not isinstance(subject, Estimator):
        tasks = [_about_the_model(*task) for task in tasks]
    return verdicts_of(suite.outcomes_of(tasks))
