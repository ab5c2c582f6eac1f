"""What is given is used or refused: every option of a model and an estimator, and every argument of a question."""

import inspect
import warnings
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from latentarma.errors import InputError
from latentarma.fitting.registry import is_built_in
from latentarma.laws.case import Case
from latentarma.laws.law import Kind, Scope, applies_if, law, refusing, require, require_close
from latentarma.laws.questions import NEW_ROWS, ask, numbers, put, questions
from latentarma.models.binding import bind
from latentarma.models.model import Model

NONSENSE = "no such thing"
TOO_MANY = 10**12
COUNTS = ("paths", "replicates", "draws", "bins", "lags", "steps")
TABLES = ("data",)  # a string may be taken for a column of one value
OTHER_OPTIONS: dict[str, Any] = {
    "offset": "x",
    "trials": 12,
    "dispersion": "x",
    "zero": "x",
    "threshold": -1.0,
    "levels": (3, 2, 1, 0),
    "startup": 5.0,
}


def _differ(one: Any, other: Any) -> bool:
    return np.shape(one) != np.shape(other) or not np.array_equal(one, other, equal_nan=True)


@law("every option of a model", Kind.USED, Scope.FAMILY)
def options_of_model(case: Case) -> None:
    table = case.specimen.table
    for option in fields(Model):
        if option.compare:
            with refusing(f"{option.name}={NONSENSE!r}"):
                notes = bind(case.model.replace(**{option.name: NONSENSE}), table).notes
                if any(f"{option.name}= has no effect" in text for text in notes):
                    raise InputError("a warning will do")
    others = [("link", link) for link in case.problem.family.links if link != case.problem.family.link]
    for name, value in [*others, *OTHER_OPTIONS.items()]:
        try:
            other = case.refit(case.specimen.with_model(**{name: value}))
        except InputError:
            continue
        require(_differ(other.params, case.fit.params), f"{name}={value!r} changes nothing")


@law("every option of an estimator", Kind.USED, Scope.ESTIMATOR)
def options_of_estimator(case: Case) -> None:
    with refusing("an option that the estimator lacks"):
        case.refit(case.specimen, no_such_option=1)
    # How strictly to check its options is for the author of an estimator to say.
    if not (is_built_in(type(case.estimator)) and is_dataclass(case.estimator)):
        return
    for option in fields(case.estimator):
        for value in (NONSENSE, TOO_MANY) if option.name in COUNTS else (NONSENSE,):
            changes: dict[str, Any] = {option.name: value}
            with refusing(f"{option.name}={value!r}"):
                case.refit(case.specimen, **changes)


@law("parameters that are held", Kind.USED, Scope.FIT)
def held_parameters(case: Case) -> None:
    names = case.problem.names
    applies_if(len(names) > 1, "no parameter would be left")
    fixed = {name: case.specimen.truth[name] for name in (names[0], names[-1])[: len(names) - 1]}
    try:
        held = case.refit(case.specimen, fixed=fixed)
    except InputError:
        return
    require_close(", ".join(fixed), held.params[list(fixed)], list(fixed.values()))
    require(held.se[list(fixed)].isna().all(), "a parameter that is held has a standard error")
    if is_built_in(type(case.estimator)):
        require("did not hold" not in " ".join(held.warnings), "the method estimates what it was told to hold")


@law("every argument of a question", Kind.USED, Scope.FAMILY)
def arguments_of_questions(case: Case) -> None:
    for question in questions():
        member = getattr(type(case.fit), question)
        if not inspect.isfunction(member) or not _is_answered(case, question):
            continue
        for name, parameter in list(inspect.signature(member).parameters.items())[1:]:
            if name in TABLES or isinstance(parameter.default, bool) or "bool" in str(parameter.annotation):
                continue
            for value in (NONSENSE, *((-1, TOO_MANY) if name in COUNTS else ())):
                with refusing(f"{question}({name}={value!r})"):
                    put(question, case.fit, case.specimen, **{name: value})
            if name == "level":
                _require_level_used(case, question)


def _is_answered(case: Case, question: str) -> bool:
    return case.answers_to([question])[question] is not None


def _has_width(answer: Any) -> bool:
    """An estimate with no standard error, or a mean that is known, has the same limits at every level."""
    table = answer.table() if hasattr(answer, "table") else answer
    return bool(np.any(table["lower"] < table["upper"]))


def _require_level_used(case: Case, question: str) -> None:
    usual = put(question, case.fit, case.specimen)
    narrower = put(question, case.fit, case.specimen, level=0.6)
    if isinstance(usual, str):
        require(usual != narrower, f"{question} ignores level=")
    elif _has_width(usual):
        require(_differ(numbers(usual), numbers(narrower)), f"{question} ignores level=")


@law("every column of new data", Kind.USED, Scope.FAMILY)
def columns_of_new_data(case: Case) -> None:
    applies_if(case.specimen.has_terms, "the model has no covariates")
    future = case.specimen.future
    changes: dict[str, Any] = {"x": future["x"] + 0.25, "arm": future["arm"].map({"a": "b", "b": "a"})}
    if case.model.offset:
        changes["exposure"] = 2 * future["exposure"]
    if case.model.trials:
        changes["trials"] = 2 * future["trials"]
    # A family whose regression acts on its spread predicts one mean for all.
    varies = np.ptp(case.fit.fitted().dropna()) > 0
    for question in ("predict", "forecast") if varies else ("forecast",):
        for name, values in changes.items() if _is_answered(case, question) else ():
            changed = numbers(put(question, case.fit, case.specimen, data=future.assign(**{name: values})))
            require(_differ(changed, case.answers_to([question])[question]), f"{question} ignores the column {name}")
            with refusing(f"{question} without the column {name}"):
                put(question, case.fit, case.specimen, data=future.drop(columns=name))


@law("the process's warning filters", Kind.CANNOT_MATTER, Scope.ESTIMATOR)
def filters_are_left_alone(case: Case) -> None:
    """The first pass may import libraries, which set filters of their own."""
    ask(case.fit, case.specimen, NEW_ROWS)
    before = list(warnings.filters)
    ask(case.refit(case.specimen), case.specimen, NEW_ROWS)
    require(warnings.filters == before, "a fit or a question changed them")
