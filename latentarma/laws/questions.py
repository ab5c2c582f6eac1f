"""Put every question to a fit, and turn each answer into numbers that can be compared.

The questions are found on `Fit` itself, so a new one is asked as soon as it exists. Only one that needs arguments has
an entry here.
"""

import inspect
from collections.abc import Iterable, Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from latentarma.errors import InputError
from latentarma.fitting.result import Fit
from latentarma.laws.law import Broken, require, require_close
from latentarma.laws.specimens import Specimen
from latentarma.numerics.arrays import Floats

Answers = dict[str, Floats | None]  # None for a refusal

ESTIMATES = ("params", "se", "converged", "conf_int")
NEW_ROWS = (*ESTIMATES, "predict", "forecast")
NOT_ASKED = {
    "plot": "it draws other answers",
    "plot_effects": "it draws other answers",
    "save": "it has a law of its own",
    "random": "it is the source of the other answers' random numbers",
    "diagnostics": "they differ by method, and hold times",
    "to_dict": "it repeats other answers and the diagnostics",
    "idata": "it holds the draws, whose summaries are asked for",
    "sample_predictive": "it adds what `simulate` draws to `idata`",
    "reference": "it is slow, and is asked for through kind='calibrated'",
}


def questions() -> list[str]:
    """Every public method and property of a fit."""
    members = {name: inspect.getattr_static(Fit, name) for name in dir(Fit) if not name.startswith("_")}
    return [
        name
        for name, member in members.items()
        if name not in NOT_ASKED and (inspect.isfunction(member) or isinstance(member, property | cached_property))
    ]


def arguments(question: str, fit: Fit, specimen: Specimen) -> dict[str, Any]:
    names = fit.problem.names or ["none"]
    groups = [*specimen.table["site"].drop_duplicates().sort_values(), None]
    at, versus = specimen.settings
    needed: dict[str, dict[str, Any]] = {
        "predict": {"data": specimen.future},
        "forecast": {"data": specimen.future},
        "contrast": {"contrast": {names[0]: 1, names[-1]: -1}},
        "joint_test": {"terms": [{names[0]: 1}, {names[-1]: 1}]},
        "effect": {"at": {"x": at}, "versus": {"x": versus}},
        "granger_test": {"cause": groups[0], "effect": groups[1]},
        "counterfactual": {"data": {"x": versus}, "kind": "wald", "paths": 200},
        "latent_paths": {"paths": 4},
        "predictive_checks": {"replicates": 19},
        "predictive_score": {"draws": 10},
    }
    return needed.get(question, {})


def put(question: str, fit: Fit, specimen: Specimen, **changes: Any) -> Any:
    member = getattr(fit, question)
    if not inspect.ismethod(member):
        return member
    return member(**arguments(question, fit, specimen) | changes)


def numbers(answer: Any) -> Floats:
    """Every number in an answer, without its labels."""
    if callable(getattr(answer, "table", None)):
        total = [answer.total(paths=200)] if hasattr(answer, "paths") else []
        return numbers([answer.table(), getattr(answer, "periods", None), *total])
    if isinstance(answer, pd.Series):
        answer = answer.to_frame()
    if isinstance(answer, pd.DataFrame):
        return answer.select_dtypes(["number", "bool"]).to_numpy(dtype=float).ravel()
    if isinstance(answer, int | float | np.number | np.ndarray):
        return np.ravel(answer).astype(float)
    if isinstance(answer, Mapping):
        answer = list(answer.values())
    if is_dataclass(answer):
        answer = [getattr(answer, each.name) for each in fields(answer)]
    if isinstance(answer, list | tuple):
        return np.concatenate([np.empty(0), *map(numbers, answer)])
    return np.empty(0)


def ask(fit: Fit, specimen: Specimen, asked: Iterable[str] = ESTIMATES) -> Answers:
    """A question may be refused, but only in words."""
    answers: Answers = {}
    for question in asked:
        try:
            answers[question] = numbers(put(question, fit, specimen))
        except InputError:
            answers[question] = None
        except Exception as error:
            raise Broken(f"{question} gives a raw {type(error).__name__}: {error}") from error
    answers["the number of warnings"] = np.array([len(fit.warnings)])
    return answers


def require_same_answers(one: Answers, other: Answers, change: str) -> None:
    for question in sorted(one.keys() & other.keys()):
        first = one[question]
        second = other[question]
        require((first is None) == (second is None), f"{change}, {question} is refused on one side only")
        if first is not None:
            require_close(f"{change}, {question}", first, second)
